"""I(t) between normal leads, from a small device where that is the faster way."""

import contextlib
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._accuracy.tolerance import Accuracy, thermal_reach
from .._checks import Array
from .._compression.filled_sea import watched_orbitals
from .._sambe.channels import Incoming
from .._solvers.contract import HandOver
from .._solvers.engine import Engine
from .._solvers.plan import make_plan
from .._solvers.problem import ScatteringProblem
from .._solvers.reduced_solver import ReducedSolver
from .._system.charge import site_matrix
from .._system.device import Device
from .._system.driven import DrivenSystem
from .._system.padding import Padding
from .._system.quantity import Counter, require_quantity
from .._system.reading import sites_of
from .._system.singular import SingularEnergy
from .._thresholds import EPSILON
from .._tuning import TYPICAL_NODES
from .bias_window import bias_span
from .reservoirs import Reservoirs
from .smooth_signal import reference_levels, smooth_signal
from .stepped_signal import SteppedSignal, is_possible


def _counters(
    driven: DrivenSystem, device: Device, quantity: Any, unit: float
) -> list[Counter]:
    """A lead's contact is where its padding ends. One that does not conserve `quantity`
    counts nothing, and the others count it in multiples of `unit`."""
    h, sites = device.hamiltonian, sites_of(driven._syst)
    charge: Any = driven._region_charge(device.leads)
    sizes, result = np.diff(h.offsets), []

    def counted(i: int) -> Array:
        return site_matrix("quantity", quantity, sites[i], sizes[i]) / unit

    stored = [sp.lil_matrix((h.size, h.size), dtype=complex) for _ in device.leads]
    for i, number in Padding(driven._syst).leads.items():
        own = slice(*h.offsets[i : i + 2])
        held = site_matrix(
            "charge", 1 if charge is None else charge, sites[i], sizes[i]
        )
        if quantity is not None:
            require_quantity(counted(i), held)
        stored[number][own, own] = held if quantity is None else counted(i)

    for lead, orbitals in zip(device.leads, device.interfaces, strict=True):
        on_interface = np.eye(len(orbitals)) if lead.charge is None else lead.charge
        per_charge = np.ones(len(lead.blocks))
        if lead.block_values:
            interface = driven._syst.lead_interfaces[lead.number]
            on_interface = la.block_diag(*map(counted, interface))
            per_charge = np.take(lead.block_values, lead.declared_blocks) / unit
            per_charge *= [block.charge for block in lead.blocks]
        parts = on_interface, stored[lead.number].tocsr(), per_charge
        is_counted = quantity is None or bool(lead.block_values)
        result.append(Counter(*(is_counted * part for part in parts)))
    return result


def small_device_currents(
    driven: DrivenSystem,
    device: Device,
    reservoirs: Reservoirs,
    times: Array,
    accuracy: Accuracy,
    quantity: Any = None,
    unit: float = 1,
) -> Array | None:
    """Return the axes (case, time, lead); None if Keldysh's formula has to answer.

    For a `quantity`, the leads must come from `split_leads`. Its current and `accuracy`
    are in multiples of `unit`.
    """
    if not device.is_driven or not len(times) * len(reservoirs.potentials):
        return None
    # Keldysh's formula checks a lead of the user's own, and the rounding of late times.
    is_late = EPSILON * abs(times).max() * device.energy_scale > accuracy.relative
    if is_late or device.has_custom_leads:
        return None
    tail = max(reservoirs.temperatures.max(), accuracy.tol)
    span = bias_span(device, reservoirs, thermal_reach(accuracy.tol / tail))
    counters, omega = _counters(driven, device, quantity, unit), device.omega
    levels = reference_levels(span, omega)
    problem = ScatteringProblem(
        device.tabulated(accuracy.table_tol),
        accuracy,
        Incoming(),
        (-omega / 2, omega / 2),
        TYPICAL_NODES,
        (levels[0], levels[1]),
        is_integral=True,
        watched=watched_orbitals(device, counters),
    )
    with contextlib.suppress(HandOver, SingularEnergy):
        if is_possible(problem):
            return SteppedSignal(problem, reservoirs, span, counters, times).solve()
        is_suited = device.is_smooth and problem.has_cutoff
        if is_suited and make_plan(problem).solver is ReducedSolver:
            return smooth_signal(Engine(problem), reservoirs, counters, levels, times)
    return None

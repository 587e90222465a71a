"""I(t) between normal leads, from a small device where that is the faster way."""

import contextlib
from typing import Any

import scipy.sparse as sp

from .._accuracy.tolerance import Accuracy, thermal_reach
from .._checks import Array
from .._compression.filled_sea import Stored, watched_orbitals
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
from .._system.reading import sites_of
from .._system.singular import SingularEnergy
from .._thresholds import EPSILON
from .._tuning import TYPICAL_NODES
from .bias_window import bias_span
from .reservoirs import Reservoirs
from .smooth_signal import reference_levels, smooth_signal
from .stepped_signal import SteppedSignal, is_possible


def _padding_charges(driven: DrivenSystem, device: Device) -> Stored:
    """A lead's contact is where its padding ends."""
    h, sites = device.hamiltonian, sites_of(driven._syst)
    charge: Any = driven._region_charge(device.leads)
    result = [sp.lil_matrix((h.size, h.size), dtype=complex) for _ in device.leads]
    for site, lead in Padding(driven._syst).leads.items():
        own = slice(*h.offsets[site : site + 2])
        result[lead][own, own] = site_matrix(
            "charge", 1 if charge is None else charge, sites[site], own.stop - own.start
        )
    return [matrix.tocsr() for matrix in result]


def small_device_currents(
    driven: DrivenSystem,
    device: Device,
    reservoirs: Reservoirs,
    times: Array,
    accuracy: Accuracy,
) -> Array | None:
    """Return the axes (case, time, lead); None if Keldysh's formula has to answer."""
    if not device.is_driven or not len(times) * len(reservoirs.potentials):
        return None
    # Keldysh's formula checks a lead of the user's own, and the rounding of late times.
    is_late = EPSILON * abs(times).max() * device.energy_scale > accuracy.relative
    if is_late or device.has_custom_leads:
        return None
    tail = max(reservoirs.temperatures.max(), accuracy.tol)
    span = bias_span(device, reservoirs, thermal_reach(accuracy.tol / tail))
    stored, omega = _padding_charges(driven, device), device.omega
    levels = reference_levels(span, omega)
    problem = ScatteringProblem(
        device.tabulated(accuracy.table_tol),
        accuracy,
        Incoming(),
        (-omega / 2, omega / 2),
        TYPICAL_NODES,
        (levels[0], levels[1]),
        is_integral=True,
        watched=watched_orbitals(device, stored),
    )
    with contextlib.suppress(HandOver, SingularEnergy):
        if is_possible(problem):
            return SteppedSignal(problem, reservoirs, span, stored, times).solve()
        is_suited = device.is_smooth and problem.has_cutoff
        if is_suited and make_plan(problem).solver is ReducedSolver:
            return smooth_signal(Engine(problem), reservoirs, stored, levels, times)
    return None

"""Integrals of scattering data against the leads' occupations.

Energy runs over one zone. Channels are grouped by lead, sideband and charge, since
all channels of a group have one occupation.
"""

import abc
import dataclasses
import functools
from collections import defaultdict
from typing import Any

import numpy as np

from .. import _memory
from .._accuracy.correction import Inquiry, amplitude_error
from .._accuracy.pairs import pair_errors
from .._accuracy.panels import SMOOTH_ORDER, STEP_CUTS, Panel, stretches
from .._accuracy.quadrature import MOST_NODES, TYPICAL_NODES, integrate, zone_nodes
from .._accuracy.static import StaticSystem
from .._accuracy.tolerance import (
    FERMI_TAIL,
    MISSED_BAND_SHARE,
    Accuracy,
    check_reach,
    thermal_reach,
)
from .._arrays import first_zone
from .._checks import Array
from .._sambe.channels import Channels, Incoming
from .._solvers.engine import Engine, solve
from .._solvers.problem import Problem
from .._solvers.scattering import Measure, Scattering
from .._system.device import Device

# The energies in a zone at which the error of a cut-off is estimated.
_ROUGH_NODES = 8
# Fewer Fermi steps get panels of their own, which makes small biases accurate.
_FEW_STEPS = 25
# The share of `tol` that goes to the cut-off, whose cost rises far faster than that of
# the quadrature; and the share of that which a new margin leaves to pairs.
_CUTOFF_SHARE, _PAIR_SHARE = 0.75, 0.8


@dataclasses.dataclass(frozen=True)
class Reservoirs:
    """Potentials and temperatures, on the axes (case, lead)."""

    potentials: Array
    temperatures: Array

    def __getitem__(self, cases: Array) -> "Reservoirs":
        return Reservoirs(self.potentials[cases], self.temperatures[cases])


def channel_groups(device: Device, window: range) -> Channels:
    labels = [
        (lead.number, sideband, charge)
        for lead in device.leads
        for charge in sorted(lead.charges)
        for sideband in window
    ]
    return Channels(*np.array(labels).T)


def membership(groups: Channels, channels: Channels) -> Array:
    """The matrix that sums channels into their groups."""
    same = groups.leads[:, None] == channels.leads
    same &= groups.sidebands[:, None] == channels.sidebands
    return np.asarray(1.0 * (same & (groups.charges[:, None] == channels.charges)))


class Integrand(abc.ABC):
    """A formula that is linear in data of the scattering matrix.

    `energy_power` is the power of energy in its units, and `degree` that of |S|².
    """

    energy_power, degree = 1, 1

    def __init__(self, device: Device) -> None:
        self._device = device
        self.share = device.share

    @abc.abstractmethod
    def shape(self, groups: Channels) -> tuple[int, ...]:
        """The shape of the data at one energy."""

    @abc.abstractmethod
    def data(self, scattering: Scattering, groups: Channels) -> Array:
        """Return the data for each energy."""

    @abc.abstractmethod
    def contract(self, data: Array, occupations: Array, potentials: Array) -> Array:
        """Sum over energies and groups, given occupations (case, energy, group)."""


class _Occupations:
    """The `Kernel` of an `Integrand`, for one window."""

    def __init__(
        self,
        integrand: Integrand,
        reservoirs: Reservoirs,
        groups: Channels,
        omega: float,
    ) -> None:
        self._integrand, self._reservoirs = integrand, reservoirs
        self._omega, self._groups, self.degree = omega, groups, integrand.degree
        self._is_cold = not reservoirs.temperatures.any()
        kinds = np.unique(np.c_[groups.leads, groups.charges], axis=0).T
        levels = reservoirs.potentials[:, kinds[0]] * kinds[1]
        folded = first_zone(levels, omega)
        self.steps = np.hstack([folded - omega, folded, folded + omega])
        self._widths = np.tile(reservoirs.temperatures[:, kinds[0]], 3)
        self._energy_unit = omega + np.ptp(levels) + reservoirs.temperatures.max()

    def _sum(self, data: Array, energies: Array, cases: Array) -> Array:
        groups, parts = self._groups, []
        size = max(len(energies) * len(groups), data.size // len(groups))
        for part in _memory.batches(len(cases), size):
            chosen = self._reservoirs[cases[part]]
            occupations = groups.occupations(
                energies, self._omega, chosen.potentials, chosen.temperatures
            )
            parts.append(self._integrand.contract(data, occupations, chosen.potentials))
        return np.concatenate(parts)

    def assess(self, panel: Panel) -> tuple[Array, float]:
        cases, width = np.arange(len(self.steps)), panel.high - panel.low
        errors = [
            [abs(self._sum(term[None], energy[None], cases)) for term in panel.tail]
            for energy in panel.energies[[0, len(panel.energies) // 2, -1]]
        ]
        tails = np.sum(errors, axis=1).max(axis=0)
        hidden = (
            2
            * panel.witness_tail
            * self._energy_unit ** (self._integrand.energy_power - 1)
        )
        return width * (tails.max(axis=1) + hidden), width / self._omega

    def integrate(self, panel: Panel) -> Array:
        width = panel.high - panel.low
        distances = np.maximum(panel.low - self.steps, self.steps - panel.high)
        is_sharp = (3 * self._widths < width) & (
            distances < np.minimum(STEP_CUTS[-1] * self._widths, 2 * width)
        )
        by_steps: dict[tuple[Any, ...], list[Any]] = defaultdict(list)
        by_steps[()] = np.flatnonzero(~is_sharp.any(axis=1)).tolist()
        for case in np.flatnonzero(is_sharp.any(axis=1)):
            sharp = is_sharp[case]
            by_steps[
                tuple(
                    zip(self.steps[case, sharp], self._widths[case, sharp], strict=True)
                )
            ].append(case)
        order, parts = [], []
        for steps, cases in by_steps.items():
            if not cases:
                continue
            breaks = np.ravel(
                [step + temperature * STEP_CUTS for step, temperature in steps]
            )
            # Cold occupations are constant between steps.
            energies, rule = panel.rule(breaks, 1 if self._is_cold else SMOOTH_ORDER)
            parts.append(
                self._sum(
                    np.tensordot(rule, panel.values, 1), energies, np.array(cases)
                )
            )
            order += cases
        return np.asarray(np.concatenate(parts)[np.argsort(order)])


def _span(device: Device, reservoirs: Reservoirs, reach: float) -> tuple[float, float]:
    """The energies at which occupations differ between leads or sidebands.

    Fermi tails are followed for `reach` temperatures.
    """
    tails = reach * reservoirs.temperatures
    low = (reservoirs.potentials - tails).min()
    high = (reservoirs.potentials + tails).max()
    low, high = np.clip(device.with_holes(low, high), *device.band_span)
    return float(low), float(high)


def check_window(device: Device, reservoirs: Reservoirs, sidebands: int) -> None:
    """Warn if a cut-off that the user has set leaves out a Fermi level."""
    farthest = max(map(abs, _span(device, reservoirs, FERMI_TAIL)))
    causes = "`potentials` and `temperature`"
    check_reach(sidebands, device.omega, farthest, "zero", causes)


def _common_window(
    engine: Engine, integrand: Integrand, tol: float
) -> tuple[range, float]:
    """Return a window that keeps the integral within `tol`, and its error.

    The error has two parts: see "Integrals" in docs/theory/cutoff.md.
    """
    device, core = engine.problem.device, engine.problem.window(0)
    omega, energy_power = device.omega, integrand.energy_power
    scale = integrand.share * omega**energy_power
    energies = zone_nodes(omega, _ROUGH_NODES)
    weights = np.full((1, _ROUGH_NODES), 1 / _ROUGH_NODES)
    # Under steps, the pairs hold the slow tail of particles that carry much energy.
    # Under kicks, the window holds all levels, and so all pairs.
    holds_all = engine.plan.guide.weighs_sidebands(engine.problem)
    has_pairs = not device.hamiltonian.series.is_smooth and not holds_all
    voltages = [lead.voltage for lead in device.leads if lead.voltage is not None]
    has_stepped_voltage = not all(voltage.is_smooth for voltage in voltages)
    power = 0 if has_pairs and not has_stepped_voltage else energy_power - 1
    scale *= len(core) ** (energy_power - 1 - power)

    @functools.cache
    def missed() -> Array:
        if holds_all:
            return np.zeros(1)
        return integrand.share * pair_errors(StaticSystem(device), core, energy_power)

    def assess(window: range) -> tuple[float, int]:
        depth = core[0] - window[0]
        # The jump of a voltage lifts particles from any level, not only from the core.
        levels = min(depth, np.ptp(device.level_span) / omega)
        depths = 1 + has_stepped_voltage * levels / len(core)
        norm = functools.partial(amplitude_error, power=power, depths=depths)
        inquiry = Inquiry(Incoming(), norm, tol / scale, omega / np.pi, core, True)
        leak, wanted = engine.errors(window, energies, weights, inquiry)
        enough = int((missed() > _PAIR_SHARE * tol).sum())
        own = engine.plan.guide.margins(engine.problem, window, 0)[0]
        error = scale * leak + missed()[min(depth, len(missed()) - 1)]
        return error, max(wanted, own + enough - depth, own + 1 + depth // 8)

    return engine.common_window(assess, tol)


def integrate_zone(
    device: Device, integrand: Integrand, reservoirs: Reservoirs, accuracy: Accuracy
) -> Array:
    """Return the converged integral for each case of `reservoirs`."""
    omega, tol = device.omega, accuracy.tol
    # A whole Fermi tail carries a current of about its temperature.
    hottest = reservoirs.temperatures.max()
    tail = hottest * (hottest + omega) ** (integrand.energy_power - 1)
    span = _span(device, reservoirs, thermal_reach(tol / max(tail, tol)))
    zone = -omega / 2, omega / 2
    problem = Problem(device, accuracy, Incoming(), zone, TYPICAL_NODES, span, True)
    return solve(functools.partial(_integrate, integrand, reservoirs), problem)


def _integrate(integrand: Integrand, reservoirs: Reservoirs, engine: Engine) -> Array:
    device, accuracy = engine.problem.device, engine.problem.accuracy
    omega, tol, zone = device.omega, accuracy.tol, engine.problem.limits
    window, cutoff_error = _common_window(engine, integrand, _CUTOFF_SHARE * tol)
    groups = channel_groups(device, window)
    shape = integrand.shape(groups)
    _memory.require(
        (2 * MOST_NODES + 100) * 8 * float(np.prod(shape)),
        f"Integrating over {len(window)} sidebands",
        "Use smaller `potentials`, `temperature` or `sidebands`",
    )
    measure = Measure(lambda scattering: integrand.data(scattering, groups), shape)
    kernel = _Occupations(integrand, reservoirs, groups, omega)
    steps = np.unique(kernel.steps)
    # Each particle of a band carries up to so much of what is integrated.
    carried = (omega * len(window)) ** (integrand.energy_power - 1)
    edges = device.band_edges(window, zone, MISSED_BAND_SHARE * tol / carried)
    domain = stretches([zone], edges, steps if len(steps) < _FEW_STEPS else ())
    result, error = integrate(
        engine.sampler(window, measure),
        domain,
        kernel,
        (1 - _CUTOFF_SHARE) * tol,
        engine.runner.method(engine.plan.solver, window).resonances(),
    )
    accuracy.report(cutoff_error + error)
    return result

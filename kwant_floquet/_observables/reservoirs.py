"""Integrals of scattering data against the leads' occupations.

Energy runs over one zone. Channels are grouped by lead, sideband and charge, since
all channels of a group have one occupation.
"""

import abc
import dataclasses
import functools
import math
from collections import defaultdict
from typing import Any

import numpy as np

from .. import _memory
from .._checks import Array, warn_accuracy
from .._solvers.engine import Accuracy, Engine, Measure
from .._solvers.quadrature import Integrator, Panel, stretches
from .._solvers.scattering import Channels, Incoming, Scattering
from .._system.device import Device
from .thermal import fermi, thermal_reach

# Where to cut a quadrature around a Fermi step, in units of its temperature.
_STEP_CUTS = np.array([-36, -20, -10, -4, 0, 4, 10, 20, 36])
# This many temperatures from a Fermi level, the occupation is within 1e-3 of 0 or 1.
_FERMI_TAIL = 7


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

    `energy_power` is the power of energy in its units.
    """

    energy_power = 1

    def __init__(self, device: Device) -> None:
        self._device = device
        # Electrons and holes describe the same particles twice.
        self._share = 0.5 if device.has_holes else 1.0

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
        self._omega, self._groups = omega, groups
        self._is_cold = not reservoirs.temperatures.any()
        kinds = np.unique(np.c_[groups.leads, groups.charges], axis=0).T
        levels = reservoirs.potentials[:, kinds[0]] * kinds[1]
        folded = levels - omega * np.rint(levels / omega)
        self.steps = np.hstack([folded - omega, folded, folded + omega])
        self._widths = np.tile(reservoirs.temperatures[:, kinds[0]], 3)
        self._energy_unit = omega + np.ptp(levels) + reservoirs.temperatures.max()

    def _sum(self, data: Array, energies: Array, cases: Array) -> Array:
        groups, parts = self._groups, []
        shifted = energies[:, None] + self._omega * groups.sidebands
        for part in _memory.batches(
            len(cases), max(shifted.size, data.size // len(groups))
        ):
            chosen = self._reservoirs[cases[part]]
            levels = (chosen.potentials[:, groups.leads] * groups.charges)[:, None]
            if self._is_cold:
                occupations = 1.0 * (shifted < levels)
            else:
                occupations = fermi(
                    shifted - levels, chosen.temperatures[:, None, groups.leads]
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
            distances < np.minimum(36 * self._widths, 2 * width)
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
                [step + temperature * _STEP_CUTS for step, temperature in steps]
            )
            energies, weights, interpolate = panel.refined(breaks)
            rule = weights[:, None] * interpolate
            if self._is_cold:
                # Occupations are constant between steps.
                order_of_rule = len(panel.energies)
                rule = rule.reshape(-1, order_of_rule, order_of_rule).sum(axis=1)
                energies = energies.reshape(-1, order_of_rule).mean(axis=1)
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
    if device.has_holes:
        low, high = min(low, -high), max(high, -low)
    if all(lead.bulks for lead in device.leads):
        low, high = np.clip([low, high], *device.span(list(range(len(device.leads)))))
    return float(low), float(high)


def check_window(device: Device, reservoirs: Reservoirs, sidebands: int) -> None:
    """Warn if a cut-off that the user has set leaves out a Fermi level."""
    farthest = max(map(abs, _span(device, reservoirs, _FERMI_TAIL)))
    if (needed := math.ceil(farthest / device.omega - 0.5)) > sidebands:
        warn_accuracy(
            f"sidebands={sidebands} keeps the energies within "
            f"{(sidebands + 0.5) * device.omega:g} of zero, but `potentials` and "
            f"`temperature` reach {farthest:g}, and what flows beyond is lost. Leave "
            f"`sidebands` out, or make it larger than {needed}."
        )


def integrate_zone(
    device: Device, integrand: Integrand, reservoirs: Reservoirs, accuracy: Accuracy
) -> Array:
    """Return the converged integral for each case of `reservoirs`."""
    omega, tol = device.omega, accuracy.tol
    weight = min(tol / omega**integrand.energy_power, 1e-3)
    # A whole Fermi tail carries a current of about its temperature.
    hottest = reservoirs.temperatures.max()
    tail = hottest * (hottest + omega) ** (integrand.energy_power - 1)
    span = _span(device, reservoirs, thermal_reach(tol / max(tail, tol)))
    engine = Engine(device, accuracy, Incoming(), span, weight)
    engine.choose(-omega / 2, omega / 2, 500)
    integrator = Integrator(tol / 2)

    def evaluate(margin: int, _: Array) -> Array:
        window = engine.window(margin)
        engine.require_memory(window)
        groups = channel_groups(device, window)
        shape = integrand.shape(groups)
        _memory.require(
            2000 * float(np.prod(shape)),
            f"Integrating over {len(window)} sidebands",
            "Use smaller `potentials`, `temperature` or `sidebands`",
        )
        measure = Measure(lambda scattering: integrand.data(scattering, groups), shape)
        kernel = _Occupations(integrand, reservoirs, groups, omega)
        edges = device.band_edges(window)
        # A few steps get panels of their own, which makes small biases accurate.
        steps = np.unique(kernel.steps)
        domain = stretches(
            [(-omega / 2, omega / 2)], edges, steps if len(steps) < 25 else ()
        )
        sample = functools.partial(engine.sample, window=window, measure=measure)
        return integrator(sample, domain, kernel)[None]

    return np.asarray(engine.converge(evaluate)[0])

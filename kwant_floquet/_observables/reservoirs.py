"""The leads' occupations, as the weight of scattering data under an integral.

Channels are grouped by lead, sideband and charge, since all channels of a group have
one occupation.
"""

import abc
import dataclasses
from collections import defaultdict
from typing import Any

import numpy as np

from .. import _memory
from .._accuracy.panels import SMOOTH_ORDER, STEP_CUTS, Panel
from .._arrays import first_zone
from .._checks import Array
from .._sambe.channels import Channels
from .._solvers.scattering import Measure, Scattering
from .._system.device import Device


@dataclasses.dataclass(frozen=True)
class Reservoirs:
    """Potentials and temperatures, on the axes (case, lead)."""

    potentials: Array
    temperatures: Array

    def __getitem__(self, cases: Array) -> "Reservoirs":
        return Reservoirs(self.potentials[cases], self.temperatures[cases])

    def levels(self, has_holes: bool) -> Array:
        """The Fermi levels of each case; those of holes are the opposite ones."""
        return np.hstack([self.potentials, -self.potentials][: 1 + has_holes])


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
    The result has `size` numbers.
    """

    energy_power, degree = 1, 1

    def __init__(self, device: Device) -> None:
        self._device = device
        self.share, self.size = device.share, len(device.leads)

    @abc.abstractmethod
    def shape(self, groups: Channels) -> tuple[int, ...]:
        """The shape of the data at one energy."""

    @abc.abstractmethod
    def data(self, scattering: Scattering, groups: Channels) -> Array:
        """Return the data for each energy."""

    @abc.abstractmethod
    def contract(self, data: Array, occupations: Array, potentials: Array) -> Array:
        """Sum over energies and groups, given occupations (case, energy, group)."""

    def around(self, core: range) -> "Integrand":
        """The same, if all sidebands below `core` are full, and all above are empty."""
        return self

    def measure(self, groups: Channels) -> Measure:
        return Measure(lambda x: self.data(x, groups), self.shape(groups))


class Occupations:
    """The `Kernel` of an `Integrand`, for one window and a total `width` of energy."""

    def __init__(
        self,
        integrand: Integrand,
        reservoirs: Reservoirs,
        groups: Channels,
        omega: float,
        width: float,
    ) -> None:
        self._width = width
        self._integrand, self._reservoirs = integrand, reservoirs
        self._omega, self._groups, self.degree = omega, groups, integrand.degree
        self._is_cold = not reservoirs.temperatures.any()
        kinds = np.unique(np.c_[groups.leads, groups.charges], axis=0).T
        levels = reservoirs.potentials[:, kinds[0]] * kinds[1]
        folded = first_zone(levels, omega)
        self.steps = np.hstack([folded - omega, folded, folded + omega])
        self._widths = np.tile(reservoirs.temperatures[:, kinds[0]], 3)
        self._energy_unit = width + np.ptp(levels) + reservoirs.temperatures.max()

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
            * panel.probe_tail
            * self._energy_unit ** (self._integrand.energy_power - 1)
        )
        return width * (tails.max(axis=1) + hidden), width / self._width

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

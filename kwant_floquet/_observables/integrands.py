"""The scattering formulas of docs/theory.md for current, heat and noise."""

import abc
import itertools

import numpy as np

from .._arrays import dagger
from .._checks import Array
from .._sambe.channels import Channels
from .._solvers.scattering import Scattering
from .._system.device import Device
from .reservoirs import Integrand, membership


class Current(Integrand):
    """(F4), for anything that a particle carries.

    The data is the factor of each group's occupation. These sum to zero, whatever
    the cut-off, so the filled sea drops out.
    """

    @abc.abstractmethod
    def carried(self, channels: Channels, energies: Array, groups: Channels) -> Array:
        """What a particle in each channel adds to each row of the data, on the axes
        (row, channel). They may follow one for the `energies`."""

    def shape(self, groups: Channels) -> tuple[int, ...]:
        return self.size, len(groups)

    def _by_lead(self, channels: Channels, values: Array) -> Array:
        is_own = channels.leads == np.arange(len(self._device.leads))[:, None]
        return np.asarray(self.share * is_own * values[..., None, :])

    def data(self, scattering: Scattering, groups: Channels) -> Array:
        carried = self.carried(scattering.outgoing, scattering.energies, groups)
        probabilities = scattering.probabilities
        leaving = carried * probabilities.sum(axis=2)[:, None]
        return np.asarray(
            leaving @ membership(groups, scattering.outgoing).T
            - carried @ probabilities @ membership(groups, scattering.incoming).T
        )

    def contract(self, data: Array, occupations: Array, potentials: Array) -> Array:
        return np.tensordot(occupations, data, ([1, 2], [0, 2]))


class LeadCurrent(Current):
    """One that follows from the charge and the energy which leave each lead."""

    @abc.abstractmethod
    def from_flows(self, flows: Array, potentials: Array) -> Array:
        """`flows` has the axes (case, kind, lead). Its kinds are the charge and, if
        `energy_power` is 2, the energy."""


class ChargeCurrent(LeadCurrent):
    def from_flows(self, flows: Array, potentials: Array) -> Array:
        return flows[:, 0]

    def carried(self, channels: Channels, energies: Array, groups: Channels) -> Array:
        return self._by_lead(channels, channels.charges)


class ConservedCurrent(Current):
    """Each particle carries the value of its channel's block, over `unit`."""

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        values = [lead.block_values for lead in device.leads]
        self.unit = float(abs(np.concatenate(values)).max()) or 1.0

    def carried(self, channels: Channels, energies: Array, groups: Channels) -> Array:
        values = np.zeros(len(channels))
        assert channels.blocks is not None
        for lead in filter(lambda lead: lead.block_values, self._device.leads):
            is_own = channels.leads == lead.number
            values[is_own] = np.array(lead.block_values)[channels.blocks[is_own]]
        return self._by_lead(channels, values / self.unit)


class EnergyCurrent(Current):
    """Each particle carries its energy above `origin`."""

    energy_power = 2

    def __init__(self, device: Device, origin: float = 0) -> None:
        super().__init__(device)
        self._origin = origin

    def carried(self, channels: Channels, energies: Array, groups: Channels) -> Array:
        above = energies[:, None] - self._origin
        return self._by_lead(channels, above + self._device.omega * channels.sidebands)


class HeatCurrent(EnergyCurrent, LeadCurrent):
    """(F7). Its data has rows for the energy, and then for the charge."""

    def shape(self, groups: Channels) -> tuple[int, ...]:
        return 2 * self.size, len(groups)

    def carried(self, channels: Channels, energies: Array, groups: Channels) -> Array:
        energy = super().carried(channels, energies, groups)
        charge = self._by_lead(channels, channels.charges)
        return np.hstack(np.broadcast_arrays(energy, charge))

    def contract(self, data: Array, occupations: Array, potentials: Array) -> Array:
        energy, charge = np.hsplit(super().contract(data, occupations, potentials), 2)
        return np.asarray(energy - potentials * charge)

    def from_flows(self, flows: Array, potentials: Array) -> Array:
        return np.asarray(flows[:, 1] - potentials * flows[:, 0])


class AbsorbedPower(LeadCurrent):
    """(F8), which counts the photons that particles take along."""

    energy_power = 2

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.size = 1

    def carried(self, channels: Channels, energies: Array, groups: Channels) -> Array:
        photons = channels.sidebands - groups.sidebands.mean()
        return np.asarray(-self.share * self._device.omega * photons[None])

    def from_flows(self, flows: Array, potentials: Array) -> Array:
        return np.asarray(-flows[:, 1].sum(axis=1, keepdims=True))


class FedOnce(Integrand):
    """What the channels of one energy add to a `current`: all that they bring in, less
    where it goes in any sideband. For the charge, that is the conductance (F5)."""

    def __init__(self, device: Device, current: Current) -> None:
        super().__init__(device)
        self._current = current
        self.size, self.energy_power = current.size, current.energy_power

    def shape(self, groups: Channels) -> tuple[int, ...]:
        return self._current.shape(groups)

    def data(self, scattering: Scattering, groups: Channels) -> Array:
        into, out = (
            self._current.carried(channels, scattering.energies, groups)
            for channels in (scattering.incoming, scattering.outgoing)
        )
        probabilities = scattering.probabilities
        net = into * probabilities.sum(axis=1)[:, None] - out @ probabilities
        return np.asarray(net @ membership(groups, scattering.incoming).T)

    def contract(self, data: Array, occupations: Array, potentials: Array) -> Array:
        return self._current.contract(data, occupations, potentials)


class Noise(Integrand):
    """The noise (F9), in which A = Q - S† Q S.

    Each row of `combinations` sums the charge operators Q of some leads.
    """

    degree = 2

    def __init__(
        self,
        device: Device,
        combinations: Array,
        core: tuple[float, float] = (-np.inf, np.inf),
    ) -> None:
        super().__init__(device)
        self._combinations, self._core = combinations, core
        self.pairs = np.triu_indices(len(combinations))
        self.size = len(self.pairs[0])

    def around(self, core: range) -> Integrand:
        return Noise(self._device, self._combinations, (core[0], core[-1]))

    def shape(self, groups: Channels) -> tuple[int, ...]:
        return len(groups), len(self.pairs[0]), len(groups)

    def data(self, scattering: Scattering, groups: Channels) -> Array:
        incoming, outgoing = scattering.incoming, scattering.outgoing
        result = np.zeros((len(scattering.energies), *self.shape(groups)))
        # Sorted by their groups, the incoming channels are summed in runs.
        numbers, order = np.nonzero(membership(groups, incoming))
        sidebands = incoming.sidebands[order]
        # Only a channel that is not empty pairs with one that is not full.
        is_row, is_column = sidebands <= self._core[1], sidebands >= self._core[0]
        rows, columns, operators = order[is_row], order[is_column], []
        for weights in self._combinations:
            charges = weights[outgoing.leads] * outgoing.charges
            s = scattering.amplitudes[:, charges != 0]
            operator = dagger(s[..., rows]) @ (
                -charges[charges != 0, None] * s[..., columns]
            )
            own, i, j = np.intersect1d(rows, columns, return_indices=True)
            operator[:, i, j] += weights[incoming.leads[own]] * incoming.charges[own]
            operators.append(operator)
        (left, tops), (right, lefts) = (
            np.unique(numbers[x], return_index=True) for x in (is_row, is_column)
        )
        for pair, (a, b) in enumerate(
            itertools.combinations_with_replacement(operators, 2)
        ):
            terms = 2 * self.share * (a.real * b.real + a.imag * b.imag)
            if terms.size:
                terms = np.add.reduceat(np.add.reduceat(terms, tops, 1), lefts, 2)
                result[:, left[:, None], pair, right] = terms
        return result

    def contract(self, data: Array, occupations: Array, potentials: Array) -> Array:
        filled = occupations.swapaxes(0, 1)
        half = (filled @ data.reshape(*data.shape[:2], -1)).reshape(
            *filled.shape[:2], *data.shape[2:]
        )
        return np.asarray(np.einsum("ecpg,ecg->cp", half, 1 - filled))

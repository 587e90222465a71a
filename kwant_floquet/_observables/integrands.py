"""The scattering formulas of docs/theory.md for current, heat and noise."""

import itertools

import numpy as np

from .._arrays import dagger
from .._checks import Array
from .._sambe.channels import Channels
from .._solvers.scattering import Scattering
from .._system.device import Device
from .reservoirs import Integrand, membership


class ChargeCurrent(Integrand):
    """The current (F4) of each lead.

    The data is the factor of each group's occupation. These sum to zero, whatever
    the cut-off, so the filled sea drops out.
    """

    def shape(self, groups: Channels) -> tuple[int, ...]:
        return len(self._device.leads), len(groups)

    def carried(self, channels: Channels) -> Array:
        """What a particle in each channel adds to the current."""
        return channels.charges

    def _flows(
        self,
        scattering: Scattering,
        groups: Channels,
        carried: Array,
        by_channel: Array | float = 1,
    ) -> Array:
        """A particle carries `carried` by its group, for each energy, times a factor
        `by_channel`."""
        in_lead = groups.leads == np.arange(len(self._device.leads))[:, None]
        weights = self.share * in_lead * carried[..., None, :]
        leaving = membership(groups, scattering.outgoing) * by_channel
        probabilities = scattering.probabilities
        totals = probabilities.sum(axis=2) @ leaving.T
        by_source = weights @ leaving @ probabilities
        return np.asarray(
            weights * totals[:, None]
            - by_source @ membership(groups, scattering.incoming).T
        )

    def data(self, scattering: Scattering, groups: Channels) -> Array:
        values = self.carried(scattering.outgoing)
        return self._flows(scattering, groups, np.ones(len(groups)), values)

    def contract(self, data: Array, occupations: Array, potentials: Array) -> Array:
        return np.tensordot(occupations, data, ([1, 2], [0, 2]))


class ConservedCurrent(ChargeCurrent):
    """(F4), with q_a replaced by the value of the channel's block, over `unit`."""

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        values = [lead.block_values for lead in device.leads]
        self.unit = float(abs(np.concatenate(values)).max()) or 1.0

    def carried(self, channels: Channels) -> Array:
        values = np.zeros(len(channels))
        assert channels.blocks is not None
        for lead in filter(lambda lead: lead.block_values, self._device.leads):
            is_own = channels.leads == lead.number
            values[is_own] = np.array(lead.block_values)[channels.blocks[is_own]]
        return values / self.unit


class FedOnce(ChargeCurrent):
    """What the channels of one energy add to a `current`: all that they bring in, less
    where it goes in any sideband. It is the conductance (F5), for any quantity."""

    def __init__(self, device: Device, current: ChargeCurrent) -> None:
        super().__init__(device)
        self._current = current

    def data(self, scattering: Scattering, groups: Channels) -> Array:
        leads, probabilities = np.arange(self.size)[:, None], scattering.probabilities
        into, out = (
            self.share * (channels.leads == leads) * self._current.carried(channels)
            for channels in (scattering.incoming, scattering.outgoing)
        )
        net = into * probabilities.sum(axis=1)[:, None] - out @ probabilities
        return np.asarray(net @ membership(groups, scattering.incoming).T)


class HeatCurrent(ChargeCurrent):
    """(F7), which is (F4) with q_a replaced by E_a - q_a V_κ."""

    energy_power = 2

    def shape(self, groups: Channels) -> tuple[int, ...]:
        return 2 * len(self._device.leads), len(groups)

    def _energy_flows(self, scattering: Scattering, groups: Channels) -> Array:
        energies = scattering.energies[:, None] + self._device.omega * groups.sidebands
        return self._flows(scattering, groups, energies)

    def data(self, scattering: Scattering, groups: Channels) -> Array:
        flows = self._energy_flows(scattering, groups), super().data(scattering, groups)
        return np.concatenate(flows, axis=1)

    def contract(self, data: Array, occupations: Array, potentials: Array) -> Array:
        energy, charge = np.hsplit(super().contract(data, occupations, potentials), 2)
        return np.asarray(energy - potentials * charge)


class AbsorbedPower(ChargeCurrent):
    """(F8), which counts the photons that particles take along."""

    energy_power = 2

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.size = 1

    def shape(self, groups: Channels) -> tuple[int, ...]:
        return 1, len(groups)

    def data(self, scattering: Scattering, groups: Channels) -> Array:
        photons = self._device.omega * (groups.sidebands - groups.sidebands.mean())
        return np.asarray(
            -self._flows(scattering, groups, photons).sum(axis=1, keepdims=True)
        )


class Noise(Integrand):
    """The noise (F9), in which A = Q - S† Q S.

    Each row of `combinations` sums the charge operators Q of some leads.
    """

    degree = 2

    def __init__(self, device: Device, combinations: Array) -> None:
        super().__init__(device)
        self._combinations = combinations
        self.pairs = np.triu_indices(len(combinations))
        self.size = len(self.pairs[0])

    def shape(self, groups: Channels) -> tuple[int, ...]:
        return len(groups), len(self.pairs[0]), len(groups)

    def data(self, scattering: Scattering, groups: Channels) -> Array:
        incoming, outgoing = scattering.incoming, scattering.outgoing
        result = np.zeros((len(scattering.energies), *self.shape(groups)))
        # Sorted by their groups, the incoming channels are summed in runs.
        numbers, order = np.nonzero(membership(groups, incoming))
        used, starts = np.unique(numbers, return_index=True)
        incoming, s, operators = incoming[order], scattering.amplitudes[..., order], []
        for weights in self._combinations:
            charges = weights[outgoing.leads] * outgoing.charges
            rows = s[:, charges != 0]
            scattered = dagger(rows) @ (charges[charges != 0, None] * rows)
            operators.append(
                np.diag(weights[incoming.leads] * incoming.charges) - scattered
            )
        for pair, (a, b) in enumerate(
            itertools.combinations_with_replacement(operators, 2)
        ):
            terms = 2 * self.share * (a * b.conj()).real
            if len(used) < len(order):
                terms = np.add.reduceat(np.add.reduceat(terms, starts, 1), starts, 2)
            result[:, used[:, None], pair, used] = terms
        return result

    def contract(self, data: Array, occupations: Array, potentials: Array) -> Array:
        filled = occupations.swapaxes(0, 1)
        half = (filled @ data.reshape(*data.shape[:2], -1)).reshape(
            *filled.shape[:2], *data.shape[2:]
        )
        return np.asarray(np.einsum("ecpg,ecg->cp", half, 1 - filled))

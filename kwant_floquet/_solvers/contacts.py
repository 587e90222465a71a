"""From a Green's function on the contacts to S = 1 - i W† G W, where Γ = W W†."""

import abc
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .. import _memory
from .._checks import Array
from .._sambe.matrix import gauge_matrix, replica_indices
from .._system.device import Device
from .._system.modes import dagger, open_channels
from .scattering import Channels, Incoming, Scattering, probe


class _Contact:
    """One lead's Σ and W in a window, for a batch of energies."""

    def __init__(
        self, device: Device, number: int, energies: Array, window: range
    ) -> None:
        lead, interface = device.leads[number], device.interfaces[number]
        self.indices = replica_indices(
            np.searchsorted(device.contacts, interface), window
        )
        self._gauge = gauge_matrix(lead, device.omega, window)
        shifted = energies[:, None] + device.omega * np.array(window)
        shape = (*shifted.shape, len(interface), len(interface))
        self.is_regular = np.ones(len(energies), bool)
        self._selfenergy = np.zeros(shape, complex)
        couplings, charges = [], []
        for block in lead.blocks:
            selfenergy = block.selfenergies(shifted.ravel()).reshape(shape)
            self.is_regular &= np.isfinite(selfenergy).all(axis=(1, 2, 3))
            selfenergy = np.nan_to_num(selfenergy)
            self._selfenergy += selfenergy
            if lead.is_wide_band:
                selfenergy = selfenergy[:1, :1]
            rates, vectors = open_channels(selfenergy)
            ever_open = rates.any(axis=(0, 1))
            coupling = (vectors * np.sqrt(rates)[..., None, :])[..., ever_open]
            couplings.append(np.broadcast_to(coupling, (*shape[:3], ever_open.sum())))
            charges += [block.charge] * ever_open.sum()
        # Axes: energy, sideband, interface orbital, channel.
        self._coupling = np.concatenate(couplings, axis=-1)
        self._replicas, self._columns = np.nonzero(self._coupling.any(axis=(0, 2)))
        self.channels = Channels(
            np.full(len(self._replicas), number),
            self._replicas + window.start,
            np.array(charges, int)[self._columns],
        )
        self._lead = lead
        self._probe = probe(len(self.indices), number)

    def selfenergy_entries(self) -> tuple[Array, Array, Array]:
        """Return rows, columns and, for each energy, the values of Σ."""
        batch, replicas, size, _ = self._selfenergy.shape
        if self._gauge is None:
            places = self.indices.reshape(size, replicas).T
            rows, cols = np.broadcast_arrays(places[:, :, None], places[:, None, :])
            return rows.ravel(), cols.ravel(), self._selfenergy.reshape(batch, -1)
        gauge = self._gauge.reshape(-1, size, replicas)
        left = np.einsum("ais,bsij->bajs", gauge, self._selfenergy)
        dressed = left.reshape(batch, len(gauge), -1) @ dagger(self._gauge)
        rows, cols = np.meshgrid(self.indices, self.indices, indexing="ij")
        return rows.ravel(), cols.ravel(), dressed.reshape(batch, -1)

    def sources(self, chosen: Array) -> Array:
        """Return the `chosen` columns of W."""
        batch, replicas, size, _ = self._coupling.shape
        where, columns = self._replicas[chosen], self._columns[chosen]
        result: Array = np.zeros((batch, size, replicas, len(where)), complex)
        values = self._coupling.transpose(0, 2, 1, 3)[:, :, where, columns]
        result[:, :, where, np.arange(len(where))] = values
        result = result.reshape(batch, size * replicas, len(where))
        return result if self._gauge is None else self._gauge @ result

    def project(self, waves: Array) -> Array:
        """Return W† @ `waves`."""
        _, replicas, size, _ = self._coupling.shape
        if self._gauge is not None:
            waves = dagger(self._gauge) @ waves
        waves = waves.reshape(len(waves), size, replicas, -1).transpose(0, 2, 1, 3)
        return np.asarray(
            (dagger(self._coupling) @ waves)[:, self._replicas, self._columns]
        )

    def overlaps(self) -> Array:
        """Overlaps of the probe with the channels, of order 1 at most."""
        size = self._selfenergy.shape[-1]
        squares = (abs(self._selfenergy) ** 2).sum(axis=(2, 3))
        if self._lead.bulks:
            scale = max(bulk.hopping_norm for bulk in self._lead.bulks) or 1
            # Σ diverges at a superconductor's gap, which is no resonance to refine on.
            scales = scale + squares[:, self._replicas] / (scale * size)
        else:
            scales = 2 * np.sqrt(squares.mean(axis=1, keepdims=True))
        overlaps = self.project(self._probe[None, :, None])[..., 0]
        return np.asarray(overlaps / np.sqrt(np.where(scales, scales, 1)))


class ContactSolver(abc.ABC):
    """A solver that knows the response of the contacts to sources on them.

    Its incoming and outgoing channels are the same vectors, those of W.
    """

    conserves_flux = True

    def __init__(self, device: Device) -> None:
        self._device = device

    @abc.abstractmethod
    def _respond(
        self,
        energies: Array,
        window: range,
        selfenergy: tuple[Array, Array, Array],
        sources: Array,
    ) -> Array:
        """Return G @ sources on the contacts; NaN for a singular energy."""

    def _elements(self, window: range, incoming: Incoming) -> float:
        """The size of the largest array that one energy needs."""
        size = len(self._device.contacts)
        is_dense = incoming.sideband is None or any(
            lead.voltage is not None for lead in self._device.leads
        )
        return float(size**2 * len(window) ** (1 + is_dense))

    def scatter(
        self, energies: Array, window: range, incoming: Incoming
    ) -> Iterator[tuple[Array, Scattering]]:
        """Yield positions in `energies` with their result; singular ones hold NaN."""
        positions = np.arange(len(energies))
        for part in _memory.batches(len(energies), self._elements(window, incoming)):
            yield positions[part], self._scatter(energies[part], window, incoming)

    def _scatter(
        self, energies: Array, window: range, incoming: Incoming
    ) -> Scattering:
        device = self._device
        contacts = [
            _Contact(device, i, energies, window) for i in range(len(device.leads))
        ]
        outgoing = Channels.join([contact.channels for contact in contacts])
        fed = np.flatnonzero(incoming.select(outgoing))
        amplitudes = np.zeros((len(energies), len(outgoing), len(fed)), complex)
        if len(fed):
            size = len(device.contacts) * len(window)
            sources = np.zeros((len(energies), size, len(fed)), complex)
            for number, contact in enumerate(contacts):
                columns = np.flatnonzero(outgoing.leads[fed] == number)
                values = contact.sources(incoming.select(contact.channels))
                sources[:, contact.indices[:, None], columns] = values
            entries = zip(*(c.selfenergy_entries() for c in contacts), strict=True)
            rows, cols, values = (np.concatenate(part, axis=-1) for part in entries)
            waves = self._respond(energies, window, (rows, cols, values), sources)
            projected = [c.project(waves[:, c.indices]) for c in contacts]
            amplitudes = -1j * np.concatenate(projected, axis=1)
        overlaps = np.concatenate([contact.overlaps() for contact in contacts], axis=1)
        witness = overlaps.conj()[:, None] @ amplitudes @ overlaps[:, fed, None]
        amplitudes[:, fed, np.arange(len(fed))] += 1
        witness[~np.all([contact.is_regular for contact in contacts], axis=0)] = np.nan
        return Scattering(
            energies, amplitudes, outgoing, outgoing[fed], witness[:, 0, 0]
        )


def solve_each(matrices: Array, sources: Array) -> Array:
    """Solve a batch of linear systems, with NaN for the singular ones."""
    try:
        return np.linalg.solve(matrices, sources)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(sources.shape, np.nan, complex)
        pairs = zip(matrices[:, None], sources[:, None], strict=True)
        return np.concatenate([solve_each(*pair) for pair in pairs])


def dense_entries(rows: Array, cols: Array, values: Array, size: int) -> Array:
    """Sum sparse entries into one dense matrix per row of `values`."""
    places = np.arange(len(rows)), rows * size + cols
    scatter = sp.csr_matrix((np.ones(len(rows)), places), (len(rows), size * size))
    return np.asarray(values @ scatter).reshape(-1, size, size)

"""The leads in Sambe space: their self-energy Σ, and their channels W.

They are those of (F2) and (F3) in docs/theory.md. Waves on the contacts have the axes
(energy, orbital and sideband, column), with the sideband running fastest.
"""

import copy
import functools
from collections.abc import Sequence

import numpy as np

from .._arrays import dagger, norms, probe, ratio
from .._checks import Array
from .._system.charge import ELECTRON
from .._system.device import Device
from .._thresholds import PRODUCT_ROUNDING
from .boundary import Boundary
from .channels import Channels
from .linear import Entries, Solve
from .matrix import gauge_phase
from .sidebands import evenly_spaced, replica_indices


class Contact:
    """One lead's Σ and W in a window, for a batch of energies.

    They are made in the lead's own gauge, in which it is static. `to_region` and
    `to_lead` carry waves across the `phase` of its ac voltage. `orbitals` are the
    places of its interface among the device's contacts.
    """

    def __init__(
        self, device: Device, number: int, energies: Array, window: range
    ) -> None:
        self.lead, interface = device.leads[number], device.interfaces[number]
        self._omega = device.omega
        self.orbitals = np.searchsorted(device.contacts, interface)
        shifted = energies[:, None] + device.omega * np.array(window)
        shape = (*shifted.shape, len(interface), len(interface))
        self.is_regular = np.ones(len(energies), bool)
        self.selfenergy = np.zeros(shape, complex)
        couplings, labels = [], []
        for block, declared in zip(
            self.lead.blocks, self.lead.declared_blocks, strict=True
        ):
            selfenergy, coupling = self.lead.block_channels(block, shifted.ravel())
            selfenergy, width = selfenergy.reshape(shape), coupling.shape[-1]
            self.is_regular &= np.isfinite(selfenergy).all(axis=(1, 2, 3))
            is_sound = self.is_regular.all()
            self.selfenergy += selfenergy if is_sound else np.nan_to_num(selfenergy)
            couplings.append(coupling.reshape(*shape[:3], width))
            labels += [(block.charge, declared)] * width
        # Axes: energy, sideband, interface orbital, channel.
        self._coupling = np.concatenate(couplings, axis=-1)
        self._labels = np.array(labels, int).reshape(-1, 2).T
        self._label(window)

    def _label(self, window: range) -> None:
        self.indices = replica_indices(self.orbitals, window)
        self.window, self.phase = window, None
        if self.lead.voltage is not None:
            self.phase = gauge_phase(self.lead.voltage, self._omega, window)
        self._replicas, self._columns = np.nonzero(self._coupling.any(axis=(0, 2)))
        self.channels = Channels(
            np.full(len(self._replicas), self.lead.number),
            self._replicas + window.start,
            *self._labels[:, self._columns],
        )

    def within(self, window: range) -> "Contact":
        """The same channels, in a part of the window."""
        part, kept = copy.copy(self), np.isin(self.window, window)
        vars(part).pop("selfenergy_entries", None)
        part.selfenergy = self.selfenergy[:, kept]
        part._coupling = self._coupling[:, kept]
        part._label(window)
        return part

    def _turned(self, waves: Array, phase: Array) -> Array:
        """Apply `phase` to the sidebands of electrons, and its inverse to holes."""
        count, rows, columns = waves.shape
        size = rows // len(phase)
        shape = count, size, len(phase), columns
        if self.lead.charges == {ELECTRON}:
            return np.asarray(phase @ waves.reshape(shape)).reshape(waves.shape)
        by_orbital = waves.reshape(count, size, len(phase) * columns)
        electrons = (by_orbital + self.lead.charge @ by_orbital) / 2
        turned = phase @ electrons.reshape(shape)
        turned += dagger(phase) @ (by_orbital - electrons).reshape(shape)
        return np.asarray(turned.reshape(waves.shape))

    def to_region(self, waves: Array) -> Array:
        return waves if self.phase is None else self._turned(waves, self.phase)

    def to_lead(self, waves: Array) -> Array:
        return waves if self.phase is None else self._turned(waves, dagger(self.phase))

    def _by_sideband(self, waves: Array) -> Array:
        """Return the axes (energy, sideband, orbital, column), in the lead's gauge."""
        _, replicas, size, _ = self._coupling.shape
        shape = len(waves), size, replicas, waves.shape[2]
        return self.to_lead(waves).reshape(shape).swapaxes(1, 2)

    @functools.cached_property
    def selfenergy_entries(self) -> tuple[Array, Array, Array]:
        """Rows, columns and, for each energy, the values of Σ."""
        batch, replicas, size, _ = self.selfenergy.shape
        if self.phase is None:
            places = self.indices.reshape(size, replicas).T
            rows, cols = np.broadcast_arrays(places[:, :, None], places[:, None, :])
            return rows.ravel(), cols.ravel(), self.selfenergy.reshape(batch, -1)
        electrons = (self.selfenergy + self.lead.charge @ self.selfenergy) / 2
        dressed = np.zeros((batch, size, size, replicas, replicas), complex)
        for part, phase in (
            (electrons, self.phase),
            (self.selfenergy - electrons, dagger(self.phase)),
        ):
            if part.any():
                scaled = np.moveaxis(part, 1, 3)[..., None, :] * phase
                dressed += (scaled.reshape(-1, replicas) @ dagger(phase)).reshape(
                    dressed.shape
                )
        dressed = dressed.swapaxes(2, 3)
        rows, cols = np.meshgrid(self.indices, self.indices, indexing="ij")
        return rows.ravel(), cols.ravel(), dressed.reshape(batch, -1)

    def selfenergy_times(self, waves: Array, is_adjoint: bool = False) -> Array:
        selfenergy = dagger(self.selfenergy) if is_adjoint else self.selfenergy
        product = selfenergy @ self._by_sideband(waves)
        return self.to_region(product.swapaxes(1, 2).reshape(waves.shape))

    @property
    def own_sources(self) -> Array:
        """W in the lead's gauge, where each channel lies in its own sideband. The axes
        are (energy, interface orbital, channel)."""
        return np.asarray(
            self._coupling.swapaxes(1, 2)[:, :, self._replicas, self._columns]
        )

    def sources(self, chosen: Array) -> Array:
        """Return the `chosen` columns of W."""
        batch, replicas, size, _ = self._coupling.shape
        where, columns = self._replicas[chosen], self._columns[chosen]
        result: Array = np.zeros((batch, size, replicas, len(where)), complex)
        values = self._coupling.transpose(0, 2, 1, 3)[:, :, where, columns]
        result[:, :, where, np.arange(len(where))] = values
        return self.to_region(result.reshape(batch, size * replicas, len(where)))

    def emit(self, amplitudes: Array) -> Array:
        """Return W @ `amplitudes`."""
        batch, replicas, size, width = self._coupling.shape
        spread = np.zeros((batch, replicas, width, amplitudes.shape[-1]), complex)
        spread[:, self._replicas, self._columns] = amplitudes
        waves = (self._coupling @ spread).swapaxes(1, 2)
        return self.to_region(waves.reshape(batch, size * replicas, spread.shape[3]))

    def project(self, waves: Array) -> Array:
        """Return W† @ `waves`."""
        projected = dagger(self._coupling) @ self._by_sideband(waves)
        return np.asarray(projected[:, self._replicas, self._columns])

    def overlaps(self) -> Array:
        """Overlaps of a probe with the channels, of order 1 at most."""
        size = self.selfenergy.shape[-1]
        squares = (abs(self.selfenergy) ** 2).sum(axis=(2, 3))
        if self.lead.span:
            scale = self.lead.rate or 1
            # Σ diverges at a superconductor's gap, which is no resonance to refine on.
            scales = scale + squares[:, self._replicas] / (scale * size)
        else:
            scales = 2 * np.sqrt(squares.mean(axis=1, keepdims=True))
        wave = probe(len(self.indices), self.lead.number)
        overlaps = self.project(wave[None, :, None])[..., 0]
        return np.asarray(overlaps / np.sqrt(np.where(scales, scales, 1)))


def wide_band_channels(device: Device) -> tuple[Array, Channels]:
    """Return W on the contacts, and the labels of its columns, if they are constant."""
    contacts = Contacts(device, np.zeros(1), range(1))
    return contacts.sources(np.ones(len(contacts.channels), bool))[0], contacts.channels


class Contacts(Boundary):
    """All leads of a device, in a window, for a batch of energies."""

    def __init__(
        self,
        device: Device,
        energies: Array,
        window: range,
        each: Sequence[Contact] = (),
    ) -> None:
        super().__init__(
            energies,
            evenly_spaced(window, device.omega),
            device.hamiltonian.size * len(window),
            replica_indices(device.contacts, window),
        )
        self.device, self.window = device, window
        self.each = each or [
            Contact(device, i, energies, window) for i in range(len(device.leads))
        ]
        self.channels = Channels.join([contact.channels for contact in self.each])
        self.is_regular = np.all([c.is_regular for c in self.each], axis=0)

    def within(self, window: range) -> "Contacts":
        """The same channels, in a part of the window."""
        each = [contact.within(window) for contact in self.each]
        return Contacts(self.device, self.energies, window, each)

    def advanced(self) -> "Contacts":
        """Those whose G is the adjoint of ours."""
        each = [contact.within(self.window) for contact in self.each]
        for contact in each:
            contact.selfenergy = dagger(contact.selfenergy)
        return Contacts(self.device, self.energies.conj(), self.window, each)

    @property
    def terms(self) -> list[Entries]:
        return [contact.selfenergy_entries for contact in self.each]

    def is_bound(self, sources: Array, waves: Array) -> Array:
        """Whether the `waves` of each energy lie on a level that is narrower than
        rounding. It counts as a bound state, as a wire's far Majorana does."""
        # The time that a particle stays, if it comes from the fastest channel.
        rates = np.max([abs(x.selfenergy).max(axis=(1, 2, 3)) for x in self.each], 0)
        dwell = rates[:, None] * ratio(norms(waves), norms(sources)) ** 2
        limit = 1 / (self.device.energy_scale * PRODUCT_ROUNDING)
        return np.asarray((dwell > limit).any(axis=1))

    def response(self, green: Solve, sources: Array) -> Array:
        """The waves are NaN on a bound state."""
        waves = green(self.embedded(sources))
        is_bound = self.is_bound(sources, waves)
        return np.where(is_bound[:, None, None], np.nan, waves[:, self.places])

    def sources(self, fed: Array) -> Array:
        """Return the columns of W that the mask `fed` selects."""
        result = np.zeros((len(self.energies), len(self.places), fed.sum()), complex)
        for number, contact in enumerate(self.each):
            columns = np.flatnonzero(self.channels.leads[fed] == number)
            values = contact.sources(fed[self.channels.leads == number])
            result[:, contact.indices[:, None], columns] = values
        return result

    def emit(self, amplitudes: Array) -> Array:
        """Return W @ `amplitudes`, whose last two axes are channel and column."""
        shape = len(self.energies), len(self.places), amplitudes.shape[-1]
        result = np.zeros(shape, complex)
        for number, contact in enumerate(self.each):
            own = amplitudes[..., self.channels.leads == number, :]
            result[:, contact.indices] += contact.emit(own)
        return result

    def scattered(self, waves: Array) -> Array:
        """Return -i W† @ `waves`: the amplitudes that they send into the channels."""
        parts = [contact.project(waves[:, contact.indices]) for contact in self.each]
        return -1j * np.concatenate(parts, axis=1)

"""A small device with its leads, at one energy.

A method solves it with the leads that suit it. Dyson's equation (Z3) adds what those
lack, on as few ports as that takes.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._arrays import dagger
from .._checks import Array
from .._sambe.contacts import Contact, Contacts
from .._sambe.linear import Solve, factorize_each
from .._sambe.matrix import padding_corrections
from .._system.charge import ELECTRON, HOLE
from .._thresholds import SAME_NUMBER
from .._tuning import SHARP_PEAK
from .krylov import principal_axes
from .ports import Ports, Resolvent
from .small_device import SmallDevice, from_rows, to_rows
from .tridiagonal import times


class Rest(NamedTuple):
    """What a method lacks of one lead: `matrix`, between the ports that are `vectors`
    on its interface at the `places` of the window. If they span the lead's channels,
    `channels` are the columns of W in terms of those."""

    places: Array
    vectors: Array
    matrix: Array
    channels: Array | None = None

    @staticmethod
    def none(contact: Contact) -> "Rest":
        vectors = np.zeros((len(contact.orbitals), 0))
        return Rest(np.zeros(0, int), vectors, np.zeros((0, 0)))


def whole_rest(contact: Contact, shift: Array) -> Rest:
    """All of Σ but the static `shift`, on every orbital of the interface."""
    size, count = len(shift), len(contact.window)
    identity = np.eye(size * count)[None]
    return Rest(
        np.tile(np.arange(count), size),
        np.eye(size).repeat(count, axis=1),
        contact.selfenergy_times(identity)[0] - np.kron(shift, np.eye(count)),
        contact.sources(np.ones(len(contact.channels), bool))[0],
    )


def voltage_rest(contact: Contact, strong: Array) -> Rest:
    """U Σ U† - Σ, in the open channels and in the
    `strong` directions of the interface."""
    assert contact.phase is not None and contact.lead.charge is not None
    count, sources = len(contact.phase), contact.own_sources[0]
    wanted = np.hstack([sources / np.linalg.norm(sources, axis=0), strong])
    parts, phases = [], []
    for charge, phase in (ELECTRON, contact.phase), (HOLE, dagger(contact.phase)):
        own = (wanted + charge * contact.lead.charge @ wanted) / 2
        axes, lengths, _ = np.linalg.svd(own, full_matrices=False)
        parts.append(axes[:, lengths > SAME_NUMBER])
        phases += [phase] * parts[-1].shape[1]
    vectors, size = np.hstack(parts), len(phases)
    turns = np.reshape(phases, (size, count, count))
    selfenergy = np.moveaxis(dagger(vectors) @ contact.selfenergy[0] @ vectors, 0, 2)
    dressed = (turns[:, None] * selfenergy[:, :, None]) @ dagger(turns)
    dressed[:, :, np.arange(count), np.arange(count)] -= selfenergy
    places = contact.channels.sidebands - contact.window.start
    channels = turns[:, :, places] * (dagger(vectors) @ sources)[:, None]
    return Rest(
        np.tile(np.arange(count), size),
        vectors.repeat(count, axis=1),
        dressed.swapaxes(1, 2).reshape(size * count, size * count),
        channels.reshape(size * count, len(places)),
    )


def _padding_rest(small: SmallDevice, contacts: Contacts) -> Rest:
    """The `padding_corrections` of the leads that have a voltage."""
    device, count = contacts.device, len(contacts.window)
    blocks = padding_corrections(device.biased_padding, device.omega, contacts.window)
    size = len(small.boundary) - len(device.contacts)
    matrix = la.block_diag(np.zeros((0, 0)), *blocks.values())
    return Rest(np.tile(np.arange(count), size), np.eye(size).repeat(count, 1), matrix)


class OpenDevice:
    """`base` acts on waves in `sidebands`, which may reach beyond the window of the
    `contacts`. `inner` is that window among them."""

    def __init__(
        self,
        small: SmallDevice,
        contacts: Contacts,
        base: Resolvent,
        sidebands: range,
        rests: Sequence[Rest],
    ) -> None:
        self.small, self.contacts, self.base = small, contacts, base
        self.sidebands, self._rests = sidebands, rests
        first = contacts.window.start - sidebands.start
        self.inner = slice(first, first + len(contacts.window))
        self._padding = _padding_rest(small, contacts)
        self._ports = self._joined([x[:2] for x in (*rests, self._padding)])
        self._matrix = la.block_diag(*(x.matrix for x in (*rests, self._padding)))
        self._between_ports: Array | None = None
        self._echoes: Solve | None = None

    def _joined(self, by_lead: Sequence[tuple[Array, Array]]) -> Ports:
        parts, frame = [], self.small.contact_rows
        padding = np.arange(len(self.contacts.device.contacts), len(frame))
        rows = [*(contact.orbitals for contact in self.contacts.each), padding]
        for orbitals, (places, vectors) in zip(rows, by_lead, strict=False):
            spread = np.zeros((len(frame), len(places)), complex)
            spread[orbitals] = vectors
            parts.append(Ports(places + self.inner.start, spread, frame))
        return Ports.join(parts)

    @property
    def echo(self) -> float:
        """The largest wave that the rest of Σ sends back to its ports. Dyson's equation
        loses as many digits."""
        return float(abs(self._once_around).max(initial=0))

    @functools.cached_property
    def _once_around(self) -> Array:
        return times(self._among().T, self._matrix.T).T

    def _among(self) -> Array:
        if self._between_ports is None:
            self._between_ports = self.base.between(self._ports, self._ports)
        return self._between_ports

    def _with_echoes(self, sources: Array) -> Array:
        """Add to `sources` on the ports all that the rest of Σ makes of their waves."""
        if self._echoes is None:
            matrix = np.eye(self._ports.size) - self._once_around
            self._echoes = factorize_each(matrix[None])
        return np.asarray(self._echoes(sources[None])[0])

    def _fed_back(self, waves: Array) -> Array:
        """The sources that the rest of Σ adds, if the base makes these `waves` on the
        ports."""
        return self._with_echoes(self._matrix @ waves)

    def padded(self, waves: Array) -> Array:
        """Carry waves from the window to all `sidebands`."""
        result = np.zeros((len(self.sidebands), *waves.shape[1:]), complex)
        result[self.inner] = waves
        return result

    def dressed(self, sources: Array) -> Array:
        """The sources from which the base makes the true waves."""
        if not self._ports.size:
            return sources
        added = self._fed_back(self.base.on_ports(self._ports, sources))
        return np.asarray(sources + self._ports.emit(added, len(sources)))

    def solve(self, sources: Array) -> Array:
        if not self._ports.size:
            return self.base.solve(sources)
        return self.base.echoed(self._ports, self._fed_back, sources)

    def from_leads(self, rows: Array) -> Array:
        """Return the small sources of those on the places of the `contacts`."""
        sources = from_rows(rows, self.contacts.window)
        return self.padded(self.small.from_contacts(sources))

    def to_leads(self, waves: Array) -> Array:
        """The adjoint of `from_leads`."""
        rows = to_rows(self.small.on_contacts(waves[self.inner]))
        return rows[:, : len(self.contacts.places)]

    def lead_terms(self, waves: Array) -> Array:
        """Return Σ times `waves` on the contacts, both by sideband of the window."""
        rows = to_rows(waves)
        result = np.zeros(rows.shape, complex)
        for contact in self.contacts.each:
            own = contact.indices
            result[:, own] += contact.selfenergy_times(rows[:, own])
        first = len(self.contacts.places)
        result[:, first:] = self._padding.matrix @ rows[:, first:]
        return from_rows(result, self.contacts.window)

    def lifted(self, waves: Array) -> Array:
        """Return the waves in the window, on all rows of the full Sambe matrix."""
        return to_rows(self.small.lift(waves[self.inner]))

    def everywhere(self, rows: Array) -> Array:
        """Apply G to sources on all rows."""
        sources = self.small.project(from_rows(rows, self.contacts.window))
        return self.lifted(self.solve(self.padded(sources)))

    @functools.cached_property
    def _channels(self) -> tuple[Array, Ports, Array]:
        """Whether each channel is a port by itself, those ports, and the other
        channels in terms of the ports of the rest."""
        is_plain, plain, dressed = [], [], []
        for contact, rest in zip(self.contacts.each, self._rests, strict=True):
            is_own = np.full(len(contact.channels), rest.channels is None)
            places = contact.channels.sidebands - self.contacts.window.start
            is_plain.append(is_own)
            plain.append((places[is_own], contact.own_sources[0][:, is_own]))
            none = np.zeros((len(rest.places), 0))
            dressed.append(none if rest.channels is None else rest.channels)
        dressed.append(np.zeros((len(self._padding.places), 0)))
        return np.concatenate(is_plain), self._joined(plain), la.block_diag(*dressed)

    def _response(self, out: Ports, fed: Array) -> tuple[Array, Array]:
        """The waves of the `fed` channels on the ports `out`. Also those on our own
        ports, if `out` lies on the contacts too."""
        is_plain, plain, dressed = self._channels
        into, ports = plain.chosen(fed[is_plain]), self._ports
        if not ports.size:
            return self.base.between(out, into), np.zeros((0, into.size))
        both = Ports.join([into, ports])
        if not into.size:
            own = self._among()
            none = np.zeros((0, ports.size), own.dtype)
            matrix = np.vstack(
                [self.base.between(out, ports) if out.size else none, own]
            )
        elif out.frame is ports.frame:
            matrix = self.base.between(Ports.join([out, ports]), both)
        else:
            matrix = np.vstack([self.base.between(x, both) for x in (out, ports)])
        direct, by_ports = np.hsplit(matrix, [into.size])
        self._between_ports = by_ports[out.size :]
        sources = np.empty((ports.size, fed.sum()), complex)
        sources[:, is_plain[fed]] = self._matrix @ direct[out.size :]
        sources[:, ~is_plain[fed]] = dressed[:, fed[~is_plain]]
        rows = slice(None if out.frame is ports.frame else out.size)
        waves = times(by_ports[rows], self._with_echoes(sources))
        waves[:, is_plain[fed]] += direct[rows]
        return waves[: out.size], waves[out.size :]

    def scattered(self, fed: Array) -> Array:
        """Return -i W† G W, for the columns that the mask `fed` selects."""
        is_plain, plain, dressed = self._channels
        result = np.empty((len(is_plain), fed.sum()), complex)
        result[is_plain], on_ports = self._response(plain, fed)
        result[~is_plain] = dagger(dressed) @ on_ports
        result *= -1j
        return result

    @property
    def _centre(self) -> Ports:
        """Each vector of the basis, in sideband 0."""
        identity = np.eye(self.small.size)
        return Ports(
            np.full(len(identity), self.sidebands.index(0)), identity, identity
        )

    def only_central(self, sources: Array) -> Array:
        """As `solve`, with zeros in all sidebands but 0."""
        waves = np.zeros(sources.shape, complex)
        waves[self.sidebands.index(0)] = self.base.on_ports(
            self._centre, self.dressed(sources)
        )
        return waves

    @functools.cached_property
    def central(self) -> Array:
        """Sideband 0 of the wave of each channel, in the small basis."""
        return self._response(self._centre, np.ones(len(self.contacts.channels), bool))[
            0
        ]

    @functools.cached_property
    def peak_channels(self) -> Array:
        """The mixtures of channels that feed a sharp peak of the density of states."""
        least = np.sqrt(2 * np.pi * SHARP_PEAK / self.contacts.device.omega)
        if not least < np.linalg.norm(self.central) < np.inf:
            return np.zeros((self.central.shape[1], 0))
        return principal_axes(dagger(self.central), least)[0]

"""The few waves on which a small device is checked."""

import dataclasses
import functools
import math

import numpy as np

from .._accuracy.correction import Correction, ErrorRequest
from .._accuracy.leak import level_weight, spectral_tests
from .._arrays import dagger, probe
from .._checks import Array
from .._thresholds import SAMPLES
from .open_device import OpenDevice
from .small_device import to_rows
from .steps import Evolution, Steps


@dataclasses.dataclass(frozen=True)
class Probes:
    """The waves of the amplitudes `incoming` from `origins`, as in `Correction`. Their
    `sources` are those of the leads, and the rest lies within the basis."""

    opened: OpenDevice
    incoming: Array
    origins: Array
    sources: Array
    evolution: Evolution

    @property
    def waves(self) -> Array:
        return self.evolution.waves

    @property
    def is_bound(self) -> bool:
        """Whether a level that counts as a bound state lies at this very energy."""
        contacts = self.opened.contacts
        sources = contacts.emit(self.incoming)
        return bool(contacts.is_bound(sources, to_rows(self.waves))[0])

    def defect(self, part: slice, from_leads: Array) -> Array:
        """The residual within the basis, in a `part` of the sidebands. It is rounding,
        or the error of a method. `from_leads` is the true Σ times the waves there."""
        opened, modulated = self.opened, self.evolution.modulated[:, part]
        photons = opened.contacts.device.omega * np.array(opened.sidebands[part])
        energies = opened.contacts.energies[0] + photons
        own = opened.small.residual(energies, self.waves[part], modulated, from_leads)
        return np.asarray(self.sources[part] + own)

    @functools.cached_property
    def from_leads(self) -> Array:
        """Σ times the waves, on the contacts and in the window."""
        opened = self.opened
        return opened.lead_terms(opened.small.on_contacts(self.waves[opened.inner]))

    @functools.cached_property
    def inner_defect(self) -> Array:
        return self.defect(self.opened.inner, self.from_leads)

    def correction(self, change: Array, escaped: float = 0) -> Correction:
        """That of a `change` of the waves on the places of the contacts."""
        contacts = self.opened.contacts
        return Correction(
            contacts,
            self.origins,
            self.incoming + contacts.scattered(self.opened.to_leads(self.waves)),
            contacts.scattered(change),
            np.array([escaped]),
        )

    def by_orbital(self, waves: Array) -> Array:
        """Lift small waves to all orbitals, with the axes of `Waves`."""
        return self.opened.small.lift(waves).swapaxes(0, 1)[None]


def solved(
    opened: OpenDevice,
    sources: Array,
    incoming: Array | None = None,
    origins: Array | None = None,
) -> Probes:
    """By default, the `sources` come from no lead."""
    if incoming is None:
        incoming = np.zeros((len(opened.contacts.channels), sources.shape[2]))
    if origins is None:
        origins = np.full(sources.shape[2], -1)
    base, dressed = opened.base, opened.dressed(sources)
    if isinstance(base, Steps):
        evolution = base.evolve(dressed, opened.contacts.window)
    else:
        waves = base.solve(dressed)
        evolution = Evolution(
            waves, opened.small.modulated(waves), waves[:0], waves[:0]
        )
    return Probes(opened, incoming[None], origins, sources, evolution)


def _of_channels(opened: OpenDevice, incoming: Array) -> Probes:
    sources = opened.from_leads(opened.contacts.emit(incoming))
    return solved(opened, sources, incoming)


def requested_probes(opened: OpenDevice, request: ErrorRequest) -> Probes:
    """The probes of `request`, and for an integral a wave on the levels of its core."""
    contacts, small = opened.contacts, opened.small
    incoming, origins = request.probes(contacts)
    sources = opened.from_leads(contacts.emit(incoming))
    if request.core is not None:
        omega, (energies, levels) = contacts.device.omega, small.levels
        photons = (energies - contacts.energies[0]) / omega
        levels = levels[
            :, (photons > request.core[0] - 1) & (photons < request.core.stop)
        ]
        own = np.zeros_like(sources[..., :1])
        phases = probe(len(request.core) * levels.shape[1], 1)
        core = np.array(request.core) - opened.sidebands.start
        own[core, :, 0] = phases.reshape(len(core), -1) @ levels.T
        own *= level_weight(to_rows(own), to_rows(opened.solve(own)), omega)
        sources = np.dstack([sources, own])
        incoming, origins = np.pad(incoming, ((0, 0), (0, 1))), np.append(origins, -1)
    return solved(opened, sources, incoming, origins)


def spectral_probes(opened: OpenDevice) -> Probes:
    """As those of the full device, in `_accuracy.leak`."""
    contacts = opened.contacts
    central = opened.central(np.ones(len(contacts.channels), bool))
    tests = opened.small.project(spectral_tests(contacts.device)[None])[0]
    return _of_channels(opened, dagger(central) @ tests)


def zone_probes(opened: OpenDevice, request: ErrorRequest, length: int) -> Probes:
    """One probe for each run of so many fed sidebands."""
    channels, fed = opened.contacts.channels, request.incoming.sidebands
    assert fed is not None
    runs = (channels.sidebands - fed.start) // length
    incoming = runs[:, None] == np.arange(math.ceil(len(fed) / length))
    phases = probe(len(channels), 6) * request.incoming.select(channels)
    return _of_channels(opened, incoming * phases[:, None])


def even_probes(opened: OpenDevice) -> Probes:
    """Their squares add up to those of all channels, on average."""
    count = len(opened.contacts.channels)
    incoming = probe(count * SAMPLES, 2).reshape(SAMPLES, count).T
    return _of_channels(opened, incoming / np.sqrt(SAMPLES))

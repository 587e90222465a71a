"""The result that every solver returns."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from .._arrays import probe
from .._checks import Array
from .._sambe.channels import Channels, Incoming
from .._sambe.contacts import Contacts
from .._thresholds import NARROWEST
from .contract import Green


@dataclasses.dataclass(frozen=True)
class Scattering:
    """Amplitudes on the axes (energy, outgoing channel, incoming channel).

    A channel that is closed at one of the energies is totally reflected there,
    which adds nothing to any observable. `probe_amplitude` is one gauge-invariant
    amplitude per energy: a resonance shows in it to first order in its width,
    from however far, while probabilities show it to second order. It is NaN where
    the solve has failed. If some orbitals are watched, `waves` are those of
    `Green.watched` for the incoming channels of the `contacts`.
    """

    energies: Array
    amplitudes: Array
    outgoing: Channels
    incoming: Channels
    probe_amplitude: Array
    contacts: Contacts | None = None
    waves: Array | None = None

    @functools.cached_property
    def probabilities(self) -> Array:
        return np.asarray(self.amplitudes.real**2 + self.amplitudes.imag**2)

    def within(self, window: range) -> "Scattering":
        """The amplitudes between the sidebands of a shorter `window`."""
        rows, cols = (
            np.isin(x.sidebands, window) for x in (self.outgoing, self.incoming)
        )
        return dataclasses.replace(
            self,
            amplitudes=self.amplitudes[:, np.flatnonzero(rows)[:, None], cols],
            outgoing=self.outgoing[rows],
            incoming=self.incoming[cols],
        )

    def is_sound(self, most_gain: float, most_loss: float) -> Array:
        """Whether the result at each energy is finite, and conserves flux."""
        with np.errstate(invalid="ignore", over="ignore"):
            gain = self.probabilities.sum(axis=1) - 1
            holds = ((gain <= most_gain) & (-gain <= most_loss)).all(axis=1)
        return np.asarray(holds & np.isfinite(self.probe_amplitude))


def scattering_from(contacts: Contacts, green: Green, incoming: Incoming) -> Scattering:
    """Return S = 1 - i W† G W, (F3).

    The incoming and the outgoing channels are the same vectors, those of W.
    """
    outgoing = contacts.channels
    is_fed = incoming.select(outgoing)
    fed = np.flatnonzero(is_fed)
    amplitudes = np.zeros((len(contacts.energies), len(outgoing), 0), complex)
    waves, closed = None, np.zeros(())
    if green.watched:
        # Closed channels then count too, so the probe needs a source on those.
        mixed = probe(len(contacts.places), 7)
        sources = np.dstack([contacts.sources(is_fed), mixed[None, :, None]])
        waves, last = np.dsplit(green.watched(sources), [len(fed)])
        amplitudes = contacts.scattered(waves)
        closed = contacts.device.omega * last[:, : len(mixed), 0] @ mixed.conj()
        # This gives a bound state a width, without which no panel could hold it.
        closed = closed / (1 + 1j * NARROWEST * closed)
    elif len(fed) and green.scattered:
        amplitudes = green.scattered(is_fed)
    elif len(fed):
        amplitudes = contacts.scattered(green.on_contacts(contacts.sources(is_fed)))
    overlaps = np.concatenate([c.overlaps() for c in contacts.each], axis=1)
    probe_amplitude = (overlaps.conj()[:, None] @ amplitudes @ overlaps[:, fed, None])[
        :, 0, 0
    ]
    probe_amplitude += closed
    amplitudes[:, fed, np.arange(len(fed))] += 1
    probe_amplitude[~contacts.is_regular] = np.nan
    found = contacts.energies, amplitudes, outgoing, outgoing[fed], probe_amplitude
    return Scattering(*found, contacts if green.watched else None, waves)


@dataclasses.dataclass(frozen=True)
class Measure:
    """Turns scattering amplitudes into an array of `shape` for each energy."""

    function: Callable[[Scattering], Array]
    shape: tuple[int, ...]

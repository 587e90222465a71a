"""The result that every solver returns."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from .._checks import Array

# The charge label q of a channel is at the index 1 - q of an axis of charges.
CHARGES = np.array([1, 0, -1])


@dataclasses.dataclass(frozen=True)
class Channels:
    """Labels of scattering channels. Only Kwant's solver knows the declared blocks."""

    leads: Array
    sidebands: Array
    charges: Array
    blocks: Array | None = None

    def _labels(self) -> list[Array]:
        labels = self.leads, self.sidebands, self.charges, self.blocks
        return [label for label in labels if label is not None]

    def __len__(self) -> int:
        return len(self.leads)

    def __getitem__(self, index: Array) -> "Channels":
        return Channels(*(label[index] for label in self._labels()))

    @property
    def terminals(self) -> Array:
        """Each channel's flat index on the axes (lead, charge)."""
        return 3 * self.leads + 1 - self.charges

    @staticmethod
    def join(parts: Sequence["Channels"]) -> "Channels":
        columns = zip(*(p._labels() for p in parts), strict=True)
        return Channels(*(np.concatenate(column) for column in columns))


@dataclasses.dataclass(frozen=True)
class Incoming:
    """The channels that a solve feeds. None stands for all."""

    leads: Sequence[int] | None = None
    sideband: int | None = None
    charge: int | None = None

    def select(self, channels: Channels) -> Array:
        chosen = np.ones(len(channels), bool)
        if self.leads is not None:
            chosen &= np.isin(channels.leads, self.leads)
        if self.sideband is not None:
            chosen &= channels.sidebands == self.sideband
        if self.charge is not None:
            chosen &= channels.charges == self.charge
        return chosen


@dataclasses.dataclass(frozen=True)
class Scattering:
    """Amplitudes on the axes (energy, outgoing channel, incoming channel).

    A channel that is closed at one of the energies is totally reflected there,
    which adds nothing to any observable. `witness` is one gauge-invariant
    amplitude per energy: a resonance shows in it to first order in its width,
    from however far, while probabilities show it to second order.
    """

    energies: Array
    amplitudes: Array
    outgoing: Channels
    incoming: Channels
    witness: Array

    @functools.cached_property
    def probabilities(self) -> Array:
        return np.asarray(self.amplitudes.real**2 + self.amplitudes.imag**2)


def probe(size: int, lead: int) -> Array:
    """A fixed vector with scrambled phases, to which no mode is orthogonal."""
    return np.exp(
        2j * np.pi * (np.sqrt(2 + lead / 7.3) * np.arange(1, size + 1) ** 2 % 1)
    )

"""The labels of scattering channels, and how full the leads keep them."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from .._checks import Array

# A *terminal* is a lead together with a charge. They are ordered by lead, and then
# as the charges are here.
CHARGES = np.array([1, 0, -1])


def terminal(lead: Array | int, charge: Array | int) -> Array:
    return np.asarray(len(CHARGES) * lead + 1 - charge)


def fermi(energies: Array, temperatures: Array | float) -> Array:
    """Occupation at `energies` above the Fermi level; a step at zero temperature."""
    with np.errstate(over="ignore"):
        return np.asarray(expit(-energies / np.maximum(temperatures, 1e-300)))


@dataclasses.dataclass(frozen=True)
class Channels:
    """Labels of scattering channels. `blocks` are those that the leads declare."""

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
        return terminal(self.leads, self.charges)

    def by_terminal(self, lead_count: int) -> Array:
        """The matrix that sums channels into the terminals of `lead_count` leads."""
        return 1.0 * (self.terminals == np.arange(len(CHARGES) * lead_count)[:, None])

    def occupations(
        self, energies: Array, omega: float, potentials: Array, temperatures: Array
    ) -> Array:
        """Return the axes (case, energy, channel), for reservoirs on (case, lead).

        An ac voltage does not enter: the channels are those of the lead's own gauge.
        """
        shifted = energies[:, None] + omega * self.sidebands
        levels = (potentials[:, self.leads] * self.charges)[:, None]
        if not temperatures.any():
            return np.asarray(1.0 * (shifted < levels))
        return fermi(shifted - levels, temperatures[:, None, self.leads])

    @staticmethod
    def join(parts: Sequence["Channels"]) -> "Channels":
        columns = zip(*(p._labels() for p in parts), strict=True)
        return Channels(*(np.concatenate(column) for column in columns))


@dataclasses.dataclass(frozen=True)
class Incoming:
    """The channels that a solve feeds. None stands for all."""

    leads: Sequence[int] | None = None
    sidebands: range | None = None
    charge: int | None = None

    def select(self, channels: Channels) -> Array:
        chosen = np.ones(len(channels), bool)
        if self.leads is not None:
            chosen &= np.isin(channels.leads, self.leads)
        if self.sidebands is not None:
            chosen &= channels.sidebands >= self.sidebands.start
            chosen &= channels.sidebands < self.sidebands.stop
        if self.charge is not None:
            chosen &= channels.charges == self.charge
        return chosen

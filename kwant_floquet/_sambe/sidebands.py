"""Which sidebands are kept: a window of one frequency, or any set of energies."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, OutOfReach
from .._thresholds import FINEST, SAME_NUMBER

_SAME_UNIT = "Give `omega`, energies, potentials and temperatures in the unit of H"


@dataclasses.dataclass(frozen=True, eq=False)
class Sidebands:
    """Sideband s lies at the energy E + `energies[s]`.

    The drive joins two sidebands of the same ladder, by the harmonic that is the
    difference of their `photons`. A drive alone makes one ladder. A second frequency,
    such as that of a biased superconductor, makes further `ladders` at any energies.
    """

    energies: Array
    photons: Array
    ladders: Array

    def __len__(self) -> int:
        return len(self.energies)

    @property
    def rungs(self) -> range:
        """A window as long as the longest ladder."""
        return range(int(np.ptp(self.photons)) + 1)

    def pairs(self, harmonic: int) -> tuple[Array, Array]:
        """The upper and the lower sideband of each pair that `harmonic` joins."""
        places = 2 * len(self.rungs) * self.ladders + self.photons
        _, upper, lower = np.intersect1d(places, places + harmonic, True, True)
        return upper, lower


@functools.lru_cache(16)
def evenly_spaced(window: range, spacing: float, per_photon: int = 1) -> Sidebands:
    """The sidebands n·`spacing`, of which a photon of the drive spans `per_photon`."""
    numbers = np.array(window)
    return Sidebands(spacing * numbers, *np.divmod(numbers, per_photon))


def require_countable(sidebands: Any, cure: str = _SAME_UNIT) -> None:
    """Refuse a window whose energies would be rounding, before its length overflows."""
    if not sidebands * FINEST <= 1:
        raise OutOfReach(
            f"This needs more than {1 / FINEST:.0e} sidebands, which no memory can "
            f"hold. {cure}."
        )


def symmetric_window(sidebands: int) -> range:
    require_countable(sidebands, "Use fewer `sidebands`")
    return range(-sidebands, sidebands + 1)


def widened(window: range, margins: ArrayLike) -> range:
    """Add sidebands at both ends: as many at each, or a pair of numbers."""
    below, above = np.broadcast_to(margins, 2).tolist()
    return range(window.start - below, window.stop + above)


def hull(first: range, second: range) -> range:
    return range(min(first.start, second.start), max(first.stop, second.stop))


def covering_window(
    span: tuple[float, float], omega: float, energy: float, margin: int
) -> range:
    """The sidebands of `energy` that lie in `span`, and `margin` more on each side.

    For a span symmetric about zero, the window of 0 or Ω/2 is symmetric too, and
    keeps particle-hole symmetry.
    """
    low, high = ((edge - energy) / omega for edge in span)
    require_countable(max(-low, high))
    return range(
        math.ceil(low - SAME_NUMBER) - margin,
        math.floor(high + SAME_NUMBER) + margin + 1,
    )


def replica_indices(orbitals: Array, window: range) -> Array:
    return (orbitals[:, None] * len(window) + np.arange(len(window))).ravel()

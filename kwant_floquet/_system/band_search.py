"""Find the bands of a lead that is known only by its self-energy.

An integral over energy learns nothing of a band that lies between its nodes, since no
amplitude reaches the lead at any of them. But the real part of Σ shows a band from
afar, as a pole. So Σ is fitted by polynomials, on intervals that are split until the
fit holds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._arrays import rate_matrix, ratio
from .._checks import Array
from .._thresholds import BASIS_ROUNDING, CLEARLY_OPEN, OPEN_CHANNEL
from .._tuning import MOST_BAND_INTERVALS
from .walls import entry_scales

_ORDER = 24
_NODES = chebyshev.chebpts1(_ORDER)
# The nodes crowd at both ends, so that the square root at a band edge is smooth.
_SHARES = np.sin(np.pi / 4 * (_NODES + 1)) ** 2
_LAST_TERMS = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))[-3:]

# Returns Σ at some real energies, with NaN at a pole.
SelfEnergies = Callable[[Array], Array]


class Bands(NamedTuple):
    """`cuts` are the band edges, and the middles of narrow features. The search
    `is_complete` unless it gave up, and `is_empty` if Σ was zero wherever it looked."""

    cuts: list[float]
    is_complete: bool
    is_empty: bool


def _channel_counts(values: Array, least_rate: float = OPEN_CHANNEL) -> Array:
    """Each orbital's rate is compared with its own Σ."""
    rates = np.linalg.eigvalsh(ratio(rate_matrix(values), entry_scales([values])))
    return np.asarray((rates > least_rate).sum(axis=1))


def _has_edge(values: Array) -> Array:
    """Whether a channel clearly opens or closes between each energy and the next."""
    fewest, most = (
        _channel_counts(values, OPEN_CHANNEL * x)
        for x in (CLEARLY_OPEN, 1 / CLEARLY_OPEN)
    )
    return np.asarray((fewest[1:] > most[:-1]) | (fewest[:-1] > most[1:]))


def _edge(selfenergies: SelfEnergies, low: float, high: float) -> float:
    """Bisect for the energy at which the number of open channels changes."""
    count = _channel_counts(selfenergies(np.array([low])))
    narrowest = BASIS_ROUNDING * max(-low, high)
    while high - low > narrowest:
        middle = (low + high) / 2
        value = selfenergies(np.array([middle]))
        if np.isnan(value).any():
            return middle
        low, high = (middle, high) if _channel_counts(value) == count else (low, middle)
    return (low + high) / 2


def _misfit(values: Array) -> float:
    """What a polynomial misses of (i - Σ)⁻¹, which stays finite at a gap's edge.

    Each orbital's Σ is taken in units of its own typical size.
    """
    sizes = np.median(abs(values).max(axis=2), axis=0)
    sizes = np.sqrt(
        np.where(sizes > BASIS_ROUNDING * sizes.max(), sizes, sizes.max() or 1)
    )
    bounded = np.linalg.inv(1j * np.eye(len(sizes)) - values / np.outer(sizes, sizes))
    return float(abs(np.tensordot(_LAST_TERMS, bounded, 1)).sum(axis=0).max())


def find_bands(
    selfenergies: SelfEnergies, low: float, high: float, negligible: float
) -> Bands:
    """Search from `low` to `high`. A band that is missed carries a current of less
    than about `negligible`."""
    cuts: list[float] = []
    budget, is_empty = MOST_BAND_INTERVALS, True

    def split(start: float, stop: float) -> tuple[float, bool] | None:
        """Return where an interval has to be split, and whether that is an edge."""
        nonlocal budget, is_empty
        if stop - start <= negligible or budget <= 0:
            return None
        budget -= 1
        energies = start + (stop - start) * _SHARES
        values = selfenergies(energies)
        is_pole = np.isnan(values).any(axis=(1, 2))
        is_empty &= not values.any()
        if is_pole.any():
            return float(energies[is_pole][0]), True
        for i in np.flatnonzero(_has_edge(values)):
            return _edge(selfenergies, energies[i], energies[i + 1]), True
        is_fitted = _misfit(values) * (stop - start) <= negligible
        return None if is_fitted else ((start + stop) / 2, False)

    negligible = max(negligible, BASIS_ROUNDING * max(-low, high))
    todo = [(low, high, split(low, high))]
    while todo:
        start, stop, found = todo.pop()
        if found:
            cut, is_edge = found
            parts = [(a, b, split(a, b)) for a, b in ((start, cut), (cut, stop))]
            # Of the halvings that close in on a feature, only the last marks it.
            if is_edge or not any(deeper for *_, deeper in parts):
                cuts.append(cut)
            todo += parts
    return Bands(cuts, budget > 0, is_empty and budget < MOST_BAND_INTERVALS)

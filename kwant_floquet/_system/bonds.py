"""The vectors along a Builder's hoppings, where these close a ring."""

import itertools
from typing import Any

import numpy as np

from .._checks import Array, real_array
from .._thresholds import LONG_BOND, SAME_LENGTH

# How many of the longest bonds are examined. All must span the system.
_EXAMINED_BONDS = 8


def checked_periods(periods: Any, dimension: int) -> Array:
    vectors = real_array("periods", () if periods is None else periods)
    vectors = np.atleast_2d(vectors) if vectors.size else np.zeros((0, dimension))
    if vectors.shape[1:] != (dimension,) or (
        len(vectors) and np.linalg.matrix_rank(vectors) < len(vectors)
    ):
        raise ValueError(
            f"`periods` must be independent vectors with {dimension} component(s), one "
            "for each direction in which the system is closed."
        )
    return vectors


def shortest_images(bonds: Array, periods: Array) -> Array:
    """Shorten each bond by whole periods, as far as that goes."""
    if not len(periods):
        return bonds
    rounded = bonds - np.rint(bonds @ np.linalg.pinv(periods)) @ periods
    best = bonds.copy()
    # Between oblique periods, rounding may miss the nearest image by one.
    for shift in itertools.product((0, 1, -1), repeat=len(periods)):
        image = rounded + shift @ periods
        is_shorter = _lengths(image) < (1 - SAME_LENGTH) * _lengths(best)
        best[is_shorter] = image[is_shorter]
    return best


def _lengths(vectors: Array) -> Array:
    return np.asarray(np.linalg.norm(vectors, axis=-1))


def find_seam(builder: Any, starts: Array, bonds: Array, is_lit: Array) -> int | None:
    """Return the index of a lit bond that seems to close a ring, if there is one.

    Such a bond is long, and would be shorter the other way round the system.
    """
    positions = np.array([site.pos for site in builder.sites()], float)
    usual = np.median(_lengths(bonds))
    if builder.symmetry.num_directions:
        # Along a direction of symmetry, the system has no ends to join.
        periods = np.array(builder.symmetry.periods, float)
        across = np.eye(bonds.shape[1]) - np.linalg.pinv(periods) @ periods
        positions, starts, bonds = positions @ across, starts @ across, bonds @ across
    lengths = _lengths(bonds) * is_lit
    longest = lengths.max()
    if not longest > LONG_BOND * usual:
        return None
    candidates = np.flatnonzero(lengths > (1 - SAME_LENGTH) * longest)
    for k in candidates[:: 1 + len(candidates) // _EXAMINED_BONDS]:
        direction = bonds[k] / longest
        along = (positions - starts[k]) @ direction
        is_near = _lengths(positions - starts[k] - np.outer(along, direction)) <= usual
        # A period would be the extent and one step, which is at least this long.
        steps = abs(bonds @ direction)
        step = max(steps[steps > SAME_LENGTH * longest].min(), usual)
        if 2 * longest <= (1 + SAME_LENGTH) * (np.ptp(along[is_near]) + step):
            return None
    return int(candidates[0])

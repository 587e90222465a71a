"""Sizes of matrix entries that a wall does not distort.

Users shut a site off with a huge onsite value, a *wall*. A threshold that is relative
to the largest entry would then swallow the drive, the pairing or the whole band.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from .._checks import Array
from .._thresholds import LARGEST_NORM, ROUNDING_SPREAD, SUM_ROUNDING, WALL


def ordinary_energy(matrix: sp.spmatrix, sites: Array, omega: float = 0) -> float:
    """The largest of Ω, the hoppings, and the lowest orbital's largest entry.

    `sites` has the site of each orbital. The last term keeps a shift of all energies
    from looking like a wall.
    """
    entries, heights = sp.coo_matrix(abs(matrix)), np.zeros(len(sites))
    np.maximum.at(heights, entries.row, entries.data)
    hopping = entries.data[sites[entries.row] != sites[entries.col]].max(initial=0)
    lowest = heights.min() if len(heights) else 0
    return float(max(hopping, lowest, omega if np.isfinite(omega) else 0))


def largest_below_walls(entries: Array, ordinary: float) -> float:
    """The largest modulus among `entries`, walls aside."""
    sizes = abs(entries)
    return float(sizes[sizes <= WALL * (ordinary or np.inf)].max(initial=0))


def entry_scales(matrices: Sequence[Array]) -> Array:
    """The size against which each entry of some square matrices is large or small.

    It is the geometric mean of the largest entries of its row and of its column. Each
    of the matrices may be a batch.
    """
    sizes = abs(np.array(matrices)).max(axis=0)
    heights = np.maximum(sizes.max(axis=-1), sizes.max(axis=-2))
    highest = heights.max(axis=-1, keepdims=True)
    heights = np.where(heights < SUM_ROUNDING * highest, highest, heights)
    off_diagonal = (sizes * (1 - np.eye(sizes.shape[-1]))).max(axis=(-2, -1))
    roots = np.sqrt(np.maximum(heights, ROUNDING_SPREAD * off_diagonal[..., None]))
    return np.asarray(roots[..., None] * roots[..., None, :])


def _lattice_energy(cell: Array, hopping: Array) -> float:
    """As `ordinary_energy`, for the cell of a lead and the hopping to the next."""
    levels = cell.diagonal()
    bonds = abs(cell - np.diag(levels)).max(initial=abs(hopping).max(initial=0))
    return float(max(bonds, abs(levels).min()))


def cell_scale(cell: Array, hopping: Array) -> float:
    """The largest entry of a lead's cell whose rounding matters."""
    ordinary = _lattice_energy(cell, hopping) or np.inf
    return float(min(abs(cell).max(), LARGEST_NORM * ordinary))


def cell_walls(cell: Array, hopping: Array) -> Array:
    """Whether each orbital of a lead's cell is shut off."""
    ordinary = _lattice_energy(cell, hopping) or np.inf
    return np.asarray(abs(cell.diagonal()) > WALL * ordinary)

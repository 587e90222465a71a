"""The linear problem on the contacts: a block for each sideband, and terms between.

Waves have the index sideband·orbitals + orbital.
"""

from collections.abc import Sequence

import numpy as np

from .._checks import Array
from .._sambe.linear import Entries, Solve, factorize_banded, invert_each
from .._tuning import WIDE_BAND


def _banded(blocks: Array, pattern: Array, terms: Sequence[Entries]) -> Solve:
    count, sidebands, size, _ = blocks.shape
    within = np.nonzero(pattern)
    rows, cols = (np.ravel(size * np.arange(sidebands)[:, None] + x) for x in within)
    own = rows, cols, blocks[:, :, pattern].reshape(count, -1)
    return factorize_banded([own, *terms], size * sidebands)


def _among(terms: Sequence[Entries], orbitals: Array, size: int) -> list[Entries]:
    """Count only `orbitals` out of the `size` in each sideband."""

    def index(old: Array) -> Array:
        return np.asarray(
            old // size * len(orbitals) + np.searchsorted(orbitals, old % size)
        )

    return [(index(rows), index(cols), values) for rows, cols, values in terms]


def _eliminating(blocks: Array, is_joined: Array, terms: Sequence[Entries]) -> Solve:
    """Solve for the orbitals that join sidebands, with the others as a self-energy."""
    count, sidebands, size, _ = blocks.shape
    kept, rest = np.flatnonzero(is_joined), np.flatnonzero(~is_joined)

    def part(rows: Array, cols: Array) -> Array:
        return np.ascontiguousarray(blocks[:, :, rows[:, None], cols])

    local = part(rest, rest).reshape(-1, len(rest), len(rest))
    green = invert_each(local)
    green = green.reshape(count, sidebands, len(rest), len(rest))
    inward, outward = part(kept, rest), green @ part(rest, kept)
    reduced = part(kept, kept) - inward @ outward
    factors = _banded(reduced, reduced.any(axis=(0, 1)), _among(terms, kept, size))

    def solve(sources: Array) -> Array:
        waves = sources.reshape(count, sidebands, size, -1).copy()
        free = green @ waves[:, :, rest]
        fed = waves[:, :, kept] - inward @ free
        found = factors(fed.reshape(count, -1, fed.shape[3])).reshape(fed.shape)
        waves[:, :, kept], waves[:, :, rest] = found, free - outward @ found
        return waves.reshape(sources.shape)

    return solve


def factorize_contacts(
    blocks: Array, pattern: Array, terms: Sequence[Entries], may_eliminate: bool
) -> Solve:
    """Factorize the sum of `terms` and of `blocks`, which have the axes (energy,
    sideband, orbital, orbital), have entries only in `pattern`, and are overwritten."""
    size = blocks.shape[2]
    band = max(abs(rows - cols).max(initial=0) for rows, cols, _ in terms)
    if not may_eliminate or band < WIDE_BAND:
        return _banded(blocks, pattern, terms)
    is_joined, joining = np.zeros(size, bool), []
    pattern = pattern.copy()
    for rows, cols, values in terms:
        if np.array_equal(rows // size, cols // size):
            blocks[:, rows // size, rows % size, cols % size] += values
            pattern[rows % size, cols % size] = True
        else:
            is_joined[rows % size] = True
            joining.append((rows, cols, values))
    if is_joined.all() or not joining:
        return _banded(blocks, pattern, joining)
    return _eliminating(blocks, is_joined, joining)

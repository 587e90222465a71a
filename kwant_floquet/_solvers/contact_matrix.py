"""G⁻¹ on the contacts: a block for each sideband, plus the terms of the boundary."""

import functools
from collections.abc import Sequence

import numpy as np

from .._checks import Array
from .._sambe.layers import Layers
from .._sambe.linear import Factors, factorize_banded, invert_each
from .._tuning import FEWEST_LAYERS, WIDE_BAND

Pattern = tuple[Array, Array]


def _transposed(blocks: Array) -> Array:
    return blocks.swapaxes(-1, -2)


class ContactMatrix:
    """How to factorize it, which follows from where it has entries.

    The blocks have them in `pattern`, and the `terms` at sideband·contacts + contact.
    Each sideband is in one of the `ladders` of the drive. Contacts that join no two
    sidebands go first, as a self-energy of the others, if this `may_eliminate` them.
    """

    def __init__(
        self,
        pattern: Array,
        terms: Sequence[Pattern],
        ladders: Array,
        may_eliminate: bool,
    ) -> None:
        size, self._ladders = len(pattern), ladders
        band = max(abs(rows - cols).max(initial=0) for rows, cols in terms)
        self._is_wide = may_eliminate and band >= WIDE_BAND
        pattern, is_joined = pattern.copy(), np.zeros(size, bool)
        # Where each term that stays within the sidebands lies in the blocks.
        self._local: dict[int, Array] = {}
        for number, (rows, cols) in enumerate(terms):
            if self._is_wide and np.array_equal(rows // size, cols // size):
                self._local[number] = rows * size + cols % size
                pattern[rows % size, cols % size] = True
            else:
                is_joined[rows % size] = True
        is_joined |= not self._is_wide or not is_joined.any()
        kept, rest = np.flatnonzero(is_joined), np.flatnonzero(~is_joined)
        self._kept, self._rest = kept, rest
        self._pattern = pattern[kept][:, kept] | bool(len(rest))

        def index(old: Array) -> Array:
            return np.asarray(
                old // size * len(kept) + np.searchsorted(kept, old % size)
            )

        starts = len(kept) * np.arange(len(ladders))[:, None]
        rows, cols = (np.ravel(starts + x) for x in np.nonzero(self._pattern))
        self._parts = [
            (index(i), index(j))
            for n, (i, j) in enumerate(terms)
            if n not in self._local
        ] + [(rows, cols)]

    @functools.cached_property
    def _layers(self) -> Layers | None:
        if not self._is_wide:
            return None
        firsts = self._ladders == 0, np.arange(len(self._ladders)) == 0
        layers = Layers(self._parts, [x.repeat(len(self._kept)) for x in firsts])
        return layers if len(layers.sizes) >= FEWEST_LAYERS else None

    def _factors(self, blocks: Array, values: list[Array]) -> Factors:
        values = [*values, blocks[:, :, self._pattern].reshape(len(blocks), -1)]
        if self._layers:
            return self._layers.factorize(values)
        parts = [(*places, x) for places, x in zip(self._parts, values, strict=True)]
        return factorize_banded(parts, len(self._ladders) * len(self._kept))

    def factorize(self, blocks: Array, values: Sequence[Array]) -> Factors:
        """`blocks` have the axes (energy, sideband, contact, contact), and are
        overwritten. The terms have the `values`."""
        (count, sidebands, size, _), kept, rest = blocks.shape, self._kept, self._rest
        for number, places in self._local.items():
            blocks.reshape(count, -1)[:, places] += values[number]
        joining = [x for number, x in enumerate(values) if number not in self._local]
        if not len(rest):
            return self._factors(blocks, joining)

        def part(rows: Array, cols: Array) -> Array:
            return np.ascontiguousarray(blocks[:, :, rows[:, None], cols])

        green = invert_each(part(rest, rest).reshape(-1, len(rest), len(rest)))
        green = green.reshape(count, sidebands, len(rest), len(rest))
        inward, outward = part(kept, rest), part(rest, kept)
        factors = self._factors(part(kept, kept) - inward @ green @ outward, joining)

        def solve(sources: Array, is_transposed: bool = False) -> Array:
            own, into, out = green, inward, outward
            if is_transposed:
                own, into, out = map(_transposed, (green, outward, inward))
            given = sources.reshape(count, sidebands, size, -1)
            fed = given[:, :, kept] - (into @ own) @ (free := given[:, :, rest])
            found = factors(fed.reshape(count, -1, fed.shape[3]), is_transposed)
            waves = np.empty(given.shape, complex)
            waves[:, :, kept] = found = found.reshape(fed.shape)
            waves[:, :, rest] = own @ (free - out @ found)
            return waves.reshape(sources.shape)

        return solve

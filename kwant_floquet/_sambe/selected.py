"""Some entries of the inverse of a large sparse matrix, without forming the rest.

A density needs G on every site, but only between each site and its neighbours.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .. import _memory, _threads
from .._checks import Array
from .._tuning import BATCH_ELEMENTS, DENSE
from .layers import layering
from .linear import Solve, dense_entries, invert_each

# For each layer, one inverse and five products. Up to two of these are done twice.
_PRODUCTS = 9
# What Python takes for each layer.
_LAYER_SECONDS = 2e-4


def entries_by_solves(
    solve: Solve, count: int, size: int, rows: Array, cols: Array
) -> Array:
    """Return the axes (matrix, entry), from one solve for each column that is asked.
    `solve` inverts `count` matrices of this `size`."""
    result = np.empty((count, len(rows)), complex)
    columns, which = np.unique(cols, return_inverse=True)
    order = np.argsort(which)
    starts = np.searchsorted(which[order], np.arange(len(columns) + 1))
    for part in _memory.batches(len(columns), count * size):
        own = order[starts[part.start] : starts[min(part.stop, len(columns))]]
        units = np.zeros((count, size, len(columns[part])), complex)
        units[:, columns[part], np.arange(units.shape[2])] = 1
        result[:, own] = solve(units)[:, rows[own], which[own] - part.start]
    return result


class SelectedInverse:
    """The recursive Green's function method, (J18) in docs/theory/junctions.md.

    The matrices have entries at the rows and columns `pattern`, and their inverses are
    `wanted` at others. Both join only neighbouring layers. `seeds` are as for
    `layering`.
    """

    def __init__(self, pattern: Array, wanted: Array, seeds: list[Array]) -> None:
        size, places = len(seeds[0]), np.hstack([pattern, wanted])
        graph = sp.csr_matrix((np.ones(places.shape[1], bool), places), (size, size))
        order, bounds = layering(graph, seeds)
        self._sizes = np.diff(bounds)
        self._layer_of, self._place_of = np.empty((2, size), int)
        self._layer_of[order] = np.arange(len(self._sizes)).repeat(self._sizes)
        self._place_of[order] = np.arange(size) - bounds[:-1].repeat(self._sizes)
        self._given, self._wanted = self._by_block(pattern), self._by_block(wanted)
        self._count = wanted.shape[1]
        # To keep all layers would take far more memory than the bonds do. So only the
        # last of each run is kept, and the run is swept again on the way back.
        layers, self._block = len(self._sizes), float(self._sizes.max()) ** 2
        self._run = max(math.isqrt(layers), int(BATCH_ELEMENTS / self._block))
        self._run = min(self._run, layers)

    @property
    def seconds(self) -> float:
        """For one matrix."""
        products = _PRODUCTS * DENSE * (self._sizes**3.0).sum()
        return float(products + _LAYER_SECONDS * len(self._sizes))

    @property
    def elements(self) -> float:
        """How many numbers one matrix takes."""
        return self._block * (self._run + len(self._sizes) / self._run + _PRODUCTS)

    def _by_block(self, places: Array) -> Callable[[int, int], tuple[Array, ...]]:
        """Return a function of two layers. It gives the entries that lie between them,
        and their rows and columns in that block."""
        blocks = 2 * self._layer_of[places[0]] + self._layer_of[places[1]]
        order = np.argsort(blocks, kind="stable")
        starts = np.searchsorted(blocks[order], np.arange(3 * len(self._sizes)))

        def between(first: int, second: int) -> tuple[Array, ...]:
            own = order[slice(*starts[2 * first + second :][:2])]
            return own, *self._place_of[places[:, own]]

        return between

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """`values` has the axes (matrix, entry of the pattern). Return the wanted
        entries, and the largest number on the way, which tells their rounding."""
        result = np.empty((len(values), self._count), complex)
        largest, layers = np.zeros(len(values)), len(self._sizes)

        def block(first: int, second: int) -> Array:
            own, rows, cols = self._given(first, second)
            shape = self._sizes[first], self._sizes[second]
            return dense_entries(rows, cols, values[:, own], *shape)

        def store(first: int, second: int, green: Array) -> None:
            own, rows, cols = self._wanted(first, second)
            result[:, own] = green[:, rows, cols]

        def sweep(start: int, before: list[Array]) -> list[Array]:
            """G on each layer of a run, if all later layers are cut off."""
            greens = [*before]
            for n in range(start, min(start + self._run, layers)):
                matrix = block(n, n)
                if n:
                    matrix -= block(n, n - 1) @ greens[-1] @ block(n - 1, n)
                greens.append(invert_each(matrix))
                np.maximum(largest, abs(greens[-1]).max(axis=(1, 2)), out=largest)
            return greens[len(before) :]

        starts, kept = range(0, layers, self._run), [list[Array]()]
        with _threads.for_size(self._sizes.max()):
            for start in starts[:-1]:
                kept.append(sweep(start, kept[-1])[-1:])
            whole = None
            for start in reversed(starts):
                for n, green in reversed([*enumerate(sweep(start, kept.pop()), start)]):
                    if whole is not None:
                        up, down = green @ block(n, n + 1), block(n + 1, n) @ green
                        store(n + 1, n, below := -whole @ down)
                        store(n, n + 1, -up @ whole)
                        green = green - up @ below
                    store(n, n, whole := green)
        return result, largest

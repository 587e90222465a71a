"""Batches of matrices whose rows fall into layers, of which only neighbours are joined.

Sidebands on a plane have too wide a band for a banded solver, but each Andreev
reflection leads only to the next layer. All the work is then in dense products.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from .._checks import Array
from .._tuning import THINNEST_LAYER
from .linear import Factors, invert_each


def _depths(graph: sp.csr_matrix, is_seed: Array) -> Array:
    """The number of steps to each row from the seeds, or from the first row of a piece
    of the `graph` that holds none. Each piece begins where the one before has ended."""
    labels = connected_components(graph, directed=False)[1]
    firsts = np.unique(labels, return_index=True)[1]
    seeds = np.r_[np.flatnonzero(is_seed), np.delete(firsts, labels[is_seed])]
    steps = dijkstra(graph, False, seeds, unweighted=True, min_only=True)
    lengths = np.zeros(len(firsts))
    np.maximum.at(lengths, labels, steps + 1)
    return np.asarray(steps + (lengths.cumsum() - lengths)[labels], int)


def _bounds(depths: Array) -> Array:
    """Where layers begin, if thin ones are joined to the next."""
    bounds = [0]
    for stop in np.bincount(depths).cumsum().tolist():
        if stop - bounds[-1] >= THINNEST_LAYER or stop == len(depths):
            bounds.append(stop)
    return np.array(bounds)


def layering(graph: sp.csr_matrix, seeds: Sequence[Array]) -> tuple[Array, Array]:
    """Return an order of the rows, and where layers begin in it. The first layer is
    whichever of the `seeds` makes them thinnest."""
    depths = min(
        (_depths(graph, seed) for seed in seeds),
        key=lambda x: (np.diff(_bounds(x)) ** 3.0).sum(),
    )
    return np.argsort(depths, kind="stable"), _bounds(depths)


class Layers:
    """For the sums of parts that each have entries at some rows and columns, and name
    none twice. `seeds` are as for `layering`.

    A batch is stored as one *strip* for each layer: its rows, in the columns of the
    layer itself and of its neighbours.
    """

    def __init__(
        self, parts: Sequence[tuple[Array, Array]], seeds: Sequence[Array]
    ) -> None:
        size, (rows, cols) = len(seeds[0]), np.hstack(parts)
        graph = sp.csr_matrix((np.ones(len(rows), bool), (rows, cols)), (size, size))
        self._order, bounds = layering(graph, seeds)
        self._ranks = np.argsort(self._order)
        self.sizes = sizes = np.diff(bounds)
        self._own = [slice(*pair) for pair in itertools.pairwise(bounds.tolist())]
        lows, highs = np.r_[0, bounds[:-2]], np.r_[bounds[2:], size]
        self._near = [
            slice(*pair) for pair in zip(lows.tolist(), highs.tolist(), strict=True)
        ]
        widths, layer = highs - lows, np.arange(len(sizes)).repeat(sizes)
        self._starts = np.r_[0, np.cumsum(sizes * widths)]
        firsts = self._starts[layer] + (np.arange(size) - bounds[layer]) * widths[layer]
        firsts = (firsts - lows[layer])[self._ranks]
        # Many strips reach only a part of their neighbours.
        ranks, used = self._ranks[[rows, cols]], np.array([highs, lows])
        np.minimum.at(used[0], layer[ranks[0]], ranks[1])
        np.maximum.at(used[1], layer[ranks[0]], ranks[1] + 1)
        self._used = used.T.tolist()
        self._places = [firsts[i] + self._ranks[j] for i, j in parts]

    @property
    def elements(self) -> int:
        """How many numbers a matrix takes."""
        return int(self._starts[-1])

    def _strips(self, values: Sequence[Array]) -> list[Array]:
        stored = np.zeros((len(values[0]), self.elements), complex)
        stored[:, self._places[0]] = values[0]
        for places, own in zip(self._places[1:], values[1:], strict=True):
            stored[:, places] += own
        runs = zip(self._starts, self._starts[1:], self.sizes, strict=False)
        return [stored[:, a:b].reshape(len(stored), size, -1) for a, b, size in runs]

    def times(self, values: Sequence[Array], waves: Array, floor: float) -> Array:
        """Multiply waves on the axes (matrix, row, column). Each part has `values`. A
        strip with none above the `floor` is left out."""
        waves, result = waves[:, self._order], np.zeros(waves.shape, complex)
        layers = zip(
            self._strips(values), self._own, self._near, self._used, strict=True
        )
        for whole, own, near, (low, high) in layers:
            strip = whole[..., low - near.start : high - near.start]
            if not abs(strip.view(float)).max(initial=0) <= floor:
                result[:, self._order[own]] = strip @ waves[:, low:high]
        return result

    def factorize(self, values: Sequence[Array]) -> Factors:
        """As `factorize_each`. Each layer is eliminated in turn, which leaves it with
        the inverse `greens`, and passes its sources on to the next by the `onward`."""
        greens: list[Array] = []
        onward: list[Array] = []
        uppers: list[Array] = []
        for strip, own, near in zip(
            self._strips(values), self._own, self._near, strict=True
        ):
            lower, block, upper = np.dsplit(
                strip, [own.start - near.start, own.stop - near.start]
            )
            if greens:
                onward.append(lower @ greens[-1])
                block = block - onward[-1] @ uppers[-1]
            greens.append(invert_each(block))
            uppers.append(upper)

        def solve(sources: Array, is_transposed: bool = False) -> Array:
            ordered = sources[:, self._order].astype(complex, copy=False)
            waves, steps = [ordered[:, own] for own in self._own], range(len(onward))
            if is_transposed:
                for i, green in enumerate(greens):
                    if i:
                        waves[i] -= uppers[i - 1].swapaxes(1, 2) @ waves[i - 1]
                    waves[i][:] = green.swapaxes(1, 2) @ waves[i]
                for i in reversed(steps):
                    waves[i] -= onward[i].swapaxes(1, 2) @ waves[i + 1]
            else:
                for i in steps:
                    waves[i + 1] -= onward[i] @ waves[i]
                for i, green in reversed(list(enumerate(greens))):
                    if i in steps:
                        waves[i] -= uppers[i] @ waves[i + 1]
                    waves[i][:] = green @ waves[i]
            return ordered[:, self._ranks]

        return solve

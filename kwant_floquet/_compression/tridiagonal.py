"""Dense block-tridiagonal systems, real or complex."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from .. import _threads
from .._arrays import dagger
from .._checks import Array
from .._system.singular import SingularEnergy


def times(matrix: Any, waves: Array) -> Array:
    """Return `matrix` @ `waves`, on the first axis of `waves`."""
    columns = waves.reshape(len(waves), int(np.prod(waves.shape[1:])))
    if matrix.dtype == float and np.iscomplexobj(columns):
        # Real and imaginary parts as columns of their own cost half as much.
        parts = matrix @ np.ascontiguousarray(columns).view(float)
        product = np.ascontiguousarray(parts).view(complex)
    else:
        product = np.asarray(matrix @ columns)
    return product.reshape(len(product), *waves.shape[1:])


class _Inverse:
    """The inverse of a block. It is formed only if it `is_used_often`."""

    def __init__(self, matrix: Array, is_used_often: bool) -> None:
        self._matrix: Array | None = matrix
        getrf, getri, self._getrs = get_lapack_funcs(
            ("getrf", "getri", "getrs"), (matrix,)
        )
        with _threads.for_size(len(matrix)):
            # The transpose is in Fortran's order.
            *self._factors, is_singular = getrf(matrix.T, overwrite_a=True)
            if is_singular:
                raise SingularEnergy("A block of the projected problem is singular.")
            self._matrix = None
            if is_used_often:
                self._matrix = getri(*self._factors, 64 * len(matrix), True)[0].T

    def times(self, coupling: Array) -> Array:
        assert self._matrix is not None
        return self._matrix * coupling if coupling.ndim == 1 else self(coupling)

    def __call__(self, sources: Array) -> Array:
        if not sources.size:
            return sources
        if self._matrix is None:
            return np.asarray(self._getrs(*self._factors, sources, 1)[0])
        return np.asarray(self._matrix @ sources)


def _product(coupling: Array, waves: Array) -> Array:
    return coupling[:, None] * waves if coupling.ndim == 1 else coupling @ waves


class Inward(NamedTuple):
    """Sources that have been carried towards the middle block. Each block has those of
    its `columns` that are not zero, and the `waves` of its own inverse on them."""

    columns: list[slice]
    sources: list[Array]
    waves: list[Array]


class Tridiagonal:
    """The block LU factors of a matrix, with no pivots between blocks.

    `lower[i]` and `upper[i]` join the blocks i and i + 1. A vector among them stands
    for a diagonal matrix. The blocks that `diagonal` gives are overwritten. They are
    eliminated from both ends, so that a source passes only those between its own and
    the middle.
    """

    def __init__(
        self,
        diagonal: Callable[[int], Array],
        lower: Sequence[Array],
        upper: Sequence[Array],
    ) -> None:
        count = len(upper) + 1
        self._middle = middle = count // 2
        self._order = [*range(middle), *range(count - 1, middle - 1, -1)]
        # For each block: its neighbours further out, the coupling from each, and to it.
        self._outer: list[list[tuple[int, Array, Array]]] = [[] for _ in range(count)]
        for i, (down, up) in enumerate(zip(lower, upper, strict=True)):
            if i < middle:
                self._outer[i + 1].append((i, down, up))
            else:
                self._outer[i].append((i + 1, up, down))
        self._inverses: dict[int, _Inverse] = {}
        sizes = np.zeros(count + 1, int)
        for i in self._order:
            block = diagonal(i)
            for j, inwards, outwards in self._outer[i]:
                block -= _product(inwards, self._inverses[j].times(outwards))
            self._inverses[i] = _Inverse(block, is_used_often=i != middle)
            sizes[i + 1] = len(block)
        self._rows = [slice(*x) for x in itertools.pairwise(sizes.cumsum().tolist())]
        self._dtype = block.dtype

    def inward(self, own: Sequence[Array]) -> Inward:
        """Each block has its `own` sources, which take the next few columns."""
        ends = np.cumsum([0, *(x.shape[1] for x in own)]).tolist()
        result = Inward([slice(0)] * len(own), list(own), list(own))
        for i in self._order:
            start = 0 if i <= self._middle else ends[i]
            stop = ends[-1] if i >= self._middle else ends[i + 1]
            sources = np.zeros((len(own[i]), stop - start), self._dtype)
            sources[:, ends[i] - start : ends[i + 1] - start] = own[i]
            for j, inwards, _ in self._outer[i] if sources.size else ():
                columns = result.columns[j]
                sources[:, columns.start - start : columns.stop - start] -= _product(
                    inwards, result.waves[j]
                )
            result.columns[i], result.sources[i] = slice(start, stop), sources
            result.waves[i] = self._inverses[i](sources)
        return result

    def _outward(self, parts: list[Array]) -> None:
        for i in reversed(self._order):
            for j, _, outwards in self._outer[i]:
                parts[j] -= self._inverses[j](_product(outwards, parts[i]))

    def finished(self, begun: Inward) -> Array:
        """The waves of those sources, on the axes (row, column)."""
        shape = self._rows[-1].stop, begun.columns[self._middle].stop
        waves = np.zeros(shape, self._dtype)
        for rows, columns, part in zip(
            self._rows, begun.columns, begun.waves, strict=True
        ):
            waves[rows, columns] = part
        self._outward([waves[rows] for rows in self._rows])
        return waves

    def between(self, out: Inward, into: Inward) -> Array:
        """The overlaps of the sources `out` with the waves of the sources `into`, if
        the matrix is Hermitian. That needs no way back from the middle."""
        shape = [x.columns[self._middle].stop for x in (out, into)]
        result = np.zeros(shape, self._dtype)
        for i in self._order:
            if out.sources[i].size:
                result[out.columns[i], into.columns[i]] += (
                    dagger(out.sources[i]) @ into.waves[i]
                )
        return result

    def solve(
        self,
        sources: Array,
        echo: tuple[Inward, Callable[[Array], Array]] | None = None,
    ) -> Array:
        """`sources` has the axes (row, column).

        A Hermitian matrix may have an `echo`: further sources, and a map from their
        overlaps with the waves to the amplitudes with which they are added.
        """
        is_complex = echo is not None or np.iscomplexobj(sources)
        waves = np.array(sources, complex if is_complex else self._dtype, order="C")
        # A real matrix takes real and imaginary parts as columns.
        parts = [waves.view(self._dtype)[rows] for rows in self._rows]
        for i in self._order:
            for j, inwards, _ in self._outer[i]:
                parts[i] -= _product(inwards, parts[j])
            parts[i][:] = self._inverses[i](parts[i])
        if echo:
            further, amplitudes = echo
            shape = further.columns[self._middle].stop, parts[0].shape[1]
            overlaps = np.zeros(shape, self._dtype)
            for part, columns, own, _ in zip(parts, *further, strict=True):
                overlaps[columns] += dagger(own) @ part
            added = amplitudes(overlaps.view(complex))
            added = np.ascontiguousarray(added).view(self._dtype)
            for part, columns, _, own in zip(parts, *further, strict=True):
                part += own @ added[columns]
        self._outward(parts)
        return waves

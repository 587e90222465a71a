"""Dense block-tridiagonal systems, real or complex."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from .. import _threads
from .._checks import Array
from .._system.singular import SingularEnergy


def on_parts(linear: Callable[[Array], Array], is_real: bool, columns: Array) -> Array:
    """Apply a map to the rows. A real one takes real and imaginary parts as columns,
    which costs half as much."""
    if not is_real or np.isrealobj(columns):
        return np.asarray(linear(columns))
    return np.ascontiguousarray(linear(np.ascontiguousarray(columns).view(float))).view(
        complex
    )


def times(matrix: Any, waves: Array) -> Array:
    """Return `matrix` @ `waves`, on the first axis of `waves`."""
    columns = waves.reshape(len(waves), int(np.prod(waves.shape[1:])))
    product = on_parts(matrix.__matmul__, matrix.dtype == float, columns)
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


class Tridiagonal:
    """The block LU factors of a matrix, with no pivots between blocks.

    `lower[i]` and `upper[i]` join the blocks i and i + 1. A vector among them stands
    for a diagonal matrix. The blocks of `diagonal` are overwritten.
    """

    def __init__(
        self, diagonal: Iterable[Array], lower: Sequence[Array], upper: Sequence[Array]
    ) -> None:
        self._lower, self._upper, self._starts = lower, upper, [0]
        self._inverses: list[_Inverse] = []
        for i, block in enumerate(diagonal):
            if i:
                block -= _product(lower[i - 1], self._inverses[-1].times(upper[i - 1]))
            self._inverses.append(_Inverse(block, is_used_often=i < len(upper)))
            self._starts.append(self._starts[-1] + len(block))
        self._dtype, self._is_real = block.dtype, np.isrealobj(block)

    def sweep(self, waves: Array, widths: Iterable[int]) -> None:
        """Solve in place. In block i and those before, only the first `widths[i]`
        columns hold a source."""
        parts = [waves[a:b] for a, b in itertools.pairwise(self._starts)]
        for i, (inverse, width) in enumerate(zip(self._inverses, widths, strict=True)):
            own = parts[i][:, :width]
            if i:
                own -= _product(self._lower[i - 1], parts[i - 1][:, :width])
            own[:] = inverse(own)
        for i in reversed(range(len(self._upper))):
            parts[i] -= self._inverses[i](_product(self._upper[i], parts[i + 1]))

    def solve(self, sources: Array) -> Array:
        """`sources` has the axes (row, column)."""

        def solved(columns: Array) -> Array:
            waves = np.array(columns, self._dtype, order="C")
            self.sweep(waves, [waves.shape[1]] * len(self._inverses))
            return waves

        return on_parts(solved, self._is_real, sources)

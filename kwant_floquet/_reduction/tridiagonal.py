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
        if not matrix.size:
            return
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

    def __call__(self, sources: Array, is_transposed: bool = False) -> Array:
        if self._matrix is None:
            return np.asarray(
                self._getrs(*self._factors, sources, 1 - is_transposed)[0]
            )
        return np.asarray((self._matrix.T if is_transposed else self._matrix) @ sources)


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

    def solve_staircase(
        self, waves: Array, widths: Sequence[int], is_transposed: bool = False
    ) -> None:
        """Solve in place for the first `widths[i]` columns of each block i, where
        `widths` rise and the other columns are zero."""
        lower, upper = self._lower, self._upper
        if is_transposed:
            lower, upper = [x.T for x in upper], [x.T for x in lower]
        parts = [waves[a:b] for a, b in itertools.pairwise(self._starts)]
        for i, inverse in enumerate(self._inverses):
            if i:
                known = slice(widths[i - 1])
                parts[i][:, known] -= _product(lower[i - 1], parts[i - 1][:, known])
            own = parts[i][:, : widths[i]]
            own[:] = inverse(own, is_transposed)
        for i in reversed(range(len(upper))):
            returned = _product(upper[i], parts[i + 1][:, : widths[i]])
            parts[i][:, : widths[i]] -= self._inverses[i](returned, is_transposed)

    def solve(self, sources: Array, is_adjoint: bool = False) -> Array:
        """`sources` has the axes (row, column)."""

        def solved(columns: Array) -> Array:
            waves = np.array(columns, self._dtype, order="C")
            widths = [waves.shape[1]] * len(self._inverses)
            self.solve_staircase(waves, widths, is_adjoint)
            return waves

        if is_adjoint:
            return on_parts(solved, self._is_real, sources.conj()).conj()
        return on_parts(solved, self._is_real, sources)

"""Linear solves, for one large sparse matrix and for batches of matrices."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg
from scipy.linalg import lapack

from .. import _threads
from .._arrays import solve_each
from .._checks import Array
from .._system.singular import SingularEnergy, singular_energies
from .._thresholds import LEAST_PIVOT
from .._tuning import (
    DENSE_SIZE,
    FILLED_FRONT,
    JOINT_SIZE,
    MUMPS_SIZE,
    THIN_FRONT,
    WIDE_BAND,
)

try:
    # Kwant has chosen between python-mumps and its own bindings.
    from kwant.solvers.mumps import MUMPSContext
except ImportError:
    MUMPSContext = None

Solve = Callable[[Array], Array]
# Rows, columns and, for each matrix of a batch, values.
Entries = tuple[Array, Array, Array]


class Factors(Protocol):
    """A `Solve` that serves the transposed matrix too."""

    def __call__(self, sources: Array, is_transposed: bool = False) -> Array: ...


# The number of this control in the manual of MUMPS.
_SOLVES_UNTRANSPOSED = 9


def threads_for(front: float) -> contextlib.AbstractContextManager[None]:
    """The work of a sparse factorization is in blocks of about twice the mean row."""
    return _threads.for_size(2 * front)


def _solve_by_mumps(context: Any, sources: Array, is_transposed: bool = False) -> Array:
    if not is_transposed:
        # It reads its right-hand sides in Fortran's order.
        return np.asarray(context.solve(np.asfortranarray(sources)))
    controls = context.mumps_instance.icntl
    try:
        controls[_SOLVES_UNTRANSPOSED] = 0
        return _solve_by_mumps(context, sources)
    finally:
        controls[_SOLVES_UNTRANSPOSED] = 1


@singular_energies()
def factorize(matrix: sp.coo_matrix, front: float, is_reused: bool = False) -> Factors:
    """Return the solver of a matrix whose pattern is symmetric.

    `front` is the mean length of a row in its factors. A solver that `is_reused` is
    called many times, with few columns.
    """
    is_thin = is_reused and front < THIN_FRONT
    if MUMPSContext is not None and matrix.shape[0] > MUMPS_SIZE and not is_thin:
        context = MUMPSContext()
        # Nested dissection repays its slower analysis on large systems only.
        ordering = "amf" if matrix.shape[0] < 5e4 else "auto"
        with threads_for(front):
            context.factor(matrix, ordering=ordering)
        return functools.partial(_solve_by_mumps, context)
    columns = matrix.tocsc()
    options: dict[str, Any] = {"relax": 1, "panel_size": 1} if is_thin else {}
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, matrix.col, abs(matrix.data))
    # A symmetric ordering halves the work, but each pivot off the diagonal
    # spoils it, as happens all over graphene at zero energy.
    if np.mean(abs(columns.diagonal()) < 3 * LEAST_PIVOT * largest) < 0.005:
        options |= {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": LEAST_PIVOT,
            "options": {"SymmetricMode": True},
        }
    with threads_for(front):
        factors = scipy.sparse.linalg.splu(columns, **options)
    return lambda sources, is_transposed=False: factors.solve(
        sources, "T" if is_transposed else "N"
    )


def invert_each(matrices: Array) -> Array:
    """Invert a batch of matrices, with NaN for the singular ones."""
    identity = np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape)
    return solve_each(matrices, identity)


def factorize_each(matrices: Array) -> Factors:
    """As `solve_each`, for sources that come later."""
    if matrices.shape[-1] <= DENSE_SIZE:
        inverses = invert_each(matrices)
        return lambda sources, is_transposed=False: (
            (inverses.swapaxes(1, 2) if is_transposed else inverses) @ sources
        )
    # LAPACK's own routines, since SciPy's warn of a singular matrix. The transposes
    # are in Fortran's order.
    with _threads.for_size(matrices.shape[-1]):
        factors = [lapack.zgetrf(matrix.T) for matrix in matrices]

    def solve(sources: Array, is_transposed: bool = False) -> Array:
        result = np.full(sources.shape, np.nan, complex)
        for i, (lu, pivots, is_singular) in enumerate(factors):
            if not is_singular:
                result[i] = lapack.zgetrs(lu, pivots, sources[i], 1 - is_transposed)[0]
        return result

    return solve


def factorize_banded(parts: Sequence[Entries], size: int) -> Factors:
    """As `factorize_each`, for the sums of `parts` that lie near the diagonal.

    No part may name an entry twice.
    """
    count = len(parts[0][2])
    band = max(int(abs(rows - cols).max(initial=0)) for rows, cols, _ in parts)
    if size < band * (3 if band < WIDE_BAND else 10):
        matrices = np.zeros((count, size * size), complex)
        for rows, cols, values in parts:
            matrices[:, rows * size + cols] += values
        square = matrices.reshape(-1, size, size)
        return lambda sources, is_transposed=False: solve_each(
            square.swapaxes(1, 2) if is_transposed else square, sources
        )
    # LAPACK's storage, with room for pivoting, of all matrices along one diagonal.
    height = 3 * band + 1
    stored = np.zeros((count, size * height), complex)
    for rows, cols, values in parts:
        stored[:, cols * height + 2 * band + rows - cols] += values
    with _threads.for_size(band):
        factors, pivots, _ = lapack.zgbtrf(
            stored.reshape(-1, height).T, band, band, overwrite_ab=True
        )

    def solve(sources: Array, is_transposed: bool = False) -> Array:
        stacked = sources.reshape(count * size, -1)
        waves = lapack.zgbtrs(factors, band, band, stacked, pivots, is_transposed)[0]
        return np.ascontiguousarray(waves).reshape(sources.shape)

    return solve


def dense_entries(
    rows: Array, cols: Array, values: Array, height: int, width: int | None = None
) -> Array:
    """Sum sparse entries into one dense matrix per row of `values`. It is square,
    unless it has a `width`."""
    width = width or height
    matrices = np.zeros(len(values) * height * width, complex)
    places = height * width * np.arange(len(values))[:, None] + rows * width + cols
    np.add.at(matrices, places.ravel(), values.ravel())
    return matrices.reshape(-1, height, width)


def resolvents(
    matrix: sp.coo_matrix,
    energies: Array,
    selfenergy: Entries,
    front: float,
    is_reused: bool = False,
) -> Factors:
    """Return the map (E - `matrix` - Σ)⁻¹, on the axes (energy, orbital, column).

    `selfenergy` holds rows, columns and the values at each energy. The map gives NaN
    at a singular energy.
    """
    size, (rows, cols, values) = matrix.shape[0], selfenergy
    # Dense factors are faster too where the sparse ones would fill much of the matrix.
    if size <= max(DENSE_SIZE, FILLED_FRONT * front):
        matrices = energies[:, None, None] * np.eye(size) - matrix.toarray()
        return factorize_each(matrices - dense_entries(rows, cols, values, size))

    diagonal = np.arange(size)
    rows, cols = np.r_[matrix.row, diagonal, rows], np.r_[matrix.col, diagonal, cols]

    def together(part: slice) -> list[tuple[slice, Factors | None]]:
        """Factorize some energies as one block-diagonal matrix."""
        count = part.stop - part.start
        shifts = size * np.arange(count)[:, None]
        data = np.empty((count, len(rows)), complex)
        data[:, : matrix.nnz] = -matrix.data
        data[:, matrix.nnz : matrix.nnz + size] = energies[part, None]
        data[:, matrix.nnz + size :] = -values[part]
        places = (rows + shifts).ravel(), (cols + shifts).ravel()
        whole = sp.coo_matrix((data.ravel(), places), (count * size,) * 2)
        try:
            return [(part, factorize(whole, front, is_reused))]
        except SingularEnergy:
            if count == 1:
                return [(part, None)]
            ones = (slice(i, i + 1) for i in range(part.start, part.stop))
            return [pair for one in ones for pair in together(one)]

    count, step = len(energies), max(1, JOINT_SIZE // size)
    parts = (slice(i, min(i + step, count)) for i in range(0, count, step))
    factors = [pair for part in parts for pair in together(part)]

    def solve(sources: Array, is_transposed: bool = False) -> Array:
        result = np.full(sources.shape, np.nan, complex)
        for part, factor in factors:
            if factor is not None and sources.size:
                stacked = sources[part].reshape(-1, sources.shape[2])
                waves = factor(stacked, is_transposed)
                result[part] = waves.reshape(-1, *sources.shape[1:])
        return result

    return solve


def sparse_product(left: Array, right: Array) -> Array:
    """Return left @ right for batches of matrices, where `right` is often sparse."""
    count, inner, columns = right.shape
    if columns < 100 or np.count_nonzero(right[0]) > inner * columns / 30:
        return np.asarray(left @ right)
    batch, rows, cols = np.nonzero(right)
    places = batch * columns + cols, batch * inner + rows
    shape = count * columns, count * inner
    transposed = sp.csr_matrix((right[batch, rows, cols], places), shape)
    result = transposed @ left.swapaxes(1, 2).reshape(count * inner, -1)
    return np.asarray(result).reshape(count, columns, -1).swapaxes(1, 2)

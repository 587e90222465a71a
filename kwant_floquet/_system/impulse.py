"""A kick as a sparse matrix, and the functions of it that solvers need."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .. import _memory
from .._arrays import dagger, exponential, hermitian_function, norm_bound
from .._checks import Array
from .._thresholds import LARGEST_CAYLEY, PRODUCT_ROUNDING
from .._tuning import DENSE_SHARE


def on_clusters(
    matrices: Sequence[sp.spmatrix], function: Callable[..., Array]
) -> sp.csr_matrix:
    """Apply `function` to each set of orbitals that the `matrices` join.

    It takes one batch of dense blocks for each matrix, and returns one.
    """
    entries = [sp.coo_matrix(matrix) for matrix in matrices]
    labels = connected_components(sum(map(abs, entries)), directed=False)[1]
    sizes = np.bincount(labels)[labels]
    order = np.lexsort((labels, sizes))
    result = sp.csr_matrix(entries[0].shape, dtype=complex)
    for size in np.unique(sizes).tolist():
        members = order[sizes[order] == size]
        _memory.require(
            8.0 * _memory.COMPLEX_BYTES * size * len(members),
            f"A kick that joins {size} orbitals",
            "Kick fewer hoppings",
        )
        places = np.full(len(labels), -1)
        places[members] = np.arange(len(members))
        batches = np.zeros((len(entries), len(members), size), complex)
        for batch, each in zip(batches, entries, strict=True):
            own = places[each.row] >= 0
            batch[places[each.row[own]], places[each.col[own]] % size] = each.data[own]
        blocks = function(*batches.reshape(len(entries), -1, size, size))
        floor = PRODUCT_ROUNDING * abs(blocks).max(axis=(1, 2), keepdims=True)
        which, rows, cols = np.nonzero(abs(blocks) > floor)
        ends = members[size * which + rows], members[size * which + cols]
        result += sp.csr_matrix((blocks[which, rows, cols], ends), result.shape)
    return result


@dataclasses.dataclass(frozen=True)
class Impulse:
    """K δ(t - `phase`/Ω) in every period, where K is the `generator`."""

    phase: float
    generator: sp.csr_matrix

    @functools.cached_property
    def unitary(self) -> Any:
        """exp(-iK), dense if that multiplies faster."""
        matrix = on_clusters([self.generator], exponential)
        is_filled = matrix.nnz > DENSE_SHARE * matrix.shape[0] ** 2
        return matrix.toarray() if is_filled else matrix

    @functools.cached_property
    def cayley(self) -> sp.csr_matrix:
        """C = 2 tan(K/2), for which exp(-iK) = (1 - iC/2) / (1 + iC/2)."""

        def tangent(values: Array) -> Array:
            return np.clip(2 * np.tan(values / 2), -LARGEST_CAYLEY, LARGEST_CAYLEY)

        matrix = on_clusters([self.generator], lambda k: hermitian_function(k, tangent))
        return (matrix + matrix.conj().T) / 2

    @property
    def cayley_error(self) -> float:
        """The phase that `cayley` may miss."""
        return 4 / LARGEST_CAYLEY * (norm_bound(self.cayley) > LARGEST_CAYLEY / 2)


def merged(phase: float, generators: Sequence[sp.csr_matrix]) -> Impulse:
    """The kick that equals several, one right after the other."""

    def logarithm(*batches: Array) -> Array:
        products = functools.reduce(lambda u, v: v @ u, map(exponential, batches))
        forms = (la.schur(product, output="complex") for product in products)
        return np.array([(z * -np.angle(t.diagonal())) @ dagger(z) for t, z in forms])

    is_single = len(generators) == 1
    return Impulse(
        phase, generators[0] if is_single else on_clusters(generators, logarithm)
    )

"""Small operations on arrays, which every layer needs.

Matrices are on the last two axes, and may come in batches.
"""

from collections.abc import Callable, Iterable

import numpy as np
import scipy.sparse as sp

from . import _threads
from ._checks import Array
from ._thresholds import SUM_ROUNDING


def dagger(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def rate_matrix(selfenergies: Array) -> Array:
    """Return Γ = i(Σ - Σ†)."""
    return 1j * (selfenergies - dagger(selfenergies))


def real_if_possible(matrix: Array) -> Array:
    """Drop an imaginary part that is rounding, since real matrices are far faster."""
    is_real = abs(matrix.imag).max() <= SUM_ROUNDING * abs(matrix).max()
    return matrix.real if is_real else matrix


def block_diagonal(blocks: Iterable[Array]) -> sp.csr_matrix:
    """Return the sparse matrix with these dense blocks on its diagonal."""
    first, *rest = blocks
    # With no sparse block, the type of the result depends on SciPy's version.
    return sp.block_diag([sp.coo_matrix(first), *rest], "csr")


def overlaps(left: Array, right: Array) -> Array:
    """The inner product of each column of `left` with the same one of `right`."""
    return np.asarray(np.einsum("...ik,...ik->...k", left.conj(), right))


def norms(waves: Array) -> Array:
    """The norm of each column."""
    return np.asarray(np.sqrt(overlaps(waves, waves).real))


def norm_bound(matrix: sp.spmatrix) -> float:
    """Gershgorin's bound of the norm of a sparse Hermitian matrix."""
    return float(np.max(np.asarray(abs(matrix).sum(axis=1)), initial=0))


def hermitian_function(matrices: Array, function: Callable[[Array], Array]) -> Array:
    """Apply `function` to the eigenvalues of Hermitian matrices."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * function(values)[..., None, :]) @ dagger(vectors))


def exponential(generators: Array) -> Array:
    """Return exp(-i `generators`), for Hermitian ones."""
    return hermitian_function(generators, lambda values: np.exp(-1j * values))


def ratio(numerator: Array, denominator: Array) -> Array:
    """A quotient that is zero where the denominator is."""
    return np.asarray(numerator / np.where(denominator, denominator, np.inf))


def first_zone(energies: Array, omega: float) -> Array:
    """Move energies by whole photons to within Ω/2 of zero."""
    return np.asarray(energies - omega * np.rint(energies / omega))


def probe(size: int, seed: float) -> Array:
    """A fixed vector with scrambled phases, to which no mode is orthogonal."""
    turns = np.sqrt(2 + seed / 7.3) * np.arange(1, size + 1) ** 2 % 1
    return np.exp(2j * np.pi * turns)


def solve_each(matrices: Array, sources: Array) -> Array:
    """Solve a batch of linear systems, with NaN for the singular ones."""
    try:
        with _threads.for_size(matrices.shape[-1]):
            return np.linalg.solve(matrices, sources)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(sources.shape, np.nan, complex)
        pairs = zip(matrices[:, None], sources[:, None], strict=True)
        return np.concatenate([solve_each(*pair) for pair in pairs])

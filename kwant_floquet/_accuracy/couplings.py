"""The harmonics of the drive, as maps from some sidebands into others."""

import functools

import numpy as np
import scipy.sparse as sp

from .._arrays import probe
from .._checks import Array
from .._system.hamiltonian import PeriodicHamiltonian
from .._thresholds import SUM_ROUNDING
from .._tuning import MOST_MIXED, MOST_TABULATED


class Couplings:
    """H(t) = H_0 + Σ_ρ c_ρ(t) B_ρ, with as few `shapes` B_ρ as the drive allows.

    Those are Hermitian, and real if H(t) is. The `series` of the c_ρ is real, has no
    mean, and reaches about 1. Waves have the axes (sideband, energy, orbital, column).
    """

    def __init__(self, hamiltonian: PeriodicHamiltonian) -> None:
        self._size, whole = hamiltonian.size, hamiltonian.series
        series = whole.shifted(-whole.harmonics(np.array([0]))[0])
        rounding = SUM_ROUNDING * np.linalg.norm(whole.samples())
        samples = series.samples()
        is_real = np.linalg.norm(samples.imag) <= rounding
        # Only real combinations of Hermitian matrices are Hermitian.
        parts = samples.real if is_real else np.ascontiguousarray(samples).view(float)
        values, sizes, shapes = np.linalg.svd(parts, full_matrices=False)
        peaks = (abs(values).max(axis=0, initial=0) * sizes)[sizes > rounding]
        shapes = shapes[sizes > rounding].view(float if is_real else complex)
        self.series = series.map(lambda rows: rows @ shapes.conj().T / peaks)
        self.shapes = [hamiltonian.driven_part(x) for x in peaks[:, None] * shapes]
        self._matrices = sp.hstack(
            [sp.csr_matrix((self._size, 0)), *self.shapes], "csr"
        )
        self._rank, self._table = len(shapes), np.zeros((1, len(shapes)), complex)
        self._order = max(len(hamiltonian.strengths), 1)

    def terms(self, orders: Array) -> Array:
        """Return c_kρ, with ρ on a new last axis; zero for k = 0."""
        last = len(self._table) // 2
        if (needed := abs(orders).max(initial=0)) > MOST_TABULATED:
            terms = self.series.harmonics(orders.ravel()).reshape(*orders.shape, -1)
            return np.asarray(terms * (orders != 0)[..., None])
        if needed > last:
            last = 2 * needed
            self._table = self.series.harmonics(np.arange(-last, last + 1))
            self._table[last] = 0
        return np.asarray(self._table[orders + last])

    def _apply(self, weights: Array, waves: Array) -> Array:
        """Return Σ_nρ weights[s, n, ρ] B_ρ waves[n], for each s."""
        _, energies, size, columns = waves.shape
        used = np.flatnonzero(weights.any(axis=(0, 2)))
        if not len(used):
            return np.zeros((len(weights), *waves.shape[1:]), complex)
        if 2 * len(used) < len(waves):
            weights, waves = weights[:, used], waves[used]
        mixed = np.tensordot(weights, waves, (1, 0)).transpose(1, 3, 0, 2, 4)
        result = self._matrices @ mixed.reshape(self._rank * size, -1)
        shape = size, len(weights), energies, columns
        return np.asarray(result.reshape(shape).transpose(1, 2, 0, 3))

    def between(self, targets: Array, sidebands: Array, waves: Array) -> Array:
        """Return Σₙ H_(m-n) ψₙ for each m of `targets`, none of which is an n."""
        return self._apply(self.terms(targets[:, None] - sidebands), waves)

    def scrambled(self, run: range, sidebands: Array, seed: float = 0) -> Array:
        """Return c_(m-n)ρ on the axes (n, ρ), summed over the m of `run` with scrambled
        phases. On average, a square of the result is the sum of the squares."""
        targets = np.array(run[:MOST_MIXED])
        first = targets[0] - sidebands.max()
        terms = self.terms(np.arange(first, targets[-1] - sidebands.min() + 1))
        phases = probe(len(targets), seed) * np.sqrt(len(run) / len(targets))
        return np.array([phases @ terms[targets - n - first] for n in sidebands])

    def into_runs(self, runs: list[range], sidebands: Array, waves: Array) -> Array:
        """As `between`, but `scrambled` over each run of targets."""
        return self._apply(
            np.array([self.scrambled(r, sidebands) for r in runs]), waves
        )

    @functools.cached_property
    def _variance(self) -> sp.csr_matrix:
        """Σ_k H_k H_k†, the mean of (H(t) - H_0)²."""
        orders = np.arange(1, self._order + 1)
        terms = self.terms(np.r_[orders, -orders])
        gram = sp.kron(terms.T @ terms.conj(), sp.identity(self._size), "csr")
        return self._matrices @ gram @ self._matrices.conj().T

    def swing(self, states: Array) -> Array:
        """How far the drive moves the energy of each normalized state, at most.

        The orbitals are on the last axis but one. For A cos Ωt, the result is A.
        """
        if not self._rank:
            return np.zeros(np.delete(states.shape, -2))
        columns = np.moveaxis(states, -2, 0)
        images = (self._variance @ columns.reshape(self._size, -1)).reshape(
            columns.shape
        )
        return np.asarray(np.sqrt(2 * abs((columns.conj() * images).sum(axis=0))))

"""A periodic Hamiltonian as sparse matrices."""

import dataclasses
import functools
from collections.abc import Collection, Iterable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .. import _memory
from .._checks import Array
from .._drives.series import Series
from .._drives.waveforms import TURN


@dataclasses.dataclass(frozen=True)
class PeriodicHamiltonian:
    """H(t) = `static` + the entries at (`rows`, `cols`), which follow `series`.

    The orbitals of site i are `offsets[i]` to `offsets[i + 1]`.
    """

    omega: float
    static: sp.csr_matrix
    rows: Array
    cols: Array
    series: Series
    offsets: Array

    @property
    def size(self) -> int:
        return int(self.static.shape[0])

    @property
    def period(self) -> float:
        return TURN / self.omega

    def driven_part(self, entries: Array) -> sp.csr_matrix:
        matrix = sp.csr_matrix((entries, (self.rows, self.cols)), self.static.shape)
        matrix.eliminate_zeros()
        return matrix

    def harmonic(self, order: int) -> sp.csr_matrix:
        """Return H_n of H(t) = Σ H_n exp(-inΩt)."""
        matrix = self.driven_part(self.series.harmonics(np.array([order]))[0])
        return matrix if order else matrix + self.static

    @functools.cached_property
    def pattern(self) -> sp.csr_matrix:
        """A real matrix that is non-zero wherever H(t) can be."""
        return abs(self.static) + self.driven_part(np.ones(len(self.rows)))

    @functools.cached_property
    def band_order(self) -> Array:
        """An order of the orbitals in which H(t) is banded."""
        return np.asarray(reverse_cuthill_mckee(self.pattern, symmetric_mode=True))

    @functools.cached_property
    def cross_section(self) -> float:
        """The typical width of the system, in orbitals."""
        entries = self.pattern[self.band_order][:, self.band_order].tocoo()
        widths = np.zeros(self.size)
        np.maximum.at(widths, entries.row, entries.row - entries.col)
        return float(widths.mean()) + 1

    @functools.cached_property
    def _row_sums(self) -> sp.csr_matrix:
        entries = np.arange(len(self.rows))
        shape = self.size, len(entries)
        return sp.csr_matrix((np.ones(len(entries)), (self.rows, entries)), shape)

    @functools.cached_property
    def strengths(self) -> Array:
        """Upper bounds of the norms of H_1, H_2, ..., up to the last that matters."""
        orders = np.arange(1, self.series.highest_order + 1)
        strengths = np.zeros(len(orders))
        for part in _memory.batches(len(orders), len(self.rows)):
            for sign in (1, -1):
                sizes = abs(self.series.harmonics(sign * orders[part]))
                largest = (self._row_sums @ sizes.T).max(axis=0)
                strengths[part] = np.maximum(strengths[part], largest)
        return np.trim_zeros(strengths, "b")

    @functools.cached_property
    def _diagonals(self) -> Array:
        """The diagonal of H(t), on the axes (orbital, sampled time)."""
        driven = (self.series.samples().real * (self.rows == self.cols)).T
        return np.asarray(
            self.static.diagonal().real[:, None] + self._row_sums @ driven
        )

    @functools.cached_property
    def bounds(self) -> tuple[float, float]:
        """Gershgorin's interval for the spectrum of H(t), at all times."""
        driven = (abs(self.series.samples()) * (self.rows != self.cols)).T
        radii = np.asarray(abs(self.static).sum(axis=1))
        radii = radii - abs(self.static.diagonal())[:, None] + self._row_sums @ driven
        centres = self._diagonals
        return float((centres - radii).min()), float((centres + radii).max())

    @property
    def norm_bound(self) -> float:
        """An upper bound of the norm of H(t), at all times."""
        return max(map(abs, self.bounds))

    @functools.cached_property
    def largest_hopping(self) -> float:
        """The largest entry of H(t) off its diagonal, at any time."""
        static = abs(sp.triu(self.static, 1).data).max(initial=0)
        driven = self.series.samples()[:, self.rows != self.cols]
        return float(abs(driven).max(initial=static))

    def orbitals(self, sites: Iterable[int]) -> Array:
        offsets = self.offsets
        return np.array(
            [k for i in sites for k in range(offsets[i], offsets[i + 1])], int
        )

    def without(self, sites: Collection[int]) -> "PeriodicHamiltonian":
        """Cut some sites out."""
        if not sites:
            return self
        keep = np.ones(self.size, bool)
        keep[self.orbitals(sites)] = False
        places, used = np.cumsum(keep) - 1, keep[self.rows] & keep[self.cols]
        return PeriodicHamiltonian(
            self.omega,
            self.static[keep][:, keep],
            places[self.rows[used]],
            places[self.cols[used]],
            self.series.map(lambda terms: terms[:, used]),
            np.r_[0, np.cumsum(np.delete(np.diff(self.offsets), list(sites)))],
        )

    def onsite_traces(self) -> Array:
        """The trace of H(t) on each site, at some times, relative to the norm of H."""
        scale = self.norm_bound or 1
        return np.asarray(np.add.reduceat(self._diagonals, self.offsets[:-1]) / scale)

    def bloch(self, cell_size: int, momentum: float) -> "PeriodicHamiltonian":
        """Fold the cell and the interface of an infinite system into H(k, t).

        The sign of the momentum is that of `kwant.physics.Bands`.
        """
        size = self.offsets[cell_size]

        def fold(rows: Array, cols: Array) -> tuple[Array, Array, Array]:
            row_out, col_out = rows >= size, cols >= size
            factors = np.exp(1j * momentum * (1 * row_out - col_out))
            factors[row_out & col_out] = 0
            return rows - size * row_out, cols - size * col_out, factors

        entries = self.static.tocoo()
        rows, cols, factors = fold(entries.row, entries.col)
        static = sp.csr_matrix((entries.data * factors, (rows, cols)), (size, size))
        rows, cols, factors = fold(self.rows, self.cols)
        series = self.series.map(lambda terms: terms * factors)
        offsets = self.offsets[: cell_size + 1]
        return PeriodicHamiltonian(self.omega, static, rows, cols, series, offsets)

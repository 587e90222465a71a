"""Time evolution over short intervals, accurate to rounding.

An interval carries a Gauss rule of `ORDER` nodes, and is short enough that nothing
in it turns by more than `_PHASE_PER_INTERVAL` radians.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.polynomial import legendre

from .. import _memory, _progress
from .._checks import Array
from .._drives.series import Piece
from .._system.hamiltonian import PeriodicHamiltonian
from .doubling import Doubling

ORDER = 16
_PHASE_PER_INTERVAL = 8.0
# Doubling a step is worth its overhead beyond so many intervals, if it takes fewer than
# so many dense products for each.
_FEW_INTERVALS, _PRODUCTS_PER_INTERVAL = 12, 30
# The error of a product with H, relative to its norm.
_ROUNDING = 1e-15
_X, _W = legendre.leggauss(ORDER)
NODES, WEIGHTS = (_X + 1) / 2, _W / 2
# PARTIAL[i] integrates from 0 to node i the polynomial through the nodes.
PARTIAL = (
    legendre.legval(_X, legendre.legint(np.eye(ORDER), lbnd=-1)).T
    @ np.linalg.inv(legendre.legvander(_X, ORDER - 1))
    / 2
)


@dataclasses.dataclass(frozen=True)
class Interval:
    piece: Piece
    start: float
    duration: float

    @property
    def times(self) -> Array:
        return np.asarray(self.start + self.duration * NODES)


class Evolution:
    """The evolution under H(t) - `centre` - i diag(`damping`) / 2.

    `centre`, the middle of the spectrum, is taken out to allow longer intervals.
    """

    def __init__(
        self, hamiltonian: PeriodicHamiltonian, damping: Array | float = 0
    ) -> None:
        self.hamiltonian = hamiltonian
        low, high = hamiltonian.bounds
        self.centre = (low + high) / 2
        self.radius = (high - low + float(np.max(damping))) / 2
        shift = np.broadcast_to(self.centre + 0.5j * damping, hamiltonian.size)
        self._static = (hamiltonian.static - sp.diags(shift)).tocsr()

    def interval_counts(self, frequency: float) -> list[int]:
        """Intervals per piece that resolve the states times a wave of `frequency`."""
        omega = self.hamiltonian.omega
        fastest = self.radius + max(self.radius, frequency)
        return [
            max(
                1,
                math.ceil(
                    (p.stop - p.start)
                    * (fastest / omega + 2 * p.rate)
                    / _PHASE_PER_INTERVAL
                ),
            )
            for p in self.hamiltonian.series.pieces
        ]

    def _split(self, piece: Piece, count: int) -> Iterator[Interval]:
        omega = self.hamiltonian.omega
        duration = (piece.stop - piece.start) / omega / count
        for i in range(count):
            yield Interval(piece, piece.start / omega + i * duration, duration)

    def intervals(self, frequency: float = 0) -> Iterator[Interval]:
        pieces = self.hamiltonian.series.pieces
        for piece, count in zip(pieces, self.interval_counts(frequency), strict=True):
            yield from self._split(piece, count)

    def _generator(self, piece: Piece) -> sp.csr_matrix:
        entries = piece.values(np.array([piece.start]))[0]
        return -1j * (self._static + self.hamiltonian.driven_part(entries))

    def _generators(self, interval: Interval) -> sp.csr_matrix:
        """-i H at all nodes, as one block-diagonal matrix."""
        h, static = self.hamiltonian, self._static.tocoo()
        driven = interval.piece.values(h.omega * interval.times)
        data = np.hstack([np.broadcast_to(static.data, (ORDER, static.nnz)), driven])
        shifts = h.size * np.arange(ORDER)[:, None]
        rows = np.r_[static.row, h.rows] + shifts
        cols = np.r_[static.col, h.cols] + shifts
        shape = ORDER * h.size, ORDER * h.size
        return sp.csr_matrix((-1j * data.ravel(), (rows.ravel(), cols.ravel())), shape)

    def advance(self, interval: Interval, states: Array) -> tuple[Array, Array]:
        """Evolve the columns of `states` to each node, and to the interval's end."""
        if interval.piece.is_constant:
            step = interval.duration * self._generator(interval.piece)
            values = _exponential_series(step, states, np.append(NODES, 1))
            return values[:-1], values[-1]
        generators = interval.duration * self._generators(interval)
        inside = np.empty((ORDER, *states.shape), complex)
        end = np.empty(states.shape, complex)
        for part in _memory.batches(states.shape[1], 8 * ORDER * len(states)):
            inside[..., part], end[:, part] = _collocate(generators, states[:, part])
        return inside, end

    def evolve(self, states: Array, start: float, stop: float) -> Array:
        """Evolve the columns of `states` between two times of the first period."""
        for interval in self.intervals():
            begin = max(start, interval.start)
            duration = min(stop, interval.start + interval.duration) - begin
            if duration > 0:
                states = self.advance(
                    Interval(interval.piece, begin, duration), states
                )[1]
        return states

    def propagator(self, interval: Interval) -> Array:
        if interval.piece.is_constant:
            step = interval.duration * self._generator(interval.piece)
            return np.asarray(_progress.interruptible(la.expm, step.toarray()))
        return self.advance(interval, np.eye(self.hamiltonian.size, dtype=complex))[1]

    def monodromy(self, error: float = 0) -> Array:
        """Return the propagator over one period. Quasienergies may have `error`."""
        h = self.hamiltonian
        error = max(error, _ROUNDING * (self.radius + h.omega))
        result = np.eye(h.size, dtype=complex)
        for piece, count in zip(h.series.pieces, self.interval_counts(0), strict=True):
            if piece.is_constant:
                result = self.propagator(*self._split(piece, 1)) @ result
                continue
            if count > _FEW_INTERVALS:
                doubling = Doubling(h, piece, self.radius, error)
                if doubling.products < _PRODUCTS_PER_INTERVAL * count:
                    result = doubling.propagator(self._static) @ result
                    continue
            for interval in _progress.counted(list(self._split(piece, count)), "step"):
                result = self.advance(interval, result)[1]
        return result

    def seen_from(
        self, interval: Interval, orbitals: Array
    ) -> tuple[Array, Array, Array]:
        """Return the rows `orbitals` of U(node, start), those columns of its
        inverse, and U(end, start)."""
        identity = np.eye(self.hamiltonian.size, dtype=complex)
        unit = identity[:, orbitals]
        if interval.piece.is_constant:
            step = interval.duration * self._generator(interval.piece)
            rows = _exponential_series(step.T, unit, NODES).swapaxes(1, 2)
            return (
                rows,
                _exponential_series(step, unit, -NODES),
                self.propagator(interval),
            )
        inside, end = self.advance(interval, identity)
        return inside[:, orbitals], np.linalg.solve(inside, unit[None]), end


def _exponential_series(matrix: sp.spmatrix, states: Array, times: Array) -> Array:
    """Return exp(t matrix) @ states for all t at once; the matrix norm is at most 4."""
    terms, negligible = [states + 0j], 1e-17 * abs(states).max(initial=0)
    while abs(terms[-1]).max(initial=0) > negligible:
        terms.append(matrix @ terms[-1] / len(terms))
    return np.tensordot(times[:, None] ** np.arange(len(terms)), np.array(terms), 1)


def _collocate(generators: sp.csr_matrix, states: Array) -> tuple[Array, Array]:
    """Sum the Dyson series on the Gauss nodes: a method of order 2·ORDER."""
    term = np.ascontiguousarray(np.broadcast_to(states + 0j, (ORDER, *states.shape)))
    inside, end = term.copy(), states + 0j
    negligible = 1e-16 * abs(states).max(initial=0)
    while abs(term[-1].view(float)).max(initial=0) > negligible:
        # Real views halve the cost of applying the real quadrature matrices.
        slopes = (
            (generators @ term.reshape(-1, states.shape[1]))
            .reshape(ORDER, -1)
            .view(float)
        )
        end += (WEIGHTS @ slopes).view(complex).reshape(states.shape)
        term = (PARTIAL @ slopes).view(complex).reshape(term.shape)
        inside += term
    return inside, end

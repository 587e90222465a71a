"""Time evolution over short intervals, accurate to rounding.

An interval carries a Gauss rule of `ORDER` nodes, and is short enough that nothing
in it turns by more than `_PHASE_PER_INTERVAL` radians.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.polynomial import legendre

from .. import _memory, _progress
from .._arrays import norm_bound
from .._checks import Array, OutOfReach
from .._drives.series import Piece, value_at
from .._system.hamiltonian import PeriodicHamiltonian
from .._thresholds import EPSILON, PRODUCT_ROUNDING
from .._tuning import FEW_INTERVALS, MOST_INTERVALS, PRODUCTS_PER_INTERVAL
from .doubling import Doubling

ORDER = 16
_PHASE_PER_INTERVAL = 8.0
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
    """It begins with the unitary `kick`, if there is one."""

    piece: Piece
    start: float
    duration: float
    kick: Any = None

    @property
    def times(self) -> Array:
        return np.asarray(self.start + self.duration * NODES)


class Evolution:
    """The evolution under H(t) - `centre` - i diag(`damping`) / 2.

    `centre`, the middle of the spectrum, is taken out to allow longer intervals. The
    levels lie within `radius` of it, but for those of sudden pieces.
    """

    def __init__(
        self, hamiltonian: PeriodicHamiltonian, damping: Array | float = 0
    ) -> None:
        self.hamiltonian = hamiltonian
        low, high = hamiltonian.lasting_bounds
        self.centre = (low + high) / 2
        self.radius = (high - low + float(np.max(damping))) / 2
        shift = np.broadcast_to(self.centre + 0.5j * damping, hamiltonian.size)
        self._static = (hamiltonian.static - sp.diags(shift)).tocsr()

    @property
    def _radii(self) -> Array:
        h = self.hamiltonian
        return self.radius + h.sudden_pieces * abs(h.piece_bounds - self.centre).max(1)

    @property
    def mean_radius(self) -> float:
        """The phase that a level can gain in a period, divided by the period."""
        h = self.hamiltonian
        kicked = sum(norm_bound(kick.generator) for kick in h.kicks) / h.period
        return float(h.shares @ self._radii + kicked)

    def interval_counts(self, frequency: float) -> list[int]:
        """Intervals per piece that resolve the states times a wave of `frequency`."""
        omega, radii = self.hamiltonian.omega, self._radii
        return [
            max(
                1,
                math.ceil(
                    (p.stop - p.start)
                    * (fastest / omega + 2 * p.rate)
                    / _PHASE_PER_INTERVAL
                ),
            )
            for p, fastest in zip(
                self.hamiltonian.series.pieces,
                (radii + np.maximum(radii, frequency)).tolist(),
                strict=True,
            )
        ]

    def _whole_pieces(self) -> list[Interval]:
        h = self.hamiltonian
        pieces = h.series.pieces
        return [
            Interval(p, p.start / h.omega, (p.stop - p.start) / h.omega, kick)
            for p, kick in zip(
                pieces,
                (kick and kick.unitary for kick in h.kicks_by_piece),
                strict=True,
            )
        ]

    def intervals(self, frequency: float = 0) -> Iterator[Interval]:
        counts = self.interval_counts(frequency)
        for whole, count in zip(self._whole_pieces(), counts, strict=True):
            yield from split(whole, count)

    def _generator(self, piece: Piece) -> sp.csr_matrix:
        entries = value_at(piece, piece.start)
        return -1j * (self._static + self.hamiltonian.driven_part(entries))

    def advance(self, interval: Interval, states: Array) -> tuple[Array, Array]:
        """Evolve the columns of `states` to each node, and to the interval's end."""
        states = _kicked(interval, states)
        if interval.piece.is_constant:
            step = interval.duration * self._generator(interval.piece)
            values = _exponential_series(step, states, np.append(NODES, 1))
            return values[:-1], values[-1]
        generators = interval.duration * node_generators(
            self.hamiltonian, self._static, interval
        )
        inside = np.empty((ORDER, *states.shape), complex)
        end = np.empty(states.shape, complex)
        for part in _memory.batches(states.shape[1], 8 * ORDER * len(states)):
            inside[..., part], end[:, part] = collocate(generators, states[:, part])
        return inside, end

    def evolve(self, states: Array, start: float, stop: float) -> Array:
        """Evolve the columns of `states` between two times of the first period.

        A kick at `start` acts, and one at `stop` does not.
        """
        counts = self.interval_counts(0)
        for whole, count in zip(self._whole_pieces(), counts, strict=True):
            if stop <= max(start, whole.start):
                break
            # The width of a narrow step would not survive a sum with its start.
            skipped = max(start - whole.start, 0)
            duration = min(stop - whole.start, whole.duration) - skipped
            if duration <= 0:
                continue
            kick = None if skipped else whole.kick
            part = Interval(whole.piece, whole.start + skipped, duration, kick)
            count = math.ceil(count * duration / whole.duration)
            if whole.piece.is_constant and count > self.hamiltonian.size:
                states = self.propagator(part) @ states
                continue
            for interval in split(part, count):
                states = self.advance(interval, states)[1]
        return states

    def propagator(self, interval: Interval) -> Array:
        if interval.piece.is_constant:
            step = interval.duration * self._generator(interval.piece)
            result = np.asarray(_progress.interruptible(la.expm, step.toarray()))
            return result if interval.kick is None else result @ interval.kick
        return self.advance(interval, np.eye(self.hamiltonian.size, dtype=complex))[1]

    def monodromy(self, error: float = 0) -> Array:
        """Return the propagator over one period. Quasienergies may have `error`."""
        h = self.hamiltonian
        error = max(error, PRODUCT_ROUNDING * (self.radius + h.omega))
        result = np.eye(h.size, dtype=complex)
        for whole, count, radius in zip(
            self._whole_pieces(), self.interval_counts(0), self._radii, strict=True
        ):
            if whole.piece.is_constant:
                result = self.propagator(whole) @ result
                continue
            if count > FEW_INTERVALS:
                own_error = max(error, PRODUCT_ROUNDING * radius)
                doubling = Doubling(h, whole.piece, radius, own_error)
                if doubling.products < PRODUCTS_PER_INTERVAL * count:
                    result = doubling.propagator(self._static) @ _kicked(whole, result)
                    continue
            steps = _progress.counted(range(count), "step")
            for interval, _ in zip(split(whole, count), steps, strict=True):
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
            columns = _exponential_series(step, unit, -NODES)
            if interval.kick is not None:
                rows = np.array([each @ interval.kick for each in rows])
                back = interval.kick.conj().T
                columns = np.array([back @ each for each in columns])
            return rows, columns, self.propagator(interval)
        inside, end = self.advance(interval, identity)
        return inside[:, orbitals], np.linalg.solve(inside, unit[None]), end


def split(whole: Interval, count: int) -> Iterator[Interval]:
    if count > MOST_INTERVALS:
        raise OutOfReach(
            f"Following H(t) through one period takes {count:.1g} intervals, since its "
            "levels are so much further apart than `omega`. Check the unit of `omega`. "
            "To shut a site off, delete it, or give it one large constant."
        )
    duration = whole.duration / count
    for i in range(count):
        kick = None if i else whole.kick
        yield Interval(whole.piece, whole.start + i * duration, duration, kick)


def _kicked(interval: Interval, states: Array) -> Array:
    return states if interval.kick is None else np.asarray(interval.kick @ states)


def _exponential_series(matrix: sp.spmatrix, states: Array, times: Array) -> Array:
    """Return exp(t matrix) @ states for all t at once; the matrix norm is at most 4."""
    terms, negligible = [states + 0j], EPSILON / 20 * abs(states).max(initial=0)
    while abs(terms[-1]).max(initial=0) > negligible:
        terms.append(matrix @ terms[-1] / len(terms))
    return np.tensordot(times[:, None] ** np.arange(len(terms)), np.array(terms), 1)


def node_generators(
    h: PeriodicHamiltonian, static: sp.spmatrix, interval: Interval
) -> sp.csr_matrix:
    """-i H at all nodes, as one block-diagonal matrix. `static` replaces h's own."""
    static = static.tocoo()
    driven = interval.piece.values(h.omega * interval.times)
    data = np.hstack([np.broadcast_to(static.data, (ORDER, static.nnz)), driven])
    shifts = h.size * np.arange(ORDER)[:, None]
    rows = np.r_[static.row, h.rows] + shifts
    cols = np.r_[static.col, h.cols] + shifts
    shape = ORDER * h.size, ORDER * h.size
    return sp.csr_matrix((-1j * data.ravel(), (rows.ravel(), cols.ravel())), shape)


def collocate(generators: sp.csr_matrix, states: Array) -> tuple[Array, Array]:
    """Sum the Dyson series on the Gauss nodes: a method of order 2·ORDER."""
    term = np.ascontiguousarray(np.broadcast_to(states + 0j, (ORDER, *states.shape)))
    inside, end = term.copy(), states + 0j
    negligible = EPSILON / 2 * abs(states).max(initial=0)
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

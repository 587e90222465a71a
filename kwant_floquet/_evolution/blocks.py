"""Time evolution of many small systems at once, such as H(k, t) at many momenta.

They come as `BlochFamily.at` gives them: one `PeriodicHamiltonian` with no static part,
the direct sum of blocks of one `size`.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .. import _progress, _threads
from .._arrays import dagger, exponential
from .._checks import Array
from .._drives.series import Piece
from .._drives.waveforms import TURN
from .._system.hamiltonian import PeriodicHamiltonian
from .._thresholds import BASIS_ROUNDING
from .intervals import Interval, collocate, node_generators, split

# In a factor, levels turn by so many radians at most. Below π, its logarithm is clear.
_PHASE_PER_FACTOR = 2.5


def product(left: Array, right: Array) -> Array:
    """As `@`, which is slow for many 2 x 2 matrices."""
    if left.shape[-1] != 2:
        return np.asarray(left @ right)
    return np.asarray(
        left[:, :, :1] * right[:, None, 0] + left[:, :, 1:] * right[:, None, 1]
    )


def _exponential(generators: Array) -> Array:
    """Two bands are common, and their closed form is many times faster than LAPACK."""
    if generators.shape[-1] != 2:
        return exponential(generators)
    first, second = generators[:, 0, 0].real, generators[:, 1, 1].real
    tilt, flip = (first - second) / 2, generators[:, 0, 1]
    angle = np.sqrt(tilt**2 + flip.real**2 + flip.imag**2)
    phase = np.exp(-0.5j * (first + second))
    even, odd = phase * np.cos(angle), -1j * phase * np.sinc(angle / np.pi)
    entries = even + odd * tilt, odd * flip, odd * flip.conj(), even - odd * tilt
    return np.stack(entries, axis=1).reshape(-1, 2, 2)


def eigenphases(unitaries: Array) -> Array:
    """The θ of each eigenvalue exp(-iθ), in no order and in no one zone."""
    if unitaries.shape[-1] != 2:
        with _threads.for_size(unitaries.shape[-1]):
            if len(unitaries) == 1:
                return -np.angle(
                    _progress.interruptible(np.linalg.eigvals, unitaries[0])
                )[None]
            return -np.angle(np.linalg.eigvals(unitaries))
    a, b, c, d = unitaries.reshape(-1, 4).T
    mean = -np.angle(a * d - b * c) / 2
    cosine = ((a + d) / 2 * np.exp(1j * mean)).real
    angle = np.arctan2(np.hypot(abs(a - d) / 2, abs(b)), cosine)
    return np.stack([mean - angle, mean + angle], axis=1)


def eigenstates(unitaries: Array, cuts: Array | float) -> tuple[Array, Array]:
    """Return eigenphases within 2π above `cuts`, which must lie in gaps, sorted; and
    orthonormal eigenvectors."""
    turned = unitaries * np.exp(1j * np.reshape(cuts, (-1, 1, 1)))
    identity = np.eye(unitaries.shape[-1])
    # This Hermitian matrix has the eigenvalues -cot(θ/2).
    cayley = -1j * np.linalg.solve(identity - turned, identity + turned)
    values, vectors = np.linalg.eigh((cayley + dagger(cayley)) / 2)
    return 2 * np.arctan2(1, -values) + np.reshape(cuts, (-1, 1)), vectors


class Factor:
    """A part of the period. Its path exp(-is `generator`), for s from 0 to 1, ends at
    the true `unitary`, and can be deformed into the true path."""

    def __init__(self, generator: Array) -> None:
        self.generator = generator

    @property
    def unitary(self) -> Array:
        return _exponential(self.generator)


class _SmoothFactor(Factor):
    def __init__(self, unitary: Array, mean_phase: float) -> None:
        self._unitary, self._mean_phase = unitary, mean_phase

    @property
    def unitary(self) -> Array:
        return self._unitary

    @functools.cached_property
    def generator(self) -> Array:  # type: ignore[override]
        phases, vectors = eigenstates(self._unitary, self._mean_phase - np.pi)
        return product(vectors * phases[:, None], dagger(vectors))


def _dense(rows: Array, cols: Array, entries: Array, total: int, size: int) -> Array:
    result = np.zeros(total * size, complex)
    result[rows * size + cols % size] = entries
    return result.reshape(-1, size, size)


def _blocks(matrix: sp.spmatrix, size: int) -> Array:
    entries = matrix.tocoo()
    return _dense(
        entries.row.astype(int), entries.col, entries.data, matrix.shape[0], size
    )


def factor_count(piece: Piece, bounds: Array, omega: float, width: float) -> int:
    """The factors for `width` radians of a piece, whose levels lie within `bounds`."""
    if piece.is_constant:
        return 1
    rate = np.ptp(bounds) / 2 / omega + piece.rate
    return max(math.ceil(width * rate / _PHASE_PER_FACTOR), 1)


def factors(
    h: PeriodicHamiltonian,
    size: int,
    bounds: Array,
    span: tuple[float, float] | None = None,
) -> Iterator[Factor]:
    """Yield the factors of U(T, 0) in the order of time, or those between two phases.

    A kick at either end of `span` counts half. Calls that share their `bounds`, as of
    `BlochFamily.piece_bounds`, cut the period alike.
    """
    first, last = span or (0, TURN)
    pieces = h.series.pieces
    for index, (piece, kick) in enumerate(zip(pieces, h.kicks_by_piece, strict=True)):
        if (
            kick
            and first < last
            and first - BASIS_ROUNDING <= kick.phase <= last + BASIS_ROUNDING
        ):
            is_end = (
                span and min(abs(kick.phase - end) for end in span) <= BASIS_ROUNDING
            )
            yield Factor(_blocks(kick.generator, size) / (2 if is_end else 1))
        start, stop = max(piece.start, first), min(piece.stop, last)
        if stop <= start:
            continue
        whole = Interval(piece, start / h.omega, (stop - start) / h.omega)
        if piece.is_constant:
            driven = _dense(h.rows, h.cols, piece.coefficients[0], h.size, size)
            yield Factor(driven * whole.duration)
            continue
        levels = bounds[index]
        shifted = -levels.mean() * sp.identity(h.size)
        identities = np.tile(np.eye(size, dtype=complex), (h.size // size, 1))
        for part in split(whole, factor_count(piece, levels, h.omega, stop - start)):
            end = collocate(
                part.duration * node_generators(h, shifted, part), identities
            )[1]
            phase = levels.mean() * part.duration
            yield _SmoothFactor(
                end.reshape(-1, size, size) * np.exp(-1j * phase), phase
            )
    if span and h.kicks and not h.kicks[0].phase and last >= TURN - BASIS_ROUNDING:
        yield Factor(_blocks(h.kicks[0].generator, size) / 2)


def propagators(
    h: PeriodicHamiltonian,
    size: int,
    bounds: Array,
    span: tuple[float, float] | None,
) -> Array:
    """The product of the `factors`, on the axes (block, row, column)."""
    with _threads.for_size(size):
        unitaries = (factor.unitary for factor in factors(h, size, bounds, span))
        result = next(unitaries, np.tile(np.eye(size), (h.size // size, 1, 1)))
        for unitary in unitaries:
            result = product(unitary, result)
    return result

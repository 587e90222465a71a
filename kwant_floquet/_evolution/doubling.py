"""The propagator over a piece of a slow drive, by doubling a short step.

It takes (R3) of docs/theory/real_devices.md, on a few starting times.
"""

import itertools
import math

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import chebyshev, polynomial

from .. import _memory, _progress
from .._arrays import first_zone, norm_bound
from .._checks import Array
from .._drives.series import FourierPiece, Piece
from .._system.hamiltonian import PeriodicHamiltonian
from .._thresholds import EDGE_ROUNDING
from .._tuning import MOST_WEIGHTS, TILE

# In the first step, levels turn by this many radians at most, and the drive by so few
# that a polynomial of this degree follows it to rounding.
_LEVEL_PHASE, _DRIVE_PHASE, _DRIVE_DEGREE = 0.5, 0.02, 5
# The distances from the real axis at which the growth of U_h(t) is bounded.
_STRIPS = np.geomspace(0.01, 30, 100)
# Arrays of all nodes that a doubling holds at once.
_COPIES = 4
# The same for the weights from all nodes to all others, in complex numbers.
_WEIGHT_COPIES = 8


class _Grid:
    """Times in a piece, between which U_h(t) is interpolated."""

    def __init__(self, hamiltonian: PeriodicHamiltonian, piece: Piece) -> None:
        self.start = piece.start / hamiltonian.omega
        self.duration = (piece.stop - piece.start) / hamiltonian.omega
        self._is_periodic = isinstance(piece, FourierPiece)
        if self._is_periodic:
            sizes = 2 * hamiltonian.strengths
        else:
            parts = map(hamiltonian.driven_part, piece.coefficients[1:])
            sizes = np.array([norm_bound(part) for part in parts])
        exponents = np.outer(_STRIPS, np.arange(1, len(sizes) + 1)).clip(max=300)
        # Bounds the imaginary part of H(t), in each strip or ellipse.
        self._gains = np.sinh(exponents) @ sizes

    def count(self, step: float, error: float) -> int:
        """The nodes that leave `error`, by the bound (R4)."""
        tail = np.log(4 / error / -np.expm1(-_STRIPS))
        first_lost = math.ceil(((self._gains * step + tail) / _STRIPS).min())
        return 2 * first_lost - 1 if self._is_periodic else first_lost

    def nodes(self, count: int, step: float) -> Array:
        if self._is_periodic:
            return self.duration * np.arange(count) / count
        shares = (chebyshev.chebpts1(count) + 1) / 2
        return np.asarray(self.start + (self.duration - step) * shares)

    def interpolate(self, values: Array, step: float, times: Array) -> Array:
        count = len(values)
        if self._is_periodic:
            # Dirichlet's kernel, for an odd count.
            turns = first_zone(
                times[:, None] / self.duration - np.arange(count) / count, 1
            )
            weights = np.sinc(count * turns) / np.sinc(turns)
        else:
            x = 2 * (times - self.start) / (self.duration - step) - 1
            known = chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)
            weights = chebyshev.chebvander(x, count - 1) @ np.linalg.inv(known)
        parts = values.reshape(count, -1).view(values.real.dtype)
        result = (weights.astype(parts.dtype) @ parts).view(values.dtype)
        return np.asarray(result.reshape(len(times), *values.shape[1:]))


class Doubling:
    """A plan for one `piece`, whose levels lie within `radius` of zero. The result may
    err by `error` times its duration."""

    def __init__(
        self,
        hamiltonian: PeriodicHamiltonian,
        piece: Piece,
        radius: float,
        error: float,
    ) -> None:
        self._hamiltonian, self._piece = hamiltonian, piece
        self._grid = grid = _Grid(hamiltonian, piece)
        rate = max(radius / _LEVEL_PHASE, hamiltonian.omega * piece.rate / _DRIVE_PHASE)
        levels = max(math.ceil(math.log2(rate * grid.duration)), 1)
        steps = grid.duration / 2.0 ** np.arange(levels, 0, -1)
        # Half of the error is for the nodes, and half for rounding.
        errors = error / 2 * steps / levels
        # A product in single precision, which takes half the time, errs by about the
        # root of the rounding of doubles.
        self._shortest_single = 4 * EDGE_ROUNDING / error
        counts = np.array(list(map(grid.count, steps, errors)), float)
        # Nodes grow with the step, until it is cheaper to multiply all steps.
        products = np.cumsum(counts) + np.rint(grid.duration / steps)
        elements = counts * (_COPIES * hamiltonian.size**2 + _WEIGHT_COPIES * counts)
        products[_memory.COMPLEX_BYTES * elements > _memory.limit()] = np.inf
        products[counts * np.rint(grid.duration / steps) > MOST_WEIGHTS] = np.inf
        used = slice(int(products.argmin()) + 1)
        self._levels = list(
            zip(steps[used], map(int, counts[used]), errors[used], strict=True)
        )
        # How many products of matrices it takes; infinite if they do not fit.
        self.products = float(products.min())

    def _first_steps(self, static: sp.csr_matrix, order: Array) -> Array:
        """Sum Taylor's series in time, for all nodes as one sparse matrix."""
        h, (step, count, error) = self._hamiltonian, self._levels[0]
        shares = (chebyshev.chebpts1(_DRIVE_DEGREE + 1) + 1) / 2
        times = self._grid.nodes(count, step) + step * shares[:, None]
        samples = self._piece.values(h.omega * times.ravel()).reshape(len(shares), -1)
        terms = step * np.linalg.solve(
            polynomial.polyvander(shares, _DRIVE_DEGREE), samples
        )
        places, shifts = np.argsort(order), h.size * np.arange(count)[:, None]
        where = (places[h.rows] + shifts).ravel(), (places[h.cols] + shifts).ravel()
        generators = {
            power: sp.csr_matrix((-1j * term, where), (count * h.size,) * 2)
            for power, term in enumerate(terms)
            if not power or abs(term).max() > error / len(terms)
        }
        generators[0] += sp.kron(
            sp.identity(count), -1j * step * static[order][:, order]
        )
        generators[0].eliminate_zeros()

        series = [sp.csr_matrix(sp.vstack([sp.identity(h.size, complex)] * count))]
        while len(series) <= max(generators) + 1 or _largest(series[-1]) > error:
            parts = (
                g @ series[-1 - j] for j, g in generators.items() if j < len(series)
            )
            series.append(sum(parts) / len(series))
        total: sp.csr_matrix = sum(reversed(series))
        return np.asarray(total.toarray()).reshape(count, h.size, h.size)

    def propagator(self, static: sp.csr_matrix) -> Array:
        """`static` is the part of H(t) that does not follow the piece."""
        grid, size = self._grid, self._hamiltonian.size
        # Short steps reach only nearby sites, which this order puts in a band.
        order = self._hamiltonian.band_order
        values, band = self._first_steps(static, order), 0
        pairs = list(itertools.pairwise(self._levels))
        for (step, _, error), (_, count, _) in _progress.counted(pairs, "doubling"):
            band = size if 2 * band > size else _bandwidth(values, error / size)
            if 2 * step >= self._shortest_single:
                values = _single(values)
            times = grid.nodes(count, 2 * step)
            both = grid.interpolate(values, step, np.r_[times + step, times])
            del values
            values = _banded_products(both[:count], both[count:], band)
            del both

        step = self._levels[-1][0]
        if step >= self._shortest_single:
            values = _single(values)
        result, total = None, round(grid.duration / step)
        for first in _progress.counted(range(0, total, len(values)), "step"):
            times = grid.start + step * np.arange(
                first, min(first + len(values), total)
            )
            for each in grid.interpolate(values, step, times):
                result = each if result is None else each @ result
        assert result is not None
        places = np.argsort(order)
        return np.asarray(result[np.ix_(places, places)], complex)


def _largest(matrix: sp.csr_matrix) -> float:
    return float(abs(matrix.data).max(initial=0))


def _single(matrices: Array) -> Array:
    """Tiny entries are dropped, since products that underflow are very slow."""
    parts = matrices.astype(np.complex64, copy=False).view(np.float32)
    parts[abs(parts) < (2 * EDGE_ROUNDING) ** 2] = 0
    return np.asarray(parts.view(np.complex64))


def _bandwidth(matrices: Array, negligible: float) -> int:
    is_large = np.zeros(matrices.shape[1:], bool)
    for matrix in matrices:
        is_large |= abs(matrix) > negligible
    rows, cols = np.nonzero(is_large)
    return int(abs(rows - cols).max(initial=0))


def _banded_products(left: Array, right: Array, band: int) -> Array:
    size = left.shape[1]
    if band + TILE > size:
        return np.asarray(left @ right)
    result = np.zeros(left.shape, left.dtype)
    for start in range(0, size, TILE):
        rows, inner, cols = (
            slice(max(start - reach, 0), start + TILE + reach)
            for reach in (0, band, 2 * band)
        )
        result[:, rows, cols] = left[:, rows, inner] @ right[:, inner, cols]
    return result

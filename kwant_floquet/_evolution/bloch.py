"""U(k, t) of a `BlochFamily`, at many momenta at once."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from .. import _memory, _progress, _threads
from .._checks import Array
from .._drives.waveforms import TURN
from .._system.bloch import BlochFamily
from .._thresholds import SUM_ROUNDING
from .._tuning import BATCH_ELEMENTS, LARGE_BLOCK, MANY_FACTORS
from .blocks import Factor, eigenphases, factor_count, factors, propagators
from .intervals import ORDER, Evolution

# A factor of a smooth drive takes this many times as long as a step.
_SMOOTH_COST = 20


class BlochEvolution:
    """Under a smooth drive, U(k, T) comes from its Fourier series in k, as soon as more
    momenta have been asked for than that takes."""

    def __init__(self, family: BlochFamily) -> None:
        self.family, self._asked = family, 0
        self._is_smooth = not all(piece.is_constant for piece in family.series.pieces)

    @functools.cached_property
    def _factor_count(self) -> int:
        family = self.family
        pairs = zip(family.series.pieces, family.piece_bounds, strict=True)
        counts = (factor_count(p, b, family.omega, p.stop - p.start) for p, b in pairs)
        return sum(counts) + len(family.kicks)

    @functools.cached_property
    def _orders(self) -> list[Array] | None:
        """The cells in the series, in each direction; None if it is of no use."""
        if not self._is_smooth:
            return None
        reaches = self.family.reaches(SUM_ROUNDING)
        if np.prod(2.0 * reaches + 1) * self.family.size**2 > BATCH_ELEMENTS:
            return None
        return [np.arange(-reach, reach + 1) for reach in reaches]

    @property
    def seconds(self) -> float:
        """About the time for one momentum, among very many."""
        size, count = self.family.size, self._factor_count
        if self._is_smooth:
            count = 1 if self._orders else count * _SMOOTH_COST
        return (1 + count) * (3e-7 * size**2 + 3e-9 * size**3)

    def batches(self, count: int, each: int = 1) -> list[slice]:
        """Split `count` items, which take `each` momenta."""
        family = self.family
        terms = sum(len(piece.coefficients) for piece in family.series.pieces)
        copies = 8 * ORDER if self._is_smooth else 8
        elements = terms * len(family.rows) + copies * family.size**2
        return _memory.batches(count, each * elements)

    def factors(self, momenta: Array) -> Iterator[Factor]:
        family = self.family
        return factors(family.at(momenta), family.size, family.piece_bounds)

    def between(self, momenta: Array, span: tuple[float, float] | None) -> Array:
        """Return the propagators between two phases, or over the period for None."""
        family = self.family
        parts = (family.at(momenta[part]) for part in self.batches(len(momenta)))
        return np.concatenate(
            [propagators(h, family.size, family.piece_bounds, span) for h in parts]
        )

    def _monodromy(self, momentum: Array) -> Array:
        evolution = Evolution(self.family.at(momentum[None]))
        with _threads.for_size(self.family.size):
            result = evolution.monodromy()
        phase = evolution.centre * evolution.hamiltonian.period
        return np.asarray(result * np.exp(-1j * phase))

    def _evolved(self, momenta: Array) -> Array:
        if self._is_smooth and (
            self.family.size > LARGE_BLOCK or self._factor_count > MANY_FACTORS
        ):
            each = _progress.counted(list(momenta), "momentum")
            return np.array([self._monodromy(momentum) for momentum in each])
        return self.between(momenta, None)

    @functools.cached_property
    def _terms(self) -> Array:
        """U_R, with an axis for each direction of R, and one for the entry."""
        assert self._orders
        counts, axes = list(map(len, self._orders)), range(len(self._orders))
        grid = TURN * np.array(list(itertools.product(*map(range, counts)))) / counts
        terms = np.fft.fftn(self._evolved(grid).reshape(*counts, -1), axes=axes)
        return np.asarray(np.fft.fftshift(terms, axes) / len(grid))

    def _summed(self, momenta: Array) -> Array:
        assert self._orders
        first, *others = (
            np.exp(1j * np.outer(k, orders))
            for k, orders in zip(momenta.T, self._orders, strict=True)
        )
        result = np.tensordot(first, self._terms, 1)
        for waves in others:
            result = np.einsum("kr,kr...->k...", waves, result)
        return result.reshape(-1, self.family.size, self.family.size)

    def propagators(self, momenta: Array, to_come: int = 0) -> Array:
        """Return U(k, T) for each row of `momenta`, which so many more will follow."""
        self._asked += len(momenta)
        if not self._orders or self._asked + to_come < np.prod(
            list(map(len, self._orders))
        ):
            return self._evolved(momenta)
        parts = _memory.batches(len(momenta), self._terms[0].size + len(self._terms))
        return np.concatenate([self._summed(momenta[part]) for part in parts])

    def eigenphases(self, momenta: Array) -> Array:
        parts = _progress.counted(self.batches(len(momenta)), "batch")
        return np.concatenate(
            [
                eigenphases(self.propagators(momenta[part], len(momenta[part.stop :])))
                for part in parts
            ]
        )

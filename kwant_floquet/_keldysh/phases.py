"""The harmonics of the phase that an ac voltage puts between two parts."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _memory
from .._checks import Array
from .._drives.series import Series
from .._drives.waveforms import TURN
from .._thresholds import SUM_ROUNDING

# A phase with kinks has harmonics that fall as 1/n², so this grid aliases them by 1e-9.
_KINKED_GRID = 2**16
# Arrays as long as the grid that are alive at once.
_COPIES = 10


class Harmonics(NamedTuple):
    """Σ values exp(-i orders ω t)."""

    orders: Array
    values: Array


class Phases:
    """`voltages` has one entry for each lead. The middle, part -1, has none."""

    def __init__(self, voltages: Sequence[Series | None], omega: float) -> None:
        self._voltages, self._omega = [*voltages, None], omega
        self._known: dict[tuple[int, int], Harmonics] = {}

    def _transformed(self, first: int, second: int) -> Harmonics:
        pairs = (self._voltages[first], -1), (self._voltages[second], 1)
        signed = [(v, sign) for v, sign in pairs if v is not None and first != second]
        if not signed:
            return Harmonics(np.zeros(1, int), np.ones(1))
        swing = sum(abs(v.samples()).max() / self._omega for v, _ in signed)
        reach = swing + 16 * max(1, *(v.highest_order for v, _ in signed))
        count = 2 ** math.ceil(math.log2(8 * reach))
        if not all(v.is_smooth for v, _ in signed):
            count = max(count, _KINKED_GRID)
        size = _memory.COMPLEX_BYTES * _COPIES * float(count)
        _memory.require(
            size,
            "The phase of this ac voltage",
            "Use a smaller one, or a larger `omega`",
        )
        grid = TURN * np.arange(count) / count
        angle = sum(sign * v.integrals(grid)[:, 0].real for v, sign in signed)
        values = np.fft.fftshift(np.fft.ifft(np.exp(-1j * angle / self._omega)))
        kept = np.flatnonzero(abs(values) > SUM_ROUNDING)
        return Harmonics(kept - count // 2, values[kept])

    def between(self, first: int, second: int, charge: int) -> Harmonics:
        """Return exp(-i charge ∫ (V_second - V_first) dt), in harmonics of Ω."""
        pair = min(first, second), max(first, second)
        if pair not in self._known:
            self._known[pair] = self._transformed(*pair)
        orders, values = self._known[pair]
        if (charge > 0) == (first <= second):
            return Harmonics(orders, values)
        return Harmonics(-orders[::-1], values[::-1].conj())

    @functools.cached_property
    def reach(self) -> int:
        """The highest harmonic of any lead's own phase."""
        leads = range(len(self._voltages) - 1)
        return max(int(abs(self.between(-1, j, 1).orders).max()) for j in leads)

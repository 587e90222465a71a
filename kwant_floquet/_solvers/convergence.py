"""Raise the sideband cut-off until results are within their tolerance."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from .._checks import Array, warn_accuracy

_LARGEST_MARGIN = 3000
# The share of `tol` that is asked for while levels lie outside the window.
_UNCOVERED_SHARE = 1e-3


@dataclasses.dataclass(frozen=True)
class Caution:
    """How far a kind of result is distrusted.

    `growth` multiplies a change that does not shrink. `memory` is the share of the
    last change but one that may still be missing under a drive with jumps.
    `noise` is the change, relative to the tolerance, that counts as none. An error
    may fall as slowly as (`offset` + margin) ** -`power`. A result, however small,
    has not settled while it changes by more than the share `drift` of itself.
    """

    growth: float
    memory: float
    noise: float
    offset: float = 0
    power: float = 0
    drift: float = math.inf

    def power_tail(self, previous: int, margin: int) -> float:
        """The error that is left at `margin`, in units of the last change."""
        if not self.power:
            return 0
        ratio = (self.offset + margin) / (self.offset + previous)
        return float(1.3 / (ratio**self.power - 1))


# At one energy, a narrow resonance may move in, and errors alternate with the
# parity of the cut-off, so two results can agree by chance.
POINTWISE = Caution(growth=1000, memory=2 / 3, noise=0, drift=0.2)
# Integrals and levels change gently, but may vanish by symmetry.
GENTLE = Caution(growth=10, memory=1 / 4, noise=1e-8)


class Ladder:
    """The margins, in sidebands, to keep around the energies of interest.

    Equal results on two rungs prove nothing while the drive can jump over both,
    so two bounds are taken from the drive itself: `direct`, beyond which single
    harmonics are negligible, and `reach`, beyond which a level that follows the
    whole drive has negligible weight.
    """

    def __init__(
        self, strengths: Array, omega: float, is_smooth: bool, weight: float
    ) -> None:
        self._is_smooth = is_smooth
        orders = np.arange(1, len(strengths) + 1)
        indices = strengths / (orders * omega)
        self.is_static = not indices.any()
        self.stride = int(
            orders[indices >= 0.15 * indices.max(initial=0)].max(initial=1)
        )
        self.direct = _last_above(np.r_[0, 2 * indices**2], weight)
        swing = 2 * float(orders @ indices)
        if swing > _LARGEST_MARGIN:
            self.reach = math.ceil(swing)
            return
        count = 2 ** math.ceil(math.log2(8 * (swing + len(orders)) + 64))
        angle = count * np.fft.irfft(np.r_[0, indices], count)
        weights = abs(np.fft.fft(np.exp(1j * angle))[: count // 2] / count) ** 2
        self.reach = max(self.direct, _last_above(2 * weights, weight))

    def margins(self) -> Iterator[int]:
        # Under a slow drive, particles often leave long before they get to `reach`.
        margin = max(
            self.stride,
            math.ceil(min(self.direct, 64) / 1.5),
            min(math.ceil(self.reach / 1.5), 8),
        )
        while True:
            yield margin
            margin = max(margin + self.stride, math.ceil(1.5 * margin))

    def highest(self, is_allowed: Callable[[int], bool]) -> int:
        """The last margin before one that is not allowed, or 0."""
        allowed = itertools.takewhile(
            lambda margin: margin <= _LARGEST_MARGIN and is_allowed(margin),
            self.margins(),
        )
        return max(allowed, default=0)

    @property
    def typical(self) -> int:
        """The margin at which most results converge."""
        margins = self.margins()
        return [next(margins) for _ in range(3 if self._is_smooth else 4)][-1]

    def error(
        self,
        values: Array,
        change: Array,
        earlier: Array,
        margin: int,
        caution: Caution,
        tol: float,
    ) -> Array:
        """Estimate the error from the last two changes; the last began at `margin`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = change / earlier
            # The rest of a geometric series, and a guard against a chance crossing.
            tail = change * np.maximum(1, 1.5 * ratio / (1 - ratio))
            falling = np.maximum(
                tail, earlier * (0.01 if self._is_smooth else caution.memory)
            )
        # A change that grows is the flank of a narrow resonance moving in.
        error = np.where(ratio < 0.9, falling, caution.growth * change)
        error = np.where(change <= 1e-13 * np.maximum(values, 1), change, error)
        error = np.where(
            np.isnan(earlier),
            error,
            np.minimum(error, caution.growth * change + earlier / 100),
        )
        if margin < self.direct:
            return np.full(len(change), np.inf)
        if margin < self.reach:
            is_still = change <= np.maximum(1e-5 * values, caution.noise * tol)
            return np.where(is_still, 100 * error, np.inf)
        return error


def _largest(results: Array) -> Array:
    return np.asarray(abs(results).reshape(len(results), -1).max(axis=1, initial=0))


def _last_above(weights: Array, limit: float) -> int:
    """The least index beyond which `weights` sum to less than `limit`."""
    tails = np.cumsum(weights[::-1])[::-1]
    return int(np.flatnonzero(tails > limit).max(initial=0))


def converge(
    evaluate: Callable[[int, Array], Array],
    count: int,
    ladder: Ladder,
    tol: float,
    obstacle: Callable[[int], str | None],
    caution: Caution,
    covering: Array | int = 0,
    unit: float = 1.0,
) -> Array:
    """Climb the ladder for each of `count` results, until its error is below `tol`.

    `evaluate(margin, positions)` returns the results at `positions` along its first
    axis. `obstacle(margin)` says why a margin is out of reach, if it is.
    Below the margin `covering`, a sideband beyond the window may be resonant with a
    level. Results then rest on a plateau, so they have to agree far better.
    `unit` is the natural size of a result, which says what counts as rounding.
    """
    covering = np.broadcast_to(covering, count)
    margins = ladder.margins()
    previous, active = next(margins), np.arange(count)
    values = evaluate(previous, active)
    change, error = np.full(count, np.nan), np.full(count, np.inf)
    for margin in margins:
        reason = (
            "no result should need more"
            if margin > _LARGEST_MARGIN
            else obstacle(margin)
        )
        if reason:
            _warn(unit * error[active], unit * change[active], tol, previous, reason)
            break
        new = evaluate(margin, active)
        step, sizes = _largest(new - values[active]) / unit, _largest(new) / unit
        error[active] = ladder.error(
            sizes, step, change[active], previous, caution, tol / unit
        )
        tail = caution.power_tail(previous, margin) * step
        # The flank of a misplaced narrow resonance is low, but far from steady.
        flank = caution.growth * step * (step / caution.drift > sizes)
        error[active] = np.maximum.reduce([error[active], tail, flank])
        values[active], change[active] = new, step
        limit = tol / unit * np.where(margin < covering[active], _UNCOVERED_SHARE, 1)
        previous, active = margin, active[~(error[active] <= np.maximum(limit, 1e-13))]
        if not len(active):
            break
    return values


def _warn(error: Array, change: Array, tol: float, margin: int, reason: str) -> None:
    if np.isnan(change).any():
        estimate = "of unknown size"
    elif np.isinf(error).any():
        estimate = f"of at least {change.max():.1g}"
    else:
        estimate = f"of about {np.minimum(error, 10 * change).max():.1g}"
    warn_accuracy(
        f"{len(error)} result(s) did not reach tol={tol:g}, and have an estimated "
        f"error {estimate}. The cut-off stopped at a margin of {margin} sidebands: "
        f"{reason}. Loosen `tol`, try another `solver`, or set `sidebands` yourself."
    )

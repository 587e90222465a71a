"""Grow the margins of each result until its estimated error is within `tol`.

Margins are pairs: the sidebands that a window adds below and above. Nothing here
decides whether a result is accepted, so a poor guess of a margin only costs time.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _progress
from .._arrays import ratio
from .._checks import Array, warn_accuracy
from .._system.device import Device
from .._thresholds import OVERLOOKED_SHARE
from .._tuning import (
    AMPLE_SIDE,
    GROWTH,
    LONGEST_SWING,
    MOST_BLAME,
    MOST_LOPSIDED,
    SHORTENING,
    SIMILAR_WINDOWS,
)

# The margins of a result that has been left out, and tells its neighbours nothing.
NO_SUGGESTION = -1


class Estimate(NamedTuple):
    """The errors of some results, and margins for each: (result, side)."""

    errors: Array
    margins: Array

    @staticmethod
    def blank(count: int) -> "Estimate":
        return Estimate(np.zeros(count), np.zeros((count, 2), int))


def grown(margins: ArrayLike) -> Array:
    """Add as much on both sides, whose errors then cancel as they did before."""
    sides = np.asarray(margins)
    return sides + int((GROWTH - 1) * sides.mean()) + 1


def suggested_margins(
    margins: Array,
    errors: Array,
    shares: dict[int, Array],
    tol: float,
    is_smooth: bool,
    ample: float = AMPLE_SIDE,
) -> Array:
    """Guess what failed results need, and what the neighbours of the others do.

    `shares` are those of `Correction`. Without them, both sides are blamed alike. A
    side is shortened if it has caused less than the share `ample` of `tol`.
    """
    if shares:
        depths = np.array(sorted(shares))
        parts = np.nan_to_num([shares[depth].T for depth in depths])
        # An error far above its shares is a level's, which few sidebands may settle.
        total = parts.sum(axis=(0, 2))
        parts *= ratio(np.minimum(errors, np.maximum(MOST_BLAME * total, tol)), total)[
            :, None
        ]
        longer = _longer(margins, depths, parts, tol)
    else:
        parts = np.tile(errors[:, None] / 2, (1, 1, 2))
        longer = grown(margins)
    if is_smooth:
        shorter = margins - _is_ample(margins, parts, tol, ample) * (
            1 + margins // SHORTENING
        )
    else:
        # Under steps, errors fall as 1/N³.
        kept = np.cbrt(np.nan_to_num(errors) / (tol / 3)).clip(1 / GROWTH, 1)
        shorter = margins - ((1 - kept) * margins.min()).astype(int)[:, None]
    result = np.where((errors > tol)[:, None], longer, shorter)
    least = result.max(axis=1, keepdims=True) // MOST_LOPSIDED
    return np.maximum(result, least.clip(1))


def cubic_margins(
    margins: ArrayLike, length: int, errors: Array, tol: float, most: float = GROWTH
) -> Array:
    """Margins that leave half of `tol`, if errors fall as 1/`length`³ of a window. That
    grows by the factor `most` at most."""
    factors = np.cbrt(np.nan_to_num(errors) / (tol / 2)).clip(1 / GROWTH, most)
    added = np.ceil(length * (factors - 1) / 2).astype(int)
    return np.asarray(np.maximum(margins + added[:, None], 1))


def _longer(margins: Array, depths: Array, parts: Array, tol: float) -> Array:
    """Margins that leave a quarter of `tol` on each side, of `parts` by depth."""
    beyond, usual = np.cumsum(parts[::-1], axis=0)[::-1], grown(margins)
    enough = margins + np.r_[0, depths][(beyond > tol / 4).sum(axis=0)]
    # Shares that fall from the window on are crude; those of a resonance are not.
    is_resonant = margins + depths[parts.argmax(axis=0)] > usual
    enough = np.where(is_resonant, enough, np.minimum(enough, usual))
    return np.where((enough > margins).any(axis=1, keepdims=True), enough, usual)


def _is_ample(margins: Array, parts: Array, tol: float, ample: float) -> Array:
    """Whether a side would still be within `tol` with one sideband less. Its error
    would rise by the factor by which one sideband more lowers it."""
    whole, rest = parts.sum(axis=0), parts[min(len(parts), 2) - 1 :].sum(axis=0)
    # A faint leak is not followed further. It is taken to have fallen evenly from 1.
    shortened = np.where(
        rest, ratio(whole**2, rest), whole ** (margins / (margins + 1))
    )
    return np.asarray(np.maximum(shortened, whole / ample) < tol)


def converge(
    attempt: Callable[[Array, Array], Estimate],
    count: int,
    tol: float,
    obstacle: Callable[[Array], str | None],
    batch: Callable[[Array], int] = lambda margins: 1,
    margin: int = 1,
) -> tuple[Estimate, str | None]:
    """Return the last error and margins of each of `count` results, and what has
    stopped those that miss `tol`. Every window of the package grows in this loop.

    `attempt(margins, positions)` solves for some of them, and suggests new margins.
    `obstacle(margins)` says why those are out of reach, if they are. The results are
    taken in order, as many at once as `batch(margins)` allows, and start from what
    those before have suggested; the first from `margin`.
    """
    errors, used = np.full(count, np.nan), Estimate.blank(count).margins
    wanted, start, first, reasons = used.copy(), 0, np.full(2, margin), []
    is_guess = True
    with _progress.steps(count, "result") as progress:
        while start < count:
            # The first batches are small, as their windows may yet grow a lot.
            size = min(batch(first), 1 + 8 * start)
            todo = positions = np.arange(start, min(start + size, count))
            wanted[todo] = first
            while len(todo):
                least = wanted[todo[wanted[todo].sum(axis=1).argmin()]]
                is_next = (wanted[todo] <= SIMILAR_WINDOWS * least + 1).all(axis=1)
                group, todo = todo[is_next], todo[~is_next]
                margins = wanted[group].max(axis=0)
                is_retry = (errors[group] > tol).any()
                if is_retry and (reason := obstacle(margins)):
                    reasons.append(reason)
                    wanted[group] = first
                    progress.done += len(group)
                    continue
                errors[group], wanted[group] = attempt(margins, group)
                used[group], has_failed = margins, errors[group] > tol
                todo = np.append(todo, group[has_failed])
                passed = group[~has_failed]
                wanted[passed] = np.minimum(wanted[passed], margins)
                progress.done += len(passed)
            if (start := start + size) >= count:
                break
            if not len(positions := positions[wanted[positions, 0] != NO_SUGGESTION]):
                continue
            # One far resonance is no reason for its neighbours to start so far out.
            usual = np.median(wanted[positions], axis=0).astype(int).clip(1)
            if not is_guess:
                usual = np.minimum(usual, first + 1 + first // SHORTENING)
            is_guess = False
            if (usual <= first).all() or not obstacle(usual):
                first = usual
    return Estimate(errors, used), next(iter(reasons), None)


def warn_unconverged(
    found: Estimate, tol: float, reason: str | None, unit: float = 1
) -> None:
    """Warn of the results that miss `tol`. `unit` restores the user's units."""
    if reason and (missed := found.errors > tol).any():
        warn_accuracy(
            f"{missed.sum()} result(s) did not reach tol={unit * tol:g}, and have an "
            f"estimated error of up to {unit * found.errors[missed].max():.1g}. The "
            f"cut-off stopped at a margin of {found.margins[missed].max()} sidebands: "
            f"{reason}. Loosen `tol`, try another `solver`, or set `sidebands` "
            "yourself."
        )


def _last_harmonic(device: Device, weight: float) -> int:
    """The order beyond which single harmonics move less than `weight` of a level."""
    orders = np.arange(1, len(device.strengths) + 1)
    moved = 2 * (device.strengths / (orders * device.omega)) ** 2
    return int(orders[np.cumsum(moved[::-1])[::-1] > weight].max(initial=0))


def last_strong_harmonic(device: Device, tol: float) -> int:
    """The highest harmonic that matters, to a probability with the error `tol`."""
    return _last_harmonic(device, OVERLOOKED_SHARE * tol)


def typical_margin(device: Device, tol: float) -> int:
    """A guess from the drive alone, for estimates of cost."""
    swing = math.ceil(2 * device.strengths.sum() / device.omega) + 2
    margin = max(min(swing, LONGEST_SWING), _last_harmonic(device, tol))
    return margin if device.is_smooth else 2 * margin

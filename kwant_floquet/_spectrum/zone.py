"""Cut the Brillouin zone into cells in which a gap provably stays open.

See "Gaps" in docs/theory/invariants.md.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks import Array, OutOfReach
from .._drives.waveforms import TURN, phase_distance
from .._evolution.bloch import BlochEvolution
from .._thresholds import BASIS_ROUNDING, INPUT_ROUNDING, PHASE_PER_CELL
from .._tuning import (
    FEW_CELLS,
    FEWEST_MOMENTA,
    MOST_MOMENTA,
    PATIENCE_SECONDS,
    SHARE_OF_CELLS,
)

# Takes eigenphases and their momenta, and returns the axes (momentum, gap).
Gaps = Callable[[Array, Array], Array]


class Cells(NamedTuple):
    """Boxes that tile the zone. Both have the axes (cell, direction)."""

    centres: Array
    halves: Array

    def points(self, shares: list[float]) -> Array:
        """A grid at `shares` of each cell's half size: (cell, point, direction)."""
        steps = np.array(list(itertools.product(shares, repeat=self.centres.shape[1])))
        return np.asarray(self.centres[:, None] + self.halves[:, None] * steps)

    def split(self) -> "Cells":
        points = self.points([-0.5, 0.5])
        halves = np.repeat(self.halves / 2, points.shape[1], axis=0)
        return Cells(points.reshape(halves.shape), halves)

    def take(self, chosen: Array | slice) -> "Cells":
        return Cells(self.centres[chosen], self.halves[chosen])

    def joined(self, other: "Cells") -> "Cells":
        return Cells(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


def uniform_cells(counts: Array) -> Cells:
    axes = [TURN * np.arange(count) / count for count in counts]
    centres = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(
        -1, len(axes)
    )
    return Cells(centres, np.tile(np.pi / counts, (len(centres), 1)))


def most_momenta(evolution: BlochEvolution) -> float:
    return float(
        np.clip(PATIENCE_SECONDS / evolution.seconds, FEWEST_MOMENTA, MOST_MOMENTA)
    )


def distance_to(phase: float) -> Gaps:
    """The gap between eigenphases and `phase`, on the circle."""
    return lambda phases, _: phase_distance(phases, phase)


class GapSearch(NamedTuple):
    """`cells` if all gaps are open. If not, `verdict` says what one is instead.

    The `narrowest` of them was seen with the `least` width, in radians.
    """

    cells: Cells | None
    least: float
    narrowest: int
    verdict: str = ""


def search(evolution: BlochEvolution, widths: Gaps) -> GapSearch:
    """Split cells until, in each, no eigenphase can move as far as the `widths` at its
    centre."""
    family, budget = evolution.family, most_momenta(evolution)
    slopes = family.slopes
    counts = 2 * np.ceil(np.pi * len(slopes) * slopes / (2 * PHASE_PER_CELL)).clip(2)
    if counts.prod() > MOST_MOMENTA:
        raise OutOfReach(
            f"The bands may cross the zone {slopes.max():.0f} times, and "
            f"following them takes {counts.prod():.2g} momenta. Use a larger `omega`."
        )
    # A gap of fewer radians is rounding, which grows with the phase gained in a period.
    closed = (
        INPUT_ROUNDING
        + BASIS_ROUNDING * family.area
        + family.error * TURN / family.omega
    )
    new = uniform_cells(counts.astype(int))
    done = todo = new.take(np.arange(0))
    gaps, narrowest, spent = np.zeros(0), (np.inf, 0), 0
    while len(new.centres):
        each = widths(evolution.eigenphases(new.centres), new.centres)
        narrowest = min(narrowest, (each.min(), int(each.min(axis=0).argmin())))
        values, spent = each.min(axis=1), spent + len(each)
        if narrowest[0] < closed:
            return GapSearch(None, *narrowest, "closed")
        is_open = values > new.halves @ slopes
        done, todo = done.joined(new.take(is_open)), todo.joined(new.take(~is_open))
        gaps = np.r_[gaps, values[~is_open]]
        if len(gaps) and spent > budget + counts.prod():
            width = narrowest[0] * family.omega / TURN
            return GapSearch(
                None, *narrowest, f"closed, or at {width:.1g} too narrow to resolve"
            )
        # The narrowest go first, which leads straight to any point where it closes.
        count = max(FEW_CELLS, int(SHARE_OF_CELLS * spent))
        chosen, rest = np.split(np.argsort(gaps), [count])
        new, todo, gaps = todo.take(chosen).split(), todo.take(rest), gaps[rest]
    return GapSearch(done, *narrowest)

"""The sidebands of a junction: a line for one frequency, and a plane for two.

A sideband has one integer for each frequency, and lies at their weighted sum. A *row*
holds the sidebands that differ in the first integer only. A line is a single row.
"""

import dataclasses
import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._sambe.sidebands import Sidebands, evenly_spaced, widened
from .._thresholds import EPSILON, SAME_NUMBER

# The bits of an integer in which `Window.codes` packs those of one sideband.
_CODE_BITS = 62
# The power in `taper`. A higher one keeps more harmonics, and rings for longer after a
# kink.
_TAPER_ORDER = 8


def taper(depths: Array) -> Array:
    """Weights that fade out the harmonics towards the depth 1. Where a signal has a
    kink, that smooths it. Between kinks, it then converges faster than any power."""
    return np.asarray(np.exp(math.log(EPSILON) * depths**_TAPER_ORDER))


@dataclasses.dataclass(frozen=True, eq=False)
class Window:
    """Every row holds the sidebands that are nearest to the energies `rungs` times the
    first of the `frequencies`. The rows run to ± `across` in each further frequency.

    Sidebands are in the order of their rungs, and then of their rows.
    """

    frequencies: Array
    rungs: range
    across: tuple[int, ...] = ()

    @property
    def rows(self) -> int:
        return math.prod(2 * side + 1 for side in self.across)

    def __len__(self) -> int:
        return len(self.rungs) * self.rows

    def widened(self, rungs: int, rows: ArrayLike = 0) -> "Window":
        """Add so many rungs at both ends, and so many rows on all sides."""
        across = tuple(np.add(self.across, rows).astype(int).tolist())
        return Window(self.frequencies, widened(self.rungs, rungs), across)

    @functools.cached_property
    def row_numbers(self) -> Array:
        """The integers of the sideband of each row that is nearest to the energy 0."""
        sides = np.array(self.across, int)
        rows = (
            np.indices((2 * sides + 1).tolist()).reshape(len(sides), self.rows).T
            - sides
        )
        nearest = -np.rint(rows @ self.frequencies[1:] / (self.frequencies[0] or 1))
        return np.column_stack([nearest.astype(int), rows])

    @functools.cached_property
    def numbers(self) -> Array:
        """The integers of all sidebands, on the axes (sideband, frequency)."""
        numbers = np.tile(self.row_numbers, (len(self.rungs), 1))
        numbers[:, 0] += np.repeat(self.rungs, self.rows)
        return numbers

    @functools.cached_property
    def extents(self) -> Array:
        """How many values each integer takes."""
        if not self.across:
            return np.array([len(self.rungs)])
        return np.asarray(np.ptp(self.numbers, axis=0) + 1)

    @property
    def origin(self) -> int:
        """The place of the sideband whose integers are all zero."""
        return self.rungs.index(0) * self.rows + self.rows // 2

    @functools.cached_property
    def is_central(self) -> Array:
        """Which sidebands lie in the row of the origin, where currents are counted."""
        return np.asarray(~self.numbers[:, 1:].any(axis=1))

    def is_at_end(self, depth: int) -> Array:
        """Which sidebands lie in so many of the outermost rungs."""
        rungs = np.arange(len(self.rungs)).repeat(self.rows)
        return np.asarray(np.minimum(rungs, rungs[::-1]) < depth)

    def is_on_rim(self, depths: Array) -> Array:
        """Which sidebands lie in the outermost rows, so many for each frequency."""
        return np.asarray((abs(self.numbers[:, 1:]) + depths > self.across).any(axis=1))

    @property
    def has_equal_energies(self) -> bool:
        """Whether two sidebands are in truth one, as on a Shapiro step."""
        if not self.across:
            return False
        energies = np.sort(self.numbers @ self.frequencies)
        return bool(np.diff(energies).min() <= SAME_NUMBER * abs(energies).max())

    def codes(self, numbers: Array) -> Array:
        """One integer for each sideband. The code of a sum is the sum of the codes."""
        count = len(self.frequencies)
        return np.asarray(numbers @ (1 << _CODE_BITS // count * np.arange(count)))

    def partners(self, distances: Array) -> tuple[Array, Array, Array]:
        """All pairs of sidebands whose codes differ by one of the `distances`, and by
        which one."""
        codes = self.codes(self.numbers)
        order, wanted = np.argsort(codes), codes[:, None] - distances
        others = order[np.searchsorted(codes[order], wanted).clip(max=len(codes) - 1)]
        sidebands, which = np.nonzero(codes[others] == wanted)
        return sidebands, others[sidebands, which], which

    def sidebands(self, frequencies: Array, photon: Array) -> Sidebands:
        """As the solvers take them. A photon of the drive adds the integers `photon`.
        The `frequencies` may be a little off those of the window."""
        axis = int(photon.argmax())
        if not self.across:
            return evenly_spaced(self.rungs, frequencies[0], int(photon[0]))
        rest = self.numbers.copy()
        photons, rest[:, axis] = np.divmod(rest[:, axis], photon[axis])
        ladders = np.unique(rest, axis=0, return_inverse=True)[1].ravel()
        return Sidebands(self.numbers @ frequencies, photons, ladders)

    def at_times(self, waves: Array, grid: tuple[int, ...], axis: int) -> Array:
        """Sum `waves` over the sidebands on their `axis`, at each point of an even
        `grid` of the phases ω t. Those points take the place of the sidebands."""
        before, after = waves.shape[:axis], waves.shape[axis + 1 :]
        padded = np.zeros((*before, *grid, *after), complex)
        padded[(slice(None),) * axis + tuple((self.numbers % grid).T)] = waves
        axes = tuple(range(axis, axis + len(grid)))
        return np.fft.fftn(padded, axes=axes).reshape(*before, -1, *after)

"""A periodic Hamiltonian as sparse matrices."""

import dataclasses
import functools
import itertools
from collections.abc import Collection, Iterable, Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .. import _memory
from .._checks import Array
from .._drives.series import Piece, Series, samples_of
from .._drives.waveforms import TURN
from .._thresholds import TALL, WALL
from .impulse import Impulse
from .walls import largest_below_walls, ordinary_energy


@dataclasses.dataclass(frozen=True)
class PeriodicHamiltonian:
    """H(t) = `static` + the entries at (`rows`, `cols`), which follow `series`.

    The orbitals of site i are `offsets[i]` to `offsets[i + 1]`. Each of the `kicks`
    acts where a piece of the series begins.
    """

    omega: float
    static: sp.csr_matrix
    rows: Array
    cols: Array
    series: Series
    offsets: Array
    kicks: tuple[Impulse, ...] = ()

    @property
    def size(self) -> int:
        return int(self.static.shape[0])

    @property
    def period(self) -> float:
        return TURN / self.omega

    def driven_part(self, entries: Array) -> sp.csr_matrix:
        matrix = sp.csr_matrix((entries, (self.rows, self.cols)), self.static.shape)
        matrix.eliminate_zeros()
        return matrix

    def harmonic(self, order: int) -> sp.csr_matrix:
        """Return H_n of H(t) = Σ H_n exp(-inΩt), without the kicks."""
        matrix = self.driven_part(self.series.harmonics(np.array([order]))[0])
        return matrix if order else matrix + self.static

    @functools.cached_property
    def pattern(self) -> sp.csr_matrix:
        """A real matrix that is non-zero wherever H(t) or a kick can join orbitals."""
        pattern = abs(self.static) + self.driven_part(np.ones(len(self.rows)))
        return sum((abs(kick.cayley) for kick in self.kicks), pattern)

    @functools.cached_property
    def band_order(self) -> Array:
        """An order of the orbitals in which H(t) is banded."""
        return np.asarray(reverse_cuthill_mckee(self.pattern, symmetric_mode=True))

    @functools.cached_property
    def cross_section(self) -> float:
        """The typical width of the system, in orbitals."""
        entries = self.pattern[self.band_order][:, self.band_order].tocoo()
        widths = np.zeros(self.size)
        np.maximum.at(widths, entries.row, entries.row - entries.col)
        return float(widths.mean()) + 1

    @functools.cached_property
    def _row_sums(self) -> sp.csr_matrix:
        entries = np.arange(len(self.rows))
        shape = self.size, len(entries)
        return sp.csr_matrix((np.ones(len(entries)), (self.rows, entries)), shape)

    @functools.cached_property
    def strengths(self) -> Array:
        """Upper bounds of the norms of H_1, H_2, ..., up to the last that matters."""
        orders = np.arange(1, self.series.highest_order + 1)
        strengths = np.zeros(len(orders))
        for part in _memory.batches(len(orders), len(self.rows)):
            for sign in (1, -1):
                sizes = abs(self.series.harmonics(sign * orders[part]))
                largest = (self._row_sums @ sizes.T).max(axis=0)
                strengths[part] = np.maximum(strengths[part], largest)
        return np.trim_zeros(strengths, "b")

    @functools.cached_property
    def _diagonals(self) -> Array:
        """The diagonal of H(t), on the axes (orbital, sampled time)."""
        driven = (self.series.samples().real * (self.rows == self.cols)).T
        return np.asarray(
            self.static.diagonal().real[:, None] + self._row_sums @ driven
        )

    def _piece_bounds(self, orbitals: Array | slice) -> Array:
        samples = [samples_of(piece) for piece in self.series.pieces]
        starts = np.cumsum([0, *map(len, samples)])[:-1]
        driven = (abs(np.concatenate(samples)) * (self.rows != self.cols)).T
        bonds = abs(self.static - sp.diags(self.static.diagonal()))
        radii = (np.asarray(bonds.sum(axis=1)) + self._row_sums @ driven)[orbitals]
        centres = self._diagonals[orbitals]
        lows = np.minimum.reduceat((centres - radii).min(axis=0), starts)
        highs = np.maximum.reduceat((centres + radii).max(axis=0), starts)
        return np.asarray(np.c_[lows, highs])

    @functools.cached_property
    def piece_bounds(self) -> Array:
        """Gershgorin's interval for the spectrum of H(t), during each piece."""
        return self._piece_bounds(slice(None))

    @functools.cached_property
    def ordinary_energy(self) -> float:
        """The size of hoppings, drive and Ω, beside which a wall is huge."""
        parts = [abs(samples_of(piece)).max(axis=0) for piece in self.series.pieces]
        driven = self.shares @ np.array(parts)
        sizes = abs(self.static) + self.driven_part(driven)
        static = ordinary_energy(sizes, self.site_of_orbital, self.omega)
        return float(driven.max(initial=static))

    @functools.cached_property
    def walls(self) -> Array:
        """Whether each orbital is shut off, so that no particle is lifted into it."""
        heights = abs(self.static.diagonal())
        is_high = heights > WALL * (self.ordinary_energy or np.inf)
        if is_high.any():
            bonds = abs(self.static - sp.diags(self.static.diagonal()))
            is_high &= heights > WALL * bonds.max(axis=1).toarray().ravel()
            # A kick of a hopping lifts particles by any height.
            levels = self.static.diagonal().real
            for rows, cols in (kick.generator.nonzero() for kick in self.kicks):
                rises = abs(levels[rows] - levels[cols])
                is_high[rows[WALL * rises > heights[rows]]] = False
        return np.asarray(is_high)

    @functools.cached_property
    def _bounds_without_walls(self) -> Array:
        return (
            self._piece_bounds(~self.walls) if self.walls.any() else self.piece_bounds
        )

    @functools.cached_property
    def bounds(self) -> tuple[float, float]:
        """An interval that holds the spectrum of H(t), at all times."""
        return float(self.piece_bounds.min()), float(self.piece_bounds.max())

    @functools.cached_property
    def shares(self) -> Array:
        """The share of the period that each piece lasts."""
        return (
            np.array([piece.stop - piece.start for piece in self.series.pieces]) / TURN
        )

    @functools.cached_property
    def sudden_pieces(self) -> Array:
        """Whether each piece is so tall and so brief that it acts much as a kick."""
        bounds = self._bounds_without_walls
        radii = abs(bounds - self.shares @ bounds.mean(axis=1)).max(axis=1)
        return np.asarray(radii > TALL * (self.shares @ radii + self.omega))

    @property
    def kicks_by_piece(self) -> list[Impulse | None]:
        """The kick with which each piece begins, if any."""
        starts = np.array([piece.start for piece in self.series.pieces])
        places = {int(abs(starts - k.phase).argmin()): k for k in self.kicks}
        return [places.get(i) for i in range(len(starts))]

    @property
    def is_sudden(self) -> bool:
        return bool(self.kicks) or bool(self.sudden_pieces.any())

    @property
    def is_smooth(self) -> bool:
        return self.series.is_smooth and not self.kicks

    @functools.cached_property
    def lasting_bounds(self) -> tuple[float, float]:
        """As `bounds`, but for the sudden pieces."""
        bounds = self.piece_bounds[~self.sudden_pieces]
        return float(bounds.min()), float(bounds.max())

    @functools.cached_property
    def reachable_bounds(self) -> tuple[float, float]:
        """As `lasting_bounds`, but for the levels behind walls."""
        bounds = self._bounds_without_walls[~self.sudden_pieces]
        return float(bounds.min()), float(bounds.max())

    @property
    def norm_bound(self) -> float:
        """An upper bound of the norm of H(t), but for the sudden pieces."""
        return max(map(abs, self.lasting_bounds))

    @functools.cached_property
    def largest_hopping(self) -> float:
        """The largest entry off the diagonal, but for walls and sudden pieces."""
        static = largest_below_walls(sp.triu(self.static, 1).data, self.ordinary_energy)
        driven = self._samples(~self.sudden_pieces)[:, self.rows != self.cols]
        return float(abs(driven).max(initial=static))

    @functools.cached_property
    def hoppings_of_orbitals(self) -> Array:
        """As `largest_hopping`, for each row."""
        driven = abs(self._samples(~self.sudden_pieces)).max(axis=0)
        sizes = abs(self.static) + self.driven_part(driven)
        bonds = abs(sizes - sp.diags(sizes.diagonal()))
        return np.minimum(bonds.max(axis=1).toarray().ravel(), self.largest_hopping)

    def _samples(self, chosen: Array) -> Array:
        pieces: Iterable[Piece] = itertools.compress(self.series.pieces, chosen)
        return np.concatenate([samples_of(piece) for piece in pieces])

    def snapshots(self) -> Iterator[sp.csr_matrix]:
        """H(t) at enough times to show its range, and the mean of each kick."""
        for entries in self.series.samples():
            yield self.static + self.driven_part(entries)
        for kick in self.kicks:
            yield kick.generator / self.period

    @property
    def site_of_orbital(self) -> Array:
        sizes = np.diff(self.offsets)
        return np.repeat(np.arange(len(sizes)), sizes)

    def orbitals(self, sites: Iterable[int]) -> Array:
        offsets = self.offsets
        return np.array(
            [k for i in sites for k in range(offsets[i], offsets[i + 1])], int
        )

    def without(self, sites: Collection[int]) -> "PeriodicHamiltonian":
        """Cut some sites out."""
        if not sites:
            return self
        keep = np.ones(self.size, bool)
        keep[self.orbitals(sites)] = False
        places, used = np.cumsum(keep) - 1, keep[self.rows] & keep[self.cols]
        return PeriodicHamiltonian(
            self.omega,
            self.static[keep][:, keep],
            places[self.rows[used]],
            places[self.cols[used]],
            self.series.map(lambda terms: terms[:, used]),
            np.r_[0, np.cumsum(np.delete(np.diff(self.offsets), list(sites)))],
            tuple(Impulse(k.phase, k.generator[keep][:, keep]) for k in self.kicks),
        )

    def onsite_traces(self) -> Array:
        """The trace of H(t) on each site, at some times, relative to the norm of H.

        Walls have a larger rounding, and are left out.
        """
        kicked = [kick.generator.diagonal().real / self.period for kick in self.kicks]
        diagonals = np.column_stack([self._diagonals, *kicked])
        diagonals[self.walls] = 0
        norm = max(map(abs, self.reachable_bounds)) or self.omega
        scales = np.maximum(abs(diagonals).max(axis=0), norm)
        return np.asarray(np.add.reduceat(diagonals, self.offsets[:-1]) / scales)

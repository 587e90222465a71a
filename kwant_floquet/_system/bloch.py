"""H(k, t) as a Fourier series in the momentum."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from .._checks import Array
from .._drives.series import LegendrePiece, Piece, Series, samples_of
from .._drives.waveforms import TURN
from .._thresholds import FAR_APART, PRODUCT_ROUNDING
from .decoupling import decoupled
from .hamiltonian import PeriodicHamiltonian
from .impulse import Impulse

# Momenta at which nothing special happens, one beyond the first zone.
GENERIC_MOMENTA = np.sqrt([[0.7, 3.0, 5.1], [19.0, 6.1, 0.3]]) * [
    [1, -1, 1],
    [-1, 1, 1],
]
# The imaginary momenta that bound how far a state spreads in a period.
_DECAYS = np.geomspace(0.1, 10, 12)


@dataclasses.dataclass(frozen=True)
class BlochFamily:
    """H(k, t) = Σ_R H_R(t) exp(ik·R), over the cells R in `shifts`.

    The values of `series` are the entries of all H_R at (`rows`, `cols`), with the
    entry running fastest. Each of `kicks` has a phase, and such values. The
    quasienergies may be off by `error`.
    """

    omega: float
    offsets: Array
    rows: Array
    cols: Array
    shifts: Array
    series: Series
    kicks: tuple[tuple[float, Array], ...]
    error: float = 0

    @property
    def size(self) -> int:
        return int(self.offsets[-1])

    def by_shift(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], len(self.shifts), len(self.rows))

    def mixed(self, weights: Array, shifts: Array) -> "BlochFamily":
        """The family whose H_R are sums of these, with a row of `weights` each."""

        def mix(values: Array) -> Array:
            return (weights @ self.by_shift(values)).reshape(*values.shape[:-1], -1)

        kicks = tuple((phase, mix(values)) for phase, values in self.kicks)
        return dataclasses.replace(
            self, shifts=shifts, series=self.series.map(mix), kicks=kicks
        )

    def at(self, momenta: Array) -> PeriodicHamiltonian:
        """The direct sum of H(k, t), over the rows of `momenta`."""
        own = self.mixed(np.exp(1j * momenta @ self.shifts.T), momenta)
        starts = self.size * np.arange(len(momenta))[:, None]
        places = (self.rows + starts).ravel(), (self.cols + starts).ravel()
        shape = (self.size * len(momenta),) * 2
        return PeriodicHamiltonian(
            self.omega,
            sp.csr_matrix(shape, dtype=complex),
            *places,
            own.series,
            np.r_[(self.offsets[:-1] + starts).ravel(), shape[0]],
            tuple(Impulse(p, sp.csr_matrix((v, places), shape)) for p, v in own.kicks),
        )

    def only(self, is_kept: Array) -> "BlochFamily":
        """Leave out the other orbitals."""
        is_used, places = is_kept[self.rows] & is_kept[self.cols], np.cumsum(is_kept)

        def cut(values: Array) -> Array:
            return self.by_shift(values)[..., is_used].reshape(*values.shape[:-1], -1)

        return dataclasses.replace(
            self,
            offsets=np.r_[0, places][self.offsets],
            rows=places[self.rows[is_used]] - 1,
            cols=places[self.cols[is_used]] - 1,
            series=self.series.map(cut),
            kicks=tuple((phase, cut(values)) for phase, values in self.kicks),
        )

    def without_pauses(self) -> "BlochFamily | None":
        """The same evolution, without the times at which H = 0; None if there are none.

        Each kick becomes a step that lasts one radian of the old period.
        """
        pieces, events = self.series.pieces, list[tuple[Array, float]]()
        sizes = [abs(piece.coefficients).max(initial=0) for piece in pieces]
        is_pause = np.array(sizes) <= PRODUCT_ROUNDING * self.area * self.omega
        if not (is_pause.any() and self.area):
            return None
        starts = np.array([piece.start for piece in pieces])
        kicks = {
            int(abs(starts - phase).argmin()): values for phase, values in self.kicks
        }
        for i, piece in enumerate(pieces):
            if i in kicks:
                events.append((kicks[i][None] * self.omega, 1))
            if not is_pause[i]:
                events.append((piece.coefficients, piece.stop - piece.start))
        ends = np.cumsum([0, *(width for _, width in events)])
        phases = (TURN * (ends / ends[-1])).tolist()
        steps: list[Piece] = [
            LegendrePiece(terms, *phases[i : i + 2])
            for i, (terms, _) in enumerate(events)
        ]
        omega = self.omega * TURN / ends[-1]
        return dataclasses.replace(
            self, omega=omega, series=Series(tuple(steps)), kicks=()
        )

    def terms(self) -> list[Array]:
        """The terms of each piece, and each kick, on the axes (term, R, entry)."""
        kicks = [values[None] for _, values in self.kicks]
        pieces = [piece.coefficients for piece in self.series.pieces]
        return [self.by_shift(values) for values in pieces + kicks]

    def harmonics(self, orders: Array) -> Array:
        """H_n with the kicks, on the axes (order, R, entry)."""
        values = self.series.harmonics(orders)
        for phase, kick in self.kicks:
            values += np.exp(1j * phase * orders)[:, None] * kick * self.omega / TURN
        return self.by_shift(values)

    def dense(self, values: Array, momentum: Array) -> Array:
        """The matrix at one `momentum`, of `values` on the axes (R, entry)."""
        matrix = np.zeros((self.size, self.size), complex)
        matrix[self.rows, self.cols] = np.exp(1j * self.shifts @ momentum) @ values
        return matrix

    def _row_sums(self, sizes: Array) -> Array:
        return np.array([np.bincount(self.rows, row, self.size) for row in sizes])

    @functools.cached_property
    def piece_bounds(self) -> Array:
        """Gershgorin's interval for all levels at all momenta, during each piece."""
        is_onsite = np.outer(~self.shifts.any(axis=1), self.rows == self.cols)
        bounds = []
        for piece in self.series.pieces:
            samples = self.by_shift(samples_of(piece))
            centres = self._row_sums((samples.real * is_onsite).sum(axis=1))
            radii = self._row_sums((abs(samples) * ~is_onsite).sum(axis=1))
            bounds.append([(centres - radii).min(), (centres + radii).max()])
        return np.array(bounds)

    @functools.cached_property
    def _areas(self) -> list[Array]:
        """|H_R| times the duration of each piece and kick: (sample, R, entry)."""
        pieces = self.series.pieces
        parts = [samples_of(p) * (p.stop - p.start) / self.omega for p in pieces]
        parts += [values[None] for _, values in self.kicks]
        return [abs(self.by_shift(part)) for part in parts]

    def _integral(self, weights: Array) -> float:
        """A bound of ∫ dt ‖Σ_R weights_R H_R(t) exp(ik·R)‖ over one period."""
        return float(sum(self._row_sums(weights @ part).max() for part in self._areas))

    @functools.cached_property
    def area(self) -> float:
        """No state turns by more radians in one period."""
        return self._integral(np.ones(len(self.shifts)))

    @functools.cached_property
    def slopes(self) -> Array:
        """Neither U(k, T) nor its eigenphases change faster with each momentum."""
        return np.array([self._integral(abs(lengths)) for lengths in self.shifts.T])

    def reaches(self, error: float) -> Array:
        """In each direction, the cells beyond which U(T, 0) is less than `error`.

        At the momentum k + iκ, it grows by at most exp ∫ dt Σ_R ‖H_R‖ sinh |κR|.
        """
        return np.array(
            [
                min(
                    (self._integral(np.sinh(decay * lengths)) - np.log(error)) / decay
                    for decay in _DECAYS
                )
                for lengths in abs(self.shifts.T)
            ]
        ).astype(int)


def gathered(
    h: PeriodicHamiltonian,
    offsets: Array,
    shifts: Array,
    label: Callable[[Array, Array], Array],
) -> BlochFamily:
    """Sort the entries of `h` into the H_R. `label` takes the cells of a row and of a
    column, and returns the position of R in `shifts`, or -1 for none."""
    size = int(offsets[-1])
    matrices = [m.tocoo() for m in (h.static, *(kick.generator for kick in h.kicks))]
    places = [(h.rows, h.cols), *((m.row, m.col) for m in matrices)]
    keys = [rows % size * np.int64(size) + cols % size for rows, cols in places]
    pattern = np.unique(np.concatenate(keys))

    def spread(which: int, values: Array) -> Array:
        rows, cols = places[which]
        labels = label(rows // size, cols // size)
        result = np.zeros((len(values), len(shifts) + 1, len(pattern)), complex)
        result[:, labels, np.searchsorted(pattern, keys[which])] = values
        return result[:, :-1].reshape(len(values), -1)

    static, *kicks = (spread(i + 1, m.data[None])[0] for i, m in enumerate(matrices))
    pieces = tuple(
        dataclasses.replace(
            piece,
            coefficients=spread(0, piece.coefficients)
            + np.outer(piece.is_constant_term, static),
        )
        for piece in h.series.pieces
    )
    phases = [kick.phase for kick in h.kicks]
    rows, cols = np.divmod(pattern, size)
    return BlochFamily(
        h.omega,
        offsets,
        rows,
        cols,
        shifts,
        Series(pieces),
        tuple(zip(phases, kicks, strict=True)),
    )


def momentum_grid(reaches: Sequence[int]) -> tuple[Array, Array]:
    """Return the cells within `reaches`, and as many momenta that tell them apart."""
    shifts = np.array(list(itertools.product(*(range(-r, r + 1) for r in reaches))))
    return shifts, TURN * shifts / (2 * np.array(reaches) + 1)


def transformed(h: PeriodicHamiltonian, shifts: Array, grid: Array) -> BlochFamily:
    """Return the H_R, from the direct sum `h` of H(k, t) over a `momentum_grid`."""
    offsets = h.offsets[: (len(h.offsets) - 1) // len(grid) + 1]
    read = gathered(h, offsets, grid, lambda row_cells, _: row_cells)
    family = read.mixed(np.exp(-1j * shifts @ grid.T) / len(grid), shifts)
    is_wall = (family.rows == family.cols) & h.walls[family.rows]

    def without_rounding(values: Array) -> Array:
        terms = family.by_shift(values)
        sizes = entry_sizes(abs(terms).max(axis=(0, 1)), is_wall)
        return np.reshape(terms * (abs(terms) > PRODUCT_ROUNDING * sizes), values.shape)

    kicks = tuple((p, without_rounding(values[None])[0]) for p, values in family.kicks)
    family = dataclasses.replace(
        family, series=family.series.map(without_rounding), kicks=kicks
    )
    is_used = np.any([terms.any(axis=(0, 2)) for terms in family.terms()], axis=0)
    is_used |= ~shifts.any(axis=1)
    return family.mixed(np.eye(len(shifts))[is_used], shifts[is_used])


def entry_sizes(moduli: Array, is_wall: Array) -> Array:
    """What sets the rounding of each entry: the largest, but a wall only for itself."""
    return np.maximum(moduli, moduli[~is_wall].max(initial=0))


def lowered(family: BlochFamily, allowed: float = 0) -> tuple[BlochFamily, Array]:
    """As `decoupled`. Return too whether each orbital was a wall."""
    no_walls = np.zeros(family.size, bool)
    if abs(family.piece_bounds).max() < FAR_APART * family.omega:
        return family, no_walls
    # A path by way of a wall is as long as two hoppings.
    shifts, grid = momentum_grid(2 * abs(family.shifts).max(axis=0))
    h = family.at(grid)
    levels = h.series.harmonics(np.zeros(1, int))[0] * (h.rows == h.cols)
    h = dataclasses.replace(
        h, static=h.driven_part(levels), series=h.series.shifted(-levels)
    )
    if (result := decoupled(h, allowed)).hamiltonian is h:
        return family, no_walls
    family = transformed(result.hamiltonian, shifts, grid)
    walls = np.asarray(h.walls.reshape(len(grid), -1).all(axis=0))
    return dataclasses.replace(family, error=result.error), walls

"""H(k, t) of an infinite or a `wraparound` system, read once for all momenta."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import kwant
import numpy as np
import scipy.sparse as sp

from .. import _checks
from .._checks import Array, Params
from .._drives.series import Series, samples_of
from .._drives.waveforms import TURN
from .driven import DrivenSystem
from .hamiltonian import PeriodicHamiltonian
from .impulse import Impulse

MOMENTUM_NAMES = "k_x", "k_y", "k_z"
# Momenta at which nothing special happens, one beyond the first zone.
GENERIC_MOMENTA = np.sqrt([[0.7, 3.0, 5.1], [19.0, 6.1, 0.3]]) * [
    [1, -1, 1],
    [-1, 1, 1],
]
# The longest hoppings that are tried in turn, in cells.
_REACHES = 1, 2, 4, 8, 16
# The imaginary momenta that bound how far a state spreads in a period.
_DECAYS = np.geomspace(0.1, 10, 12)
# Relative to the largest entry: what a Fourier series may miss, and its rounding.
_FITS, _ROUNDING = 1e-12, 1e-15


@dataclasses.dataclass(frozen=True)
class BlochFamily:
    """H(k, t) = Σ_R H_R(t) exp(ik·R), over the cells R in `shifts`.

    The values of `series` are the entries of all H_R at (`rows`, `cols`), with the
    entry running fastest. Each of `kicks` has a phase, and such values.
    """

    omega: float
    offsets: Array
    rows: Array
    cols: Array
    shifts: Array
    series: Series
    kicks: tuple[tuple[float, Array], ...]

    @property
    def size(self) -> int:
        return int(self.offsets[-1])

    def _by_shift(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], len(self.shifts), len(self.rows))

    def mixed(self, weights: Array, shifts: Array) -> "BlochFamily":
        """The family whose H_R are sums of these, with a row of `weights` each."""

        def mix(values: Array) -> Array:
            return (weights @ self._by_shift(values)).reshape(*values.shape[:-1], -1)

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

    def terms(self) -> list[Array]:
        """The terms of each piece, and each kick, on the axes (term, R, entry)."""
        kicks = [values[None] for _, values in self.kicks]
        pieces = [piece.coefficients for piece in self.series.pieces]
        return [self._by_shift(values) for values in pieces + kicks]

    def harmonics(self, orders: Array) -> Array:
        """H_n with the kicks, on the axes (order, R, entry)."""
        values = self.series.harmonics(orders)
        for phase, kick in self.kicks:
            values += np.exp(1j * phase * orders)[:, None] * kick * self.omega / TURN
        return self._by_shift(values)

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
            samples = self._by_shift(samples_of(piece))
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
        return [abs(self._by_shift(part)) for part in parts]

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


def _gathered(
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


def infinite_family(driven: DrivenSystem, params: Params) -> BlochFamily:
    """The sign of the momentum is that of `kwant.physics.Bands`."""
    h = driven._closed(params)[0]

    def label(row_cells: Array, col_cells: Array) -> Array:
        # The cell is followed by the interface of the previous one.
        return np.where(row_cells & col_cells, -1, 1 + row_cells - col_cells)

    offsets = h.offsets[: driven._syst.cell_size + 1]
    return _gathered(h, offsets, np.array([[-1], [0], [1]]), label)


def free_momenta(syst: Any, params: Params, names: Sequence[str]) -> list[str]:
    known, fixed = getattr(syst, "parameters", None) or (), _checks.parameters(params)
    return [name for name in names if name in known and name not in fixed]


def read_at(
    driven: DrivenSystem, params: Params, names: Sequence[str], momenta: Array
) -> PeriodicHamiltonian:
    """The direct sum of H(k, t), with the value functions called at each momentum."""
    copies = [dict(zip(names, point, strict=True)) for point in momenta.tolist()]
    return driven._closed(params, copies)[0]


def wrapped_family(
    driven: DrivenSystem,
    params: Params,
    names: Sequence[str],
    most_reads: float = np.inf,
) -> BlochFamily | None:
    """Find the H_R from a grid of momenta. Return None if H(k, t) is no short Fourier
    series, or if it takes more than `most_reads` momenta to tell."""
    checks = np.resize(GENERIC_MOMENTA.T, (len(names), len(GENERIC_MOMENTA))).T
    for reach in _REACHES:
        cells = range(-reach, reach + 1)
        most_reads -= len(cells) ** len(names) + len(checks)
        if most_reads < 0:
            break
        shifts = np.array(list(itertools.product(cells, repeat=len(names))))
        grid = TURN * shifts / len(cells)
        momenta = np.r_[grid, checks]
        h = read_at(driven, params, names, momenta)
        offsets = h.offsets[: (len(h.offsets) - 1) // len(momenta) + 1]
        read = _gathered(h, offsets, momenta, lambda row_cells, _: row_cells)
        transform = np.exp(-1j * shifts @ grid.T) / len(grid)
        misses = np.c_[np.exp(1j * checks @ shifts.T) @ transform, -np.eye(len(checks))]
        if not _exceeds(misses, read, _FITS).any():
            weights = np.pad(transform, ((0, 0), (0, len(checks))))
            is_used = _exceeds(weights, read, _ROUNDING) | ~shifts.any(axis=1)
            return read.mixed(weights[is_used], shifts[is_used])
    return None


def _exceeds(weights: Array, family: BlochFamily, share: float) -> Array:
    """Whether each row of `weights` leaves more than `share` of some piece or kick."""
    return np.any(
        [
            abs(weights @ terms).max(axis=(0, 2), initial=0)
            > share * abs(terms).max(initial=0)
            for terms in family.terms()
        ],
        axis=0,
    )


def periodic_family(
    driven: DrivenSystem, params: Params, dimension: int, cure: str
) -> tuple[BlochFamily, list[str]]:
    """The family of a system with `dimension` free momenta, and their names."""
    syst = driven._syst
    if isinstance(syst, kwant.system.InfiniteSystem):
        if dimension == 1:
            return infinite_family(driven, params), []
        raise TypeError(f"`driven` has kept a translational symmetry. {cure}")
    names = free_momenta(syst, params, getattr(syst, "_momentum_names", MOMENTUM_NAMES))
    if len(names) != dimension:
        raise TypeError(
            f"`driven` has the free momenta {names}, but needs {dimension}. {cure}"
        )
    if (family := wrapped_family(driven, params, names)) is None:
        raise ValueError(
            f"H(k, t) is not a sum of hoppings over at most {_REACHES[-1]} cells, with "
            f"the period 2π in {names}. Build it on a lattice, and apply "
            "kwant.wraparound.wraparound."
        )
    return family, names

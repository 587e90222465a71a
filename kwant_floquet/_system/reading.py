"""Read H(t) from a finalized Kwant system."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import kwant
import numpy as np
import scipy.sparse as sp

from .._checks import Array, OutOfReach
from .._drives.sampling import OFF_GRID_PHASES, follow
from .._drives.series import Series
from .._drives.waveforms import TURN, Waveform
from .._thresholds import FAR_APART, FINEST, INPUT_ROUNDING, SAME_NUMBER, SUM_ROUNDING
from .._tuning import FEW_SITES
from .entries import BUILDERS, ReadEntries, entry_reader
from .hamiltonian import PeriodicHamiltonian
from .impulse import Impulse
from .kicked import Kicks
from .peierls import holes_lit_as_holes
from .walls import largest_below_walls, ordinary_energy


def sites_of(syst: Any) -> Sequence[Any]:
    """The sites of a Builder's system; of any other, their numbers."""
    return getattr(syst, "sites", range(syst.graph.num_nodes))


def require_resolved(scale: float, omega: float, subject: str) -> None:
    """Refuse a frequency that vanishes beside energies of the size `scale`."""
    if scale * SUM_ROUNDING > omega:
        raise OutOfReach(
            f"`omega` = {omega:g} is lost in the rounding of {subject} {scale:.1g}. "
            "Give both in the same unit of energy."
        )


class Reader:
    """Evaluates a system's value functions along the drive, for given `params`."""

    def __init__(
        self,
        syst: Any,
        omega: float,
        drive: Mapping[str, Waveform],
        time_name: str,
        params: dict[str, Any],
    ) -> None:
        self._syst, self._omega, self._kicks = syst, omega, Kicks(drive)
        self._drive = drive = self._kicks.between
        self._time_name, self._params = time_name, params
        known = getattr(syst, "parameters", None)
        self._reads_time = known is None or time_name in known
        if missing := set(known or ()) - {*params, *drive, time_name}:
            example = ", ".join(f"{name!r}: ..." for name in sorted(missing))
            raise ValueError(
                f"The system's parameters {sorted(missing)} have no value. Give "
                f"params={{{example}}}, or name them in `drive`. Only a parameter "
                f"called {time_name!r} (see `time_name`) is taken as the time."
            )
        for name, value in params.items():
            if isinstance(value, Waveform) and name not in drive:
                raise TypeError(
                    f"params[{name!r}] is a waveform, but `params` is static. Give it "
                    "in the `drive` of kf.lift."
                )
        self._initial = self._with({k: wave(0.0) for k, wave in drive.items()}, 0.0)

    def _with(self, driven: dict[str, Any], phase: float) -> dict[str, Any]:
        return {**self._params, **driven, self._time_name: phase / self._omega}

    @property
    def has_kicks(self) -> bool:
        return bool(self._kicks.phases)

    def orbital_count(self, site: int, is_in_lead: bool) -> int:
        params = {**self._initial, **self._params} if is_in_lead else self._initial
        with _hint_at_arrays(self._params):
            onsite = self._syst.hamiltonian(site, site, params=params)
        return len(np.atleast_2d(onsite))

    def energy_scale_near(self, sites: Iterable[int]) -> tuple[float, bool]:
        """Return the largest entry of H(0) on some sites and their bonds, walls aside;
        and whether they have any hopping."""
        syst, params = self._syst, self._initial
        pairs = [(i, j) for i in sites for j in (i, *syst.graph.out_neighbors(i))]
        sizes = np.array(
            [np.abs(syst.hamiltonian(*p, params=params)).max() for p in pairs]
        )
        hopping = sizes[[i != j for i, j in pairs]].max(initial=0)
        return largest_below_walls(sizes, hopping), bool(hopping)

    def block(self, i: int, j: int) -> tuple[Series, Array]:
        """Return the series of the flattened block (i, j) between the kicks, and the
        constant walls that it lacks, in the block's shape."""

        def entries(params: dict[str, Any]) -> Array:
            block = self._syst.hamiltonian(i, j, params=params)
            return np.array(block, complex, ndmin=2)

        start = entries(self._initial)
        lowest = abs(start).max(axis=1).min()
        ordinary = self._largest_entry(start, lowest)
        series = self._follow(lambda params: entries(params).ravel(), 1, ordinary)
        series, walls = _without_walls(series, start.ravel(), ordinary)
        return series, walls.reshape(start.shape)

    def _largest_entry(self, entries: Array, ordinary: float) -> float:
        """The largest of Ω and of those `entries` that are no walls."""
        ordinary = max(ordinary, self._omega if np.isfinite(self._omega) else 0)
        return max(largest_below_walls(entries, ordinary), ordinary) or np.inf

    def hamiltonian(
        self, charge: Any = None, copies: Sequence[Mapping[str, Any]] = ({},)
    ) -> PeriodicHamiltonian:
        """Return H(t), after checking any light in it against `charge`.

        It holds one copy of the system for each of `copies`, which change `params`.
        """
        if not self._syst.graph.num_nodes:
            raise ValueError("The system has no sites: add some before finalizing.")
        copies = [{k: v for k, v in c.items() if k not in self._drive} for c in copies]
        static, norbs = self._at_start(charge, copies)
        pairs = self._changing_pairs()
        read, rows, cols = entry_reader(self._syst, pairs, np.r_[0, np.cumsum(norbs)])

        def entries(params: dict[str, Any]) -> Array:
            return np.concatenate([read({**params, **copy}) for copy in copies])

        shifts = sum(norbs) * np.arange(len(copies))[:, None]
        rows, cols = (rows + shifts).ravel(), (cols + shifts).ravel()
        norbs = np.tile(norbs, len(copies))
        sites = np.repeat(np.arange(len(norbs)), norbs)
        ordinary = ordinary_energy(static, sites)
        largest = self._largest_entry(static.data, ordinary)
        start = entries(self._initial)
        if len(rows):
            _require_repeatable(np.ravel(static[rows, cols]), start, largest)
        series = self._follow(entries, len(pairs), largest)
        # A far level may be cut loose like a wall, if it is not taken for a drive.
        far = min(largest, FAR_APART * max(ordinary, self._omega))
        series, walls = _without_walls(series, start, far)

        # Each hopping was read in one direction only.
        hopping = sites[rows] != sites[cols]
        series = series.with_conjugates(hopping)
        rows, cols = np.r_[rows, cols[hopping]], np.r_[cols, rows[hopping]]

        timed, kicked = self._timed(entries), {}
        for phase in self._kicks.phases:
            values = self._kicks.generator(timed, phase, self._omega)
            if values.any():
                kicked[phase] = np.r_[values, values[hopping].conj()]

        def matrix(values: Array) -> sp.csr_matrix:
            result = sp.csr_matrix((values, (rows, cols)), static.shape)
            result.eliminate_zeros()
            return result

        static = static - static.multiply(matrix(np.ones(len(rows))))
        static = static + matrix(np.r_[walls, walls[hopping].conj()])
        scale = max(series.scale, min(abs(static.data).max(initial=0), largest))
        require_resolved(scale, self._omega, "H(t), whose entries reach")
        if (area := max((abs(k).max() for k in kicked.values()), default=0)) > (
            1 / SUM_ROUNDING
        ):
            raise OutOfReach(
                f"A kick turns the phase by {area:.1g}, of which rounding leaves "
                "nothing. Give its strength as a pure number: energy times time over ħ."
            )
        samples = [*series.samples(), *(k * self._omega for k in kicked.values())]
        self._require_hermitian(static, (rows, cols), samples, sites, scale)
        used = np.any([p.coefficients.any(axis=0) for p in series.pieces], axis=0)
        return PeriodicHamiltonian(
            self._omega,
            static,
            rows[used],
            cols[used],
            series.map(lambda terms: terms[:, used]),
            np.concatenate([[0], np.cumsum(norbs)]),
            tuple(Impulse(phase, matrix(values)) for phase, values in kicked.items()),
        )

    def _at_start(
        self, charge: Any, copies: Sequence[Mapping[str, Any]]
    ) -> tuple[sp.csr_matrix, Array]:
        """Return H(0) of all copies, and the orbitals on each site of one."""
        parts = []
        is_small = self._syst.graph.num_nodes <= FEW_SITES and len(copies) > 1
        with _hint_at_arrays(self._params), holes_lit_as_holes(charge):
            for copy in copies:
                part, norbs, _ = self._syst.hamiltonian_submatrix(
                    params={**self._initial, **copy},
                    sparse=not is_small,
                    return_norb=True,
                )
                parts.append(part)
        if is_small:
            places = np.arange(len(parts) + 1)
            whole = sp.bsr_matrix((np.array(parts), places[:-1], places))
        else:
            whole = sp.block_diag(parts)
        matrix = sp.csr_matrix(whole, dtype=complex)
        _require_finite(matrix.data)
        if isinstance(self._syst, kwant.system.InfiniteSystem):
            # The onsites of the interface repeat the cell's, and would not follow them.
            cell, entries = sum(norbs[: self._syst.cell_size]), matrix.tocoo()
            matrix.data[(entries.row >= cell) & (entries.col >= cell)] = 0
        return matrix, norbs

    def _changing_pairs(self) -> list[tuple[int, int]]:
        """Onsites, and hoppings in one direction, that may depend on time."""
        syst, changing = self._syst, {*self._drive, self._time_name}
        onsites = [(i, i) for i in range(syst.graph.num_nodes)]
        if type(syst) not in BUILDERS:
            return onsites + [(i, j) for i, j in syst.graph if i < j]

        def select(pairs: Iterable[tuple[int, int]], values: Any) -> list[Any]:
            # The interface sites of an infinite system have no onsite of their own.
            return [
                pair
                for pair, (_, names) in zip(pairs, values, strict=False)
                if names and not changing.isdisjoint(names)
            ]

        return select(onsites, syst.onsites) + select(syst.graph, syst.hoppings)

    def _timed(self, entries: ReadEntries) -> Callable[[dict[str, Any], float], Array]:
        return lambda driven, phase: _require_finite(entries(self._with(driven, phase)))

    def _follow(self, entries: ReadEntries, cost: int, largest: float) -> Series:
        """`largest` is the largest entry that is no wall."""
        at, cuts = self._timed(entries), self._kicks.phases
        # Short pulses need many samples; take as many as are cheap.
        samples = int(np.clip(2**16 // max(cost, 1), 32, 512))
        if not self._reads_time:
            at = _once_per_value(at)
            return follow(at, self._drive, samples, cuts=cuts, ordinary=largest)
        # The last is late enough to show a drive that is switched on.
        for phase, turns in zip(OFF_GRID_PHASES.tolist(), (1, 7, 100003), strict=True):
            driven = {name: wave(phase) for name, wave in self._drive.items()}
            now, later = at(driven, phase), at(driven, phase + turns * TURN)
            if _differ(now, later, SAME_NUMBER * turns, largest):
                change = abs(later - now).max()
                raise ValueError(
                    f"The Hamiltonian's dependence on {self._time_name!r} does not "
                    f"have the period 2π/omega = {TURN / self._omega:.10g}: an entry "
                    f"changes by {change:.2g} from one period to another. Give "
                    "`omega` the exact angular frequency of the value functions."
                )
        return follow(
            at, self._drive, samples, reads_phase=True, cuts=cuts, ordinary=largest
        )

    def _require_hermitian(
        self,
        static: sp.csr_matrix,
        places: tuple[Array, Array],
        samples: Iterable[Array],
        sites: Array,
        scale: float,
    ) -> None:
        rows, cols = places
        skew = (static - static.conj().T).tocoo()
        # The rounding of a wall stays in its own rows.
        heights = np.maximum(abs(static).max(axis=1).toarray().ravel(), scale)
        allowed = INPUT_ROUNDING * np.minimum(heights[skew.row], heights[skew.col])
        faults = [skew.row[abs(skew.data) > allowed]]
        # Each driven entry (i, j) has its (j, i) among them.
        mirror = np.empty(len(rows), int)
        mirror[np.lexsort((rows, cols))] = np.lexsort((cols, rows))
        for values in samples:
            allowed = np.minimum(heights[rows], heights[cols])
            allowed = INPUT_ROUNDING * np.maximum(allowed, abs(values).max(initial=0))
            faults.append(rows[abs(values - values[mirror].conj()) > allowed])
        for orbital in np.concatenate(faults)[:1]:
            site = sites[orbital] % self._syst.graph.num_nodes
            name = sites_of(self._syst)[site]
            raise ValueError(
                f"H(t) is not Hermitian at the site {name}. Make its onsite "
                "value Hermitian at all times; model loss with a lead, such as "
                "kf.attach_wide_band_lead."
            )


def _without_walls(
    series: Series, start: Array, largest: float
) -> tuple[Series, Array]:
    """Take out the values at the `start` of those entries that stay above `largest`.

    The series then holds only small numbers, and its scale is that of the drive.
    """
    is_steady = (abs(series.samples() - start) < abs(start) / 2).all(axis=0)
    walls = start * (is_steady & (abs(start) > largest))
    return series.shifted(-walls) if walls.any() else series, walls


@contextlib.contextmanager
def _hint_at_arrays(params: Mapping[str, Any]) -> Iterator[None]:
    """Add a note to Kwant's error, since users try to sweep `params` like `bias`."""
    try:
        yield
    except (ValueError, kwant.UserCodeError) as error:
        many = np.ndarray, list, tuple, range
        if names := [name for name, v in params.items() if isinstance(v, many)]:
            error.add_note(
                f"`params` holds arrays for {names}, which reach the value functions "
                "whole. To vary a parameter, loop over its values, or use kf.sweep."
            )
        raise


def _once_per_value(
    read: Callable[[dict[str, Any], float], Array],
) -> Callable[[dict[str, Any], float], Array]:
    """A cosine passes each value twice, and reading a system is slow."""
    known: dict[tuple[float, ...], Array] = {}

    def remembering(driven: dict[str, Any], phase: float) -> Array:
        values = tuple(driven.values())
        if not all(isinstance(value, float) for value in values):
            return read(driven, phase)
        if values not in known:
            known[values] = read(driven, phase)
        return known[values]

    return remembering


def _require_finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise ValueError(
            "H(t) holds a NaN or an infinity. Check `params`, and that the value "
            "functions are finite over the whole range of the drive."
        )
    return values


def _differ(first: Array, second: Array, share: float, largest: float) -> bool:
    """Whether they do by more than `share` of their entries, of which those above
    `largest` are walls, and count only for themselves."""
    sizes = abs(first)
    sizes = np.maximum(sizes, min(sizes.max(initial=0), largest))
    return bool((abs(first - second) > share * sizes).any())


def _require_repeatable(first: Array, second: Array, largest: float) -> None:
    if _differ(first, second, FINEST, largest):
        raise ValueError(
            "A driven value function returns different values for the same arguments, "
            "which would act as a drive. Draw disorder once, into an array, or take it "
            "from kwant.digest."
        )

"""Read H(k, t) of an infinite or a `wraparound` system, once for all momenta."""

import bisect
import itertools
from collections.abc import Sequence
from typing import Any

import kwant
import numpy as np
import scipy.sparse as sp

from .. import _checks, _memory
from .._arrays import probe
from .._checks import Array, Params
from .._drives.sampling import OFF_GRID_PHASES
from .._drives.series import value_at
from .._drives.waveforms import TURN
from .._thresholds import FINEST, PRODUCT_ROUNDING, ZONE_CHECKS
from .bloch import (
    GENERIC_MOMENTA,
    BlochFamily,
    entry_sizes,
    gathered,
    momentum_grid,
    transformed,
)
from .driven import DrivenSystem
from .hamiltonian import PeriodicHamiltonian
from .wrapping import is_plainly_wrapped, wrapping

MOMENTUM_NAMES = "k_x", "k_y", "k_z"
# The longest hoppings that are tried in turn, in cells.
_REACHES = 1, 2, 4, 8, 16
# Reading H(t) holds about so many samples for each term that it keeps.
_READ_COPIES = 30
# H(k, t) must repeat after so many zones. A k·p model in metres is flat up to the last.
_FAR_ZONES = 1e3, 1e6, 1e9, 1e11


def infinite_family(driven: DrivenSystem, params: Params) -> BlochFamily:
    """The sign of the momentum is that of `kwant.physics.Bands`."""
    h = driven._closed(params)[0]

    def label(row_cells: Array, col_cells: Array) -> Array:
        # The cell is followed by the interface of the previous one.
        return np.where(row_cells & col_cells, -1, 1 + row_cells - col_cells)

    offsets = h.offsets[: driven._syst.cell_size + 1]
    return gathered(h, offsets, np.array([[-1], [0], [1]]), label)


def free_momenta(syst: Any, params: Params, names: Sequence[str]) -> list[str]:
    known, fixed = getattr(syst, "parameters", None) or (), _checks.parameters(params)
    return [name for name in names if name in known and name not in fixed]


def read_at(
    driven: DrivenSystem, params: Params, names: Sequence[str], momenta: Array
) -> PeriodicHamiltonian:
    """The direct sum of H(k, t), with the value functions called at each momentum."""
    copies = [dict(zip(names, point, strict=True)) for point in momenta.tolist()]
    return driven._closed(params, copies)[0]


def _at_phase(h: PeriodicHamiltonian, phase: float) -> sp.csr_matrix:
    starts = [piece.start for piece in h.series.pieces]
    piece = h.series.pieces[bisect.bisect_right(starts, phase) - 1]
    return h.static + h.driven_part(value_at(piece, phase))


def _agree(
    true: PeriodicHamiltonian, fitted: PeriodicHamiltonian, share: float
) -> bool:
    """Whether they do in each piece and kick, to `share` of the entries."""
    if [kick.phase for kick in true.kicks] != [kick.phase for kick in fitted.kicks]:
        return False
    pieces = {(p.start, p.stop) for h in (true, fitted) for p in h.series.pieces}
    is_stepped = all(p.is_constant for h in (true, fitted) for p in h.series.pieces)
    shares = OFF_GRID_PHASES[: 1 if is_stepped else None] / TURN
    phases = [a + (b - a) * x for a, b in pieces for x in shares]
    # H may vanish at these momenta, but the rounding of the fit does not. It is
    # negligible beside Ω, or beside a kick of one radian.
    steps = ((_at_phase(true, x), _at_phase(fitted, x), true.omega) for x in phases)
    kicks = (
        (a.generator, b.generator, 1)
        for a, b in zip(true.kicks, fitted.kicks, strict=True)
    )
    for first, second, least in itertools.chain(steps, kicks):
        sizes = (abs(first) + abs(second)).tocoo()
        if not sizes.nnz:
            continue
        is_wall = (sizes.row == sizes.col) & true.walls[sizes.row]
        misses = np.ravel(abs(first - second)[sizes.row, sizes.col])
        if (misses > share * np.maximum(entry_sizes(sizes.data, is_wall), least)).any():
            return False
    return True


def wrapped_family(
    driven: DrivenSystem,
    params: Params,
    names: Sequence[str],
    needed: Array,
    most_reads: float = np.inf,
) -> BlochFamily | None:
    """Find the H_R from a grid of momenta, and confirm them at those `needed`.

    Return None if H(k, t) is no short Fourier series there, or if it takes more than
    `most_reads` momenta to tell.
    """
    generic = np.resize(GENERIC_MOMENTA.T, (len(names), len(GENERIC_MOMENTA))).T
    if is_plainly_wrapped(driven._syst):
        # That is a Fourier series, so it can only be longer than the grid.
        needed = needed[[abs(needed).sum(axis=1).argmax()]]
    checks = np.r_[generic, needed]
    # Each far momentum has a rounding of its own.
    decades = np.floor(np.log10(np.maximum(abs(checks).max(axis=1), 100)))

    def is_confirmed(family: BlochFamily) -> bool:
        elements = len(family.rows) * sum(map(len, family.terms())) * _READ_COPIES
        for decade in np.unique(decades):
            momenta = checks[decades == decade]
            share = FINEST + PRODUCT_ROUNDING * abs(momenta @ family.shifts.T).max()
            for part in _memory.batches(len(momenta), elements):
                true = read_at(driven, params, names, momenta[part])
                if not _agree(true, family.at(momenta[part]), share):
                    return False
        return True

    for reach in _REACHES:
        most_reads -= (2 * reach + 1) ** len(names) + len(generic)
        if most_reads < 0:
            break
        shifts, grid = momentum_grid([reach] * len(names))
        family = transformed(read_at(driven, params, names, grid), shifts, grid)
        if is_confirmed(family):
            return family
    return None


def _zone_checks(syst: Any, dimension: int) -> Array:
    """Momenta all over the zone; and far beyond, unless Kwant has made H periodic."""
    spread = np.angle(probe(ZONE_CHECKS * dimension, 0)).reshape(-1, dimension)
    if is_plainly_wrapped(syst):
        return spread
    far = TURN * np.array(_FAR_ZONES)[:, None] + spread[: len(_FAR_ZONES)]
    return np.r_[spread, far]


def periodic_family(
    driven: DrivenSystem, params: Params, dimension: int, cure: str
) -> tuple[BlochFamily, list[str]]:
    """The family of a system with `dimension` free momenta, and their names."""
    syst = driven._syst
    if isinstance(syst, kwant.system.InfiniteSystem):
        if dimension == 1:
            return infinite_family(driven, params), []
        raise TypeError(f"`driven` has kept a translational symmetry. {cure}")
    wrapped = wrapping(syst)
    names = free_momenta(syst, params, wrapped.names if wrapped else MOMENTUM_NAMES)
    if len(names) != dimension:
        raise TypeError(
            f"`driven` has the free momenta {names}, but needs {dimension}. {cure}"
        )
    family = wrapped_family(driven, params, names, _zone_checks(syst, dimension))
    if family is None:
        raise ValueError(
            f"H(k, t) is not a sum of hoppings over at most {_REACHES[-1]} cells, with "
            f"the period 2π in {names}. Build it on a lattice, and apply "
            "kwant.wraparound.wraparound."
        )
    return family, names

"""What is measured on each site: a matrix, or one of Kwant's operators."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import kwant
import numpy as np
import scipy.sparse as sp

from .. import _checks
from .._arrays import block_diagonal, dagger
from .._checks import Array, Params
from .._drives.sampling import OFF_GRID_PHASES, follow
from .._drives.series import Series
from .._drives.waveforms import TURN
from .._thresholds import FINEST, INPUT_ROUNDING, SAME_NUMBER
from .charge import site_matrix
from .device import Device
from .driven import DrivenSystem
from .hamiltonian import PeriodicHamiltonian
from .kicked import Kicks
from .padding import is_copy
from .reading import sites_of

_KINDS = kwant.operator.Density, kwant.operator.Current, kwant.operator.Source
# Takes the number of a site and all parameters, and returns the matrix there.
Onsite = Callable[[int, dict[str, Any]], Any]


@dataclasses.dataclass(frozen=True)
class LocalOperator:
    """A site matrix M, and where it is measured.

    Each row of `ends` holds two sites. A density counts M on the first. Otherwise it
    `is_flow`, and counts what flows into the first from the second, which for a source
    is the same site. `parts` are the Hermitian matrices in M = `unit` (M₁ + i M₂); the
    second is there only if the result is complex. `traces` follows Tr M on the first
    site of each row.
    """

    is_flow: bool
    ends: Array
    is_summed: bool
    parts: list[PeriodicHamiltonian]
    unit: float
    traces: Series

    @property
    def count(self) -> int:
        """How many values it gives."""
        return 1 if self.is_summed else len(self.ends)


def site_observable(
    operator: Any, driven: DrivenSystem, device: Device
) -> sp.csr_matrix:
    """Return the matrix of an `operator` that is given for each site."""
    pairs = zip(
        sites_of(driven._syst), np.diff(device.hamiltonian.offsets), strict=True
    )
    matrix = block_diagonal(site_matrix("operator", operator, *pair) for pair in pairs)
    if abs(matrix - matrix.conj().T).max() > FINEST * abs(matrix).max():
        raise ValueError("`operator` must be Hermitian, such as a Pauli matrix.")
    return matrix


def _is_same_system(first: Any, second: Any) -> bool:
    """A Builder may have been finalized twice."""
    if first is second:
        return True
    if not all(isinstance(x, kwant.builder.FiniteSystem) for x in (first, second)):
        return False
    if first.sites != second.sites or list(first.graph) != list(second.graph):
        return False
    ours, theirs = ([*x.onsites, *x.hoppings] for x in (first, second))
    pairs = zip(ours, theirs, strict=True)
    return all(is_copy(a, b) and names == others for (a, names), (b, others) in pairs)


def require_operator(operator: Any, driven: DrivenSystem) -> None:
    if not isinstance(operator, _KINDS):
        raise TypeError(
            "`operator` must be a Density, Current or Source of kwant.operator, not "
            f"{type(operator).__name__}. For a site matrix, give "
            "kwant.operator.Density(driven.system, matrix)."
        )
    if not _is_same_system(operator.syst, driven._syst):
        raise ValueError(
            "`operator` belongs to another system than the one that was lifted. Make "
            "it from `driven.system`."
        )


def _bound_blocks(matrix: Any) -> list[Array]:
    """The matrices that Kwant's `bind` has stored, one for each row of `where`."""
    blocks = np.split(np.asarray(matrix.data), np.asarray(matrix.data_offsets)[1:])
    return list(map(np.reshape, blocks, np.asarray(matrix.block_shapes)))


def _require_same_binding(operator: Any, ends: Array, h: PeriodicHamiltonian) -> None:
    """What `bind` has frozen must be what `params` give, unless the drive moves it."""
    if operator._bound_hamiltonian is None:
        return
    ones = sp.csr_matrix((np.ones(h.size), (h.site_of_orbital, np.arange(h.size))))
    is_driven = (ones @ h.driven_part(np.ones(len(h.rows))) @ ones.T).todok()
    static = h.static.tolil()
    blocks = _bound_blocks(operator._bound_hamiltonian)
    for (a, b), block in zip(ends.tolist(), blocks, strict=True):
        own = static[slice(*h.offsets[a : a + 2]), slice(*h.offsets[b : b + 2])]
        allowed = SAME_NUMBER * max(abs(block).max(), h.largest_hopping)
        if not is_driven[a, b] and abs(own.toarray() - block).max() > allowed:
            raise ValueError(
                "`operator` is bound to other values than those in `params`. Give it "
                "without calling bind()."
            )


def _onsite(operator: Any, ends: Array) -> tuple[Onsite, tuple[str, ...]]:
    """Return the matrix of `operator`, and the names of its parameters."""
    if operator._bound_onsite is not None:
        blocks = _bound_blocks(operator._bound_onsite)
        bound = dict(zip(ends[:, 0].tolist(), blocks, strict=True))
        return lambda site, _: bound[site], ()
    if callable(function := operator.onsite):
        names = operator._onsite_param_names
        return lambda site, values: function(site, *map(values.get, names)), names
    # Kwant has made a number into a unit matrix, as large as the largest site.
    matrix = np.asarray(operator.onsite)
    is_number = np.array_equal(matrix, matrix[0, 0] * np.eye(len(matrix)))
    return lambda *_: matrix[0, 0] if is_number else matrix, ()


def _followed(
    read: Callable[[dict[str, Any]], Array],
    names: tuple[str, ...],
    driven: DrivenSystem,
    params: Params,
) -> Series:
    """Return the series of what `read` makes of the parameters with these `names`."""
    static, time = _checks.parameters(params), driven._time_name
    drive = {k: v for k, v in Kicks(driven._drive).between.items() if k in names}
    if missing := set(names) - {*static, *drive, time}:
        raise ValueError(
            f"The `onsite` of `operator` takes the parameters {sorted(missing)}, which "
            "have no value. Give them in `params`."
        )
    if time not in names:
        return follow(lambda values, _: read({**static, **values}), drive)
    omega = driven._frequency(f"An `onsite` that takes {time!r}")

    def at(values: dict[str, Any], phase: float) -> Array:
        return read({**static, **values, time: phase / omega})

    for phase in OFF_GRID_PHASES.tolist():
        values = {name: wave(phase) for name, wave in drive.items()}
        now, later = at(values, phase), at(values, phase + TURN)
        if abs(now - later).max() > SAME_NUMBER * abs(now).max():
            raise ValueError(
                f"The `onsite` of `operator` depends on {time!r}, but does not have "
                "the period 2π/omega. Measure the constant matrices that it is made "
                "of, and combine the results."
            )
    return follow(at, drive, reads_phase=True)


def read_operator(
    operator: Any,
    driven: DrivenSystem,
    h: PeriodicHamiltonian,
    params: Params,
    particle_hole: Mapping[int, Array],
) -> LocalOperator:
    """`particle_hole` has that symmetry for each size of site, or else is empty.

    Every state has the same value of the part of M that is even under it: half its
    trace. So only the odd part is kept. A lone Majorana has no share in that.
    """
    where = np.asarray(operator.where)
    ends = where[:, [0, -1]].astype(int)
    _require_same_binding(operator, ends, h)
    (onsite, names), sites = _onsite(operator, ends), sites_of(driven._syst)
    measured, sizes = np.unique(ends[:, 0]), np.diff(h.offsets)
    groups = [measured[sizes[measured] == n] for n in np.unique(sizes[measured])]
    # A wall may have the same sign for electrons and holes.
    has_wall = np.add.reduceat(h.walls, h.offsets[:-1]) > 0
    count = 1 if operator.check_hermiticity else 2

    def read(values: dict[str, Any]) -> Array:
        """The entries of each part in turn, and then the traces."""
        entries, traces = [np.zeros((count, 0))], np.zeros(len(sizes), complex)
        for group in groups:
            size = sizes[group[0]]
            each = ((onsite(i, values), sites[i], size) for i in group.tolist())
            blocks = np.array([site_matrix("onsite", *x) for x in each], complex)
            traces[group] = np.trace(blocks, axis1=1, axis2=2)
            parts = np.array([blocks + dagger(blocks), (blocks - dagger(blocks)) / 1j])
            if count == 1 and abs(parts[1]).max() > INPUT_ROUNDING * abs(blocks).max():
                raise ValueError(
                    "The `onsite` of `operator` is not Hermitian. If that is meant, "
                    "make the operator with check_hermiticity=False."
                )
            if particle_hole:
                turn = particle_hole[size]
                even = parts + turn @ parts.conj() @ dagger(turn)
                parts -= even / 2 * ~has_wall[group, None, None]
            entries.append(parts[:count].reshape(count, -1) / 2)
        return np.r_[np.hstack(entries).ravel(), traces[ends[:, 0]]]

    series = _followed(read, names, driven, params)
    places = np.zeros((2, 0), int)
    for group in groups:
        block = np.indices([sizes[group[0]]] * 2).reshape(2, 1, -1)
        places = np.c_[places, (h.offsets[group, None] + block).reshape(2, -1)]
    rows, cols = places
    length, empty = len(rows), sp.csr_matrix(h.static.shape, dtype=complex)
    unit = float(abs(series.samples()[:, : count * length]).max(initial=0)) or 1.0

    def part(own: slice) -> PeriodicHamiltonian:
        entries = series.map(lambda terms: terms[:, own] / unit)
        return PeriodicHamiltonian(h.omega, empty, rows, cols, entries, h.offsets)

    return LocalOperator(
        not isinstance(operator, kwant.operator.Density),
        ends,
        bool(operator.sum),
        [part(slice(i * length, (i + 1) * length)) for i in range(count)],
        unit,
        series.map(lambda terms: terms[:, count * length :]),
    )

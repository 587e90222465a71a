"""The Sambe system and its leads, in the form that Kwant's solvers take."""

from collections.abc import Mapping, Sequence
from typing import Any

import kwant
import numpy as np
import scipy.sparse as sp

from .. import _memory
from .._checks import Array, Params
from .._system.driven import DrivenSystem
from .._system.leads import StaticLead
from .._system.modes import Modes, join_modes, selfenergy_from_modes
from .matrix import (
    gauge_matrix,
    open_sambe_matrix,
    padding_corrections,
    sambe_entries,
    toeplitz_blocks,
)
from .sidebands import replica_indices


def is_partner(energy: float, sideband: int) -> bool:
    """Whether a sideband takes the particle-hole images of another's modes.

    At zero energy the symmetry maps n to -n. As in static Kwant, a basis that
    respects it makes det r real.
    """
    return energy == 0 and sideband < 0


def replicate_modes(
    lead: StaticLead, omega: float, window: range, parts: Mapping[int, Modes]
) -> Modes:
    """Join the modes of some sidebands, on the lead's interface in `window`."""
    sidebands = np.array(list(parts))
    propagating, stabilized = join_modes(list(parts.values()))
    open_sidebands = np.repeat(sidebands, [part[1].nmodes for part in parts.values()])

    def into_replicas(columns: Array, column_sidebands: Array) -> Array:
        size, count = columns.shape
        result = np.zeros((size, len(window), count), complex)
        result[:, column_sidebands - window.start, np.arange(count)] = columns
        return result.reshape(size * len(window), count)

    propagating.wave_functions = into_replicas(
        propagating.wave_functions, np.tile(open_sidebands, 2)
    )
    ranks = [part[1].sqrt_hop.shape[1] for part in parts.values()]
    root = into_replicas(stabilized.sqrt_hop, np.repeat(sidebands, ranks))
    gauge = gauge_matrix(lead, omega, window)
    stabilized.sqrt_hop = root if gauge is None else gauge @ root
    return propagating, stabilized


SMALLER_WINDOW = "Use fewer `sidebands` or a smaller system"


def _require_params(args: Sequence[Any]) -> None:
    if args:
        raise TypeError("A Sambe system takes its parameters by name, in `params`.")


class SambeLead:
    """A static lead, replicated. Its blocks are the lead's, sideband by sideband."""

    def __init__(self, driven: DrivenSystem, number: int, window: range) -> None:
        self._driven, self._number, self._window = driven, number, window
        self.parameters = getattr(driven._kwant_leads[number], "parameters", None)

    def modes(self, energy: float, args: Any = (), *, params: Params = None) -> Modes:
        _require_params(args)
        lead = self._driven._leads(params)[self._number]
        omega = self._driven._frequency("sambe()")

        def static_modes(n: int) -> Modes:
            if lead.own_modes is None:
                return lead.block_modes(energy + n * omega).modes
            # Kwant's solver cannot take a limit, so a lost mode only warns.
            return lead.own_modes(energy + n * omega, is_partner(energy, n), False)

        parts = {n: static_modes(n) for n in self._window}
        return replicate_modes(lead, omega, self._window, parts)

    def selfenergy(
        self, energy: float, args: Any = (), *, params: Params = None
    ) -> Array:
        return selfenergy_from_modes(self.modes(energy, args, params=params)[1])


class SambeSystem(kwant.system.FiniteSystem):
    """The user's sites and graph, with each orbital replaced by its replicas."""

    def __init__(self, driven: DrivenSystem, window: range) -> None:
        self._driven, self._window = driven, window
        syst, count = driven._syst, len(window)
        self.graph, self.lead_interfaces = syst.graph, syst.lead_interfaces
        self.leads = [SambeLead(driven, i, window) for i in range(len(syst.leads))]
        for name in ("sites", "id_by_site", "symmetry", "lead_paddings", "pos"):
            if hasattr(syst, name):
                setattr(self, name, getattr(syst, name))
        names = getattr(syst, "parameters", None) or ()
        self.parameters = frozenset(names) - {*driven._drive, driven._time_name}
        ranges = getattr(syst, "site_ranges", None)
        self.site_ranges = ranges and [
            (first, norbs * count, offset * count) for first, norbs, offset in ranges
        ]

    def hamiltonian(self, i: int, j: int, *args: Any, params: Params = None) -> Array:
        _require_params(args)
        reader, biased = self._driven._open_reader(params, among=(i, j))
        if reader.has_kicks:
            # A function of the kick enters, to which all its entries contribute.
            block = self.hamiltonian_submatrix((), [i], [j], params=params)
            return np.asarray(block)
        series, walls = reader.block(i, j)
        count, (rows, cols) = len(self._window), walls.shape
        blocks = toeplitz_blocks(series, self._window).reshape(count, count, rows, cols)
        matrix = blocks.transpose(2, 0, 3, 1).reshape(rows * count, cols * count)
        matrix += np.kron(walls, np.eye(count))
        if i == j:
            omega, window = self._driven._frequency("sambe()"), self._window
            matrix -= np.diag(np.tile(omega * np.array(window), rows))
            if i in biased:
                matrix += padding_corrections({i: biased[i]}, omega, window)[i]
        return matrix

    def hamiltonian_submatrix(
        self,
        args: Any = (),
        to_sites: Sequence[int] | None = None,
        from_sites: Sequence[int] | None = None,
        sparse: bool = False,
        return_norb: bool = False,
        *,
        params: Params = None,
    ) -> Any:
        _require_params(args)
        reader, biased = self._driven._open_reader(params)
        hamiltonian, window = reader.hamiltonian(self._driven._charge), self._window
        what = f"The Sambe matrix with {len(window)} replicas"
        _memory.require(100 * sambe_entries(hamiltonian, window), what, SMALLER_WINDOW)
        matrix = open_sambe_matrix(hamiltonian, biased, window).tocsr()
        norbs = []
        for axis, sites in enumerate((to_sites, from_sites)):
            sizes = np.diff(hamiltonian.offsets) * len(window)
            if sites is not None:
                keep = replica_indices(hamiltonian.orbitals(sites), window)
                matrix = matrix[:, keep] if axis else matrix[keep]
                sizes = sizes[list(sites)]
            norbs.append(sizes)
        if not sparse:
            size = _memory.COMPLEX_BYTES * float(matrix.shape[0]) * matrix.shape[1]
            _memory.require(size, f"{what}, if dense,", "Pass sparse=True")
        result = matrix.tocoo() if sparse else matrix.toarray()
        return (result, *norbs) if return_norb else result

    def __repr__(self) -> str:
        return (
            f"<Sambe system of {self.graph.num_nodes} sites and {len(self.leads)} "
            f"leads, sidebands {self._window[0]} to {self._window[-1]}>"
        )

    __str__ = __repr__


class FrozenSystem(kwant.system.FiniteSystem):
    """A ready matrix with ready leads, for one call of Kwant's solver.

    Each orbital of the static system is a site, whose orbitals are its replicas.
    Each lead comes with the orbitals that it touches.
    """

    def __init__(
        self, matrix: sp.coo_matrix, window: range, leads: Sequence[tuple[Array, Any]]
    ) -> None:
        self._matrix, self._count = matrix, len(window)
        self.lead_interfaces = [interface for interface, _ in leads]
        self.leads = [lead for _, lead in leads]

    def hamiltonian(self, i: int, j: int, *args: Any, params: Params = None) -> Array:
        rows, cols = (slice(k * self._count, (k + 1) * self._count) for k in (i, j))
        return np.asarray(self._matrix.tocsr()[rows, cols].toarray())

    def hamiltonian_submatrix(self, *args: Any, **kwargs: Any) -> Any:
        """Answer the one form of the call that Kwant's solvers make."""
        norbs = np.full(self._matrix.shape[0] // self._count, self._count)
        return self._matrix, norbs, norbs

"""Static leads with their parameters filled in and their charge resolved."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import kwant
import numpy as np

from .._checks import Array
from .._drives.series import Series
from .blocks import Block, CustomBlock, LatticeBlock, WideBandBlock
from .bulk import Bulk
from .charge import (
    ASK_FOR_CHARGE,
    charged_blocks,
    commutes,
    declared_charge,
    require_charge,
    site_operator,
)
from .modes import Modes, dagger, selfenergy_from_modes
from .wide_band import WideBandLead

# Energies, in units of Ω, at which a custom lead shows its symmetries.
_PROBE_ENERGIES = (0.3819660113, -1.4142135624)


@dataclasses.dataclass(frozen=True)
class StaticLead:
    """One lead, as the solvers see it.

    `charge` is the charge operator on the interface. It is None if the lead is
    superconducting, or if nothing tells. `voltage` is the lead's ac potential.
    """

    number: int
    blocks: tuple[Block, ...]
    charge: Array | None
    is_superconducting: bool
    declares_particle_hole: bool
    voltage: Series | None = None

    @property
    def is_wide_band(self) -> bool:
        return isinstance(self.blocks[0], WideBandBlock)

    @property
    def bulks(self) -> list[Bulk]:
        return [b.bulk for b in self.blocks if isinstance(b, LatticeBlock)]

    def on_edge(self, energies: Array) -> Array:
        """Whether each energy is a band edge, up to rounding."""
        hit = np.zeros(energies.shape, bool)
        for bulk in self.bulks:
            if bulk.hopping_norm:
                ends = energies + 1e-13 * bulk.scale * np.array([-1, 1]).reshape(
                    2, *[1] * energies.ndim
                )
                below, above = np.searchsorted(bulk.plain_edges, ends)
                hit |= below != above
        return hit

    def require_charge(self, cure: str) -> None:
        """Refuse a lead in which electrons cannot be told from holes."""
        if self.is_superconducting:
            raise ValueError(
                f"Lead {self.number} does not conserve `charge`: it is "
                f"superconducting, or `charge` is not its charge operator. {cure}"
            )
        if self.charge is None:
            raise ValueError(
                f"The system has particle-hole symmetry, but lead {self.number} does "
                f"not say which of its modes are electrons. {ASK_FOR_CHARGE}"
            )


class LeadReader:
    """Reads one of Kwant's leads. `sites` and `sizes` are those of its interface."""

    def __init__(
        self,
        number: int,
        lead: Any,
        sites: Sequence[Any],
        sizes: Sequence[int],
        params: dict[str, Any],
        omega: float,
    ) -> None:
        self.number, self.lead, self._params = number, lead, params
        self._interface_size = sum(sizes)
        self.sites, self.sizes = list(sites), list(sizes)
        self.bases, self.particle_hole = [np.eye(sum(sizes))], None
        if isinstance(lead, WideBandLead):
            self.bases, self.particle_hole = lead.symmetries(sizes)
            self.matrices = [np.eye(sum(sizes))]
        elif isinstance(lead, kwant.system.InfiniteSystem):
            self._read_lattice()
        else:
            self.matrices = [self._selfenergy(omega * x) for x in _PROBE_ENERGIES]
            if not np.isfinite(self.matrices).all():
                raise ValueError(
                    f"The self-energy of lead {number} holds a NaN. It must be "
                    "defined at every energy, also outside the band."
                )
        self._probe_energy = omega * _PROBE_ENERGIES[0]

    def _read_lattice(self) -> None:
        lead, params = self.lead, self._params
        cell_sites = range(lead.cell_size)
        cell, sizes, _ = lead.hamiltonian_submatrix(
            to_sites=cell_sites, from_sites=cell_sites, return_norb=True, params=params
        )
        hopping = np.zeros_like(cell)
        inter_cell = lead.inter_cell_hopping(params=params)
        hopping[:, : inter_cell.shape[1]] = inter_cell
        self.matrices = [cell, hopping]
        if not np.isfinite(self.matrices).all():
            raise ValueError(
                f"Lead {self.number} holds a NaN or an infinity: check `params`."
            )
        if abs(cell - dagger(cell)).max() > 1e-10 * abs(np.array(self.matrices)).max():
            raise ValueError(
                f"Lead {self.number} is not Hermitian: correct its onsite values."
            )
        self.sizes = list(sizes)
        self.sites = list(getattr(lead, "sites", cell_sites)[: lead.cell_size])
        bases, self.particle_hole = lattice_symmetries(lead, params)
        self.bases = bases or [np.eye(len(cell))]

    def _modes(self, energy: float) -> Modes:
        return self.lead.modes(energy, (), params=self._params)

    def _selfenergy(self, energy: float) -> Array:
        if hasattr(self.lead, "modes"):
            value = selfenergy_from_modes(self._modes(energy)[1])
        else:
            value = self.lead.selfenergy(energy, (), params=self._params)
        selfenergy, size = np.array(value, complex, ndmin=2), self._interface_size
        if selfenergy.shape != (size, size):
            raise ValueError(
                f"The self-energy of lead {self.number} has the shape "
                f"{selfenergy.shape}: it must be {size} x {size}, as its interface."
            )
        return selfenergy

    @functools.cached_property
    def is_custom(self) -> bool:
        return not isinstance(self.lead, WideBandLead | kwant.system.InfiniteSystem)

    def has_unnamed_blocks(self) -> bool:
        """Whether this is a `ModesLead` whose modes come in conserved blocks."""
        if not self.is_custom or not hasattr(self.lead, "modes"):
            return False
        return len(getattr(self._modes(self._probe_energy)[0], "block_nmodes", ())) > 1

    def conserves(self, operator: Array) -> bool:
        return commutes(operator, self.matrices, 1e-9 if self.is_custom else 1e-12)

    def bind(
        self,
        charge: Array | None,
        is_superconducting: bool,
        share: Callable[[Array, Array], Bulk],
    ) -> StaticLead:
        if charge is not None and not self.conserves(charge):
            charge, is_superconducting = None, True
        bases = self.bases
        if not all(self.conserves(basis @ dagger(basis)) for basis in bases):
            bases = [np.eye(len(bases[0]))]
        size = self._interface_size
        blocks: list[Block] = []
        for q, basis in charged_blocks(charge, bases):
            if self.is_custom:
                modes = self._modes if hasattr(self.lead, "modes") else None
                blocks.append(
                    CustomBlock(q, basis, self.number, self._selfenergy, modes)
                )
            elif isinstance(self.lead, WideBandLead):
                blocks.append(WideBandBlock(q, basis, self.lead.coupling))
            else:
                cell, hopping = (dagger(basis) @ m @ basis for m in self.matrices)
                blocks.append(LatticeBlock(q, basis, size, share(cell, hopping)))
        on_interface = None if charge is None else charge[:size, :size]
        return StaticLead(
            self.number,
            tuple(blocks),
            on_interface,
            is_superconducting,
            self.particle_hole is not None,
        )


def lattice_symmetries(lead: Any, params: Any) -> tuple[list[Array], Array | None]:
    """Return the declared blocks, and particle-hole matrix, of a lead's cell."""
    symmetry = lead.discrete_symmetry(params=params)
    bases = [projector.toarray() for projector in symmetry.projectors or ()]
    particle_hole = symmetry.particle_hole
    return bases, None if particle_hole is None else particle_hole.toarray()


def bind_leads(
    readers: Sequence[LeadReader], charge: Any, has_particle_hole: bool
) -> list[StaticLead]:
    """Resolve the charge in every lead, and let equal leads share their work."""
    bulks: dict[tuple[bytes, bytes], Bulk] = {}

    def share(cell: Array, hopping: Array) -> Bulk:
        key = (cell + 0j).tobytes(), (hopping + 0j).tobytes()
        if key not in bulks:
            bulks[key] = Bulk(cell, hopping)
        return bulks[key]

    if charge is None and not has_particle_hole:
        for reader in readers:
            if reader.has_unnamed_blocks():
                raise ValueError(
                    f"The modes of lead {reader.number} come in blocks, which could "
                    f"be spin or charge. {ASK_FOR_CHARGE}"
                )
    declared = {
        r.number: declared_charge(r.number, r.bases, r.particle_hole)
        for r in readers
        if charge is None
    }
    if (
        charge is None
        and not has_particle_hole
        and all(reader.particle_hole is None for reader in readers)
    ):
        charge = 1
    if charge is not None:
        operators = (site_operator("charge", charge, r.sites, r.sizes) for r in readers)
        return [
            reader.bind(require_charge(operator), False, share)
            for reader, operator in zip(readers, operators, strict=True)
        ]

    # A lead that declares no charge gets none. It counts as superconducting if it
    # breaks the charge that the other leads declare for its site families.
    by_family = {}
    for reader in readers:
        if (operator := declared[reader.number]) is not None:
            stops = np.cumsum(reader.sizes)
            for site, size, stop in zip(reader.sites, reader.sizes, stops, strict=True):
                on_site = slice(stop - size, stop)
                by_family[getattr(site, "family", None)] = operator[on_site, on_site]

    def breaks_charge(reader: LeadReader) -> bool:
        families = {getattr(site, "family", None) for site in reader.sites}
        if None in families or not families <= by_family.keys():
            return False
        operator = site_operator("charge", by_family, reader.sites, reader.sizes)
        return not reader.conserves(operator)

    return [
        r.bind(
            declared[r.number], declared[r.number] is None and breaks_charge(r), share
        )
        for r in readers
    ]

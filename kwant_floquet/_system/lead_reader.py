"""Read Kwant's leads for given parameters, and resolve the charge in each."""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import kwant
import numpy as np

from .._checks import Array, warn_accuracy
from .blocks import Block, CustomBlock, LatticeBlock, WideBandBlock
from .bulk import Bulk
from .charge import (
    ASK_FOR_CHARGE,
    UNKNOWN_BLOCK,
    charged_blocks,
    commutes,
    declared_charge,
    require_charge,
    site_operator,
)
from .custom_lead import CustomLead
from .declared import DeclaredModes
from .leads import OwnModes, StaticLead
from .modes import Modes, block_counts, dagger
from .wide_band import WideBandLead

# Energies, in units of Ω, at which a custom lead shows its symmetries.
_PROBE_ENERGIES = (0.3819660113, -1.4142135624)


class LeadReader:
    """Reads one of Kwant's leads. `sites` and `sizes` are those of its interface.

    `bases` and `particle_hole` are as declared, whether the lead keeps them or not.
    """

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
        self.bases = [np.eye(sum(sizes))]
        self.particle_hole: Array | None = None
        self.custom: CustomLead | None = None
        self._own_modes: OwnModes | None = None
        self.block_count = 1
        if isinstance(lead, WideBandLead):
            self._read_wide_band()
        elif isinstance(lead, kwant.system.InfiniteSystem):
            self._read_lattice()
        else:
            self._read_custom(omega)

    def _require_fit(self, orbitals: int) -> None:
        if orbitals != self._interface_size:
            raise ValueError(
                f"Lead {self.number} couples to {orbitals} orbitals, but its interface "
                f"has {self._interface_size}. Give the values on both sides the same "
                "size: a number does not stand for a multiple of the unit matrix."
            )

    def _read_wide_band(self) -> None:
        lead, sizes = self.lead, self.sizes
        pairs = zip(lead.interface, sizes, strict=True)
        self._require_fit(sum(site.family.norbs or size for site, size in pairs))
        self.bases, self.particle_hole = lead.symmetries(sizes)
        self.matrices = [np.eye(sum(sizes))]
        self.block_count = len(self.bases)
        self._own_modes = functools.partial(
            _at_every_energy, lead.constant_modes(sizes)
        )

    def _read_custom(self, omega: float) -> None:
        custom = self.custom = CustomLead(
            self.number, self.lead, self._interface_size, self._params, omega
        )
        self.matrices = [custom.selfenergy(omega * x) for x in _PROBE_ENERGIES]
        if custom.has_modes:
            self._own_modes = custom.modes
            modes = custom.modes(omega * _PROBE_ENERGIES[0])
            self.block_count = len(block_counts(modes))

    def _read_lattice(self) -> None:
        lead, params = self.lead, self._params
        cell_sites = range(lead.cell_size)
        cell, sizes, _ = lead.hamiltonian_submatrix(
            to_sites=cell_sites, from_sites=cell_sites, return_norb=True, params=params
        )
        hopping = np.zeros_like(cell)
        inter_cell = lead.inter_cell_hopping(params=params)
        self._require_fit(inter_cell.shape[1])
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
        symmetry = lead.discrete_symmetry(params=params)
        bases, self.particle_hole = lattice_symmetries(symmetry)
        self.bases = bases or [np.eye(len(cell))]
        declared = DeclaredModes(self.number, cell, inter_cell, symmetry)
        self._own_modes, self.block_count = declared, len(declared.bases)

    def conserves(self, operator: Array) -> bool:
        return commutes(operator, self.matrices, 1e-9 if self.custom else 1e-12)

    def by_site(self, operator: Array) -> dict[Any, Array]:
        """Cut an operator on the lead's sites into its blocks."""
        places = zip(self.sites, self.sizes, np.cumsum(self.sizes), strict=True)
        return {s: operator[stop - n : stop, stop - n : stop] for s, n, stop in places}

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
        declared = []
        for index, q, basis in charged_blocks(charge, bases):
            if self.custom:
                blocks.append(CustomBlock(q, basis, self.custom))
            elif isinstance(self.lead, WideBandLead):
                blocks.append(WideBandBlock(q, basis, self.lead.coupling))
            else:
                cell, hopping = (dagger(basis) @ m @ basis for m in self.matrices)
                blocks.append(LatticeBlock(q, basis, size, share(cell, hopping)))
            if self.block_count == 1:
                index = 0
            elif self.block_count != len(bases):
                index = UNKNOWN_BLOCK
            declared.append(index)
        return StaticLead(
            self.number,
            tuple(blocks),
            None if charge is None else charge[:size, :size],
            is_superconducting,
            self.particle_hole is not None,
            {} if charge is None else self.by_site(charge),
            self._own_modes,
            self.block_count,
            tuple(declared),
        )


def _at_every_energy(modes: Modes, energy: float, is_partner: bool) -> Modes:
    return modes


def lattice_symmetries(symmetry: Any) -> tuple[list[Array], Array | None]:
    """Return the blocks, and the particle-hole matrix, of a `DiscreteSymmetry`."""
    bases = [projector.toarray() for projector in symmetry.projectors or ()]
    particle_hole = symmetry.particle_hole
    return bases, None if particle_hole is None else particle_hole.toarray()


def has_own_particle_hole(syst: Any) -> bool:
    """Whether the Builder was given `particle_hole`, and Kwant has not derived it."""
    # Asking discrete_symmetry() would also evaluate every symmetry on every site.
    return getattr(syst, "_symmetries", [None] * 3)[1] is not None


def family_charges(leads: Sequence[tuple[int, dict[Any, Array]]]) -> dict[Any, Array]:
    """Return the charge of each site family, from those of the sites of some leads."""
    agreed: dict[Any, tuple[int, Array]] = {}
    for number, site_charges in leads:
        by_family = defaultdict(list)
        for site, charge in site_charges.items():
            by_family[getattr(site, "family", None)].append(charge)
        for family, (charge, *others) in by_family.items():
            # A charge that varies within a family says nothing about other sites.
            if family is None or not all(_is_same(charge, other) for other in others):
                continue
            first, earlier = agreed.setdefault(family, (number, charge))
            if not _is_same(charge, earlier):
                raise ValueError(
                    f"Leads {first} and {number} disagree about which orbitals of "
                    f"{family} are electrons: those in block 0 of a conservation_law, "
                    f"with its lower eigenvalue. Give both the same law, or: "
                    + ASK_FOR_CHARGE
                )
    return {family: charge for family, (_, charge) in agreed.items()}


def _is_same(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second)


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

    if charge is None:
        declared = [_declared_charge(r, has_particle_hole) for r in readers]
        if has_particle_hole or any(r.particle_hole is not None for r in readers):
            return _bind_as_declared(readers, declared, share)
        charge = 1
    operators = (site_operator("charge", charge, r.sites, r.sizes) for r in readers)
    return [
        reader.bind(require_charge(operator), False, share)
        for reader, operator in zip(readers, operators, strict=True)
    ]


def _declared_charge(reader: LeadReader, has_particle_hole: bool) -> Array | None:
    if reader.custom and reader.block_count > 1 and not has_particle_hole:
        raise ValueError(
            f"The modes of lead {reader.number} come in blocks, which could be spin or "
            f"charge. {ASK_FOR_CHARGE}"
        )
    charge = declared_charge(reader.number, reader.bases, reader.particle_hole)
    is_builder = isinstance(reader.lead, kwant.builder.InfiniteSystem)
    if charge is not None and is_builder and not has_own_particle_hole(reader.lead):
        warn_accuracy(
            f"The time_reversal and chiral symmetries of lead {reader.number} exchange "
            f"its two blocks, so block 1 counts as holes. It could be spin. "
            + ASK_FOR_CHARGE
        )
    return charge


def _bind_as_declared(
    readers: Sequence[LeadReader],
    declared: Sequence[Array | None],
    share: Callable[[Array, Array], Bulk],
) -> list[StaticLead]:
    """A lead that declares no charge gets none. It counts as superconducting if it
    breaks the charge that the other leads declare for its site families."""
    pairs = list(zip(readers, declared, strict=True))
    known = [(r.number, r.by_site(charge)) for r, charge in pairs if charge is not None]
    family_charges(known)
    by_family = {
        getattr(site, "family", None): charge
        for _, charges in known
        for site, charge in charges.items()
    }

    def breaks_charge(reader: LeadReader) -> bool:
        families = {getattr(site, "family", None) for site in reader.sites}
        if None in families or not families <= by_family.keys():
            return False
        operator = site_operator("charge", by_family, reader.sites, reader.sizes)
        return not reader.conserves(operator)

    return [r.bind(q, q is None and breaks_charge(r), share) for r, q in pairs]

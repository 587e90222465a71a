"""Resolve the charge in all leads, from `charge` or from what they declare."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import kwant
import numpy as np

from .._checks import Array, warn_accuracy
from .bulk import Bulk
from .charge import ASK_FOR_CHARGE, declared_charge, require_charge, site_operator
from .lead_reader import LeadReader
from .leads import StaticLead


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
    """Resolve the charge in every lead, and let equal blocks share one `Bulk`."""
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
        reader.bind(require_charge(operator), share)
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
    """A lead that declares no charge gets none, unless it breaks the charge that the
    other leads declare for its site families. It is then superconducting."""
    pairs = list(zip(readers, declared, strict=True))
    known = [(r.number, r.by_site(charge)) for r, charge in pairs if charge is not None]
    family_charges(known)  # It refuses leads that disagree.
    by_family = {
        getattr(site, "family", None): charge
        for _, charges in known
        for site, charge in charges.items()
    }

    def broken_charge(reader: LeadReader) -> Array | None:
        families = {getattr(site, "family", None) for site in reader.sites}
        if None in families or not families <= by_family.keys():
            return None
        operator = site_operator("charge", by_family, reader.sites, reader.sizes)
        return None if reader.conserves(operator) else operator

    return [r.bind(broken_charge(r) if q is None else q, share) for r, q in pairs]

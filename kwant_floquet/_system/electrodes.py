"""The sites of the scattering region that belong to a lead, and follow its potential.

These are a lead's padding, the sites that the user names, and the pairing sites that
can belong to one unbiased superconductor only. All others are the *middle*.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .. import _checks
from .._checks import Array, OutOfReach
from .padding import Padding
from .reading import sites_of
from .selection import selected_sites

MIDDLE = -1
# The numbers of the sites that were named for each lead, or for `MIDDLE`.
Electrodes = tuple[tuple[int, tuple[int, ...]], ...]


def checked_electrodes(electrodes: Any, syst: Any) -> Electrodes:
    contents = "lead numbers to sites, such as {0: lambda site: site.pos[0] < 0}"
    count, checked = len(getattr(syst, "leads", ())), dict[int, set[int]]()
    for key, choice in _checks.mapping("electrodes", electrodes, contents).items():
        if isinstance(key, str) and key != "ground":
            raise ValueError(
                f"The keys of `electrodes` are lead numbers and 'ground', not {key!r}."
            )
        owner = (
            MIDDLE if key == "ground" else _checks.lead_number("electrodes", key, count)
        )
        numbers = {site: i for i, site in enumerate(sites_of(syst))}
        named = selected_sites(f"electrodes[{key!r}]", choice, numbers)
        chosen = {numbers[site] for site in named}
        if twice := chosen & set().union(*checked.values()):
            raise ValueError(
                f"`electrodes` names {sites_of(syst)[min(twice)]} twice: give each "
                "site to one lead at most."
            )
        checked[owner] = chosen
    return tuple((owner, tuple(sorted(checked[owner]))) for owner in sorted(checked))


def site_owners(
    syst: Any,
    named: Electrodes,
    bonds: sp.csr_matrix,
    pairing: Array,
    superconductors: Sequence[int],
    biased: Collection[int],
) -> tuple[Array, bool]:
    """Return the lead of each site, and whether the middle has pairing of its own.

    `bonds` has an entry where H(t) joins two sites, and `pairing` holds the two sites
    of each entry that does not conserve charge.
    """
    sites, (rows, cols) = sites_of(syst), pairing
    owners, is_free = np.full(len(sites), MIDDLE), np.ones(len(sites), bool)
    padding = [(lead, (i,)) for i, lead in Padding(syst).leads.items()]
    for owner, members in [*padding, *named]:
        owners[list(members)], is_free[list(members)] = owner, False
    if strays := {owner for owner, _ in named} - {MIDDLE, *superconductors}:
        raise ValueError(
            f"`electrodes` names lead {min(strays)}, which is not superconducting. "
            "Name only leads that do not conserve `charge`."
        )

    def unowned_pairing() -> Array:
        """A pairing bond that leaves a superconductor belongs to it."""
        is_inside = np.isin(owners, superconductors)
        return np.unique(rows[~is_inside[rows] & ~is_inside[cols]])

    loose = unowned_pairing()
    loose = loose[is_free[loose]]
    near = {lead: bonds @ (owners == lead) > 0 for lead in superconductors}
    for lead in superconductors:
        near[lead][syst.lead_interfaces[lead]] = True
    count, labels = connected_components(bonds[loose][:, loose], directed=False)
    for piece in (loose[labels == label] for label in range(count)):
        touched = [lead for lead in superconductors if near[lead][piece].any()]
        if len(touched) > 1 or set(touched).intersection(biased):
            lead = min(set(touched).intersection(biased) or touched)
            which = f"leads {touched}" if len(touched) > 1 else f"biased lead {lead}"
            raise OutOfReach(
                f"Pairing sites such as {sites[piece[near[lead][piece]][0]]} touch the "
                f"{which}, and nothing says whose they are. Give kf.lift "
                f"electrodes={{{lead}: sites or a function of the site}}, and so on "
                "for each lead; or electrodes={'ground': ...} if they stay at the "
                "potential 0."
            )
        if touched or (len(superconductors) == 1 and not biased):
            owners[piece] = (touched or superconductors)[0]

    is_inside = np.isin(owners, superconductors)
    is_crossing = owners[rows] != owners[cols]
    is_crossing &= is_inside[rows] & is_inside[cols]
    if is_crossing.any():
        i, j = rows[is_crossing][0], cols[is_crossing][0]
        raise OutOfReach(
            f"The pairing between {sites[i]} and {sites[j]} joins the electrodes of "
            f"the leads {owners[i]} and {owners[j]}, so it has no phase of its own. "
            "Make that bond a plain hopping, or change `electrodes`."
        )
    return owners, len(unowned_pairing()) > 0

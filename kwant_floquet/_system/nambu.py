"""The particle-hole symmetry of H(t), and warnings where it is not the declared one."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import kwant
import numpy as np
import scipy.sparse as sp

from .._arrays import block_diagonal
from .._checks import Array, warn_accuracy
from .._thresholds import SAME_NUMBER
from .charge import ASK_FOR_CHARGE
from .device import Device
from .hamiltonian import PeriodicHamiltonian
from .lead_reader import LeadReader
from .walls import cell_walls

_X, _Y = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]])
_REST = None
# The unitary part P of the symmetry, as Kronecker factors. `_REST` is the identity on
# all further orbitals. In order: (c, c†), singlet pairs (c↑, c↓†), and (c, T c†).
_NAMBU_BASES: list[tuple[Any, ...]] = [
    (_X, _REST),
    (_REST, _X),
    (_Y, _REST),
    (_REST, _Y),
    (_Y, _Y, _REST),
    (_Y, _REST, _Y),
    (_REST, _Y, _Y),
]

# Some matrices on the same orbitals, and the sets of orbitals that P mixes.
Part = tuple[Callable[[], Iterator[Any]], Sequence[Array]]


def _matrix(factors: tuple[Any, ...], size: int) -> Array | None:
    rest, remainder = divmod(size, 2 ** (len(factors) - 1))
    if remainder:
        return None
    return functools.reduce(
        np.kron, [np.eye(rest) if f is _REST else f for f in factors]
    )


def _is_symmetric(factors: tuple[Any, ...], part: Part) -> bool:
    """Whether P H* P† = -H."""
    matrices, groups = part
    # One Kronecker product for each size: a block for each site would take far longer.
    by_size = defaultdict(list)
    for group in groups:
        by_size[len(group)].append(group)
    blocks = []
    for size, equal in by_size.items():
        if (block := _matrix(factors, size)) is None:
            return False
        blocks.append(sp.kron(sp.identity(len(equal)), sp.coo_matrix(block)))
    order = np.argsort(np.concatenate([np.ravel(x) for x in by_size.values()]))
    symmetry = sp.block_diag(blocks, "csr")[order][:, order]
    return all(
        abs(symmetry @ h.conj() @ symmetry.conj().T + h).max()
        <= SAME_NUMBER * abs(h).max()
        for h in matrices()
    )


def _by_site(sizes: Sequence[int] | Array) -> list[Array]:
    return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])


def check_declared_holes(h: PeriodicHamiltonian, sites: Sequence[Any]) -> None:
    # A zero trace follows from the symmetry in whatever basis a site is written.
    defects = abs(h.onsite_traces()).max(axis=1) * (np.diff(h.offsets) % 2 == 0)
    if defects.max() > SAME_NUMBER:
        warn_accuracy(
            "H(t) breaks the particle-hole symmetry that a lead declares, at the site "
            f"{sites[defects.argmax()]}. A potential must act on holes with the "
            "opposite sign, as τ_z does. If this is meant, give `charge` and no "
            "particle_hole."
        )


def _hops_as_pairs(
    matrix: Any, places: Sequence[Any], charges: Sequence[Array]
) -> bool:
    """Whether the hoppings among supposed electrons have no trace, as those of an
    electron and a hole together. The other arguments have an entry for each site."""
    sizes = [len(charge) for charge in charges]
    labels: dict[Any, int] = {}
    place_of = np.repeat([labels.setdefault(p, len(labels)) for p in places], sizes)
    orbital_of = np.concatenate([np.arange(size) for size in sizes])
    electrons = block_diagonal(np.eye(len(q)) + q for q in charges) / 2
    if np.bincount(place_of, electrons.diagonal().real).max() < 1.5:
        return False
    entries = sp.coo_matrix(electrons @ matrix @ electrons)
    is_hopping = place_of[entries.row] != place_of[entries.col]
    is_diagonal = orbital_of[entries.row] == orbital_of[entries.col]
    trace = entries.data[is_hopping & is_diagonal].real.sum()
    return bool(abs(trace) < SAME_NUMBER * abs(entries.data[is_hopping]).sum())


def _place(site: Any) -> Any:
    """Holes on a lattice of their own share it with their electrons."""
    return tuple(site.pos) if hasattr(getattr(site, "family", None), "pos") else site


def check_for_spin_blocks(
    device: Device, sites: Sequence[Any], readers: Sequence[LeadReader], charge: Any
) -> None:
    """Warn if the two blocks that a lead declares may be spin, and not `charge`.

    Particle-hole symmetry exchanges the two spins too. Each of those blocks holds
    an electron and a hole, whose hoppings are opposite.
    """
    for lead, reader in zip(device.leads, readers, strict=True):
        if not (lead.conserves_charge and lead.declares_particle_hole):
            continue
        if isinstance(reader.lead, kwant.builder.InfiniteSystem):
            cell, hopping = reader.matrices
            matrix = sp.bmat([[cell, hopping], [None, 0 * cell]])
            places = [(n, _place(site)) for n in (0, 1) for site in reader.sites]
            charges = 2 * list(lead.site_charges.values())
        else:
            # It has no hoppings of its own, so those of the region have to tell.
            h, sizes = device.hamiltonian, np.diff(device.hamiltonian.offsets)
            matrix, places = h.harmonic(0), list(map(_place, sites))
            known = (charge.get(getattr(site, "family", None)) for site in sites)
            charges = [
                q if q is not None and len(q) == size else -np.eye(size)
                for q, size in zip(known, sizes, strict=True)
            ]
        if _hops_as_pairs(matrix, places, charges):
            warn_accuracy(
                f"The two blocks of lead {lead.number} count as electrons and holes, "
                "but each hops as if it held both, so they could be the two spins. "
                + ASK_FOR_CHARGE
            )
            return


def check_given_holes(device: Device, sites: Sequence[Any]) -> None:
    """The same, if only `charge` tells of holes. They may then be on other sites."""
    h = device.hamiltonian
    kinds = [
        (getattr(site, "family", None), size)
        for site, size in zip(sites, np.diff(h.offsets).tolist(), strict=True)
    ]
    # The leads show which kinds of site hold their own holes.
    balanced, site_of_orbital = set(), h.site_of_orbital
    for lead, orbitals in zip(device.leads, device.interfaces, strict=True):
        if lead.charge is not None:
            owners = site_of_orbital[orbitals]
            charges = np.bincount(owners, lead.charge.diagonal().real)
            balanced |= {kinds[i] for i in owners if round(charges[i]) == 0}
    is_balanced = np.array([kind in balanced for kind in kinds])
    traces = h.onsite_traces()
    defect = abs(traces[is_balanced]).max(initial=0)
    if defect > SAME_NUMBER or not _is_traceless(traces, h.size):
        warn_accuracy(
            "H(t) has holes but no particle-hole symmetry, which current, noise and "
            "heat assume. Let potentials act on holes with the opposite sign, and "
            "include both spins if a field splits them."
        )


def _is_traceless(traces: Array, size: int) -> bool:
    """Whether the `onsite_traces` of so many orbitals add up to zero at all times."""
    return bool(abs(traces.sum(axis=0)).max() <= SAME_NUMBER * size)


def check_for_undeclared_holes(
    h: PeriodicHamiltonian, sites: Sequence[Any], leads: Sequence[LeadReader]
) -> None:
    if has_usual_particle_hole(h, sites, leads):
        warn_accuracy(
            "H(t) has particle-hole symmetry, but nothing says which orbitals are "
            f"holes, so all count as electrons. {ASK_FOR_CHARGE}"
        )


def _without_walls(cell: Array, hopping: Array) -> list[Array]:
    keep = ~cell_walls(cell, hopping)
    return [matrix * np.outer(keep, keep) for matrix in (cell, hopping)]


def has_usual_particle_hole(
    h: PeriodicHamiltonian, sites: Sequence[Any], leads: Sequence[LeadReader]
) -> bool:
    """Whether H(t) and its lattice leads have the symmetry in a usual Nambu basis."""
    return any(True for _ in _usual_symmetries(h, sites, leads))


def particle_hole_of_sites(
    h: PeriodicHamiltonian,
    sites: Sequence[Any],
    leads: Sequence[LeadReader],
    charge: sp.csr_matrix,
) -> dict[int, Array]:
    """Return P of such a symmetry for each size of site, if one reverses the `charge`
    of the region and stays within each site."""
    sizes = np.diff(h.offsets)
    charged: Part = lambda: iter([charge]), _by_site(sizes)
    for factors, is_within_sites in _usual_symmetries(h, sites, leads):
        if is_within_sites and _is_symmetric(factors, charged):
            return {n: np.asarray(_matrix(factors, n)) for n in set(sizes.tolist())}
    return {}


def _usual_symmetries(
    h: PeriodicHamiltonian, sites: Sequence[Any], leads: Sequence[LeadReader]
) -> Iterator[tuple[tuple[Any, ...], bool]]:
    """Yield the factors of each P, and whether it stays within each site."""
    if h.size % 2 or not _is_traceless(h.onsite_traces(), h.size):
        return

    orbitals = _by_site(np.diff(h.offsets))
    # A wall shuts off electrons and holes alike, whatever its sign for the holes.
    keep = sp.diags(1.0 * ~h.walls)

    def snapshots() -> Iterator[Any]:
        return (keep @ matrix @ keep for matrix in h.snapshots())

    lattices: list[Part] = [
        (_without_walls(*lead.matrices).__iter__, _by_site(lead.sizes))
        for lead in leads
        if isinstance(lead.lead, kwant.system.InfiniteSystem)
    ]
    has_entries = h.norm_bound or h.is_sudden
    layouts = [[(snapshots, orbitals), *lattices]] * bool(has_entries or lattices)
    # Holes on a lattice of their own have the tags of their electrons. Their leads
    # may be separate too, and then show no symmetry.
    by_tag = defaultdict(list)
    for site, group in zip(sites, orbitals, strict=True):
        by_tag[getattr(site, "tag", site)].append(group)
    if has_entries and all(len(groups) % 2 == 0 for groups in by_tag.values()):
        layouts.append([(snapshots, [np.concatenate(g) for g in by_tag.values()])])
    for parts, factors in itertools.product(layouts, _NAMBU_BASES):
        if all(_is_symmetric(factors, part) for part in parts):
            yield factors, parts[0][1] is orbitals

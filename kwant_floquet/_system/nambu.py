"""Warnings where the particle-hole symmetry of H(t) is not the declared one."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import kwant
import numpy as np
import scipy.sparse as sp

from .._checks import Array, warn_accuracy
from .charge import ASK_FOR_CHARGE
from .device import Device
from .hamiltonian import PeriodicHamiltonian
from .lead_reader import LeadReader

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
# Relative to the largest entry, as for the other checks of H(t).
_SYMMETRIC = 1e-9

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
        <= _SYMMETRIC * abs(h).max()
        for h in matrices()
    )


def _by_site(sizes: Sequence[int] | Array) -> list[Array]:
    return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])


def check_declared_holes(h: PeriodicHamiltonian, sites: Sequence[Any]) -> None:
    # A zero trace follows from the symmetry in whatever basis a site is written.
    defects = abs(h.onsite_traces()).max(axis=1) * (np.diff(h.offsets) % 2 == 0)
    if defects.max() > _SYMMETRIC:
        warn_accuracy(
            "H(t) breaks the particle-hole symmetry that a lead declares, at the site "
            f"{sites[defects.argmax()]}. A potential must act on holes with the "
            "opposite sign, as τ_z does. If this is meant, give `charge` and no "
            "particle_hole."
        )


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
    if defect > _SYMMETRIC or not _is_traceless(traces, h.size):
        warn_accuracy(
            "H(t) has holes but no particle-hole symmetry, which current, noise and "
            "heat assume. Let potentials act on holes with the opposite sign, and "
            "include both spins if a field splits them."
        )


def _is_traceless(traces: Array, size: int) -> bool:
    """Whether the `onsite_traces` of so many orbitals add up to zero at all times."""
    return bool(abs(traces.sum(axis=0)).max() <= _SYMMETRIC * size)


def check_for_undeclared_holes(
    h: PeriodicHamiltonian, sites: Sequence[Any], leads: Sequence[LeadReader]
) -> None:
    if _looks_superconducting(h, sites, leads):
        warn_accuracy(
            "H(t) has particle-hole symmetry, but nothing says which orbitals are "
            f"holes, so all count as electrons. {ASK_FOR_CHARGE}"
        )


def _looks_superconducting(
    h: PeriodicHamiltonian, sites: Sequence[Any], leads: Sequence[LeadReader]
) -> bool:
    """Whether H(t) and its lattice leads have the symmetry in a usual Nambu basis."""
    if h.size % 2 or not _is_traceless(h.onsite_traces(), h.size):
        return False

    orbitals = _by_site(np.diff(h.offsets))
    lattices: list[Part] = [
        (lead.matrices.__iter__, _by_site(lead.sizes))
        for lead in leads
        if isinstance(lead.lead, kwant.system.InfiniteSystem)
    ]
    has_entries = h.norm_bound or h.is_sudden
    layouts = [[(h.snapshots, orbitals), *lattices]] * bool(has_entries or lattices)
    # Holes on a lattice of their own have the tags of their electrons. Their leads
    # may be separate too, and then show no symmetry.
    by_tag = defaultdict(list)
    for site, group in zip(sites, orbitals, strict=True):
        by_tag[getattr(site, "tag", site)].append(group)
    if has_entries and all(len(groups) % 2 == 0 for groups in by_tag.values()):
        layouts.append([(h.snapshots, [np.concatenate(g) for g in by_tag.values()])])
    return any(
        all(_is_symmetric(factors, part) for part in parts)
        for parts in layouts
        for factors in _NAMBU_BASES
    )

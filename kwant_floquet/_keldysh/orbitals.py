"""H(t) on orbitals that each have a charge, a part, and a value of what is measured."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import block_diagonal, dagger
from .._checks import Array
from .._system.charge import require_charge, site_matrix
from .._system.driven import DrivenSystem
from .._system.electrodes import MIDDLE, site_owners
from .._system.hamiltonian import PeriodicHamiltonian
from .._system.impulse import Impulse
from .._system.lead_reader import LeadReader
from .._system.padding import Padding
from .._system.quantity import require_quantity
from .._system.reading import sites_of
from .._system.walls import largest_below_walls
from .._thresholds import BASIS_ROUNDING


class Orbitals(NamedTuple):
    """A part is the number of the lead that an orbital belongs to, or `MIDDLE`."""

    hamiltonian: PeriodicHamiltonian
    charges: Array
    values: Array
    parts: Array

    def with_copies(
        self, originals: Array, part: int, copy_hopping: float
    ) -> "Orbitals":
        """Append copies of an interface, as in (J8) of docs/theory/junctions.md."""
        h, count = self.hamiltonian, len(originals)
        bonds = copy_hopping * sp.identity(h.size, format="csr")[originals]
        static = sp.bmat(
            [[h.static - bonds.T @ bonds / copy_hopping, bonds.T], [bonds, None]]
        )
        offsets = np.r_[h.offsets, h.size + count]
        return Orbitals(
            dataclasses.replace(h, static=static.tocsr(), offsets=offsets),
            np.r_[self.charges, self.charges[originals]],
            np.r_[self.values, self.values[originals]],
            np.r_[self.parts, np.full(count, part)],
        )

    def with_cell(
        self,
        interface: Array,
        turn: Array,
        lead: LeadReader,
        charge: Any,
        quantity: Any,
    ) -> tuple["Orbitals", Array, Array]:
        """Append a cell of a lattice `lead`, whose `interface` is in the basis `turn`.

        Return the new interface and its basis too.
        """
        h, sites = self.hamiltonian, lead.sites
        quantities = _quantities(quantity, sites, lead.sizes, range(len(sites)))
        rotation, charges, values = _basis(
            sites, np.array(lead.sizes), charge, quantities
        )
        cell, hopping = (rotation.conj().T @ matrix for matrix in lead.matrices)
        bonds = sp.csr_matrix(hopping[:, : len(turn)] @ turn)
        bonds = bonds @ sp.identity(h.size, format="csr")[interface]
        static = sp.bmat([[h.static, bonds.conj().T], [bonds, cell @ rotation]], "csr")
        nothing = sp.csr_matrix(cell.shape)
        kicks = tuple(
            Impulse(k.phase, sp.block_diag([k.generator, nothing], "csr"))
            for k in h.kicks
        )
        offsets = np.r_[h.offsets, h.size + np.cumsum(lead.sizes)]
        orbitals = Orbitals(
            dataclasses.replace(h, static=static, offsets=offsets, kicks=kicks),
            np.r_[self.charges, charges],
            np.r_[self.values, values],
            np.r_[self.parts, np.full(len(cell), lead.number)],
        )
        own = np.arange(len(turn))
        return orbitals, h.size + own, rotation[own][:, own].toarray()


def _quantities(
    quantity: Any, sites: Sequence[Any], sizes: Any, chosen: Iterable[int]
) -> dict[int, Array]:
    if quantity is None:
        return {}
    return {i: site_matrix("quantity", quantity, sites[i], sizes[i]) for i in chosen}


def _site_basis(charge: Array, quantity: Array) -> tuple[Array, Array, Array]:
    """Return common eigenvectors of both, and the eigenvalues of each."""
    size = np.linalg.norm(quantity, 2) or 1.0
    require_quantity(quantity, charge)
    # The two charges lie too far apart here for the quantity to mix them.
    both = require_charge(charge) + quantity / (3 * size)
    is_diagonal = not (both - np.diag(both.diagonal())).any()
    vectors = np.eye(len(both)) if is_diagonal else np.linalg.eigh(both)[1]
    charges, values = (
        np.diag(dagger(vectors) @ m @ vectors) for m in (charge, quantity)
    )
    return vectors, np.rint(charges.real).astype(int), values.real


def _basis(
    sites: Sequence[Any], sizes: Array, charge: Any, quantities: Mapping[int, Array]
) -> tuple[sp.csr_matrix, Array, Array]:
    known: dict[bytes, tuple[Array, Array, Array]] = {}
    bases = []
    for i, (site, size) in enumerate(zip(sites, sizes.tolist(), strict=True)):
        matrix = site_matrix("charge", charge, site, size)
        pair = np.array([matrix, quantities.get(i, matrix)], complex)
        if (key := pair.tobytes()) not in known:
            known[key] = _site_basis(*pair)
        bases.append(known[key])
    vectors, charges, values = zip(*bases, strict=True)
    rotation = block_diagonal(vectors)
    rotation.eliminate_zeros()
    return rotation, np.concatenate(charges), np.concatenate(values)


def selected(
    h: PeriodicHamiltonian, static: Array, driven: Array
) -> PeriodicHamiltonian:
    """Keep the entries that two masks choose."""
    old = h.static.tocoo()
    places = old.row[static], old.col[static]
    return dataclasses.replace(
        h,
        static=sp.csr_matrix((old.data[static], places), old.shape),
        rows=h.rows[driven],
        cols=h.cols[driven],
        series=h.series.map(lambda terms: terms[:, driven]),
    )


def rotated(h: PeriodicHamiltonian, rotation: sp.csr_matrix) -> PeriodicHamiltonian:
    """Return R† H(t) R, in which every entry that follows the series does change."""
    left = rotation[h.rows].tocoo()
    right = rotation[h.cols[left.row]].tocoo()
    keys = left.col[right.row].astype(np.int64) * h.size + right.col
    keys, places = np.unique(keys, return_inverse=True)
    entries = left.data[right.row].conj() * right.data, (places, left.row[right.row])
    turn = sp.csr_matrix(entries, (len(keys), len(h.rows)))
    series = h.series.map(lambda terms: (turn @ terms.T).T)
    rows, cols = np.divmod(keys, h.size)

    samples = series.samples()
    largest = largest_below_walls(h.static.data, h.ordinary_energy)
    floor = BASIS_ROUNDING * max(series.scale, largest)
    changes = abs(samples - samples[0]).max(axis=0) > floor
    static = rotation.conj().T @ h.static @ rotation
    static += sp.csr_matrix((samples[0] * ~changes, (rows, cols)), static.shape)
    static = sp.csr_matrix(static, dtype=complex)
    static.eliminate_zeros()
    kicks = []
    for kick in h.kicks:
        generator = sp.csr_matrix(rotation.conj().T @ kick.generator @ rotation)
        generator.data *= abs(generator.data) > BASIS_ROUNDING * abs(
            generator.data
        ).max(initial=0)
        generator.eliminate_zeros()
        kicks.append(Impulse(kick.phase, generator))
    turned = dataclasses.replace(
        h, static=static, rows=rows, cols=cols, series=series, kicks=tuple(kicks)
    )
    return selected(turned, np.ones(static.nnz, bool), changes)


def padding_leads(driven: DrivenSystem, orbitals: Orbitals) -> Array:
    """The lead to whose padding each orbital belongs, or `MIDDLE`. Appended cells count
    as padding. A kicked orbital does not, since the frame of the kicks turns it."""
    h, padding = orbitals.hamiltonian, Padding(driven._syst).leads
    is_padding = h.site_of_orbital >= len(sites_of(driven._syst))
    is_padding |= np.isin(h.site_of_orbital, list(padding))
    for kick in h.kicks:
        is_padding[kick.generator.nonzero()[0]] = False
    return np.where(is_padding, orbitals.parts, MIDDLE)


def read_orbitals(
    driven: DrivenSystem,
    hamiltonian: PeriodicHamiltonian,
    charge: Any,
    quantity: Any,
    superconductors: Sequence[int],
    biased: Collection[int],
) -> tuple[Orbitals, sp.csr_matrix, bool, Array]:
    """Return the orbitals; their vectors in the user's basis; whether the middle has
    pairing; and the orbitals of all sites that have. A `quantity` is read on the leads'
    interfaces and padding only."""
    syst, sizes = driven._syst, np.diff(hamiltonian.offsets)
    sites, measured = sites_of(syst), np.concatenate(syst.lead_interfaces).tolist()
    quantities = _quantities(quantity, sites, sizes, [*measured, *Padding(syst).leads])
    rotation, charges, values = _basis(sites, sizes, charge, quantities)
    h = rotated(hamiltonian, rotation)

    driven_sizes = h.driven_part(abs(h.series.samples()).max(axis=0))
    kicked = (abs(kick.generator) / h.period for kick in h.kicks)
    entries = sum(kicked, abs(h.static) + driven_sizes).tocoo()
    is_pairing = charges[entries.row] != charges[entries.col]
    # A rotation spreads the rounding of a wall over its own site, and no further.
    heights = entries.max(axis=1).toarray().ravel()
    own = np.minimum(heights[entries.row], heights[entries.col])
    largest = largest_below_walls(entries.data, h.ordinary_energy)
    is_pairing &= entries.data > BASIS_ROUNDING * np.maximum(own, largest)
    site_of = hamiltonian.site_of_orbital
    ends = np.array([site_of[entries.row], site_of[entries.col]])
    bonds = sp.csr_matrix((np.ones(entries.nnz), ends), (len(sizes),) * 2)
    owners, has_island = site_owners(
        syst, driven._electrodes, bonds, ends[:, is_pairing], superconductors, biased
    )
    paired = hamiltonian.orbitals(np.unique(ends[:, is_pairing]))
    return Orbitals(h, charges, values, owners[site_of]), rotation, has_island, paired

"""G on the contacts of a static region, whose interior is diagonalized once.

Its levels ε, with the couplings v to the contacts, are then the self-energy
Σ v v† / (E - ε) in each sideband. What is left is a banded problem on the contacts.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _memory, _progress, _threads
from .._arrays import dagger
from .._checks import Array
from .._memory import COMPLEX_BYTES
from .._sambe.boundary import Boundary
from .._sambe.linear import Entries, Solve, factorize_banded, invert_each
from .._thresholds import EDGE_ROUNDING, ON_POLE
from .._tuning import DENSE, FEW_CHANNELS, WIDE_BAND
from .contract import Green, Problem, Solver
from .costs import Cost, contact_cost
from .sparse_solver import SparseSolver


class _Sector(NamedTuple):
    """The levels of one sector, which holds `orbital` and touches some `contacts`."""

    orbital: int
    levels: Array
    contacts: Array
    couplings: Array

    def selfenergies(self, energies: Array) -> Array:
        v, size = self.couplings, len(self.contacts)
        result = np.empty((len(energies), size, size), complex)
        is_few = size <= FEW_CHANNELS
        if is_few:
            products = (v[:, None] * v.conj()).reshape(size**2, -1).T
        for part in _memory.batches(
            len(energies), len(self.levels) if is_few else v.size
        ):
            weights = 1 / (energies[part, None] - self.levels)
            if is_few:
                result[part] = (weights @ products).reshape(-1, size, size)
            else:
                result[part] = (v * weights[:, None]) @ dagger(v)
        return result


class InteriorSolver(Solver[Problem, Boundary]):
    name = "modes"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._sparse = SparseSolver(problem)

    @classmethod
    def supports(cls, problem: Problem) -> bool:
        return problem.region.is_static and problem.region.sectors is not None

    @classmethod
    def cost(cls, problem: Problem, window: range) -> Cost:
        region = problem.region
        assert region.sectors is not None
        sizes = 1.0 * np.bincount(
            np.delete(region.sectors, region.contacts), minlength=1
        )
        touched = np.bincount(region.sectors[region.contacts]).max()
        contacts = contact_cost(len(region.contacts), problem.solve_size(window))
        seconds = len(window) * sizes.sum() * (1e-8 + DENSE * touched**2)
        return Cost(
            8 * DENSE * (sizes**3).sum(),
            contacts.per_energy + seconds,
            contacts.memory + 5 * COMPLEX_BYTES * sizes.max() ** 2,
        )

    @functools.cached_property
    def _sectors(self) -> list[_Sector]:
        region, result = self._problem.region, []
        assert region.sectors is not None
        static, labels = region.hamiltonian.static, region.sectors.copy()
        labels[region.contacts] = -1
        for label in np.unique(labels[labels >= 0]):
            inside = np.flatnonzero(labels == label)
            bonds = static[region.contacts][:, inside]
            if not len(touched := np.unique(bonds.nonzero()[0])):
                continue
            block = static[inside][:, inside].toarray()
            block = block if block.imag.any() else block.real
            with _threads.for_size(len(block)):
                levels, states = _progress.interruptible(np.linalg.eigh, block)
            result.append(_Sector(inside[0], levels, touched, bonds[touched] @ states))
        return result

    @functools.cached_property
    def _on_contacts(self) -> tuple[Array, Array]:
        """H among the contacts, and the entries that they have with the interior."""
        region = self._problem.region
        static = region.hamiltonian.static[region.contacts][
            :, region.contacts
        ].toarray()
        pattern = (static != 0) | np.eye(len(static), dtype=bool)
        for sector in self._sectors:
            pattern[sector.contacts[:, None], sector.contacts] = True
        return static, pattern

    def green(self, boundary: Boundary) -> Green:
        (static, pattern), region = self._on_contacts, self._problem.region
        energies, count, size = boundary.energies, len(boundary.sidebands), len(static)
        shifts = boundary.shifts
        if shifts is None:
            shifts = np.zeros(region.hamiltonian.size)
        shifted = np.ravel(energies[:, None] + boundary.sidebands.energies)
        blocks = shifted[:, None, None] * np.eye(size, dtype=complex) - (
            static + np.diag(shifts[region.contacts])
        )
        poles = np.zeros(len(energies))
        for sector in self._sectors:
            selfenergies = sector.selfenergies(shifted - shifts[sector.orbital])
            blocks[:, sector.contacts[:, None], sector.contacts] -= selfenergies
            sizes = abs(np.einsum("eii->ei", selfenergies)).reshape(len(energies), -1)
            sizes[sizes < ON_POLE * np.linalg.norm(sector.couplings, axis=1).max()] = 0
            poles = np.maximum(poles, sizes.max(axis=1))

        # The problem is banded if the unknowns of each sideband are adjacent.
        contacts, sidebands = np.divmod(boundary.places, count)
        places = size * sidebands + np.searchsorted(region.contacts, contacts)
        solve = factorize_contacts(
            blocks.reshape(len(energies), count, size, size),
            pattern,
            [(places[i], places[j], -values) for i, j, values in boundary.terms],
            may_eliminate=not region.has_copies,
        )
        is_in_order = np.array_equal(places, np.arange(size * count))

        def on_contacts(sources: Array) -> Array:
            if is_in_order:
                waves = solve(sources)
            else:
                waves = np.empty(sources.shape, complex)
                waves[:, places] = sources
                waves = solve(waves)[:, places]
            if poles.any() and sources.size:
                # A pole adds its rounding to all of G⁻¹. A resonance on top of it would
                # drown in that, so there the interior is not eliminated.
                gains = abs(waves).max(axis=(1, 2)) / abs(sources).max()
                if (is_lost := ~(poles * gains * EDGE_ROUNDING <= 1)).any():
                    whole = self._sparse.green(boundary.at(is_lost))
                    waves[is_lost] = whole.on_contacts(sources[is_lost])
            return waves

        return Green(on_contacts)


def _banded(blocks: Array, pattern: Array, terms: Sequence[Entries]) -> Solve:
    count, sidebands, size, _ = blocks.shape
    within = np.nonzero(pattern)
    rows, cols = (np.ravel(size * np.arange(sidebands)[:, None] + x) for x in within)
    own = rows, cols, blocks[:, :, pattern].reshape(count, -1)
    return factorize_banded([own, *terms], size * sidebands)


def _among(terms: Sequence[Entries], orbitals: Array, size: int) -> list[Entries]:
    """Count only `orbitals` out of the `size` in each sideband."""

    def index(old: Array) -> Array:
        return np.asarray(
            old // size * len(orbitals) + np.searchsorted(orbitals, old % size)
        )

    return [(index(rows), index(cols), values) for rows, cols, values in terms]


def _eliminating(blocks: Array, is_joined: Array, terms: Sequence[Entries]) -> Solve:
    """Solve for the orbitals that join sidebands, with the others as a self-energy."""
    count, sidebands, size, _ = blocks.shape
    kept, rest = np.flatnonzero(is_joined), np.flatnonzero(~is_joined)

    def part(rows: Array, cols: Array) -> Array:
        return np.ascontiguousarray(blocks[:, :, rows[:, None], cols])

    local = part(rest, rest).reshape(-1, len(rest), len(rest))
    green = invert_each(local)
    green = green.reshape(count, sidebands, len(rest), len(rest))
    inward, outward = part(kept, rest), green @ part(rest, kept)
    reduced = part(kept, kept) - inward @ outward
    factors = _banded(reduced, reduced.any(axis=(0, 1)), _among(terms, kept, size))

    def solve(sources: Array) -> Array:
        waves = sources.reshape(count, sidebands, size, -1).copy()
        free = green @ waves[:, :, rest]
        fed = waves[:, :, kept] - inward @ free
        found = factors(fed.reshape(count, -1, fed.shape[3])).reshape(fed.shape)
        waves[:, :, kept], waves[:, :, rest] = found, free - outward @ found
        return waves.reshape(sources.shape)

    return solve


def factorize_contacts(
    blocks: Array, pattern: Array, terms: Sequence[Entries], may_eliminate: bool
) -> Solve:
    """Factorize the sum of `terms` and of `blocks`, which have the axes (energy,
    sideband, orbital, orbital), have entries only in `pattern`, and are overwritten."""
    size = blocks.shape[2]
    band = max(abs(rows - cols).max(initial=0) for rows, cols, _ in terms)
    if not may_eliminate or band < WIDE_BAND:
        return _banded(blocks, pattern, terms)
    is_joined, joining = np.zeros(size, bool), []
    pattern = pattern.copy()
    for rows, cols, values in terms:
        if np.array_equal(rows // size, cols // size):
            blocks[:, rows // size, rows % size, cols % size] += values
            pattern[rows % size, cols % size] = True
        else:
            is_joined[rows % size] = True
            joining.append((rows, cols, values))
    if is_joined.all() or not joining:
        return _banded(blocks, pattern, joining)
    return _eliminating(blocks, is_joined, joining)

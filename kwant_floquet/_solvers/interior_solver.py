"""G on the contacts of a static region, whose interior is diagonalized once.

Its levels ε, with the couplings v to the contacts, are then the self-energy
Σ v v† / (E - ε) in each sideband. What is left is a banded problem on the contacts.
"""

import dataclasses
import functools

import numpy as np

from .. import _memory, _progress, _threads
from .._arrays import dagger
from .._checks import Array
from .._compression.tridiagonal import times
from .._memory import COMPLEX_BYTES
from .._sambe.boundary import Boundary
from .._thresholds import EDGE_ROUNDING, ON_POLE
from .._tuning import BATCH_ELEMENTS, DENSE, FEW_CHANNELS
from .contact_matrix import ContactMatrix
from .contract import Green, Problem, Solver
from .costs import Cost, contact_cost
from .sparse_solver import SparseSolver


@dataclasses.dataclass(frozen=True)
class _Sector:
    """The levels of one sector, which holds `orbital` and touches some `contacts`."""

    orbital: int
    levels: Array
    contacts: Array
    couplings: Array

    @functools.cached_property
    def _products(self) -> Array:
        """v v† of each level, on the axes (pair of contacts, level)."""
        v = self.couplings
        return np.asarray((v[:, None] * v.conj()).reshape(len(v) ** 2, -1))

    def selfenergies(self, energies: Array) -> Array:
        v, size = self.couplings, len(self.contacts)
        result = np.empty((len(energies), size, size), complex)
        is_few = size <= FEW_CHANNELS or size * v.size <= 4 * BATCH_ELEMENTS
        for part in _memory.batches(
            len(energies), len(self.levels) if is_few else v.size
        ):
            weights = 1 / (energies[part] - self.levels[:, None])
            if is_few:
                result[part] = times(self._products, weights).T.reshape(-1, size, size)
            else:
                result[part] = (v * weights.T[:, None]) @ dagger(v)
        return result


class InteriorSolver(Solver[Problem, Boundary]):
    name = "modes"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._sparse = SparseSolver(problem)
        self._last: tuple[list[Array], ContactMatrix] | None = None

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
            block, bonds = (
                x if x.imag.any() else x.real
                for x in (static[inside][:, inside].toarray(), bonds[touched].toarray())
            )
            with _threads.for_size(len(block)):
                levels, states = _progress.interruptible(np.linalg.eigh, block)
            result.append(_Sector(inside[0], levels, touched, bonds @ states))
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

        places, matrix = self._matrix(boundary, pattern)
        solve = matrix.factorize(
            blocks.reshape(len(energies), count, size, size),
            [-values for *_, values in boundary.terms],
        )
        is_in_order = np.array_equal(places, np.arange(size * count))

        def solved(sources: Array, is_adjoint: bool) -> Array:
            ordered = sources.conj() if is_adjoint else sources
            if is_in_order:
                waves = solve(ordered, is_adjoint)
            else:
                waves = np.empty(sources.shape, complex)
                waves[:, places] = ordered
                waves = solve(waves, is_adjoint)[:, places]
            if is_adjoint:
                np.conjugate(waves, out=waves)
            if poles.any() and sources.size:
                # A pole adds its rounding to all of G⁻¹. A resonance on top of it would
                # drown in that, so there the interior is not eliminated.
                gains = abs(waves).max(axis=(1, 2)) / abs(sources).max()
                if (is_lost := ~(poles * gains * EDGE_ROUNDING <= 1)).any():
                    part = boundary.at(is_lost)
                    whole = self._sparse.green(part.adjoint() if is_adjoint else part)
                    waves[is_lost] = whole.on_contacts(sources[is_lost])
            return waves

        return Green(
            functools.partial(solved, is_adjoint=False),
            adjoint=functools.partial(solved, is_adjoint=True),
        )

    def _matrix(
        self, boundary: Boundary, pattern: Array
    ) -> tuple[Array, ContactMatrix]:
        """The places of `boundary` if the contacts of each sideband are adjacent, and
        the matrix on those. All batches of an integral have the same."""
        region, given = self._problem.region, [x for t in boundary.terms for x in t[:2]]
        contacts, sidebands = np.divmod(boundary.places, len(boundary.sidebands))
        places = len(pattern) * sidebands + np.searchsorted(region.contacts, contacts)
        if self._last is None or [*map(id, given)] != [*map(id, self._last[0])]:
            terms = [(places[i], places[j]) for i, j, _ in boundary.terms]
            ladders, may_eliminate = boundary.sidebands.ladders, not region.has_copies
            self._last = given, ContactMatrix(pattern, terms, ladders, may_eliminate)
        return places, self._last[1]

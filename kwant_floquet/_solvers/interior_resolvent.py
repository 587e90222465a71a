"""G on the contacts of a static region, whose interior is diagonalized once.

Its levels ε, with the couplings v to the contacts, are then the self-energy
Σ v v† / (E - ε) in each sideband. What is left is a banded problem on the contacts.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .. import _memory, _progress, _threads
from .._arrays import dagger
from .._checks import Array
from .._memory import COMPLEX_BYTES
from .._sambe.linear import Entries, Solve
from .contact_problem import factorize_contacts
from .costs import DENSE, Cost
from .resolvent import Factorization, Load, Region, Replicas, Resolvent, contact_cost
from .sparse_resolvent import SparseResolvent

# Up to so many contacts, all products v v† are stored, and summed by one product.
_FEW_CONTACTS = 16
# A superconductor's level that is this near zero, relative to its coupling, may be a
# Majorana. It stays an unknown: its pole would swamp the resonance that lies on it.
_NEAR_ZERO = 1e-4
# The interior's self-energy lies on a pole if it is this many times its coupling. Times
# G, that may cost so large a factor in accuracy.
_POLE, _MOST_CONDITION = 1e4, 1e7


class _Sector(NamedTuple):
    """The levels of one sector, which holds `orbital` and touches some `contacts`."""

    orbital: int
    levels: Array
    contacts: Array
    couplings: Array

    def selfenergies(self, energies: Array) -> Array:
        v, size = self.couplings, len(self.contacts)
        result = np.empty((len(energies), size, size), complex)
        is_few = size <= _FEW_CONTACTS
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


class _Unknowns(NamedTuple):
    """The contacts, and then the levels that are kept beside them.

    `static` is H among them, `orbitals` names one in the sector of each, and `pattern`
    holds the entries that they can have once the other levels of `sectors` are added.
    """

    static: Array
    orbitals: Array
    sectors: list[_Sector]
    pattern: Array


class InteriorResolvent(Resolvent):
    name = "modes"

    @classmethod
    def supports(cls, region: Region) -> bool:
        return region.is_static

    @classmethod
    def cost(cls, region: Region, load: Load) -> Cost:
        sizes = 1.0 * np.bincount(
            np.delete(region.sectors, region.contacts), minlength=1
        )
        touched = np.bincount(region.sectors[region.contacts]).max()
        contacts = contact_cost(region, load)
        seconds = load.sidebands * sizes.sum() * (1e-8 + DENSE * touched**2)
        return Cost(
            8 * DENSE * (sizes**3).sum(),
            contacts.per_energy + seconds,
            contacts.memory + 5 * COMPLEX_BYTES * sizes.max() ** 2,
        )

    @functools.cached_property
    def _all_sectors(self) -> list[_Sector]:
        region, result = self._region, []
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
    def _unknowns(self) -> _Unknowns:
        region, size = self._region, len(self._region.contacts)
        static = region.hamiltonian.static[region.contacts][
            :, region.contacts
        ].toarray()
        orbitals, sectors = region.contacts, []
        for sector in self._all_sectors:
            is_kept = abs(sector.levels) <= _NEAR_ZERO * abs(sector.couplings).max()
            is_kept &= region.is_paired[sector.orbital]
            new = len(static) + np.arange(is_kept.sum())
            static = la.block_diag(static, np.diag(sector.levels[is_kept]))
            static[sector.contacts[:, None], new] = sector.couplings[:, is_kept]
            static[new, :size] = dagger(static[:size, new])
            orbitals = np.r_[orbitals, np.full(len(new), sector.orbital)]
            if not is_kept.all():
                levels = sector.levels[~is_kept]
                couplings = sector.couplings[:, ~is_kept]
                sectors.append(sector._replace(levels=levels, couplings=couplings))
        pattern = (static != 0) | np.eye(len(static), dtype=bool)
        for sector in sectors:
            pattern[sector.contacts[:, None], sector.contacts] = True
        return _Unknowns(static, orbitals, sectors, pattern)

    def prepare(self, replicas: Replicas) -> Factorization:
        (static, orbitals, sectors, pattern), shifts = self._unknowns, replicas.shifts
        static, size = static + np.diag(shifts[orbitals]), len(orbitals)
        photons = replicas.omega * np.array(replicas.window)
        contacts = self._region.contacts
        places = np.ravel(
            size * np.arange(len(photons))[:, None] + np.arange(len(contacts))
        )
        has_levels = size > len(contacts)

        @functools.cache
        def whole() -> Factorization:
            return SparseResolvent(self._region).prepare(replicas)

        def factorization(energies: Array, terms: Sequence[Entries]) -> Solve:
            shifted = np.ravel(energies[:, None] + photons)
            blocks = shifted[:, None, None] * np.eye(size) - static
            poles = np.zeros(len(energies))
            for sector in sectors:
                selfenergies = sector.selfenergies(shifted - shifts[sector.orbital])
                sizes = abs(np.einsum("eii->ei", selfenergies)).reshape(
                    len(energies), -1
                )
                sizes[
                    sizes < _POLE * np.linalg.norm(sector.couplings, axis=1).max()
                ] = 0
                poles = np.maximum(poles, sizes.max(axis=1))
                blocks[:, sector.contacts[:, None], sector.contacts] -= selfenergies
            solve = factorize_contacts(
                blocks.reshape(len(energies), -1, size, size),
                pattern,
                [(places[rows], places[cols], -values) for rows, cols, values in terms],
                may_eliminate=not (has_levels or self._region.has_shields),
            )

            def with_levels(sources: Array) -> Array:
                shape = len(energies), size * len(photons), sources.shape[2]
                embedded = np.zeros(shape, complex)
                embedded[:, places] = sources
                return solve(embedded)[:, places]

            def checked(sources: Array) -> Array:
                waves = (with_levels if has_levels else solve)(sources)
                if not (poles.any() and sources.size):
                    return waves
                # A pole adds its rounding to all of G⁻¹. A resonance on top of it would
                # drown in that, so there the interior is not eliminated.
                gains = abs(waves).max(axis=(1, 2)) / abs(sources).max()
                if (is_lost := ~(poles * gains <= _MOST_CONDITION)).any():
                    own = [
                        (rows, cols, values[is_lost]) for rows, cols, values in terms
                    ]
                    waves[is_lost] = whole()(energies[is_lost], own)(sources[is_lost])
                return waves

            return checked

        return factorization

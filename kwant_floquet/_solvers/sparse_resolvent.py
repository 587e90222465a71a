"""G on the contacts, from a direct solve of the whole Sambe matrix."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from .. import _memory
from .._checks import Array
from .._drives.series import FourierPiece, Series
from .._sambe.linear import Entries, Solve, resolvents
from .._sambe.matrix import factor_row, reach_of, sambe_matrix
from .costs import SPARSE, Cost, factor_cost
from .resolvent import Factorization, Load, Region, Replicas, Resolvent, contact_cost


class SparseResolvent(Resolvent):
    name = "sparse"

    @classmethod
    def cost(cls, region: Region, load: Load) -> Cost:
        # Sidebands that are no whole photon apart meet on the contacts alone.
        hamiltonian = region.hamiltonian
        photons = range(load.sidebands // load.photon + 1)
        factor, contacts = factor_cost(hamiltonian, photons), contact_cost(region, load)
        entries = (
            hamiltonian.size * len(photons) * (factor_row(hamiltonian, photons) + 5)
        )
        seconds = factor.per_energy + entries * (2e-7 + 4 * SPARSE * load.columns)
        return Cost(
            load.photon * factor.setup,
            load.photon * seconds + 4 * contacts.per_energy,
            load.photon * factor.memory + 2 * contacts.memory,
        )

    def prepare(self, replicas: Replicas) -> Factorization:
        hamiltonian, contacts = self._region.hamiltonian, self._region.contacts
        window, count = replicas.window, len(replicas.window)
        last = reach_of(hamiltonian.series, range((count - 1) // replicas.photon + 1))
        orders = np.arange(-last, last + 1)
        harmonics = hamiltonian.series.harmonics(orders)
        series = Series((FourierPiece(harmonics, replicas.photon * orders),))
        fine = dataclasses.replace(hamiltonian, omega=replicas.omega, series=series)
        shifts = sp.diags(replicas.shifts.repeat(count))
        matrix = (sambe_matrix(fine, window) + shifts).tocoo()
        places = (count * contacts + np.arange(count)[:, None]).ravel()
        front = factor_row(hamiltonian, window)

        def factorization(energies: Array, terms: Sequence[Entries]) -> Solve:
            rows, cols, values = (np.hstack(part) for part in zip(*terms, strict=True))
            entries = places[rows], places[cols], values
            factors = resolvents(matrix, energies, entries, front)

            def solve(sources: Array) -> Array:
                waves, shape = np.empty_like(sources), (len(energies), matrix.shape[0])
                for part in _memory.batches(sources.shape[2], np.prod(shape) / 4):
                    embedded = np.zeros((*shape, sources[..., part].shape[2]), complex)
                    embedded[:, places] = sources[..., part]
                    waves[..., part] = factors(embedded)[:, places]
                return waves

            return solve

        return factorization

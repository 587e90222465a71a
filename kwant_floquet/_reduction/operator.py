"""The Sambe operator on all orbitals, applied without building its matrix.

Waves have the axes (orbital, column, sideband).
"""

import functools
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._accuracy.static import StaticSystem
from .._checks import Array
from .._sambe.contacts import Contacts
from .._sambe.matrix import padding_matrix, reach_of
from .._sambe.sidebands import replica_indices
from .._thresholds import PRODUCT_ROUNDING
from .tridiagonal import times


def from_rows(waves: Array, window: range) -> Array:
    """Convert from the axes (orbital and sideband, column)."""
    split = waves.reshape(len(waves) // len(window), len(window), waves.shape[1])
    return np.ascontiguousarray(split.swapaxes(1, 2))


def to_rows(waves: Array) -> Array:
    size, columns, sidebands = waves.shape
    return waves.swapaxes(1, 2).reshape(size * sidebands, columns)


def _lean(matrix: Any) -> sp.csr_matrix:
    matrix = sp.csr_matrix(matrix, copy=True)
    matrix.eliminate_zeros()
    return matrix if matrix.data.imag.any() else matrix.real.copy()


class HarmonicMatrices:
    """H_k = Σ_ρ w_kρ `matrices`[ρ], of which the first is the mean."""

    def __init__(self, static: StaticSystem) -> None:
        self.device, self._couplings = static.device, static.couplings
        self.matrices = [_lean(m) for m in (static.mean, *static.couplings.shapes)]
        self.padding = functools.lru_cache(1)(self._padding)

    def reach(self, window: range) -> int:
        return reach_of(self.device.hamiltonian.series, window)

    def weights(self, orders: Array) -> Array:
        """Return w_kρ, with ρ on a new last axis."""
        is_mean = (orders == 0)[..., None]
        return np.concatenate([is_mean, self._couplings.terms(orders)], axis=-1)

    def toeplitz(self, window: range) -> Array:
        """Return w_(m-n)ρ on the axes (ρ, m, n)."""
        replicas = np.arange(len(window))
        return np.moveaxis(self.weights(replicas[:, None] - replicas), -1, 0)

    @functools.cached_property
    def is_real(self) -> bool:
        """Whether all H_k are real, as for a real H(t) that is even in time."""
        h = self.device.hamiltonian
        terms = h.series.pieces[0].coefficients
        return bool(
            h.series.is_smooth
            and not h.static.data.imag.any()
            and abs(terms.imag).max(initial=0) <= PRODUCT_ROUNDING * h.series.scale
        )

    def sambe_block(self, orbitals: Array, window: range) -> sp.coo_matrix:
        """The Sambe matrix among some `orbitals`, with the sideband fastest. They
        include the padding of all leads with a voltage."""
        device = self.device
        photons = np.tile(device.omega * np.array(window), len(orbitals))
        result = sp.diags(-photons, format="csr")
        for matrix, weights in zip(self.matrices, self.toeplitz(window), strict=True):
            among = matrix[orbitals][:, orbitals]
            result = result + sp.kron(among, sp.coo_matrix(weights), "csr")
        if (padding := self.padding(window)) is not None:
            replicas = replica_indices(orbitals, window)
            result = result + padding[replicas][:, replicas]
        return result.tocoo()

    def _padding(self, window: range) -> sp.csr_matrix | None:
        device = self.device
        if not device.biased_padding:
            return None
        return padding_matrix(device.hamiltonian, device.biased_padding, window).tocsr()


class OpenOperator:
    """E - H - Σ in the window of `contacts`, which has one energy."""

    def __init__(self, harmonics: HarmonicMatrices, contacts: Contacts) -> None:
        device, window = harmonics.device, contacts.window
        self.contacts, self._matrices = contacts, harmonics.matrices
        self._toeplitz = harmonics.toeplitz(window)
        self.energies = contacts.energies[0] + device.omega * np.array(window)
        self._padding = harmonics.padding(window)

    def __call__(self, waves: Array, is_adjoint: bool = False) -> Array:
        contacts, window = self.contacts, self.contacts.window
        result: Array = self.energies * waves
        result -= times(self._matrices[0], waves)
        for matrix, weights in zip(self._matrices[1:], self._toeplitz[1:], strict=True):
            mixed = waves.reshape(-1, len(window)) @ weights.T
            result -= times(matrix, mixed.reshape(waves.shape))
        for contact, orbitals in zip(
            contacts.each, contacts.device.interfaces, strict=True
        ):
            touching = to_rows(waves[orbitals])[None]
            on_lead = contact.selfenergy_times(touching, is_adjoint)
            result[orbitals] -= from_rows(on_lead[0], window)
        if self._padding is not None:
            result -= from_rows(self._padding @ to_rows(waves), window)
        return result

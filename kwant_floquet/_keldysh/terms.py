"""The terms B of the Sambe matrix among the contacts: leads, and bonds between parts.

They depend on the number of sidebands and on the windings, but not on the frequency.
"""

import abc
import functools
import itertools

import numpy as np
import scipy.sparse as sp

from .._arrays import dagger
from .._checks import Array
from .._sambe.channels import fermi
from .._sambe.matrix import reach_of
from .._sambe.sidebands import widened
from .._system.electrodes import MIDDLE
from .._thresholds import SUM_ROUNDING
from .._tuning import DENSE_SHARE
from .divided import Bonds
from .gauge import Gauge
from .phases import Harmonics


class Term(abc.ABC):
    """Entries among the replicas of some `orbitals`, with a symmetric pattern.

    Its own indices, as in `entries`, are sideband·orbitals + orbital. `places`, `rows`
    and `cols` are those of all contacts. `weights` is as in `lead_weights`.
    """

    def __init__(
        self, gauge: Gauge, orbitals: Array, count: int, entries: Array, weights: Array
    ) -> None:
        self.orbitals, self.weights = orbitals, weights
        contacts, (rows, cols) = gauge.divided.region.contacts, entries
        starts = len(contacts) * np.arange(count)[:, None]
        self.places = (starts + np.searchsorted(contacts, orbitals)).ravel()
        self.own_rows, self._own_cols, size = rows, cols, len(self.places)
        self.rows, self.cols = self.places[entries]
        self._keys = rows * size + cols
        self._order = order = np.argsort(self._keys)
        self._mirror = order[np.searchsorted(self._keys[order], cols * size + rows)]

    @abc.abstractmethod
    def values(self, gauge: Gauge, energies: Array, window: range, kinds: int) -> Array:
        """Return the first `kinds` of B, i Γ f and i Γ (1 - f), for each energy."""

    def adjoint(self, values: Array) -> Array:
        return values[:, self._mirror].conj()

    def row_sums(self, values: Array) -> Array:
        """Return the axes (energy, own index)."""
        return np.asarray(values @ self._rows_of_entries)

    @functools.cached_property
    def _rows_of_entries(self) -> sp.csr_matrix:
        count = len(self.own_rows)
        places = np.arange(count), self.own_rows
        return sp.csr_matrix((np.ones(count), places), (count, len(self.places)))

    def times(self, values: Array, waves: Array) -> Array:
        """Multiply waves on the axes (energy, own index, column)."""
        count, size, columns = waves.shape
        if len(self._keys) > DENSE_SHARE * size**2:
            matrices = np.zeros((count, size**2), complex)
            matrices[:, self._keys] = values
            return matrices.reshape(count, size, size) @ waves
        indices = self._own_cols[self._order] + size * np.arange(count)[:, None]
        starts = np.r_[0, np.tile(self._row_lengths, count).cumsum()]
        entries = values[:, self._order].ravel(), indices.ravel(), starts
        matrix = sp.csr_matrix(entries, (count * size,) * 2)
        return np.asarray(matrix @ waves.reshape(count * size, columns)).reshape(
            waves.shape
        )

    @functools.cached_property
    def _row_lengths(self) -> Array:
        return np.bincount(self.own_rows, minlength=len(self.places))


def _partners(distances: Array, count: int) -> tuple[Array, Array, Array]:
    """All pairs of sidebands that are one of the `distances` apart, and which one."""
    others = np.arange(count)[:, None] - distances
    sidebands, which = np.nonzero((others >= 0) & (others < count))
    return sidebands, others[sidebands, which], which


class _Dressing:
    """Carries the block of Σ between the orbitals `first` and `second` from the lead's
    gauge into theirs: entry (m, n) is the sum of u[l] Σ[m - l] u′*[l - m + n]."""

    def __init__(
        self, first: Array, second: Array, left: Harmonics, right: Harmonics, count: int
    ) -> None:
        self._block = first[:, None], second
        gaps, sizes = left.orders[:, None] - right.orders, abs(left.values[:, None])
        is_used = (abs(gaps) < count) & (sizes * abs(right.values) > SUM_ROUNDING)
        distances, columns = np.unique(gaps[is_used], return_inverse=True)
        products = np.outer(left.values, right.values.conj())
        self._factors = np.zeros((len(gaps), len(distances)), complex)
        self._factors[np.nonzero(is_used)[0], columns] = products[is_used]
        self._drawn = np.arange(count)[:, None] - left.orders
        self._sidebands, self._others, self._which = _partners(distances, count)

    def places(self, size: int) -> Array:
        """The rows and columns of the entries, on an interface of `size` orbitals."""
        (first, second), sidebands = self._block, (self._sidebands, self._others)
        rows = first[..., None] + size * sidebands[0]
        cols = second[:, None] + size * sidebands[1]
        return np.reshape(np.broadcast_arrays(rows, cols), (2, -1))

    def __call__(self, own: Array, start: int) -> Array:
        """`own` has the axes (energy, orbital, orbital, sideband), and the window
        begins at its sideband `start`."""
        drawn = own[:, *self._block][..., start + self._drawn]
        dressed = np.dot(drawn.reshape(-1, len(self._factors)), self._factors)
        dressed = dressed.reshape(*drawn.shape[:-1], self._factors.shape[1])
        return np.asarray(
            dressed[..., self._sidebands, self._which].reshape(len(own), -1)
        )


class LeadTerm(Term):
    """U Σ U†, where U carries waves from the lead's gauge to that of the interface."""

    def __init__(self, gauge: Gauge, lead: int, count: int) -> None:
        divided, self._number = gauge.divided, lead
        orbitals, rotation = divided.interfaces[lead], divided.rotations[lead]
        self._rotation = (
            None if np.array_equal(rotation, np.eye(len(orbitals))) else rotation
        )
        parts, self._charges = divided.parts[orbitals], divided.charges[orbitals]
        groups = [
            (
                q,
                np.flatnonzero((parts == part) & (self._charges == q)),
                gauge.phase(part, lead, q, count),
            )
            for part, q in np.unique(np.c_[parts, self._charges], axis=0).tolist()
        ]
        self._dressings = [
            _Dressing(first, second, left, right, count)
            for (q, first, left), (p, second, right) in itertools.product(
                groups, groups
            )
            if q == p or divided.leads[lead].is_superconducting
        ]
        # The lead's own sidebands reach so far below and above the window.
        orders = np.concatenate([phase.orders for *_, phase in groups])
        self._beyond = int(orders.max()), -int(orders.min())
        places = np.hstack(
            [dressing.places(len(orbitals)) for dressing in self._dressings]
        )
        super().__init__(gauge, orbitals, count, places, divided.lead_weights(lead))

    def values(self, gauge: Gauge, energies: Array, window: range, kinds: int) -> Array:
        number, sidebands = self._number, widened(window, self._beyond)
        at = energies[:, None] + gauge.omega * np.array(sidebands)
        own_energies = at.ravel() - gauge.offsets[number]
        lead = gauge.divided.leads[number]
        flat = lead.selfenergies(
            own_energies, gauge.band_shift(number), takes_limit=True
        )
        if self._rotation is not None:
            flat = dagger(self._rotation) @ flat @ self._rotation
        own = flat.reshape(1, *at.shape, *flat.shape[1:])
        if kinds > 1:
            # A normal lead joins no electron to a hole, so a row has one occupation.
            above_level = at[..., None] - gauge.fermi_levels(number, self._charges)
            signs = np.array([1, -1])[: kinds - 1, None, None, None]
            occupations = fermi(signs * above_level, gauge.temperatures[number])
            own = np.concatenate([own, occupations[..., None] * (dagger(own) - own)])
        own = np.moveaxis(own.reshape(-1, *own.shape[2:]), 1, -1)
        dressed = [dressing(own, self._beyond[0]) for dressing in self._dressings]
        return np.hstack(dressed).reshape(kinds, len(energies), -1)


def _product(phase: Harmonics, orders: Array, harmonics: Array) -> Harmonics:
    """Multiply a phase by entries that have `harmonics` of the `orders`."""
    sums = phase.orders[:, None] + orders
    distances, places = np.unique(sums, return_inverse=True)
    spread = np.zeros((len(distances), len(orders)), complex)
    spread[places.reshape(sums.shape), np.arange(len(orders))] = phase.values[:, None]
    return Harmonics(distances, spread @ harmonics)


class BondTerm(Term):
    """Entries of H(t), times the phase between the parts at their ends."""

    def __init__(self, gauge: Gauge, bonds: Bonds, count: int) -> None:
        divided, h = gauge.divided, bonds.hamiltonian
        parts, charges, static = divided.parts, divided.charges, h.static.tocoo()
        last = bool(len(h.rows)) * reach_of(h.series, range(count // gauge.photon + 1))
        orders = np.arange(-last, last + 1)
        rows, cols = np.r_[static.row, h.rows], np.r_[static.col, h.cols]
        harmonics = np.c_[
            np.outer(orders == 0, static.data), h.series.harmonics(orders)
        ]
        # Pairing on a bond turns with the superconductor at one end, or else with the
        # middle. The phase then belongs to the orbital at the other end.
        ranks = 2 * divided.is_inside + (parts == MIDDLE)
        turned = np.where(ranks[rows] > ranks[cols], charges[cols], charges[rows])
        labels, orbitals = np.c_[parts[rows], parts[cols], turned], np.unique(rows)
        ends, size = np.searchsorted(orbitals, [rows, cols]), len(orbitals)

        matrix = sp.csr_matrix((size * count,) * 2, dtype=complex)
        for first, second, charge in np.unique(labels, axis=0).tolist():
            chosen = (labels == (first, second, charge)).all(axis=1)
            phase = gauge.phase(first, second, charge, count)
            distances, values = _product(
                phase, gauge.photon * orders, harmonics[:, chosen]
            )
            *sidebands, which = _partners(distances, count)
            places = size * np.array(sidebands)[..., None] + ends[:, None, chosen]
            matrix += sp.csr_matrix(
                (values[which].ravel(), places.reshape(2, -1)), matrix.shape
            )
        entries = ((matrix + matrix.conj().T) / 2).tocoo()
        self._values, places = entries.data, np.array([entries.row, entries.col], int)
        super().__init__(
            gauge, orbitals, count, places, divided.bond_weights(bonds.parts, orbitals)
        )

    def values(self, gauge: Gauge, energies: Array, window: range, kinds: int) -> Array:
        result = np.zeros((kinds, len(energies), len(self._values)), complex)
        result[0] = self._values
        return result

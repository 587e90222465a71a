"""The terms B of the Sambe matrix among the contacts: leads, and bonds between parts.

They depend on the shape of the window and on the windings, but not on the frequencies.
"""

import abc
import functools
import itertools

import numpy as np
import scipy.sparse as sp

from .._arrays import dagger
from .._checks import Array
from .._sambe.layers import Layers
from .._sambe.matrix import reach_of
from .._system.electrodes import MIDDLE
from .._thresholds import SUM_ROUNDING
from .divided import Bonds
from .gauge import Gauge
from .phases import Harmonics
from .window import Window


class Term(abc.ABC):
    """Entries among the replicas of some `orbitals`, with a symmetric pattern.

    Its own indices, as in `entries`, are sideband·orbitals + orbital. `places`, `rows`
    and `cols` are those of all contacts. `weights` is as in `lead_weights`.
    """

    def __init__(
        self,
        gauge: Gauge,
        orbitals: Array,
        window: Window,
        entries: Array,
        weights: Array,
    ) -> None:
        self.orbitals, self.weights = orbitals, weights
        contacts, (rows, cols) = gauge.divided.region.contacts, entries
        starts = len(contacts) * np.arange(len(window))[:, None]
        self.places = (starts + np.searchsorted(contacts, orbitals)).ravel()
        self.own_rows, self._own_cols, size = rows, cols, len(self.places)
        self.rows, self.cols = self.places[entries]
        self._keys = rows * size + cols
        order = np.argsort(self._keys)
        self._mirror = order[np.searchsorted(self._keys[order], cols * size + rows)]
        # The own indices at which a current is counted, and the entries in those rows.
        self.is_counted = np.outer(window.is_central, weights.any(axis=0)).ravel()
        self.counted = np.flatnonzero(self.is_counted[rows])
        self._ladders = window.sidebands(gauge.frequencies, gauge.photon).ladders

    @abc.abstractmethod
    def values(self, gauge: Gauge, energies: Array, kinds: int) -> Array:
        """Return the first `kinds` of B and i Γ f, for each of the `energies` of
        the window's first sideband."""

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

    @functools.cached_property
    def _layers(self) -> Layers:
        firsts = self._ladders == 0, np.arange(len(self._ladders)) == 0
        seeds = [x.repeat(len(self.orbitals)) for x in firsts]
        return Layers([(self.own_rows, self._own_cols)], seeds)

    def times(self, values: Array, waves: Array, floor: float = 0) -> Array:
        """Multiply waves on the axes (energy, own index, column). `values` up to the
        `floor` may be left out."""
        if waves.shape[2] == 1:
            return self.row_sums(values * waves[:, self._own_cols, 0])[..., None]
        return self._layers.times([values], waves, floor)


class _Dressing:
    """Carries the block of Σ between the orbitals `first` and `second` from the lead's
    gauge into theirs: entry (m, n) is the sum of u[l] Σ[m - l] u′*[l - m + n]."""

    def __init__(
        self,
        first: Array,
        second: Array,
        left: Harmonics,
        right: Harmonics,
        window: Window,
        own: Array,
    ) -> None:
        """The lead has its sidebands at the sorted codes `own`."""
        self._block = first[:, None], second
        gaps, sizes = left.orders[:, None] - right.orders, abs(left.values[:, None])
        is_used = (abs(gaps) < window.extents).all(axis=2)
        is_used &= sizes * abs(right.values) > SUM_ROUNDING
        distances, columns = np.unique(window.codes(gaps[is_used]), return_inverse=True)
        products = np.outer(left.values, right.values.conj())
        self._factors = np.zeros((len(gaps), len(distances)), complex)
        self._factors[np.nonzero(is_used)[0], columns] = products[is_used]
        drawn = window.codes(window.numbers[:, None] - left.orders)
        self._drawn = np.searchsorted(own, drawn)
        self._sidebands, self._others, self._which = window.partners(distances)

    def places(self, size: int) -> Array:
        """The rows and columns of the entries, on an interface of `size` orbitals."""
        (first, second), sidebands = self._block, (self._sidebands, self._others)
        rows = first[..., None] + size * sidebands[0]
        cols = second[:, None] + size * sidebands[1]
        return np.reshape(np.broadcast_arrays(rows, cols), (2, -1))

    def __call__(self, own: Array) -> Array:
        """`own` has the axes (energy, orbital, orbital, sideband of the lead)."""
        drawn = own[:, *self._block][..., self._drawn]
        dressed = np.dot(drawn.reshape(-1, len(self._factors)), self._factors)
        dressed = dressed.reshape(*drawn.shape[:-1], self._factors.shape[1])
        return np.asarray(
            dressed[..., self._sidebands, self._which].reshape(len(own), -1)
        )


class LeadTerm(Term):
    """U Σ U†, where U carries waves from the lead's gauge to that of the interface."""

    def __init__(self, gauge: Gauge, lead: int, window: Window, counted: Array) -> None:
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
                gauge.phase(part, lead, q, window.extents),
            )
            for part, q in np.unique(np.c_[parts, self._charges], axis=0).tolist()
        ]
        # The lead's own sidebands reach beyond the window, by the phases' harmonics.
        orders = np.concatenate([phase.orders for *_, phase in groups])
        drawn = (window.numbers[:, None] - orders).reshape(-1, orders.shape[1])
        own, firsts = np.unique(window.codes(drawn), return_index=True)
        self._own_numbers = drawn[firsts] - window.numbers[0]
        self._dressings = [
            _Dressing(first, second, left, right, window, own)
            for (q, first, left), (p, second, right) in itertools.product(
                groups, groups
            )
            if q == p or divided.leads[lead].is_superconducting
        ]
        places = np.hstack(
            [dressing.places(len(orbitals)) for dressing in self._dressings]
        )
        weights = counted[:, None] * divided.lead_weights(lead)
        super().__init__(gauge, orbitals, window, places, weights)

    def values(self, gauge: Gauge, energies: Array, kinds: int) -> Array:
        number, lead = self._number, gauge.divided.leads[self._number]
        at = np.ravel(energies[:, None] + self._own_numbers @ gauge.frequencies)
        own = lead.selfenergies(
            at - gauge.offsets[number], gauge.band_shift(number), takes_limit=True
        )[None]
        if self._rotation is not None:
            own = dagger(self._rotation) @ own @ self._rotation
        if kinds > 1:
            # A normal lead joins no electron to a hole, so a row has one occupation.
            occupations = gauge.occupations(number, self._charges, at)
            own = np.concatenate([own, occupations[..., None] * (dagger(own) - own)])
        own = own.reshape(kinds * len(energies), -1, *own.shape[2:])
        dressed = [dressing(np.moveaxis(own, 1, -1)) for dressing in self._dressings]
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

    def __init__(
        self, gauge: Gauge, bonds: Bonds, window: Window, counted: Array
    ) -> None:
        divided, h, count = gauge.divided, bonds.hamiltonian, len(window)
        parts, charges, static = divided.parts, divided.charges, h.static.tocoo()
        photons = range(gauge.photons_within(window.extents) + 1)
        last = bool(len(h.rows)) * reach_of(h.series, photons)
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
            phase = gauge.phase(first, second, charge, window.extents)
            distances, values = _product(
                phase._replace(orders=window.codes(phase.orders)),
                window.codes(gauge.photon) * orders,
                harmonics[:, chosen],
            )
            *sidebands, which = window.partners(distances)
            places = size * np.array(sidebands)[..., None] + ends[:, None, chosen]
            matrix += sp.csr_matrix(
                (values[which].ravel(), places.reshape(2, -1)), matrix.shape
            )
        entries = ((matrix + matrix.conj().T) / 2).tocoo()
        self._values, places = entries.data, np.array([entries.row, entries.col], int)
        weights = counted[:, None] * divided.bond_weights(bonds.parts, orbitals)
        super().__init__(gauge, orbitals, window, places, weights)

    def values(self, gauge: Gauge, energies: Array, kinds: int) -> Array:
        result = np.zeros((kinds, len(energies), len(self._values)), complex)
        result[0] = self._values
        return result

"""What opens a closed region: the energies, and the terms on its contacts."""

import functools
from collections.abc import Sequence

import numpy as np

from .._checks import Array
from .linear import Entries, Solve
from .sidebands import Sidebands


class Boundary:
    """It asks for G = (z - H - `shifts` - Σ `terms`)⁻¹ at each z of `energies`.

    H is the region's Sambe matrix in the `sidebands`. The energies are real, or lie
    above the real axis. Of the `size` rows of H, G is wanted between the `places`, in
    their order. Each of the `terms`, such as a lead's self-energy, has its entries
    among those places. `shifts` has one complex energy for each orbital.
    """

    def __init__(
        self,
        energies: Array,
        sidebands: Sidebands,
        size: int,
        places: Array,
        terms: Sequence[Entries] = (),
        shifts: Array | None = None,
    ) -> None:
        self.energies, self.sidebands, self.size = energies, sidebands, size
        self.places, self._terms, self.shifts = places, terms, shifts

    @property
    def terms(self) -> Sequence[Entries]:
        return self._terms

    @functools.cached_property
    def entries(self) -> Entries:
        """All terms in one."""
        rows, cols, values = map(np.hstack, zip(*self.terms, strict=True))
        return rows, cols, values

    def at(self, chosen: Array) -> "Boundary":
        """The same, at the `chosen` energies."""
        terms = [(rows, cols, values[chosen]) for rows, cols, values in self.terms]
        where = self.sidebands, self.size, self.places
        return Boundary(self.energies[chosen], *where, terms, self.shifts)

    def adjoint(self) -> "Boundary":
        """The boundary whose G is G† of this one."""
        terms = [(cols, rows, values.conj()) for rows, cols, values in self.terms]
        shifts = None if self.shifts is None else self.shifts.conj()
        where = self.sidebands, self.size, self.places
        return Boundary(self.energies.conj(), *where, terms, shifts)

    def embedded(self, sources: Array) -> Array:
        """Carry `sources` from the places to all rows."""
        result = np.zeros((len(sources), self.size, sources.shape[2]), complex)
        result[:, self.places] = sources
        return result

    def response(self, green: Solve, sources: Array) -> Array:
        """Return the waves on the places, from a `green` that acts on all rows."""
        return green(self.embedded(sources))[:, self.places]

"""The Sambe problem of one bias in one window, as its contacts see it."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .. import _memory
from .._checks import Array
from .._sambe.boundary import Boundary
from .._sambe.linear import Solve
from .._sambe.sidebands import evenly_spaced
from .._solvers.contract import AnySolver
from .bias_point import BiasPoint
from .terms import Term


@dataclasses.dataclass(frozen=True)
class Equations:
    """Currents are found at `time_count` times, spread evenly over a period. A single
    time stands for the mean."""

    point: BiasPoint
    window: range
    terms: Sequence[Term]
    solver: AnySolver
    time_count: int

    @property
    def size(self) -> int:
        return len(self.point.gauge.divided.region.contacts) * len(self.window)

    def batches(self, count: int, columns: float) -> list[slice]:
        """Split `count` energies, each with so many sources."""
        entries = sum(len(term.rows) for term in self.terms)
        whole = len(self.point.gauge.divided.parts) * len(self.window)
        return _memory.batches(count, max(4 * entries, self.size * columns, whole))

    def at(self, energies: Array, kinds: int) -> tuple[list[Array], Solve]:
        """Return `Term.values` of all terms, and G."""
        gauge, terms = self.point.gauge, self.terms
        values = [term.values(gauge, energies, self.window, kinds) for term in terms]
        entries = [(t.rows, t.cols, v[0]) for t, v in zip(terms, values, strict=True)]
        region, count = self.point.region, len(self.window)
        boundary = Boundary(
            energies,
            evenly_spaced(self.window, gauge.omega, gauge.photon),
            region.hamiltonian.size * count,
            # The contacts of each sideband are adjacent.
            (count * region.contacts + np.arange(count)[:, None]).ravel(),
            entries,
            gauge.shifts,
        )
        return values, self.solver.green(boundary).on_contacts

    def by_sideband(self, waves: Array) -> Array:
        """Return the axes (energy, sideband, orbital, column)."""
        count, rows, columns = waves.shape
        return waves.reshape(count, len(self.window), rows // len(self.window), columns)

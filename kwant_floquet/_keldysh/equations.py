"""The Sambe problem of one case in one window, as its contacts see it."""

import dataclasses
from collections.abc import Sequence

from .. import _memory
from .._checks import Array
from .._sambe.linear import Solve
from .._solvers.resolvent import Factorization
from .case import Case
from .terms import Term


@dataclasses.dataclass(frozen=True)
class Equations:
    """Currents are found at `time_count` times, spread evenly over a period. A single
    time stands for the mean."""

    case: Case
    window: range
    terms: Sequence[Term]
    factorization: Factorization
    time_count: int

    @property
    def size(self) -> int:
        return len(self.case.frame.junction.region.contacts) * len(self.window)

    def batches(self, count: int, columns: float) -> list[slice]:
        """Split `count` energies, each with so many sources."""
        entries = sum(len(term.rows) for term in self.terms)
        whole = len(self.case.frame.junction.zones) * len(self.window)
        return _memory.batches(count, max(4 * entries, self.size * columns, whole))

    def at(self, energies: Array, parts: int) -> tuple[list[Array], Solve]:
        """Return `Term.values` of all terms, and G."""
        frame, terms = self.case.frame, self.terms
        values = [term.values(frame, energies, self.window, parts) for term in terms]
        entries = [(t.rows, t.cols, v[0]) for t, v in zip(terms, values, strict=True)]
        return values, self.factorization(energies, entries)

    def by_sideband(self, waves: Array) -> Array:
        """Return the axes (energy, sideband, orbital, column)."""
        count, rows, columns = waves.shape
        return waves.reshape(count, len(self.window), rows // len(self.window), columns)

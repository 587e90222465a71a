"""The arguments that say how accurately to solve."""

import dataclasses
import math
from typing import Any

import numpy as np

from .. import _calls, _checks
from .._thresholds import (
    DEFAULT_TOL,
    FINEST,
    SAME_NUMBER,
    SINGULAR_ROUNDING,
    TABLE_SHARE,
)


def thermal_reach(tol: float) -> float:
    """The number of temperatures beyond which a Fermi tail is negligible."""
    return max(math.log(1 / tol), 0) + 9


def check_reach(
    sidebands: int, omega: float, farthest: float, origin: str, causes: str
) -> None:
    """Warn if a cut-off that the user has set ends nearer to its `origin` than the
    `farthest` energy that the `causes` reach."""
    if (needed := math.ceil(farthest / omega - 0.5)) > sidebands:
        _checks.warn_accuracy(
            f"sidebands={sidebands} keeps the energies within "
            f"{(sidebands + 0.5) * omega:g} of {origin}, but {causes} reach "
            f"{farthest:g}, and what flows beyond is lost. Leave `sidebands` out, or "
            f"make it larger than {needed}."
        )


@dataclasses.dataclass(frozen=True)
class Accuracy:
    """`tol` is in the units of what is solved for, whose natural size is `unit`.

    `asked` is the user's own `tol`, which is met if this one is.
    """

    tol: float
    sidebands: int | None
    solver: str
    unit: float
    asked: float

    @staticmethod
    def checked(tol: Any, sidebands: Any, solver: str, unit: float = 1.0) -> "Accuracy":
        if sidebands is not None:
            sidebands = _checks.integer("sidebands", sidebands, 0)
        tol = DEFAULT_TOL * unit if tol is None else _checks.positive("tol", tol)
        floor = FINEST * unit
        if tol < floor:
            _checks.warn_accuracy(
                f"tol={tol:g} is below the rounding error, which is about {floor:.1g} "
                "at best. That is used instead."
            )
        return Accuracy(max(tol, floor), sidebands, solver, unit, max(tol, floor))

    def in_unit(self, unit: float) -> "Accuracy":
        """The same, for a result that is counted in multiples of `unit`."""
        return dataclasses.replace(self, tol=self.tol / unit, unit=self.unit / unit)

    @property
    def relative(self) -> float:
        return self.tol / self.unit

    @property
    def flux_limit(self) -> float:
        """The violation of unitarity at which a solve counts as failed."""
        return float(np.clip(self.relative / 10, SAME_NUMBER, SINGULAR_ROUNDING))

    @property
    def table_tol(self) -> float:
        """The error allowed in a table of Σ; 0 for the reference, which takes none."""
        return 0 if self.solver == "kwant" else max(TABLE_SHARE * self.relative, FINEST)

    def note_solver(self, name: str, window: range | None = None) -> None:
        """Note who has given values. Every path of every calculation ends here."""
        _calls.note_solver(name, window)

    def report(self, error: float) -> None:
        """Note an error in the units of `tol`, unless the cut-off is unchecked."""
        if self.sidebands is None:
            _calls.note_error(max(error, FINEST * self.unit) * self.asked / self.tol)

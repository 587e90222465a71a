"""All methods of solution."""

from typing import Any

from .._accuracy.tolerance import Accuracy
from .contract import AnySolver
from .dyson_solver import DysonSolver
from .interior_solver import InteriorSolver
from .kwant_solver import KwantSolver
from .reduced_solver import ReducedSolver
from .sparse_solver import SparseSolver
from .wide_band_solver import WideBandSolver, WideBandSweep

METHODS: list[type[AnySolver]] = [
    KwantSolver,
    DysonSolver,
    WideBandSolver,
    SparseSolver,
    InteriorSolver,
    ReducedSolver,
    WideBandSweep,
]

# It supports every problem, and finds the window for solvers that cannot.
GENERAL: type[AnySolver] = SparseSolver
# It answers at the energies where another method fails. "auto" never picks it.
REFERENCE: type[AnySolver] = KwantSolver


def checked_accuracy(
    tol: Any, sidebands: Any, solver: Any, unit: float = 1
) -> Accuracy:
    """Check the arguments that say how to solve."""
    names = ("auto", *sorted({method.name for method in METHODS}))
    if not isinstance(solver, str) or solver not in names:
        raise ValueError(f"`solver` must be one of {names}, not {solver!r}.")
    return Accuracy.checked(tol, sidebands, solver, unit)

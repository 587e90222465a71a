"""All methods of solution. Nothing else names one."""

from typing import Any

from .._accuracy.tolerance import Accuracy
from .contract import Method, Solver
from .dyson_solver import DysonSolver
from .interior_resolvent import InteriorResolvent
from .kwant_solver import KwantSolver
from .reduced_solver import ReducedSolver
from .resolvent import Resolvent
from .sparse_resolvent import SparseResolvent
from .sparse_solver import SparseSolver
from .wide_band_solver import WideBandSolver
from .wide_band_sweep import WideBandSweep

METHODS: list[type[Method]] = [
    KwantSolver,
    DysonSolver,
    WideBandSolver,
    SparseSolver,
    ReducedSolver,
    WideBandSweep,
]

# It supports every problem, and finds the window for solvers that cannot.
GENERAL: type[Solver] = SparseSolver
# It answers at the energies where another method fails.
REFERENCE: type[Solver] = KwantSolver

# The first supports every region, and answers for the names that are not here.
RESOLVENTS: list[type[Resolvent]] = [SparseResolvent, InteriorResolvent]


def checked_accuracy(
    tol: Any, sidebands: Any, solver: Any, unit: float = 1
) -> Accuracy:
    """Check the arguments that say how to solve."""
    names = ("auto", *sorted({method.name for method in METHODS}))
    if not isinstance(solver, str) or solver not in names:
        raise ValueError(f"`solver` must be one of {names}, not {solver!r}.")
    return Accuracy.checked(tol, sidebands, solver, unit)

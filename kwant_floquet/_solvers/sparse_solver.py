"""A direct solve of the whole Sambe matrix, with the leads as self-energies."""

import dataclasses
import functools

import scipy.sparse as sp

from .._sambe.boundary import Boundary
from .._sambe.linear import resolvents
from .._sambe.matrix import factor_row, open_sambe_matrix
from .._tuning import JOINT_SIZE
from .contract import Green, Problem, Solver
from .costs import Cost, direct_cost
from .problem import ScatteringProblem

# Seconds for each row of the matrix, for the further solves that an estimate of the
# error takes, or Keldysh's formula.
_ROW_SECONDS = 6e-6


class SparseSolver(Solver[Problem, Boundary]):
    """Factorizes once per energy, and solves only for the sources that are asked."""

    name = "sparse"
    gives_waves = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        h, padding = problem.region.hamiltonian, problem.region.padding
        # Under kicks, each window alternates with two shorter ones.
        self._matrix_in = functools.lru_cache(3 if h.kicks else 1)(
            functools.partial(open_sambe_matrix, h, padding)
        )

    @classmethod
    def cost(cls, problem: Problem, window: range) -> Cost:
        h, contacts = problem.region.hamiltonian, len(problem.region.contacts)
        cost = direct_cost(h, contacts, problem.solve_size(window))
        rows = h.size * len(window)
        if isinstance(problem, ScatteringProblem):
            # Only a search for the window takes them, and small matrices share that.
            rows = max(rows - JOINT_SIZE // 2, 0) * (problem.accuracy.sidebands is None)
        return dataclasses.replace(
            cost, per_energy=cost.per_energy + _ROW_SECONDS * rows
        )

    @classmethod
    def elements(cls, problem: Problem, window: range) -> float:
        h = problem.region.hamiltonian
        factors = h.size * len(window) * 2 * factor_row(h, window)
        return max(super().elements(problem, window), factors)

    def green(self, boundary: Boundary) -> Green:
        sidebands, places = boundary.sidebands, boundary.places
        matrix, (rows, cols, values) = self._matrix_in(sidebands), boundary.entries
        if boundary.shifts is not None:
            matrix = (matrix + sp.diags(boundary.shifts.repeat(len(sidebands)))).tocoo()
        solve = resolvents(
            matrix,
            boundary.energies,
            (places[rows], places[cols], values),
            factor_row(self._problem.region.hamiltonian, range(len(sidebands))),
        )
        return Green.of(solve, boundary)

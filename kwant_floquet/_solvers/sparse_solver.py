"""A direct solve of the whole Sambe matrix, with the leads as self-energies."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .. import _memory
from .._checks import Array
from .._sambe.boundary import Boundary
from .._sambe.linear import Entries, Factors, resolvents
from .._sambe.matrix import factor_row, open_sambe_matrix
from .._sambe.selected import SelectedInverse, entries_by_solves
from .._thresholds import LARGEST_ECHO
from .._tuning import JOINT_SIZE, SPARSE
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

    def _parts(self, boundary: Boundary) -> tuple[sp.coo_matrix, Entries]:
        """The Sambe matrix with the shifts, and the terms in its rows and columns."""
        sidebands, places = boundary.sidebands, boundary.places
        matrix, (rows, cols, values) = self._matrix_in(sidebands), boundary.entries
        if boundary.shifts is not None:
            matrix = (matrix + sp.diags(boundary.shifts.repeat(len(sidebands)))).tocoo()
        return matrix, (places[rows], places[cols], values)

    def _front(self, boundary: Boundary) -> float:
        h = self._problem.region.hamiltonian
        return factor_row(h, range(len(boundary.sidebands)))

    def _factors(self, boundary: Boundary) -> Factors:
        matrix, terms = self._parts(boundary)
        return resolvents(matrix, boundary.energies, terms, self._front(boundary))

    def green(self, boundary: Boundary) -> Green:
        return Green.of(self._factors(boundary), boundary)

    def _by_solves(self, boundary: Boundary, wanted: Array) -> Array:
        solve, shape = self._factors(boundary), (len(boundary.energies), boundary.size)
        result, in_row = (
            np.empty((shape[0], wanted.shape[1]), complex),
            _in_rows(wanted),
        )
        result[:, ~in_row] = entries_by_solves(solve, *shape, *wanted[:, ~in_row])
        result[:, in_row] = entries_by_solves(
            functools.partial(solve, is_transposed=True), *shape, *wanted[::-1, in_row]
        )
        return result

    def _layers(self, boundary: Boundary, wanted: Array) -> SelectedInverse | None:
        """None if to solve for each column is faster."""
        h, count = self._problem.region.hamiltonian, len(boundary.sidebands)
        (matrix, terms), each = self._parts(boundary), np.arange(boundary.size)
        pattern = np.c_[[matrix.row, matrix.col], [each, each], terms[:2]]
        # Layers may start at a far end, at the first lead, or at the first sideband.
        first = boundary.places[boundary.terms[0][0]] // count
        seeds = [np.isin(each // count, x) for x in (h.band_order[0], first)]
        layers = SelectedInverse(pattern, wanted, [*seeds, each % count == 0])
        solves = len(np.unique(np.where(_in_rows(wanted), *wanted)))
        seconds = 2 * SPARSE * solves * boundary.size * self._front(boundary)
        fits = _memory.COMPLEX_BYTES * layers.elements < _memory.limit()
        return layers if fits and layers.seconds < seconds else None

    def entries(self, rows: Array, cols: Array) -> Callable[[Boundary], Array]:
        wanted, chosen = np.array([rows, cols]), list[SelectedInverse | None]()

        def entries_at(boundary: Boundary) -> Array:
            if not chosen:
                chosen.append(self._layers(boundary, wanted))
            if (layers := chosen[0]) is None:
                return self._by_solves(boundary, wanted)
            (matrix, (*_, terms)), energies = self._parts(boundary), boundary.energies
            result = np.empty((len(energies), len(rows)), complex)
            is_lost = np.zeros(len(energies), bool)
            for part in _memory.batches(len(energies), layers.elements):
                ones = np.ones((len(energies[part]), 1))
                diagonal = energies[part, None] * np.ones(boundary.size)
                values = np.hstack([-matrix.data * ones, diagonal, -terms[part]])
                result[part], largest = layers(values)
                # Layers do not pivot, so a level of the first few costs digits. Above
                # the real axis, no more are lost than in G itself.
                scale = self._problem.region.hamiltonian.largest_hopping
                is_lost[part] = ~(largest * scale <= LARGEST_ECHO)
            if (is_lost := is_lost & (energies.imag == 0)).any():
                result[is_lost] = self._by_solves(boundary.at(is_lost), wanted)
            return result

        return entries_at


def _in_rows(wanted: Array) -> Array:
    """Whether each entry shares its row with more of the others than its column."""
    in_row, in_column = (np.bincount(x)[x] for x in wanted)
    return np.asarray(in_row > 2 * in_column)

"""The Sambe problem on a small basis of orbitals, which all sidebands share."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._accuracy.correction import Correction, ErrorRequest
from .._accuracy.leak import leak_correction
from .._accuracy.leak_bound import bounded_leak, is_boundable
from .._accuracy.static import StaticSystem
from .._checks import Array
from .._memory import COMPLEX_BYTES
from .._reduction.growth import Reduction, Solution
from .._reduction.operator import from_rows, to_rows
from .._reduction.partition import domain_count
from .._reduction.projected import block_width
from .._reduction.shifts import shift_count
from .._reduction.tridiagonal import times
from .._sambe.contacts import Contacts
from .._sambe.matrix import reach_of
from .._thresholds import BASIS_SHARE, EXACT_BASIS
from .._tuning import (
    BATCH_ELEMENTS,
    DENSE,
    SPARE_VECTORS,
    STRONG_MARGIN,
    TYPICAL_ROUNDS,
)
from .contract import Green, Problem, Solver
from .costs import Cost, factor_cost
from .problem import ScatteringProblem

# Seconds for each orbital and sideband of a check, and for each domain of a solve.
_CHECK_SECONDS, _DOMAIN_SECONDS = 5e-7, 5e-3


class _Sizes(NamedTuple):
    """The number of domains, and the vectors and kept orbitals of each."""

    domains: int
    vectors: float
    kept: float


class ReducedSolver(Solver[ScatteringProblem, Contacts]):
    """Under a smooth drive, its cost grows only as the number of sidebands."""

    name = "reduced"
    is_direct = False

    def __init__(self, problem: ScatteringProblem) -> None:
        super().__init__(problem)
        self._device = problem.device
        self._static = StaticSystem(self._device)
        margin = problem.typical_margin
        self._reduction = Reduction(
            self._static,
            _energy_range(problem, min(margin, STRONG_MARGIN)),
            _energy_range(problem, margin),
        )
        self._rounds = 0
        # Is told the cost in any window, and the present margins. It may hand over.
        self.reconsider: Callable[[Callable[[range], Cost], Array], None]
        self.reconsider = lambda cost_in, margins: None

    @classmethod
    def supports(cls, problem: Problem) -> bool:
        if not isinstance(problem, ScatteringProblem):
            return False
        # A kick reaches all levels, so no basis is small.
        return not problem.needs_direct and not problem.device.hamiltonian.is_sudden

    @classmethod
    def cost(cls, problem: ScatteringProblem, window: range) -> Cost:
        device, h = problem.device, problem.device.hamiltonian
        low, high = _energy_range(problem, problem.typical_margin)
        share = (high - low) / max(np.ptp(h.bounds), high - low)
        # Levels are spread evenly, and crowd at the edge of a band along the device.
        levels = h.size * (share + 2 * share**0.5 / h.cross_section)
        domains = domain_count(levels, h.cross_section)
        vectors = 1.3 * levels / domains + len(device.contacts) / 2 + SPARE_VECTORS
        vectors = min(vectors, h.size / domains)
        biased = [lead.number for lead in device.leads if lead.voltage is not None]
        kept = float(sum(len(device.interfaces[number]) for number in biased))
        kept += h.cross_section * (domains > 1)
        return _cost(problem, _Sizes(domains, vectors, kept), TYPICAL_ROUNDS, window)

    @classmethod
    def checks_itself(cls, problem: ScatteringProblem) -> bool:
        return True

    @classmethod
    def elements(cls, problem: ScatteringProblem, window: range) -> float:
        # The basis may grow at any energy, so a batch holds one.
        return BATCH_ELEMENTS

    def _on_growth(self, contacts: Contacts) -> None:
        self._rounds += 1
        basis, problem = self._reduction.basis, self._problem
        count = len(basis.domains)
        sizes = _Sizes(count, max(map(len, basis.domains)), len(basis.kept) / count)
        self.reconsider(
            functools.partial(_cost, problem, sizes, self._rounds),
            problem.margins_of(
                type(self), contacts.window, float(contacts.energies[0])
            ),
        )

    def green(self, contacts: Contacts) -> Green:
        accuracy, solution = self._problem.accuracy, None
        tol = most_rounding = BASIS_SHARE * accuracy.relative
        # With no cut-off to choose, results are exact, as those of a direct solver are.
        if accuracy.sidebands is not None or not self._device.is_driven:
            tol, most_rounding = min(tol, EXACT_BASIS), accuracy.flux_limit
        if contacts.is_regular[0]:
            solution = self._reduction.solve(
                contacts,
                self._problem.incoming.select(contacts.channels),
                (tol, most_rounding),
                functools.partial(self._on_growth, contacts),
            )
        if solution is None:
            return Green(
                lambda sources: np.full(sources.shape, np.nan, complex),
                None,
                lambda _: Correction.of_flux(contacts, np.full(1, np.nan)),
            )

        def respond(sources: Array) -> Array:
            columns = from_rows(sources[0], contacts.window)
            orbitals = self._device.contacts
            return to_rows(solution.projected.solve(columns, orbitals, orbitals))[None]

        return Green(respond, None, functools.partial(self._correction, solution))

    def _correction(self, solution: Solution, request: ErrorRequest) -> Correction:
        projected, operator, waves, error = solution
        contacts, shifts = operator.contacts, self._reduction.shifts
        if is_boundable(self._device, request):
            waves = waves.transpose(2, 0, 1)[:, None]
            return bounded_leak(self._static, contacts, waves, request).plus(error)

        def solve(sources: Array) -> Array:
            """What the basis lacks of any source is off resonance, and so static."""
            columns = from_rows(sources[0], contacts.window)
            waves = projected.solve(columns)
            waves += times(*shifts(columns - operator(waves), operator.energies))
            waves += projected.solve(columns - operator(waves))
            return to_rows(waves)[None]

        return leak_correction(self._static, contacts, solve, request).plus(error)


def _energy_range(problem: ScatteringProblem, margin: int) -> tuple[float, float]:
    """The energies that the sidebands of all windows with that `margin` have."""
    ends = []
    for energy in problem.limits:
        window = problem.window(margin, None if problem.is_integral else energy)
        ends += [
            energy + problem.device.omega * n
            for n in (window[0] - 0.5, window[-1] + 0.5)
        ]
    return min(ends), max(ends)


def _cost(
    problem: ScatteringProblem, sizes: _Sizes, rounds: int, window: range
) -> Cost:
    h, count = problem.device.hamiltonian, float(len(window))
    channels = count * sum(map(len, problem.device.interfaces))
    fed = problem.solve_size(window).columns
    # The sidebands in a block, and the rows of all blocks of a domain.
    width = float(block_width(reach_of(h.series, window), len(window)))
    block, rows, kept = sizes.vectors * width, sizes.vectors * count, sizes.kept * count
    border = kept * min(sizes.domains, 2)
    products = rows * block * (block * (0.4 if width == count else 3) + border)
    products = sizes.domains * (products + kept**3 * (3 if sizes.domains > 1 else 0.4))
    checks = h.size * count * (_CHECK_SECONDS + 3 * DENSE * sizes.vectors)
    seconds = _DOMAIN_SECONDS * sizes.domains + DENSE * products + checks
    results = DENSE * fed * (sizes.domains * rows * block + channels * sizes.vectors)
    static, shifts = factor_cost(h, range(1)), shift_count(sizes.vectors / 4) + 1
    elements = sizes.domains * (2 * rows * block + 4 * kept**2) + 2 * rows * border
    elements += h.size * (2 * sizes.vectors + 24 * count) + 4 * (rows + channels) * fed
    elements += 8 * channels**2 / (1 if problem.device.has_voltages else count)
    return Cost(
        shifts * static.per_energy + rounds * seconds,
        seconds + results,
        shifts * static.memory + COMPLEX_BYTES * elements,
    )

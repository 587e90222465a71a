"""Carry out a plan to the accuracy asked for. Observables call nothing below this."""

import contextlib
import dataclasses
import functools
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from .. import _memory, _progress
from .._accuracy.correction import ErrorRequest, Norm, spectral_error
from .._accuracy.cutoff import NO_SUGGESTION, Estimate, converge, warn_unconverged
from .._accuracy.panels import Sampler
from .._checks import Array, warn_accuracy
from .._sambe.sidebands import widened
from .._tuning import LARGEST_MARGIN, STRONG_MARGIN
from . import registry
from .contract import AnySolver, HandOver
from .plan import Plan, first_margin, make_plan, obstacle, plan_cost, require_memory
from .problem import ScatteringProblem
from .runner import Runner
from .scattering import Measure
from .spectral import Spectral
from .wide_band_solver import WideBandSweep

Result = TypeVar("Result")


def solve(
    work: Callable[["Engine"], Result],
    problem: ScatteringProblem,
    folded: ScatteringProblem | None = None,
) -> Result:
    """Do `work` with the engine of `problem`, and again if its solver hands over.

    `folded` asks the same of fewer solves, in wider windows. It is taken if that is
    faster, which needs sidebands that cost little: in a small or a static region.
    """
    first = problem
    if folded is not None:
        plan = make_plan(folded)
        is_cheap = not plan.solver.is_direct or problem.region.is_static
        if is_cheap and plan.seconds < make_plan(problem).seconds:
            first = folded
    with contextlib.suppress(HandOver):
        return work(Engine(first))
    return work(Engine(dataclasses.replace(problem, needs_direct=True)))


def _grouped(
    windows: list[range], positions: Array
) -> Iterable[tuple[range, list[int]]]:
    """Each of the `windows` at some `positions`, with the positions that share it."""
    groups = defaultdict(list)
    for i in positions.tolist():
        groups[windows[i]].append(i)
    return groups.items()


def _is_missing(values: Array) -> Array:
    """Whether each energy still lacks its result, which a NaN among `values` marks."""
    return np.asarray(np.isnan(values).reshape(len(values), -1).any(axis=1))


class Engine:
    """Finds the windows that a scattering problem needs, and solves it in them."""

    def __init__(self, problem: ScatteringProblem) -> None:
        self.problem, self.plan = problem, make_plan(problem)
        self.runner, self._accuracy = Runner(problem), problem.accuracy
        self._plan_at = functools.cache(self._replanned)
        # Energies that have waited start from the margin of the others.
        self._usual_margin = 1
        # The solver is left with its rounding, if nothing is cut off.
        self._accuracy.report(0)

    def _replanned(self, below: int, above: int) -> Plan:
        """A far resonance needs a wide window, for which another method may be best."""
        problem, usual = self.problem, self.plan
        is_near = below + above <= 4 * problem.typical_margin
        is_fixed = usual.solver is not usual.estimator or not usual.solver.is_direct
        if is_near or is_fixed or problem.is_integral:
            return usual
        plan = make_plan(problem, (below, above), count=1)
        return plan if plan.estimator is plan.solver else usual

    def _converge(
        self,
        attempt: Callable[[Array, Array], Estimate],
        count: int,
        tol: float,
        head_start: int = 1,
        least: int = 1,
    ) -> Estimate:
        problem = self.problem

        def out_of_reach(margins: Array) -> str | None:
            if margins.max() > LARGEST_MARGIN:
                return "no result should need more"
            if (plan := self._plan_at(*margins)).solver is WideBandSweep:
                return None
            usual = plan_cost(problem, plan, problem.typical_margin)
            return obstacle(plan_cost(problem, plan, margins), usual)

        def batch(margins: Array) -> int:
            kind = self.plan.estimator
            window = problem.window_for(kind, margins, problem.limits[0])
            return _memory.batches(1, kind.elements(problem, window))[0].stop

        first = max(head_start * first_margin(problem, self.plan), least, 1)
        found, reason = converge(attempt, count, tol, out_of_reach, batch, first)
        warn_unconverged(found, tol, reason, self._accuracy.asked / self._accuracy.tol)
        return found

    def _search(
        self,
        energies: Array,
        norm: Norm,
        measure: Measure | Spectral | None,
        may_wait: bool = False,
    ) -> tuple[list[range], Array]:
        """Return a window for each energy, and `measure` where the search has found it
        on its way. It is NaN elsewhere."""
        problem, runner, count = self.problem, self.runner, len(energies)
        values = np.full((count, *(measure.shape if measure else ())), np.nan)
        if not problem.has_cutoff:
            return [problem.window(0, energy) for energy in energies.tolist()], values
        request = ErrorRequest(
            problem.incoming, norm, self._accuracy.tol, may_wait=may_wait
        )
        windows, names = [range(0)] * count, np.full(count, "", object)
        # Where a solver fails, Kwant's may have to answer, which truncates the problem.
        # But under kicks, a window suits only the kind of solver that has found it.
        fallback = self.plan.estimator
        if measure and fallback.is_direct and not problem.device.hamiltonian.is_sudden:
            fallback = registry.GENERAL

        def attempt(margins: Array, positions: Array) -> Estimate:
            plan, (errors, wanted) = self._plan_at(*margins), Estimate.blank(count)
            kind, todo, names[positions] = plan.solver, positions, ""

            def in_windows(kind: type[AnySolver]) -> Iterable[tuple[range, list[int]]]:
                for i in todo:
                    windows[i] = problem.window_for(kind, margins, float(energies[i]))
                return _grouped(windows, todo)

            if isinstance(measure, Measure) and kind is WideBandSweep:
                values[todo] = self.closed_form(energies[todo], norm, measure)
                return Estimate.blank(len(todo))
            if measure and kind is plan.estimator:
                for window, at in in_windows(kind):
                    found = runner.checked(kind, window, energies[at], request, measure)
                    values[at], (errors[at], wanted[at]), names[at] = *found, kind.name
                todo = todo[np.isnan(errors[todo])]
                values[todo], names[todo] = np.nan, ""
                if may_wait:
                    for i in todo:
                        windows[i], errors[i], wanted[i] = range(0), 0, NO_SUGGESTION
                    todo = todo[:0]
            for window, at in in_windows(fallback):
                errors[at], wanted[at] = runner.estimate(
                    fallback, window, energies[at], request
                )
            return Estimate(errors[positions], wanted[positions])

        found = self._converge(attempt, count, request.tol, least=self._usual_margin)
        self._accuracy.report(found.errors.max())
        if isinstance(measure, Spectral):
            self._usual_margin = int(np.median(found.margins))
        for name, window in dict.fromkeys(zip(names, windows, strict=True)):
            if name:
                self._accuracy.note_solver(name, problem.relative(window))
        return windows, values

    def windows(self, energies: Array, norm: Norm) -> list[range]:
        """Return for each energy a window in which the error `norm` is within `tol`."""
        return self._search(energies, norm, None)[0]

    def pointwise(self, energies: Array, measure: Measure, norm: Norm) -> Array:
        """Return `measure` at each energy, with an error `norm` within `tol`."""
        # In order, since neighbours need similar windows.
        energies, positions = np.unique(energies, return_inverse=True)
        kind, tol = self.plan.solver, self._accuracy.tol
        if kind is WideBandSweep:
            return np.asarray(self.closed_form(energies, norm, measure)[positions])
        windows, values = self._search(energies, norm, measure)
        missing = np.flatnonzero(_is_missing(values))
        with _progress.steps(len(missing), "energy") as progress:
            for window, members in _grouped(windows, missing):
                sample = functools.partial(self.runner.sample, kind, window, measure)
                size = kind.elements(self.problem, window)
                for part in _memory.batches(len(members), size):
                    values[members[part]] = sample(energies[members[part]], tol)[0]
                    progress.done += len(members[part])
        return np.asarray(values[positions])

    def spectral(
        self, energies: Array, measure: Spectral, may_wait: bool
    ) -> tuple[list[range], Array]:
        """Return a window for each of the sorted energies, and `measure` in it. That is
        NaN where it has to be taken as a limit. If energies `may_wait`, those that have
        been left out get an empty window."""
        windows, values = self._search(energies, spectral_error, measure, may_wait)
        if not self.problem.has_cutoff:
            kind = self.plan.solver
            for window, at in _grouped(windows, np.arange(len(energies))):
                values[at] = self.runner.spectral(kind, window, measure, energies[at])
        return windows, values

    @property
    def sweep(self) -> WideBandSweep:
        method = self.runner.method(WideBandSweep)
        assert isinstance(method, WideBandSweep)
        return method

    def closed_form(self, energies: Array, norm: Norm, measure: Measure) -> Array:
        """Return the probabilities that need no window; from one where those fail."""
        problem, values = self.problem, self.sweep.transfer(energies)
        self._accuracy.note_solver(self.sweep.name)
        # Rounding moves a narrow resonance, but leaves its integral alone.
        if not problem.is_integral:
            errors = self.sweep.rounding_error(energies)
            self._accuracy.report(errors.max())
            if errors.max() > self._accuracy.tol:
                warn_accuracy(
                    f"A resonance at the bias {energies[errors.argmax()]:g} (modulo "
                    "omega) is so narrow that rounding moves it, and the result there "
                    f"has an estimated error of {min(errors.max(), 2):.1g}. Move the "
                    "bias slightly, or give a small `temperature`."
                )
        if (failed := _is_missing(values)).any():
            values[failed] = solve(
                lambda engine: engine.pointwise(energies[failed], measure, norm),
                dataclasses.replace(
                    problem,
                    count=int(failed.sum()),
                    is_integral=False,
                    is_transfer=False,
                ),
            )
        return values

    def common_window(
        self,
        assess: Callable[[range], tuple[float, int]],
        tol: float,
        head_start: int = 1,
    ) -> tuple[range, float]:
        """Return one window for an integral, and the error that it leaves.

        `assess` gives that error, and the margin to try next. The first margin is
        `head_start` times the usual one, and at least 1.
        """
        problem, kind = self.problem, self.plan.estimator
        window, error = problem.window(0), 0.0

        def attempt(margins: Array, _: Array) -> Estimate:
            # Both sides grow alike, which keeps particle-hole symmetry.
            error, wanted = assess(problem.window_for(kind, margins))
            return Estimate(np.array([error]), np.maximum(wanted, margins + 1)[None])

        if problem.has_cutoff:
            found = self._converge(attempt, 1, tol, head_start)
            window, error = problem.window_for(kind, found.margins[0]), found.errors[0]
        require_memory(problem, self.plan.solver, window)
        return window, error

    def errors(
        self, window: range, energies: Array, weights: Any, request: ErrorRequest
    ) -> tuple[float, int]:
        """Return the largest of the errors at some energies, summed with each row of
        `weights`, and the margin that they suggest."""
        estimator, (errors, margins) = (
            self.plan.estimator,
            Estimate.blank(len(energies)),
        )
        size = estimator.elements(self.problem, window)
        # The heaviest go first. A window that fails on those needs no further look.
        order = np.argsort(-np.ravel(weights.sum(axis=0)), kind="stable")
        for part in _memory.batches(len(energies), size):
            errors[order[part]], margins[order[part]] = self.runner.estimate(
                estimator, window, energies[order[part]], request
            )
            if (total := float((weights @ errors).max())) > request.tol:
                total *= len(energies) / min(part.stop, len(energies))
                break
        failed = margins[errors > request.tol].max(axis=1, initial=0)
        return total, int(np.median(failed)) if len(failed) else 0

    def kinked(self, window: range) -> range:
        """The sidebands at whose band edges a thermal average starts with a cut."""
        if not self.plan.solver.is_exact_in_window(self.problem):
            return window
        # The slow tail of a step has many edges, and next to no weight on each.
        return widened(self.problem.window(0), STRONG_MARGIN)

    def sampler(self, window: range, measure: Measure) -> Sampler:
        return functools.partial(self.runner.sample, self.plan.solver, window, measure)

"""Carry out a plan to the accuracy asked for. Observables call nothing below this."""

import contextlib
import dataclasses
import functools
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _calls, _memory, _progress
from .._accuracy.correction import Inquiry, Norm
from .._accuracy.cutoff import Estimate, converge
from .._accuracy.panels import Sampler
from .._checks import Array
from . import registry
from .contract import HandOver, Solver
from .plan import Plan, first_margin, make_plan, obstacle, require_memory
from .problem import Problem
from .runner import Runner
from .scattering import Measure

# Estimates the error of an integral in a window, and suggests a margin.
Assessment = Callable[[range], tuple[float, int]]
Result = TypeVar("Result")


def solve(
    work: Callable[["Engine"], Result], problem: Problem, folded: Problem | None = None
) -> Result:
    """Do `work` with the engine of `problem`, and again if its solver hands over.

    `folded` asks the same of fewer solves, in wider windows. It is taken if that is
    faster, which needs a solver whose sidebands cost little.
    """
    first = problem
    if folded is not None:
        plan = make_plan(folded)
        if not plan.solver.is_direct and plan.seconds < make_plan(problem).seconds:
            first = folded
    with contextlib.suppress(HandOver):
        return work(Engine(first))
    return work(Engine(dataclasses.replace(problem, needs_direct=True)))


class Engine:
    """Finds the windows that a problem needs, and solves it in them."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.plan = problem, make_plan(problem)
        self.runner, self._accuracy = Runner(problem), problem.accuracy
        is_static = not problem.device.is_driven and problem.span is None
        self._has_cutoff = self._accuracy.sidebands is None and not is_static
        # The solver is left with its rounding, if nothing is cut off.
        self._accuracy.report(0)

    def _groups(
        self, kind: type[Solver], margins: ArrayLike, energies: Array
    ) -> dict[range, list[int]]:
        """Sort the positions in `energies` by their windows."""
        groups = defaultdict(list)
        pairs = np.broadcast_to(margins, (len(energies), 2))
        for i, energy in enumerate(energies.tolist()):
            groups[kind.window(self.problem, pairs[i], energy)].append(i)
        return groups

    def _batch(self, kind: type[Solver], margins: Array) -> int:
        """How many energies are solved at once."""
        window = kind.window(self.problem, margins, self.problem.limits[0])
        return _memory.batches(1, kind.elements(self.problem, window))[0].stop

    def windows(
        self,
        energies: Array,
        norm: Norm,
        scale: float = 1,
        guide: type[Solver] | None = None,
    ) -> dict[range, list[int]]:
        """Return windows to which the problem may be truncated, each with its
        positions in `energies`. The error of the result is `scale` times `norm`."""
        guide, tol = guide or registry.GENERAL, self._accuracy.tol
        if not self._has_cutoff:
            return self._groups(guide, 0, energies)
        inquiry = Inquiry(self.problem.incoming, norm, tol / scale)

        def attempt(margins: Array, positions: Array) -> Estimate:
            at, result = energies[positions], Estimate.blank(len(positions))
            for window, members in self._groups(guide, margins, at).items():
                found = self.runner.estimate(guide, window, at[members], inquiry)
                result.errors[members] = scale * found.errors
                result.margins[members] = found.margins
            return result

        plan = dataclasses.replace(self.plan, guide=guide, closed_form=None)
        errors, margins = converge(
            attempt,
            len(energies),
            tol,
            functools.partial(obstacle, self.problem, plan),
            functools.partial(self._batch, guide),
            first_margin(self.problem, plan),
        )
        self._accuracy.report(errors.max())
        return self._groups(guide, margins, energies)

    def pointwise(self, energies: Array, measure: Measure, norm: Norm) -> Array:
        """Return `measure` at each energy, with an error `norm` within `tol`."""
        # In order, since neighbours need similar windows.
        energies, positions = np.unique(energies, return_inverse=True)
        values, plan = np.full((len(energies), *measure.shape), np.nan), self.plan

        def missing() -> Array:
            return np.flatnonzero(np.isnan(values).reshape(len(values), -1).any(axis=1))

        if plan.closed_form:
            values = self.runner.closed_form(plan.closed_form, energies)
        if len(todo := missing()) and self._has_cutoff and plan.guide is plan.solver:
            values[todo] = self._self_checked(energies[todo], measure, norm)
        if len(todo := missing()):
            # Where a solver that is not direct is best, a direct one may not even fit.
            # Under kicks, a window suits only the kind of solver that found it.
            is_own = (
                not plan.solver.is_direct or self.problem.device.hamiltonian.is_sudden
            )
            guide = plan.guide if is_own else None
            groups = self.windows(energies[todo], norm, guide=guide)
            tol = self._accuracy.tol
            with _progress.steps(len(todo), "energy") as progress:
                for window, members in groups.items():
                    elements = plan.solver.elements(self.problem, window)
                    for part in _memory.batches(len(members), elements):
                        at = todo[members[part]]
                        values[at] = self.runner.sample(
                            plan.solver, window, measure, energies[at], tol
                        )[0]
                        progress.done += len(at)
        return np.asarray(values[positions])

    def _plan_at(self, below: int, above: int) -> Plan:
        """A far resonance needs a wide window, for which another method may be best."""
        usual = dataclasses.replace(self.plan, closed_form=None)
        is_usual = below + above <= 4 * self.problem.typical_margin
        if is_usual or self.plan.closed_form or not usual.solver.is_direct:
            return usual
        plan = make_plan(self.problem, (below, above), count=1)
        return plan if plan.closed_form or plan.guide is plan.solver else usual

    def _self_checked(self, energies: Array, measure: Measure, norm: Norm) -> Array:
        """Return the values of solvers that check themselves; NaN where they fail."""
        inquiry = Inquiry(self.problem.incoming, norm, self._accuracy.tol)
        values = np.full((len(energies), *measure.shape), np.nan)
        plan_at = functools.cache(self._plan_at)
        origins: dict[int, tuple[str, range | None]] = {}

        def attempt(margins: Array, positions: Array) -> Estimate:
            at, result = energies[positions], Estimate.blank(len(positions))
            if kind := (plan := plan_at(*margins)).closed_form:
                values[positions] = self.runner.closed_form(kind, at)
                origins.update(dict.fromkeys(positions, (kind.name, None)))
                return result
            for window, members in self._groups(plan.solver, margins, at).items():
                values[positions[members]], found = self.runner.checked(
                    plan.solver, window, at[members], inquiry, measure
                )
                result.errors[members], result.margins[members] = found
                origin = plan.solver.name, self.problem.relative(window)
                origins.update(dict.fromkeys(positions[members], origin))
            return result

        errors, _ = converge(
            attempt,
            len(energies),
            inquiry.tol,
            lambda margins: obstacle(self.problem, plan_at(*margins), margins),
            functools.partial(self._batch, self.plan.solver),
            first_margin(self.problem, self.plan),
        )
        values[np.isnan(errors)] = np.nan
        for position in np.flatnonzero(~np.isnan(errors)).tolist():
            _calls.note_solver(*origins[position])
            self._accuracy.report(errors[position])
        return values

    def common_window(self, assess: Assessment, tol: float) -> tuple[range, float]:
        """Return one window for an integral, and the error that it leaves.

        `assess` gives that error and the margin to try next, from a few energies.
        """
        problem, guide = self.problem, self.plan.guide
        window, error = problem.window(0), 0.0
        if self._has_cutoff:

            def attempt(margins: Array, _: Array) -> Estimate:
                # Both sides grow alike, which keeps particle-hole symmetry.
                error, wanted = assess(guide.window(problem, margins, None))
                return Estimate(
                    np.array([error]), np.maximum(wanted, margins + 1)[None]
                )

            plan = dataclasses.replace(self.plan, closed_form=None)
            found = converge(
                attempt,
                1,
                tol,
                functools.partial(obstacle, problem, plan),
                margin=first_margin(problem, plan),
            )
            window = guide.window(problem, found.margins[0], None)
            error = float(found.errors[0])
        require_memory(problem, self.plan.solver, window)
        return window, error

    def errors(
        self, window: range, energies: Array, weights: Any, inquiry: Inquiry
    ) -> tuple[float, int]:
        """Return the largest of the errors at some energies, summed with each row of
        `weights`, and the margin that they suggest."""
        guide, (errors, margins) = self.plan.guide, Estimate.blank(len(energies))
        size = guide.elements(self.problem, window)
        # The heaviest go first. A window that fails on those needs no further look.
        order = np.argsort(-np.ravel(weights.sum(axis=0)), kind="stable")
        for part in _memory.batches(len(energies), size):
            errors[order[part]], margins[order[part]] = self.runner.estimate(
                guide, window, energies[order[part]], inquiry
            )
            if (total := float((weights @ errors).max())) > inquiry.tol:
                total *= len(energies) / min(part.stop, len(energies))
                break
        failed = margins[errors > inquiry.tol].max(axis=1, initial=0)
        return total, int(np.median(failed)) if len(failed) else 0

    def sampler(self, window: range, measure: Measure) -> Sampler:
        return functools.partial(self.runner.sample, self.plan.solver, window, measure)

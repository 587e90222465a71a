"""Choose the methods for a problem, by their costs.

Costs decide who solves, and when to give up with a warning. They never decide
whether a result is accurate enough.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _memory
from .._sambe.system import SMALLER_WINDOW
from .._tuning import (
    CHEAP_FACTOR,
    CHEAP_SECONDS,
    CLOSED_FORM_FACTOR,
    CLOSED_FORM_SECONDS,
    DIRECT_MARGIN,
    KICK_MARGINS,
    PATIENCE_RATIO,
    PATIENCE_SECONDS,
    SOLVES_PER_VALUE,
    SUNK_FACTOR,
    TRIAL_SECONDS,
)
from . import registry
from .contract import AnySolver, HandOver, Problem
from .costs import Cost
from .problem import ScatteringProblem
from .wide_band_solver import WideBandSweep


class Plan(NamedTuple):
    """`solver` gives the values, and `estimator` the error of a window: the solver
    itself, if it can. `seconds` is infinite if the plan does not fit in memory."""

    solver: type[AnySolver]
    estimator: type[AnySolver]
    seconds: float


def candidates(problem: Problem) -> list[type[AnySolver]]:
    """The methods that `solver=` allows, or the general one if none of those can."""
    name = problem.accuracy.solver
    needs_waves = isinstance(problem, ScatteringProblem) and problem.needs_waves
    allowed = [
        kind
        for kind in registry.METHODS
        if (kind is not registry.REFERENCE if name == "auto" else kind.name == name)
        and kind.supports(problem)
        and (kind.gives_waves or not needs_waves)
    ]
    return allowed or [registry.GENERAL]


def seconds_for(cost: Cost, energies: int) -> tuple[bool, float]:
    """What ranks a method: whether it exceeds the memory, and then its time."""
    return cost.memory > _memory.limit(), cost.seconds(energies)


def _window(
    problem: ScatteringProblem, kind: type[AnySolver], margins: ArrayLike
) -> range:
    energy = None if problem.is_integral else sum(problem.limits) / 2
    return problem.window_for(kind, margins, energy)


def make_plan(
    problem: ScatteringProblem,
    margins: ArrayLike | None = None,
    count: int | None = None,
) -> Plan:
    """Plan `count` energies, by default all, at `margins` or else typical ones."""
    h, count = problem.device.hamiltonian, count or problem.count

    def ranked(kind: type[AnySolver]) -> tuple[tuple[bool, ...], Plan]:
        """Before its time, what counts against a method is that it was not asked for,
        then that it does not fit in memory, and then that it is unsuited."""
        if issubclass(kind, WideBandSweep):
            is_too_large, seconds = seconds_for(kind.cost(problem, range(0)), count)
            seconds = (seconds - CLOSED_FORM_SECONDS) / CLOSED_FORM_FACTOR
            # A closed form that is asked for by name is used, whatever it costs.
            is_asked = problem.accuracy.solver != "auto"
            return (not is_asked, is_too_large, False), Plan(kind, kind, seconds)
        estimator = kind if kind.checks_itself(problem) else registry.GENERAL
        sides = margins
        if sides is None:
            is_cut_kick = h.kicks and not kind.follows_time
            sides = problem.typical_margin * (KICK_MARGINS if is_cut_kick else 1)
        window, solves = _window(problem, estimator, sides), SOLVES_PER_VALUE * count
        is_too_large, seconds = seconds_for(kind.cost(problem, window), solves)
        if estimator is not kind and not problem.is_integral:
            seconds += estimator.cost(problem, window).seconds(solves)
        # Sidebands would take a narrow step for a kick.
        is_unsuited = bool(h.sudden_pieces.any()) and not kind.follows_time
        return (True, is_too_large, is_unsuited), Plan(kind, estimator, seconds)

    ranks = map(ranked, candidates(problem))
    (_, is_too_large, _), plan = min(ranks, key=lambda x: (x[0], x[1].seconds))
    return plan._replace(seconds=math.inf) if is_too_large else plan


def reconsider(
    problem: ScatteringProblem, cost_in: Callable[[range], Cost], margins: ArrayLike
) -> None:
    """Raise `HandOver` if a solver of that cost had better yield to a direct one."""
    cost = cost_in(_window(problem, registry.GENERAL, margins))
    share = DIRECT_MARGIN if problem.device.is_smooth else 1
    sides = np.ceil(share * np.asarray(margins)).astype(int)
    direct = make_plan(dataclasses.replace(problem, needs_direct=True), sides).seconds
    is_slow = cost.seconds(SOLVES_PER_VALUE * problem.count) > SUNK_FACTOR * direct
    # A solver that is asked for by name answers, if that takes no more than a while.
    is_automatic = problem.accuracy.solver == "auto"
    is_slow &= cost.setup > (TRIAL_SECONDS if is_automatic else PATIENCE_SECONDS / 3)
    if is_slow or cost.memory > _memory.limit():
        raise HandOver


def first_margin(problem: ScatteringProblem, plan: Plan) -> int:
    """Where to start: at 1, unless larger windows cost little more."""
    margin = max(problem.typical_margin // 2, 1)
    if not plan.estimator.is_direct:
        # To compress a device anew costs more than any window.
        return margin
    least = plan.estimator.cost(problem, _window(problem, plan.estimator, 1)).per_energy
    while margin > 1:
        cost = plan.estimator.cost(problem, _window(problem, plan.estimator, margin))
        is_cheap = cost.per_energy < max(CHEAP_SECONDS, CHEAP_FACTOR * least)
        if is_cheap and cost.memory < _memory.limit():
            break
        margin //= 2
    return margin


def require_memory(
    problem: ScatteringProblem, method: type[AnySolver], window: range
) -> None:
    sidebands = f" with {len(window)} sidebands" * bool(window)
    what = (
        f"Solving {problem.device.hamiltonian.size} orbitals{sidebands} by "
        f"solver={method.name!r}"
    )
    cure = SMALLER_WINDOW if window else "Use solver='auto'"
    _memory.require(method.cost(problem, window).memory, what, cure)


def obstacle(needed: Cost, usual: Cost, energies: int = 1) -> str | None:
    """Say why a wider window, tried at so many `energies`, is out of reach."""
    patience = max(PATIENCE_SECONDS / energies, PATIENCE_RATIO * usual.per_energy)
    if needed.per_energy > patience:
        return "the next would take too long"
    return _memory.obstacle(needed.memory)


def plan_cost(problem: ScatteringProblem, plan: Plan, margins: ArrayLike) -> Cost:
    """The larger of the costs of the solver and of its estimator."""
    window = _window(problem, plan.estimator, margins)
    costs = [kind.cost(problem, window) for kind in {plan.solver, plan.estimator}]
    return Cost(0, max(c.per_energy for c in costs), max(c.memory for c in costs))

"""Choose the methods for a problem, by their costs.

Costs decide who solves, and when to give up with a warning. They never decide
whether a result is accurate enough.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .. import _memory
from .._sambe.system import SMALLER_WINDOW
from . import registry
from .contract import ClosedForm, HandOver, Method, Solver
from .costs import Cost
from .problem import Problem
from .resolvent import Load, Region, Resolvent

# Solves that a value takes on average, with its failed attempts and its estimate.
_SOLVES_PER_VALUE = 2
# A kick in a Sambe matrix misplaces levels. That takes so many times the margins of a
# method that cuts off only the leads.
_KICK_MARGINS = 5
# Having no cut-off at all is worth this factor, and these seconds.
_CLOSED_FORM_FACTOR, _CLOSED_FORM_SECONDS = 3, 0.05
# The overhead of one estimate, however small the system; and a factor of the cost that
# is worth paying to save a failed attempt.
_ESTIMATE_SECONDS, _SMALL_EXTRA = 0.02, 1.5
# No window may take longer per energy than this, or than so many typical windows.
_PATIENCE_SECONDS, _PATIENCE_RATIO = 20, 30
# A solver that is not direct goes on until it has taken these seconds, and is this many
# times slower than a direct one. Under a smooth drive, that needs this share of its
# margins.
_TRIAL_SECONDS, _SUNK_FACTOR, _DIRECT_MARGIN = 0.5, 2, 0.6


@dataclasses.dataclass(frozen=True)
class Plan:
    """`closed_form` gives the values if there is one, and else `solver`.

    `guide` estimates the error of a window: the solver itself, if it can. `seconds`
    serves to compare plans, and is infinite if this one does not fit in memory.
    """

    solver: type[Solver]
    guide: type[Solver]
    closed_form: type[ClosedForm] | None
    seconds: float


def _guide(problem: Problem, solver: type[Solver]) -> type[Solver]:
    return solver if solver.checks_itself(problem) else registry.GENERAL


def _window(problem: Problem, guide: type[Solver], margins: ArrayLike) -> range:
    energy = None if problem.is_integral else sum(problem.limits) / 2
    return guide.window(problem, margins, energy)


def make_plan(
    problem: Problem, margins: ArrayLike | None = None, count: int | None = None
) -> Plan:
    """Plan `count` energies, by default all, at `margins` or else typical ones."""
    name = problem.accuracy.solver
    sides = problem.typical_margin if margins is None else margins
    count = count or problem.count
    allowed = [
        method
        for method in registry.METHODS
        if (method.is_automatic if name == "auto" else method.name == name)
        and method.supports(problem)
    ]

    has_kicks = bool(problem.device.hamiltonian.kicks)
    has_narrow_step = bool(problem.device.hamiltonian.sudden_pieces.any())

    def rank(method: type[Method]) -> tuple[bool, bool, float]:
        if issubclass(method, Solver):
            guide = _guide(problem, method)
            is_cut_kick = margins is None and has_kicks and not method.follows_time
            factor = _KICK_MARGINS if is_cut_kick else 1
            window = _window(problem, guide, factor * np.asarray(sides))
            cost = method.cost(problem, window)
            seconds = cost.seconds(_SOLVES_PER_VALUE * count)
            if guide is not method and not problem.is_integral:
                seconds += guide.cost(problem, window).seconds(
                    _SOLVES_PER_VALUE * count
                )
        else:
            cost = method.cost(problem, range(0))
            seconds = (cost.seconds(count) - _CLOSED_FORM_SECONDS) / _CLOSED_FORM_FACTOR
        is_unsuited = has_narrow_step and not method.follows_time
        return cost.memory > _memory.limit(), is_unsuited, seconds

    ranks = {method: rank(method) for method in allowed or [registry.GENERAL]}
    ranked = sorted(ranks, key=ranks.__getitem__)
    solver = next((m for m in ranked if issubclass(m, Solver)), registry.GENERAL)
    # A closed form that is asked for by name is used, whatever it costs.
    candidates = ranked[:1] if name == "auto" else ranked
    closed_form = next((m for m in candidates if issubclass(m, ClosedForm)), None)
    is_too_large, _, seconds = ranks[ranked[0]]
    seconds = math.inf if is_too_large else seconds
    return Plan(solver, _guide(problem, solver), closed_form, seconds)


def choose_resolvent(
    name: str, region: Region, load: Load, count: int
) -> type[Resolvent]:
    """The cheapest method for `count` energies, among those that `name` allows."""

    def rank(kind: type[Resolvent]) -> tuple[bool, float]:
        cost = kind.cost(region, load)
        return cost.memory > _memory.limit(), cost.seconds(count)

    allowed = [
        kind
        for kind in registry.RESOLVENTS
        if name in ("auto", kind.name) and kind.supports(region)
    ]
    return min(allowed or registry.RESOLVENTS[:1], key=rank)


def reconsider(
    problem: Problem, cost_in: Callable[[range], Cost], margins: ArrayLike
) -> None:
    """Raise `HandOver` if a solver of that cost had better yield to a direct one."""
    cost = cost_in(_window(problem, registry.GENERAL, margins))
    share = _DIRECT_MARGIN if problem.device.is_smooth else 1
    sides = np.ceil(share * np.asarray(margins)).astype(int)
    direct = make_plan(dataclasses.replace(problem, needs_direct=True), sides).seconds
    is_slow = cost.seconds(_SOLVES_PER_VALUE * problem.count) > _SUNK_FACTOR * direct
    # A solver that is asked for by name answers, if that takes no more than a while.
    is_automatic = problem.accuracy.solver == "auto"
    is_slow &= cost.setup > (_TRIAL_SECONDS if is_automatic else _PATIENCE_SECONDS)
    if is_slow or cost.memory > _memory.limit():
        raise HandOver


def first_margin(problem: Problem, plan: Plan) -> int:
    """Where to start: at 1, unless larger windows cost little more."""
    margin = max(problem.typical_margin // 2, 1)
    least = plan.guide.cost(problem, _window(problem, plan.guide, 1)).per_energy
    while margin > 1:
        cost = plan.guide.cost(problem, _window(problem, plan.guide, margin))
        is_cheap = cost.per_energy < max(_ESTIMATE_SECONDS, _SMALL_EXTRA * least)
        if is_cheap and cost.memory < _memory.limit():
            break
        margin //= 2
    return margin


def require_memory(problem: Problem, method: type[Method], window: range) -> None:
    sidebands = f" with {len(window)} sidebands" * bool(window)
    what = (
        f"Solving {problem.device.hamiltonian.size} orbitals{sidebands} by "
        f"solver={method.name!r}"
    )
    cure = SMALLER_WINDOW if window else "Use solver='auto'"
    _memory.require(method.cost(problem, window).memory, what, cure)


def obstacle(problem: Problem, plan: Plan, margins: ArrayLike) -> str | None:
    """Say why `margins` are out of reach, if they are."""
    if plan.closed_form:
        return None

    def costs(margins: ArrayLike) -> list[Cost]:
        window = _window(problem, plan.guide, margins)
        return [method.cost(problem, window) for method in {plan.solver, plan.guide}]

    needed, typical = costs(margins), costs(problem.typical_margin)
    seconds, usual = (max(c.per_energy for c in each) for each in (needed, typical))
    if seconds > max(_PATIENCE_SECONDS, _PATIENCE_RATIO * usual):
        return "the next would take too long"
    return _memory.obstacle(max(cost.memory for cost in needed))

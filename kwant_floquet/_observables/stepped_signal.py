"""I(t) under steps, from ever better small devices until two agree."""

import math
from collections.abc import Iterator

import numpy as np

from .. import _memory, _progress
from .._accuracy.pairs import pair_errors
from .._accuracy.quadrature import zone_nodes
from .._accuracy.static import StaticSystem
from .._accuracy.tolerance import Accuracy
from .._arrays import dagger
from .._checks import Array, warn_accuracy
from .._compression.basis import Compression
from .._compression.filled_sea import Stored
from .._compression.lead_levels import lead_levels
from .._compression.steady_state import SteadyState
from .._compression.stepping import Stepping, is_stepped
from .._sambe.sidebands import covering_window, widened
from .._solvers.contract import HandOver
from .._solvers.costs import Cost
from .._solvers.plan import make_plan, obstacle
from .._solvers.problem import ScatteringProblem
from .._solvers.reduced_cost import guessed_levels
from .._solvers.reduced_solver import ReducedSolver
from .._system.device import Device
from .._thresholds import ECHO_TIMES, FINEST, SAFETY, SMALL_SHARE
from .._tuning import (
    DENSE,
    FEWEST_LEVELS,
    FIRST_MEAN,
    FIRST_PRECISION,
    FIRST_SIGNAL,
    GROWTH,
    MANY_BIASES,
    MOST_SIGNALS,
    SIGNAL_CORE,
    SIGNAL_REFINEMENT,
    SPARE_VECTORS,
    TRIAL_SECONDS,
)
from .reservoirs import Reservoirs


def _cost(modes: float, steps: int) -> Cost:
    """That of finding the modes, and the steady state of one bias."""
    memory = _memory.COMPLEX_BYTES * modes**2 * (30 + 15 * steps)
    return Cost(0, DENSE * modes**3 * (20 + 30 * steps), memory)


def _guessed_cost(problem: ScatteringProblem) -> Cost:
    window = widened(problem.window(0), SIGNAL_CORE)
    steps = max(len(problem.device.hamiltonian.series.pieces), 2)
    return _cost(guessed_levels(problem, window) + SPARE_VECTORS, steps)


def is_possible(problem: ScatteringProblem) -> bool:
    """Whether a `SteppedSignal` may answer, and is worth a try."""
    device = problem.device
    is_allowed = problem.accuracy.solver in ("auto", ReducedSolver.name)
    is_suited = is_stepped(device) and not device.hamiltonian.is_sudden
    # The user's own Σ need not be causal, as that of damped levels is.
    is_suited &= not any(lead.custom for lead in device.leads)
    if not (is_allowed and is_suited and problem.has_cutoff):
        return False
    return not obstacle(_guessed_cost(problem), Cost(0, 0, 0))


def is_worthwhile(problem: ScatteringProblem, cases: int) -> bool:
    """Whether it should find the mean faster than an integral, whose `cases` all share
    their solves."""
    if cases > MANY_BIASES or not is_possible(problem):
        return False
    plan, seconds = make_plan(problem), cases * _guessed_cost(problem).per_energy
    return not plan.solver.is_direct or plan.seconds > max(seconds, 4 * TRIAL_SECONDS)


class SteppedSignal:
    """The currents at `times`, or their mean if those are None, for each case of the
    `reservoirs`. Their occupations differ within `span`."""

    def __init__(
        self,
        device: Device,
        reservoirs: Reservoirs,
        stored: Stored,
        span: tuple[float, float],
        times: Array | None,
        accuracy: Accuracy,
    ) -> None:
        self._device, self._reservoirs, self._stored = device, reservoirs, stored
        self._times, self._accuracy = times, accuracy
        self._static = StaticSystem(device.tabulated(accuracy.table_tol))
        swing = device.strengths.max() + device.omega
        core = span[0] - swing, span[1] + swing
        self._reach = max(SIGNAL_CORE * device.omega, float(np.ptp(core)))
        self._compression = Compression(
            self._static, core, self._reach, self._on_growth
        )
        self._core, self._steps, self._is_whole = self._reach / 2, 2, False
        ends = np.array(self._static.reachable_bounds) - self._compression.centre
        self._farthest, self._span = float(abs(ends).max()), span

    def _first_reach(self) -> float:
        """One at which two small devices cannot both miss much of the same."""
        omega, reach = self._device.omega, self._reach
        if self._times is None:
            low, high = self._span
            core = covering_window((low - omega / 2, high + omega / 2), omega, 0, 0)
            missed = pair_errors(self._static, core, 1) > self._accuracy.tol
            return max(reach, omega * (len(core) / 2 + missed.sum()))
        find_levels = self._compression.find_levels
        while reach < self._farthest and find_levels(reach) < FEWEST_LEVELS:
            reach *= 2
        return reach

    def _on_growth(self, levels: int) -> None:
        cost = _cost(levels, self._steps)
        if reason := obstacle(cost, Cost(0, 0, 0)):
            raise _OutOfPatience(reason)

    def _stepping(self, precision: float) -> Stepping:
        rough = FIRST_PRECISION * precision**0.5
        small = self._compression.small_device(self._reach, rough)
        self._is_whole = small.is_whole
        if small.is_whole:
            # Diagonalizing would spread the rounding of a wall over all levels.
            if self._device.hamiltonian.walls.any():
                raise HandOver
            self._reach = max(self._reach, self._farthest)
        finest = precision * self._accuracy.unit
        leads = lead_levels(small, self._reach, self._core, precision, finest)
        self._on_growth(small.size + sum(len(lead.poles) for lead in leads))
        stepping = Stepping(small, leads, self._reach)
        self._steps = len(stepping.steps)
        return stepping

    def _states(
        self, stepping: Stepping, precision: float, shortest: float
    ) -> Iterator[SteadyState]:
        # The lowest temperature changes a current by up to about itself.
        coldest = SMALL_SHARE * self._accuracy.tol
        warmth = np.maximum(self._reservoirs.temperatures, coldest)
        with _progress.steps(len(warmth), "bias") as progress:
            for case in zip(self._reservoirs.potentials, warmth, strict=True):
                yield SteadyState(stepping, *case, precision, shortest)
                progress.done += 1

    def _currents(self, precision: float) -> Array:
        """Return the axes (case, time, lead). Further times follow those asked for."""
        stepping = self._stepping(precision)
        if self._times is None:
            states = self._states(stepping, precision, stepping.durations.min())
            return np.array([[state.mean_currents()] for state in states])
        basis = stepping.small.basis
        places, delays = stepping.places(self._times)
        # The levels that are left out send echoes, at times of their own. Those of the
        # outermost levels that are kept show how large they are.
        shares = zone_nodes(1, ECHO_TIMES) + 0.5
        for place in np.unique(places):
            first = min(delays[places == place].min(), stepping.durations[place] / 2)
            delays = np.r_[delays, first + shares * (stepping.durations[place] - first)]
            places = np.r_[places, np.full(ECHO_TIMES, place)]
        stored = [dagger(basis) @ (x @ basis) if x.nnz else None for x in self._stored]
        states = self._states(stepping, precision, delays.min())
        return np.array([state.currents(places, delays, stored) for state in states])

    def solve(self) -> Array:
        """Return the axes (case, time, lead)."""
        accuracy, found = self._accuracy, list[Array]()
        first = FIRST_MEAN if self._times is None else FIRST_SIGNAL
        precision, error = first * accuracy.relative, math.inf
        reason = "no result should need more"
        # The error of a mean falls as the square of the reach.
        growth = GROWTH if self._times is None else 2
        for _ in range(MOST_SIGNALS):
            try:
                self._reach = self._reach * growth if found else self._first_reach()
                found[:] = *found[-1:], self._currents(precision)
            except _OutOfPatience as stop:
                reason = str(stop)
                break
            if len(found) > 1:
                error = SAFETY * float(abs(found[1] - found[0]).max())
            if error <= accuracy.tol:
                break
            precision = max(precision / SIGNAL_REFINEMENT, FINEST)
        has_other_way = self._times is None or self._is_whole or len(found) < 2
        if has_other_way and not error <= accuracy.tol:
            raise HandOver
        accuracy.note_solver(ReducedSolver.name)
        accuracy.report(error)
        if not error <= accuracy.tol:
            warn_accuracy(
                f"The current in time has an estimated error of {error:.1g}, from the "
                f"levels that are left out: {reason}. Loosen `tol`, or ask for `times` "
                "that are not just after a jump."
            )
        return found[-1][:, : 1 if self._times is None else len(self._times)]


class _OutOfPatience(Exception):
    """The next small device would be too large."""

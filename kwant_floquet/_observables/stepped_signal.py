"""Currents under steps, from ever better small devices until two agree."""

import abc
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .. import _memory, _progress
from .._accuracy.matsubara import RULE_MARGIN
from .._accuracy.pairs import pair_errors
from .._accuracy.quadrature import zone_nodes
from .._accuracy.static import StaticSystem
from .._arrays import dagger
from .._checks import Array, warn_accuracy
from .._compression.basis import Compression
from .._compression.flows import charge_flow, energy_flow
from .._compression.lead_levels import lead_levels
from .._compression.small_device import SmallDevice
from .._compression.steady_state import SteadyState
from .._compression.stepping import Stepping
from .._sambe.sidebands import covering_window, widened
from .._solvers.contract import HandOver
from .._solvers.costs import Cost
from .._solvers.plan import make_plan, obstacle
from .._solvers.problem import ScatteringProblem
from .._solvers.reduced_cost import guessed_levels
from .._solvers.reduced_solver import ReducedSolver
from .._system.quantity import Counter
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
from .integrands import LeadCurrent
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
    """Whether a density matrix may answer, and is worth a try."""
    device = problem.device
    is_allowed = problem.accuracy.solver in ("auto", ReducedSolver.name)
    # The user's own Σ need not be causal, as that of damped levels is.
    is_suited = device.is_stepped and not device.has_custom_leads
    if not (is_allowed and is_suited and problem.has_cutoff):
        return False
    return not obstacle(_guessed_cost(problem), Cost(0, 0, 0))


def is_worthwhile(problem: ScatteringProblem, current: LeadCurrent, cases: int) -> bool:
    """Whether it should find the mean faster than an integral, whose `cases` all share
    their solves."""
    if cases > MANY_BIASES or not is_possible(problem):
        return False
    plan, seconds = make_plan(problem), cases * _guessed_cost(problem).per_energy
    # A quick integral is good enough. But heat needs a far wider window than planned.
    quick = 4 * TRIAL_SECONDS if current.energy_power == 1 else 0
    return not plan.solver.is_direct or plan.seconds > max(seconds, quick)


class _OutOfPatience(Exception):
    """The next small device would be too large."""


class _Refinement(abc.ABC):
    """Finds currents for each case of the `reservoirs`, whose occupations differ within
    `span`. Each small device reaches `_growth` times as far as the one before, and the
    first aims at the share `_first_share` of `tol`."""

    _growth: float
    _first_share: float

    def __init__(
        self,
        problem: ScatteringProblem,
        reservoirs: Reservoirs,
        span: tuple[float, float],
        energy_power: int,
    ) -> None:
        self._device = device = problem.device
        self._energy_power = energy_power
        # The natural size of a current of charge, even if that of energy is asked for.
        carried = np.ptp(span) + device.omega
        self._unit = problem.accuracy.unit / carried ** (energy_power - 1)
        self._reservoirs, self._span = reservoirs, span
        self._accuracy, self._static = problem.accuracy, StaticSystem(device)
        swing = device.strengths.max() + device.omega
        core = span[0] - swing, span[1] + swing
        self._reach = max(SIGNAL_CORE * device.omega, float(np.ptp(core)))
        self._compression = Compression(
            self._static, core, self._reach, self._on_growth
        )
        self._core, self._steps, self._is_whole = self._reach / 2, 2, False
        ends = np.array(self._static.reachable_bounds) - self._compression.centre
        self._farthest = float(abs(ends).max())

    @abc.abstractmethod
    def _first_reach(self) -> float:
        """One at which two small devices cannot both miss much of the same."""

    @abc.abstractmethod
    def _currents(self, stepping: Stepping, precision: float) -> Array:
        """All that two small devices have to agree on."""

    def _as_fitted(self, small: SmallDevice) -> SmallDevice:
        """The same, with the leads that each get damped levels of their own."""
        return small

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
        finest = precision * self._unit
        leads = lead_levels(
            self._as_fitted(small), self._reach, self._core, precision, finest
        )
        self._on_growth(small.size + sum(len(lead.fit.poles) for lead in leads))
        stepping = Stepping(small, leads, self._reach)
        self._steps = len(stepping.steps)
        return stepping

    def _states(
        self, stepping: Stepping, precision: float, shortest: float
    ) -> Iterator[SteadyState]:
        # The lowest temperature changes a current by up to about itself.
        coldest = SMALL_SHARE * self._accuracy.relative * self._unit
        warmth = np.maximum(self._reservoirs.temperatures, coldest)
        # Matsubara's sum errs in proportion to the widths of all levels, and for heat
        # to their energies too. Two small devices may take the same sum, and so agree.
        scale = max(
            abs(x.energies - stepping.small.centre).max() for x in stepping.steps
        )
        allowed = RULE_MARGIN * self._accuracy.unit / scale**self._energy_power
        if allowed * self._accuracy.relative < FINEST:
            raise HandOver
        error = precision * min(allowed, 1)
        with _progress.steps(len(warmth), "bias") as progress:
            for case in zip(self._reservoirs.potentials, warmth, strict=True):
                yield SteadyState(stepping, *case, error, shortest)
                progress.done += 1

    def _refined(self) -> tuple[Array, float, str]:
        """Return the last currents, their error, and why that may miss `tol`."""
        found, error = list[Array](), math.inf
        precision = self._first_share * self._accuracy.relative
        reason = "no result should need more"
        for _ in range(MOST_SIGNALS):
            if precision < FINEST:
                reason = "rounding allows no finer one"
                break
            try:
                self._reach = (
                    self._reach * self._growth if found else self._first_reach()
                )
                latest = self._currents(self._stepping(precision), precision)
            except _OutOfPatience as stop:
                reason = str(stop)
                break
            found[:] = *found[-1:], latest
            if len(found) > 1:
                error = SAFETY * float(abs(found[1] - found[0]).max())
                # Both have the same lowest temperature.
                error += SMALL_SHARE * self._accuracy.tol
            if error <= self._accuracy.tol:
                break
            precision /= SIGNAL_REFINEMENT
        if len(found) < 2:
            raise HandOver
        return found[-1], error, reason

    def _report(self, error: float) -> None:
        self._accuracy.note_solver(ReducedSolver.name)
        self._accuracy.report(error)


class SteppedMean(_Refinement):
    """The dc `current` of charge or of heat, or the absorbed power."""

    _growth, _first_share = GROWTH, FIRST_MEAN

    def __init__(
        self,
        problem: ScatteringProblem,
        reservoirs: Reservoirs,
        span: tuple[float, float],
        current: LeadCurrent,
    ) -> None:
        super().__init__(problem, reservoirs, span, current.energy_power)
        self._current = current

    def _first_reach(self) -> float:
        (low, high), omega = self._span, self._device.omega
        core = covering_window((low - omega / 2, high + omega / 2), omega, 0, 0)
        missed = (
            pair_errors(self._static, core, self._energy_power) > self._accuracy.tol
        )
        return max(self._reach, omega * (len(core) / 2 + missed.sum()))

    def _currents(self, stepping: Stepping, precision: float) -> Array:
        states = self._states(stepping, precision, stepping.durations.min())
        kinds = [charge_flow, energy_flow][: self._energy_power]
        leads = range(len(self._device.leads))
        flows = [
            [kind(step, stepping.leads, number) for kind in kinds for number in leads]
            for step in stepping.steps
        ]
        means = np.array([state.means(flows) for state in states])
        return self._current.from_flows(
            means.reshape(-1, len(kinds), len(leads)), self._reservoirs.potentials
        )

    def solve(self) -> Array:
        """Return the axes (case, lead)."""
        currents, error, _ = self._refined()
        if not error <= self._accuracy.tol:
            raise HandOver
        self._report(error)
        return currents


class _Apart(StaticSystem):
    """The blocks of a lead that count alike are a lead here, under its own number.

    One fit for both spins would turn them, above all beyond its range, and the whole
    sea would feel that torque. `per_charge` has an entry for each of the `LeadLevels`.
    """

    def __init__(self, static: StaticSystem, counters: Sequence[Counter]) -> None:
        device, leads, per_charge = static.device, [], []
        for lead, counter in zip(device.leads, counters, strict=True):
            for value in np.unique(counter.per_charge):
                is_own = counter.per_charge == value
                blocks = tuple(itertools.compress(lead.blocks, is_own))
                leads.append(lead if is_own.all() else replace(lead, blocks=blocks))
                per_charge += [value] * len(leads[-1].charges)
        interfaces = tuple(device.interfaces[lead.number] for lead in leads)
        self.device = replace(device, leads=tuple(leads), interfaces=interfaces)
        self.couplings, self.per_charge = static.couplings, np.array(per_charge)


class SteppedSignal(_Refinement):
    """The currents at `times`, less what piles up in the padding."""

    _growth, _first_share = 2, FIRST_SIGNAL

    def __init__(
        self,
        problem: ScatteringProblem,
        reservoirs: Reservoirs,
        span: tuple[float, float],
        counters: Sequence[Counter],
        times: Array,
    ) -> None:
        super().__init__(problem, reservoirs, span, 1)
        self._stored, self._times = [x.stored for x in counters], times
        self._apart = _Apart(self._static, counters)

    def _as_fitted(self, small: SmallDevice) -> SmallDevice:
        return replace(small, static=self._apart)

    def _first_reach(self) -> float:
        reach, find_levels = self._reach, self._compression.find_levels
        while reach < self._farthest and find_levels(reach) < FEWEST_LEVELS:
            reach *= 2
        return reach

    def _currents(self, stepping: Stepping, precision: float) -> Array:
        """Further times follow those asked for."""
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
        wanted = places, delays, stored, self._apart.per_charge
        return np.array([state.currents(*wanted) for state in states])

    def solve(self) -> Array:
        """Return the axes (case, time, lead)."""
        currents, error, reason = self._refined()
        has_missed = not error <= self._accuracy.tol
        # Keldysh's formula may yet do better on a device that is small anyway.
        if has_missed and self._is_whole:
            raise HandOver
        self._report(error)
        if has_missed:
            error *= self._accuracy.asked / self._accuracy.tol
            warn_accuracy(
                f"The current in time has an estimated error of {error:.1g}, from the "
                f"levels that are left out: {reason}. Loosen `tol`, or ask for `times` "
                "that are not just after a jump."
            )
        return currents[:, : len(self._times)]

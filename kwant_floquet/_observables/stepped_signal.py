"""I(t) under steps, from ever better small devices until two agree."""

import math

import numpy as np

from .. import _memory, _progress
from .._accuracy.quadrature import zone_nodes
from .._accuracy.static import StaticSystem
from .._accuracy.tolerance import Accuracy
from .._arrays import dagger
from .._checks import Array, warn_accuracy
from .._compression.basis import Compression
from .._compression.filled_sea import Stored
from .._compression.lead_levels import lead_levels
from .._compression.steady_state import SteadyState
from .._compression.stepping import Stepping
from .._solvers.contract import HandOver
from .._solvers.costs import Cost
from .._solvers.plan import obstacle
from .._solvers.reduced_solver import ReducedSolver
from .._system.device import Device
from .._thresholds import ECHO_TIMES, FINEST, SAFETY, SMALL_SHARE
from .._tuning import (
    DENSE,
    FEWEST_LEVELS,
    FIRST_PRECISION,
    FIRST_SIGNAL,
    MOST_SIGNALS,
    SIGNAL_CORE,
    SIGNAL_REFINEMENT,
)
from .reservoirs import Reservoirs


def _cost(modes: float, steps: int) -> Cost:
    """That of finding the modes, and the steady state of one bias."""
    memory = _memory.COMPLEX_BYTES * modes**2 * (30 + 15 * steps)
    return Cost(0, DENSE * modes**3 * (20 + 30 * steps), memory)


class SteppedSignal:
    """The currents at `times`, for each case of the `reservoirs`. Their occupations
    differ within `span`."""

    def __init__(
        self,
        device: Device,
        reservoirs: Reservoirs,
        stored: Stored,
        span: tuple[float, float],
        times: Array,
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
        self._farthest = float(abs(ends).max())

    def _on_growth(self, levels: int) -> None:
        cost = _cost(levels, self._steps)
        if reason := obstacle(cost, Cost(0, 0, 0)):
            raise _OutOfPatience(reason)

    def _stepping(self, precision: float) -> Stepping:
        while self._reach < self._farthest:
            if self._compression.find_levels(self._reach) >= FEWEST_LEVELS:
                break
            self._reach *= 2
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

    def _currents(self, stepping: Stepping, precision: float) -> Array:
        """Return the axes (case, time, lead). Further times follow those asked for."""
        accuracy, basis, result = self._accuracy, stepping.small.basis, []
        places, delays = stepping.places(self._times)
        # The levels that are left out send echoes, at times of their own. Those of the
        # outermost levels that are kept show how large they are.
        shares = zone_nodes(1, ECHO_TIMES) + 0.5
        for place in np.unique(places):
            first = min(delays[places == place].min(), stepping.durations[place] / 2)
            delays = np.r_[delays, first + shares * (stepping.durations[place] - first)]
            places = np.r_[places, np.full(ECHO_TIMES, place)]
        stored = [dagger(basis) @ (x @ basis) if x.nnz else None for x in self._stored]
        # The lowest temperature changes a current by up to about itself.
        warmth = np.maximum(self._reservoirs.temperatures, SMALL_SHARE * accuracy.tol)
        with _progress.steps(len(warmth), "bias") as progress:
            for case in zip(self._reservoirs.potentials, warmth, strict=True):
                state = SteadyState(stepping, *case, precision, delays.min())
                result.append(state.currents(places, delays, stored))
                progress.done += 1
        return np.array(result)

    def solve(self) -> Array:
        """Return the axes (case, time, lead)."""
        accuracy, found = self._accuracy, list[Array]()
        precision, error = FIRST_SIGNAL * accuracy.relative, math.inf
        reason = "no result should need more"
        for _ in range(MOST_SIGNALS):
            try:
                found[:] = (
                    *found[-1:],
                    self._currents(self._stepping(precision), precision),
                )
            except _OutOfPatience as stop:
                reason = str(stop)
                break
            if len(found) > 1:
                error = SAFETY * float(abs(found[1] - found[0]).max())
            if error <= accuracy.tol:
                break
            self._reach *= 2
            precision = max(precision / SIGNAL_REFINEMENT, FINEST)
        if not error <= accuracy.tol and (self._is_whole or len(found) < 2):
            raise HandOver
        accuracy.note_solver(ReducedSolver.name)
        accuracy.report(error)
        if not error <= accuracy.tol:
            warn_accuracy(
                f"The current in time has an estimated error of {error:.1g}, from the "
                f"levels that are left out: {reason}. Loosen `tol`, or ask for `times` "
                "that are not just after a jump."
            )
        return found[-1][:, : len(self._times)]


class _OutOfPatience(Exception):
    """The next small device would be too large."""

"""Grow the window of each bias until its currents are within `tol`."""

import math
from collections.abc import Iterator

import numpy as np

from .. import _progress
from .._accuracy.cutoff import Estimate, converge
from .._accuracy.quadrature import zone_nodes
from .._accuracy.tolerance import Accuracy
from .._checks import Array
from .._sambe.sidebands import hull
from .._solvers.plan import obstacle
from .._thresholds import KELDYSH_SHARE, OVERLOOKED_SHARE, SMALL_SHARE
from .._tuning import MOST_ATTEMPTS, TRIAL_LOSS, TRIAL_NODES, TYPICAL_NODES
from .attempt import Currents, Integral, excited_currents
from .bias_point import BiasPoint
from .correction import Draft, corrected, drafted
from .divided import DividedDevice
from .equations import Equations
from .excitations import excitations
from .local_sea import local_sea
from .narrowing import Narrowing
from .observable import Observable
from .preparation import Preparation
from .sea import sea_currents
from .slopes import Sweep, slope
from .start import Starts
from .verdict import judge
from .window import Window


class _OnStep(Exception):
    """A plane has grown so far that it shows a Shapiro step of high order. The
    arguments are the point and the window to go on with."""


class KeldyshCurrents:
    """The currents of a junction at `times`, or their mean if those are None. With a
    `sweep`, it is the slope of that mean. An `observable` is measured in their place.

    `potentials` and `temperatures` have the axes (case, lead). A bias that is out of
    reach is refused here, before anything is solved.
    """

    def __init__(
        self,
        divided: DividedDevice,
        potentials: Array,
        temperatures: Array,
        times: Array | None,
        accuracy: Accuracy,
        sweep: Sweep | None = None,
        observable: Observable | None = None,
    ) -> None:
        self._divided, self._accuracy, self._sweep = divided, accuracy, sweep
        is_local = observable is not None
        # An observable has its own times among its values.
        self._times = np.zeros(1) if times is None or is_local else times
        self._tol, swept = KELDYSH_SHARE * accuracy.tol, sweep.lead if sweep else None
        self._starts = Starts(
            divided, accuracy, times is None, swept, is_local, observable
        )
        self._jobs = list(map(self._starts.first, potentials, temperatures))
        self._narrowing = Narrowing(divided, accuracy)
        self._preparations: dict[DividedDevice, Preparation] = {}
        for point, window in self._jobs:
            next(self._stages(point)).require_affordable(point, window)

    def solve(self) -> Array:
        """Return the axes (case, time, lead)."""
        result = []
        with _progress.steps(len(self._jobs), "bias") as progress:
            for job in self._jobs:
                result.append(self._converged(*job))
                progress.done += 1
        return np.array(result)

    def _stages(self, point: BiasPoint) -> Iterator[Preparation]:
        """The device of each attempt."""
        for divided in self._narrowing.stages(point):
            if divided not in self._preparations:
                self._preparations[divided] = Preparation(divided, self._jobs)
            yield self._preparations[divided]

    def _excited(self, equations: Equations, drafts: list[Draft]) -> Integral:
        """A plane corrects the last of the `drafts`, or else adds one of its own."""
        is_plane = bool(equations.window.across) and self._accuracy.sidebands is None
        if not is_plane or not equations.point.is_mean:
            return excited_currents(equations, self._tol)
        if drafts and (found := corrected(drafts[-1], equations, self._tol)):
            return found
        # Only the first draft is sure to be checked by another attempt.
        drafts.append(drafted(equations, self._tol, may_mirror=not drafts))
        return drafts[-1].integral

    def _attempt(
        self, equations: Equations, number: int, drafts: list[Draft]
    ) -> Currents:
        """So many attempts have gone before."""
        if self._sweep:
            return slope(equations, self._sweep, number, self._tol)
        excited, sea = self._excited(equations, drafts), None
        if equations.has_sea:
            filled = local_sea if equations.point.is_local else sea_currents
            sea = filled(equations, SMALL_SHARE * self._tol)
        result = Currents.of(equations, excited, sea)
        is_plain = (
            self._divided.device.is_smooth or self._accuracy.sidebands is not None
        )
        return result if is_plain else result.tapered()

    def _is_refined(self, point: BiasPoint) -> bool:
        """Whether more than the window changes from attempt to attempt: the ports of
        wide leads, or the interval of a slope."""
        is_difference = self._sweep is not None and not point.gauge.has_probe
        return is_difference or self._narrowing.applies_to(point)

    def _is_compared(self, point: BiasPoint) -> bool:
        """Whether only a second attempt tells the error. In a chain, all that is lost
        has to reach the ends of the window."""
        return self._is_refined(point) or bool(point.gauge.omega and not point.is_chain)

    def _cutoff_error(
        self, point: BiasPoint, window: Window, attempts: list[Currents]
    ) -> float:
        """The error of the last of the `attempts`, which was made in `window`."""
        divided, last, gauge = self._divided, attempts[-1], point.gauge
        if self._accuracy.sidebands is not None:
            return 0.0
        error = last.lost_at_ends + last.lost_across
        if self._is_compared(point):
            if len(attempts) == 1:
                return math.inf
            # Unlike its real part, the change of the signal does not vanish by chance.
            change = abs(last.signal(self._times) - attempts[-2].signal(self._times))
            # More sidebands are no cure for rounding, which is counted apart.
            error += max(change.max() - last.rounding, 0)
        # A phase that errs in each period moves a current by up to Ω times itself.
        phase = divided.unseen(range(gauge.photons_within(window.extents)))
        return float(error + phase * divided.device.omega * bool(gauge.omega))

    def _is_ample(self, point: BiasPoint, attempts: list[Currents]) -> bool:
        """Whether the window is not what has made the last of the `attempts` fail."""
        last, is_plane = attempts[-1], len(point.gauge.frequencies) > 1
        is_told = point.is_chain or (is_plane and len(attempts) > 1)
        is_told &= self._is_refined(point) and self._divided.device.is_smooth
        return (
            is_told
            and last.lost_at_ends + last.lost_across < OVERLOOKED_SHARE * self._tol
        )

    def _tried(self, point: BiasPoint, window: Window) -> Window:
        """A better guess of the first of two windows on a plane, where a failed
        integral is costly. The second one seems to lose little at a few energies."""
        energies = np.mean(point.zone) + zone_nodes(point.gauge.omega, TRIAL_NODES)
        stage = next(self._stages(point))
        usual = stage.cost(point, window)
        while True:
            rungs, strides = point.growth(window).tolist()
            second = window.widened(rungs, rows := strides * point.row_strides)
            if obstacle(stage.cost(point, second), usual, TYPICAL_NODES):
                return window
            losses = excitations(stage.equations(point, second), energies)[0][:, -4:-2]
            is_short = point.gauge.omega * losses.mean(axis=0) > TRIAL_LOSS * self._tol
            if not is_short.any():
                return window
            window = window.widened(int(is_short[0]), is_short[1] * rows)

    def _converged(self, point: BiasPoint, first: Window) -> Array:
        attempts: list[Currents] = []
        drafts: list[Draft] = []
        stages, used = self._stages(point), []
        if first.across and self._accuracy.sidebands is None:
            first = self._tried(point, first)

        def window_at(margins: Array) -> Window:
            return first.widened(int(margins[0]), margins[1] * point.row_strides)

        def attempt_at(margins: Array, _: Array) -> Estimate:
            window = window_at(margins)
            if on_step := self._starts.on_step(point, window):
                raise _OnStep(*on_step)
            used.append(next(stages))
            equations = used[-1].equations(point, window)
            attempts.append(self._attempt(equations, len(attempts), drafts))
            error = self._cutoff_error(point, window, attempts)
            growth = point.growth(window) * (not self._is_ample(point, attempts))
            return Estimate(np.array([error]), margins[None] + growth)

        def out_of_reach(margins: Array) -> str | None:
            if len(attempts) >= MOST_ATTEMPTS:
                return "it does not settle"
            needed, usual = (
                used[-1].cost(point, x) for x in (window_at(margins), first)
            )
            # With no second window, the error would stay unknown.
            is_needed = len(attempts) == 1 and self._is_compared(point)
            return obstacle(needed, needed if is_needed else usual, attempts[-1].nodes)

        try:
            found, reason = converge(attempt_at, 1, self._tol, out_of_reach, margin=0)
        except _OnStep as step:
            next(stages).require_affordable(*step.args)
            return self._converged(*step.args)
        window, last = window_at(found.margins[0]), attempts[-1]
        reached = hull(window.rungs, range(max(window.across, default=0) + 1))
        self._accuracy.note_solver(used[-1].solver.name, reached)
        stop = f"with {len(window)} sidebands, and {reason}"
        judge(point, last, self._times, self._sweep, found.errors[0], stop)
        return np.asarray(last.signal(self._times).real)

"""Grow the window of each bias until its currents are within `tol`."""

import math

import numpy as np

from .. import _memory, _progress
from .._accuracy.cutoff import Estimate, converge
from .._accuracy.quadrature import zone_nodes
from .._accuracy.tolerance import Accuracy
from .._checks import Array, OutOfReach, warn_accuracy
from .._sambe.sidebands import hull
from .._solvers.costs import Cost
from .._solvers.plan import candidates, obstacle, seconds_for
from .._thresholds import (
    DYNES_SHARE,
    EPSILON,
    FINEST,
    KELDYSH_SHARE,
    RELAXATION_ERROR,
    TABLE_SLOPE,
)
from .._tuning import (
    BATCH_ELEMENTS,
    MANY_SIDEBANDS,
    MOST_ATTEMPTS,
    PATIENCE_SECONDS,
    TRIAL_LOSS,
    TRIAL_NODES,
    TYPICAL_NODES,
)
from .attempt import Currents, attempt
from .bias_point import BiasPoint
from .divided import DividedDevice
from .equations import Equations
from .excitations import excitations
from .slopes import Sweep, slope
from .start import Starts
from .terms import BondTerm, LeadTerm, Term
from .window import Window


class _OnStep(Exception):
    """A plane has grown so far that it shows a Shapiro step of high order. The
    arguments are the point and the window to go on with."""


class KeldyshCurrents:
    """The currents of a junction at `times`, or their mean if those are None. With a
    `sweep`, it is the slope of that mean.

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
    ) -> None:
        self._divided, self._accuracy, self._sweep = divided, accuracy, sweep
        self._times = np.zeros(1) if times is None else times
        self._terms: dict[tuple[object, ...], list[Term]] = {}
        swept = sweep.lead if sweep else None
        self._starts = Starts(divided, accuracy, times is None, swept)
        self._jobs = list(map(self._starts.first, potentials, temperatures))
        points = [point for point, _ in self._jobs]
        # One method serves all biases: the cheapest for a solve of the median size.
        by_size = sorted(self._jobs, key=lambda job: len(job[1]))
        point, window = by_size[len(points) // 2]
        nodes = sum(
            TYPICAL_NODES // 5 if p.is_equilibrium else TYPICAL_NODES for p in points
        )
        kind = min(
            candidates(point),
            key=lambda k: seconds_for(k.cost(point, range(len(window))), nodes),
        )
        self._solver = kind(point)
        for job in self._jobs:
            self._require_affordable(*job)
        self._tabulate(points)

    def solve(self) -> Array:
        """Return the axes (case, time, lead)."""
        result = []
        with _progress.steps(len(self._jobs), "bias") as progress:
            for job in self._jobs:
                result.append(self._converged(*job))
                progress.done += 1
        return np.array(result)

    def _tabulate(self, points: list[BiasPoint]) -> None:
        divided, tol = self._divided, self._accuracy.table_tol
        is_worthwhile = tol and any(point.gauge.omega for point in points)
        # A bound state must lie where the sea has it, which uses no table.
        has_states = not all(point.is_carried_by_flux for point in points)
        if divided.dynes:
            tol = min(tol, DYNES_SHARE * divided.dynes / divided.scale)
        if self._sweep:
            tol *= TABLE_SLOPE
        tol = max(tol * (not has_states), FINEST)
        # Only a table keeps the rounding beside a Majorana's pole out of Σ.
        divided.leads = [
            lead.tabulated(tol, has_states)
            if is_worthwhile or lead.copy_hopping
            else lead
            for lead in divided.leads
        ]

    def _cost(self, point: BiasPoint, window: Window) -> Cost:
        return self._solver.cost(point, range(len(window)))

    def _require_affordable(self, point: BiasPoint, window: Window) -> None:
        cost, gauge, count = self._cost(point, window), point.gauge, len(window)
        seconds = TYPICAL_NODES * cost.per_energy
        is_costly = seconds > PATIENCE_SECONDS or cost.memory > _memory.limit()
        if is_costly and count > MANY_SIDEBANDS and self._accuracy.sidebands is None:
            cure = (
                "a larger bias or frequency, or equal potentials for the supercurrent"
            )
            if window.across:
                cure = "potentials whose frequencies are in simple ratios"
            raise OutOfReach(
                f"At the potentials {gauge.potentials.tolist()}, sidebands are only "
                f"{gauge.omega:.3g} apart. Resolving gap, bias and temperature takes "
                f"{count:.3g} of them, about {2 * seconds:.1g} s and "
                f"{cost.memory / 1e9:.2g} GB. Use {cure}. To go on regardless, give "
                f"sidebands={len(window.rungs) // 2}."
            )
        what = f"Solving {len(self._divided.parts)} orbitals with {count} sidebands"
        _memory.require(cost.memory, what, "Use a larger bias, or fewer `sidebands`")

    def _equations(self, point: BiasPoint, window: Window) -> Equations:
        gauge, divided = point.gauge, self._divided
        # Neighbouring biases have the same terms.
        counted = gauge.counted_leads(point.is_mean)
        shape = gauge.photon, gauge.windings, window.row_numbers, counted
        key = len(window), *(integers.tobytes() for integers in shape)
        if key not in self._terms:
            kept = sum(len(t.rows) for terms in self._terms.values() for t in terms)
            if kept > BATCH_ELEMENTS:
                self._terms.clear()
            self._terms[key] = [
                LeadTerm(gauge, x.number, window, counted) for x in divided.leads
            ]
            self._terms[key] += [
                BondTerm(gauge, b, window, counted) for b in divided.bonds
            ]
        return Equations(point, window, self._terms[key], self._solver)

    def _attempt(self, point: BiasPoint, window: Window, number: int) -> Currents:
        """So many attempts have gone before."""
        equations, tol = (
            self._equations(point, window),
            KELDYSH_SHARE * self._accuracy.tol,
        )
        if self._sweep:
            return slope(equations, self._sweep, number, tol)
        result = attempt(equations, tol)
        is_plain = (
            self._divided.device.is_smooth or self._accuracy.sidebands is not None
        )
        return result if is_plain else result.tapered()

    def _is_compared(self, point: BiasPoint) -> bool:
        """Whether only a second attempt tells the error. In a chain, all that is lost
        has to reach the ends of the window."""
        is_difference = self._sweep is not None and not point.gauge.has_probe
        return is_difference or bool(point.gauge.omega and not point.is_chain)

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

    def _growth(self, point: BiasPoint, window: Window) -> Array:
        """How many rungs, and how many strides of rows, the next window adds."""
        if not point.gauge.omega:
            return np.array([0, 1])
        # Under steps, errors fall as 1/N or faster: doubling shows half of them.
        rungs = len(window.rungs) // 2
        if self._divided.device.is_smooth:
            rungs = (len(window.rungs) - len(point.core)) // (
                12 if window.across else 6
            )
        rows = (window.across / point.row_strides).max(initial=0) // 8
        return np.array([max(rungs + 1, point.stride), int(rows) + 1])

    def _tried(self, point: BiasPoint, window: Window) -> Window:
        """A better guess of the first of two windows on a plane, where a failed integral
        is costly. The second one seems to lose little at a few energies."""
        energies = np.mean(point.zone) + zone_nodes(point.gauge.omega, TRIAL_NODES)
        usual, allowed = (
            self._cost(point, window),
            TRIAL_LOSS * KELDYSH_SHARE * self._accuracy.tol,
        )
        while True:
            rungs, rows = self._growth(point, window).tolist()
            second = window.widened(rungs, rows * point.row_strides)
            if obstacle(self._cost(point, second), usual, TYPICAL_NODES):
                return window
            data = excitations(self._equations(point, second), energies)[0]
            is_short = point.gauge.omega * data[:, -4:-2].mean(axis=0) > allowed
            if not is_short.any():
                return window
            window = window.widened(
                int(is_short[0]), is_short[1] * rows * point.row_strides
            )

    def _converged(self, point: BiasPoint, first: Window) -> Array:
        attempts: list[Currents] = []
        if first.across and self._accuracy.sidebands is None:
            first = self._tried(point, first)

        def window_at(margins: Array) -> Window:
            return first.widened(int(margins[0]), margins[1] * point.row_strides)

        def attempt_at(margins: Array, _: Array) -> Estimate:
            window = window_at(margins)
            if on_step := self._starts.on_step(point, window):
                raise _OnStep(*on_step)
            attempts.append(self._attempt(point, window, len(attempts)))
            error = self._cutoff_error(point, window, attempts)
            growth = self._growth(point, window)
            return Estimate(np.array([error]), margins[None] + growth)

        def out_of_reach(margins: Array) -> str | None:
            needed, usual = (self._cost(point, x) for x in (window_at(margins), first))
            # With no second window, the error would stay unknown.
            is_needed = len(attempts) == 1 and self._is_compared(point)
            if len(attempts) >= MOST_ATTEMPTS:
                return "they do not settle"
            return obstacle(needed, needed if is_needed else usual, attempts[-1].nodes)

        tol = KELDYSH_SHARE * self._accuracy.tol
        try:
            found, reason = converge(attempt_at, 1, tol, out_of_reach, margin=0)
        except _OnStep as step:
            self._require_affordable(*step.args)
            return self._converged(*step.args)
        window = window_at(found.margins[0])
        farthest = max(window.across, default=0)
        self._accuracy.note_solver(
            self._solver.name, hull(window.rungs, range(farthest + 1))
        )
        stop = f"with {len(window)} sidebands, and {reason}"
        self._judge(point, attempts[-1], found.errors[0], stop)
        return np.asarray(attempts[-1].signal(self._times).real)

    def _judge(
        self, point: BiasPoint, result: Currents, cutoff: float, stop: str
    ) -> None:
        """Report the error, and name its largest cause if it misses `tol`."""
        accuracy = self._accuracy
        rounding = result.rounding + RELAXATION_ERROR * point.gauge.relaxation
        # The phase of a late time has a rounding of its own.
        turns = abs(result.frequencies) * abs(self._times).max()
        rounding += (abs(result.harmonics) @ np.minimum(EPSILON * turns, 2)).max()
        kick_error = self._divided.phase_error * self._divided.device.omega
        error = (
            result.integral_error
            + cutoff
            + result.bound_state_error
            + result.degeneracy_error
            + rounding
            + kick_error
        )
        accuracy.report(error)
        if error <= accuracy.tol:
            return
        unit = 1 / self._sweep.unit if self._sweep else self._divided.value_unit
        subject = "conductance" if self._sweep else "current"
        missed = f"the {subject} has an estimated error of {unit * error:.1g}"
        causes = [
            (
                # The rounding of a bound state is about as large as its own error.
                rounding - result.bound_state_error,
                f"{missed}, from rounding. Loosen `tol`, give a small `dynes`, or ask "
                "for `times` within the first periods.",
            ),
            (
                kick_error,
                f"{missed}, since a very narrow step is taken as a kick. Loosen `tol`.",
            ),
            (
                result.degeneracy_error,
                "the ground state is not unique: a level that carries current lies at "
                "the Fermi level, up to rounding. The result is between those of its "
                "two occupations. Move the phase slightly, or give a `temperature`.",
            ),
            (
                result.bound_state_error,
                "the steady state is not unique: a bound state carries a current of up "
                f"to {self._divided.value_unit * result.bound_state_error:.1g}, and no lead reaches it, "
                "or too slowly to be resolved. Its occupation then depends on its "
                "past. Say how it relaxes, with `dynes` or with a weak normal lead.",
            ),
        ]
        if cutoff > KELDYSH_SHARE * accuracy.tol:
            causes.append(
                (cutoff, f"{missed} {stop}. Loosen `tol`, or set `sidebands`.")
            )
        # The quadrature warns of its own failure.
        if (
            result.integral_error <= KELDYSH_SHARE * accuracy.tol
            or max(causes)[0] > result.integral_error
        ):
            warn_accuracy(
                f"At the potentials {point.gauge.potentials.tolist()}, {max(causes)[1]}"
            )

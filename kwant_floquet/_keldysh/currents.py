"""Grow the window of each bias until its currents are within `tol`."""

import math

import numpy as np

from .. import _memory, _progress
from .._accuracy.cutoff import Estimate, converge
from .._accuracy.pairs import pair_errors
from .._accuracy.static import StaticSystem
from .._accuracy.tolerance import Accuracy, check_reach
from .._checks import Array, OutOfReach, warn_accuracy
from .._sambe.sidebands import covering_window, symmetric_window, widened
from .._solvers.plan import candidates, obstacle, seconds_for
from .._thresholds import (
    DYNES_SHARE,
    EPSILON,
    FERMI_TAIL,
    FINEST,
    KELDYSH_SHARE,
    RELAXATION_ERROR,
)
from .._tuning import BATCH_ELEMENTS, MANY_SIDEBANDS, PATIENCE_SECONDS, TYPICAL_NODES
from .attempt import Currents, attempt
from .bias_point import BiasPoint
from .divided import DividedDevice
from .gauge import make_gauge
from .terms import BondTerm, LeadTerm, Term


class KeldyshCurrents:
    """The currents of a junction at `times`, or their mean if those are None.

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
    ) -> None:
        self._divided, self._accuracy = divided, accuracy
        self._times = np.zeros(1) if times is None else times
        self._terms: dict[tuple[int, ...], list[Term]] = {}
        self._pair_margins: dict[range, int] = {}
        points = [
            BiasPoint(
                make_gauge(divided, levels, warmth, accuracy.tol),
                accuracy,
                times is None,
            )
            for levels, warmth in zip(potentials, temperatures, strict=True)
        ]
        self._jobs = [(point, self._first_window(point)) for point in points]
        # One method serves all biases: the cheapest for a solve of the median size.
        by_size = sorted(self._jobs, key=lambda job: job[0].solve_size(job[1]))
        point, window = by_size[len(points) // 2]
        nodes = sum(
            TYPICAL_NODES // 5 if p.is_equilibrium else TYPICAL_NODES for p in points
        )
        kind = min(
            candidates(point), key=lambda k: seconds_for(k.cost(point, window), nodes)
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
        tol = max(tol * (not has_states), FINEST)
        # Only a table keeps the rounding beside a Majorana's pole out of Σ.
        divided.leads = [
            lead.tabulated(tol, has_states)
            if is_worthwhile or lead.copy_hopping
            else lead
            for lead in divided.leads
        ]

    def _pair_margin(self, point: BiasPoint) -> int:
        """The photons within which single harmonics lift particles between far levels,
        which no comparison of nearer windows would show."""
        device, potentials = self._divided.device, point.gauge.potentials
        low, high = device.with_holes(potentials.min(), potentials.max())
        span = low - device.omega / 2, high + device.omega / 2
        core = covering_window(span, device.omega, 0, 0)
        if core not in self._pair_margins:
            missed = pair_errors(StaticSystem(device), core, 1) / self._accuracy.tol
            self._pair_margins[core] = int((missed > KELDYSH_SHARE).sum())
        return self._pair_margins[core]

    def _first_window(self, point: BiasPoint) -> range:
        gauge, sidebands = point.gauge, self._accuracy.sidebands
        if not gauge.omega:
            return range(1)
        if sidebands is None:
            pairs = self._pair_margin(point) if self._divided.is_driven else 0
            return widened(point.core, max(point.first_margin, gauge.photon * pairs))
        farthest = max(map(abs, point.span(FERMI_TAIL)))
        causes = "bias, temperature and gap"
        check_reach(sidebands, gauge.omega, farthest, "the Fermi level", causes)
        return symmetric_window(sidebands)

    def _require_affordable(self, point: BiasPoint, window: range) -> None:
        cost, gauge, count = self._solver.cost(point, window), point.gauge, len(window)
        seconds = TYPICAL_NODES * cost.per_energy
        is_costly = seconds > PATIENCE_SECONDS or cost.memory > _memory.limit()
        if is_costly and count > MANY_SIDEBANDS and self._accuracy.sidebands is None:
            cure = (
                "a larger bias or frequency, or equal potentials for the supercurrent"
            )
            if gauge.photon > 1:
                cure = "potentials whose frequencies are in a simpler ratio"
            raise OutOfReach(
                f"At the potentials {gauge.potentials.tolist()}, sidebands are only "
                f"{gauge.omega:.3g} apart. Resolving gap, bias and temperature takes "
                f"{count:.3g} of them, about {2 * seconds:.1g} s and "
                f"{cost.memory / 1e9:.2g} GB. Use {cure}. To go on regardless, give "
                f"sidebands={count // 2}."
            )
        what = f"Solving {len(self._divided.parts)} orbitals with {count} sidebands"
        _memory.require(cost.memory, what, "Use a larger bias, or fewer `sidebands`")

    def _attempt(self, point: BiasPoint, window: range) -> Currents:
        gauge, divided, count = point.gauge, self._divided, len(window)
        # Neighbouring biases have the same terms.
        key = count, gauge.photon, *gauge.windings.tolist()
        if key not in self._terms:
            kept = sum(len(t.rows) for terms in self._terms.values() for t in terms)
            if kept > BATCH_ELEMENTS:
                self._terms.clear()
            self._terms[key] = [LeadTerm(gauge, x.number, count) for x in divided.leads]
            self._terms[key] += [BondTerm(gauge, b, count) for b in divided.bonds]
        tol = KELDYSH_SHARE * self._accuracy.tol
        result = attempt(point, window, self._terms[key], self._solver, tol)
        is_plain = divided.device.is_smooth or self._accuracy.sidebands is not None
        return result if is_plain else result.tapered()

    def _cutoff_error(
        self, point: BiasPoint, window: range, attempts: list[Currents]
    ) -> float:
        """The error of the last of the `attempts`, which was made in `window`."""
        divided, last = self._divided, attempts[-1]
        if not point.gauge.omega or self._accuracy.sidebands is not None:
            return 0.0
        if len(attempts) == 1:
            # In a chain, all that is lost has to reach the ends of the window.
            return last.lost_at_ends if point.is_chain else math.inf
        # Unlike its real part, the change of the signal does not vanish by chance.
        change = abs(last.signal(self._times) - attempts[-2].signal(self._times)).max()
        # More sidebands are no cure for rounding, which is counted apart.
        change = max(change - last.rounding, 0) * (not point.is_chain)
        # A phase that errs in each period moves a current by up to Ω times itself.
        phase = divided.unseen(range(len(window) // point.gauge.photon))
        return float(last.lost_at_ends + change + phase * divided.device.omega)

    def _converged(self, point: BiasPoint, first: range) -> Array:
        attempts: list[Currents] = []

        def attempt_at(margins: Array, _: Array) -> Estimate:
            window = widened(first, margins)
            attempts.append(self._attempt(point, window))
            # Under steps, errors fall as 1/N or faster: doubling shows half of them.
            growth = len(window) // 2
            if self._divided.device.is_smooth:
                growth = (len(window) - len(point.core)) // 6
            error = self._cutoff_error(point, window, attempts)
            return Estimate(
                np.array([error]), margins[None] + max(growth + 1, point.stride)
            )

        def out_of_reach(margins: Array) -> str | None:
            needed, usual = (
                self._solver.cost(point, widened(first, x)) for x in (margins, 0)
            )
            # With no second window, the error would stay unknown.
            is_needed = len(attempts) == 1 and not point.is_chain
            return obstacle(needed, needed if is_needed else usual, attempts[-1].nodes)

        tol = KELDYSH_SHARE * self._accuracy.tol
        found, reason = converge(attempt_at, 1, tol, out_of_reach, margin=0)
        window = widened(first, found.margins[0])
        self._accuracy.note_solver(self._solver.name, window)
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
        turns = (
            np.arange(result.harmonics.shape[1]) * result.omega * abs(self._times).max()
        )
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
        unit = self._divided.value_unit
        missed = f"the current has an estimated error of {unit * error:.1g}"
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
                f"to {unit * result.bound_state_error:.1g}, and no lead reaches it, "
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

"""Grow the window of each case until its currents are within `tol`."""

import math

import numpy as np

from .. import _calls, _memory, _progress
from .._accuracy.pairs import pair_errors
from .._accuracy.quadrature import TYPICAL_NODES
from .._accuracy.static import StaticSystem
from .._accuracy.tolerance import FERMI_TAIL, Accuracy, check_reach
from .._checks import Array, OutOfReach, warn_accuracy
from .._sambe.matrix import covering_window, symmetric_window, widened
from .._solvers.costs import Cost
from .._solvers.plan import choose_resolvent
from .._solvers.registry import REFERENCE
from .attempt import Attempt, attempt
from .case import Case
from .frame import make_frame
from .junction import Junction
from .terms import BondTerm, LeadTerm, Term

# The shares of `tol` for the cut-off, the integrals, and the tables of Σ.
_CUTOFF_SHARE, _INTEGRAL_SHARE, _TABLE_SHARE = 0.45, 0.45, 1e-4
# A table is no better than this, and has to resolve this share of a broadening.
_FINEST_TABLE, _DYNES_SHARE = 1e-12, 1e-3
# Relaxation changes a current by about this many times its rate.
_RELAXATION_ERROR = 3
_TIME_ROUNDING = np.finfo(float).eps
# A window of more sidebands than this may take so many seconds. A later one may also
# take so many times as long as the first.
_MANY_SIDEBANDS, _PATIENCE_SECONDS, _PATIENCE_RATIO = 200, 60, 10
# The sea alone takes about this many energies.
_SEA_NODES = 60


class Currents:
    """The currents of a junction at `times`, or their mean if those are None.

    `potentials` and `temperatures` have the axes (case, lead). A case that is out of
    reach is refused here, before anything is solved.
    """

    def __init__(
        self,
        junction: Junction,
        potentials: Array,
        temperatures: Array,
        times: Array | None,
        accuracy: Accuracy,
    ) -> None:
        self._junction, self._accuracy = junction, accuracy
        self._times = np.zeros(1) if times is None else times
        self._terms: dict[tuple[int, ...], list[Term]] = {}
        self._pair_margins: dict[range, int] = {}
        cases = [
            Case(
                make_frame(junction, levels, warmth, accuracy.tol),
                accuracy,
                times is None,
            )
            for levels, warmth in zip(potentials, temperatures, strict=True)
        ]
        self._jobs = [(case, self._first_window(case)) for case in cases]
        typical = sorted(case.load(window) for case, window in self._jobs)[
            len(cases) // 2
        ]
        nodes = sum(_SEA_NODES if c.is_equilibrium else TYPICAL_NODES for c in cases)
        kind = choose_resolvent(accuracy.solver, junction.region, typical, nodes)
        self._method = kind(junction.region)
        for job in self._jobs:
            self._require_affordable(*job)
        self._tabulate(cases)

    def solve(self) -> Array:
        """Return the axes (case, time, lead)."""
        result = []
        with _progress.steps(len(self._jobs), "bias") as progress:
            for job in self._jobs:
                result.append(self._converged(*job))
                progress.done += 1
        return np.array(result)

    def _tabulate(self, cases: list[Case]) -> None:
        junction, accuracy = self._junction, self._accuracy
        # A bound state must lie where the sea has it, which uses no table.
        has_states = not all(case.is_carried_by_flux for case in cases)
        tol = 0 if has_states else _TABLE_SHARE * accuracy.relative
        if junction.dynes:
            tol = min(tol, _DYNES_SHARE * junction.dynes / junction.scale)
        is_worthwhile = any(case.frame.omega for case in cases)
        is_worthwhile &= accuracy.solver != REFERENCE.name
        for reservoir in junction.reservoirs:
            # Only a table keeps the rounding beside a pole out of a shielded Σ.
            if is_worthwhile or reservoir.shield:
                reservoir.tabulate(max(tol, _FINEST_TABLE), has_states)

    def _pair_margin(self, case: Case) -> int:
        """The photons within which single harmonics lift particles between far levels,
        which no comparison of nearer windows would show."""
        device, potentials = self._junction.device, case.frame.potentials
        low, high = device.with_holes(potentials.min(), potentials.max())
        span = low - device.omega / 2, high + device.omega / 2
        core = covering_window(span, device.omega, 0, 0)
        if core not in self._pair_margins:
            missed = pair_errors(StaticSystem(device), core, 1) / self._accuracy.tol
            self._pair_margins[core] = int((missed > _CUTOFF_SHARE).sum())
        return self._pair_margins[core]

    def _first_window(self, case: Case) -> range:
        frame, sidebands = case.frame, self._accuracy.sidebands
        if not frame.omega:
            return range(1)
        if sidebands is None:
            pairs = self._pair_margin(case) if self._junction.is_driven else 0
            return widened(case.core, max(case.first_margin, frame.photon * pairs))
        farthest = max(map(abs, case.span(FERMI_TAIL)))
        causes = "bias, temperature and gap"
        check_reach(sidebands, frame.omega, farthest, "the Fermi level", causes)
        return symmetric_window(sidebands)

    def _cost(self, case: Case, window: range) -> Cost:
        return self._method.cost(self._junction.region, case.load(window))

    def _require_affordable(self, case: Case, window: range) -> None:
        cost, frame, count = self._cost(case, window), case.frame, len(window)
        seconds = TYPICAL_NODES * cost.per_energy
        is_costly = seconds > _PATIENCE_SECONDS or cost.memory > _memory.limit()
        if is_costly and count > _MANY_SIDEBANDS and self._accuracy.sidebands is None:
            cure = (
                "a larger bias or frequency, or equal potentials for the supercurrent"
            )
            if frame.photon > 1:
                cure = "potentials whose frequencies are in a simpler ratio"
            raise OutOfReach(
                f"At the potentials {frame.potentials.tolist()}, sidebands are only "
                f"{frame.omega:.3g} apart. Resolving gap, bias and temperature takes "
                f"{count:.3g} of them, about {2 * seconds:.1g} s and "
                f"{cost.memory / 1e9:.2g} GB. Use {cure}. To go on regardless, give "
                f"sidebands={count // 2}."
            )
        what = f"Solving {len(self._junction.zones)} orbitals with {count} sidebands"
        _memory.require(cost.memory, what, "Use a larger bias, or fewer `sidebands`")

    def _attempt(self, case: Case, window: range) -> Attempt:
        frame, junction, count = case.frame, self._junction, len(window)
        # Neighbouring biases have the same terms.
        key = count, frame.photon, *frame.windings.tolist()
        if key not in self._terms:
            kept = sum(len(t.rows) for terms in self._terms.values() for t in terms)
            if kept > _memory.BATCH_ELEMENTS:
                self._terms.clear()
            self._terms[key] = [LeadTerm(frame, r, count) for r in junction.reservoirs]
            self._terms[key] += [BondTerm(frame, b, count) for b in junction.bonds]
        tol = _INTEGRAL_SHARE * self._accuracy.tol
        return attempt(case, window, self._terms[key], self._method, tol)

    def _wider(self, case: Case, window: range) -> range:
        """Under steps, errors fall as 1/N or faster: doubling shows half of them."""
        growth = len(window) // 2
        if self._junction.device.is_smooth:
            growth = (len(window) - len(case.core)) // 6
        return widened(window, max(growth + 1, case.stride))

    def _unseen(self, case: Case, window: range) -> float:
        """A phase that errs in each period moves a current by up to Ω times itself."""
        junction, photons = self._junction, len(window) // max(case.frame.photon, 1)
        return junction.unseen(range(photons)) * junction.device.omega

    def _converged(self, case: Case, window: range) -> Array:
        best, error, obstacle = self._attempt(case, window), 0.0, None
        first = window
        if case.frame.omega and self._accuracy.sidebands is None:
            # In a chain, all that is lost has to reach the edge of the window.
            error = best.edge if case.is_chain else math.inf
        while error > _CUTOFF_SHARE * self._accuracy.tol:
            wider = self._wider(case, window)
            cost, usual = self._cost(case, wider), self._cost(case, first).per_energy
            obstacle = _memory.obstacle(cost.memory)
            patience = max(_PATIENCE_SECONDS / best.nodes, _PATIENCE_RATIO * usual)
            if cost.per_energy > patience and error < math.inf:
                obstacle = "the next would take too long"
            if obstacle:
                break
            before, window, best = best, wider, self._attempt(case, wider)
            # Unlike its real part, the change of the signal does not vanish by chance.
            change = abs(best.signal(self._times) - before.signal(self._times)).max()
            # More sidebands are no cure for rounding, which is counted apart.
            change = max(change - best.noise, 0)
            error = (
                best.edge + (not case.is_chain) * change + self._unseen(case, window)
            )
        _calls.note_solver(self._method.name, window)
        self._judge(case, best, error, f"with {len(window)} sidebands, and {obstacle}")
        return np.asarray(best.signal(self._times).real)

    def _judge(self, case: Case, result: Attempt, cutoff: float, obstacle: str) -> None:
        """Report the error, and name its largest cause if it misses `tol`."""
        accuracy = self._accuracy
        rounding = result.noise + _RELAXATION_ERROR * case.frame.relaxation
        # The phase of a late time has a rounding of its own.
        turns = (
            np.arange(result.harmonics.shape[1]) * result.omega * abs(self._times).max()
        )
        rounding += (
            abs(result.harmonics) @ np.minimum(_TIME_ROUNDING * turns, 2)
        ).max()
        blur = self._junction.phase_error * self._junction.device.omega
        error = (
            result.error + cutoff + result.doubt + result.undecided + rounding + blur
        )
        accuracy.report(error)
        if error <= accuracy.tol:
            return
        unit = self._junction.value_unit
        missed = f"the current has an estimated error of {unit * error:.1g}"
        causes = [
            (
                # The rounding of a bound state is about as large as its doubt.
                rounding - result.doubt,
                f"{missed}, from rounding. Loosen `tol`, give a small `dynes`, or ask "
                "for `times` within the first periods.",
            ),
            (
                blur,
                f"{missed}, since a very narrow step is taken as a kick. Loosen `tol`.",
            ),
            (
                result.undecided,
                "the ground state is not unique: a level that carries current lies at "
                "the Fermi level, up to rounding. The result is between those of its "
                "two occupations. Move the phase slightly, or give a `temperature`.",
            ),
            (
                result.doubt,
                "the steady state is not unique: a bound state carries a current of up "
                f"to {unit * result.doubt:.1g}, and no lead reaches it, or too slowly "
                "to be resolved. Its occupation then depends on its past. Say how it "
                "relaxes, with `dynes` or with a weak normal lead.",
            ),
        ]
        if cutoff > _CUTOFF_SHARE * accuracy.tol:
            causes.append(
                (cutoff, f"{missed} {obstacle}. Loosen `tol`, or set `sidebands`.")
            )
        # The quadrature warns of its own failure.
        if (
            result.error <= _INTEGRAL_SHARE * accuracy.tol
            or max(causes)[0] > result.error
        ):
            warn_accuracy(
                f"At the potentials {case.frame.potentials.tolist()}, {max(causes)[1]}"
            )

"""Run the methods in given windows: check their results, and rescue failures."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _memory
from .._accuracy.comparison import Solved, compared, shorter
from .._accuracy.correction import Correction, ErrorRequest
from .._accuracy.cutoff import Estimate, cubic_margins, grown, suggested_margins
from .._accuracy.leak import leak_correction
from .._accuracy.limits import check_limit, limit_from_above, no_solution
from .._accuracy.static import StaticSystem
from .._checks import Array, warn_accuracy
from .._sambe.contacts import Contacts
from .._system.pulses import Unseen
from .._system.singular import SingularEnergy
from .._thresholds import ESTIMATE_OFFSETS, OFFSETS
from .._tuning import AMPLE_SIDE, AMPLE_SPECTRAL, GROWTH
from . import registry
from .contract import AnySolver, Green, HandOver
from .kwant_solver import KwantSolver
from .lead_modes import LeadModes
from .plan import reconsider, require_memory
from .problem import ScatteringProblem
from .reduced_solver import ReducedSolver
from .scattering import Measure, Scattering, scattering_from
from .spectral import Spectral


class Runner:
    """Holds one instance of each method that a problem uses."""

    def __init__(self, problem: ScatteringProblem) -> None:
        self._problem, self._device = problem, problem.device
        self._accuracy = problem.accuracy
        self._methods: dict[type[AnySolver], AnySolver] = {}
        self._has_warned = False

    def method(self, kind: type[AnySolver], window: range = range(0)) -> AnySolver:
        """Return the instance of a method, if it fits in memory with `window`."""
        if window or kind not in self._methods:
            require_memory(self._problem, kind, window)
        if kind not in self._methods:
            self._methods[kind] = new = kind(self._problem)
            if isinstance(new, ReducedSolver):
                new.reconsider = functools.partial(reconsider, self._problem)
        return self._methods[kind]

    def _batches(
        self, kind: type[AnySolver], window: range, energies: Array
    ) -> Iterator[Array]:
        """Yield the positions of the energies that lie on no band edge."""
        regular = np.flatnonzero(~self._device.on_edge(energies, window))
        for part in _memory.batches(len(regular), kind.elements(self._problem, window)):
            yield regular[part]

    def is_sound(self, kind: type[AnySolver], result: Scattering, tol: float) -> Array:
        """Whether each energy conserves flux as well as its method should."""
        problem = self._problem
        gain = loss = self._accuracy.flux_limit
        if not kind.keeps_flux(problem):
            # Flux leaves through the sidebands outside. Channels at the ends of a
            # window lose much, and matter little.
            loss = np.inf if problem.incoming.sidebands is None else tol
            # Weights make up for that loss, and may do a little more. So may a fit.
            if problem.weighs_sidebands(kind) or not kind.is_direct:
                gain = loss
        return result.is_sound(gain, loss)

    def _measured(
        self, kind: type[AnySolver], result: Scattering, measure: Measure, tol: float
    ) -> tuple[Array, Array]:
        """Return the values and the probe's amplitude; NaN where unitarity fails."""
        sound = self.is_sound(kind, result, tol)
        with np.errstate(invalid="ignore", over="ignore"):
            values = np.array(measure.function(result), float)
        values[~sound] = np.nan
        return values, np.where(sound, result.probe_amplitude, np.nan)

    def _attempt(
        self,
        kind: type[AnySolver],
        window: range,
        measure: Measure,
        tol: float,
        at: Array,
    ) -> tuple[Array, Array]:
        problem, solver = self._problem, self.method(kind, window)
        values = np.full((len(at), *measure.shape), np.nan)
        probed = np.full(len(at), np.nan, complex)
        for places in self._batches(kind, window, at):
            if isinstance(solver, KwantSolver):
                try:
                    modes = LeadModes(problem, float(at[places[0]]), window, False)
                    result = solver.scattering(modes)
                except SingularEnergy:
                    continue
            else:
                contacts = Contacts(self._device, at[places], window)
                result = scattering_from(
                    contacts, solver.green(contacts), problem.incoming
                )
            values[places], probed[places] = self._measured(kind, result, measure, tol)
        if np.isfinite(probed).any():
            self._accuracy.note_solver(kind.name, problem.relative(window))
        return values, probed

    def sample(
        self,
        kind: type[AnySolver],
        window: range,
        measure: Measure,
        energies: Array,
        tol: float = np.inf,
    ) -> tuple[Array, Array]:
        """Return `measure` and the probe's amplitude at each energy.

        That amplitude is NaN where the solver failed, and the value is a limit or comes
        from the reference. A limit warns if it misses `tol`; an integral needs none,
        as it sees such an error in the tail of its panel.
        """
        values, probe_amplitude = self._attempt(kind, window, measure, tol, energies)
        for i in np.flatnonzero(np.isnan(probe_amplitude)):
            values[i] = self._rescue(kind, window, measure, float(energies[i]), tol)
        return values, probe_amplitude

    def spectral(
        self, kind: type[AnySolver], window: range, measure: Spectral, energies: Array
    ) -> Array:
        """Return `measure` at each energy, and NaN where that takes a limit."""
        solver, tol = self.method(kind, window), self._accuracy.tol
        values = np.full((len(energies), *measure.shape), np.nan)
        if isinstance(solver, KwantSolver):
            return values
        for places in self._batches(kind, window, energies):
            contacts = Contacts(self._device, energies[places], window)
            values[places] = measure.values(contacts, solver.green(contacts), tol)
        if np.isfinite(values).any():
            self._accuracy.note_solver(kind.name, window)
        return values

    def _rescue(
        self,
        own: type[AnySolver],
        window: range,
        measure: Measure,
        at: float,
        tol: float,
    ) -> Array:
        """Try the solver's limit from above, then Kwant's solver, then its limit."""
        reference = registry.REFERENCE
        attempts = [(own, OFFSETS[0]), (reference, 0.0)] * (own is not reference)
        for kind, offset in attempts + [(reference, offset) for offset in OFFSETS]:
            attempt = functools.partial(self._attempt, kind, window, measure, tol)
            if offset:
                offset *= max(self._device.energy_scale, abs(at))
                value, error = limit_from_above(attempt, at, offset)
            else:
                value, error = attempt(np.array([at]))[0][0], 0.0
            if np.isfinite(value).all():
                if tol < np.inf:
                    check_limit(at, error, tol)
                    self._accuracy.report(error)
                return value
        raise no_solution(at)

    @functools.cached_property
    def _static(self) -> StaticSystem:
        return StaticSystem(self._device)

    @functools.cached_property
    def _unseen(self) -> Unseen:
        return Unseen(self._problem.region.hamiltonian)

    def _correction(
        self, solver: AnySolver, contacts: Contacts, green: Green, request: ErrorRequest
    ) -> Correction:
        """What more sidebands would change, by the solver's own estimate if any."""
        if green.correction:
            return green.correction(request)
        assert green.everywhere is not None
        if not self._problem.region.hamiltonian.kicks:
            return leak_correction(self._static, contacts, green.everywhere, request)

        def solve_in(others: Contacts) -> Any:
            return solver.green(others).everywhere

        correction = compared(
            Solved(contacts, green.everywhere, True), solve_in, request
        )
        unseen = self._unseen(shorter(contacts.window))
        correction = correction.plus(correction.phase_error(unseen))
        is_accepted = request.norm(correction) <= request.tol
        floors = correction.phase_error(self._problem.sambe[1])[is_accepted]
        self._note_floor(floors.max(initial=0) / request.tol)
        return correction

    def _note_floor(self, share: float) -> None:
        """Report an error that no window removes, of this `share` of `tol`."""
        self._accuracy.report(share * self._accuracy.tol)
        if share > 1 and not self._has_warned:
            self._has_warned = True
            warn_accuracy(
                "Sidebands cannot resolve a step this narrow, events this close "
                "together, or a kick this close to π. Taking them as one ordinary kick "
                f"errs by up to {share:.2g} times `tol`. Loosen `tol`, or use "
                "solver='modes', which follows the time exactly."
            )

    def checked(
        self,
        kind: type[AnySolver],
        window: range,
        energies: Array,
        request: ErrorRequest,
        measure: Measure | Spectral | None = None,
    ) -> tuple[Array, Estimate]:
        """Return `measure` and its estimate, with NaN errors where the solver fails."""
        problem, solver, count = self._problem, self.method(kind, window), len(energies)
        values = np.full((count, *(measure.shape if measure else ())), np.nan)
        errors, margins = np.full(count, np.nan), Estimate.blank(count).margins
        used = problem.margins_of(kind, window, float(energies[0]))
        ample = AMPLE_SPECTRAL if isinstance(measure, Spectral) else AMPLE_SIDE
        for places in self._batches(kind, window, energies):
            contacts = Contacts(self._device, energies[places], window)
            green = solver.green(contacts)
            with np.errstate(invalid="ignore", over="ignore"):
                correction = self._correction(solver, contacts, green, request)
                error = np.where(contacts.is_regular, request.norm(correction), np.nan)
                if isinstance(measure, Measure) or problem.remainder:
                    result = scattering_from(contacts, green, problem.incoming)
                rest = problem.remainder(result, correction) if problem.remainder else 0
                error += rest
                wanted = suggested_margins(
                    used,
                    error,
                    correction.shares,
                    request.tol,
                    self._device.is_smooth,
                    ample,
                )
                wanted[(error > request.tol) & (rest > error / 2)] = grown(used)
                if problem.weighs_sidebands(kind):
                    wanted[:] = cubic_margins(used, len(window), error, request.tol)
                elif kind.is_exact_in_window(problem):
                    # A wide window costs little more, and a failed one as much.
                    length, most = used.sum(), GROWTH**2
                    wanted[:] = cubic_margins(used, length, error, request.tol, most)
            if isinstance(measure, Spectral):
                if (error <= request.tol).any():
                    values[places] = measure.values(contacts, green, request.tol)
                values[places[~(error <= request.tol)]] = np.nan
            elif measure:
                values[places], probed = self._measured(kind, result, measure, np.inf)
                error[np.isnan(probed)] = np.nan
            errors[places], margins[places] = error, wanted
            # Its factors would stay in memory beside the next ones.
            del green
        return values, Estimate(errors, margins)

    def estimate(
        self,
        kind: type[AnySolver],
        window: range,
        energies: Array,
        request: ErrorRequest,
    ) -> Estimate:
        """As `checked`, with no values, and at singular energies too."""
        errors, margins = Estimate.blank(len(energies))
        errors[:] = np.nan
        for nudge in ESTIMATE_OFFSETS:
            todo = np.flatnonzero(np.isnan(errors))
            scales = np.maximum(self._device.energy_scale, abs(energies[todo]))
            near = energies[todo] + nudge * scales
            _, found = self.checked(kind, window, near, request)
            errors[todo], margins[todo] = found
            if not np.isnan(errors).any():
                return Estimate(errors, margins)
        if not kind.is_direct:
            raise HandOver
        raise no_solution(energies[np.isnan(errors)][0])

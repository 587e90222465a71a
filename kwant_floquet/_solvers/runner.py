"""Run the methods in given windows: check their results, and rescue failures."""

import functools
from typing import Any, TypeVar

import numpy as np

from .. import _calls, _memory
from .._accuracy.correction import Inquiry
from .._accuracy.cutoff import Estimate, cubic_margins, grown, suggested_margins
from .._accuracy.limits import (
    NUDGES,
    OFFSETS,
    check_limit,
    limit_from_above,
    no_solution,
)
from .._checks import Array, warn_accuracy
from .._sambe.contacts import Contacts
from . import registry
from .contract import ClosedForm, HandOver, Method, Solver
from .plan import reconsider, require_memory
from .problem import Problem
from .scattering import Measure, Scattering, scattering_from

Kind = TypeVar("Kind", bound=Method)


class Runner:
    """Holds one instance of each method that a problem uses."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._device = problem, problem.device
        self._accuracy = problem.accuracy
        self._methods: dict[type[Method], Any] = {}
        self._has_warned = False

    def method(self, kind: type[Kind], window: range = range(0)) -> Kind:
        """Return the instance of a method, if it fits in memory with `window`."""
        if window or kind not in self._methods:
            require_memory(self._problem, kind, window)
        if kind not in self._methods:
            self._methods[kind] = new = kind(self._problem)
            if isinstance(new, Solver):
                new.reconsider = functools.partial(reconsider, self._problem)
        instance: Kind = self._methods[kind]
        return instance

    def _measured(
        self, solver: Solver, result: Scattering, measure: Measure, tol: float
    ) -> tuple[Array, Array]:
        """Return the values and the witness, with NaN where `result` is not sound."""
        limit = self._accuracy.flux_limit
        # The channels at the ends of a window lose much, and matter little.
        loss = tol if self._problem.incoming.sidebands is not None else np.inf
        loss = limit if solver.conserves_flux else loss
        # Weights make up for that loss, and may do a little more.
        gain = loss if solver.weighs_sidebands(self._problem) else limit
        sound = result.is_sound(gain, loss)
        with np.errstate(invalid="ignore", over="ignore"):
            values = np.array(measure.function(result), float)
        values[~sound] = np.nan
        return values, np.where(sound, result.witness, np.nan)

    def _attempt(
        self, kind: type[Solver], window: range, measure: Measure, tol: float, at: Array
    ) -> tuple[Array, Array]:
        solver = self.method(kind, window)
        values = np.full((len(at), *measure.shape), np.nan)
        witness = np.full(len(at), np.nan, complex)
        regular = np.flatnonzero(~self._device.on_edge(at, window))
        for positions, result in solver.scatter(at[regular], window):
            places = regular[positions]
            values[places], witness[places] = self._measured(
                solver, result, measure, tol
            )
        if np.isfinite(witness).any():
            _calls.note_solver(kind.name, self._problem.relative(window))
        return values, witness

    def sample(
        self,
        kind: type[Solver],
        window: range,
        measure: Measure,
        energies: Array,
        tol: float = np.inf,
    ) -> tuple[Array, Array]:
        """Return `measure` and the witness at each energy.

        The witness is NaN where the solver failed, and the value is a limit or comes
        from the reference. A limit warns if it misses `tol`; an integral needs none,
        as it sees such an error in the tail of its panel.
        """
        values, witness = self._attempt(kind, window, measure, tol, energies)
        for i in np.flatnonzero(np.isnan(witness)):
            values[i] = self._rescue(kind, window, measure, float(energies[i]), tol)
        return values, witness

    def _suits_direct_solve(self, energy: float, window: range) -> bool:
        """Whether one fits in memory, and the leads are regular."""
        at, device = np.array([energy]), self._device
        return bool(
            registry.GENERAL.cost(self._problem, window).memory < _memory.limit()
            and not device.on_edge(at, window)[0]
            and Contacts(device, at, window).is_regular[0]
        )

    def _rescue(
        self, own: type[Solver], window: range, measure: Measure, at: float, tol: float
    ) -> Array:
        reference, attempts = registry.REFERENCE, []
        if not own.is_direct and self._suits_direct_solve(at, window):
            # Its own factors may be singular where the problem is not.
            own = registry.GENERAL
            attempts.append((own, 0.0))
        attempts += [(own, OFFSETS[0]), (reference, 0.0)] * (own is not reference)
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

    def checked(
        self,
        kind: type[Solver],
        window: range,
        energies: Array,
        inquiry: Inquiry,
        measure: Measure | None = None,
    ) -> tuple[Array, Estimate]:
        """Return `measure` and its estimate, with NaN errors where the solver fails."""
        problem, solver, count = self._problem, self.method(kind, window), len(energies)
        values = np.full((count, *(measure.shape if measure else ())), np.nan)
        errors, margins = np.full(count, np.nan), Estimate.blank(count).margins
        used = kind.margins(problem, window, float(energies[0]))
        is_weighted = kind.weighs_sidebands(problem)
        regular = np.flatnonzero(~self._device.on_edge(energies, window))
        for positions, contacts in solver.batches(energies[regular], window):
            green, places = solver.green(contacts), regular[positions]
            assert green.correction is not None
            with np.errstate(invalid="ignore", over="ignore"):
                correction = green.correction(inquiry)
                error = np.where(contacts.is_regular, inquiry.norm(correction), np.nan)
                if measure or problem.remainder:
                    result = scattering_from(contacts, green.respond, problem.incoming)
                rest = 0 * error
                if problem.remainder:
                    rest = problem.remainder(result, correction)
                error += rest
                wanted = suggested_margins(
                    used, error, correction.shares, inquiry.tol, self._device.is_smooth
                )
                wanted[(error > inquiry.tol) & (rest > error / 2)] = grown(used)
                if is_weighted:
                    wanted[:] = cubic_margins(used, len(window), error, inquiry.tol)
                if green.floor:
                    floors = green.floor(correction)[error <= inquiry.tol]
                    self._note_floor(floors.max(initial=0) / inquiry.tol)
            if measure:
                values[places], witness = self._measured(
                    solver, result, measure, np.inf
                )
                error[np.isnan(witness)] = np.nan
            errors[places], margins[places] = error, wanted
            # Its factors would stay in memory beside the next ones.
            del green
        return values, Estimate(errors, margins)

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

    def estimate(
        self,
        kind: type[Solver],
        window: range,
        energies: Array,
        inquiry: Inquiry,
    ) -> Estimate:
        """As `checked`, with no values, and at singular energies too."""
        errors, margins = Estimate.blank(len(energies))
        errors[:] = np.nan
        for nudge in NUDGES:
            todo = np.flatnonzero(np.isnan(errors))
            scales = np.maximum(self._device.energy_scale, abs(energies[todo]))
            near = energies[todo] + nudge * scales
            _, found = self.checked(kind, window, near, inquiry)
            errors[todo], margins[todo] = found
            if not np.isnan(errors).any():
                return Estimate(errors, margins)
        if not kind.is_direct:
            raise HandOver
        raise no_solution(energies[np.isnan(errors)][0])

    def closed_form(
        self, kind: type[ClosedForm], energies: Array, is_pointwise: bool = True
    ) -> Array:
        """Return its values, with NaN where it fails.

        Rounding moves a narrow resonance, but leaves its integral alone.
        """
        method = self.method(kind)
        _calls.note_solver(kind.name)
        errors = method.rounding_error(energies) if is_pointwise else np.zeros(1)
        if errors.max() > self._accuracy.tol:
            warn_accuracy(
                f"A resonance at the bias {energies[errors.argmax()]:g} (modulo omega) "
                f"is so narrow that rounding moves it, and the result there has an "
                f"estimated error of {min(errors.max(), 2):.1g}. Move the bias "
                f"slightly, or give a small `temperature`."
            )
        self._accuracy.report(errors.max())
        return method.transfer(energies)

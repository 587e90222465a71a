"""Amplitudes and wave functions at one energy, and their spectral function at many.

They depend on the phases of the modes, so a singular energy cannot be extrapolated to.
The nearest regular energy above it is taken instead.
"""

import contextlib
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .. import _memory, _progress
from .._accuracy.correction import Norm, channel_error
from .._accuracy.limits import nearest_regular
from .._accuracy.tolerance import Accuracy
from .._checks import Array
from .._sambe.channels import Incoming
from .._sambe.contacts import Contacts
from .._sambe.system import SMALLER_WINDOW
from .._system.device import Device
from .._system.singular import SingularEnergy
from . import registry
from .contract import AnySolver
from .engine import Engine, solve
from .kwant_basis import KwantBasis
from .kwant_solver import KwantSolver
from .lead_modes import LeadModes
from .mirror import mirror_pairs, particle_hole
from .plan import require_memory
from .problem import ScatteringProblem
from .scattering import Scattering, scattering_from
from .spectral import Spectral, central_from

Result = TypeVar("Result")


def _problem(
    device: Device, accuracy: Accuracy, incoming: Incoming, energy: float
) -> ScatteringProblem:
    limits = energy, energy
    return ScatteringProblem(device, accuracy, incoming, limits, needs_waves=True)


def scattering_at(
    device: Device, accuracy: Accuracy, incoming: Incoming, energy: float
) -> tuple[range, Scattering, KwantBasis | None]:
    """Return a window, the amplitudes in it, and what turns them into those between the
    modes of static Kwant, unless they are."""

    def work(engine: Engine) -> tuple[range, Scattering, KwantBasis | None]:
        (window,) = engine.windows(np.array([energy]), channel_error)
        return window, *_SingleEnergy(engine, energy, window).scattering()

    return solve(work, _problem(device, accuracy, incoming, energy))


def waves_at(
    device: Device,
    accuracy: Accuracy,
    incoming: Incoming,
    energy: float,
    norm: Norm,
    weights: Array,
    in_kwant_basis: bool,
) -> tuple[range, Array]:
    """Return a window that keeps the error `norm` within `tol`, and the states of unit
    current on the axes (mode, sideband, orbital).

    `weights` turn |ψ|² on each orbital into a share of the result's natural size.
    """

    def work(engine: Engine) -> tuple[range, Array]:
        (window,) = engine.windows(np.array([energy]), norm)
        found = _SingleEnergy(engine, energy, window)
        return window, found.waves(weights, in_kwant_basis)

    return solve(work, _problem(device, accuracy, incoming, energy))


def spectral_at(
    device: Device,
    accuracy: Accuracy,
    energies: Array,
    measure: Spectral,
    weights: Array,
) -> Array:
    """Return `measure` at each of some energies, which share one engine. `weights` are
    those of `waves_at`."""
    if not len(energies):
        return np.zeros((0, *measure.shape))
    # In order, since neighbours need similar windows.
    energies, positions = np.unique(energies, return_inverse=True)

    sweep = _Sweep(energies, measure, weights)
    where = Incoming(), (float(energies[0]), float(energies[-1])), len(energies)
    solve(sweep.finish, ScatteringProblem(device, accuracy, *where, needs_waves=True))
    return np.asarray(sweep.values[positions])


class _Sweep:
    """The `values` at some sorted energies. They outlast a solver that hands over."""

    def __init__(self, energies: Array, measure: Spectral, weights: Array) -> None:
        self._energies, self._measure, self._weights = energies, measure, weights
        self.values = np.full((len(energies), *measure.shape), np.nan)

    @property
    def _is_missing(self) -> Array:
        return np.asarray(np.isnan(self.values).any(axis=1))

    def finish(self, engine: Engine) -> None:
        """A singular energy, or one on a sharp peak, may make a small device finer or
        have it hand over. So it waits until the others have their values."""
        device, todo = engine.problem.device, self._is_missing
        may_wait = todo.sum() > 1 and not engine.plan.solver.is_direct
        below, above = mirror_pairs(self._energies, device.energy_scale)
        below, above = (x[todo[below] & todo[above]] for x in (below, above))
        measure, turn = self._measure, particle_hole(device) if len(below) else None
        if turn is not None:
            measure, todo[below] = measure.with_mirror(turn), False
        found = np.full((len(todo), *measure.shape), np.nan)
        windows, found[todo] = engine.spectral(self._energies[todo], measure, may_wait)
        (size,) = self._measure.shape
        self.values[todo] = found[todo, :size]
        if turn is not None:
            self.values[below] = found[above, size:]
        # A limit from above has no mirror image.
        self._take_limits(engine, np.flatnonzero(todo), windows)
        rest = np.flatnonzero(self._is_missing)
        # A limit needs the very small device that has just been checked beside it.
        for part in [rest] if engine.plan.solver.is_direct else rest[:, None]:
            if len(part):
                windows, self.values[part] = engine.spectral(
                    self._energies[part], self._measure, False
                )
                self._take_limits(engine, part, windows)

    def _take_limits(self, engine: Engine, tried: Array, windows: list[range]) -> None:
        is_missing, pairs = self._is_missing, zip(tried, windows, strict=True)
        todo = [(i, window) for i, window in pairs if window and is_missing[i]]
        with _progress.steps(len(todo), "energy") as progress:
            for i, window in todo:
                single = _SingleEnergy(engine, float(self._energies[i]), window, True)
                waves = single.waves(self._weights, False)
                self.values[i] = self._measure.function(waves.T[None, :, 0])[0]
                progress.done += 1


class _SingleEnergy:
    """Solves in `window`. If it `is_central`, waves have only sideband 0, and only
    Σ ψ ψ† has a meaning."""

    def __init__(
        self, engine: Engine, energy: float, window: range, is_central: bool = False
    ) -> None:
        self._engine, self._problem = engine, engine.problem
        self._device, self._accuracy = engine.problem.device, engine.problem.accuracy
        self._energy, self.window, self._is_central = energy, window, is_central
        require_memory(self._problem, engine.plan.solver, self.window)

    def _nearest_regular(
        self,
        solve: Callable[[AnySolver, float], Result | None],
        size: Callable[[Result], Array],
        trusts_exact: bool,
    ) -> Result:
        device, accuracy, window = self._device, self._accuracy, self.window

        def attempt(energy: float) -> tuple[str, Result] | None:
            if energy == self._energy and device.on_edge(np.array([energy]), window)[0]:
                return None
            for kind in dict.fromkeys([self._engine.plan.solver, registry.REFERENCE]):
                solver = self._engine.runner.method(kind, window)
                with contextlib.suppress(SingularEnergy):
                    if (result := solve(solver, energy)) is not None:
                        return kind.name, result
            return None

        (name, result), error = nearest_regular(
            attempt,
            lambda found: size(found[1]),
            self._energy,
            device.energy_scale,
            accuracy.relative,
            trusts_exact,
        )
        accuracy.note_solver(name, window)
        accuracy.report(error * accuracy.unit)
        return result

    def _contacts(self, energy: float) -> Contacts:
        contacts = Contacts(self._device, np.array([energy]), self.window)
        if not contacts.is_regular[0]:
            raise SingularEnergy
        return contacts

    def _between_modes(self, solver: AnySolver, energy: float) -> Scattering:
        modes = LeadModes(self._problem, energy, self.window, in_kwant_basis=True)
        if isinstance(solver, KwantSolver):
            return solver.scattering(modes)

        def amplitudes() -> Array:
            green = solver.green(self._contacts(energy))
            return modes.amplitudes(green.on_contacts(modes.sources()[None])[0])

        return modes.scattering(amplitudes)

    def scattering(self) -> tuple[Scattering, KwantBasis | None]:
        problem, leads = self._problem, len(self._device.leads)

        def solve(
            solver: AnySolver, energy: float
        ) -> tuple[Scattering, KwantBasis | None] | None:
            basis = None
            if solver.is_direct:
                result = self._between_modes(solver, energy)
            else:
                # Its windows are long, and the modes would take the most time.
                contacts = self._contacts(energy)
                green, basis = solver.green(contacts), KwantBasis(contacts)
                result = scattering_from(contacts, green, problem.incoming)
            tol = self._accuracy.tol
            is_sound = self._engine.runner.is_sound(type(solver), result, tol)[0]
            return (result, basis) if is_sound else None

        def by_terminal(found: tuple[Scattering, KwantBasis | None]) -> Array:
            result = found[0]
            out, into = (
                x.by_terminal(leads) for x in (result.outgoing, result.incoming)
            )
            return np.asarray(out @ result.probabilities[0] @ into.T)

        return self._nearest_regular(solve, by_terminal, trusts_exact=True)

    def _require_memory(self, count: float) -> None:
        rows = self._device.hamiltonian.size * len(self.window)
        size = 3 * _memory.COMPLEX_BYTES * count * rows
        _memory.require(size, f"Storing {count:.0f} scattering states", SMALLER_WINDOW)

    def _states(self, solver: AnySolver, energy: float, in_kwant_basis: bool) -> Array:
        """Return the axes (orbital, sideband, mode)."""
        problem, window = self._problem, self.window
        shape = self._device.hamiltonian.size, len(window)
        if isinstance(solver, KwantSolver):
            modes = LeadModes(problem, energy, window, in_kwant_basis)
            self._require_memory(modes.chosen.sum())
            none = np.zeros((math.prod(shape), 0), complex)
            waves = solver.waves(modes) if modes.chosen.any() else none
        else:
            contacts = self._contacts(energy)
            fed, green = (
                problem.incoming.select(contacts.channels),
                solver.green(contacts),
            )
            if self._is_central:
                return np.asarray(central_from(contacts, green)[0][:, None])
            self._require_memory(fed.sum())
            sources = (
                contacts.emit(KwantBasis(contacts).incoming(problem.incoming))
                if in_kwant_basis
                else contacts.sources(fed)
            )
            assert green.everywhere is not None
            waves = green.everywhere(contacts.embedded(sources))[0]
        waves = waves.reshape(*shape, waves.shape[1])
        return waves[:, [window.index(0)]] if self._is_central else waves

    def waves(self, weights: Array, in_kwant_basis: bool) -> Array:
        def solve(solver: AnySolver, energy: float) -> Array | None:
            waves = self._states(solver, energy, in_kwant_basis)
            return waves.T if np.isfinite(waves).all() else None

        # A bound state at this very energy would mix in without any error being raised.
        return self._nearest_regular(
            solve, lambda waves: (abs(waves) ** 2).sum(axis=(0, 1)) * weights, False
        )

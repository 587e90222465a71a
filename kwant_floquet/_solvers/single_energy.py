"""Amplitudes and wave functions at one energy.

They depend on the phases of the modes, so a singular energy cannot be extrapolated to.
The nearest regular energy above it is taken instead.
"""

import contextlib
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .. import _memory
from .._accuracy.correction import Norm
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
from .engine import Engine
from .kwant_basis import LeadModes
from .kwant_solver import KwantSolver
from .plan import require_memory
from .problem import ScatteringProblem
from .scattering import Scattering

Result = TypeVar("Result")


class SingleEnergy:
    """Finds a `window` that keeps the error `norm` within `tol`, and solves in it."""

    def __init__(
        self,
        device: Device,
        accuracy: Accuracy,
        incoming: Incoming,
        energy: float,
        norm: Norm,
    ) -> None:
        self._device, self._accuracy, self._energy = device, accuracy, energy
        self.problem = ScatteringProblem(
            device, accuracy, incoming, (energy, energy), needs_waves=True
        )
        self._engine = Engine(self.problem)
        (self.window,) = self._engine.windows(np.array([energy]), norm)
        require_memory(self.problem, self._engine.plan.solver, self.window)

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

    def scattering(self) -> Scattering:
        """Return the amplitudes between the modes of static Kwant."""
        limit, leads = self._accuracy.flux_limit, len(self._device.leads)

        def solve(solver: AnySolver, energy: float) -> Scattering | None:
            modes = LeadModes(self.problem, energy, self.window, in_kwant_basis=True)

            def amplitudes() -> Array:
                green = solver.green(self._contacts(energy))
                return modes.amplitudes(green.on_contacts(modes.sources()[None])[0])

            result = (
                solver.scattering(modes)
                if isinstance(solver, KwantSolver)
                else modes.scattering(amplitudes)
            )
            return result if result.is_sound(limit, limit)[0] else None

        def by_terminal(result: Scattering) -> Array:
            out, into = (
                x.by_terminal(leads) for x in (result.outgoing, result.incoming)
            )
            return np.asarray(out @ result.probabilities[0] @ into.T)

        return self._nearest_regular(solve, by_terminal, trusts_exact=True)

    def waves(self, weights: Array, in_kwant_basis: bool = False) -> Array:
        """Return the states of unit current, on the axes (mode, sideband, orbital).

        `weights` turn |ψ|² on each orbital into a share of the result's natural size.
        """
        problem, window = self.problem, self.window
        shape = self._device.hamiltonian.size, len(window)
        count = problem.solve_size(window).columns
        size = 3 * _memory.COMPLEX_BYTES * count * math.prod(shape)
        _memory.require(size, f"Storing {count:.0f} scattering states", SMALLER_WINDOW)

        def columns(solver: AnySolver, energy: float) -> Array:
            if in_kwant_basis or isinstance(solver, KwantSolver):
                modes = LeadModes(problem, energy, window, in_kwant_basis)
                if not modes.chosen.any():
                    return np.zeros((math.prod(shape), 0), complex)
                if isinstance(solver, KwantSolver):
                    return solver.waves(modes)
                contacts, sources = self._contacts(energy), modes.sources()[None]
            else:
                contacts = self._contacts(energy)
                sources = contacts.sources(problem.incoming.select(contacts.channels))
            everywhere = solver.green(contacts).everywhere
            assert everywhere is not None
            return np.asarray(everywhere(contacts.embedded(sources))[0])

        def solve(solver: AnySolver, energy: float) -> Array | None:
            waves = columns(solver, energy)
            return (
                waves.reshape(*shape, waves.shape[1]).T
                if np.isfinite(waves).all()
                else None
            )

        # A bound state at this very energy would mix in without any error being raised.
        return self._nearest_regular(
            solve, lambda waves: (abs(waves) ** 2).sum(axis=(0, 1)) * weights, False
        )

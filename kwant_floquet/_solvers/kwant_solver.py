"""Kwant's own solvers on the Sambe system: the reference."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import kwant
import numpy as np
from kwant.system import PrecalculatedLead

from .._checks import Array
from .._sambe.contacts import Contacts
from .._sambe.linear import dense_entries, threads_for
from .._sambe.matrix import factor_row, open_sambe_matrix
from .._sambe.system import FrozenSystem
from .._system.modes import in_unit, working_unit
from .._system.singular import SingularEnergy, singular_energies
from .._tuning import BATCH_ELEMENTS
from .contract import Green, Problem, Solver
from .costs import Cost, direct_cost
from .lead_modes import LeadModes
from .problem import ScatteringProblem
from .scattering import Scattering


class KwantSolver(Solver[ScatteringProblem, Contacts]):
    """Solves one energy at a time.

    Amplitudes and waves come from Kwant's matching of modes, and not from `green`. That
    keeps the reference apart from our formulas, and holds on a pole of a self-energy.
    """

    name = "kwant"
    gives_waves = True

    def __init__(self, problem: ScatteringProblem) -> None:
        super().__init__(problem)
        self._device, region = problem.device, problem.region
        # Kwant's linear system mixes energies with plain numbers.
        self._unit = working_unit(self._device.energy_scale)
        self._matrix_in = functools.lru_cache(1)(
            functools.partial(open_sambe_matrix, region.hamiltonian, region.padding)
        )

    @classmethod
    def supports(cls, problem: Problem) -> bool:
        return isinstance(problem, ScatteringProblem)

    @classmethod
    def checks_itself(cls, problem: ScatteringProblem) -> bool:
        return False

    @classmethod
    def cost(cls, problem: ScatteringProblem, window: range) -> Cost:
        # Kwant holds the modes of all sidebands in one dense block.
        size = problem.solve_size(window)._replace(reach=len(window))
        return direct_cost(
            problem.region.hamiltonian, len(problem.region.contacts), size
        )

    @classmethod
    def elements(cls, problem: ScatteringProblem, window: range) -> float:
        return BATCH_ELEMENTS

    def _solve(
        self,
        function: Callable[..., Any],
        energy: float,
        window: range,
        leads: list[tuple[Array, Any]],
    ) -> Any:
        system = FrozenSystem(self._matrix_in(window) / self._unit, window, leads)
        front = factor_row(self._problem.region.hamiltonian, window)
        with singular_energies(), threads_for(front):
            return function(system, energy / self._unit)

    def _match(self, function: Callable[..., Any], modes: LeadModes) -> Any:
        interfaces = self._device.interfaces
        leads = [
            (interfaces[part.lead], PrecalculatedLead(in_unit(part.modes, self._unit)))
            for part in modes.parts
        ]
        return self._solve(function, modes.energy, modes.window, leads)

    def green(self, contacts: Contacts) -> Green:
        """Kwant sees all leads as one, given by its self-energy."""
        leads = dense_entries(*contacts.entries, len(contacts.places)) / self._unit
        matrices = np.full(leads.shape, np.nan, complex)
        for i, energy in enumerate(contacts.energies):
            lead = self._device.contacts, PrecalculatedLead(selfenergy=leads[i])
            with contextlib.suppress(SingularEnergy):
                found = self._solve(
                    kwant.greens_function, energy, contacts.window, [lead]
                )
                matrices[i] = found.data / self._unit
        return Green(functools.partial(np.matmul, matrices))

    def scattering(self, modes: LeadModes) -> Scattering:
        smatrix = functools.partial(kwant.smatrix, in_leads=modes.fed)
        return modes.scattering(
            lambda: self._match(smatrix, modes).data[:, modes.chosen]
        )

    def waves(self, modes: LeadModes) -> Array:
        """Return the state of each chosen mode, on the axes (row, mode)."""

        def states(system: Any, energy: float) -> Array:
            solve = kwant.wave_function(system, energy)
            return np.concatenate(
                [solve(i) for i in modes.fed if len(modes.parts[i].incoming)]
            )

        return np.asarray(
            self._match(states, modes)[modes.chosen].T / np.sqrt(self._unit)
        )

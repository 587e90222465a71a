"""A direct solve of the Sambe matrix, with the leads as self-energies."""

import dataclasses
import functools

import numpy as np

from .. import _memory
from .._accuracy.comparison import Solved, compared, shorter
from .._accuracy.correction import Correction, Inquiry
from .._accuracy.leak import leak_correction
from .._accuracy.static import StaticSystem
from .._arrays import norms, ratio
from .._checks import Array
from .._sambe.contacts import Contacts
from .._sambe.linear import Solve, resolvents
from .._sambe.matrix import factor_row, open_sambe_matrix
from .._system.pulses import Unseen
from .contract import Green, Solver
from .costs import Cost, direct_cost, factor_cost
from .problem import Problem

# A level that holds a particle for longer, in units of the inverse energy scale, is
# narrower than rounding. It counts as a bound state, as a wire's far Majorana does.
_LONGEST_DWELL = 1e15
# Seconds for each orbital and sideband, to estimate the error. Matrices of up to so
# many rows share that overhead in batches.
_CHECK_SECONDS, _BATCHED_ROWS = 6e-6, 1000


class SparseSolver(Solver):
    """Factorizes once per energy, and solves only for the channels that are fed."""

    name = "sparse"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._hamiltonian, self._phase_error = problem.sambe
        # Under kicks, each window alternates with two shorter ones.
        self._matrix_in = functools.lru_cache(3 if self._hamiltonian.kicks else 1)(
            functools.partial(
                open_sambe_matrix, self._hamiltonian, self._device.biased_padding
            )
        )

    @classmethod
    def cost(cls, problem: Problem, window: range) -> Cost:
        device = problem.device
        factor = factor_cost(problem.sambe[0], window)
        blocks = 1 if device.has_voltages else len(window)
        cost = direct_cost(factor, *problem.channel_counts(window), blocks)
        rows = max(device.hamiltonian.size * len(window) - _BATCHED_ROWS, 0)
        checks = _CHECK_SECONDS * rows * (problem.accuracy.sidebands is None)
        return dataclasses.replace(cost, per_energy=cost.per_energy + checks)

    @classmethod
    def checks_itself(cls, problem: Problem) -> bool:
        return True

    @classmethod
    def elements(cls, problem: Problem, window: range) -> float:
        h = problem.sambe[0]
        factors = h.size * len(window) * 2 * factor_row(h, window)
        return max(super().elements(problem, window), factors)

    @functools.cached_property
    def _static(self) -> StaticSystem:
        return StaticSystem(self._device)

    @functools.cached_property
    def _unseen(self) -> Unseen:
        return Unseen(self._hamiltonian)

    def _factors(self, contacts: Contacts) -> Solve:
        rows, cols, values = contacts.selfenergy_entries
        return resolvents(
            self._matrix_in(contacts.window),
            contacts.energies,
            (contacts.places[rows], contacts.places[cols], values),
            factor_row(self._hamiltonian, contacts.window),
        )

    def _correction(
        self, contacts: Contacts, solve: Solve, inquiry: Inquiry
    ) -> Correction:
        if not self._hamiltonian.kicks:
            return leak_correction(self._static, contacts, solve, inquiry)
        correction = compared(Solved(contacts, solve, True), self._factors, inquiry)
        unseen = self._unseen(shorter(contacts.window))
        return correction.plus(correction.phase_error(unseen))

    def green(self, contacts: Contacts) -> Green:
        device, places = self._device, contacts.places
        size = len(contacts.energies) * device.hamiltonian.size * len(contacts.window)
        solve = _remembering_first(self._factors(contacts))
        rates = abs(contacts.selfenergy_entries[2]).max(axis=1, keepdims=True)

        def respond(sources: Array) -> Array:
            waves = np.empty(sources.shape, complex)
            for part in _memory.batches(sources.shape[2], size / 2):
                everywhere = solve(contacts.embedded(sources[..., part]))
                waves[..., part] = everywhere[:, places]
                # The time that a particle stays, if it comes from the fastest channel.
                dwell = rates * ratio(norms(everywhere), norms(sources[..., part])) ** 2
                waves[(dwell * device.energy_scale > _LONGEST_DWELL).any(axis=1)] = (
                    np.nan
                )
            return waves

        return Green(
            respond,
            functools.partial(self._correction, contacts, solve),
            lambda correction: correction.phase_error(self._phase_error),
        )


def _remembering_first(solve: Solve) -> Solve:
    """The estimate and the result both begin with the waves of the fed channels."""
    first: list[Array] = []

    def remembering(sources: Array) -> Array:
        if first and np.array_equal(sources, first[0]):
            return first[1]
        waves = solve(sources)
        first[:] = first or (sources, waves)
        return waves

    return remembering

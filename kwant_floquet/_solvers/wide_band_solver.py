"""Amplitudes between wide-band leads, which are then part of the propagator."""

import functools

import numpy as np

from .._accuracy.correction import Correction, Inquiry
from .._checks import Array
from .._sambe.contacts import Contacts, wide_band_channels
from .contract import Green
from .costs import DENSE, Cost
from .dyson_solver import DysonSolver
from .problem import Problem


class WideBandSolver(DysonSolver):
    """Needs no Dyson equation. Its amplitudes have no cut-off: the window only says
    which of them are counted."""

    @classmethod
    def supports(cls, problem: Problem) -> bool:
        # Probabilities alone have a closed form.
        is_open = problem.is_integral and not problem.is_transfer
        # After a kick, the flux outside a window falls only as 1/N.
        is_open &= not problem.device.hamiltonian.is_sudden
        return is_open and problem.device.is_wide_band and super().supports(problem)

    @classmethod
    def cost(cls, problem: Problem, window: range) -> Cost:
        cost, device = super().cost(problem, window), problem.device
        size = len(device.contacts) * float(len(window))
        return Cost(cost.setup, cost.per_energy - 2 * DENSE * size**3, cost.memory)

    def _dampings(self) -> Array:
        return np.asarray((abs(wide_band_channels(self._device)[0]) ** 2).sum(axis=1))

    def resonances(self) -> Array:
        return self._poles.energies

    def green(self, contacts: Contacts) -> Green:
        respond = functools.partial(np.matmul, self._greens_function(contacts))

        def correction(inquiry: Inquiry) -> Correction:
            incoming = inquiry.probes(contacts)[0]
            outgoing = incoming + contacts.scattered(respond(contacts.emit(incoming)))
            lost = (abs(incoming) ** 2).sum() - (abs(outgoing) ** 2).sum(axis=(1, 2))
            # As much comes in from the sidebands outside as leaves through them.
            return Correction.of_flux(contacts, 2 * abs(lost))

        return Green(respond, correction)

"""A lead that the user's own function describes, by modes or by a self-energy."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._arrays import rate_matrix
from .._checks import Array, OutOfReach
from .modes import Modes, selfenergy_from_modes
from .singular import SingularEnergy, singular_energies

Result = TypeVar("Result")
# A pole or a band edge is one point: this far off, relative to |E| + Ω, all is well.
_ISOLATION = 1e-4
# An analytic function has the same slope in both directions. Steps of this share of the
# height above the real axis show that to about their square.
_STEP, _SAME_SLOPE = 1e-3, 1e-4


class CustomLead:
    """Calls a `ModesLead` or `SelfEnergyLead` on an interface of `size` orbitals."""

    def __init__(
        self, number: int, lead: Any, size: int, params: dict[str, Any], omega: float
    ) -> None:
        self.number, self._lead, self._size = number, lead, size
        self._params, self._omega = params, omega
        self.has_modes = hasattr(lead, "modes")

    def _isolated(self, function: Callable[[float], Result], energy: float) -> Result:
        """A failure is a singular energy only if it is gone next to that energy."""
        try:
            with singular_energies():
                return function(energy)
        except SingularEnergy:
            function(energy + _ISOLATION * (abs(energy) + self._omega))
            raise

    def _modes(self, energy: float) -> Modes:
        return self._lead.modes(energy, (), params=self._params)

    def _selfenergy(self, energy: complex) -> Array:
        if self.has_modes:
            value = selfenergy_from_modes(self._modes(energy.real)[1])
        else:
            value = self._lead.selfenergy(energy, (), params=self._params)
        selfenergy, size = np.array(value, complex, ndmin=2), self._size
        if selfenergy.shape != (size, size):
            raise ValueError(
                f"The self-energy of lead {self.number} has the shape "
                f"{selfenergy.shape}: it must be {size} x {size}, as its interface."
            )
        if not np.isfinite(selfenergy).all():
            # At one energy alone, this is a pole.
            raise np.linalg.LinAlgError(
                f"The self-energy of lead {self.number} holds a NaN at the energy "
                f"{energy:g}. Define it at every energy, also outside the band."
            )
        return selfenergy

    def modes(self, energy: float, *_: bool) -> Modes:
        """Return the user's modes as they are, whatever `DeclaredModes` is asked."""
        return self._isolated(self._modes, energy)

    def selfenergy(self, energy: float) -> Array:
        return self._isolated(self._selfenergy, energy)

    def continued(self, energy: complex) -> Array:
        """Return Σ above the real axis, if the user's function is fit for that."""
        refusal = OutOfReach(
            f"This needs the self-energy of lead {self.number} at complex energies, "
            "which its function does not give. Describe the lead with a kwant.Builder, "
            "or as a SelfEnergyLead that is analytic and retarded above the real axis."
        )
        if self.has_modes:
            raise refusal
        points = energy + _STEP * energy.imag * np.array([0, 1, -1, 1j, -1j])
        try:
            with warnings.catch_warnings(action="error"):
                value, *around = map(self._selfenergy, points.tolist())
        except (TypeError, ValueError, RuntimeError, RuntimeWarning) as error:
            raise refusal from error
        along, across = around[0] - around[1], around[2] - around[3]
        noise = 1e-12 * abs(value).max()
        is_analytic = abs(across - 1j * along).max() <= (
            _SAME_SLOPE * abs(along).max() + noise
        )
        rates = np.linalg.eigvalsh(rate_matrix(value))
        if not is_analytic or rates[0] < -noise:
            raise refusal
        return value

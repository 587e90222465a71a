"""A lead that the user's own function describes, by modes or by a self-energy."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._checks import Array
from .modes import Modes, selfenergy_from_modes
from .singular import SingularEnergy, singular_energies

Result = TypeVar("Result")
# A pole or a band edge is one point: this far off, relative to |E| + Ω, all is well.
_ISOLATION = 1e-4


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

    def _selfenergy(self, energy: float) -> Array:
        if self.has_modes:
            value = selfenergy_from_modes(self._modes(energy)[1])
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

"""A lead that the user's own function describes, by modes or by a self-energy."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._arrays import rate_matrix
from .._checks import Array, OutOfReach, warn_accuracy
from .._thresholds import (
    CLEAR_OF_POLE,
    INPUT_ROUNDING,
    SAME_NUMBER,
    SAME_SLOPE,
    SLOPE_STEP,
    SUM_ROUNDING,
)
from .._tuning import FINER_BAND_SEARCH
from .band_search import find_bands
from .modes import Modes, selfenergy_from_modes
from .singular import SingularEnergy, singular_energies

Result = TypeVar("Result")
# The energies at which a lead shows its symmetries, in units of a typical one.
PROBE_ENERGIES = (0.3819660113, -1.4142135624)
# Each step towards the lead's own energy halves the logarithm of the distance, so
# these many come within a few per cent from any unit.
_APPROACHES = 12


class _Search(NamedTuple):
    """The energies that have been searched for bands, how finely, and the result."""

    low: float
    high: float
    negligible: float
    cuts: list[float]


class CustomLead:
    """Calls a `ModesLead` or `SelfEnergyLead` on an interface of `size` orbitals.

    `omega` is Ω, or else some energy of the region, which may be far from the lead's.
    """

    def __init__(
        self, number: int, lead: Any, size: int, params: dict[str, Any], omega: float
    ) -> None:
        self.number, self._lead, self._size = number, lead, size
        self._params, self._omega = params, omega
        self.has_modes = hasattr(lead, "modes")

    def _isolated(self, function: Callable[[float], Result], energy: float) -> Result:
        """A failure is a singular energy only if it is gone next to that energy."""
        try:
            # What is not finite raises below. NumPy's setting is this thread's own,
            # while Python's warning filters are the whole program's.
            with singular_energies(), np.errstate(all="ignore"):
                return function(energy)
        except SingularEnergy:
            function(energy + (abs(energy) + self._omega) * CLEAR_OF_POLE)
            raise

    def beside(self, energies: Array) -> Array:
        """Energies just above singular ones."""
        return np.asarray(energies + SAME_NUMBER * (abs(energies) + self._omega))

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

    def selfenergies(self, energies: Array) -> Array:
        """Return Σ at each energy, with NaN at a pole."""
        result = np.full((len(energies), self._size, self._size), np.nan, complex)
        for i, energy in enumerate(energies.tolist()):
            with contextlib.suppress(SingularEnergy):
                result[i] = self.selfenergy(energy)
        return result

    @functools.cached_property
    def samples(self) -> list[Array]:
        """Σ at a few energies, from which its symmetries and its size are read."""
        return [self.selfenergy(self._omega * x) for x in PROBE_ENERGIES]

    def sample_at_own_energy(self) -> None:
        """Move the `samples` to the energy that is as large as Σ is there.

        That needs no other energy to compare with, and so no unit.
        """
        energy = self._omega
        for _ in range(_APPROACHES):
            if not self.scale:
                return
            energy = math.sqrt(energy) * math.sqrt(self.scale)
            self.samples = [self.selfenergy(energy * x) for x in PROBE_ENERGIES]

    @property
    def scale(self) -> float:
        """The usual size of Σ."""
        return float(abs(np.array(self.samples)).max())

    @functools.cached_property
    def _searched(self) -> _Search:
        return _Search(0, 0, np.inf, [])

    def edges(self, low: float, high: float, negligible: float) -> Array:
        """Cuts that give each band from `low` to `high` an interval of its own. One
        that carries a current of less than `negligible` may be missed."""
        known = self._searched
        is_unseen = known.negligible == np.inf and not self.scale
        if negligible < known.negligible:
            # Finer than asked, so that the next windows and biases can share it.
            known = _Search(low, low, negligible / FINER_BAND_SEARCH, [])
        ranges = [(a, b) for a, b in ((low, known.low), (known.high, high)) if a < b]
        found = [find_bands(self.selfenergies, *r, known.negligible) for r in ranges]
        cuts = known.cuts + [cut for bands in found for cut in bands.cuts]
        ends = min(low, known.low), max(high, known.high)
        self._searched = _Search(*ends, known.negligible, cuts)
        if not all(bands.is_complete for bands in found):
            warn_accuracy(
                f"The self-energy of lead {self.number} is too rough for its bands to "
                "be found, so a narrow one may be missed. Make it more accurate, or "
                "loosen `tol`."
            )
        elif is_unseen and any(bands.is_empty for bands in found):
            warn_accuracy(
                f"The self-energy of lead {self.number} is zero at all energies that "
                "were tried. If it has a narrow band, that is missed: give it its real "
                "part too, which shows the band from afar."
            )
        return np.array(cuts)

    def continued(self, energy: complex) -> Array:
        """Return Σ above the real axis, if the user's function is fit for that."""
        refusal = OutOfReach(
            f"This needs the self-energy of lead {self.number} at complex energies, "
            "which its function does not give. Describe the lead with a kwant.Builder, "
            "or as a SelfEnergyLead that is analytic and retarded above the real axis."
        )
        if self.has_modes:
            raise refusal
        # Close to the real axis, the steps would be lost in rounding.
        height = max(energy.imag, (abs(energy.real) + self.scale) * CLEAR_OF_POLE)
        points = energy.real + height * (1j + SLOPE_STEP * np.array([1, -1, 1j, -1j]))
        try:
            with np.errstate(all="ignore"):
                value, *around = map(self._selfenergy, [energy, *points.tolist()])
        except (TypeError, ValueError, RuntimeError, RuntimeWarning) as error:
            raise refusal from error
        along, across = around[0] - around[1], around[2] - around[3]
        # The usual E - √(E² - 4t²) cancels far from the band.
        noise = INPUT_ROUNDING * abs(value).max() + SUM_ROUNDING * abs(energy)
        is_analytic = abs(across - 1j * along).max() <= (
            SAME_SLOPE * abs(along).max() + noise
        )
        rates = np.linalg.eigvalsh(rate_matrix(value))
        if not is_analytic or rates[0] < -noise:
            raise refusal
        return value

"""The spectral function Σ ψ₀ ψ₀† of all channels, from a Green's function."""

import dataclasses
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .._accuracy.leak import central_waves
from .._arrays import norms, probe, ratio
from .._checks import Array
from .._compression.small_device import each_times
from .._sambe.contacts import Contacts
from .._thresholds import LEAST_ITERATIONS, PRODUCT_ROUNDING, SMALL_SHARE
from .contract import Green


def central_from(contacts: Contacts, green: Green) -> Array:
    """Waves on the axes (energy, orbital, column), whose ψ ψ† add up to those that all
    channels make in sideband 0."""
    if green.central:
        return green.central(np.ones(len(contacts.channels), bool))
    assert green.everywhere is not None
    return central_waves(contacts, green.everywhere)


def _rounding_error(contacts: Contacts, green: Green, central: Array) -> Array:
    """What rounding may add to |ψ|², in units of `Device.density_unit`.

    It feeds the nearest level, even a bound one, by the inverse of its distance.
    Inverse iteration tells that distance.
    """
    assert green.everywhere is not None
    device, count = contacts.device, len(contacts.energies)
    wave = np.tile(probe(contacts.size, 5)[:, None], (count, 1, 1))
    for _ in range(LEAST_ITERATIONS):
        wave = green.everywhere(ratio(wave, norms(wave)[:, None]))
    weight = (norms(central) ** 2).sum(axis=1) / device.density_unit
    return np.asarray(
        PRODUCT_ROUNDING * device.energy_scale * norms(wave)[:, 0] * weight
    )


@dataclasses.dataclass(frozen=True)
class Spectral:
    """Turns the waves of `central_from` into an array of `shape` for each energy."""

    function: Callable[[Array], Array]
    shape: tuple[int]

    def with_mirror(self, turn: sp.csr_matrix) -> "Spectral":
        """Append the values at -E, given the matrix of particle-hole symmetry."""

        def both(central: Array) -> Array:
            mirrored = each_times(turn, central.conj())
            return np.hstack([self.function(central), self.function(mirrored)])

        return Spectral(both, (2 * self.shape[0],))

    def values(self, contacts: Contacts, green: Green, tol: float) -> Array:
        """They are NaN where the solver fails, or a level is too near to trust it."""
        with np.errstate(invalid="ignore", over="ignore"):
            central, is_sound = central_from(contacts, green), contacts.is_regular
            # A solver with an estimate of its own sees the rounding in its residual.
            if not green.correction:
                is_sound = is_sound & (
                    _rounding_error(contacts, green, central) <= SMALL_SHARE * tol
                )
            values = np.array(self.function(central), float)
        values[~is_sound] = np.nan
        return values

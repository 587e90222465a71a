"""The thermal average of a function of energy."""

import math

import numpy as np
import scipy.sparse as sp

from .. import _memory
from .._accuracy.quadrature import GENERIC_SHARE, Panel, Sampler, integrate, stretches
from .._checks import Array
from .._sambe.channels import fermi

# The rough rule has a node at every temperature, up to this many from a bias. A
# periodic function gets at least as many nodes in all.
_ROUGH_REACH = 8


def thermal_reach(tol: float) -> float:
    """The number of temperatures beyond which a Fermi tail is negligible."""
    return max(math.log(1 / tol), 0) + 9


class ThermalAverage:
    """Averages with the weight -f'(E - bias), around each bias.

    `period` is that of the averaged function, if it has one.
    """

    def __init__(
        self, biases: Array, temperature: float, period: float | None, tol: float
    ) -> None:
        self._biases, self._temperature = biases, temperature
        # The Fermi function's poles lie this far from the real axis.
        self._tol, self.resolution = tol / 2, np.pi * temperature
        self._reach = reach = thermal_reach(tol) * temperature
        self._harmonics: Array | None = None
        if period is not None and 2 * reach > period:
            # The weight wraps around the zone, and is then a short Fourier series.
            self._period = period
            times = 2 * np.pi / period * np.arange(1, 2 + 2 * period / temperature)
            x = np.pi * temperature * times
            self._times, self._harmonics = times, 2 * x * np.exp(-x) / -np.expm1(-2 * x)
            self.ranges = [(-period / 2, period / 2)]
            return
        ordered = np.unique(biases)
        gaps = np.flatnonzero(np.diff(ordered) > 2 * reach)
        lows = ordered[np.r_[0, gaps + 1]] - reach
        highs = ordered[np.r_[gaps, -1]] + reach
        self.ranges = list(zip(lows.tolist(), highs.tolist(), strict=True))

    def __call__(self, sample: Sampler, edges: Array) -> tuple[Array, float]:
        total, error = integrate(sample, stretches(self.ranges, edges), self, self._tol)
        # Rounding of the energies spoils the norm of a very narrow weight.
        return np.asarray(total[:, 1:] / total[:, :1]), error

    def rough_rule(self) -> tuple[Array, sp.csr_matrix]:
        """Return a few energies, and their weights for each bias."""
        energies: Array
        if self._harmonics is not None:
            count = max(_ROUGH_REACH, math.ceil(self._period / self._temperature))
            energies = self._period * ((np.arange(count) + GENERIC_SHARE) / count - 0.5)
            return energies, self._weights(
                self._biases, energies
            ) * self._period / count
        # Biases that lie close together share their nodes.
        nearest = np.rint(self._biases / self._temperature)
        offsets = np.arange(-_ROUGH_REACH, _ROUGH_REACH)
        nodes, columns = np.unique(nearest[:, None] + offsets, return_inverse=True)
        occupations = fermi(offsets + GENERIC_SHARE, 1)
        weights = np.tile(occupations * (1 - occupations), len(nearest))
        rows = np.repeat(np.arange(len(nearest)), len(offsets))
        energies = (nodes + GENERIC_SHARE) * self._temperature
        return energies, sp.csr_matrix((weights, (rows, columns.ravel())))

    def _weights(self, biases: Array, energies: Array) -> Array:
        if self._harmonics is None:
            occupation = fermi(abs(energies - biases[:, None]), self._temperature)
            return occupation * (1 - occupation) / self._temperature
        waves = self._harmonics * np.exp(1j * biases[:, None] * self._times)
        series = (waves @ np.exp(-1j * self._times[:, None] * energies)).real
        return np.asarray((1 + 2 * series) / self._period)

    def _near(self, panel: Panel) -> Array:
        distances = np.maximum(panel.low - self._biases, self._biases - panel.high)
        return np.flatnonzero((distances < self._reach) | (self._harmonics is not None))

    def assess(self, panel: Panel) -> tuple[Array, float]:
        low, high = panel.low - self._biases, panel.high - self._biases
        if self._harmonics is None:
            masses = fermi(low, self._temperature) - fermi(high, self._temperature)
            # A hidden resonance may sit where the weight is largest.
            nearest = fermi(np.maximum(np.maximum(low, -high), 0), self._temperature)
            peaks = nearest * (1 - nearest) / self._temperature
        else:
            peaks = np.full(len(low), (1 + 2 * self._harmonics.sum()) / self._period)
            masses = np.full(len(low), (panel.high - panel.low) / self._period)
        tail = abs(panel.tail).sum(axis=0).max()
        errors = (tail + 2 * panel.witness_tail) * peaks * (panel.high - panel.low)
        return errors, float(masses.max())

    def integrate(self, panel: Panel) -> Array:
        """Return the integrals for each bias, with that of 1 first on the next axis."""
        values = np.insert(panel.values, 0, 1, axis=1)
        count = math.ceil((panel.high - panel.low) / (4 * self._temperature))
        energies, weights, interpolate = panel.refined(
            np.linspace(panel.low, panel.high, count + 1)
        )
        result = np.zeros((len(self._biases), *values.shape[1:]))
        near = self._near(panel)
        for part in _memory.batches(len(near), len(energies)):
            rule = (
                self._weights(self._biases[near[part]], energies) * weights
            ) @ interpolate
            result[near[part]] = np.tensordot(rule, values, 1)
        return result

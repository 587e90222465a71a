"""The thermal average of a function of energy."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _memory
from .._accuracy.panels import SMOOTH_ORDER, Panel, Sampler, stretches
from .._accuracy.quadrature import GENERIC_SHARE, integrate, zone_nodes
from .._accuracy.tolerance import thermal_reach
from .._checks import Array
from .._sambe.channels import fermi
from .._thresholds import ROUGH_NODES


class ThermalAverage:
    """Averages with the weight -f'(E - bias), around each bias.

    `period` is that of the averaged function, if it has one.
    """

    def __init__(
        self, biases: Array, temperature: float, period: float | None, tol: float
    ) -> None:
        self.biases, self.temperature = biases, temperature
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

    def __call__(
        self, sample: Sampler, edges: Array, shifts: Array
    ) -> tuple[Array, float]:
        halves = np.diff(shifts[:2]) / 2
        ranges = [(-half, half) for half in halves] or self.ranges
        kernel = _Kernel(self, shifts)
        total, error = integrate(sample, stretches(ranges, edges), kernel, self._tol)
        # Rounding of the energies spoils the norm of a very narrow weight.
        return np.asarray(total[:, 1:] / total[:, :1]), error

    def rough_rule(self, shifts: Array) -> tuple[Array, Any]:
        """Return a few energies, and their weights for each bias."""
        energies: Array
        if self._harmonics is not None or len(shifts) > 1:
            period = shifts[1] - shifts[0] if len(shifts) > 1 else self._period
            count = max(ROUGH_NODES, math.ceil(period / self.temperature))
            energies = zone_nodes(period, count)
            weights = sum(self.weights(self.biases - s, energies) for s in shifts)
            return energies, weights * period / count
        # Biases that lie close together share their nodes.
        nearest = np.rint(self.biases / self.temperature)
        offsets = np.arange(-ROUGH_NODES, ROUGH_NODES)
        nodes, columns = np.unique(nearest[:, None] + offsets, return_inverse=True)
        occupations = fermi(offsets + GENERIC_SHARE, 1)
        weights = np.tile(occupations * (1 - occupations), len(nearest))
        rows = np.repeat(np.arange(len(nearest)), len(offsets))
        energies = (nodes + GENERIC_SHARE) * self.temperature
        return energies, sp.csr_matrix((weights, (rows, columns.ravel())))

    def weights(self, biases: Array, energies: Array) -> Array:
        if self._harmonics is None:
            occupation = fermi(abs(energies - biases[:, None]), self.temperature)
            return occupation * (1 - occupation) / self.temperature
        waves = self._harmonics * np.exp(1j * biases[:, None] * self._times)
        series = (waves @ np.exp(-1j * self._times[:, None] * energies)).real
        return np.asarray((1 + 2 * series) / self._period)

    def is_near(self, low: float, high: float) -> Array:
        """Whether each bias has any weight between two energies."""
        distances = np.maximum(low - self.biases, self.biases - high)
        return np.asarray((distances < self._reach) | (self._harmonics is not None))

    def spread(self, low: float, high: float) -> tuple[Array, Array]:
        """Each bias's whole weight between two energies, and its largest there."""
        if self._harmonics is not None:
            even = np.full(len(self.biases), 1 / self._period)
            return even * (high - low), even * (1 + 2 * self._harmonics.sum())
        below, above = low - self.biases, high - self.biases
        masses = fermi(below, self.temperature) - fermi(above, self.temperature)
        nearest = fermi(np.maximum(np.maximum(below, -above), 0), self.temperature)
        return masses, nearest * (1 - nearest) / self.temperature


class _Kernel:
    """The weights of an average, for data whose second axis runs over `shifts`."""

    degree = 1

    def __init__(self, average: ThermalAverage, shifts: Array) -> None:
        self._average, self._shifts = average, shifts

    def assess(self, panel: Panel) -> tuple[Array, float]:
        masses, peaks = np.stack(
            [self._average.spread(panel.low + s, panel.high + s) for s in self._shifts],
            axis=1,
        )
        tails = abs(panel.tail).sum(axis=0).reshape(len(self._shifts), -1).max(axis=1)
        # A hidden resonance may sit where the weight is largest.
        errors = (tails + 2 * panel.probe_tail) @ peaks * (panel.high - panel.low)
        return errors, float(masses.sum(axis=0).max())

    def integrate(self, panel: Panel) -> Array:
        """Return the integrals for each bias, with that of 1 first on the next axis."""
        average, values = self._average, np.insert(panel.values, 0, 1, axis=2)
        count = math.ceil((panel.high - panel.low) / (4 * average.temperature))
        breaks = np.linspace(panel.low, panel.high, count + 1)
        energies, rule = panel.rule(breaks, SMOOTH_ORDER)
        result = np.zeros((len(average.biases), *values.shape[2:]))
        for zone, shift in enumerate(self._shifts):
            near = np.flatnonzero(
                average.is_near(panel.low + shift, panel.high + shift)
            )
            for part in _memory.batches(len(near), len(energies)):
                weights = average.weights(average.biases[near[part]] - shift, energies)
                result[near[part]] += np.tensordot(weights @ rule, values[:, zone], 1)
        return result

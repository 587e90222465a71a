"""The currents of one bias in one window, with what is known of their errors."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from .. import _memory
from .._accuracy.panels import Panel
from .._accuracy.quadrature import integrate
from .._checks import Array
from .._solvers.contract import AnySolver
from .._thresholds import EPSILON, SMALL_SHARE
from .._tuning import PANELS_TOGETHER
from .bias_point import BiasPoint, Equations
from .excitations import ESTIMATES, excitations
from .sea import sea_currents
from .terms import Term

# The power in the exponential filter of `Currents.tapered`. A higher one keeps more
# harmonics, and rings for longer after a kink.
_TAPER_ORDER = 8


class _Kernel:
    """The data is the whole integrand. Its rounding is no reason to refine a panel,
    and comes last in the result."""

    degree = 1

    def __init__(self, width: float) -> None:
        self._width, self.nodes = width, 0

    def assess(self, panel: Panel) -> tuple[Array, float]:
        self.nodes += len(panel.energies)
        tails = (abs(panel.tail).sum(axis=0) - panel.tail_noise)[:-ESTIMATES]
        hidden = 2 * max(panel.probe_tail - panel.probe_noise, 0)
        width = panel.high - panel.low
        return np.array([width * (tails.max(initial=0) + hidden)]), width / self._width

    def integrate(self, panel: Panel) -> Array:
        weights, width = panel.weights, panel.high - panel.low
        noises = np.minimum(abs(panel.tail).sum(axis=0), panel.tail_noise)
        noise = noises[:-ESTIMATES].max()
        # The two estimates of errors are neither smooth nor negative.
        sizes = abs(weights) @ panel.values[:, -ESTIMATES:-2]
        return np.concatenate(
            [weights @ panel.values[:, :-ESTIMATES], sizes, [width * noise]]
        )


class Currents(NamedTuple):
    """The current of each lead is Re Σ harmonics[k] exp(-ik omega t).

    The integrals took so many `nodes`. The other fields are errors: of those integrals,
    of their rounding, the current that reaches the ends of the window, that of bound
    states which no lead fills, and that of levels at the Fermi level.
    """

    omega: float
    harmonics: Array
    nodes: int
    integral_error: float
    rounding: float
    lost_at_ends: float
    bound_state_error: float
    degeneracy_error: float

    def tapered(self) -> "Currents":
        """Fade out the high harmonics. Where the current has a kink, that smooths it.
        Between kinks, the sum then converges faster than any power."""
        count = self.harmonics.shape[1]
        # The sea has only the harmonics within half a window.
        shares = 2 * np.arange(count) / count
        weights = np.exp(math.log(EPSILON) * shares**_TAPER_ORDER)
        return self._replace(harmonics=self.harmonics * weights)

    def signal(self, times: Array) -> Array:
        """Return the complex sum, on the axes (time, lead)."""
        frequencies = self.omega * np.arange(self.harmonics.shape[1])
        runs = _memory.batches(len(times), len(frequencies))
        waves = (np.exp(-1j * np.outer(times[part], frequencies)) for part in runs)
        return np.concatenate([wave @ self.harmonics.T for wave in waves])


def attempt(
    point: BiasPoint,
    window: range,
    terms: Sequence[Term],
    solver: AnySolver,
    tol: float,
) -> Currents:
    gauge, divided, count = point.gauge, point.gauge.divided, len(window)
    times = 1 if point.is_mean or count == 1 else next_fast_len(2 * count)
    equations = Equations(point, window, terms, solver, times)
    kernel, has_sea = _Kernel(np.ptp(point.zone)), point.has_sea(terms)
    data, error = np.zeros(len(divided.measured) * times + 3), 0.0
    if not point.is_equilibrium:
        data, error = integrate(
            functools.partial(excitations, equations),
            point.domain(window, has_sea),
            kernel,
            (1 - SMALL_SHARE) * tol,
            together=PANELS_TOGETHER,
            rounding=lambda values: values[:, -2:],
        )
    *flat, bound_state_error, lost_at_ends, noise = data
    currents, degeneracy_error = np.reshape(flat, (-1, times)), 0.0
    if has_sea:
        sea, degeneracy_error = sea_currents(equations, SMALL_SHARE * tol)
        currents, error = currents + sea, error + SMALL_SHARE * tol
    harmonics = np.fft.ifft(currents)[:, : (times + 1) // 2]
    harmonics[:, 1:] *= 2
    errors = noise, lost_at_ends, bound_state_error, degeneracy_error
    return Currents(gauge.omega, harmonics, kernel.nodes, error, *errors)

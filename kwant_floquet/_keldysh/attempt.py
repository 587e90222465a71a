"""The currents of one bias in one window, with what is known of their errors."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _memory
from .._accuracy.panels import ORDER, Panel, Sampler, Stretch
from .._accuracy.quadrature import integrate
from .._checks import Array
from .._thresholds import KELDYSH_SHARE, SMALL_SHARE
from .._tuning import FAINT_ROWS, PANELS_TOGETHER
from .equations import Equations
from .excitations import ESTIMATES, excitations
from .window import taper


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
        # The estimates of errors are neither smooth nor negative.
        sizes = abs(weights) @ panel.values[:, -ESTIMATES:-2]
        return np.concatenate(
            [weights @ panel.values[:, :-ESTIMATES], sizes, [width * noise]]
        )


class Integral(NamedTuple):
    """The integral of the data of `excitations`, which took so many `nodes`. Its
    rounding stands in place of the last two columns."""

    data: Array
    error: float
    nodes: int


def integral(
    sample: Sampler,
    domain: Sequence[Stretch],
    tol: float,
    panels: list[Panel] | None = None,
    together: int = PANELS_TOGETHER,
) -> Integral:
    kernel = _Kernel(sum(stretch.high - stretch.low for stretch in domain))
    data, error = integrate(
        sample,
        domain,
        kernel,
        (1 - SMALL_SHARE) * tol,
        together=together,
        rounding=lambda values: values[:, -2:],
        panels=panels,
    )
    return Integral(data, error, kernel.nodes)


class Currents(NamedTuple):
    """The current of each lead is Re Σ harmonics[k] exp(-i frequencies[k] t). For an
    `Observable`, each time and output takes the place of a lead.

    Each harmonic lies at one of the `depths` in the window, whose end is at 1. The
    integrals took so many `nodes`. The other fields are errors: of those integrals, the
    current of bound states which no lead fills, the current that reaches the outermost
    rungs and rows, rounding, and the current of levels at the Fermi level.
    """

    frequencies: Array
    depths: Array
    harmonics: Array
    nodes: int
    integral_error: float
    bound_state_error: float
    lost_at_ends: float
    lost_across: float
    rounding: float
    degeneracy_error: float

    @staticmethod
    def of(
        equations: Equations, excited: Integral, sea: tuple[Array, float] | None
    ) -> "Currents":
        """Add what `sea_currents` gives to the current of the excitations."""
        flat, estimates = np.split(excited.data, [1 - ESTIMATES])
        bound_states, at_ends, across, rounding = estimates.tolist()
        currents, error = flat.reshape(-1, equations.time_count), excited.error
        if sea:
            currents = currents + sea[0]
            error += SMALL_SHARE * KELDYSH_SHARE * equations.point.accuracy.tol
        gauge, errors = equations.point.gauge, (error, bound_states, at_ends, across)
        degeneracy_error = sea[1] if sea else 0.0
        if (observable := equations.point.observable) is not None:
            # Its times are among the columns, so nothing is left that oscillates.
            if observable.times is not None:
                currents = np.dot([1, 1j], currents.reshape(2, -1))[:, None]
            rounding += equations.readout.late_rounding * abs(currents).max()
            values = np.zeros(1), np.zeros(1), currents, excited.nodes
            return Currents(*values, *errors, rounding, degeneracy_error)
        if gauge.swept is None:
            currents[~gauge.counted_leads(equations.point.is_mean)] = -currents.sum(
                axis=0
            )
        grid, axes = np.array(equations.grid), range(1, 1 + len(equations.grid))
        harmonics = np.fft.ifftn(currents.reshape(-1, *grid), axes=tuple(axes))
        numbers = np.indices(equations.grid).reshape(len(grid), -1).T
        numbers = (numbers + grid // 2) % grid - grid // 2
        # The current is real, so half of the harmonics stand for the others too.
        codes = equations.window.codes(numbers)
        is_kept = (codes >= 0) & (2 * abs(numbers) < grid).all(axis=1)
        harmonics = harmonics.reshape(len(currents), -1) * (1 + (codes > 0))
        # The sea has only the harmonics within half a window.
        depths = 2 * abs(numbers[is_kept, 0]) / ((grid[0] + 1) // 2)
        return Currents(
            numbers[is_kept] @ gauge.frequencies,
            depths,
            harmonics[:, is_kept],
            excited.nodes,
            *(*errors, rounding, degeneracy_error),
        )

    def tapered(self) -> "Currents":
        return self._replace(harmonics=self.harmonics * taper(self.depths))

    def signal(self, times: Array) -> Array:
        """Return the complex sum, on the axes (time, lead)."""
        frequencies = self.frequencies
        runs = _memory.batches(len(times), len(frequencies))
        waves = (np.exp(-1j * np.outer(times[part], frequencies)) for part in runs)
        return np.concatenate([wave @ self.harmonics.T for wave in waves])


def excited_currents(
    equations: Equations,
    tol: float,
    span: tuple[float, float] | None = None,
    panels: list[Panel] | None = None,
) -> Integral:
    """Integrate over a `span` of energies; by default over the zone. `panels` is as for
    `integrate`."""
    if equations.point.is_equilibrium:
        return Integral(np.zeros(equations.columns + ESTIMATES - 1), 0.0, 0)
    sample = functools.partial(excitations, equations)
    nearest = max(max(equations.window.across, default=0) - FAINT_ROWS, 1)
    domain = (
        equations.cuts()._replace(zone=span or equations.point.zone).domain(nearest)
    )
    together = _memory.batches(1, ORDER * equations.columns)[0].stop
    return integral(sample, domain, tol, panels, min(together, PANELS_TOGETHER))

"""Current, heat and noise as integrals over one zone of energy, to within `tol`."""

import functools
import math
from collections.abc import Callable

import numpy as np

from .. import _memory
from .._accuracy.correction import ErrorRequest, amplitude_error, still_to_come
from .._accuracy.cutoff import cubic_margins, grown
from .._accuracy.pairs import pair_errors
from .._accuracy.panels import stretches
from .._accuracy.quadrature import integrate, zone_nodes
from .._accuracy.static import StaticSystem
from .._checks import Array
from .._sambe.channels import Channels, Incoming
from .._sambe.sidebands import widened
from .._solvers.engine import Engine
from .._solvers.problem import ScatteringProblem
from .._solvers.scattering import Scattering
from .._solvers.wide_band_solver import WideBandSolver
from .._thresholds import CUTOFF_SHARE, OVERLOOKED_SHARE, ROUGH_NODES
from .._tuning import CAUTIOUS_START, FEW_STEPS, GROWTH, MOST_NODES, STRONG_MARGIN
from .reservoirs import Integrand, Occupations, Reservoirs, channel_groups

Ranges = list[tuple[float, float]]


def integrate_zone(
    integrand: Integrand, reservoirs: Reservoirs, ranges: Ranges, engine: Engine
) -> Array:
    """Return the integral over `ranges` of the zone, in a window that meets `tol`."""
    problem, tol = engine.problem, engine.problem.accuracy.tol
    integral = functools.partial(integrate_window, engine, reservoirs, ranges)
    kind, allowed = engine.plan.estimator, CUTOFF_SHARE * tol
    estimator = leak_estimator(engine, integrand, ranges, allowed)
    if not problem.has_cutoff or not kind.is_exact_in_window(problem):
        window, cutoff_error = engine.common_window(estimator, allowed)
        result, error = integral(integrand, window)
        problem.accuracy.report(cutoff_error + error)
        return result

    # The integral itself then shows what a window omits.
    attempts: dict[range, tuple[Array, float]] = {}

    def assess(window: range) -> tuple[float, int]:
        margin = problem.margins_of(kind, window, 0)[0]
        # It does not show the far levels, which a small device omits.
        unseen, enough = (0.0, 0) if kind.is_direct else estimator(window)
        if unseen > allowed:
            return unseen, enough
        # A window that holds all levels has smooth tails, and can be compared with a
        # much shorter one.
        outer = margin if kind.is_direct else (margin + 1) // 2
        compared = _InShorterWindows(problem, integrand, window, outer)
        # To fail costs a whole integral, so a few energies look ahead.
        if not kind.is_direct:
            rough = compared.error(_rough(engine, reservoirs, ranges, compared, window))
            if rough > allowed / CAUTIOUS_START:
                growth = min(np.cbrt(CAUTIOUS_START**2 * rough / allowed), GROWTH)
                return max(rough, 2 * allowed), math.ceil(growth * margin)
        attempts[window] = integral(compared, window)
        error = max(compared.error(attempts[window][0]), unseen)
        # Each attempt is a whole integral, so a power law is trusted further.
        most = GROWTH**2 if kind.is_direct and not problem.device.is_smooth else GROWTH
        wanted = cubic_margins(margin, len(window), np.array([error]), tol, most)
        return error, max(wanted.max(), grown(margin).max())

    head_start = integrand.energy_power * kind.is_direct
    window, cutoff_error = engine.common_window(assess, allowed, head_start)
    result, error = attempts.get(window) or integral(integrand, window)
    problem.accuracy.report(cutoff_error + error)
    return result[:, : integrand.size]


def integrate_window(
    engine: Engine,
    reservoirs: Reservoirs,
    ranges: Ranges,
    integrand: Integrand,
    window: range,
) -> tuple[Array, float]:
    """Return the integral in one window, and the error of its quadrature."""
    device, tol = engine.problem.device, engine.problem.accuracy.tol
    fed, width = engine.problem.incoming.sidebands, np.ptp(ranges, axis=1).sum()
    groups = channel_groups(device, fed or window)
    measure = integrand.measure(groups)
    _memory.require(
        (2 * MOST_NODES + 100) * 8 * float(np.prod(measure.shape)),
        f"Integrating over {len(window)} sidebands",
        "Use smaller `potentials`, `temperature` or `sidebands`",
    )
    # If one sideband is fed, no Fermi level is folded into a zone.
    period = 3 * abs(np.array(ranges)).max() if fed else device.omega
    kernel = Occupations(integrand, reservoirs, groups, period, width)
    steps = np.unique(kernel.steps)
    # Each particle of a band carries up to so much of what is integrated.
    carried = (width + device.omega * len(window)) ** (integrand.energy_power - 1)
    edges = device.band_edges(
        window, engine.problem.limits, OVERLOOKED_SHARE * tol / carried
    )
    solver = engine.runner.method(engine.plan.solver, window)
    return integrate(
        engine.sampler(window, measure),
        stretches(ranges, edges, steps if len(steps) < FEW_STEPS else ()),
        kernel,
        # A reference is subtracted in that case, and adds its own error.
        (1 - CUTOFF_SHARE) * tol / (2 if fed else 1),
        solver.resonances if isinstance(solver, WideBandSolver) else None,
    )


def _rough_nodes(ranges: Ranges) -> Array:
    """A few energies that are spread over the ranges, as if those were joined."""
    lows, widths = np.array(ranges)[:, 0], np.ptp(ranges, axis=1)
    along, ends = (
        zone_nodes(widths.sum(), ROUGH_NODES) + widths.sum() / 2,
        widths.cumsum(),
    )
    return np.asarray(along + (lows + widths - ends)[np.searchsorted(ends, along)])


def _rough(
    engine: Engine,
    reservoirs: Reservoirs,
    ranges: Ranges,
    integrand: Integrand,
    window: range,
) -> Array:
    """A guess of the integral, from those energies."""
    device, energies = engine.problem.device, _rough_nodes(ranges)
    groups = channel_groups(device, window)
    data = engine.sampler(window, integrand.measure(groups))(energies)[0]
    occupations = groups.occupations(
        energies, device.omega, reservoirs.potentials, reservoirs.temperatures
    )
    total = integrand.contract(data, occupations, reservoirs.potentials)
    return np.asarray(total * np.ptp(ranges, axis=1).sum() / len(energies))


class _InShorterWindows(Integrand):
    """An `integrand`, followed by how much of it comes from the outer half of the
    `margin` of a `window`, and from the outer quarter. One of those may vanish by
    chance, but hardly both."""

    def __init__(
        self,
        problem: ScatteringProblem,
        integrand: Integrand,
        window: range,
        margin: int,
    ) -> None:
        super().__init__(problem.device)
        self._integrand, self._window = integrand, window
        self.energy_power, self.degree = integrand.energy_power, integrand.degree
        cuts = margin - margin // 2 + problem.stride, margin // 4 + problem.stride
        # What sidebands add to the noise is positive, so one comparison will do.
        self._shorter = [widened(window, -cut) for cut in cuts[: 3 - self.degree]]

    def shape(self, groups: Channels) -> tuple[int, ...]:
        return 1 + len(self._shorter), *self._integrand.shape(groups)

    def data(self, scattering: Scattering, groups: Channels) -> Array:
        whole = self._integrand.data(scattering, groups)
        parts = (
            self._integrand.data(scattering.within(w), groups) for w in self._shorter
        )
        return np.stack([whole, *(whole - part for part in parts)], axis=1)

    def contract(self, data: Array, occupations: Array, potentials: Array) -> Array:
        contract = self._integrand.contract
        return np.hstack(
            [contract(x, occupations, potentials) for x in data.swapaxes(0, 1)]
        )

    def error(self, integrals: Array) -> float:
        growths = [len(self._window) / len(window) for window in self._shorter]
        return max(
            abs(change).max()
            * still_to_come(
                growth * (not self._device.is_smooth), self.energy_power - 1
            )
            for change, growth in zip(
                np.hsplit(integrals, 1 + len(growths))[1:], growths, strict=True
            )
        )


def leak_estimator(
    engine: Engine, integrand: Integrand, ranges: Ranges, tol: float
) -> Callable[[range], tuple[float, int]]:
    """Return what tells a window's error and the next margin, from a few energies.

    The error has two parts: see "Integrals" in docs/theory/cutoff.md.
    """
    device, core = engine.problem.device, engine.problem.window(0)
    omega, energy_power = device.omega, integrand.energy_power
    scale = integrand.share * omega**energy_power
    energies = _rough_nodes(ranges)
    weights = np.full((1, ROUGH_NODES), 1 / ROUGH_NODES)
    # Under steps, the pairs hold the slow tail of particles that carry much energy.
    # Under kicks, the window holds all levels, and so all pairs.
    holds_all = engine.problem.weighs_sidebands(engine.plan.estimator)
    has_pairs = not device.hamiltonian.series.is_smooth and not holds_all
    voltages = [lead.voltage for lead in device.leads if lead.voltage is not None]
    has_stepped_voltage = not all(voltage.is_smooth for voltage in voltages)
    power = 0 if has_pairs and not has_stepped_voltage else energy_power - 1
    scale *= len(core) ** (energy_power - 1 - power)

    @functools.cache
    def missed() -> Array:
        if holds_all:
            return np.zeros(1)
        return integrand.share * pair_errors(StaticSystem(device), core, energy_power)

    def assess(window: range) -> tuple[float, int]:
        depth = core[0] - window[0]
        own = engine.problem.margins_of(engine.plan.estimator, window, 0)[0]
        enough = int((missed() > CUTOFF_SHARE * tol).sum())
        if engine.plan.estimator.is_exact_in_window(engine.problem):
            # The integral is compared with that in three quarters of the margin.
            enough = int((missed() > tol).sum())
            enough += enough // 3 + STRONG_MARGIN + 1
            if depth < enough:
                return max(missed()[0], 2 * tol), enough
        # The jump of a voltage lifts particles from any level, not only from the core.
        levels = min(depth, np.ptp(device.level_span) / omega)
        depths = 1 + has_stepped_voltage * levels / len(core)
        norm = functools.partial(amplitude_error, power=power, depths=depths)
        request = ErrorRequest(Incoming(), norm, tol / scale, omega / np.pi, core, True)
        leak, wanted = engine.errors(window, energies, weights, request)
        error = scale * leak + missed()[min(depth, len(missed()) - 1)]
        return error, max(wanted, own + enough - depth, own + 1 + depth // 8)

    return assess

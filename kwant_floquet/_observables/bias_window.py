"""The energies at which something flows, and the cheapest integral over those."""

import contextlib
import dataclasses
import functools
import math

import numpy as np

from .._accuracy.correction import ErrorRequest, amplitude_error
from .._accuracy.panels import ORDER
from .._accuracy.quadrature import zone_nodes
from .._accuracy.tolerance import Accuracy, check_reach, thermal_reach
from .._arrays import first_zone
from .._checks import Array
from .._sambe.channels import Incoming
from .._solvers import registry
from .._solvers.contract import HandOver
from .._solvers.engine import Engine, solve
from .._solvers.plan import make_plan
from .._solvers.problem import ScatteringProblem
from .._system.device import Device
from .._system.singular import SingularEnergy
from .._thresholds import CUTOFF_SHARE, FERMI_TAIL, ROUGH_NODES
from .._tuning import TYPICAL_NODES, WIDE_BIAS
from .integrands import (
    ChargeCurrent,
    Current,
    EnergyCurrent,
    FedOnce,
    HeatCurrent,
    LeadCurrent,
)
from .reservoirs import Integrand, Reservoirs
from .stepped_signal import SteppedMean, is_worthwhile
from .zone_integral import Ranges, integrate_window, integrate_zone


def bias_span(
    device: Device, reservoirs: Reservoirs, reach: float
) -> tuple[float, float]:
    """The energies at which occupations differ between leads or sidebands.

    Fermi tails are followed for `reach` temperatures.
    """
    tails = reach * reservoirs.temperatures
    low = (reservoirs.potentials - tails).min()
    high = (reservoirs.potentials + tails).max()
    low, high = np.clip(device.with_holes(low, high), *device.band_span)
    return float(low), float(high)


def check_window(device: Device, reservoirs: Reservoirs, sidebands: int) -> None:
    """Warn if a cut-off that the user has set leaves out a Fermi level."""
    farthest = max(map(abs, bias_span(device, reservoirs, FERMI_TAIL)))
    causes = "`potentials` and `temperature`"
    check_reach(sidebands, device.omega, farthest, "zero", causes)


def _active_ranges(device: Device, span: tuple[float, float]) -> Ranges:
    """The energies of the first zone that have both a sideband from which a lead sends
    particles, and one into which a lead takes them. Nothing flows at the others."""
    omega, (bottom, top) = device.omega, device.band_span
    filled, empty = (bottom, span[1]), (span[0], top)
    ends = [x for x in (*filled, *empty) if np.isfinite(x)]
    cuts = np.unique([-omega / 2, omega / 2, *first_zone(np.array(ends), omega)])
    middles = (cuts[1:] + cuts[:-1]) / 2
    is_active = np.all(
        [
            np.floor((high - middles) / omega) >= np.ceil((low - middles) / omega)
            for low, high in (filled, empty)
        ],
        axis=0,
    )
    borders = cuts[np.flatnonzero(np.diff(np.r_[0, is_active, 0]))].tolist()
    return list(zip(borders[::2], borders[1::2], strict=True))


def _flows(device: Device, integrand: Integrand, reservoirs: Reservoirs) -> Array:
    """Whether each case of a static device is out of equilibrium, or warm for noise."""
    warmth = reservoirs.temperatures
    is_warm = warmth.any(axis=1) if integrand.degree > 1 else np.ptp(warmth, axis=1) > 0
    return np.asarray(
        is_warm | (np.ptp(reservoirs.levels(device.has_holes), axis=1) > 0)
    )


def _nothing_flows(accuracy: Accuracy) -> float:
    accuracy.note_solver(accuracy.solver.replace("auto", registry.GENERAL.name))
    accuracy.report(0)
    return 0.0


def integral_over_bias(
    device: Device, integrand: Integrand, reservoirs: Reservoirs, accuracy: Accuracy
) -> Array:
    """Return the converged integral for each case of `reservoirs`."""
    result = np.zeros((len(reservoirs.potentials), integrand.size))
    chosen = np.full(len(result), True)
    if not device.is_driven and accuracy.sidebands is None:
        chosen = _flows(device, integrand, reservoirs)
    if not chosen.any():
        return result + _nothing_flows(accuracy)
    result[chosen] = _integral(device, integrand, reservoirs[chosen], accuracy)
    return result


def _integral(
    device: Device, integrand: Integrand, reservoirs: Reservoirs, accuracy: Accuracy
) -> Array | float:
    # A whole Fermi tail carries a current of about its temperature.
    hottest, tol, omega = reservoirs.temperatures.max(), accuracy.tol, device.omega
    tail = hottest * (hottest + omega) ** (integrand.energy_power - 1)
    span = bias_span(device, reservoirs, thermal_reach(tol / max(tail, tol)))
    if is_static := accuracy.sidebands is None and not device.is_driven:
        # One sideband will do, if its zone holds the whole span.
        omega = max(3 * max(map(abs, span)), device.hamiltonian.largest_hopping)
        # It has a fraction of the resonances and band edges of a driven zone.
        ranges, share = [span] * (span[0] < span[1]), 0.2
    else:
        ranges = _active_ranges(device, span)
        share = sum(high - low for low, high in ranges) / omega
    if not ranges:
        return _nothing_flows(accuracy)
    problem = ScatteringProblem(
        (device.with_frequency(omega) if is_static else device).tabulated(
            accuracy.table_tol
        ),
        accuracy,
        Incoming(),
        (ranges[0][0], ranges[-1][1]),
        max(math.ceil(share * TYPICAL_NODES), 2 * ORDER),
        None if is_static else span,
        is_integral=True,
    )
    if problem.has_cutoff:
        integrand = integrand.around(problem.window(0))
    cases = len(reservoirs.potentials)
    if isinstance(integrand, LeadCurrent) and is_worthwhile(problem, integrand, cases):
        with contextlib.suppress(HandOver, SingularEnergy):
            return SteppedMean(problem, reservoirs, span, integrand).solve()
    # Steps lift particles to any energy, which the window of one energy cannot bound.
    may_split = integrand.energy_power == 1 or device.is_smooth
    bias = np.ptp(bias_span(device, reservoirs, 0))
    if isinstance(integrand, Current) and may_split and _is_bias_costly(problem, bias):
        return _in_two_parts(device, integrand, reservoirs, span, accuracy)
    return solve(
        functools.partial(integrate_zone, integrand, reservoirs, ranges), problem
    )


def _is_bias_costly(problem: ScatteringProblem, bias: float) -> bool:
    """Whether `bias` is wider than the window of one energy, and costs the most."""
    device = problem.device
    if not problem.has_cutoff or device.hamiltonian.is_sudden:
        return False
    if bias <= 2 * problem.typical_margin * device.omega:
        return False
    plan = make_plan(problem)
    # A small device has to be made and checked for each part, whatever the window.
    if not plan.solver.is_direct and bias <= WIDE_BIAS * device.omega:
        return False
    unbiased = dataclasses.replace(problem, span=(0, 0))
    return plan.seconds > 2 * make_plan(unbiased).seconds


def _in_two_parts(
    device: Device,
    current: Current,
    reservoirs: Reservoirs,
    span: tuple[float, float],
    accuracy: Accuracy,
) -> Array:
    """Return what the drive pumps if all leads are alike and cold, plus the integral of
    the conductance over their differences from that. No window then spans the bias."""
    half, width = dataclasses.replace(accuracy, tol=accuracy.tol / 2), span[1] - span[0]
    level = 0 if device.has_holes else np.clip(reservoirs.potentials[0, 0], *span)
    if isinstance(current, HeatCurrent):
        # Heat counts from each lead's own potential, and so is no sum of two parts.
        offsets, rest = reservoirs.potentials - level, (reservoirs, span)
        finer = half.in_unit(abs(offsets).max(initial=width))
        energy = _in_two_parts(device, EnergyCurrent(device, level), *rest, half)
        charge = _in_two_parts(device, ChargeCurrent(device), *rest, finer)
        return np.asarray(energy - offsets * charge)
    cases = Reservoirs(
        np.vstack([reservoirs.potentials, np.full(len(device.leads), level)]),
        np.vstack([reservoirs.temperatures, np.zeros(len(device.leads))]),
    )
    # The error of a window is an average over the bias, as that over a temperature is.
    count, incoming = 2 * ROUGH_NODES, Incoming(None, range(1))
    energies, weights = (
        sum(span) / 2 + zone_nodes(width, count),
        np.full((1, count), 1 / count),
    )
    # A particle brings an energy of up to `width`, and each photon adds less than that.
    scale, power = width**current.energy_power, current.energy_power - 1
    norm = functools.partial(amplitude_error, power=power)
    tol = CUTOFF_SHARE * half.tol / scale
    request = ErrorRequest(incoming, norm, tol, np.pi * width / count, None, True)

    def work(engine: Engine) -> Array:
        window, error = engine.common_window(
            lambda w: engine.errors(w, energies, weights, request), tol
        )
        integrals, rest = integrate_window(
            engine, cases, [span], FedOnce(device, current), window
        )
        half.report(scale * error + 2 * rest)
        return np.asarray(integrals[:-1] - integrals[-1])

    tabulated = device.tabulated(half.table_tol)
    problem = ScatteringProblem(
        tabulated, half, incoming, span, TYPICAL_NODES, is_integral=True
    )
    pumped = _integral(device, current, cases[np.array([-1])], half)
    return np.asarray(solve(work, problem) + pumped)

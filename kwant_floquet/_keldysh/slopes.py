"""The slope of the mean currents, by the potential of one lead."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._accuracy.panels import STEP_CUTS, Stretch
from .._accuracy.quadrature import GENERIC_SHARE
from .._checks import Array
from .._thresholds import LEAST_INTERVAL, SAME_NUMBER, SLOPE_INTERVAL, SMALL_SHARE
from .attempt import Currents, Integral, integral
from .cuts import folded, periodic
from .equations import Equations
from .excitations import ESTIMATES, excitations
from .sea import sea_currents


class Sweep(NamedTuple):
    """The slope by the potential of `lead` is multiplied by the energy `unit`. It is
    then a current, with the `tol` of one."""

    lead: int
    unit: float


def slope(equations: Equations, sweep: Sweep, number: int, tol: float) -> Currents:
    """So many attempts have gone before. Each one has a quarter of the interval, so
    that their difference shows the error even where the slope starts as a root."""
    point = equations.point
    if point.gauge.has_probe:
        return _probe_slope(equations, sweep.unit, tol)
    interval = SLOPE_INTERVAL * sweep.unit
    interval = max(interval, LEAST_INTERVAL * point.gauge.divided.scale) / 4**number
    # With a round interval, two cuts might meet at just one of its ends.
    return _superconductor_slope(equations, GENERIC_SHARE * interval, sweep.unit, tol)


def _superconductor_slope(
    equations: Equations, interval: float, unit: float, tol: float
) -> Currents:
    """Return `unit` times the slope across an `interval` of the potential, (J12).

    Two integrals would each need the error `tol` times the interval. So their
    difference is integrated instead, with each cut of one facing that of the other.
    """
    low, high = (
        dataclasses.replace(equations, point=point)
        for point in equations.point.around(interval)
    )
    cuts, weight = low.cuts(high.point.gauge), unit / interval
    # Where no cut lies beyond the zone, the energies far from it stay as they are.
    far = np.mean(cuts.zone) + 4 * np.ptp(cuts.zone) * np.array([[-1, 1]] * 2)
    own, others = np.sort(np.hstack([cuts.edges, cuts.steps, far]))

    def sample(energies: Array) -> tuple[Array, Array]:
        i = np.searchsorted(own, energies, "right") - 1
        stretching = np.diff(others)[i] / np.diff(own)[i]
        facing = others[i] + stretching * (energies - own[i])
        data, amplitude = excitations(low, energies)
        other_data, other_amplitude = excitations(high, facing)
        changes = stretching[:, None] * other_data - data
        data[:, :-ESTIMATES] = weight * changes[:, :-ESTIMATES]
        data[:, -1] *= weight
        return data, weight * (other_amplitude - amplitude)

    excited, sea = integral(sample, cuts.domain(), tol), None
    if equations.has_sea:
        seas = [sea_currents(x, SMALL_SHARE * tol / weight)[0] for x in (low, high)]
        sea = weight * (seas[1] - seas[0]), 0.0
    return Currents.of(equations, excited, sea)


def _probe_slope(equations: Equations, unit: float, tol: float) -> Currents:
    """Return `unit` times the derivative by the potential of a normal lead, (J11)."""
    gauge, rows = equations.point.gauge, equations.window.row_numbers
    assert gauge.swept is not None
    levels = gauge.fermi_levels(gauge.swept, np.unique(gauge.divided.charges))
    levels = np.sort(folded(levels[None], [gauge], rows, equations.point.zone)[0])
    temperature = gauge.temperatures[gauge.swept]
    if temperature == gauge.coldest:
        # One energy serves all levels that fall on it, also at the zone's other end.
        gaps = np.diff(levels, append=levels[0] + (gauge.omega or np.inf))
        nodes = levels[gaps >= gauge.coldest / 2]
        data = unit * excitations(equations, nodes)[0].sum(axis=0)
        return Currents.of(
            equations, Integral(np.delete(data, -2), 0, len(nodes)), None
        )

    def sample(energies: Array) -> tuple[Array, Array]:
        data, amplitude = excitations(equations, energies)
        height = unit / (4 * temperature)
        data[:, :-2] *= unit
        data[:, -1] *= height
        return data, height * amplitude

    def is_near(stretch: Stretch) -> bool:
        gaps = abs(periodic(levels[None], [gauge]) - (stretch.low + stretch.high) / 2)
        reach = STEP_CUTS[-1] * temperature + (stretch.high - stretch.low) / 2
        return bool(gaps.min() < (1 - SAME_NUMBER) * reach)

    # A level beyond all bands is near nothing, and any one piece then gives 0.
    whole = equations.cuts().domain()
    domain = [*filter(is_near, whole)] or whole[:1]
    return Currents.of(equations, integral(sample, domain, tol), None)

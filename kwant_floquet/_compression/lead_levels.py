"""The electrons or the holes of a lead as damped levels, over a range of energies.

Unlike a `LeadFit`, these stand in for the lead with no correction. So they follow
its band edges, and none of them grows.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._checks import Array
from .._system.leads import StaticLead
from .._thresholds import DETUNED_LEADS
from .._tuning import EDGE_GRADING, FIT_SAMPLES
from .loewner import DampedLevels, damped_levels, wave_densities
from .small_device import SmallDevice


class LeadLevels(NamedTuple):
    """The particles of one `charge` in a `lead`. Their `fit` acts on the `rows` of the
    small device, and stands for the `exact` Σ."""

    lead: int
    charge: int
    rows: Array
    exact: Callable[[Array], Array]
    fit: DampedLevels


def _selfenergies(lead: StaticLead, charge: int, energies: Array) -> Array:
    blocks = (block for block in lead.blocks if block.charge == charge)
    return np.asarray(sum(lead.block_selfenergies(x, energies, True) for x in blocks))


def _near_edges(edges: Array, finest: Array) -> Array:
    """Energies that approach each band edge from both sides, down to its `finest`
    distance. The first and the last of the `edges` are the ends of the range."""
    gaps, found = np.diff(edges) / 2, [np.zeros(0)]
    for i, edge in enumerate(edges[1:-1]):
        for side, gap in (-1, gaps[i]), (1, gaps[i + 1]):
            count = math.ceil(math.log(max(gap / finest[i], 1), EDGE_GRADING))
            found.append(edge + side * gap / EDGE_GRADING ** (np.arange(count) + 0.4))
    return np.concatenate(found)


def lead_levels(
    small: SmallDevice, reach: float, core: float, precision: float, finest: float
) -> list[LeadLevels]:
    """They hold within `reach` of the centre. Within `core` they do so to about
    `precision` in the amplitudes, unless a band edge is nearer than `finest`."""
    device, centre, result = small.static.device, small.centre, []
    limits = centre - reach, centre + reach

    def share_of(energies: Array) -> Array:
        """A jump shakes particles to an energy by the inverse of its distance."""
        return np.asarray(core / np.maximum(abs(energies - centre), core))

    edges = np.unique(device.band_edges(range(1), limits, finest))
    edges = edges[abs(edges - centre) < reach]
    edges = edges[np.diff(edges, prepend=-np.inf) > finest]
    close = _near_edges(np.r_[limits[0], edges, limits[1]], finest / share_of(edges))
    energies = np.r_[centre + reach * chebyshev.chebpts1(FIT_SAMPLES), close]
    order = np.argsort(energies)
    sampling = share_of(energies[order]), order < FIT_SAMPLES
    energies = np.r_[centre, energies[order]]
    # Where two modes merge, as under critical damping, rounding ruins them. Leads that
    # are a trifle too strong part them, and give each precision a rounding of its own.
    scale = 1 + DETUNED_LEADS * precision
    for lead, orbitals, density in zip(
        device.leads, device.interfaces, wave_densities(small, reach), strict=True
    ):
        for charge in sorted(lead.charges):
            exact = functools.partial(_selfenergies, lead, charge)
            fit = damped_levels(
                energies, exact(energies), density, precision, *sampling
            )
            fit = fit._replace(constant=scale * fit.constant, out=scale * fit.out)
            rows = small.basis[orbitals]
            result.append(LeadLevels(lead.number, charge, rows, exact, fit))
    return result

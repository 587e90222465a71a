"""Where the integrand of (J5) is not smooth: at band edges and at Fermi steps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._accuracy.panels import STEP_CUTS, Stretch, stretches
from .._accuracy.tolerance import thermal_reach
from .._checks import Array
from .._system.electrodes import MIDDLE
from .._thresholds import OVERLOOKED_SHARE
from .gauge import Gauge
from .window import Window


def fermi_steps(gauge: Gauge) -> tuple[Array, Array, Array]:
    """The lead, the level and the temperature of each step. That of F comes first."""
    charges, steps = (
        np.unique(gauge.divided.charges),
        [(MIDDLE, 0.0, gauge.relaxed[MIDDLE])],
    )
    for lead, temperature in enumerate(gauge.temperatures):
        steps += [(lead, x, temperature) for x in gauge.fermi_levels(lead, charges)]
    leads, levels, temperatures = np.transpose(steps)
    return leads.astype(int), levels, temperatures


def band_edges(gauge: Gauge) -> Array:
    """Those that are known with no search."""
    divided, edges = gauge.divided, [np.zeros(0)]
    for lead, gap in zip(divided.device.leads, divided.lead_gaps, strict=True):
        if gauge.has_smooth_edges and lead.is_superconducting:
            continue
        own = lead.edges(gauge.band_shift(lead.number))
        if lead.custom and gap:
            own = np.array([-gap, gap])
        edges.append(own + gauge.offsets[lead.number])
    return np.concatenate(edges)


class Cuts(NamedTuple):
    """The `edges` and the `steps` in and around a `zone`.

    Their first axis is for some gauges that differ slightly. A column follows one cut
    from gauge to gauge. Each of the edges belongs to a row at one of the `distances`
    from the central one, and is the fainter the further that is.
    """

    zone: tuple[float, float]
    edges: Array
    distances: Array
    steps: Array

    def domain(self, nearest: float = np.inf) -> list[Stretch]:
        """The zone of the first gauge, in pieces. It is cut at the edges beyond the
        `nearest` rows only where a panel fails."""
        edges, distances = self.edges[0], self.distances
        faint = [
            edges[distances == x] for x in np.unique(distances[distances > nearest])
        ]
        near = edges[distances <= nearest]
        return stretches([self.zone], near, self.steps[0], faint)


def folded(
    energies: Array, gauges: Sequence[Gauge], rows: Array, zone: tuple[float, float]
) -> Array:
    """The energies of a zone at which a sideband of the `rows` has these `energies`.
    The axes are those of `Cuts`."""
    frequencies = np.array([gauge.frequencies for gauge in gauges])
    if not frequencies[0, 0]:
        return energies
    shifted = energies[..., None] - (frequencies @ rows.T)[:, None]
    shifted = shifted.reshape(len(gauges), -1)
    zones = np.floor((shifted[0] - zone[0]) / frequencies[0, 0])
    return np.asarray(shifted - zones * frequencies[:, :1])


def _custom_edges(
    gauges: Sequence[Gauge], span: Array, negligible: float
) -> list[Array]:
    """The band edges within `span` of the leads that have to be searched."""
    found = []
    for lead in gauges[0].divided.device.leads:
        if not lead.custom:
            continue
        for charge in lead.charges:
            shifts = np.array(
                [
                    charge * x.band_shift(lead.number) - x.offsets[lead.number]
                    for x in gauges
                ]
            )
            low, high = span + shifts[0]
            edges = lead.custom.edges(low, high, negligible)
            found.append(edges[(edges >= low) & (edges <= high)] - shifts[:, None])
    return found


def edge_cuts(
    gauges: Sequence[Gauge],
    zone: tuple[float, float],
    window: Window,
    core: range,
    is_chain: bool,
    tol: float,
) -> tuple[Array, Array]:
    """The band edges that `window` holds, and their distances as in `Cuts`.

    Little climbs beyond the `core`, so kinks there are faint, and a chain leaves them
    out. Those of a custom lead may bound a band that sampling would miss.
    """
    gauge, edges = gauges[0], np.array([band_edges(x) for x in gauges])
    # Holes meet an edge some sidebands away from their electrons.
    slack = 2 * abs(gauge.offsets).max() + gauge.omega * bool(window.across) / 2

    def span(rungs: range) -> Array:
        return np.asarray(
            gauge.omega * np.array([rungs[0], rungs[-1]]) + zone + [-slack, slack]
        )

    if gauge.omega:
        low, high = span(core if is_chain else window.rungs)
        edges = edges[:, (edges[0] >= low) & (edges[0] <= high)]
    carried = len(window.rungs) if gauge.windings.any() else 1
    hidden = _custom_edges(gauges, span(window.rungs), OVERLOOKED_SHARE * tol / carried)
    rows = window.row_numbers
    is_far = (edges[0] < span(core)[0] + slack) | (edges[0] > span(core)[1] - slack)
    distances = np.ravel(
        sum(window.across) * is_far[:, None] + abs(rows[:, 1:]).sum(axis=1)
    )
    cuts = folded(np.hstack([edges, *hidden]), gauges, rows, zone)
    return cuts, np.pad(distances, (0, cuts.shape[1] - len(distances)))


def _is_closed_at_zero(gauge: Gauge, lead: int) -> bool:
    """Whether a lead is known to have no states around its Fermi level."""
    own = gauge.divided.leads[lead]
    return bool(gauge.divided.lead_gaps[lead] and own.span and not own.dynes)


def step_cuts(
    gauges: Sequence[Gauge],
    zone: tuple[float, float],
    window: Window,
    sea_rows: Array,
    tol: float,
) -> Array:
    """The cuts around Fermi steps. Those of F, and of occupations in a gap, show only
    in the `sea_rows`, in which the filled sea makes up for them."""
    leads, _, temperatures = fermi_steps(gauges[0])
    levels, cuts = np.array([fermi_steps(x)[1] for x in gauges]), []
    for lead, level, temperature in zip(leads, levels.T, temperatures, strict=True):
        is_open = lead != MIDDLE and not _is_closed_at_zero(gauges[0], lead)
        # A step that is cold needs one panel, unless a resonance lies on it, or its
        # derivative is integrated.
        is_cold = temperature < OVERLOOKED_SHARE * tol and not gauges[0].has_probe
        distances = STEP_CUTS[[0, -1]] if is_cold else STEP_CUTS
        if window.across and is_open and not gauges[0].has_probe:
            # Every row has this step, so it gets few cuts, and panels halve from there.
            tail = min(thermal_reach(tol / temperature), STEP_CUTS[-1])
            distances = np.zeros(1) if is_cold else tail * np.array([-1, 0, 1])
        distances = temperature * distances
        around = level[:, None] + distances[abs(distances) <= np.ptp(zone) / 2]
        rows = window.row_numbers if is_open else sea_rows
        cuts.append(folded(around, gauges, rows, zone) if len(rows) else around[:, :0])
    return np.hstack(cuts)


def periodic(cuts: Array, gauges: Sequence[Gauge]) -> Array:
    """Repeat `cuts` in the zones below and above."""
    omegas = np.array([[gauge.omega] for gauge in gauges])
    return np.hstack([cuts - omegas, cuts, cuts + omegas])

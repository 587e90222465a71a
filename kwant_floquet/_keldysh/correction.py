"""The mean current on a plane, as a draft and its correction, (J14).

A plane has so many band edges that its integral takes a thousand energies. A larger
plane changes the integrand so little that far fewer samples give that change.
"""

from typing import NamedTuple

import numpy as np

from .._accuracy.panels import ORDER, Panel
from .._accuracy.quadrature import GENERIC_SHARE
from .._checks import Array
from .attempt import Integral, excited_currents
from .equations import Equations
from .excitations import ESTIMATES, excitations


class Draft(NamedTuple):
    """An integral over the zone. If it `is_mirrored`, its `panels` cover the positive
    energies, and stand for the negative ones too."""

    integral: Integral
    panels: list[Panel]
    is_mirrored: bool

    def at(self, energies: Array) -> Array:
        """The integrand of the currents, on the axes (energy, lead)."""
        panels = sorted(self.panels, key=lambda panel: panel.low)
        own = abs(energies) if self.is_mirrored else energies
        which = np.searchsorted([panel.low for panel in panels[1:]], own, "right")
        values = [panels[i].at(energy) for i, energy in zip(which, own, strict=True)]
        return np.array(values)[:, :-ESTIMATES]


def _is_even(equations: Equations) -> bool:
    """Whether electrons at E carry as much current as holes at -E."""
    gauge, divided = equations.point.gauge, equations.point.gauge.divided
    counted = np.hstack([x.orbitals[x.weights.any(axis=0)] for x in equations.terms])
    # The holes of an electrode may lie in another row than their electrons.
    is_in_row = not gauge.windings[divided.parts[counted], 1:].any()
    is_charge = divided.is_charge and not equations.point.is_local
    return is_charge and is_in_row and divided.has_particle_hole


def drafted(equations: Equations, tol: float, may_mirror: bool) -> Draft:
    panels: list[Panel] = []
    if not (may_mirror and _is_even(equations)):
        return Draft(excited_currents(equations, tol, panels=panels), panels, False)
    half = excited_currents(equations, tol / 2, (0, equations.point.zone[1]), panels)
    return Draft(half._replace(data=2 * half.data, error=2 * half.error), panels, True)


def _rules(draft: Draft, equations: Equations) -> list[tuple[Array, Array]]:
    """Energies and weights that cover the zone, with the resonances first.

    A current may be confined to a resonance, or to the space between two edges, however
    narrow. So each of those is sampled, and no large part of the zone goes without.
    Both signs are, since a window is not quite as symmetric as the junction.
    """
    signs, cuts = (1, -1) if draft.is_mirrored else (1,), equations.cuts()
    resonant = [x for x in draft.panels if len(x.energies) > ORDER]
    rules = [(sign * x.energies, x.weights) for x in resonant for sign in signs]
    ends = [(sign * x.low, sign * x.high) for x in resonant for sign in signs]
    starts, stops = np.sort(np.reshape(ends, (-1, 2))).T
    steps = np.r_[cuts.steps[0], starts, stops, np.linspace(*cuts.zone, ORDER + 1)]
    pieces = cuts._replace(steps=steps[None]).domain(sum(equations.window.across))
    lows, widths = np.transpose([(x.low, x.high - x.low) for x in pieces])
    energies = lows + GENERIC_SHARE * widths
    is_free = ~((starts[:, None] < energies) & (energies < stops[:, None])).any(axis=0)
    return rules + [(energies[is_free], widths[is_free])] * bool(is_free.any())


def corrected(draft: Draft, equations: Equations, tol: float) -> Integral | None:
    """Return None if the integrand differs too much from the `draft` for `tol`."""
    known, parts = draft.integral, []
    for energies, own in _rules(draft, equations):
        data = excitations(equations, energies)[0]
        data[:, :-ESTIMATES] -= draft.at(energies)
        parts.append((own, data))
        weights, data = map(np.concatenate, zip(*parts, strict=True))
        changes = data[:, :-ESTIMATES]
        # All that deviates from the mean of the change counts as error.
        spread = abs(weights) @ abs(changes - np.average(changes, 0, weights))
        if not (error := known.error + spread.max()) <= tol:
            return None
    currents = known.data[: changes.shape[1]] + weights @ changes
    estimates = abs(weights) @ data[:, -ESTIMATES:-2]
    return known._replace(data=np.r_[currents, estimates, known.data[-1]], error=error)

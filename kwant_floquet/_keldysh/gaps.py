"""Guesses of a superconducting lead's gap. They only say where a window starts."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import dagger
from .._system.charge import site_operator
from .._system.lead_reader import LeadReader
from .._system.leads import StaticLead
from .._thresholds import EDGE_ROUNDING

# A custom lead is open where Im Σ is this share of Σ: less may be a broadening.
_OPEN_CUSTOM = 0.1
# The energies at which the user's own function is asked for its gap, and the steps of
# the bisection that follows.
_GAP_SEARCH, _BISECTIONS = np.geomspace(1e-7, 1e5, 120), 45


def _is_open(lead: StaticLead, energies: ArrayLike, share: float) -> bool:
    values = lead.selfenergies(np.atleast_1d(energies))
    rates, sizes = (abs(x).max(axis=(1, 2)) for x in (values - dagger(values), values))
    return bool((rates > 2 * share * sizes).any())


def smallest_gap(lead: StaticLead, scale: float) -> float:
    """The energy at which a lead opens, if it is superconducting; else 0."""
    if not lead.is_superconducting:
        return 0.0
    if lead.span:
        nearest = float(abs(lead.edges()).min())
        return (
            0.0
            if _is_open(lead, nearest * np.array([-0.37, 0.61]), EDGE_ROUNDING)
            else nearest
        )
    # One by one, since the user's function may not expect the highest.
    energies = scale * _GAP_SEARCH
    first = next(
        (i for i, x in enumerate(energies) if _is_open(lead, x, _OPEN_CUSTOM)), 0
    )
    low, high = energies[[first - 1, first]] * (first > 0)
    for _ in range(_BISECTIONS * (first > 0)):
        middle = (low + high) / 2
        low, high = (
            (low, middle) if _is_open(lead, middle, _OPEN_CUSTOM) else (middle, high)
        )
    return float(high)


def pairing_bound(reader: LeadReader, charge: Any) -> float:
    """A bound of the norm of a lattice lead's pairing."""
    q = site_operator("charge", charge, reader.sites, reader.sizes)
    norms = [np.linalg.norm(m - q @ m @ q, 2) / 2 for m in reader.matrices]
    return float(norms[0] + 2 * sum(norms[1:]))

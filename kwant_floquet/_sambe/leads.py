"""Sambe leads: the static lead's modes at E + nΩ, block by block."""

from collections.abc import Mapping

import numpy as np

from .._checks import Array
from .._system.leads import StaticLead
from .._system.modes import Modes, join_modes
from .matrix import gauge_matrix


def is_partner(energy: float, sideband: int) -> bool:
    """Whether a sideband takes the particle-hole images of another's modes.

    At zero energy the symmetry maps n to -n. As in static Kwant, a basis that
    respects it makes det r real.
    """
    return energy == 0 and sideband < 0


def replicate_modes(
    lead: StaticLead, omega: float, window: range, parts: Mapping[int, Modes]
) -> Modes:
    """Join the modes of some sidebands, on the lead's interface in `window`."""
    sidebands = np.array(list(parts))
    propagating, stabilized = join_modes(list(parts.values()))
    open_sidebands = np.repeat(sidebands, [part[1].nmodes for part in parts.values()])

    def into_replicas(columns: Array, column_sidebands: Array) -> Array:
        size, count = columns.shape
        result = np.zeros((size, len(window), count), complex)
        result[:, column_sidebands - window.start, np.arange(count)] = columns
        return result.reshape(size * len(window), count)

    propagating.wave_functions = into_replicas(
        propagating.wave_functions, np.tile(open_sidebands, 2)
    )
    ranks = [part[1].sqrt_hop.shape[1] for part in parts.values()]
    root = into_replicas(stabilized.sqrt_hop, np.repeat(sidebands, ranks))
    gauge = gauge_matrix(lead, omega, window)
    stabilized.sqrt_hop = root if gauge is None else gauge @ root
    return propagating, stabilized

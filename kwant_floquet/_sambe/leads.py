"""Sambe leads: the static lead's modes at E + nΩ, block by block."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from .._checks import Array
from .._system.leads import StaticLead
from .._system.modes import Modes, join_modes
from .matrix import gauge_matrix


@dataclasses.dataclass(frozen=True)
class ReplicatedModes:
    """Modes of some sidebands, with the sideband and charge of each open one."""

    modes: Modes
    sidebands: Array
    charges: Array


def replicate_modes(
    lead: StaticLead,
    omega: float,
    energy: float,
    window: range,
    sidebands: Iterable[int],
) -> ReplicatedModes:
    """Return the modes of `sidebands`, on the lead's interface in `window`."""
    kinds = [(n, block) for n in sidebands for block in lead.blocks]
    parts = [block.modes(energy + n * omega) for n, block in kinds]
    labels = np.array([(n, block.charge) for n, block in kinds])
    propagating, stabilized = join_modes(parts)
    open_sidebands, charges = np.repeat(labels, propagating.block_nmodes, axis=0).T

    def into_replicas(columns: Array, column_sidebands: Array) -> Array:
        size, count = columns.shape
        result = np.zeros((size, len(window), count), complex)
        result[:, column_sidebands - window.start, np.arange(count)] = columns
        return result.reshape(size * len(window), count)

    propagating.wave_functions = into_replicas(
        propagating.wave_functions, np.tile(open_sidebands, 2)
    )
    ranks = [part[1].sqrt_hop.shape[1] for part in parts]
    root = into_replicas(stabilized.sqrt_hop, np.repeat(labels[:, 0], ranks))
    gauge = gauge_matrix(lead, omega, window)
    stabilized.sqrt_hop = root if gauge is None else gauge @ root
    return ReplicatedModes((propagating, stabilized), open_sidebands, charges)

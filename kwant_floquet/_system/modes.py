"""Lead modes in the form that Kwant's solvers take."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from kwant.physics import PropagatingModes, StabilizedModes

from .._arrays import dagger, rate_matrix
from .._checks import Array
from .._thresholds import BASIS_ROUNDING
from .singular import singular_energies

Modes = tuple[Any, Any]


def working_unit(scale: float) -> float:
    """A unit of energy near `scale`, for Kwant's routines with absolute thresholds.

    It is a power of 4, so that neither it nor its root changes any digit.
    """
    return 4.0 ** round(math.log(scale, 4)) if scale else 1.0


def in_unit(modes: Modes, unit: float) -> Modes:
    """Return the modes of the same lead with its energies divided by `unit`."""
    if unit == 1:
        return modes
    propagating, stabilized = map(copy.copy, modes)
    propagating.wave_functions = propagating.wave_functions * math.sqrt(unit)
    propagating.velocities = propagating.velocities / unit
    stabilized.sqrt_hop = stabilized.sqrt_hop / math.sqrt(unit)
    return propagating, stabilized


def block_counts(modes: Modes) -> list[int]:
    """The number of incoming modes in each conserved block."""
    return list(getattr(modes[0], "block_nmodes", None) or [modes[1].nmodes])


def open_rates(rates: Array, sizes: Array) -> Array:
    """Set the `rates` to zero that are the rounding of a Σ of those `sizes`."""
    return np.where(rates > BASIS_ROUNDING * sizes[..., None], rates, 0)


def open_channels(selfenergies: Array) -> tuple[Array, Array]:
    """Diagonalize Γ = i(Σ - Σ†), with the rates of closed channels set to zero."""
    rates, vectors = np.linalg.eigh(rate_matrix(selfenergies))
    return open_rates(rates, np.linalg.norm(selfenergies, axis=(-2, -1))), vectors


def modes_from_selfenergy(selfenergy: Array, basis: Array) -> Modes:
    """Return unit-current modes whose self-energy is basis @ selfenergy @ basis†."""
    unit = working_unit(abs(selfenergy).max())
    selfenergy = selfenergy / unit
    rates, vectors = open_channels(selfenergy)
    is_open = rates > 0
    moving = vectors[:, is_open] / np.sqrt(rates[is_open])
    outgoing = np.hstack([moving, vectors[:, ~is_open]])
    propagating = PropagatingModes(
        basis @ np.hstack([moving, moving]),
        np.r_[-rates[is_open], rates[is_open]],
        np.repeat([-np.pi / 2, np.pi / 2], is_open.sum()),
    )
    stabilized = StabilizedModes(
        np.hstack([dagger(selfenergy) @ moving, selfenergy @ outgoing]),
        np.hstack([moving, outgoing]),
        int(is_open.sum()),
        basis,
    )
    return in_unit((propagating, stabilized), 1 / unit)


def selfenergy_from_modes(stabilized: Any) -> Array:
    # Kwant's own method warns near a pole, where the callers have a way out.
    root, outgoing = stabilized.sqrt_hop, slice(stabilized.nmodes, None)
    with singular_energies():
        inverse = np.linalg.solve(stabilized.vecslmbdainv[:, outgoing], dagger(root))
    return np.asarray(root @ stabilized.vecs[:, outgoing] @ inverse)


def embed_modes(modes: Modes, cell: Array, interface: Array) -> Modes:
    """Carry modes to a larger space, by maps for the cell and for the interface."""
    propagating, stabilized = modes
    return (
        PropagatingModes(
            cell @ propagating.wave_functions,
            propagating.velocities,
            propagating.momenta,
        ),
        StabilizedModes(
            stabilized.vecs,
            stabilized.vecslmbdainv,
            stabilized.nmodes,
            interface @ stabilized.sqrt_hop,
        ),
    )


def join_modes(blocks: Sequence[Modes]) -> Modes:
    """Join blocks in Kwant's order: incoming, outgoing, then evanescent modes."""
    counts = [stabilized.nmodes for _, stabilized in blocks]
    widths = [stabilized.vecs.shape[1] for _, stabilized in blocks]
    # 0, 1 and 2 stand for the three kinds of mode.
    kinds = np.concatenate(
        [
            np.repeat([0, 1, 2], [count, count, width - 2 * count])
            for count, width in zip(counts, widths, strict=True)
        ]
    )
    order, moving = (np.argsort(k, kind="stable") for k in (kinds, kinds[kinds < 2]))

    def halves(name: str) -> Array:
        return np.concatenate([getattr(p, name) for p, _ in blocks], -1)[..., moving]

    def thirds(name: str) -> Array:
        # scipy.linalg.block_diag costs more than the solve, for many tiny blocks.
        parts = [getattr(stabilized, name) for _, stabilized in blocks]
        result = np.zeros((sum(map(len, parts)), len(order)), complex)
        row = column = 0
        for part in parts:
            result[row : row + len(part), column : column + part.shape[1]] = part
            row, column = row + len(part), column + part.shape[1]
        return result[:, order]

    propagating = PropagatingModes(
        halves("wave_functions"), halves("velocities"), halves("momenta")
    )
    propagating.block_nmodes = [n for block in blocks for n in block_counts(block)]
    root = np.hstack([stabilized.sqrt_hop for _, stabilized in blocks])
    stabilized = StabilizedModes(
        thirds("vecs"), thirds("vecslmbdainv"), sum(counts), root
    )
    return propagating, stabilized

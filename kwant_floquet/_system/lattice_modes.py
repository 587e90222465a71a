"""Kwant's mode solver, made independent of the unit of energy, and checked."""

from typing import Any

import kwant
import numpy as np
import scipy.linalg as la

from .._arrays import dagger, norms
from .._checks import FILTER_LOCK, Array, warn_accuracy
from .._thresholds import FINEST, NEAR_UNIT_CIRCLE, SUM_ROUNDING
from .modes import Modes, in_unit, selfenergy_from_modes, working_unit
from .singular import SingularEnergy, singular_energies
from .walls import cell_walls

# The default `tol` of `kwant.physics.modes`.
_KWANT_TOL = 1e6


def lattice_modes(
    cell: Array,
    hopping: Array,
    energy: float,
    is_strict: bool = True,
    **symmetries: Any,
) -> Modes:
    """Return `kwant.physics.modes` at `energy`, or raise `SingularEnergy`.

    A lost mode only warns, unless `is_strict`.
    """
    unit = working_unit(abs(hopping).max(initial=0))
    cell, hopping = (cell - energy * np.eye(len(cell))) / unit, hopping / unit
    # The rounding of a wall would push all modes off the unit circle. So its orbitals
    # are scaled until it is of the size 1, which changes neither λ nor any current.
    walls = cell_walls(cell, hopping)
    if walls.any():
        scales = np.ones(len(cell))
        scales[walls] = [working_unit(abs(x)) ** -0.5 for x in cell.diagonal()[walls]]
        ends = scales[: hopping.shape[1]]
        cell, hopping = (
            scales[:, None] * cell * scales,
            scales[:, None] * hopping * ends,
        )
    # The hopping between two walls is then tiny, and Kwant must not invert it.
    stabilization = (None, False) if walls.any() else None
    # Kwant changes the warning filters while it factorizes.
    with singular_energies(), FILTER_LOCK:
        modes = _kwant_modes(cell, hopping, stabilization, symmetries)
    if _has_lost_a_mode(cell, hopping, modes[1]):
        message = (
            f"A lead has a mode at the energy {energy:g} that is too slow to be told "
            "from a decaying one. Move the energy slightly."
        )
        if is_strict:
            raise SingularEnergy(message)
        warn_accuracy(message)
    if walls.any():
        modes = _unscaled(modes, scales)
    return in_unit(modes, 1 / unit)


def _kwant_modes(
    cell: Array, hopping: Array, stabilization: Any, symmetries: dict[str, Any]
) -> Modes:
    """In a narrow lead, Kwant spends most of its time on sparse matrices for the
    symmetries. Where any basis of modes will do, its solver of one block is enough."""
    solve_block = getattr(kwant.physics.leads, "compute_block_modes", None)
    if symmetries or not solve_block or not hopping.any():
        return kwant.physics.modes(
            cell, hopping, stabilization=stabilization, **symmetries
        )
    size = hopping.shape[1]
    square = np.pad(hopping, ((0, 0), (0, len(cell) - size)))
    waves, momenta, velocities, vecs, vecslmbdainv, root = solve_block(
        cell, square, _KWANT_TOL, stabilization, None, None, None
    )
    propagating = kwant.physics.PropagatingModes(waves, velocities, momenta)
    propagating.block_nmodes = [count := len(momenta) // 2]
    return propagating, kwant.physics.StabilizedModes(
        vecs, vecslmbdainv, count, root[:size]
    )


def _unscaled(modes: Modes, scales: Array) -> Modes:
    """Undo a scaling of the orbitals. With unit current, a velocity is 1/|ψ|²."""
    propagating, stabilized = modes
    waves = propagating.wave_functions = scales[:, None] * propagating.wave_functions
    propagating.velocities = np.sign(propagating.velocities) / norms(waves) ** 2
    stabilized.sqrt_hop = stabilized.sqrt_hop / scales[: len(stabilized.sqrt_hop), None]
    return modes


def bloch_energies(cell: Array, hopping: Array, momenta: Array) -> Array:
    """Return the bands on the axes (momentum, band), for a square `hopping`."""
    forward = np.exp(-1j * momenta)[:, None, None] * hopping
    matrices, walls = cell + forward + dagger(forward), cell_walls(cell, hopping)
    bands = np.linalg.eigvalsh(matrices)
    if walls.any():
        # These have the rounding of the wall. The low bands are found again without
        # it, to second order in their energy over its height.
        high, low = np.flatnonzero(walls), np.flatnonzero(~walls)
        bonds = matrices[:, high[:, None], low]
        tails = np.linalg.solve(matrices[:, high[:, None], high], bonds)
        shifted = matrices[:, low[:, None], low] - dagger(bonds) @ tails
        energies, states = np.linalg.eigh(shifted)
        first = (cell.diagonal().real[walls] < 0).sum()
        bands[:, first : first + len(low)] = energies / (1 + norms(tails @ states) ** 2)
    return bands


def _is_suspect(cell: Array, hopping: Array, stabilized: Any) -> bool:
    """Decaying modes carry no current, and Σ solves the lead's Dyson equation.

    A lost mode breaks the first, or as a standing wave the second.
    """
    decaying = slice(2 * stabilized.nmodes, None)
    flux = dagger(stabilized.vecs[:, decaying]) @ stabilized.vecslmbdainv[:, decaying]
    if not flux.size:
        return False
    size = hopping.shape[1]
    try:
        selfenergy, inverse = selfenergy_from_modes(stabilized), -cell + 0j
        inverse[:size, :size] -= selfenergy
        defect = dagger(hopping) @ np.linalg.solve(inverse, hopping) - selfenergy
    except (SingularEnergy, np.linalg.LinAlgError):
        return True
    current = abs(flux - dagger(flux)).max()
    # A false alarm, as near a band edge, costs only time.
    return bool(max(current, abs(defect).max() / (1 + abs(selfenergy).max())) > FINEST)


def _has_lost_a_mode(cell: Array, hopping: Array, stabilized: Any) -> bool:
    """Whether more bands cross zero than Kwant has found modes.

    Kwant takes a mode as moving if |λ| = 1 within 2e-10, which rounding spoils for a
    very slow one. The energies of the bands are far better conditioned than λ.
    """
    if not _is_suspect(cell, hopping, stabilized):
        return False
    hopping = np.pad(hopping, ((0, 0), (0, len(cell) - hopping.shape[1])))
    one, zero = np.eye(len(cell)), np.zeros(cell.shape)
    factors = la.eigvals(
        np.block([[-cell, -hopping], [one, zero]]), la.block_diag(dagger(hopping), one)
    )
    momenta = np.sort(np.angle(factors[abs(abs(factors) - 1) < NEAR_UNIT_CIRCLE]))
    between = momenta + np.diff(momenta, append=momenta[:1] + 2 * np.pi) / 2
    bands = np.reshape(
        [bloch_energies(cell, hopping, k) for k in between[:, None]], (-1, len(cell))
    )
    slack = SUM_ROUNDING * (1 + abs(cell).max())
    filled = np.array([(bands < level).sum(axis=1) for level in (-slack, slack)])
    crossings = abs(filled - np.roll(filled, 1, axis=1)).sum(axis=1).min()
    return bool(crossings > 2 * stabilized.nmodes)

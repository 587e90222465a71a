"""Kwant's mode solver, made independent of the unit of energy, and checked."""

from typing import Any

import kwant
import numpy as np
import scipy.linalg as la

from .._arrays import dagger
from .._checks import Array, warn_accuracy
from .modes import Modes, in_unit, selfenergy_from_modes, working_unit
from .singular import SingularEnergy, singular_energies

# Sound modes meet the identities of `_is_suspect` to about 1e-15, or near a band edge
# to about 1e-10. A false alarm costs only time.
_SUSPECT = 1e-12
# Rounding moves the factor λ of a slow mode off the unit circle by far less than this.
_NEAR_UNIT_CIRCLE = 0.01
# A band that crosses by less than this, relative to the entries, may only touch.
_TOUCHING = 1e-14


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
    with singular_energies():
        modes = kwant.physics.modes(cell, hopping, **symmetries)
    if _has_lost_a_mode(cell, hopping, modes[1]):
        message = (
            f"A lead has a mode at the energy {energy:g} that is too slow to be told "
            "from a decaying one. Move the energy slightly."
        )
        if is_strict:
            raise SingularEnergy(message)
        warn_accuracy(message)
    return in_unit(modes, 1 / unit)


def bloch_energies(cell: Array, hopping: Array, momenta: Array) -> Array:
    """Return the bands on the axes (momentum, band), for a square `hopping`."""
    forward = np.exp(-1j * momenta)[:, None, None] * hopping
    return np.linalg.eigvalsh(cell + forward + dagger(forward))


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
    return bool(
        max(current, abs(defect).max() / (1 + abs(selfenergy).max())) > _SUSPECT
    )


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
    momenta = np.sort(np.angle(factors[abs(abs(factors) - 1) < _NEAR_UNIT_CIRCLE]))
    between = momenta + np.diff(momenta, append=momenta[:1] + 2 * np.pi) / 2
    bands = np.reshape(
        [bloch_energies(cell, hopping, k) for k in between[:, None]], (-1, len(cell))
    )
    slack = _TOUCHING * (1 + abs(cell).max())
    filled = np.array([(bands < level).sum(axis=1) for level in (-slack, slack)])
    crossings = abs(filled - np.roll(filled, 1, axis=1)).sum(axis=1).min()
    return bool(crossings > 2 * stabilized.nmodes)

"""Quasienergy bands."""

from __future__ import annotations

from collections.abc import Sequence

import kwant
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _memory, _progress
from .._calls import calculation
from .._checks import Array, Params
from .._drives.waveforms import TURN
from .._evolution.bloch import BlochEvolution
from .._sambe.lift import FloquetSystem
from .._system.bloch import BlochFamily, lowered
from .._system.bloch_reading import (
    MOMENTUM_NAMES,
    free_momenta,
    infinite_family,
    read_at,
    wrapped_family,
)
from .._system.driven import require_driven
from .._system.wrapping import wrapping
from .diagonalize import all_quasienergies, announce, check_resolved, fold

# Arrays as large as the bands that are alive at once.
_COPIES = 5


def bloch_evolution(family: BlochFamily) -> BlochEvolution:
    """Check that the propagators fit in memory, and report their rounding."""
    mean_norm, cure = family.area * family.omega / TURN, "Use a smaller unit cell"
    check_resolved(mean_norm, family.omega)
    announce(family.size, mean_norm, family.omega, cure, family.error)
    return BlochEvolution(family)


def sorted_bands(phases: Array, omega: float) -> Array:
    return np.sort(fold(phases * omega / TURN, omega), axis=1)


@calculation
def bands(
    driven: FloquetSystem,
    momenta: ArrayLike,
    *,
    params: Params = None,
    momentum_names: Sequence[str] = MOMENTUM_NAMES,
) -> Array:
    """Return the quasienergy bands of a translationally invariant system.

    Parameters
    ----------
    driven : FloquetSystem
        A lifted infinite system, or a lifted `kwant.wraparound` system.
    momenta : float or array
        In radians per lattice period. If `wraparound` has left several momenta
        that `params` does not fix, they are on the last axis.
    params : dict, optional
        The values of the static parameters, as in Kwant.
    momentum_names : sequence of str
        The parameters that `wraparound` made.

    Returns
    -------
    array
        Sorted quasienergies in (-Ω/2, Ω/2] on the last axis, for each momentum.
    """
    syst = require_driven(driven)._syst
    points = _checks.real_array("momenta", momenta)
    is_infinite = isinstance(syst, kwant.system.InfiniteSystem)
    names = ["k"] if is_infinite else free_momenta(syst, params, momentum_names)
    if not names and momentum_names is MOMENTUM_NAMES and (wrapped := wrapping(syst)):
        names = free_momenta(syst, params, wrapped.names)
    if not names:
        raise ValueError(
            f"The system is finite, and has no free momentum among "
            f"{tuple(momentum_names)}. Lift an infinite or a wraparound system, or set "
            f"`momentum_names`."
        )
    if len(names) == 1:
        points = points[..., None]
    if points.shape[-1:] != (len(names),):
        raise ValueError(f"The last axis of `momenta` must hold the values of {names}.")
    # Even no momenta have so many bands.
    flat = points.reshape(-1, len(names)) if points.size else np.zeros((1, len(names)))

    family: BlochFamily | None
    if is_infinite:
        family = infinite_family(driven, params)
    else:
        family = wrapped_family(driven, params, names, flat, most_reads=len(flat))
    if family is not None:
        size = _COPIES * 8.0 * len(flat) * family.size
        _memory.require(size, "Storing these bands", "Ask for fewer momenta at once")
        evolution = bloch_evolution(lowered(family)[0])
        rows = sorted_bands(evolution.eigenphases(flat), family.omega)
    else:
        # There are few momenta, or H is no lattice's, as with a k·p model.
        each = _progress.counted(list(flat[:, None]), "momentum")
        rows = np.array(
            [all_quasienergies(read_at(driven, params, names, k)) for k in each]
        )
    return rows[: points.size].reshape(*points.shape[:-1], rows.shape[1])

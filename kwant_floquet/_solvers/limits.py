"""Limiting values at energies where the linear algebra is singular."""

from collections.abc import Callable

import numpy as np

from .._checks import Array, warn_accuracy

# Offsets in units of the system's energy scale; Kwant's modes may need the larger.
OFFSETS = (1e-11, 1e-9, 1e-7, 1e-6)


def limit_from_above(
    evaluate: Callable[[Array], Array], energy: float, offset: float, tol: float
) -> Array | None:
    """Extrapolate in the square root of the offset, as suits a band edge.

    `evaluate` marks failures with NaN, and then the result is None.
    """
    near, middle, far = evaluate(energy + offset * np.array([1, 4, 16]))
    best, worse = 2 * near - middle, 2 * middle - far
    if not np.isfinite(best + worse).all():
        return None
    check_limit(energy, abs(best - worse).max(initial=0), tol)
    return np.asarray(best)


def check_limit(energy: float, error: float, tol: float) -> None:
    """Warn if the limit at `energy` misses `tol`."""
    if error > tol:
        warn_accuracy(
            f"A sideband of the energy {energy:g} lies on a band edge or a bound "
            f"state, and the limit from above is known to about {error:.1g} only. "
            "Move the energy slightly."
        )


def no_solution(energy: float) -> RuntimeError:
    return RuntimeError(
        f"The scattering problem has no unitary solution at or near the energy "
        f"{energy:g}. Check that custom leads return unit-current modes, and use "
        "energy units in which the hoppings are not far from 1."
    )

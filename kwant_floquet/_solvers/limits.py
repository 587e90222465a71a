"""Limiting values at energies where the linear algebra is singular."""

from collections.abc import Callable

import numpy as np

from .._checks import Array, warn_accuracy

# Offsets in units of the system's energy scale; Kwant's modes may need the larger.
OFFSETS = (1e-11, 1e-9, 1e-7, 1e-6)
# Only an edge much flatter than a parabola, E ~ kᴺ, makes the modes fail this far off.
_FLAT_EDGE_OFFSET = 1e-7
# A result there nears its limit as the N-th root of the offset. What is left is then
# N / ln 4 times the change from one offset to four; this covers N up to 140.
_FLAT_EDGE_CAUTION = 100


def is_flat_edge(offset: float) -> bool:
    return offset >= _FLAT_EDGE_OFFSET


def error_of_change(change: float, offset: float) -> float:
    """How far the limit is, given the `change` from `offset` to four times that."""
    return change * (_FLAT_EDGE_CAUTION if is_flat_edge(offset) else 1)


def limit_from_above(
    evaluate: Callable[[Array], Array],
    energy: float,
    offset: float,
    scale: float,
    tol: float,
) -> Array | None:
    """Extrapolate in the square root of the offset, as suits a band edge.

    `evaluate` marks failures with NaN, and then the result is None.
    """
    near, middle, far = evaluate(energy + offset * scale * np.array([1, 4, 16]))
    best, worse = 2 * near - middle, 2 * middle - far
    if not np.isfinite(best + worse).all():
        return None
    change = near - middle if is_flat_edge(offset) else best - worse
    check_limit(energy, error_of_change(abs(change).max(initial=0), offset), tol)
    return np.asarray(best)


def check_limit(energy: float, error: float, tol: float) -> None:
    """Warn if the limit at `energy` misses `tol`."""
    if error > tol:
        warn_accuracy(
            f"A sideband of the energy {energy:g} is at a band edge or a bound "
            f"state, and the limit from above is known to about {error:.1g} only. "
            "Move the energy slightly."
        )


def no_solution(energy: float) -> RuntimeError:
    return RuntimeError(
        f"The scattering problem has no unitary solution at or near the energy "
        f"{energy:g}. Check that custom leads return unit-current modes."
    )

"""Limiting values at energies where the linear algebra is singular."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._checks import Array, warn_accuracy
from .._thresholds import (
    BASIS_ROUNDING,
    EDGE_ROUNDING,
    MOST_CHANGES,
    OFFSETS,
    SINGULAR_ROUNDING,
    SLOW_RATIO,
)
from .panels import Sampler

Result = TypeVar("Result")


def slow_error(change: float, next_change: float) -> float:
    """The distance to a limit that is neared slower than a square root, or else 0.

    The changes are those from an offset to 4 times it, and from there to 16 times.
    """
    if change <= EDGE_ROUNDING or next_change >= SLOW_RATIO * change:
        return 0
    # Twice the series, as the ratio itself drifts.
    return change / max((next_change / change - 1) / 2, 1 / MOST_CHANGES)


def limit_from_above(
    sample: Sampler, energy: float, offset: float
) -> tuple[Array, float]:
    """Extrapolate in the square root of the offset, as suits a band edge.

    Return the limit and its error. If a sample is NaN, so is the limit.
    """
    near, middle, far = sample(energy + offset * np.array([1, 4, 16]))[0]
    best, worse = 2 * near - middle, 2 * middle - far
    if not np.isfinite(worse).all():
        return np.asarray(worse), np.nan
    error, *changes = (
        abs(step).max(initial=0) for step in (best - worse, near - middle, middle - far)
    )
    return np.asarray(best), max(error, slow_error(*changes))


def nearest_regular(
    solve: Callable[[float], Result | None],
    size: Callable[[Result], Array],
    energy: float,
    scale: float,
    tol: float,
    trusts_exact: bool,
) -> tuple[Result, float]:
    """Return a result that cannot be extrapolated, at or just above `energy`, and the
    error of its `size`. `solve` gives None where it fails.

    Unless this `trusts_exact`, a result at `energy` has to agree with those nearby.
    """
    exact, scale = solve(energy), max(scale, abs(energy))
    if exact is not None and trusts_exact:
        return exact, 0

    def distance(first: Result, second: Result) -> float:
        return float(abs(size(first) - size(second)).max(initial=0))

    candidates = []
    for offset in scale * np.array([3 * BASIS_ROUNDING, *OFFSETS]):
        if (near := solve(energy + offset)) is None:
            continue
        if exact is not None and distance(exact, near) <= max(tol, SINGULAR_ROUNDING):
            return exact, 0
        if (far := solve(energy + 4 * offset)) is None:
            continue
        error, slow = distance(near, far), 0.0
        if error > EDGE_ROUNDING:
            farther = solve(energy + 16 * offset)
            if exact is not None and farther is not None:
                # A narrow resonance changes fast but smoothly, unlike the rounding on a
                # bound state. So a parabola through the three leads back to it.
                parabola = (64 * size(near) - 20 * size(far) + size(farther)) / 45
                if (miss := float(abs(parabola - size(exact)).max())) <= tol:
                    return exact, miss
                candidates.append((exact, miss))
            slow = slow_error(error, 0 if farther is None else distance(far, farther))
        candidates.append((near, max(error, slow)))
        # A larger offset helps against rounding, but not against a slow approach.
        if slow or error <= max(tol, SINGULAR_ROUNDING):
            break
    if not candidates:
        raise no_solution(energy)
    result, error = min(candidates, key=lambda candidate: candidate[1])
    check_limit(energy, error, tol)
    return result, error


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
        f"{energy:g}. If a lead has a very flat band edge there, move the energy "
        "slightly. Otherwise check that custom leads return unit-current modes."
    )

"""The poles of an amplitude, from its values on the real axis.

This is Loewner's method, (R4) in docs/theory/real_devices.md.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._thresholds import BASIS_ROUNDING
from .panels import ORDER, convergence_ratio

# Dividing by the distance from here makes a function vanish at infinity, as the
# method needs, and adds a pole that no panel notices.
_FAR_POINT = 8j
# A fit is this much finer than the poles that count, which it has to place well.
_FINER = 0.03


class FittedPoles(NamedTuple):
    """`is_complete` if the samples could have shown more."""

    places: Array
    is_complete: bool


def find_poles(x: Array, values: Array, negligible: float) -> FittedPoles:
    """Return the poles that a polynomial on [-1, 1] would miss by more than a
    `negligible` mean error. The points `x` are sorted and distinct."""
    if len(x) < ORDER // 2:
        return FittedPoles(np.zeros(0, complex), True)
    # With these weights, a resonance adds a singular value of about its height.
    roots, decaying = np.sqrt(np.gradient(x)), values / (1 - x / _FAR_POINT)
    scale = roots[::2, None] * roots[1::2] / (x[::2, None] - x[1::2])
    loewner, shifted = (
        scale * (f[::2, None] - f[1::2]) for f in (decaying, x * decaying)
    )
    left, sizes, right = np.linalg.svd(loewner, full_matrices=False)
    rank = int((sizes > max(_FINER * negligible, BASIS_ROUNDING * sizes[0])).sum())
    balance = 1 / np.sqrt(sizes[:rank])
    left, right = left[:, :rank] * balance, right[:rank].T.conj() * balance
    places = np.linalg.eigvals(left.T.conj() @ shifted @ right)

    gaps = x[:, None] - places
    terms = roots[:, None] / np.where(gaps, gaps, BASIS_ROUNDING)
    lengths = np.linalg.norm(terms, axis=0)
    residues = np.linalg.lstsq(terms / lengths, roots * decaying, None)[0] / lengths
    return FittedPoles(significant(places, residues, negligible), rank < len(sizes) - 1)


def significant(places: Array, residues: Array, negligible: float) -> Array:
    missed = abs(residues) * abs(convergence_ratio(places)) ** ORDER
    return np.asarray(places[missed > negligible])

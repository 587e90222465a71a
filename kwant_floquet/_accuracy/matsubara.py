"""Matsubara's sum from a few energies on the imaginary axis, at any temperature: (J4).

For a g that is analytic above the real axis, and falls faster than 1/E,

    ∫ f g dE = -iπ Σ w g(iy),   with   y = (2n + 1) π T   and   w = 2 T.

Far from zero, g is smooth in ln y, so ever sparser y do as well. Such a g is a sum of
terms 1/(E - p) - 1/E, for which the exact sum is a digamma function. The weights are
fitted to that, along the boundary of the half disc that holds the p.
"""

import functools
import math

import numpy as np
from scipy.special import digamma

from .._checks import Array, OutOfReach
from .._thresholds import PRODUCT_ROUNDING

# With this over the squared step in ln y, the first y stay Matsubara's own for long
# enough that the fit is as good near zero as far from it.
_EXACT_REACH = 2.5
# The last y is this many times the radius of the half disc.
_BEYOND = 10
# The radius may be so many decades above the temperature.
_MOST_DECADES = 60
# A rule is made for 1.5 more digits than it is asked for, so it serves this many times
# larger residues too.
RULE_MARGIN = 10


@functools.lru_cache(64)
def _unit_rule(decades: int, digits: int) -> tuple[Array, Array]:
    # The trapezoidal rule in ln y errs by exp(-π² / step).
    step, radius = np.pi**2 / math.log(10.0 ** (digits + 1.5)), 10.0**decades
    heights = [1.0]
    while (last := heights[-1]) < _BEYOND * radius:
        sparse = last * math.expm1(step) / (1 + _EXACT_REACH / step**2 / last)
        heights.append(last + max(2, sparse))
    y = np.pi * np.array(heights)
    along = np.exp(np.arange(-2, math.log(radius), step / 4))
    poles = np.r_[along, radius * np.exp(-1j * np.linspace(0, np.pi / 2, 20))]
    terms = y / (y + 1j * poles[:, None]) - 1
    exact = (digamma(0.5) - digamma(0.5 + 0.5j * poles / np.pi)) / np.pi
    parts = (np.concatenate([x.real, x.imag]) for x in (terms, exact))
    return y, y * np.linalg.lstsq(next(parts), next(parts), PRODUCT_ROUNDING)[0]


def matsubara_rule(
    temperature: float, radius: float, tol: float, fewest_digits: int = 4
) -> tuple[Array, Array]:
    """Return y and w, for the error `tol` in each term with a pole within `radius`."""
    if not radius < 10.0**_MOST_DECADES * temperature:
        raise OutOfReach(
            f"The energies reach {radius:.1g}, and rounding leaves nothing of those "
            "near the Fermi level. Give potentials and `omega` in the unit of H."
        )
    decades = math.ceil(math.log10(max(radius / temperature, 10)))
    digits = min(max(math.ceil(-math.log10(tol)), fewest_digits), 13)
    heights, weights = _unit_rule(decades, digits)
    return temperature * heights, temperature * weights

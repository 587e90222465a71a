"""Adaptive integrals over energy, for many biases and temperatures at once.

The scattering data is interpolated on panels, whatever the biases. Each bias then
integrates the interpolant against its own Fermi functions, with no further solve.
"""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from .. import _progress
from .._checks import Array, warn_accuracy

ORDER = 16
_NODES, _WEIGHTS = legendre.leggauss(ORDER)
_FIT = np.linalg.inv(legendre.legvander(_NODES, ORDER - 1))
# Shifts a uniform grid off the round energies, where band edges and Majoranas lie.
GENERIC_SHARE = (5**0.5 - 1) / 2
_MOST_PANELS, _MOST_SWEEPS = 20000, 3
# As a share of its stretch. Below this, the nodes of a panel differ by rounding.
_NARROWEST_PANEL = 1e-12
# Panels that close in on a singularity shrink faster than their error does, so each
# may spend this part of `tol`. It is lowered for another sweep if too many do.
_ALLOWANCE = 1 / 30

# Returns the data and the witness of `Scattering` at each energy.
Sampler = Callable[[Array], tuple[Array, Array]]


@dataclasses.dataclass(frozen=True)
class Stretch:
    """Energies between two breakpoints, as a function of u in [0, 1].

    Next to a band edge the map is quadratic, which smooths out the square root.
    """

    low: float
    high: float
    has_edge: bool

    def energies(self, u: Array) -> Array:
        share = np.sin(np.pi * u / 2) ** 2 if self.has_edge else u
        return self.low + (self.high - self.low) * share

    def slopes(self, u: Array) -> Array:
        slope = np.pi / 2 * np.sin(np.pi * u) if self.has_edge else np.ones_like(u)
        return (self.high - self.low) * slope

    def positions(self, energies: Array) -> Array:
        share = np.clip((energies - self.low) / (self.high - self.low), 0, 1)
        return 2 / np.pi * np.arcsin(np.sqrt(share)) if self.has_edge else share


# A stretch, and the ends of a panel in it.
_Bounds = tuple[Stretch, float, float]


def stretches(
    ranges: Sequence[tuple[float, float]], edges: Array, steps: ArrayLike = ()
) -> list[Stretch]:
    """Cut `ranges` at band `edges` and at Fermi `steps`."""
    result, edges = [], np.sort(edges)
    for low, high in ranges:
        close = 1e-11 * max(high - low, abs(low), abs(high))
        cuts = np.unique(np.append(edges, steps))
        cuts = cuts[(cuts > low + close) & (cuts < high - close)]
        cuts = cuts[np.diff(cuts, prepend=-np.inf) > close]
        for a, b in itertools.pairwise([low, *cuts.tolist(), high]):
            first, last = np.searchsorted(edges, [a - 2 * close, b + 2 * close])
            result.append(Stretch(a, b, bool(last > first)))
    return result


class Panel:
    """The data on a part of a stretch, as a polynomial in u."""

    def __init__(
        self,
        sample: Sampler,
        stretch: Stretch,
        start: float,
        stop: float,
    ) -> None:
        self._stretch, self._start, self._stop = stretch, start, stop
        self.low, self.high = stretch.energies(np.array([start, stop])).tolist()
        self.energies, self.weights, _ = self._rule(np.array([start, stop]))
        self.values, witness = sample(self.energies)
        # The highest terms measure what the polynomial misses.
        self.tail = np.tensordot(_FIT[-2:], self.values, 1)
        known = np.isfinite(witness)
        self.witness_tail = 0.0
        if known.all():
            self.witness_tail = float(abs(_FIT[-2:] @ witness).sum())

    def _rule(self, cuts: Array) -> tuple[Array, Array, Array]:
        halves = np.diff(cuts)[:, None] / 2
        u = (cuts[:-1, None] + halves * (_NODES + 1)).ravel()
        weights = (halves * _WEIGHTS).ravel() * self._stretch.slopes(u)
        return self._stretch.energies(u), weights, u

    def refined(self, breaks: Array) -> tuple[Array, Array, Array]:
        """Return the energies and weights of a rule that is cut at `breaks`, and the
        matrix that interpolates `values` to those energies."""
        inside = breaks[(breaks > self.low) & (breaks < self.high)]
        cuts = np.unique(
            np.r_[self._start, self._stretch.positions(inside), self._stop]
        )
        energies, weights, u = self._rule(cuts)
        x = 2 * (u - self._start) / (self._stop - self._start) - 1
        return energies, weights, legendre.legvander(x, ORDER - 1) @ _FIT


class Kernel(Protocol):
    """What multiplies the data under the integral, for each of several cases."""

    def assess(self, panel: Panel) -> tuple[Array, float]:
        """Return each case's error on the panel, and the panel's share of all."""

    def integrate(self, panel: Panel) -> Array:
        """Return each case's integral over the panel."""


def integrate(
    sample: Sampler, domain: Sequence[Stretch], kernel: Kernel, tol: float
) -> tuple[Array, float]:
    """Return the integrals, to the absolute error `tol`, and their estimated error."""
    panels, allowance = [(stretch, 0.0, 1.0) for stretch in domain], _ALLOWANCE
    for _ in range(_MOST_SWEEPS):
        total, error, count, panels = _sweep(sample, panels, kernel, tol, allowance)
        if error <= tol or count >= _MOST_PANELS:
            break
        allowance *= tol / error / 4
    if error > tol:
        warn_accuracy(
            f"An integral over energy stopped after {count * ORDER} solves, with "
            f"an estimated error of {error:.1g}. Loosen `tol`."
        )
    return total, error


def _sweep(
    sample: Sampler, todo: list[_Bounds], kernel: Kernel, tol: float, allowance: float
) -> tuple[Array, float, int, list[_Bounds]]:
    """Halve panels until each is within its share of `tol`, or within `allowance`.

    Return the integrals, their error, the panels sampled, and those that were kept.
    """
    total, errors, kept = np.zeros(()), np.zeros(()), []
    with _progress.steps(len(todo), "panel") as progress:
        while todo:
            stretch, start, stop = bounds = todo.pop()
            panel = Panel(sample, *bounds)
            error, share = kernel.assess(panel)
            progress.done += 1
            can_split = progress.done < _MOST_PANELS and stop - start > _NARROWEST_PANEL
            if can_split and error.max() > tol * max(share / 2, allowance):
                middle = (start + stop) / 2
                todo += [(stretch, start, middle), (stretch, middle, stop)]
                progress.total = progress.done + len(todo)
            else:
                total, errors = total + kernel.integrate(panel), errors + error
                kept.append(bounds)
    return total, float(errors.max()), progress.done, kept

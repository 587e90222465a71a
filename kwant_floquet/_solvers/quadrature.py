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

from .._checks import Array, warn_accuracy

ORDER = 16
_NODES, _WEIGHTS = legendre.leggauss(ORDER)
_FIT = np.linalg.inv(legendre.legvander(_NODES, ORDER - 1))
_MOST_PANELS = 20000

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


class Integrator:
    """Integrates to the absolute error `tol`.

    It starts from the panels that it last needed, which the next cut-off needs too.
    """

    def __init__(self, tol: float) -> None:
        self._tol = tol
        self._panels: dict[Stretch, list[tuple[float, float]]] = {}
        # Panels that close in on a singularity shrink faster than their error does,
        # so each may spend this part of `tol`. It is lowered if too many do.
        self._allowance = 1 / 30

    def __call__(
        self, sample: Sampler, domain: Sequence[Stretch], kernel: Kernel
    ) -> Array:
        for _ in range(3):
            total, error, count = self._sweep(sample, domain, kernel)
            if error <= self._tol or count >= _MOST_PANELS:
                break
            self._allowance *= self._tol / error / 4
        if error > self._tol:
            warn_accuracy(
                f"An integral over energy stopped after {count * ORDER} solves, with "
                f"an estimated error of {error:.1g}. Loosen `tol`."
            )
        return total

    def _sweep(
        self, sample: Sampler, domain: Sequence[Stretch], kernel: Kernel
    ) -> tuple[Array, float, int]:
        todo = [
            (s, *ends) for s in domain for ends in self._panels.pop(s, [(0.0, 1.0)])
        ]
        total, errors, count = np.zeros(()), np.zeros(()), 0
        while todo:
            stretch, start, stop = todo.pop()
            panel, count = Panel(sample, stretch, start, stop), count + 1
            error, share = kernel.assess(panel)
            can_split = count < _MOST_PANELS and stop - start > 1e-12
            if can_split and error.max() > self._tol * max(share / 2, self._allowance):
                middle = (start + stop) / 2
                todo += [(stretch, start, middle), (stretch, middle, stop)]
            else:
                total, errors = total + kernel.integrate(panel), errors + error
                self._panels.setdefault(stretch, []).append((start, stop))
        return total, float(errors.max()), count

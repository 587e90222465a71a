"""Data on a range of energies, as a rational function with given poles.

"Integrals over energy" in docs/theory/real_devices.md has the formulas.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from .._checks import Array
from .._thresholds import (
    BASIS_ROUNDING,
    EDGE_GAP,
    PANEL_SAFETY,
    POLE_CLEARANCE,
    SAME_EDGE,
)
from .._tuning import FINER_FIT

# The nodes of a panel that has no poles.
ORDER = 16
_NODES, _WEIGHTS = legendre.leggauss(ORDER)
# So many values resolve a Fermi function over four temperatures, to rounding.
SMOOTH_ORDER = 24
# Where to cut a quadrature around a Fermi step, in units of its temperature.
STEP_CUTS = np.array([-36, -20, -10, -4, 0, 4, 10, 20, 36])

# Returns the data and the `probe_amplitude` of `Scattering` at each energy.
Sampler = Callable[[Array], tuple[Array, Array]]


@dataclasses.dataclass(frozen=True)
class Stretch:
    """Energies between two breakpoints, as a function of u in [0, 1].

    Next to a band edge the map is quadratic, which smooths out the square root. It may
    hold groups of `faint_edges`, strongest first, at which it is cut only if need be.
    """

    low: float
    high: float
    has_edge: bool
    faint_edges: tuple[tuple[float, ...], ...] = ()

    def pieces(self) -> list["Stretch"]:
        """Cut it at the first group of `faint_edges`."""
        first, *rest = self.faint_edges
        edges = np.array([*first, *[self.low, self.high] * self.has_edge])
        return stretches([(self.low, self.high)], edges, (), rest)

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
    ranges: Sequence[tuple[float, float]],
    edges: Array,
    steps: ArrayLike = (),
    faint_edges: Sequence[Iterable[float]] = (),
) -> list[Stretch]:
    """Cut `ranges` at band `edges` and at Fermi `steps`."""
    result, edges = [], np.sort(edges)
    for low, high in ranges:
        close = SAME_EDGE * max(high - low, abs(low), abs(high))
        cuts = np.unique(np.append(edges, steps))
        cuts = cuts[(cuts > low + close) & (cuts < high - close)]
        cuts = cuts[np.diff(cuts, prepend=-np.inf) > close]
        for a, b in itertools.pairwise([low, *cuts.tolist(), high]):
            first, last = np.searchsorted(edges, [a - 2 * close, b + 2 * close])
            groups = (
                tuple(x for x in own if a + close < x < b - close)
                for own in faint_edges
            )
            result.append(Stretch(a, b, bool(last > first), (*filter(None, groups),)))
    return result


def convergence_ratio(poles: Array) -> Array:
    """The β, inside the unit circle, with (β + 1/β) / 2 at each pole. A polynomial on
    [-1, 1] approaches such a pole as |β| to the power of its degree."""
    return np.asarray(1 / (poles + np.sqrt(poles - 1) * np.sqrt(poles + 1)))


def _graded_cuts(poles: Array) -> Array:
    """Halve [-1, 1] until no interval has a pole nearby."""
    cuts, middles, half = [np.array([-1.0, 1.0])], np.zeros(1), 1.0
    while len(middles):
        distances = abs(middles[:, None] - poles).min(axis=1, initial=np.inf)
        cuts.append(middles[distances < POLE_CLEARANCE * half])
        half /= 2
        middles = np.r_[cuts[-1] - half, cuts[-1] + half]
    return np.sort(np.concatenate(cuts))


def _chebyshev_nodes(poles: Array, cuts: Array) -> Array:
    """The zeros of (R1), the rational function cos θ that swings evenly between ±1."""
    grid = cuts[:-1, None] + np.diff(cuts)[:, None] * np.linspace(0, 1, 4, False)
    angles = np.arccos(np.append(grid, 1))[::-1]
    turns, ratios = np.exp(-1j * angles)[:, None], convergence_ratio(poles)
    count = ORDER + 2 * len(poles)
    theta = count * angles + 2 * sum(
        np.angle(1 - beta * turns).sum(axis=1) for beta in (ratios, ratios.conj())
    )
    return np.cos(np.interp(np.pi * (np.arange(count) + 0.5), theta, angles))[::-1]


def _barycentric_weights(nodes: Array, poles: Array) -> Array:
    gaps = abs(nodes[:, None] - nodes) + np.eye(len(nodes))
    logs = 2 * np.log(abs(nodes[:, None] - poles)).sum(axis=1) - np.log(gaps).sum(
        axis=1
    )
    return np.asarray((-1) ** np.arange(len(nodes)) * np.exp(logs - logs.max()))


def _grid(poles: Array) -> tuple[Array, Array, Array]:
    """The cuts, nodes and barycentric weights of a panel."""
    cuts = _graded_cuts(poles)
    nodes = _chebyshev_nodes(poles, cuts)
    return cuts, nodes, _barycentric_weights(nodes, poles)


_PLAIN = _grid(np.zeros(0, complex))


def _last_terms(nodes: Array, weights: Array) -> Array:
    """The two functionals that vanish if the numerator has two terms to spare."""
    # Errors of many poles add with random signs here, and might not in the integral.
    safety = PANEL_SAFETY * np.sqrt(len(nodes) / ORDER)
    return np.asarray(
        safety * weights / abs(weights).sum() * [0 * nodes + 1, 2 * nodes]
    )


class Panel:
    """The data between two `ends` in u, as a polynomial over a denominator.

    That has its zeros at the `poles`, which are values of u, and at their conjugates.
    `tail` and `probe_tail` measure what this form misses, on average. An error
    that is `negligible` may be added. `take` hands it the data at its `energies`.
    """

    def __init__(
        self,
        stretch: Stretch,
        ends: tuple[float, float],
        poles: Array,
        negligible: float = 0,
    ) -> None:
        start, stop = ends
        self._stretch, self._middle = stretch, (start + stop) / 2
        self._half = (stop - start) / 2
        self.low, self.high = stretch.energies(np.array([start, stop])).tolist()
        self._poles = poles = (poles - self._middle) / self._half
        self._cuts, self._nodes, self._weights = _grid(poles) if len(poles) else _PLAIN
        positions = self._middle + self._half * self._nodes
        # Moving those nodes errs by about the cube of the gap.
        gap = min(EDGE_GAP, np.cbrt(negligible)) * (stop - start) * stretch.has_edge
        self.positions = positions.clip(gap, 1 - gap)
        self.energies = stretch.energies(self.positions)
        # What is interpolated is the integrand in u, which is milder at a band edge.
        self._slopes = stretch.slopes(positions)

    def take(
        self, values: Array, probe_amplitude: Array, rounding: Array | None = None
    ) -> None:
        """`rounding` has two columns: how far it moves the poles in energy, and what it
        adds to the values. It alone can cause the tails `tail_noise` and
        `probe_noise`."""
        self.values, self.probe_amplitude, nodes = values, probe_amplitude, self._nodes
        slopes = self._slopes / self._stretch.slopes(np.array(self._middle))
        terms = _last_terms(nodes, self._weights) * slopes
        self.tail = np.tensordot(terms, self.values, 1)
        self.tail_noise, self.probe_noise = np.zeros(values.shape[1:]), 0.0
        if rounding is not None:
            (jitter, noise), sizes = rounding.T, abs(terms).sum(axis=0)
            gaps = abs(nodes[:, None] - self._poles).min(axis=1, initial=np.inf)
            moved_share = sizes * jitter / (jitter + gaps * self._half * self._slopes)
            self.tail_noise = moved_share @ abs(values) + sizes @ noise
            self.probe_noise = moved_share @ abs(probe_amplitude) + sizes @ noise
        # The probe makes do with a lower degree, if a few of its values are missing.
        known, self.probe_tail = np.isfinite(self.probe_amplitude), 0.0
        if known.all():
            self.probe_tail = float(abs(terms @ self.probe_amplitude).sum())
        elif (~known).sum() <= ORDER // 4:
            weights = self._weights * (nodes[:, None] - nodes[~known]).prod(axis=1)
            terms = (_last_terms(nodes, weights) * slopes)[:, known]
            self.probe_tail = float(abs(terms @ self.probe_amplitude[known]).sum())

    def at(self, energy: float) -> Array:
        """Interpolate the data."""
        position = self._stretch.positions(np.array(energy))
        gaps = (position - self._middle) / self._half - self._nodes
        terms = self._weights / np.where(gaps, gaps, 1e-100)
        terms *= self._slopes / (terms.sum() * self._stretch.slopes(position))
        return np.asarray(terms @ self.values)

    def _gauss(self, starts: Array, stops: Array) -> tuple[Array, Array]:
        """Return energies on the axes (interval, point), and their weights in the
        integral of the data, with the nodes on a further axis."""
        halves = (stops - starts)[:, None] / 2
        x = starts[:, None] + halves * (_NODES + 1)
        gaps = x[..., None] - self._nodes
        terms = self._weights / np.where(gaps, gaps, 1e-100)
        terms *= (self._half * halves * _WEIGHTS / terms.sum(axis=2))[..., None]
        energies = self._stretch.energies(self._middle + self._half * x)
        return energies, terms * self._slopes

    @functools.cached_property
    def _uncut(self) -> tuple[Array, Array]:
        return self._gauss(self._cuts[:-1], self._cuts[1:])

    @property
    def weights(self) -> Array:
        """The integral of the data is `weights` @ `values`."""
        return np.asarray(self._uncut[1].sum(axis=(0, 1)))

    def rule(self, breaks: Array, order: int) -> tuple[Array, Array]:
        """Return energies and a matrix, such that ∫ f·data = f(energies) @ matrix @
        `values`, for any f that `order` values resolve between the `breaks`."""
        inside = np.unique(breaks[(breaks > self.low) & (breaks < self.high)])
        places = (self._stretch.positions(inside) - self._middle) / self._half
        cuts = np.union1d(self._cuts, places.clip(-1, 1))
        old = np.searchsorted(self._cuts, cuts[:-1], "right") - 1
        energies, terms = (part[old] for part in self._uncut)
        new = np.flatnonzero(np.bincount(old)[old] > 1)
        energies[new], terms[new] = self._gauss(cuts[new], cuts[new + 1])

        ends = np.r_[self.low, inside, self.high]
        middles, halves = (ends[1:] + ends[:-1]) / 2, np.diff(ends) / 2
        which = np.searchsorted(places, (cuts[1:] + cuts[:-1]) / 2)
        nodes, fit = _lagrange(order)
        x = (energies - middles[which, None]) / np.maximum(halves[which, None], 1e-300)
        moments = legendre.legvander(x.clip(-1, 1), order - 1).swapaxes(1, 2) @ terms
        matrix = np.zeros((len(middles), *moments.shape[1:]))
        firsts = np.flatnonzero(np.diff(which, prepend=-1))
        matrix[which[firsts]] = fit.T @ np.add.reduceat(moments, firsts)
        points = middles[:, None] + halves[:, None] * nodes
        return points.ravel(), matrix.reshape(points.size, -1)


@functools.cache
def _lagrange(order: int) -> tuple[Array, Array]:
    """Gauss's nodes, and the map from values there to a Legendre series."""
    nodes = legendre.leggauss(order)[0]
    return nodes, np.linalg.inv(legendre.legvander(nodes, order - 1))


# Dividing by the distance from here makes a function vanish at infinity, as the
# method needs, and adds a pole that no panel notices.
_FAR_POINT = 8j


class FittedPoles(NamedTuple):
    """`is_complete` if the samples could have shown more."""

    places: Array
    is_complete: bool


def find_poles(x: Array, values: Array, negligible: float) -> FittedPoles:
    """Return the poles that a polynomial on [-1, 1] would miss by more than a
    `negligible` mean error. The points `x` are sorted and distinct.

    This is Loewner's method, (R2) in docs/theory/real_devices.md.
    """
    if len(x) < ORDER // 2:
        return FittedPoles(np.zeros(0, complex), True)
    # With these weights, a resonance adds a singular value of about its height.
    roots, decaying = np.sqrt(np.gradient(x)), values / (1 - x / _FAR_POINT)
    scale = roots[::2, None] * roots[1::2] / (x[::2, None] - x[1::2])
    loewner, shifted = (
        scale * (f[::2, None] - f[1::2]) for f in (decaying, x * decaying)
    )
    left, sizes, right = np.linalg.svd(loewner, full_matrices=False)
    rank = int((sizes > max(FINER_FIT * negligible, BASIS_ROUNDING * sizes[0])).sum())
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

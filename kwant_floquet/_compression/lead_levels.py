"""The electrons or the holes of a lead as damped levels, over a range of energies.

Unlike a `LeadFit`, these stand in for the lead with no correction. So they follow
its band edges, and none of them grows.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._arrays import dagger, norms, probe, ratio
from .._checks import Array
from .._system.leads import StaticLead
from .._tuning import EDGE_DIRECTIONS, EDGE_GRADING, FIT_SAMPLES
from .lead_fit import strong_directions, wave_densities
from .small_device import SmallDevice


class LeadLevels(NamedTuple):
    """Σ(E) ≈ `constant` + `out` diag(1 / (E - `poles`)) `into`, for the particles of
    one `charge` in a `lead`. It acts on the `rows` of the small device, and stands for
    the `exact` one."""

    lead: int
    charge: int
    rows: Array
    exact: Callable[[Array], Array]
    constant: Array
    poles: Array
    out: Array
    into: Array

    def __call__(self, energies: Array) -> Array:
        out = self.out / (energies[:, None, None] - self.poles)
        return np.asarray(self.constant + out @ self.into)


def _selfenergies(lead: StaticLead, charge: int, energies: Array) -> Array:
    blocks = (block for block in lead.blocks if block.charge == charge)
    return np.asarray(sum(lead.block_selfenergies(x, energies, True) for x in blocks))


def _near_edges(edges: Array, finest: Array) -> Array:
    """Energies that approach each band edge from both sides, down to its `finest`
    distance. The first and the last of the `edges` are the ends of the range."""
    gaps, found = np.diff(edges) / 2, [np.zeros(0)]
    for i, edge in enumerate(edges[1:-1]):
        for side, gap in (-1, gaps[i]), (1, gaps[i + 1]):
            count = math.ceil(math.log(max(gap / finest[i], 1), EDGE_GRADING))
            found.append(edge + side * gap / EDGE_GRADING ** (np.arange(count) + 0.4))
    return np.concatenate(found)


def _poles(
    x: Array, values: Array, counts: Array, weights: Array, precision: float
) -> tuple[Array, Array]:
    """Loewner's method on `counts` directions at each of the sorted points `x`. Return
    the poles of `values`, and the directions of their residues."""
    size, points = values.shape[1], np.arange(len(x)).repeat(counts)
    directions = probe(len(points) * size, 3).reshape(-1, size) / math.sqrt(size)
    for i in np.flatnonzero(counts == size):
        directions[points == i] = np.eye(size)
    # With these weights, a pole adds a singular value of about its height.
    directions *= np.sqrt(weights * size / counts)[points, None]
    is_left = points % 2 == 0
    left, right = directions[is_left], directions[~is_left].T
    rows = np.einsum("pi,pij->pj", left, values[points[is_left]])
    cols = np.einsum("pij,jp->ip", values[points[~is_left]], right)
    own, other = x[points[is_left], None], x[points[~is_left]]
    plain = (rows @ right - left @ cols) / (own - other)
    shifted = own * plain + left @ cols
    first, sizes, second = np.linalg.svd(plain, full_matrices=False)
    is_kept = sizes > precision
    first = dagger(first[:, is_kept]) / sizes[is_kept, None]
    second = dagger(second[is_kept])
    poles, axes = np.linalg.eig(first @ shifted @ second)
    out = cols @ second @ axes
    return poles, ratio(out, norms(out))


def _fitted(
    x: Array, values: Array, counts: Array, shares: Array, precision: float
) -> tuple[Array, Array, Array, Array]:
    """Return the constant, poles and factors of `values`, which vanish at x = 0."""
    poles, out = _poles(
        x, values / x[:, None, None], counts, np.gradient(x) * shares, precision
    )
    poles = poles.real - 1j * abs(poles.imag)
    size, roots = values.shape[1], (np.sqrt(np.gradient(x)) * shares)[:, None, None]
    ones = np.broadcast_to(np.eye(size), values.shape)
    terms = roots * np.dstack([ones, out / (x[:, None, None] - poles)])
    terms, wanted = (a.reshape(len(x) * size, -1) for a in (terms, roots * values))
    lengths = norms(terms)
    found = np.linalg.lstsq(terms / lengths, wanted, None)[0] / lengths[:, None]
    return found[:size], poles, out, found[size:]


def _levels(
    x: Array,
    samples: Array,
    is_spread: Array,
    shares: Array,
    density: Array,
    precision: float,
) -> tuple[Array, Array, Array, Array]:
    """As `_fitted`, in the directions of an interface that matter. The first of the
    `samples` is at x = 0. Those that are not `is_spread` close in on a band edge."""
    changes = samples[1:] - samples[0]
    vectors, weights = strong_directions(density, changes, precision)
    if not (size := len(weights)):
        return samples[0], x[:0], vectors, dagger(vectors)
    scaled, back = vectors * weights, vectors / weights
    counts = np.where(is_spread, size, min(size, EDGE_DIRECTIONS))
    values = dagger(scaled) @ changes @ scaled
    constant, poles, out, into = _fitted(x, values, counts, shares, precision)
    constant = samples[0] + back @ constant @ dagger(back)
    return constant, poles, back @ out, into @ dagger(back)


def lead_levels(
    small: SmallDevice, reach: float, core: float, precision: float, finest: float
) -> list[LeadLevels]:
    """They hold within `reach` of the centre. Within `core` they do so to about
    `precision` in the amplitudes, unless a band edge is nearer than `finest`."""
    device, centre, result = small.static.device, small.centre, []
    limits = centre - reach, centre + reach

    def share_of(energies: Array) -> Array:
        """A jump shakes particles to an energy by the inverse of its distance."""
        return np.asarray(core / np.maximum(abs(energies - centre), core))

    edges = np.unique(device.band_edges(range(1), limits, finest))
    edges = edges[abs(edges - centre) < reach]
    edges = edges[np.diff(edges, prepend=-np.inf) > finest]
    close = _near_edges(np.r_[limits[0], edges, limits[1]], finest / share_of(edges))
    energies = np.r_[centre + reach * chebyshev.chebpts1(FIT_SAMPLES), close]
    order = np.argsort(energies)
    x, energies = (energies[order] - centre) / reach, np.r_[centre, energies[order]]
    for lead, orbitals, density in zip(
        device.leads, device.interfaces, wave_densities(small, reach), strict=True
    ):
        for charge in sorted(lead.charges):
            exact = functools.partial(_selfenergies, lead, charge)
            constant, poles, out, into = _levels(
                x,
                exact(energies),
                order < FIT_SAMPLES,
                share_of(energies[1:]),
                density,
                precision,
            )
            # A level is joined as strongly both ways, which keeps rounding small.
            balance = np.sqrt(ratio(reach * norms(into.T), norms(out)))
            out, into = out * balance, ratio(reach * into, balance[:, None])
            own = lead.number, charge, small.basis[orbitals], exact
            result.append(LeadLevels(*own, constant, centre + reach * poles, out, into))
    return result

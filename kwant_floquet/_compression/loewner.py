"""A lead's self-energy as a few damped levels, (Z5), by Loewner's method."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._accuracy.quadrature import zone_nodes
from .._arrays import dagger, norms, probe, rate_matrix, ratio
from .._checks import Array
from .._sambe.linear import invert_each
from .._thresholds import SAME_NUMBER
from .._tuning import EDGE_DIRECTIONS, LEAD_SAMPLES
from .small_device import SmallDevice


class Directions(NamedTuple):
    """Orthonormal `vectors` on an interface, and the size of a wave in each. An error
    δΣ between two changes an amplitude by about δΣ times both `weights`."""

    vectors: Array
    weights: Array

    def weighted(self, changes: Array) -> Array:
        """What these `changes` of Σ do to the amplitudes."""
        scaled = self.vectors * self.weights
        return np.asarray(dagger(scaled) @ changes @ scaled)


class DampedLevels(NamedTuple):
    """Σ(E) ≈ `constant` + `out` diag(1 / (E - `poles`)) `into`, on an interface. It
    changes with the energy in the `directions` alone."""

    constant: Array
    poles: Array
    out: Array
    into: Array
    directions: Directions

    def __call__(self, energies: Array) -> Array:
        out = self.out / (energies[:, None, None] - self.poles)
        return np.asarray(self.constant + out @ self.into)


def wave_densities(small: SmallDevice, reach: float) -> list[Array]:
    """For each interface, about the largest ψ ψ† of a wave that carries unit flux."""
    device = small.static.device
    energies = small.centre + zone_nodes(2 * reach, LEAD_SAMPLES)
    selfenergies = small.static.selfenergies(energies, is_far=False)
    broadened = energies + 1j * reach / LEAD_SAMPLES
    matrices = broadened[:, None, None] * np.eye(small.size) - small.mean
    spectral = rate_matrix(invert_each(matrices - small.lead_matrix(selfenergies)))
    result = []
    for orbitals, selfenergy in zip(device.interfaces, selfenergies, strict=True):
        rows = small.basis[orbitals]
        # On a resonance, even a weak contact passes all the flux.
        rates = rate_matrix(selfenergy).mean(axis=0)
        # Outside its bands, a lead in a complex basis has a Γ of mere rounding. That
        # would pass for a very weak contact, whose huge waves no fit can follow.
        rates *= abs(rates).max() > SAME_NUMBER * abs(selfenergy).max()
        resonant = rates / (np.linalg.norm(rates, 2) ** 2 or 1)
        result.append(rows @ spectral.mean(axis=0) @ dagger(rows) + resonant)
    return result


def strong_directions(density: Array, changes: Array, precision: float) -> Directions:
    """The directions in which any of these `changes` of Σ matters."""
    squares, vectors = np.linalg.eigh(density)
    weights = np.sqrt(abs(squares))
    scaled = vectors * weights
    sizes = abs(dagger(scaled) @ changes @ scaled).max(axis=0)
    is_kept = np.maximum(sizes, sizes.T).max(axis=0) > precision
    return Directions(vectors[:, is_kept], weights[is_kept])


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


def damped_levels(
    energies: Array,
    samples: Array,
    density: Array,
    precision: float,
    shares: Array | float = 1,
    is_spread: Array | bool = True,
) -> DampedLevels:
    """Fit `samples` of Σ, for waves of this `density`, to about `precision` in the
    amplitudes. The first of the `energies` is the centre, and the rest are sorted.
    Those count by their `shares`, and close in on a band edge unless they `is_spread`.
    """
    changes = samples[1:] - samples[0]
    directions = vectors, weights = strong_directions(density, changes, precision)
    if not (size := len(weights)):
        return DampedLevels(samples[0], weights, vectors, dagger(vectors), directions)
    reach = abs(energies - energies[0]).max()
    x, back = (energies[1:] - energies[0]) / reach, vectors / weights
    counts = np.full(len(x), np.where(is_spread, size, min(size, EDGE_DIRECTIONS)))
    constant, poles, out, into = _fitted(
        x, directions.weighted(changes), counts, np.full(len(x), shares), precision
    )
    out, into = back @ out, reach * into @ dagger(back)
    # A level is joined as strongly both ways, which keeps rounding small.
    balance = np.sqrt(ratio(norms(into.T), norms(out)))
    return DampedLevels(
        samples[0] + back @ constant @ dagger(back),
        energies[0] + reach * poles,
        out * balance,
        ratio(into, balance[:, None]),
        directions,
    )


def extended(
    hamiltonian: Array, fits: Sequence[DampedLevels], frames: Sequence[Array]
) -> tuple[Array, list[Array]]:
    """Add the levels of the `fits` to a small device, which has these `frames` on
    their interfaces. Also return the maps from a wave to each lead's Σ ψ."""
    poles, size = np.concatenate([fit.poles for fit in fits]), len(hamiltonian)
    matrix, flows, first = la.block_diag(hamiltonian + 0j, np.diag(poles)), [], size
    for fit, rows in zip(fits, frames, strict=True):
        own = slice(first, first + len(fit.poles))
        flow = np.zeros((len(rows), len(matrix)), complex)
        flow[:, :size], flow[:, own] = fit.constant @ rows, fit.out
        matrix[:size] += dagger(rows) @ flow
        matrix[own, :size], first = fit.into @ rows, own.stop
        flows.append(flow)
    return matrix, flows

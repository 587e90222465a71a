"""Leads as a few damped levels, so that a small device can be followed in time.

The fit is Loewner's rational interpolation, (Z5). Where it misses, as at a band edge,
Dyson's equation adds the rest of Σ.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._accuracy.quadrature import zone_nodes
from .._arrays import dagger, rate_matrix, ratio
from .._checks import Array
from .._sambe.linear import invert_each
from .._tuning import FIT_SAMPLES, LEAD_SAMPLES
from .small_device import SmallDevice


class Directions(NamedTuple):
    """Orthonormal `vectors` on an interface, and the size of a wave in each. An error
    δΣ between two changes an amplitude by about δΣ times both `weights`."""

    vectors: Array
    weights: Array


def wave_densities(small: SmallDevice, reach: float) -> list[Array]:
    """For each interface, about the largest ψ ψ† of a wave that carries unit flux."""
    device = small.static.device
    energies = small.centre + zone_nodes(2 * reach, LEAD_SAMPLES)
    selfenergies = small.static.selfenergies(energies, is_far=False)
    broadened = energies + 1j * reach / LEAD_SAMPLES
    matrices = broadened[:, None, None] * np.eye(small.size) - small.mean
    frames = [small.basis[orbitals] for orbitals in device.interfaces]
    for rows, selfenergy in zip(frames, selfenergies, strict=True):
        matrices -= dagger(rows) @ selfenergy @ rows
    spectral = rate_matrix(invert_each(matrices)).mean(axis=0)
    result = []
    for rows, selfenergy in zip(frames, selfenergies, strict=True):
        # On a resonance, even a weak contact passes all the flux.
        rates = rate_matrix(selfenergy).mean(axis=0)
        resonant = rates / (np.linalg.norm(rates, 2) ** 2 or 1)
        result.append(rows @ spectral @ dagger(rows) + resonant)
    return result


def strong_directions(density: Array, changes: Array, precision: float) -> Directions:
    """The directions in which any of these `changes` of Σ matters."""
    squares, vectors = np.linalg.eigh(density)
    weights = np.sqrt(abs(squares))
    scaled = vectors * weights
    sizes = abs(dagger(scaled) @ changes @ scaled).max(axis=0)
    is_kept = np.maximum(sizes, sizes.T).max(axis=0) > precision
    return Directions(vectors[:, is_kept], weights[is_kept])


class _OneLead:
    """Σ(E) ≈ `constant` + `out` diag(1 / (E - `poles`)) `into`, on the interface."""

    def __init__(
        self, energies: Array, samples: Array, density: Array, precision: float
    ) -> None:
        self.constant, changes = samples[0], samples[1:] - samples[0]
        self.directions = vectors, weights = strong_directions(
            density, changes, precision
        )
        self.poles, self.out = np.zeros(0), vectors[:, :0]
        self.into = dagger(self.out)
        if not len(weights):
            return
        origin, reach = energies[0], np.ptp(energies) / 2
        x = (energies[1:] - origin) / reach
        slopes = self.weighted(changes) / x[:, None, None]
        poles, out, into = _loewner(x, slopes, precision)
        out, into = vectors / weights @ out, into @ dagger(vectors / weights)
        # x / (x - p) = 1 + p / (x - p)
        self.constant = self.constant + out @ into
        self.poles = origin + reach * poles
        sizes = (
            np.linalg.norm(out, axis=0),
            abs(reach * poles) * np.linalg.norm(into, axis=1),
        )
        balance = np.sqrt(ratio(sizes[1], sizes[0]))
        self.out = out * balance
        self.into = ratio(reach * poles, balance)[:, None] * into

    def weighted(self, changes: Array) -> Array:
        scaled = self.directions.vectors * self.directions.weights
        return np.asarray(dagger(scaled) @ changes @ scaled)

    def __call__(self, energies: Array) -> Array:
        out = self.out / (energies[:, None, None] - self.poles)
        return np.asarray(self.constant + out @ self.into)


def _loewner(x: Array, values: Array, precision: float) -> tuple[Array, Array, Array]:
    """Return poles p, and factors of `values` ≈ out diag(1 / (x - p)) into."""
    left, right, size = values[::2], values[1::2], values.shape[1]
    gaps = (x[::2, None] - x[1::2])[..., None, None]
    plain = (left[:, None] - right) / gaps
    shifted = x[::2, None, None, None] * plain + right
    plain, shifted = (
        matrix.swapaxes(1, 2).reshape(len(left) * size, -1)
        for matrix in (plain, shifted)
    )
    rows, sizes, cols = np.linalg.svd(plain, full_matrices=False)
    is_kept = sizes > precision
    rows = dagger(rows[:, is_kept]) / sizes[is_kept, None]
    cols = dagger(cols[is_kept])
    poles, axes = np.linalg.eig(rows @ shifted @ cols)
    into = np.linalg.solve(axes, rows @ np.vstack(list(left)))
    return poles, -np.hstack(list(right)) @ cols @ axes, into


class LeadFit:
    """All leads within `reach` of the centre of a small device, to about `precision`
    in the amplitudes."""

    def __init__(self, small: SmallDevice, reach: float, precision: float) -> None:
        self._small, self.precision = small, precision
        # The samples are closer in the middle, where a window has most of its waves.
        x = 2 * zone_nodes(1, FIT_SAMPLES)
        energies = small.centre + reach * np.r_[0, x * (1 + 2 * x**4) / 3]
        samples = small.static.selfenergies(energies, is_far=False)
        self.leads = [
            _OneLead(energies, *pair, precision)
            for pair in zip(samples, wave_densities(small, reach), strict=True)
        ]

    def extended(self, hamiltonian: Array) -> Array:
        """Return a Hamiltonian of the small device, with the levels of the leads."""
        small, size = self._small, self._small.size
        poles = np.concatenate([lead.poles for lead in self.leads])
        matrix = la.block_diag(hamiltonian + 0j, np.diag(poles))
        first = size
        for lead, orbitals in zip(
            self.leads, small.static.device.interfaces, strict=True
        ):
            rows, own = small.basis[orbitals], slice(first, first + len(lead.poles))
            matrix[:size, :size] += dagger(rows) @ lead.constant @ rows
            matrix[:size, own], matrix[own, :size] = (
                dagger(rows) @ lead.out,
                lead.into @ rows,
            )
            first = own.stop
        return np.asarray(matrix)

    def misfit(
        self, number: int, energies: Array, selfenergy: Array
    ) -> tuple[Array, Array, Array]:
        """Return the part of a lead's true Σ that is missed and matters: the place of
        each port among the `energies`, its vector, and the matrix between the ports."""
        lead = self.leads[number]
        vectors, weights = lead.directions
        missed = lead.weighted(selfenergy - lead(energies))
        places = np.flatnonzero(np.linalg.norm(missed, axis=(1, 2)) > self.precision)
        missed = missed[places]
        squares, axes = np.linalg.eigh(
            missed @ dagger(missed) + dagger(missed) @ missed
        )
        which, columns = np.nonzero(squares > 2 * self.precision**2)
        blocks = dagger(axes) @ missed @ axes
        matrix = blocks[which[:, None], columns[:, None], columns] * (
            which[:, None] == which
        )
        return places[which], vectors / weights @ axes[which, :, columns].T, matrix

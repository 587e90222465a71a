"""Density matrices and their values, with nothing of the package."""

import numpy as np
from scipy.linalg import expm

TURN = 2 * np.pi


def in_state(operator, rho, **options):
    """Tr ρ O, by Kwant itself."""
    weights, waves = np.linalg.eigh(rho)
    pairs = zip(weights, waves.T.copy(), strict=True)
    return sum(weight * operator(wave, **options) for weight, wave in pairs)


def stepped_state(steps, rates, potentials, time):
    """ρ(t) between wide-band leads, from each scattering state in time.

    Each of the `steps` is a kick, H and a duration. `rates` has a row for each lead.
    """
    ones, ends = np.eye(rates.shape[1]), np.union1d(np.arange(-4, 4, 0.05), potentials)
    ends = np.r_[np.arange(-60, -4), ends, np.arange(4, 61)]
    nodes, weights = np.polynomial.legendre.leggauss(10)
    halves = np.diff(ends)[:, None] / 2
    energies = np.ravel(ends[:-1, None] + halves * (nodes + 1))[:, None, None]

    def evolution(left):
        """u(left) = first u(0) + second source, for ψ = u exp(-iEt)."""
        first, second = ones, 0 * ones
        for kick, h, duration in steps:
            levels, waves = np.linalg.eig(h - 0.5j * np.diag(rates.sum(axis=0)))
            factors = np.exp(1j * (energies - levels) * np.clip(left, 0, duration))
            free = (
                waves * factors @ np.linalg.solve(waves, expm(-1j * kick * (left > 0)))
            )
            fed = waves * ((1 - factors) / (energies - levels)) @ np.linalg.inv(waves)
            first, second, left = free @ first, free @ second + fed, left - duration
        return first, second

    (first, second), now = evolution(np.inf), evolution(time)
    waves = now[0] @ np.linalg.solve(ones - first, second) + now[1]
    # Half filling gives ρ = ½. The two tails of the rest cancel.
    filled = (energies < potentials) @ rates - rates.sum(axis=0) / 2
    terms = waves * filled @ waves.conj().swapaxes(1, 2)
    return ones / 2 + np.tensordot(np.ravel(halves * weights), terms, 1) / TURN

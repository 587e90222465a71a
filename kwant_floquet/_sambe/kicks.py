"""Kicks in a window of sidebands. docs/theory/kicks.md derives the equations."""

import numpy as np
import scipy.sparse as sp

from .._checks import Array
from .._drives.waveforms import TURN
from .._system.hamiltonian import PeriodicHamiltonian
from .._system.pulses import jumps_around
from .._thresholds import INSTANT


def _depths(count: int) -> tuple[Array, Array]:
    """Each sideband's distance from the middle, and its share of the way through the
    outer half of the window."""
    distances = abs(np.arange(count) - (count - 1) / 2)
    return distances, np.maximum(4 * distances / (count + 1) - 1, 0)


def inner_half(window: range) -> range:
    """The sidebands that have the weight 1. The others stand for all beyond these."""
    outer = int((_depths(len(window))[1] > 0).sum()) // 2
    return window[outer : len(window) - outer]


def sideband_weights(count: int, width: float = 0) -> tuple[Array, float]:
    """Return the weights aₙ of (K2), and the deficit η of (K3).

    They suit a wave that jumps within `width` radians.
    """
    distances, depths = _depths(count)
    if not (is_outer := depths > 0).any():
        return np.ones(count), 0.0
    # A smooth profile keeps the kick from ringing at other times.
    taper, bump = 1 - depths + np.sin(TURN * depths) / TURN, np.sin(np.pi * depths) ** 4
    tails = (
        np.sinc(distances * width / TURN) ** 2
        / np.where(distances, distances, np.inf) ** 2
    )
    # Their sum over all integers but 0, or over all half-integers.
    total = np.pi**2 / 3 + width**2 / 12 if count % 2 else np.pi**2
    total -= np.pi * width / 3 + tails[~is_outer].sum()
    tails *= is_outer
    a, b, c = tails @ bump**2, tails @ (bump * taper), tails @ taper**2 - total
    weights = taper + bump * (np.sqrt(b**2 - a * c) - b) / a
    return weights, float(total - tails @ weights)


def kick_matrix(h: PeriodicHamiltonian, window: range) -> sp.csr_matrix:
    """Return the kicks' part of the Sambe matrix, (K1)."""
    weights, deficit = sideband_weights(len(window))
    matrix = sp.csr_matrix((h.size * len(window),) * 2, dtype=complex)
    for kick in h.kicks:
        turn = sp.identity(h.size, complex, "csr")
        for distance, jump in jumps_around(h, kick):
            if distance < INSTANT:
                turn -= 1j * deficit / (TURN * h.omega) * jump
        wave = weights * np.exp(1j * kick.phase * np.arange(len(window)))
        pulse = np.outer(wave, wave.conj()) / h.period
        matrix += sp.kron(turn @ kick.cayley @ turn.conj().T, pulse, "csr")
    return matrix

"""The density on narrow levels outside a window, which the jumps of a drive feed.

A level that no lead drains scatters next to nothing, but piles up a wave even some way
off its resonance. See "The window under steps" in docs/theory/compression.md.
"""

import numpy as np

from .._accuracy.static import StaticSystem
from .._arrays import overlaps, rate_matrix, ratio
from .._checks import Array
from .._drives.waveforms import TURN
from .._thresholds import NARROWEST_TRAP, SAFETY, SHIFT_BY_BASIS
from .._tuning import WIDTH_SAMPLES
from .basis import Compression
from .small_device import SmallDevice


def piled_up(small: SmallDevice, shaken: Array, ringing: Array, worst: Array) -> Array:
    """The weight on each of the `true_levels`. It gains the amplitude `shaken` in each
    period, and has the amplitude `ringing`. On resonance it would be `worst`."""
    device, levels = small.static.device, small.true_levels[1]
    # Outside the window the leads may be wrong, and so may a basis.
    doubt = np.full(
        len(worst), 0.0 if small.is_whole else SHIFT_BY_BASIS * device.omega
    )
    for lead, orbitals in zip(device.leads, device.interfaces, strict=True):
        if not lead.constant_coupling:
            weights = (abs(small.basis[orbitals] @ levels) ** 2).sum(axis=0)
            doubt += SAFETY * max(lead.rate, lead.energy_scale) * weights
    distance = device.omega / TURN * ratio(shaken, ringing + shaken)
    actual = (SAFETY * (ringing + shaken)) ** 2
    return np.where(distance > SAFETY * doubt, np.minimum(actual, worst), worst)


def _golden_widths(static: StaticSystem, energies: Array, levels: Array) -> Array:
    """Each half width, with the lesser Γ of the two nearest of a few energies."""
    samples = np.linspace(energies[0], energies[-1], WIDTH_SAMPLES)
    total = np.zeros((len(samples), len(energies)))
    for orbitals, selfenergy in zip(
        static.device.interfaces, static.selfenergies(samples, True), strict=True
    ):
        waves, rates = levels[orbitals], np.nan_to_num(rate_matrix(selfenergy))
        total += abs(overlaps(waves[None], rates @ waves)) / 2
    above = np.searchsorted(samples, energies).clip(1, len(samples) - 1)
    return np.asarray(total[[above - 1, above], np.arange(len(energies))].min(axis=0))


def far_density(
    compression: Compression, reach: float, sources: list[Array], fed: float
) -> Array:
    """The density on the levels beyond `reach`, were they all on resonance. Each jump
    has one of the `sources`, from a wave of about the energy `fed`."""
    (energies, levels), omega = compression.all_levels, compression.static.device.omega
    is_far = abs(energies - compression.centre) >= reach
    energies, levels = energies[is_far], levels[:, is_far]
    if not len(energies):
        return np.zeros(len(levels))
    shaken = np.sum([abs(levels.T @ source.conj()) for source in sources], axis=0)
    widths = _golden_widths(compression.static, energies, levels) / omega
    peaks = 1 / np.tanh(np.pi * (widths + NARROWEST_TRAP))
    weights = (shaken**2).sum(axis=1) * (peaks / (2 * (energies - fed))) ** 2
    return np.asarray(abs(levels) ** 2 @ weights)

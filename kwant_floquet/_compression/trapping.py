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


def golden_widths(static: StaticSystem, energies: Array, waves: Array) -> Array:
    """The half widths of levels that have sorted `energies`, and these `waves` on the
    contacts. Many levels take the lesser Γ of the two nearest of a few energies."""
    device, samples = static.device, energies
    if len(energies) > WIDTH_SAMPLES:
        samples = np.linspace(energies[0], energies[-1], WIDTH_SAMPLES)
    below = np.searchsorted(samples, energies, "right") - 1
    neighbours = np.array([below, np.searchsorted(samples, energies)])
    total = np.zeros(neighbours.shape)
    for orbitals, selfenergy in zip(
        device.interfaces, static.selfenergies(samples, True), strict=True
    ):
        own = waves[np.searchsorted(device.contacts, orbitals)]
        for place, rates in enumerate(np.nan_to_num(rate_matrix(selfenergy))):
            sides, near = np.nonzero(neighbours == place)
            total[sides, near] += abs(overlaps(own[:, near], rates @ own[:, near])) / 2
    return np.asarray(total.min(axis=0))


class FarTraps:
    """The levels of the full device beyond `reach`, from its dense matrix."""

    def __init__(self, compression: Compression, reach: float) -> None:
        (energies, levels), static = compression.all_levels, compression.static
        is_far = abs(energies - compression.centre) >= reach
        self._energies, self._levels = energies[is_far], levels[:, is_far]
        on_contacts = self._levels[static.device.contacts]
        widths = golden_widths(static, self._energies, on_contacts)
        self._peaks = 1 / np.tanh(
            np.pi * (widths / static.device.omega + NARROWEST_TRAP)
        )

    def density(self, sources: list[Array], fed: float) -> Array:
        """The density on them, were they all on resonance. Each jump has one of the
        `sources`, from a wave of about the energy `fed`."""
        shaken = np.sum([abs(self._levels.T @ x.conj()) for x in sources], axis=0)
        heights = self._peaks / (2 * (self._energies - fed))
        return np.asarray(
            abs(self._levels) ** 2 @ ((shaken**2).sum(axis=1) * heights**2)
        )

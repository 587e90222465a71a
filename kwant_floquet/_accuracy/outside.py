"""What the sidebands outside a window do with the wave that leaks into them.

The equations are those of docs/theory/cutoff.md. Waves have the axes (sideband, energy,
orbital, column), and the *depth* of a sideband is its distance from the window.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import _memory
from .._arrays import norms
from .._checks import Array
from .._drives.waveforms import TURN
from .._sambe.sidebands import widened
from .._system.device import Device
from .._thresholds import (
    FURTHER_DEPTH,
    NARROWER_THAN_MEAN,
    NEGLIGIBLE_LEAK,
    OUTGOING_LEAK,
    UNEVEN_LEAK,
)
from .._tuning import SHARED_RANGE
from .static import Level, StaticGreen, StaticSystem


class Sensitivity(NamedTuple):
    """What counts as an effect, at each energy.

    `tol` is a probability. Levels count as at least `narrowest` wide. `resolution` is
    the range of energies over which the result is averaged.
    """

    tol: float
    narrowest: Array
    resolution: float = 0


class Effect(NamedTuple):
    """What some sidebands do, as probabilities.

    `flux` (C3) leaves through them, and `echo` bounds what they send back. `peak` is
    the most that a resonance there could scatter, and `peak_density` its largest |ψ|².
    """

    flux: Array
    echo: Array
    peak: Array
    peak_density: Array


class _Step(NamedTuple):
    """The sidebands at one depth that have responded, and how."""

    depth: int
    sides: Array
    green: StaticGreen


class Outside:
    """The response to `waves`, which solve the problem truncated to `window`.

    `effects` holds the axes (field of `Effect`, side, energy), for each depth.
    """

    def __init__(
        self,
        static: StaticSystem,
        energies: Array,
        window: range,
        waves: Array,
        sensitivity: Sensitivity,
    ) -> None:
        self._static, self._energies, self._window = static, energies, window
        self._waves, self._sensitivity = waves, sensitivity
        self._omega = static.device.omega
        self._steps: list[_Step] = []
        # The distance from the last step's energies to the nearest level.
        self._clearance = 0.0
        self.effects: dict[int, Array] = {}
        self.has_failed = np.zeros(len(energies), bool)
        self.density = np.zeros(waves.shape[1:3])

    def _sidebands(self, depths: Array | int) -> Array:
        """Those below and above the window, on a new last axis."""
        return np.stack([self._window[0] - depths, self._window[-1] + depths], axis=-1)

    def _negligible(self, detuning: Array | float = 0) -> Array:
        """The square of a leak that cannot matter, that far from all levels."""
        tol, narrowest, resolution = self._sensitivity
        least = narrowest + resolution + detuning / OUTGOING_LEAK
        return np.asarray(NEGLIGIBLE_LEAK * tol * least)

    def _effect(
        self, green: StaticGreen, energies: Array, leak: Array, count: int = 1
    ) -> tuple[Array, Array] | None:
        """Return g r and its effect, for runs of `count` sidebands.

        `green` may be that of other `energies`. The result is then None, unless no
        level that matters lies near enough to tell the two apart.
        """
        _, narrowest, resolution = self._sensitivity
        is_borrowed = energies is not green.energies
        mismatch = green.mismatch(energies) if is_borrowed else np.zeros_like
        waves = green(leak)
        # They are the exact response to this source.
        first = Level.of(leak + mismatch(waves), waves, green.damping)
        sizes = norms(waves)
        echo = (norms(leak) * sizes).sum(axis=-1)
        flux = 2 * (first.width * sizes**2).sum(axis=-1)

        slack = math.sqrt(2) * green.damping + resolution
        if not is_borrowed and (self._static.beyond_levels(energies) > slack).all():
            return waves, np.array(Effect(flux, echo, 0 * flux, 0 * flux))
        negligible = self._negligible()[:, None] / 2
        # The phases of the columns are unrelated, so their sum stands for all.
        source, wave = (x.sum(axis=-1, keepdims=True) for x in (leak, waves))
        weight, level = green.within_reach(
            source, wave, lambda state: slack + norms(mismatch(state)), negligible
        )
        if not is_borrowed:
            self._clearance = level.distance.min()
        elif weight.any():
            return None
        width = level.width[..., 0] * (NARROWER_THAN_MEAN if count > 1 else 1)
        width = width + narrowest + resolution
        weight = weight[..., 0] * min(1, UNEVEN_LEAK / count)
        peak, density = level.on_resonance(weight, width)
        return waves, np.array(Effect(flux, echo, peak, density))

    def _respond(self, depth: int, sides: Array, leak: Array) -> Array:
        """Take a step outwards on some `sides`, and return the waves there."""
        energies = self._energies + self._omega * self._sidebands(depth)[:, None]
        result = None
        # Under a slow drive, one factorization serves several sidebands. Under steps
        # the two sides cancel in part, which needs each to be exact.
        if (
            self._static.device.is_smooth
            and self._steps
            and (self._steps[-1].sides >= sides).all()
        ):
            _, shared, green = self._steps[-1]
            offset = abs(energies[shared] - green.energies).max()
            if offset < SHARED_RANGE * self._clearance:
                result = self._effect(green, energies[shared], leak[shared])
        if result is None:
            shared, green = sides, StaticGreen(self._static, energies[sides])
            result = self._effect(green, green.energies, leak[sides])
        assert result is not None
        waves, self.effects[depth][:, shared] = result
        self._steps.append(_Step(depth, shared, green))
        return waves

    def follow(self, defect: Array | None = None) -> "Chain":
        """Follow the leak outwards by (C2). `defect` is that of `Chain`."""
        static, device, tol = self._static, self._static.device, self._sensitivity.tol
        chain = Chain(static, self._window, self._waves, defect)
        # An average may still pass, and a search for levels has no tolerance here.
        may_stop = tol > 0 and not self._sensitivity.resolution
        for depth in range(1, near_depth(device, self._window) + 1):
            last = self._steps[-1].depth if self._steps else 0
            # No harmonic bridges a wider gap.
            is_beyond = depth > last + len(device.strengths)
            if is_beyond and device.is_smooth and defect is None:
                break
            pair = self._sidebands(depth)
            leak = chain.leak(pair)
            sizes = (norms(leak) ** 2).sum(axis=-1)
            detuning = static.beyond_levels(
                self._energies + self._omega * pair[:, None]
            )
            # A leak that is not followed counts with its usual effect.
            self.effects[depth] = np.zeros((len(Effect._fields), *sizes.shape))
            self.effects[depth][:2] = sizes / (self._omega + detuning)
            # Once the window has failed, the rest only shows where to stop instead.
            is_loud = self.effects[depth][0] > NEGLIGIBLE_LEAK * tol
            matters = np.where(
                self.has_failed, is_loud, sizes > self._negligible(detuning)
            )
            if (sides := matters.any(axis=1)).any():
                waves = self._respond(depth, sides, leak)
                chain.append(pair[self._steps[-1].sides], waves)
                self.density += (abs(waves) ** 2).sum(axis=(0, 3))
                flux, _, peak, _ = self.effects[depth].max(axis=1)
                self.has_failed |= (np.maximum(flux, peak) > tol) & may_stop
        return chain

    def repeat(self, waves: Array, defect: Array | None) -> "Chain":
        """As `follow`, for other `waves` and by the same steps."""
        chain = Chain(self._static, self._window, waves, defect)
        for depth, sides, green in self._steps:
            pair = self._sidebands(depth)[sides]
            chain.append(pair, green(chain.leak(pair)))
        return chain

    @property
    def total(self) -> Effect:
        """One resonance can be hit at one energy, but an average meets them all."""
        nothing = np.zeros((len(Effect._fields), 1, len(self._energies)))
        effects = np.concatenate([nothing, *self.effects.values()], axis=1)
        gather = np.sum if self._sensitivity.resolution else np.max
        return Effect(*effects[:2].sum(axis=1), *gather(effects[2:], axis=1))

    def scan(self, is_open: Array) -> None:
        """Add the effects of the far sidebands that the jumps of a drive reach.

        Runs of them are halved until no resonance can hide there. Only the energies
        whose fate `is_open` ask for that.
        """
        if self._static.device.hamiltonian.series.is_smooth or not is_open.any():
            return
        first = len(self.effects) + 1
        last = farthest_depth(self._static, self._energies, self._window)
        # The runs double in length, each as long as its depth or half of that.
        least = 2 ** int(math.log2(first))
        count = least * 2 ** int(math.log2(max(last - first, 0) / least + 1))
        starts: list[int] = []
        while count:
            if count >= least:
                starts.append(first + count - least)
            split = []
            for part in _memory.batches(len(starts), 8 * self._waves[0].size):
                split += self._scan_runs(np.array(starts[part]), count, is_open)
            count //= 2
            starts = [start + offset for start in split for offset in (0, count)]

    def _scan_runs(self, starts: Array, count: int, is_open: Array) -> list[int]:
        """Record the runs that are settled, and return the starts of the others."""
        couplings, ends = self._static.couplings, self._sidebands(starts)
        inside, lowest = np.array(self._window), (ends - [count - 1, 0]).ravel()
        wave = self._waves.sum(axis=-1, keepdims=True)
        if count == 1:
            leak = couplings.between(lowest, inside, wave)
        else:
            runs = [range(low, low + count) for low in lowest]
            leak = couplings.into_runs(runs, inside, wave)
        energies = self._energies + self._omega * (lowest + (count - 1) / 2)[:, None]
        green = StaticGreen(
            self._static, energies, (count > 1) * count * self._omega / 2
        )
        result = self._effect(green, energies, leak, count)
        assert result is not None
        effects = (
            result[1].reshape(len(Effect._fields), len(starts), 2, -1).swapaxes(0, 1)
        )
        # What they send back is not followed, so they take no blame for it.
        effects[:, 1] = 0
        split, limit = [], NEGLIGIBLE_LEAK * self._sensitivity.tol
        for start, effect in zip(starts.tolist(), effects, strict=True):
            if count > 1:
                effect[2:] *= is_open
            if count > 1 and Effect(*effect).peak.max() > limit:
                split.append(start)
            else:
                self.effects[start + count - 1] = effect
        return split


class Chain:
    """The waves in a window, and those outside that are known so far.

    Ac voltages add the leak `defect` on the contacts, as `VoltageLeak` gives it.
    """

    def __init__(
        self, static: StaticSystem, window: range, waves: Array, defect: Array | None
    ) -> None:
        self._couplings, self._inside = static.couplings, len(window)
        self._device, self._defect = static.device, defect
        self._wider = widened(window, near_depth(static.device, window))
        self._sidebands = list(window)
        self._waves = np.empty((len(self._wider), *waves.shape[1:]), complex)
        self._waves[: len(window)] = waves

    def leak(self, targets: Array) -> Array:
        known = self._waves[: len(self._sidebands)]
        leak = self._couplings.between(targets, np.array(self._sidebands), known)
        if self._defect is not None:
            own = self._defect[:, :, targets - self._wider.start]
            leak[:, :, self._device.contacts] += np.moveaxis(own, 2, 0)
        return leak

    def append(self, sidebands: Array, waves: Array) -> None:
        self._waves[len(self._sidebands) :][: len(waves)] = waves
        self._sidebands += sidebands.tolist()

    def _outside(self) -> tuple[Array, Array]:
        """The sidebands outside that have responded, and their waves."""
        found = slice(self._inside, len(self._sidebands))
        return np.array(self._sidebands)[found], self._waves[found]

    def on_contacts(self) -> Array:
        """The waves outside, with the axes of the `defect`."""
        assert self._defect is not None
        result, (sidebands, waves) = np.zeros_like(self._defect), self._outside()
        own = waves[:, :, self._device.contacts]
        result[:, :, sidebands - self._wider.start] = np.moveaxis(own, 0, 2)
        return result

    def returned(self) -> Array:
        """What the drive carries from the waves outside into the window."""
        inside = np.array(self._sidebands[: self._inside])
        return self._couplings.between(inside, *self._outside())


def near_depth(device: Device, window: range) -> int:
    """How far the leak is followed from sideband to sideband, at most.

    That doubles the window. An error that falls as 1/N or faster has then shown at
    least half of itself.
    """
    if device.is_smooth:
        return max(len(window) // 2, len(device.strengths)) + FURTHER_DEPTH
    return max(len(window) // 2, 4)


def farthest_depth(static: StaticSystem, energies: Array, window: range) -> int:
    """The depth beyond which lie neither levels nor the harmonics of a short step."""
    omega, series = static.device.omega, static.device.hamiltonian.series
    low, high = static.reachable_bounds
    below = (energies.max() - low) / omega + window[0]
    above = (high - energies.min()) / omega - window[-1]
    shortest = min(piece.stop - piece.start for piece in series.pieces)
    return math.ceil(max(below, above, min(TURN / shortest, 1e6), series.highest_order))

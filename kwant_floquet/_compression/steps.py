"""A small device under steps, followed exactly in time: (Z6) to (Z8).

Within a step, a wave is a forced part plus free exponentials. So no sideband is cut
off in the device, however slow the drive.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .. import _threads
from .._accuracy.quadrature import GENERIC_SHARE
from .._arrays import dagger
from .._checks import Array
from .._drives.waveforms import TURN
from .._system.singular import SingularEnergy, singular_energies
from .._thresholds import WORST_CONDITION
from .lead_fit import LeadFit
from .ports import Ports, Resolvent
from .small_device import SmallDevice, each_times

# The value of exp(iET) at which the steps are joined. It lies inside the unit circle,
# where an open system has no pole.
_ANCHOR = 0.5 * np.exp(1j * TURN * GENERIC_SHARE)


class _Modes(NamedTuple):
    """H = `right` diag(`energies`) `left` during one step, with the fitted leads."""

    energies: Array
    right: Array
    left: Array


class Period:
    """All that does not depend on the energy: each step's modes, and how they join."""

    def __init__(self, small: SmallDevice, fit: LeadFit) -> None:
        self.small, self.omega = small, small.static.device.omega
        pieces = small.series.pieces
        self.phases = np.array([*(piece.start for piece in pieces), TURN])
        self.values = np.array([piece.coefficients[0].real for piece in pieces])
        distinct, which = np.unique(self.values, axis=0, return_inverse=True)
        with _threads.for_size(small.size), singular_energies():
            modes = [self._modes(fit, values) for values in distinct]
            self.modes = [modes[i] for i in which.ravel()]
            self._join()

    def _modes(self, fit: LeadFit, values: Array) -> _Modes:
        matrix = fit.extended(
            self.small.mean + np.tensordot(values, self.small.shapes, 1)
        )
        energies, right = np.linalg.eig(matrix)
        left = np.linalg.inv(right)
        # Where two modes merge, as under critical damping, rounding ruins them.
        if abs(left).max() > WORST_CONDITION:
            raise SingularEnergy
        return _Modes(energies, right, left)

    def _join(self) -> None:
        # A fitted lead may let a far mode grow. That one is counted from the end of
        # its step, so that no factor exceeds 1.
        self.energies = np.array([modes.energies for modes in self.modes])
        turns = self.energies * np.diff(self.phases)[:, None] / self.omega
        self.starts = np.exp(1j * turns * (turns.imag > 0))
        self.ends = np.exp(-1j * turns * (turns.imag <= 0))
        count, size = self.energies.shape
        self.overlaps = [
            self.modes[j].left @ self.modes[j - 1].right for j in range(count)
        ]
        matrix = np.diag(self.starts.ravel()).reshape(count, size, count, size)
        for j, overlap in enumerate(self.overlaps):
            matrix[j, :, j - 1] -= overlap * self.ends[j - 1] * (1 if j else _ANCHOR)
        self._inverse = np.linalg.inv(matrix.reshape(count * size, -1))
        wrap = self.overlaps[0] * self.ends[-1]
        self._triangle, turn = la.schur(wrap @ self._inverse[-size:, :size], "complex")
        self._into, self._out = dagger(turn) @ wrap, self._inverse[:, :size] @ turn

    def free_amplitudes(self, energy: float, mismatch: Array) -> Array:
        """Solve (Z7), on the axes (step, mode, column)."""
        change = np.exp(1j * TURN * energy / self.omega) - _ANCHOR
        size = mismatch.shape[1]
        anchored = self._inverse @ mismatch.reshape(len(self._inverse), -1)
        with singular_energies():
            echo = la.solve_triangular(
                np.eye(size) / change - self._triangle,
                self._into @ anchored[-size:],
                check_finite=False,
            )
        return np.asarray(anchored + self._out @ echo).reshape(mismatch.shape)


class Evolution(NamedTuple):
    """Waves, and the sidebands of c_ρ(t) ψ(t) after an axis for ρ. `at_jumps` is ψ(t)
    where each step begins, and `ringing` its part in free modes outside the window."""

    waves: Array
    modulated: Array
    at_jumps: Array
    ringing: Array


class Steps(Resolvent):
    """Sources and waves have the sidebands `window`, but none is cut off."""

    def __init__(self, period: Period, energy: float, window: range) -> None:
        self._period, self._energy, self._size = period, energy, period.small.size
        self._sidebands = np.array(window)
        self._energies = energy + period.omega * self._sidebands
        # The axes are: step, sideband, mode.
        with np.errstate(divide="ignore", invalid="ignore"):
            self._poles = 1 / (self._energies[:, None] - period.energies[:, None])
        self._turns = np.exp(-1j * np.outer(period.phases, self._sidebands))
        self._own_turns = np.exp(-1j * period.phases * energy / period.omega)

    @functools.cached_property
    def _free_harmonics(self) -> Array:
        """What each free mode adds to each sideband, by (Z8)."""
        period = self._period
        turns = (self._turns * self._own_turns[:, None]).conj()[..., None]
        ends = turns[1:] * period.ends[:, None] - turns[:-1] * period.starts[:, None]
        return np.asarray(ends * self._poles * (period.omega / (1j * TURN)))

    @functools.cached_property
    def _shares(self) -> Array:
        """The harmonics 1 - N..N - 1 of each step's indicator function."""
        phases, count = self._period.phases, len(self._sidebands)
        orders = np.arange(1 - count, count)
        shares = np.diff(phases)[:, None] / TURN
        middles = (phases[1:] + phases[:-1])[:, None] / 2
        return np.asarray(
            shares * np.sinc(shares * orders) * np.exp(1j * middles * orders)
        )

    def _overlap(self, step: int, out: Array, into: Array) -> Array:
        """The share of a step, between the sidebands at two lists of places."""
        return np.asarray(
            self._shares[step][out[:, None] - into + len(self._sidebands) - 1]
        )

    def _free(self, first: list[Array], last: list[Array]) -> Array:
        """The free amplitudes, from each step's forced part at its two ends."""
        overlaps = self._period.overlaps
        mismatch = [
            self._own_turns[j] * (overlaps[j] @ last[j - 1] - first[j])
            for j in range(len(first))
        ]
        return self._period.free_amplitudes(self._energy, np.array(mismatch))

    def _amplitudes(
        self, sources: Array
    ) -> tuple[Array, list[Array], list[Array], Array]:
        """Return the places that have a source; for each step, the forced amplitudes
        there and their sum at its start; and the free amplitudes."""
        period, used = self._period, np.flatnonzero(sources.any(axis=(1, 2)))
        forced = [
            each_times(modes.left[:, : self._size], sources[used])
            * poles[used, :, None]
            for modes, poles in zip(period.modes, self._poles, strict=True)
        ]
        first, last = (
            [np.tensordot(t[used], x, 1) for t, x in zip(turns, forced, strict=True)]
            for turns in (self._turns[:-1], self._turns[1:])
        )
        return used, forced, first, self._free(first, last)

    def _harmonics(
        self, step: int, places: Array, used: Array, forced: Array, free: Array
    ) -> Array:
        """What the modes of one step add to the sidebands at some `places`."""
        own = np.tensordot(self._overlap(step, places, used), forced, 1)
        return np.asarray(own + self._free_harmonics[step][places, :, None] * free)

    def on_ports(self, out: Ports, sources: Array) -> Array:
        used, forced, _, free = self._amplitudes(sources)
        places, which = np.unique(out.places, return_inverse=True)
        waves = sum(
            each_times(
                modes.right[: self._size],
                self._harmonics(j, places, used, forced[j], free[j]),
            )
            for j, modes in enumerate(self._period.modes)
        )
        return out._replace(places=which).project(np.asarray(waves))

    def evolve(self, sources: Array, inner: range | None = None) -> Evolution:
        """`inner` is the window outside which modes count as ringing."""
        period, size, places = self._period, self._size, np.arange(len(sources))
        used, forced, first, free = self._amplitudes(sources)
        parts, at_jumps, ringing = [], [], []
        photons = (period.energies.real - self._energy) / period.omega
        inner = inner or range(self._sidebands[0], self._sidebands[-1] + 1)
        is_far = (photons < inner[0] - 0.5) | (photons > inner[-1] + 0.5)
        for j, modes in enumerate(period.modes):
            own = self._harmonics(j, places, used, forced[j], free[j])
            parts.append(each_times(modes.right[:size], own))
            start = period.starts[j][:, None] * free[j] / self._own_turns[j]
            at_jumps.append(modes.right[:size] @ (start + first[j]))
            survived = (period.ends[j - 1] * is_far[j - 1])[:, None] * free[j - 1]
            ringing.append(period.modes[j - 1].right[:size] @ survived)
        modulated = np.tensordot(period.values.T, parts, 1)
        return Evolution(
            sum(parts[1:], parts[0]), modulated, *map(np.array, (at_jumps, ringing))
        )

    def solve(self, sources: Array) -> Array:
        return self.evolve(sources).waves

    def between(self, out: Ports, into: Ports) -> Array:
        period, size = self._period, self._size
        forced = [
            (modes.left[:, :size] @ dagger(into.frame))
            @ into.vectors
            * poles[into.places].T
            for modes, poles in zip(period.modes, self._poles, strict=True)
        ]
        first, last = (
            [x * t[into.places] for t, x in zip(turns, forced, strict=True)]
            for turns in (self._turns[:-1], self._turns[1:])
        )
        free = self._free(first, last)
        result, rows = np.zeros((out.size, into.size), complex), dagger(out.vectors)
        for j, modes in enumerate(period.modes):
            framed = out.frame @ modes.right[:size]
            shares = self._overlap(j, out.places, into.places)
            result += shares * (rows @ (framed @ forced[j]))
            result += (rows @ framed * self._free_harmonics[j][out.places]) @ free[j]
        return result

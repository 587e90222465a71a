"""One period of damped evolution, as the contacts see it.

These are the parts of (S2) in docs/theory/solvers.md, where z = exp(iET) and U is the
propagator over one period.
"""

import dataclasses
import functools
from collections.abc import Iterable

import numpy as np

from .. import _progress, _threads
from .._arrays import first_zone, solve_each
from .._checks import Array
from .._system.device import Device
from .._thresholds import CANCELLING, DARK_LOSS, WORST_CONDITION
from .intervals import ORDER, PARTIAL, WEIGHTS, Evolution


@dataclasses.dataclass(frozen=True)
class _Step:
    """One interval. Signals have an entry for each node and contact orbital."""

    propagator: Array
    # From the state at the start to the signal, and from a source to the end.
    read: Array
    write: Array
    # U(t, t') between contacts for all pairs of nodes, also for t < t'.
    kernel: Array
    duration: float

    @functools.cached_property
    def response(self) -> Array:
        """What a source in the interval adds to the signal, and below that to the state
        at the end. The axes are (row, contact orbital, node) of the source."""
        weighted = self.kernel * (self.duration * PARTIAL)[:, None, :, None]
        rows = np.vstack([weighted.reshape(len(self.read), -1), self.write])
        rows = rows.reshape(len(rows), ORDER, -1).swapaxes(1, 2).copy()
        rows[len(self.read) :] *= self.duration * WEIGHTS
        return rows


class Period:
    """The evolution on a time grid that resolves energies up to `frequency`.

    Signals are arrays on the axes (time, contact orbital, column).
    """

    def __init__(self, evolution: Evolution, contacts: Array, frequency: float) -> None:
        self.size = evolution.hamiltonian.size
        self._contact_count = len(contacts)
        self._steps: list[_Step] = []
        times, last = [], None
        intervals = list(evolution.intervals(frequency))
        for interval in _progress.counted(intervals, "step"):
            if interval.piece is not last or not interval.piece.is_constant:
                rows, columns, propagator = evolution.seen_from(interval, contacts)
                read = rows.reshape(-1, self.size)
                back = columns.transpose(1, 0, 2).reshape(self.size, -1)
                kernel = (read @ back).reshape(ORDER, len(contacts), ORDER, -1)
                step = _Step(
                    propagator, read, propagator @ back, kernel, interval.duration
                )
            self._steps.append(step)
            times.append(interval.times)
            last = interval.piece if interval.kick is None else None
        self.times = np.concatenate(times)
        self.weights = np.concatenate([s.duration * WEIGHTS for s in self._steps])

    def _as_signal(self, parts: list[Array]) -> Array:
        return np.concatenate(parts).reshape(len(self.times), self._contact_count, -1)

    def monodromy(self) -> Array:
        return functools.reduce(
            lambda u, s: s.propagator @ u, self._steps[1:], self._steps[0].propagator
        )

    def read(self, states: Array) -> Array:
        """Return U(t, 0) @ states on the contacts."""
        parts = []
        for step in self._steps:
            parts.append(step.read @ states)
            states = step.propagator @ states
        return self._as_signal(parts)

    def write(self, rows: Array) -> Array:
        """Return rows @ U(T, t) on the contacts, with the rows as columns."""
        parts = []
        for step in reversed(self._steps):
            parts.append((rows @ step.write).T)
            rows = rows @ step.propagator
        return self._as_signal(parts[::-1])

    def respond(self, sources: Array) -> Array:
        """Return the integral of U(t, t') @ sources(t') from 0 to t."""
        by_step = sources.reshape(len(self._steps), ORDER, *sources.shape[1:])
        return self._follow(
            np.tensordot(step.response, source, ((1, 2), (1, 0)))
            for step, source in zip(self._steps, by_step, strict=True)
        )

    def respond_to_waves(self, waves: Array) -> Array:
        """The same, if each contact orbital by itself is fed with each of the `waves`,
        which have the axes (wave, time). The waves run fastest in the columns."""
        by_step = waves.T.reshape(len(self._steps), ORDER, -1)
        return self._follow(
            (step.response.reshape(-1, ORDER) @ wave).reshape(len(step.response), -1)
            for step, wave in zip(self._steps, by_step, strict=True)
        )

    def _follow(self, responses: Iterable[Array]) -> Array:
        """Add to the response of each interval what the earlier ones have left."""
        parts, states = [], None
        for step, response in zip(self._steps, responses, strict=True):
            signal, end = np.split(response, [len(step.read)])
            if states is not None:
                signal += step.read @ states
                end += step.propagator @ states
            parts.append(signal)
            states = end
        return self._as_signal(parts)

    def direct_weight(self, outputs: Array, inputs: Array) -> Array:
        """The integral of |outputs† U(t, t') inputs|² over t' < t, for each output."""
        total = np.zeros(outputs.shape[1])
        spread = np.zeros((self.size, self.size), complex)
        for step in self._steps:
            weights = step.duration * WEIGHTS
            read = outputs.conj().T @ step.read.reshape(ORDER, -1, self.size)
            total += weights @ ((read @ spread) * read.conj()).sum(axis=2).real
            local = np.einsum("ca,icjb->iajb", outputs.conj(), step.kernel @ inputs)
            pairs = weights[:, None] * step.duration * PARTIAL
            total += np.einsum("ij,iajb->a", pairs, abs(local) ** 2)
            write = step.write.reshape(self.size, ORDER, -1) @ inputs
            write = (write * np.sqrt(weights)[:, None]).reshape(self.size, -1)
            spread = step.propagator @ spread @ step.propagator.conj().T
            spread += write @ write.conj().T
        return total


class Poles:
    """The one-period propagator with `damping` on the contacts, and its modes."""

    def __init__(self, device: Device, damping: Array) -> None:
        self._contacts = device.contacts
        everywhere = np.zeros(device.hamiltonian.size)
        everywhere[device.contacts] = damping
        self.evolution = Evolution(device.hamiltonian, everywhere)
        self.duration = device.hamiltonian.period
        self._counts = self.evolution.interval_counts(0)
        with _threads.for_size(device.hamiltonian.size):
            self.period = Period(self.evolution, self._contacts, 0)
            self.monodromy = self.period.monodromy()
            self.multipliers, right = _progress.interruptible(
                np.linalg.eig, self.monodromy
            )
            condition = np.linalg.cond(right, 1)
            # Near an exceptional point, the modes are nearly parallel.
            self.is_sound = bool(condition < WORST_CONDITION * len(right))
            self.left = np.linalg.inv(right) if self.is_sound else right.conj().T
        self.right = right

        # The loss 1 - |λ|² of a mode, from its weight on the contacts: this keeps
        # its relative accuracy where the eigenvalue's own modulus has none left.
        weight = abs(self.period.read(self.right)) ** 2
        self.loss = np.einsum("t,c,tcm->m", self.period.weights, damping, weight)
        self.is_bright = self.loss > DARK_LOSS
        weak = self.loss < CANCELLING
        moduli = np.log(np.maximum(abs(self.multipliers), 1e-150))
        moduli[weak] = np.log1p(-self.loss[weak]) / 2
        self.logs = moduli + 1j * np.angle(self.multipliers)

    @property
    def energies(self) -> Array:
        """The complex energies of the modes that decay, in the three central zones."""
        omega = self.evolution.hamiltonian.omega
        energies = (
            self.evolution.centre + 1j * self.logs[self.is_bright] / self.duration
        )
        energies = first_zone(energies.real, omega) + 1j * energies.imag
        return np.r_[energies - omega, energies, energies + omega]

    def resolve(self, energies: Array) -> bool:
        """Refine the time grid to resolve `energies`, and say whether it changed."""
        frequency = abs(energies - self.evolution.centre).max()
        counts = self.evolution.interval_counts(frequency)
        if all(new <= old for new, old in zip(counts, self._counts, strict=True)):
            return False
        self._counts = counts
        self.period = Period(self.evolution, self._contacts, frequency)
        return True

    def signals(self, by_modes: bool) -> tuple[Array, Array]:
        """Return U(t, 0) and U(T, t), from the contacts to the modes or orbitals."""
        identity = np.eye(self.period.size)
        right, left = (self.right, self.left) if by_modes else (identity, identity)
        return self.period.read(right), self.period.write(left)

    def waves(self, energies: Array) -> Array:
        """Return exp(-iEt) on the time grid, which is the last axis."""
        return np.exp(
            -1j * (energies - self.evolution.centre)[..., None] * self.period.times
        )

    def factors(self, energies: Array) -> Array:
        """Return z / (1 - zλ) for each energy and mode; zero for bound states."""
        angles = (energies - self.evolution.centre)[:, None] * self.duration
        z = np.exp(1j * angles)
        gaps = 1 - z * np.exp(self.logs)
        rows, modes = np.nonzero(abs(gaps) < CANCELLING)
        exponents = (
            1j * np.angle(z[rows, 0] * self.multipliers[modes]) + self.logs.real[modes]
        )
        gaps[rows, modes] = -np.expm1(exponents)
        return np.divide(z, gaps, out=np.zeros_like(gaps), where=self.is_bright)

    def solve(self, energies: Array, sources: Array) -> Array:
        """Return z (1 - zU)⁻¹ @ `sources`, for when the modes are ill-conditioned."""
        phases = np.exp(1j * (energies - self.evolution.centre) * self.duration)
        identity = np.eye(len(self.monodromy))
        return np.concatenate(
            [
                z * solve_each((identity - z * self.monodromy)[None], source[None])
                for z, source in zip(phases, sources, strict=True)
            ]
        )

"""A small device and the levels of its leads, through one period of steps."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.linalg.lapack import ztrtrs

from .. import _threads
from .._arrays import dagger, overlaps
from .._checks import Array
from .._drives.waveforms import TURN
from .._system.singular import singular_energies
from .._thresholds import FINEST, SAME_NUMBER, SLOW_DECAY
from .._tuning import TILE
from .lead_levels import LeadLevels
from .loewner import extended
from .small_device import SmallDevice


class Step(NamedTuple):
    """H = `right` diag(`energies`) `left`, while the leads are raised by `shifts`.

    The modes evolve with the `damped` energies, of which none grows. For each lead,
    `fed` takes sources on its interface into the modes, `seen` takes the modes there,
    and `flow` gives Σ ψ.
    """

    shifts: Array
    energies: Array
    damped: Array
    right: Array
    left: Array
    fed: list[Array]
    seen: list[Array]
    flow: list[Array]


class Stepping:
    """Finds what is periodic, from what it gains at each jump. Amplitudes are those of
    a step's modes at its start."""

    def __init__(
        self, small: SmallDevice, leads: Sequence[LeadLevels], reach: float
    ) -> None:
        self.small, self.leads, self._reach = small, leads, reach
        self._device = device = small.static.device
        # Rounding hides a narrower level.
        self.relaxation = FINEST * device.energy_scale
        voltages = [device.leads[lead.lead].voltage for lead in leads]
        series = [small.series, *filter(None, voltages)]
        phases = np.unique([piece.start for x in series for piece in x.pieces])
        self._starts, self.period = phases / device.omega, TURN / device.omega
        self.durations = np.diff(np.r_[self._starts, self.period])
        middles = phases + self.durations * device.omega / 2
        shifts = [
            lead.charge * x.values(middles)[:, 0] if x else 0 * middles
            for lead, x in zip(leads, voltages, strict=True)
        ]
        values = np.c_[small.series.values(middles), np.transpose(shifts)].real
        distinct, which = np.unique(values, axis=0, return_inverse=True)
        with _threads.for_size(small.size), singular_energies():
            known = [self._step(*np.split(x, [len(small.shapes)])) for x in distinct]
            self.steps = steps = [known[i] for i in which.ravel()]
            self.overlaps = [
                b.left @ a.right for a, b in itertools.pairwise([*steps, steps[0]])
            ]
            self._onwards = [
                overlap * np.exp(-1j * step.damped * duration)
                for overlap, step, duration in zip(
                    self.overlaps, steps, self.durations, strict=True
                )
            ]
            whole = np.linalg.multi_dot(self._onwards[::-1])
            self._triangle, self._turn = la.schur(whole, "complex")

    def _step(self, values: Array, shifts: Array) -> Step:
        small, size, leads = self.small, self.small.size, self.leads
        fits = [
            lead.fit._replace(poles=lead.fit.poles + shift)
            for lead, shift in zip(leads, shifts, strict=True)
        ]
        hamiltonian = small.mean + np.tensordot(values, small.shapes, 1)
        matrix, flows = extended(hamiltonian, fits, [lead.rows for lead in leads])
        energies, right = np.linalg.eig(matrix)
        left, energies = np.linalg.inv(right), energies - 1j * self.relaxation
        step = Step(
            shifts,
            energies,
            energies,
            right,
            left,
            [left[:, :size] @ dagger(lead.rows) for lead in leads],
            [lead.rows @ right[:size] for lead in leads],
            [flow @ right for flow in flows],
        )
        return step._replace(damped=energies.real - 1j * self._widths(step))

    def _widths(self, step: Step) -> Array:
        """The error of the fit must not open a way out for a bound state. So narrow
        modes get the first order of what it misses."""
        energies, widths = step.energies.real, -step.energies.imag
        is_narrow = abs(widths) < SLOW_DECAY * self._device.omega
        is_narrow &= abs(energies - self.small.centre) < self._reach
        for lead, shift, fed, seen in zip(
            self.leads, step.shifts, step.fed, step.seen, strict=True
        ):
            if is_narrow.any():
                at = energies[is_narrow] - shift
                missed = lead.exact(at) - lead.fit(at)
                sources = np.einsum("eij,je->ie", missed, seen[:, is_narrow])
                widths[is_narrow] -= overlaps(dagger(fed[is_narrow]), sources).imag
        return np.asarray(np.maximum(abs(widths), self.relaxation))

    def places(self, times: Array) -> tuple[Array, Array]:
        """The step of each time, and how long that has lasted. A time at a jump counts
        as the end of the step before, where all is smooth."""
        slack = SAME_NUMBER * self.period
        earlier = (times - slack) % self.period
        steps = np.searchsorted(self._starts, earlier, "right") - 1
        return steps, earlier - self._starts[steps] + slack

    def _periodic(
        self,
        jumps: list[Array],
        onwards: Callable[[int, Array], Array],
        closed: Callable[[Array], Array],
    ) -> list[Array]:
        gained = jumps[0]
        for j in range(1, len(jumps)):
            gained = onwards(j, gained) + jumps[j]
        result = [closed(gained)]
        for j in range(len(jumps) - 1):
            result.append(onwards(j, result[-1]) + jumps[j])
        return result

    def waves(self, energies: list[Array], jumps: list[Array]) -> list[Array]:
        """Waves that turn against the `energies` of their columns in each step."""
        turn, turns = self._turn, np.exp(1j * np.array(energies).T * self.durations).T

        def closed(gained: Array) -> Array:
            waves = dagger(turn) @ gained
            _repeat(self._triangle, waves, turns.prod(axis=0))
            return np.asarray(turn @ waves)

        return self._periodic(
            jumps, lambda j, x: self._onwards[j] @ (x * turns[j]), closed
        )

    def matrices(self, jumps: list[Array]) -> list[Array]:
        """Matrices that evolve as ψ ψ† does."""
        turn = self._turn

        def closed(gained: Array) -> Array:
            matrix = dagger(turn) @ gained @ turn
            _repeat(self._triangle, matrix, dagger(self._triangle))
            return np.asarray(turn @ matrix @ dagger(turn))

        return self._periodic(
            jumps, lambda j, x: self._onwards[j] @ x @ dagger(self._onwards[j]), closed
        )


def _repeat(upper: Array, gained: Array, lower: Array) -> None:
    """Replace `gained` by the X with X = `upper` X `lower` + `gained`. Those two are
    triangular, and a vector stands for a diagonal `lower`."""
    rows, columns = gained.shape
    if rows > TILE or (rows > 1 and lower.ndim == 1):
        half = rows // 2
        _repeat(upper[half:, half:], gained[half:], lower)
        known = upper[:half, half:] @ gained[half:]
        gained[:half] += known * lower if lower.ndim == 1 else known @ lower
        _repeat(upper[:half, :half], gained[:half], lower)
    elif lower.ndim == 1:
        gained /= 1 - upper * lower
    else:
        for i in reversed(range(columns)):
            gained[:, i] += upper @ (gained[:, i + 1 :] @ lower[i + 1 :, i])
            own = np.eye(rows) - upper * lower[i, i]
            gained[:, i] = ztrtrs(own, gained[:, i])[0]

"""Steps too brief for a window of sidebands to see: how they act, and at what error.

See "Narrow steps" in docs/theory/kicks.md.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import norm_bound
from .._checks import Array
from .._drives.series import LegendrePiece, Series, value_at
from .._drives.waveforms import TURN, phase_distance
from .._thresholds import BASIS_ROUNDING, BRIEF, EVENTS_APART, INSTANT, PULSE_SEEN
from .hamiltonian import PeriodicHamiltonian
from .impulse import Impulse, merged


class Pulse(NamedTuple):
    """K = ∫ dt of what H(t) has in excess, from the phase `start` on."""

    start: float
    width: float
    generator: sp.csr_matrix

    @property
    def area(self) -> float:
        return norm_bound(self.generator)

    def unseen_share(self, window: range) -> float:
        """1 if `window` takes it for a kick. That error falls as 1/N³."""
        return 1 / (
            1 + (len(window) / 2 * self.width / max(PULSE_SEEN, self.area)) ** 3
        )


def _runs(pulses: Sequence[Pulse], gap: float) -> list[list[Pulse]]:
    """Sort pulses into runs that have no pause longer than `gap`, around the period."""
    runs: list[list[Pulse]] = []
    for pulse in sorted(pulses, key=lambda pulse: pulse[:2]):
        if runs and pulse.start - _end(runs[-1]) <= gap:
            runs[-1].append(pulse)
        else:
            runs.append([pulse])
    if len(runs) > 1 and runs[0][0].start + TURN - _end(runs[-1]) <= gap:
        runs[0][:0] = [p._replace(start=p.start - TURN) for p in runs.pop()]
    return runs


def _end(run: Sequence[Pulse]) -> float:
    return run[-1].start + run[-1].width


def _level_before(series: Series, index: int, is_pulse: Array) -> Array:
    """The values from which the pulse in the piece `index` rises."""
    while is_pulse[index]:
        index -= 1
    return value_at(series.pieces[index], series.pieces[index].stop)


def _pulses(h: PeriodicHamiltonian, is_pulse: Array) -> list[Pulse]:
    pulses = []
    for index in np.flatnonzero(is_pulse & ~is_pulse.all()).tolist():
        piece = h.series.pieces[index]
        excess = piece.coefficients[0] - _level_before(h.series, index, is_pulse)
        width = piece.stop - piece.start
        generator = h.driven_part(excess * width / h.omega)
        pulses.append(Pulse(piece.start, width, generator))
    return pulses


def pulses_on(h: PeriodicHamiltonian, orbitals: Array) -> list[Pulse]:
    """The kicks and sudden pieces that make the wave on `orbitals` jump."""
    pulses = [Pulse(k.phase, 0, k.generator) for k in h.kicks]
    pulses += _pulses(h, h.sudden_pieces)
    return [pulse for pulse in pulses if pulse.generator[orbitals].nnz]


def tail_error(pulses: Sequence[Pulse], width: float, window: range) -> float:
    """The share of a wave's weight that the outer sidebands misjudge, by (K5), if they
    take each of the `pulses` for a lone ramp of `width`."""
    error = 0.0
    for pulse in pulses:
        shape = pulse.width * min(pulse.area**4 / 90, 1)
        size = (pulse.width - width) * min(pulse.area**2 / 6, 1)
        error += (shape + size) * pulse.unseen_share(window)
    for first, second in itertools.combinations(pulses, 2):
        gap = phase_distance(
            first.start + first.width / 2, second.start + second.width / 2
        )
        error += (
            gap * min(first.area, 2) * min(second.area, 2) * _is_unresolved(gap, window)
        )
    return error / TURN


def _is_unresolved(distance: float, window: range) -> bool:
    return distance * len(window) / 2 < EVENTS_APART


def as_kicks(
    h: PeriodicHamiltonian, lead_rate: float
) -> tuple[PeriodicHamiltonian, float]:
    """Make one kick of all that happens within an `INSTANT`.

    Return the result, and a bound of the phase by which that errs in each period.
    """
    is_instant = h.sudden_pieces & (TURN * h.shares < INSTANT)
    pulses = _pulses(h, is_instant) + [Pulse(k.phase, 0, k.generator) for k in h.kicks]
    if not pulses:
        return h, 0.0
    pieces = list(h.series.pieces)
    for index in np.flatnonzero(is_instant).tolist():
        level = _level_before(h.series, index, is_instant)[None]
        pieces[index] = LegendrePiece(level, pieces[index].start, pieces[index].stop)
    runs = _runs(pulses, INSTANT)
    kicks = [
        merged((run[0].start + _end(run)) / 2 % TURN, [p.generator for p in run])
        for run in runs
    ]
    ordered = tuple(sorted(kicks, key=lambda kick: kick.phase))
    result = dataclasses.replace(h, series=Series(tuple(pieces)), kicks=ordered)

    spread = (np.ptp(h.reachable_bounds) + 4 * lead_rate) / h.omega
    error = 0.0
    for run, kick in zip(runs, kicks, strict=True):
        area, width = sum(pulse.area for pulse in run), _end(run) - run[0].start
        # Equation (K4): about its middle, a single step errs by a double commutator,
        # which is at most 2 K² times the spread of the levels.
        error += spread * width * min(area**2 / 6 if len(run) == 1 else area, 2)
        for distance, jump in jumps_around(result, kick):
            if distance < INSTANT:
                error += distance * norm_bound(jump) / h.omega * min(area, 2)
        error += kick.cayley_error
    return result, error


def jumps_around(
    h: PeriodicHamiltonian, kick: Impulse
) -> list[tuple[float, sp.csr_matrix]]:
    """Each jump of H(t), after its distance from `kick` in radians."""
    changes = map(h.series.jump, range(len(h.series.pieces)))
    return [
        (phase_distance(piece.start, kick.phase), h.driven_part(change))
        for piece, change in zip(h.series.pieces, changes, strict=True)
    ]


class Unseen:
    """The phase per period that a window gets wrong, because it takes a brief step for
    a kick, or two events for one. A wider window may well show no change."""

    def __init__(self, h: PeriodicHamiltonian) -> None:
        self._steps = _pulses(h, h.sudden_pieces)
        is_brief = (TURN * h.shares < BRIEF) & ~h.sudden_pieces
        for run in _runs(_pulses(h, is_brief), BASIS_ROUNDING):
            # Many brief steps in a row are a staircase, and no pulse.
            if (width := _end(run) - run[0].start) < BRIEF:
                total = sum((pulse.generator for pulse in run[1:]), run[0].generator)
                self._steps.append(Pulse(run[0].start, width, total))
        self._pairs = []
        for kick in h.kicks:
            area = min(norm_bound(kick.generator), 1)
            self._pairs += [
                (phase_distance(k.phase, kick.phase), area) for k in h.kicks
            ]
            self._pairs += [
                (distance, area * distance * norm_bound(jump) / h.omega)
                for distance, jump in jumps_around(h, kick)
            ]

    def __call__(self, window: range) -> float:
        # A truncated kick K turns by 2 arctan(K/2), which is K - K³/12 + ...
        steps = sum(
            min(p.area**3 / 12, 2) * p.unseen_share(window) for p in self._steps
        )
        pairs = sum(
            error
            for distance, error in self._pairs
            if distance >= INSTANT and _is_unresolved(distance, window)
        )
        return float(steps + pairs)

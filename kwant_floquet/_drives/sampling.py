"""Turn any function of driven parameters into a `Series`, by sampling it."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .. import _memory
from .._arrays import ratio
from .._checks import Array, warn_accuracy
from .._thresholds import (
    BASIS_ROUNDING,
    BRIEF,
    FINEST,
    INPUT_ROUNDING,
    SAME_WIDTH,
    SUM_ROUNDING,
    WAVEFORM_SAMPLES,
)
from .._tuning import MOST_DRIVE_FITS, MOST_FOURIER_SAMPLES
from .series import FourierPiece, LegendrePiece, Piece, Series
from .waveforms import (
    TURN,
    Resolution,
    RoundedStep,
    Waveform,
    known_resolution,
    numeric_array,
    sampling,
)

# A polynomial of this degree follows about one oscillation to that error.
_DEGREE = 20
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
# What Python needs to keep one sample, apart from its numbers.
_SAMPLE_BYTES = 300
# Irrational shares of the period, which no harmonic aliases to a uniform grid.
OFF_GRID_PHASES = TURN * (np.sqrt([2.0, 3.0, 7.0]) % 1)


class _Sampler:
    """Fits a function, and holds each fit to every sample taken so far.

    A constant component above `ordinary`, such as a wall, sets no other's scale.
    """

    def __init__(self, function: Callable[[float], Array], ordinary: float) -> None:
        self._function, self._ordinary = function, ordinary
        self._samples: dict[float, Array] = {}
        self._sizes, self._swing = np.zeros(()), 0.0
        self._fits = 0
        self.unresolved = 0.0

    def __call__(self, phases: Array) -> Array:
        for phase in phases.tolist():
            if phase not in self._samples:
                self._samples[phase] = self._function(phase)
        values = np.array([self._samples[phase] for phase in phases.tolist()])
        if len(values):
            first = next(iter(self._samples.values()))
            self._sizes = np.maximum(self._sizes, abs(values).max(axis=0))
            self._swing = abs(values - first).max(initial=self._swing)
        return values

    def _relative(self, values: Array) -> Array:
        """Moduli, over the size of what may have added its rounding to each."""
        shared = min(self._sizes.max(initial=0), max(self._ordinary, self._swing))
        return ratio(abs(values), np.maximum(self._sizes, shared))

    def _without_wall_rounding(self, terms: Array) -> Array:
        """A wall's own rounding would pass for a drive beside the other terms."""
        is_noise = (self._relative(terms) < SUM_ROUNDING) & (
            self._sizes > self._ordinary
        )
        return np.where(is_noise, 0, terms)

    def fourier(self, count: int) -> FourierPiece | None:
        """Fit a Fourier series from `count` samples or more, if one converges."""
        checks = self(OFF_GRID_PHASES)
        most = max(MOST_FOURIER_SAMPLES, 2 * count)
        while count <= most:
            terms = np.fft.ifft(self(TURN * np.arange(count) / count), axis=0)
            orders = np.rint(np.fft.fftfreq(count, 1 / count)).astype(int)
            sizes = self._relative(terms).max(axis=1, initial=0)
            sizes = np.maximum(sizes, sizes[-orders]) * (2 * abs(orders) < count)
            keep = (sizes > SUM_ROUNDING) | (orders == 0)
            piece = FourierPiece(self._without_wall_rounding(terms[keep]), orders[keep])
            # A pulse on one sample alone can hide from the checks, but not from
            # the highest harmonic.
            misses = np.vstack(
                [piece.values(OFF_GRID_PHASES) - checks, terms[count // 2]]
            )
            if self._relative(misses).max(initial=0) <= FINEST:
                return piece
            count *= 2
        return None

    def _fit(self, start: float, stop: float) -> tuple[LegendrePiece, float]:
        """Return a polynomial, and its integrated error relative to the scale."""
        self._fits += 1
        width = stop - start
        # The nodes stay just inside, since the ends may be jumps.
        x = _NODES * (1 - min(2 * BASIS_ROUNDING / width, 0.01))
        values = self(start + width * (x + 1) / 2)
        terms = np.linalg.solve(legendre.legvander(x, _DEGREE), values)
        sizes = self._relative(terms).max(axis=1, initial=0)
        degree = np.flatnonzero(sizes > SUM_ROUNDING).max(initial=0)
        terms = self._without_wall_rounding(terms)
        piece = LegendrePiece(terms[: degree + 1], start, stop)
        error = sizes[-3:].sum()
        if error * width <= FINEST:
            phases = np.fromiter(self._samples, float)
            phases = phases[
                (phases > start + BASIS_ROUNDING / 2)
                & (phases < stop - BASIS_ROUNDING / 2)
            ]
            if len(phases):
                misses = piece.values(phases) - self(phases)
                error = self._relative(misses).max(initial=error)
        if width < INPUT_ROUNDING:
            piece = LegendrePiece(terms[:1], start, stop)
        return piece, error * width

    def polynomials(self, start: float, stop: float) -> list[LegendrePiece]:
        """Bisect down to jumps and kinks, and rejoin what lies between them."""
        pieces: list[LegendrePiece] = []
        todo = [(start, stop)]
        while todo:
            left, right = todo.pop()
            piece, error = self._fit(left, right)
            if self._fits > MOST_DRIVE_FITS:
                self.unresolved += error * (error > FINEST)
            elif error > FINEST and right - left > FINEST:
                middle = (left + right) / 2
                todo += [(middle, right), (left, middle)]
                continue
            elif pieces:
                joined, error = self._fit(pieces[-1].start, right)
                if error <= FINEST:
                    pieces[-1] = joined
                    continue
            pieces.append(piece)
        return pieces


def _fit(
    function: Callable[[float], Array],
    breaks: Iterable[float],
    count: int,
    ordinary: float = np.inf,
) -> tuple[Series, float]:
    """Return the series, and the relative error of what could not be resolved."""
    sampler = _Sampler(function, ordinary)
    if count > WAVEFORM_SAMPLES:
        size = (
            _SAMPLE_BYTES
            + 4 * _memory.COMPLEX_BYTES * function(OFF_GRID_PHASES[0].item()).size
        )
        _memory.require(
            min(count, 1e300) * size, "Sampling this drive", "Use a lower harmonic"
        )
    edges = sorted({0.0, *breaks, TURN})
    if len(edges) == 2 and (whole := sampler.fourier(count)):
        return Series((whole,)), 0.0
    spans = list(itertools.pairwise(edges))
    # A tall step would set the scale for all, and hide what else oscillates.
    samplers = [
        sampler if b - a > BRIEF / 100 else _Sampler(function, ordinary)
        for a, b in spans
    ]
    grid = TURN * (np.arange(count) + 0.5) / count
    for span, own in zip(spans, samplers, strict=True):
        own(grid[(grid >= span[0]) & (grid < span[1])])
    pieces: list[Piece] = []
    for span, own in zip(spans, samplers, strict=True):
        pieces += own.polynomials(*span)
    return Series(tuple(pieces)), sum(own.unresolved for own in set(samplers))


class _NotAnArray(Exception):
    """A waveform's values are not numbers of one shape."""


def _survey(name: str, waveform: Waveform, blind_samples: int) -> Resolution:
    """Resolve a waveform alone, which is far cheaper than resolving a system.

    Values such as functions show only in the system, and get `blind_samples`.
    """
    shapes: set[tuple[int, ...]] = set()

    def values(phase: float) -> Array:
        value = numeric_array(waveform(phase))
        if value is None or len(shapes | {value.shape}) > 1:
            raise _NotAnArray
        shapes.add(value.shape)
        if not np.isfinite(value).all():
            raise ValueError(
                f"The kf.Periodic function of {name!r} must return finite numbers, "
                f"but at phase {phase:.4g} it returns {waveform(phase)!r:.80}."
            )
        return value.astype(complex).ravel()

    # A subclass may still jump where its parent does.
    jumps, samples = waveform._resolution() or ((), 0)
    try:
        series = _fit(values, jumps, max(samples, WAVEFORM_SAMPLES))[0]
    except _NotAnArray:
        return Resolution(jumps, max(samples, blind_samples))
    jumps = tuple(piece.start for piece in series.pieces)
    return Resolution(jumps, max(16, 4 * series.highest_order * series.is_smooth))


@sampling()
def follow(
    function: Callable[[dict[str, Any], float], Array],
    drive: Mapping[str, Waveform],
    blind_samples: int = WAVEFORM_SAMPLES,
    reads_phase: bool = False,
    cuts: Iterable[float] = (),
    ordinary: float = np.inf,
) -> Series:
    """Return the series of `function(values of the driven parameters, phase)`.

    `blind_samples` is the least number of samples where no waveform tells how many
    are needed, as when the function `reads_phase` itself. A piece begins at each of
    the phases `cuts`. The drive must have no kicks. `ordinary` is the largest value
    that is no wall.
    """
    stretched = {name: wave._stretched() for name, wave in drive.items()}
    drive = {name: wave for name, (wave, _) in stretched.items()}
    stretches = [each for _, own in stretched.values() for each in own]

    def at(phase: float) -> Array:
        values = function({name: wave(phase) for name, wave in drive.items()}, phase)
        return values * _area_factor(stretches, phase) if stretches else values

    breaks = set(cuts)
    count = blind_samples * reads_phase
    for name, waveform in drive.items():
        resolution = known_resolution(waveform) or _survey(
            name, waveform, blind_samples
        )
        breaks.update(resolution.jumps)
        count = max(count, resolution.samples)
    if not count:
        return Series(
            tuple(
                LegendrePiece(at((start + stop) / 2)[None], start, stop)
                for start, stop in itertools.pairwise(sorted({0.0, *breaks, TURN}))
                if stop - start > SUM_ROUNDING
            )
        )
    series, unresolved = _fit(at, _distinct(breaks), count, ordinary)
    if unresolved:
        warn_accuracy(
            "The time dependence has too many jumps, or too much noise, to be "
            f"resolved: its harmonics may be off by {unresolved:.1g} of its size. "
            "Describe jumps with kf.Steps, whose harmonics are exact."
        )
    return series


def _area_factor(stretches: list[RoundedStep], phase: float) -> float:
    """Scales the values on a narrow step, so that it has its true area."""
    around = sorted(
        (s.stop - s.start, s.factor) for s in stretches if s.start <= phase < s.stop
    )
    factors = [factor for _, factor in around] or [1.0]
    if min(factors) < (1 - SAME_WIDTH) * max(factors):
        raise ValueError(
            "Two steps overlap that have different widths, one of them below 1e-12 of "
            "the period, which is lost in rounding. Use kf.Kick for it."
        )
    return factors[0]


def _distinct(phases: set[float]) -> list[float]:
    """Drop the phases that differ from the previous one by rounding alone."""
    ordered = sorted({0.0, *phases})
    pairs = itertools.pairwise(ordered)
    return [b for a, b in pairs if min(b - a, TURN - b) > BASIS_ROUNDING]

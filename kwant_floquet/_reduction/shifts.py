"""Static Green's functions at a few energies, which turn a residual into a wave."""

import functools
import math

import numpy as np

from .._accuracy.static import StaticGreen, StaticSystem
from .._arrays import dagger, probe
from .._checks import Array
from .._thresholds import SAMPLES
from .._tuning import LEVELS_PER_SHIFT, MOST_SHIFTS, NO_RESPONSE


def shift_count(levels: float) -> int:
    return min(max(math.ceil(levels / LEVELS_PER_SHIFT), 2), MOST_SHIFTS)


def _broadened(static: StaticSystem, low: float, high: float) -> StaticGreen:
    return StaticGreen(static, np.array([(low + high) / 2]), (high - low) / 2)


def level_count(static: StaticSystem, low: float, high: float) -> float:
    """About how many levels lie between two energies."""
    tests = probe(static.device.hamiltonian.size * SAMPLES, 0).reshape(1, -1, SAMPLES)
    trace = np.vdot(tests, _broadened(static, low, high)(tests)) / SAMPLES
    return float(-trace.imag * (high - low) / np.pi)


class Shifts:
    """A g for each interval between `edges`, which is made when it is first needed."""

    def __init__(self, static: StaticSystem, edges: Array) -> None:
        self._centres = (edges[1:] + edges[:-1]) / 2
        self._green = functools.cache(lambda i: _broadened(static, *edges[i : i + 2]))

    def __call__(
        self,
        sources: Array,
        energies: Array,
        is_adjoint: bool = False,
        negligible: float = 0,
    ) -> tuple[Array, Array]:
        """Apply the nearest g to each sideband, on the last axis, at `energies`.

        Return two factors of the result, with the axes (orbital, direction) and
        (direction, column, sideband). A part of the sources, whose square is
        `negligible`, is left out.
        """
        nearest = abs(energies[:, None] - self._centres).argmin(axis=1)
        waves, mixtures = [], []
        for number in np.unique(nearest).tolist():
            first, last = np.flatnonzero(nearest == number)[[0, -1]]
            part = sources[..., first : last + 1]
            columns = part.reshape(len(part), -1)
            squares, rotation = np.linalg.eigh(dagger(columns) @ columns)
            matters = squares > NO_RESPONSE**2 * squares.max(initial=0)
            matters &= np.cumsum(squares) > negligible / len(self._centres)
            directions = columns @ rotation[:, matters]
            if matters.any():
                directions = self._green(number)(directions[None], is_adjoint)[0]
            mixture = np.zeros((matters.sum(), *sources.shape[1:]), complex)
            mixture[..., first : last + 1] = dagger(rotation[:, matters]).reshape(
                len(mixture), *part.shape[1:]
            )
            waves.append(directions)
            mixtures.append(mixture)
        return np.hstack(waves), np.concatenate(mixtures)

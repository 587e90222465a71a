"""Static Green's functions at a few energies, which turn a residual into a wave."""

import numpy as np

from .._accuracy.static import StaticGreen, StaticSystem
from .._checks import Array
from .._sambe.contacts import probe
from .._system.modes import dagger

# So many energies cover the range. More find a basis in fewer rounds, but each takes
# the memory of a static factorization.
SHIFT_COUNT = 3
# Scrambled vectors that sample the trace of g.
_SAMPLES = 4
# g is not exact for a sideband, so directions below this share of the largest would
# be lost in its error.
_LEAST_SHARE = 0.01


class Shifts:
    """g at evenly spaced energies in a range, broadened by half their distance."""

    def __init__(self, static: StaticSystem, low: float, high: float) -> None:
        self._size, self._step = (
            static.device.hamiltonian.size,
            (high - low) / SHIFT_COUNT,
        )
        self._centres = low + self._step * (np.arange(SHIFT_COUNT) + 0.5)
        self._greens = [
            StaticGreen(static, centre[None], self._step / 2)
            for centre in self._centres
        ]

    def level_count(self) -> float:
        """About how many levels the range holds."""
        tests = probe(self._size * _SAMPLES, 0).reshape(1, -1, _SAMPLES)
        trace = sum(np.vdot(tests, green(tests)) for green in self._greens) / _SAMPLES
        return float(-trace.imag * self._step / np.pi)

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
        for number in np.unique(nearest):
            sidebands = np.flatnonzero(nearest == number)
            part = sources[..., sidebands[0] : sidebands[-1] + 1]
            columns = part.reshape(self._size, -1)
            squares, rotation = np.linalg.eigh(dagger(columns) @ columns)
            matters = squares > _LEAST_SHARE**2 * squares.max(initial=0)
            matters &= np.cumsum(squares) > negligible / SHIFT_COUNT
            waves.append(
                self._greens[number](
                    (columns @ rotation[:, matters])[None], is_adjoint
                )[0]
            )
            mixture = np.zeros((matters.sum(), *sources.shape[1:]), complex)
            mixture[..., sidebands] = dagger(rotation[:, matters]).reshape(
                len(mixture), *part.shape[1:]
            )
            mixtures.append(mixture)
        return np.hstack(waves), np.concatenate(mixtures)

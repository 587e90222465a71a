"""Orthonormal vectors, and the levels of a large Hermitian matrix near an energy."""

from collections.abc import Callable

import numpy as np

from .._arrays import dagger, norms, probe
from .._checks import Array
from .._thresholds import GRAM_ROUNDING, LEVEL_RESIDUAL
from .._tuning import KRYLOV_BLOCK, KRYLOV_GROWTH


class Subspace:
    """Orthonormal columns, to which more can be added."""

    def __init__(self, first: Array) -> None:
        # Each vector is a row, so that the used ones stay contiguous.
        self._rows, self._count = np.array(first.T, order="C"), first.shape[1]

    def __len__(self) -> int:
        return self._count

    @property
    def vectors(self) -> Array:
        return self._rows[: self._count].T

    def overlaps(self, waves: Array) -> Array:
        return np.asarray(self._rows[: self._count] @ waves.conj()).conj()

    def outside(self, waves: Array) -> Array:
        """The part of `waves` that is orthogonal to the subspace."""
        return np.asarray(waves - self.vectors @ self.overlaps(waves))

    def add(self, waves: Array, least: float) -> Array:
        """Add the directions in which `waves` stick out by more than `least`.

        Return those, each times that length.
        """
        return self.add_outside(self.outside(waves), least)

    def add_outside(self, waves: Array, least: float) -> Array:
        """As `add`, for waves that have been made orthogonal once."""
        directions, lengths = principal_axes(waves, least)
        # What has lost half of its length in a second pass was rounding.
        rest = self.outside(directions)
        is_kept = norms(rest) > 0.5
        squares, axes = np.linalg.eigh(dagger(rest[:, is_kept]) @ rest[:, is_kept])
        axes, squares = axes[:, squares > 0.1], squares[squares > 0.1]
        self._append(rest[:, is_kept] @ (axes / np.sqrt(squares)))
        return np.asarray(rest[:, is_kept] * lengths[is_kept])

    def _append(self, vectors: Array) -> None:
        count, size = self._count + vectors.shape[1], self._rows.shape[1]
        if count > len(self._rows):
            rows = np.empty((min(2 * count, size), size), self._rows.dtype)
            rows[: self._count] = self._rows[: self._count]
            self._rows = rows
        self._rows[self._count : count], self._count = vectors.T, count


def principal_axes(waves: Array, least: float) -> tuple[Array, Array]:
    """The left singular vectors and the singular values above `least`."""
    squares, axes = np.linalg.eigh(dagger(waves) @ waves)
    is_kept = squares > max(least**2, GRAM_ROUNDING * squares.max(initial=0))
    lengths = np.sqrt(squares[is_kept])
    return waves @ (axes[:, is_kept] / lengths), lengths


def real_span(waves: Array, like: Array) -> Array:
    """Columns that span `waves`, and are real if `like` is."""
    if np.iscomplexobj(like) or np.isrealobj(waves):
        return waves.astype(like.dtype, copy=False)
    return np.hstack([waves.real, waves.imag])


class Lanczos:
    """A block Krylov space of a Hermitian map, orthogonal to the columns `known`."""

    def __init__(
        self, apply: Callable[[Array], Array], start: Array, known: Array
    ) -> None:
        self._apply, self._space, self._first = apply, Subspace(known), known.shape[1]
        self._space.add(start, GRAM_ROUNDING * norms(start).max(initial=0))
        # The map within the space. It is known on the vectors before `_done`.
        self._matrix, self._done = np.zeros((0, 0), known.dtype), self._first
        self._rest = known[:, :0]

    def __len__(self) -> int:
        return self._done - self._first

    @property
    def is_exhausted(self) -> bool:
        return self._done == len(self._space)

    @property
    def vectors(self) -> Array:
        return self._space.vectors[:, self._first : self._done]

    def step(self, least: float) -> None:
        """Take one more block. Directions that are shorter than `least` end there."""
        space, before = self._space, len(self)
        images = self._apply(space.vectors[:, self._done :])
        overlaps, self._done = space.overlaps(images), len(space)
        self._matrix = np.pad(self._matrix, (0, len(self) - before))
        self._matrix[:, before:] = overlaps[self._first :]
        self._rest = images - space.vectors @ overlaps
        space.add_outside(self._rest, least)

    def ritz(self) -> tuple[Array, Array, Array]:
        """Return eigenvalues, their vectors in terms of `vectors`, and residuals."""
        values, axes = np.linalg.eigh(self._matrix, "U")
        last = axes[len(axes) - self._rest.shape[1] :]
        squares = (last.conj() * (dagger(self._rest) @ self._rest @ last)).sum(axis=0)
        return values, axes, np.sqrt(abs(squares))


def levels_within(
    green: Callable[[Array], Array],
    reach: float,
    known: Array,
    on_growth: Callable[[int], None],
) -> Array:
    """Return all levels within `reach` of the energy of `green`, the `known` first.

    `on_growth` is told how many have been seen so far.
    """
    size = len(known)
    while known.shape[1] < size:
        waves = probe(size * KRYLOV_BLOCK, known.shape[1]).reshape(-1, size).T
        # Walls, whose rounding is huge, are gone from the image.
        start = green(waves.real.astype(known.dtype))
        lanczos = Lanczos(lambda x: reach * green(x), start / norms(start), known)
        values, found = _converged(lanczos, known.shape[1], on_growth)
        known = np.hstack([known, found])
        # A block shows no more levels of one energy than it has vectors.
        gaps = (
            values[KRYLOV_BLOCK - 1 :]
            - values[: max(len(values) - KRYLOV_BLOCK + 1, 0)]
        )
        if not (gaps < LEVEL_RESIDUAL * abs(values[: len(gaps)])).any():
            break
    return known


def _converged(
    lanczos: Lanczos, known: int, on_growth: Callable[[int], None]
) -> tuple[Array, Array]:
    """All eigenvalues beyond ±1, and their vectors."""
    count = -1
    while not lanczos.is_exhausted:
        wanted = KRYLOV_GROWTH * len(lanczos) + 3 * KRYLOV_BLOCK
        while len(lanczos) < wanted and not lanczos.is_exhausted:
            lanczos.step(GRAM_ROUNDING)
        values, axes, residuals = lanczos.ritz()
        is_near = abs(values) > 1
        before, count = count, int(is_near.sum())
        on_growth(known + count)
        is_sharp = (residuals < LEVEL_RESIDUAL * abs(values))[is_near].all()
        if lanczos.is_exhausted or (is_sharp and count == before):
            return values[is_near], lanczos.vectors @ axes[:, is_near]
    return np.zeros(0), lanczos.vectors

"""Vector-valued periodic functions as series with exact Fourier harmonics."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from .._checks import Array
from .._thresholds import BRIEF, PRODUCT_ROUNDING
from .waveforms import TURN


@dataclasses.dataclass(frozen=True)
class FourierPiece:
    """Σ coefficients[k] exp(-i orders[k] phase), over the whole period.

    The orders come in pairs of opposite sign.
    """

    coefficients: Array
    orders: Array
    start: float = 0.0
    stop: float = TURN

    @property
    def is_constant(self) -> bool:
        return not self.orders.any()

    @property
    def is_constant_term(self) -> Array:
        return np.asarray(self.orders == 0)

    @property
    def rate(self) -> float:
        """Oscillations per radian that a quadrature has to follow."""
        sizes = abs(self.coefficients).max(axis=1, initial=0) * (self.orders != 0)
        if not sizes.any():
            return 0.0
        # A faint harmonic may be resolved less well, as the 16th-order rules allow.
        return float((abs(self.orders) * (sizes / sizes.max()) ** (1 / 16)).max())

    def values(self, phases: Array) -> Array:
        return np.exp(-1j * np.outer(phases, self.orders)) @ self.coefficients

    def harmonics(self, orders: Array) -> Array:
        return (orders[:, None] == self.orders) @ self.coefficients

    def integrals(self, phases: Array) -> Array:
        turns = np.outer(phases, self.orders) / TURN
        means = np.exp(-1j * np.pi * turns) * np.sinc(turns)
        return np.asarray((phases[:, None] * means) @ self.coefficients)

    def conjugate_coefficients(self) -> Array:
        return self.harmonics(-self.orders).conj()

    def map_quadratic(self, function: Callable[[Array], Array]) -> "FourierPiece":
        orders = np.unique(np.add.outer(*[np.append(self.orders, 0)] * 2))
        count = 2 * orders.max() + 1
        values = list(map(function, self.values(TURN * np.arange(count) / count)))
        return FourierPiece(np.fft.ifft(values, axis=0)[orders], orders)


@dataclasses.dataclass(frozen=True)
class LegendrePiece:
    """A Legendre series between two phases."""

    coefficients: Array
    start: float
    stop: float

    @property
    def is_constant(self) -> bool:
        return len(self.coefficients) == 1

    @property
    def is_constant_term(self) -> Array:
        return np.asarray(np.arange(len(self.coefficients)) == 0)

    @property
    def rate(self) -> float:
        """Oscillations per radian that a quadrature has to follow."""
        return (len(self.coefficients) - 1) / (self.stop - self.start)

    def values(self, phases: Array) -> Array:
        x = (2 * phases - self.start - self.stop) / (self.stop - self.start)
        return legendre.legvander(x, len(self.coefficients) - 1) @ self.coefficients

    def harmonics(self, orders: Array) -> Array:
        width, middle = self.stop - self.start, (self.start + self.stop) / 2
        n, degrees = orders[:, None], np.arange(len(self.coefficients))
        moments = np.where(n < 0, -1j, 1j) ** degrees * spherical_jn(
            degrees, abs(n) * width / 2
        )
        return width / TURN * np.exp(1j * n * middle) * moments @ self.coefficients

    def integrals(self, phases: Array) -> Array:
        half = (self.stop - self.start) / 2
        terms = legendre.legint(self.coefficients, lbnd=-1, scl=half)
        x = np.clip((phases - self.start) / half - 1, -1, 1)
        return np.asarray(legendre.legvander(x, len(terms) - 1) @ terms)

    def conjugate_coefficients(self) -> Array:
        return self.coefficients.conj()

    def map_quadratic(self, function: Callable[[Array], Array]) -> "LegendrePiece":
        degree = len(self.coefficients) - 1
        x = legendre.leggauss(2 * degree + 1)[0]
        values = list(map(function, legendre.legvander(x, degree) @ self.coefficients))
        terms = np.linalg.solve(
            legendre.legvander(x, 2 * degree), np.array(values, complex)
        )
        return LegendrePiece(terms, self.start, self.stop)


Piece = FourierPiece | LegendrePiece


@dataclasses.dataclass(frozen=True)
class Series:
    """f(phase) = Σ f_n exp(-i n phase), given by pieces that tile [0, 2π)."""

    pieces: tuple[Piece, ...]

    @functools.cached_property
    def scale(self) -> float:
        """The largest value. A brief piece counts as if spread to last longer."""
        return max(
            float(abs(p.coefficients).max(initial=0))
            * min((p.stop - p.start) / BRIEF, 1)
            for p in self.pieces
        )

    def jump(self, index: int) -> Array:
        """The change of the values where the piece `index` begins."""
        before, after = self.pieces[index - 1], self.pieces[index]
        return np.asarray(value_at(after, after.start) - value_at(before, before.stop))

    @property
    def is_smooth(self) -> bool:
        """Whether the harmonics end, so that they leave no power-law tail."""
        first = self.pieces[0]
        return len(self.pieces) == 1 and (
            isinstance(first, FourierPiece) or first.is_constant
        )

    @property
    def highest_order(self) -> int:
        """The last harmonic; for an endless series, one far into its tail."""
        first = self.pieces[0]
        if isinstance(first, FourierPiece):
            return int(abs(first.orders).max(initial=0))
        return 0 if self.is_smooth else max(64, 4 * len(self.pieces))

    def harmonics(self, orders: Array) -> Array:
        """Return f_n for each order, with rounding noise set to zero."""
        total = np.asarray(sum(piece.harmonics(orders) for piece in self.pieces))
        total[abs(total) <= PRODUCT_ROUNDING * self.scale] = 0
        return total

    def integrals(self, phases: Array) -> Array:
        """Return the integral from 0 to each of the `phases`, in [0, 2π]."""
        return np.asarray(sum(piece.integrals(phases) for piece in self.pieces))

    def values(self, phases: Array) -> Array:
        """At `phases` from 0 to 2π, on the first axis."""
        starts = [piece.start for piece in self.pieces]
        places = np.searchsorted(starts, phases, "right") - 1
        pairs = zip(places.tolist(), phases.tolist(), strict=True)
        return np.array([value_at(self.pieces[i], phase) for i, phase in pairs])

    def samples(self) -> Array:
        """Values at enough phases to show the function's range."""
        return np.concatenate([samples_of(piece) for piece in self.pieces])

    def map(self, linear: Callable[[Array], Array]) -> "Series":
        """Apply a linear map, which acts on the last axis, to the values."""
        return Series(
            tuple(
                dataclasses.replace(piece, coefficients=linear(piece.coefficients))
                for piece in self.pieces
            )
        )

    def shifted(self, constants: Array) -> "Series":
        """Add `constants` to the values at all times."""
        return Series(
            tuple(
                dataclasses.replace(
                    piece,
                    coefficients=piece.coefficients
                    + np.outer(piece.is_constant_term, constants),
                )
                for piece in self.pieces
            )
        )

    def map_quadratic(self, function: Callable[[Array], Array]) -> "Series":
        """Apply a polynomial of the second degree to the values at each time."""
        return Series(tuple(piece.map_quadratic(function) for piece in self.pieces))

    def conjugate(self) -> "Series":
        return Series(
            tuple(
                dataclasses.replace(piece, coefficients=piece.conjugate_coefficients())
                for piece in self.pieces
            )
        )

    def with_conjugates(self, chosen: Array) -> "Series":
        """Append the complex conjugates of the `chosen` components."""
        pieces = []
        for piece in self.pieces:
            terms = piece.coefficients, piece.conjugate_coefficients()[:, chosen]
            pieces.append(dataclasses.replace(piece, coefficients=np.hstack(terms)))
        return Series(tuple(pieces))


def value_at(piece: Piece, phase: float) -> Array:
    return np.asarray(piece.values(np.array([phase]))[0])


def samples_of(piece: Piece) -> Array:
    return piece.values(np.linspace(piece.start, piece.stop, _sample_count(piece)))


def _sample_count(piece: Piece) -> int:
    return 1 + 4 * int(np.ceil(piece.rate * (piece.stop - piece.start) / 2))

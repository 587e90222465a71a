"""A lead's self-energy by interpolation, for the many sidebands of many biases.

Σ has poles and diverges at a superconductor's gap, but M = (i - Σ / rate)⁻¹ has the
norm 1 at most. Between two band edges it is smooth in the angle of E = sin², and is
fitted by Chebyshev series on pieces that are halved where needed.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import chebyshev

from .._arrays import dagger, rate_matrix
from .._checks import Array
from .._thresholds import EDGE_ROUNDING, SAME_EDGE
from .._tuning import WIDE_GAP
from .bulk import Bulk

_ORDER = 10
_NODES = chebyshev.chebpts1(_ORDER)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))


class SelfEnergyTable:
    """Fits the pieces that are asked about, to the error `tol` in their integral.

    A place is the number of an interval between the edges of `bulk`, plus the angle in
    it. A bound state would take the error of the fit for its width. So unless the lead
    `is_damped`, Σ is made Hermitian in a gap; and if the table `keeps_rank`, channels
    stay closed beside open ones too.
    """

    def __init__(
        self,
        exact: Callable[[Array], Array],
        bulk: Bulk,
        tol: float,
        is_damped: bool,
        keeps_rank: bool,
    ) -> None:
        edges, rate = bulk.edges, bulk.hopping_norm
        self._exact, self._rate, self._tol = exact, rate, tol
        self._is_damped, self._keeps_rank = is_damped, keeps_rank
        edges = edges[np.diff(edges, prepend=-np.inf) > SAME_EDGE * rate]
        outside = rate * 4.0 ** np.arange(30)
        # Away from the bands, Σ changes on the scale of the distance to them.
        halves = np.diff(edges)[:, None] / 2
        is_wide = (outside < halves) & (halves > WIDE_GAP * rate)
        inner = (
            (edges[:-1, None] + outside)[is_wide],
            (edges[1:, None] - outside)[is_wide],
        )
        ends = edges[0] - outside, edges[-1] + outside
        self._edges = np.unique(np.concatenate([edges, *inner, *ends]))
        self._cuts = np.arange(len(self._edges), dtype=float)
        # For each piece, its number among the fitted ones, or -1.
        self._fits = np.full(len(self._edges), -1)
        self._terms: list[Array] = []
        self._stacked, self._open = np.zeros(0), np.zeros(0, int)

    def _places(self, energies: Array) -> Array:
        # Σ has fallen to rounding long before the last edges.
        energies = energies.clip(self._edges[1], self._edges[-2])
        i = np.searchsorted(self._edges, energies, "right") - 1
        roots = np.sqrt([energies - self._edges[i], self._edges[i + 1] - energies])
        return np.asarray(i + np.arctan2(*roots) / (np.pi / 2))

    def _energies(self, places: Array) -> Array:
        i = places.astype(int)
        shares = np.sin(np.pi / 2 * (places - i)) ** 2
        return np.asarray(self._edges[i] + np.diff(self._edges)[i] * shares)

    def _fit(self, pieces: Array) -> None:
        starts, widths = self._cuts[pieces], np.diff(self._cuts)[pieces]
        places = starts[:, None] + widths[:, None] * (_NODES + 1) / 2
        values = self._exact(self._energies(places.ravel())) / self._rate
        size = values.shape[-1]
        bounded = np.linalg.inv(1j * np.eye(size) - values)
        terms = _FIT @ bounded.reshape(len(pieces), _ORDER, -1)
        is_good = abs(terms[:, -2:]).max(axis=(1, 2)) * widths < self._tol
        # This is M Γ M†, which has the rank of Γ and no poles.
        losses = rate_matrix(bounded) - 2 * bounded @ dagger(bounded)
        rates = np.linalg.eigvalsh(losses).reshape(len(pieces), _ORDER, size)
        counts = ((rates.max(axis=1) > EDGE_ROUNDING) | self._is_damped).sum(axis=1)

        self._fits[pieces[is_good]] = len(self._open) + np.arange(is_good.sum())
        self._open = np.r_[self._open, counts[is_good]]
        self._terms.append(terms[is_good].reshape(-1, size**2).view(float))
        middles = (starts + widths / 2)[~is_good]
        self._cuts = np.insert(self._cuts, pieces[~is_good] + 1, middles)
        self._fits = np.insert(self._fits, pieces[~is_good] + 1, -1)

    def _pieces(self, places: Array) -> Array:
        """The fitted piece of each place."""
        while True:
            pieces = np.searchsorted(self._cuts, places, "right") - 1
            missing = pieces[self._fits[pieces] < 0]
            if not len(missing):
                break
            self._fit(np.unique(missing))
        if len(self._stacked) != _ORDER * len(self._open):
            self._stacked = np.concatenate(self._terms)
            self._terms = [self._stacked]
        return pieces

    def __call__(self, energies: Array) -> Array:
        places = self._places(energies)
        pieces, count = self._pieces(places), len(energies)
        starts, fits = self._cuts[pieces], self._fits[pieces]
        x = 2 * (places - starts) / (self._cuts[pieces + 1] - starts) - 1
        columns = _ORDER * fits[:, None] + np.arange(_ORDER)
        entries = chebyshev.chebvander(x, _ORDER - 1).ravel(), columns.ravel()
        basis = sp.csr_matrix(
            (*entries, _ORDER * np.arange(count + 1)), (count, len(self._stacked))
        )
        bounded = (basis @ self._stacked).view(complex)
        size = round(bounded.shape[1] ** 0.5)
        values = 1j * np.eye(size) - _inverses(bounded.reshape(count, size, size))
        counts = self._open[fits]
        closed = values[counts == 0]
        values[counts == 0] = (closed + dagger(closed)) / 2
        if self._keeps_rank:
            _close_channels(values, counts)
        return np.asarray(self._rate * values)


def _inverses(matrices: Array) -> Array:
    """For one Nambu orbital, LAPACK's overhead would be most of a table's cost."""
    if matrices.shape[-1] != 2:
        return np.linalg.inv(matrices)
    a, b, c, d = matrices.reshape(-1, 4).T
    return np.asarray((np.array([d, -b, -c, a]) / (a * d - b * c)).T.reshape(-1, 2, 2))


def _close_channels(values: Array, counts: Array) -> None:
    """Leave each self-energy with no more open channels than `counts` says."""
    size = values.shape[-1]
    if (is_mixed := (counts > 0) & (counts < size)).any():
        mixed = values[is_mixed]
        rates, vectors = np.linalg.eigh(rate_matrix(mixed))
        rates *= np.arange(size) < size - counts[is_mixed, None]
        values[is_mixed] = mixed + 0.5j * (vectors * rates[:, None]) @ dagger(vectors)

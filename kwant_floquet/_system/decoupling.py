"""Take walls out of a closed system, whose time evolution could not afford them.

A wall of the height W turns W/Ω times in a period. It is cut loose by second-order
perturbation theory, and then lowered by whole photons, which changes no quasienergy.
This is (R5) in docs/theory/real_devices.md.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import norm_bound
from .._checks import Array
from .._thresholds import FAR_APART, SUM_ROUNDING
from .hamiltonian import PeriodicHamiltonian


class Decoupled(NamedTuple):
    """Each orbital of `hamiltonian` was lowered by so many `photons`, and its
    quasienergies have the estimated `error`. `tails` gives a state its small part on
    the other side of the walls."""

    hamiltonian: PeriodicHamiltonian
    photons: Array
    tails: sp.csr_matrix
    error: float

    def with_tails(self, states: Array) -> Array:
        """`states` has the last axes (orbital, column)."""
        if not self.tails.nnz:
            return states
        columns = np.moveaxis(states, -2, 0)
        tails = (self.tails @ columns.reshape(len(columns), -1)).reshape(columns.shape)
        return np.asarray(states + np.moveaxis(tails, 0, -2))


def _group_centres(levels: Array, gap: float) -> Array:
    """Split `levels` wherever they are `gap` apart, and return each one's centre.

    That is 0 for a group near zero, which thus stays where it is.
    """
    ordered = np.sort(levels)
    firsts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > gap)
    lows, highs = ordered[firsts], ordered[np.r_[firsts[1:] - 1, -1]]
    centres = (lows + highs) / 2 * ((lows > gap / 2) | (highs < -gap / 2))
    return np.asarray(centres[np.searchsorted(lows, levels, "right") - 1])


def _split(matrix: sp.spmatrix, centres: Array) -> tuple[sp.csr_matrix, ...]:
    """Return the entries within groups, those between, and those over their gap."""
    entries = sp.coo_matrix(matrix)
    gaps = centres[entries.row] - centres[entries.col]
    factors = gaps == 0, gaps != 0, 1 / np.where(gaps, gaps, np.inf)
    places = entries.row, entries.col
    parts = [sp.csr_matrix((entries.data * f, places), entries.shape) for f in factors]
    for part in parts:
        part.eliminate_zeros()
    return tuple(parts)


def _second_order(matrix: sp.spmatrix, centres: Array) -> sp.csr_matrix:
    within, between, generator = _split(matrix, centres)
    shifts = _split(generator @ between - between @ generator, centres)[0]
    return within + shifts / 2


def decoupled(h: PeriodicHamiltonian, allowed: float = 0) -> Decoupled:
    """Return `h` without walls, if that errs by less than `allowed`, or than the
    evolution with them would. Otherwise return it as it is."""
    unchanged = Decoupled(h, np.zeros(h.size), sp.csr_matrix(h.static.shape), 0.0)
    if h.norm_bound < FAR_APART * h.ordinary_energy:
        return unchanged
    mean = h.harmonic(0)
    centres = _group_centres(mean.diagonal().real, FAR_APART * h.ordinary_energy)
    is_kicked_up = any(_split(kick.generator, centres)[1].nnz for kick in h.kicks)
    if not np.ptp(centres) or is_kicked_up:
        return unchanged

    static = h.static - sp.diags(centres)
    largest = abs(static) + h.driven_part(abs(h.series.samples()).max(axis=0))
    admixture = norm_bound(_split(largest, centres)[2])
    others = norm_bound(mean - sp.diags(centres)) + h.ordinary_energy + h.omega
    error = admixture**2 * others
    if error > max(allowed, SUM_ROUNDING * h.norm_bound):
        return unchanged

    # The time enters the driven entries, and their products with any hopping to a wall.
    driven = h.driven_part(np.ones(len(h.rows)))
    product = _split(driven, centres)[1] @ _split(largest, centres)[1]
    rows, cols = _split(driven + product + product.T, centres)[0].nonzero()
    constant = _second_order(static, centres)

    def entries(values: Array) -> Array:
        now = _second_order(static + h.driven_part(values), centres) - constant
        return np.asarray(now[rows, cols]).ravel() if len(rows) else np.zeros(0)

    # Unlike a product with the number of photons, this remainder has no rounding.
    rests = np.fmod(centres, h.omega)
    result = dataclasses.replace(
        h,
        static=sp.csr_matrix(constant + sp.diags(rests), dtype=complex),
        rows=rows,
        cols=cols,
        series=h.series.map_quadratic(entries),
    )
    photons = np.rint((centres - rests) / h.omega)
    return Decoupled(result, photons, -_split(mean, centres)[2], error)

"""The self-energy of a lattice lead at many energies at once.

The hopping is A B†, with as few columns as its rank. A mode is known by a = A†ψ in one
cell and b = B†ψ in the cell before, and Σ = B (a / b) B† for those that move or decay
outwards. Where this is in doubt the result is NaN, and Kwant's slower solver decides.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from .._arrays import dagger, rate_matrix
from .._checks import Array
from .._thresholds import (
    EDGE_ROUNDING,
    FINEST,
    SAME_NUMBER,
    SINGULAR_ROUNDING,
    SLOW_MODE,
    SUM_ROUNDING,
)
from .singular import SingularEnergy

# Modes are found from 1 / (λ - this), which is finite unless chance puts a λ here.
_SHIFT = -0.31 + 0.47j


def transfer_selfenergies(cell: Array, hopping: Array, energies: Array) -> Array:
    unit = np.linalg.norm(hopping, 2)
    shifted = (energies[:, None, None] * np.eye(len(cell)) - cell) / unit
    try:
        with np.errstate(all="ignore"):
            return np.asarray(unit * _selfenergies(shifted, hopping / unit))
    except np.linalg.LinAlgError:
        if len(energies) == 1:
            return np.full(shifted.shape, np.nan, complex)
        halves = np.array_split(energies, 2)
        return np.concatenate([transfer_selfenergies(cell, hopping, e) for e in halves])


def _factors(hopping: Array) -> tuple[Array, Array]:
    """Return A and B, for a hopping of norm 1."""
    left, sizes, right = np.linalg.svd(hopping)
    roots = np.sqrt(sizes[sizes > SUM_ROUNDING])
    return left[:, : len(roots)] * roots, dagger(right)[:, : len(roots)] * roots


def _step(shifted: Array, left: Array, right: Array) -> Array:
    """The matrix with the eigenvalues 1 / (λ - `_SHIFT`), and the vectors (a, b)."""
    rank, both = left.shape[1], np.hstack([left, right])
    # Absorbers on both ends keep the cell's Green's function finite, and cancel below.
    green = dagger(both) @ np.linalg.solve(
        shifted + 1j * both @ dagger(both), both[None]
    )
    of_left, of_right = green[..., :rank], green[..., rank:]
    here = np.concatenate([np.eye(2 * rank, rank) - 1j * of_left, -of_left], axis=2)
    onward = np.concatenate(
        [of_right, 1j * of_right - np.eye(2 * rank, rank, -rank)], axis=2
    )
    return np.linalg.solve(here - _SHIFT * onward, onward)


def _decays(value: complex) -> bool:
    return abs(1 + _SHIFT * value) < abs(value)


def _nearest_decays(others: Array, value: complex) -> bool:
    return _decays(others[abs(others - value).argmin()])


def _invariant_space(step: Array, is_chosen: Callable[[complex], bool]) -> Array:
    # LAPACK's wrapper counts the arguments of a plain function only.
    _, count, _, vectors, *_ = lapack.zgees(lambda x: is_chosen(x), step, sort_t=1)
    return np.asarray(vectors[:, :count])


def continued_selfenergies(
    cell: Array, hopping: Array, energies: Array, copy_hopping: float
) -> Array:
    """Return Σ above the real axis, where half of the modes decay.

    Schur's vectors span those, however degenerate they are. With a `copy_hopping` c,
    the result is c Σ / (c + Σ), which is free of the rounding beside a pole of Σ.
    """
    unit = np.linalg.norm(hopping, 2)
    left, right = _factors(hopping / unit)
    shifted = (energies[:, None, None] * np.eye(len(cell)) - cell) / unit
    rank, steps = left.shape[1], _step(shifted, left, right)
    bases = [_invariant_space(step, _decays) for step in steps]
    is_sound = np.array([basis.shape[1] == rank for basis in bases])
    vectors = np.array(
        [b if b.shape[1] == rank else np.eye(2 * rank, rank) for b in bases], complex
    )
    flux = rate_matrix(dagger(vectors[:, rank:]) @ vectors[:, :rank])
    is_sound &= np.linalg.eigvalsh(flux)[:, 0] > -SAME_NUMBER
    for i in np.flatnonzero(~is_sound):
        # Beside a flat band, rounding moves λ further than the imaginary part of the
        # energy does. Each mode then decays if its neighbour higher up does.
        raised = shifted[[i]] + 1j * SINGULAR_ROUNDING * np.eye(len(cell))
        higher = np.linalg.eigvals(_step(raised, left, right)[0])
        basis = _invariant_space(steps[i], functools.partial(_nearest_decays, higher))
        if basis.shape[1] != rank:
            raise SingularEnergy(
                f"The modes of a lead do not decay at the energy {energies[i]:g}, up "
                "to rounding. Give a larger `dynes` or `temperature`."
            )
        vectors[i] = basis
    inner, outer = vectors[:, :rank], vectors[:, rank:]
    if copy_hopping:
        outer = outer + unit / copy_hopping * dagger(right) @ right @ inner
    ratio = inner @ np.linalg.inv(outer)
    return np.asarray(unit * right @ ratio @ dagger(right))


def _selfenergies(shifted: Array, hopping: Array) -> Array:
    """`shifted` is E - cell, and the hopping has the norm 1."""
    left, right = _factors(hopping)
    rank = left.shape[1]
    values, vectors = np.linalg.eig(_step(shifted, left, right))
    moduli = abs(1 + _SHIFT * values) / abs(values)
    flux = dagger(vectors[:, rank:]) @ vectors[:, :rank]
    flux = 1j * (flux - dagger(flux))
    speeds = np.einsum("eii->ei", flux).real
    moving = abs(moduli - 1) < EDGE_ROUNDING
    outgoing = np.where(moving, speeds > 0, moduli < 1)
    leaving, arriving = moving & outgoing, moving & ~outgoing

    # Where bands cross, an eigenvector may mix the two directions.
    mixing = (abs(flux) * leaving[:, :, None] * arriving[:, None]).max(axis=(1, 2))
    sound = (outgoing.sum(axis=1) == rank) & (mixing < FINEST)
    # A very slow mode may have been rounded off the unit circle.
    sound &= ~(np.maximum(abs(moduli - 1), abs(speeds)) < SLOW_MODE).any(axis=1)
    chosen = np.nonzero(outgoing[sound])[1].reshape(-1, rank)
    vectors = np.take_along_axis(vectors[sound], chosen[:, None], axis=2)
    inverse = np.linalg.inv(vectors[:, rank:])
    ratio = vectors[:, :rank] @ inverse
    # Only moving modes carry current, which gives Γ its exact rank.
    carrying = inverse * np.take_along_axis(moving[sound], chosen, axis=1)[..., None]
    rates = dagger(vectors[:, rank:] @ carrying) @ (vectors[:, :rank] @ carrying)
    ratio = (ratio + dagger(ratio) + rates - dagger(rates)) / 2
    found = right @ ratio @ dagger(right)

    defect = dagger(hopping) @ np.linalg.solve(shifted[sound] - found, hopping[None])
    defect = abs(defect - found).max(axis=(1, 2), initial=0)
    found[~(defect < FINEST * (1 + abs(found).max(axis=(1, 2), initial=0)))] = np.nan
    result = np.full(shifted.shape, np.nan, complex)
    result[sound] = found
    return result

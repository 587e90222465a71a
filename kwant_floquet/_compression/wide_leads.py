"""The few directions on the interface of a wide lead in which its Σ changes.

In all others it is a constant, which joins the device: (Z17).
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._accuracy.quadrature import zone_nodes
from .._arrays import dagger, rate_matrix, real_if_possible
from .._checks import Array
from .._sambe.linear import resolvents
from .._sambe.matrix import factor_row
from .._system.hamiltonian import PeriodicHamiltonian
from .._thresholds import SEA_WEIGHT
from .._tuning import HEIGHT_RATIO, LEAD_SAMPLES


class Contact(NamedTuple):
    """A lead on some `orbitals`. Its own condensate is on those that `is_own`."""

    orbitals: Array
    selfenergies: Callable[[Array], Array]
    is_own: Array


class Ports(NamedTuple):
    """Orthonormal `vectors` on an interface, each with the charge of the orbital of the
    same number. To replace Σ by the `constant` in one of them costs a current that is
    in proportion to its entry of `errors`, and far less."""

    vectors: Array
    constant: Array
    errors: Array


def _samples(reach: float, bandwidth: float) -> tuple[Array, Array]:
    """Energies and their weights. The first `LEAD_SAMPLES` lie just above the range in
    which particles flow. The rest are on the imaginary axis, and stand for the sea."""
    step, count = 2 * reach / LEAD_SAMPLES, math.log(bandwidth / reach, HEIGHT_RATIO)
    heights = reach * HEIGHT_RATIO ** np.arange(max(count, 0) + 1)
    return (
        np.r_[zone_nodes(2 * reach, LEAD_SAMPLES) + 0.5j * step, 1j * heights],
        np.r_[np.full(LEAD_SAMPLES, step), SEA_WEIGHT * heights],
    )


def _ranked(
    selfenergies: Array, densities: Array, weights: Array, charges: Array
) -> Ports:
    is_alike = charges[:, None] == charges
    centre = selfenergies[LEAD_SAMPLES // 2]
    constant = real_if_possible(is_alike * (centre + dagger(centre)) / 2)
    # The sea carries a mean current through its pairing alone.
    changes = selfenergies - constant
    changes[LEAD_SAMPLES:] *= ~is_alike
    near, vectors = changes[:LEAD_SAMPLES], np.zeros(constant.shape, complex)
    squares = (near @ dagger(near) + dagger(near) @ near).sum(axis=0)
    for charge in np.unique(charges):
        own = np.ix_(charges == charge, charges == charge)
        vectors[own] = np.linalg.eigh(real_if_possible(squares[own]))[1]
    sizes = np.sqrt(abs(np.einsum("ij,eij->ej", vectors.conj(), densities @ vectors)))
    changes = abs(dagger(vectors) @ changes @ vectors)
    errors = np.einsum("e,ei,eij,ej->i", weights, sizes, changes, sizes)
    return Ports(vectors, constant, errors)


def ranked_ports(
    hamiltonian: PeriodicHamiltonian,
    charges: Array,
    contacts: Sequence[Contact],
    chosen: Sequence[int],
    reach: float,
) -> list[Ports]:
    """Return those of the `chosen` leads, for energies within `reach` of zero. They
    come from G of the whole device, with the mean of H(t)."""
    mean = hamiltonian.harmonic(0).tocoo()
    energies, weights = _samples(reach, hamiltonian.largest_hopping or reach)
    selfenergies = [contact.selfenergies(energies) for contact in contacts]
    rows, cols = np.hstack(
        [np.reshape(np.meshgrid(x, x, indexing="ij"), (2, -1)) for x, *_ in contacts]
    )
    values = np.hstack([x.reshape(len(energies), -1) for x in selfenergies])
    front = factor_row(hamiltonian, range(1))
    found: list[list[Array]] = [[] for _ in chosen]
    for i, at in enumerate(energies[:, None]):
        green = resolvents(mean, at, (rows, cols, values[[i]]), front)
        whole = (mean + sp.coo_matrix((values[i], (rows, cols)), mean.shape)).tocoo()
        is_pairing = charges[whole.row] != charges[whole.col]
        pairing = np.bincount(whole.row, abs(whole.data) * is_pairing, len(charges))
        for densities, number in zip(found, chosen, strict=True):
            orbitals, _, is_own = contacts[number]
            units = np.zeros((1, len(charges), len(orbitals)), complex)
            units[0, orbitals, np.arange(len(orbitals))] = 1
            (waves,) = green(units)
            others = pairing * ~is_own
            others[orbitals] = 0
            densities.append(
                rate_matrix(waves[orbitals])
                if i < LEAD_SAMPLES
                else dagger(waves) @ (others[:, None] * waves)
            )
    return [
        _ranked(selfenergies[j], np.array(x), weights, charges[contacts[j].orbitals])
        for j, x in zip(chosen, found, strict=True)
    ]

"""Eigenstates of the closed system's propagator, by dense diagonalization."""

import numpy as np
import scipy.linalg as la

from .. import _calls, _memory, _progress, _threads
from .._arrays import first_zone
from .._checks import Array
from .._evolution.intervals import Evolution
from .._system.hamiltonian import PeriodicHamiltonian

# The error of a quasienergy, relative to the phase that a period turns through.
_ROUNDING = 1e-14


def fold(energies: Array, omega: float) -> Array:
    """Map energies to (-Ω/2, Ω/2]; those within rounding of the edge go to Ω/2."""
    folded = first_zone(energies, omega)
    return np.where(abs(folded) > omega / 2 * (1 - 1e-13), omega / 2, folded)


def dense_memory(size: int) -> float:
    return 10 * _memory.COMPLEX_BYTES * float(size) ** 2


def announce(size: int, energy_scale: float, cure: str, error: float = 0) -> None:
    """Check that a dense propagator fits in memory, and report its error."""
    _memory.require(
        dense_memory(size), f"The dense propagator of {size} orbitals", cure
    )
    _calls.note_solver("modes")
    _calls.note_error(max(error, _ROUNDING * energy_scale))


def monodromy(evolution: Evolution, error: float = 0) -> Array:
    h, cure = evolution.hamiltonian, "Use a smaller system"
    if not h.is_sudden:
        cure = "Ask for a few modes with kf.floquet_modes(near=..., count=...)"
    announce(h.size, evolution.mean_radius + h.omega, cure, error)
    with _threads.for_size(h.size):
        return evolution.monodromy(error)


def _quasienergies(evolution: Evolution, multipliers: Array) -> Array:
    h = evolution.hamiltonian
    return fold(evolution.centre - np.angle(multipliers) / h.period, h.omega)


def all_quasienergies(hamiltonian: PeriodicHamiltonian) -> Array:
    evolution = Evolution(hamiltonian)
    with _threads.for_size(hamiltonian.size):
        multipliers = _progress.interruptible(np.linalg.eigvals, monodromy(evolution))
    return np.sort(_quasienergies(evolution, multipliers))


def modes_of(evolution: Evolution, propagator: Array) -> tuple[Array, Array]:
    """Return the sorted quasienergies of a `propagator`, and its modes as columns."""
    # Unlike eigenvectors, Schur vectors stay orthogonal in a degenerate space.
    with _threads.for_size(len(propagator)):
        triangle, vectors = la.schur(propagator, output="complex")
    energies = _quasienergies(evolution, triangle.diagonal())
    order = np.argsort(energies)
    return energies[order], vectors[:, order]


def all_modes(evolution: Evolution) -> tuple[Array, Array]:
    """Return the sorted quasienergies, and the modes at t = 0 as columns."""
    return modes_of(evolution, monodromy(evolution))

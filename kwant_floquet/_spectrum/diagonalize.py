"""Eigenstates of the closed system's propagator, by dense diagonalization."""

import numpy as np
import scipy.linalg as la

from .. import _calls, _memory, _progress, _threads
from .._arrays import first_zone
from .._checks import Array, warn_accuracy
from .._evolution.intervals import Evolution
from .._system.decoupling import Decoupled, decoupled
from .._system.hamiltonian import PeriodicHamiltonian
from .._thresholds import BASIS_ROUNDING, QUASIENERGY_TOL, SUM_ROUNDING


def fold(energies: Array, omega: float) -> Array:
    """Map energies to (-Ω/2, Ω/2]; those within rounding of the edge go to Ω/2."""
    folded = first_zone(energies, omega)
    return np.where(abs(folded) > omega / 2 * (1 - BASIS_ROUNDING), omega / 2, folded)


def dense_memory(size: int) -> float:
    return 10 * _memory.COMPLEX_BYTES * float(size) ** 2


def check_resolved(norm: float, omega: float) -> None:
    """Warn if all of H(t) is below the rounding of a quasienergy."""
    if 0 < norm < SUM_ROUNDING * omega:
        warn_accuracy(
            f"H(t) reaches only {norm:.1g}, and is lost in the rounding of `omega` = "
            f"{omega:g}. Give both in the same unit of energy."
        )


def announce(size: int, norm: float, omega: float, cure: str, error: float) -> None:
    """Check that a dense propagator fits in memory, and report its error."""
    _memory.require(
        dense_memory(size), f"The dense propagator of {size} orbitals", cure
    )
    _calls.note_solver("modes")
    _calls.note_error(max(error, rounding := SUM_ROUNDING * (norm + omega)))
    if rounding > max(error, QUASIENERGY_TOL * omega):
        warn_accuracy(
            f"H(t) is {norm / omega:.1g} times as large as `omega`, so rounding may "
            f"move the quasienergies by {rounding:.1g}. Check the unit of `omega`. To "
            "shut a site off, delete it, or give it a large constant on the diagonal."
        )


def evolution_of(system: Decoupled) -> Evolution:
    _calls.note_error(system.error)
    return Evolution(system.hamiltonian)


def monodromy(evolution: Evolution, error: float = 0) -> Array:
    h, cure = evolution.hamiltonian, "Use a smaller system"
    if not h.is_sudden:
        cure = "Ask for a few modes with kf.floquet_modes(near=..., count=...)"
    announce(h.size, evolution.mean_radius, h.omega, cure, error)
    with _threads.for_size(h.size):
        return evolution.monodromy(error)


def _quasienergies(evolution: Evolution, multipliers: Array) -> Array:
    h = evolution.hamiltonian
    return fold(evolution.centre - np.angle(multipliers) / h.period, h.omega)


def all_quasienergies(hamiltonian: PeriodicHamiltonian) -> Array:
    evolution = evolution_of(decoupled(hamiltonian))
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

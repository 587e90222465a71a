"""The few modes nearest to a quasienergy: from the sparse Sambe matrix, or from
the dense propagator."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg

from .. import _calls, _memory
from .._accuracy.cutoff import Estimate, converge, grown, warn_unconverged
from .._accuracy.leak import level_shifts
from .._accuracy.static import StaticSystem
from .._checks import Array
from .._evolution.intervals import Evolution
from .._sambe.linear import Solve, factorize, factorize_each
from .._sambe.matrix import factor_row, sambe_matrix
from .._sambe.sidebands import covering_window
from .._solvers.costs import factor_cost
from .._system.device import Device
from .._system.hamiltonian import PeriodicHamiltonian
from .._thresholds import PROPAGATOR_SHARE
from .._tuning import DENSE, PROPAGATOR_SIZE, SCHUR_SIZE
from .diagonalize import dense_memory, fold, modes_of, monodromy

# Further modes that are carried along, in case the order changes with the cut-off.
_SPARE = 2
_KRYLOV_DEPTH = 8
# A Majorana makes the matrix singular at the target itself; relative to Ω.
_OFF_TARGET = 1.234e-6


class _Search:
    """Finds modes in the first window, and refines them in each larger one."""

    def __init__(
        self, h: PeriodicHamiltonian, near: float, count: int, tol: float
    ) -> None:
        self._h, self._near, self._count, self._tol = h, near, count, tol
        self._static = StaticSystem(Device(h, (), (), {}))
        self.window, self.energies = range(0), np.zeros(0)
        # The axes are orbital, sideband and mode.
        self.harmonics = np.zeros((h.size, 0, count + _SPARE), complex)

    def _window(self, margins: Array) -> range:
        return covering_window(self._h.bounds, self._h.omega, self._near, margins.max())

    def memory(self, margins: Array) -> float:
        h, window = self._h, self._window(margins)
        vectors = 4.0 * _KRYLOV_DEPTH * (self._count + _SPARE) + 60
        krylov = _memory.COMPLEX_BYTES * vectors * h.size * len(window)
        return factor_cost(h, window).memory + krylov

    def attempt(self, margins: Array, _: Array) -> Estimate:
        h, total = self._h, self._count + _SPARE
        what = f"Finding {self._count} modes of {h.size} orbitals"
        _memory.require(self.memory(margins), what, "Use a smaller system or `count`")
        window = self._window(margins)
        matrix = sambe_matrix(h, window)
        shift = self._near + _OFF_TARGET * h.omega
        # In units of Ω, since ARPACK's tolerance has an absolute floor.
        shifted = (matrix - shift * sp.identity(matrix.shape[0])) / h.omega
        solve = factorize(shifted.tocoo(), factor_row(h, window))
        if self.window:
            added = self.window.start - window.start, window.stop - self.window.stop
            start = np.pad(self.harmonics, ((0, 0), added, (0, 0)))
            basis = _refine(solve, start.reshape(-1, total))
        else:
            basis = _largest(solve, matrix.shape[0], total, self._tol / h.omega / 10)
        energies, rotation = la.eigh(basis.conj().T @ (matrix @ basis))
        order = np.argsort(abs(energies - self._near))[:total]
        self.window, self.energies = window, energies[order[: self._count]]
        self.harmonics = (basis @ rotation[:, order]).reshape(
            h.size, len(window), total
        )
        states = np.moveaxis(self.harmonics, 2, 0)
        error = level_shifts(self._static, energies[order], window, states).max()
        return Estimate(np.array([error]), grown(margins)[None])


def _largest(solve: Solve, size: int, count: int, rtol: float) -> Array:
    """An orthonormal basis that holds the `count` largest eigenvectors of `solve`."""
    rng = np.random.default_rng(0)
    basis = np.zeros((size, 0), complex)
    sizes = np.zeros(0)
    # Arnoldi's method can miss copies of a degenerate level, so it is run again on
    # the rest of the space until that holds nothing larger.
    while True:
        wanted = 1 if len(sizes) else count
        values, found = scipy.sparse.linalg.eigs(
            scipy.sparse.linalg.LinearOperator(
                (size, size), _deflated(solve, basis), dtype=complex
            ),
            wanted,
            v0=rng.normal(size=size) + 0j,
            ncv=2 * wanted + 50,
            tol=min(rtol, 1e-5),
        )
        if len(sizes) and abs(values[0]) <= np.sort(sizes)[-count] * (1 + rtol):
            return basis
        basis = la.qr(np.hstack([basis, found]), mode="economic")[0]
        sizes = np.append(sizes, abs(values))


def _deflated(solve: Solve, basis: Array) -> Solve:
    def project(vector: Array) -> Array:
        return np.asarray(vector - basis @ (vector.conj() @ basis).conj())

    return lambda vector: project(solve(project(vector.ravel())))


def _refine(solve: Solve, start: Array) -> Array:
    """Improve the largest eigenvectors of `solve` in a block Krylov space."""
    blocks, images = [start], [solve(start)]
    for _ in range(_KRYLOV_DEPTH - 1):
        basis, block = np.hstack(blocks), images[-1]
        for _ in range(2):
            block = la.qr(block - basis @ (basis.conj().T @ block), mode="economic")[0]
        blocks.append(block)
        images.append(solve(block))
    basis = np.hstack(blocks)
    values, rotation = la.eigh(basis.conj().T @ np.hstack(images))
    return np.asarray(basis @ rotation[:, np.argsort(-abs(values))[: start.shape[1]]])


def _from_propagator(
    evolution: Evolution, near: float, count: int, tol: float
) -> tuple[Array, Array]:
    h = evolution.hamiltonian
    if h.size < max(SCHUR_SIZE, _KRYLOV_DEPTH * (count + _SPARE)):
        energies, states = modes_of(evolution, monodromy(evolution))
    else:
        propagator = monodromy(evolution, PROPAGATOR_SHARE * tol)
        target = np.exp(-1j * (near - evolution.centre) * h.period)
        # Off the unit circle, equal distances on both sides stay equal.
        shift = target * (1 + 2 * np.pi * _OFF_TARGET)
        factors = factorize_each((propagator - shift * np.eye(h.size))[None])
        basis = _largest(
            lambda wave: factors(wave[None, :, None])[0, :, 0],
            h.size,
            count + _SPARE,
            (1 - PROPAGATOR_SHARE) * tol / h.omega,
        )
        energies, states = modes_of(evolution, basis.conj().T @ propagator @ basis)
        states = basis @ states
    chosen = np.sort(np.argsort(abs(fold(energies - near, h.omega)))[:count])
    return energies[chosen], states[:, chosen]


def _is_propagator_faster(h: PeriodicHamiltonian, count: int) -> bool:
    if h.is_sudden or h.size < max(
        PROPAGATOR_SIZE, 2 * _KRYLOV_DEPTH * (count + _SPARE)
    ):
        return True
    # The Sambe matrix holds the whole spectrum, which a slow drive makes many zones.
    sambe = factor_cost(h, covering_window(h.bounds, h.omega, 0, 1))
    # A search there takes about as many factorizations as a propagator takes dense
    # products, a hundred, so one of each is compared.
    is_slow = sambe.per_energy > DENSE * h.size**3
    fits = dense_memory(h.size) < _memory.limit()
    return fits and (is_slow or sambe.memory > _memory.limit())


def nearest_modes(
    evolution: Evolution, near: float, count: int, tol: float
) -> tuple[Array, Array]:
    """As `all_modes`, for the `count` modes closest to `near` on the circle."""
    h = evolution.hamiltonian
    if _is_propagator_faster(h, count):
        return _from_propagator(evolution, near, count, tol)

    search = _Search(h, float(fold(np.array(near), h.omega)), count, tol)
    found, reason = converge(
        search.attempt, 1, tol, lambda m: _memory.obstacle(search.memory(m))
    )
    warn_unconverged(found, tol, reason)
    _calls.note_solver("sparse", search.window)
    _calls.note_error(found.errors[0])

    # The Fourier series converges best away from jumps: sum it there, and evolve.
    piece = max(h.series.pieces, key=lambda p: p.stop - p.start)
    phase = (piece.start + piece.stop) / 2
    waves = np.exp(-1j * phase * np.array(search.window))
    states = waves @ search.harmonics[..., :count]
    states = la.polar(evolution.evolve(states, phase / h.omega, h.period))[0]
    energies = fold(search.energies, h.omega)
    order = np.argsort(energies)
    return energies[order], states[:, order]

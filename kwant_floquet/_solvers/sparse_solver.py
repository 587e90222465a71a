"""A direct solve of the Sambe matrix, with the leads as self-energies."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from .. import _memory
from .._checks import Array
from .._sambe.matrix import open_sambe_matrix, replica_indices
from .._system.device import Device
from .._system.singular import SingularEnergy, singular_energies
from .contacts import ContactSolver, dense_entries, solve_each
from .scattering import Incoming

try:
    # Kwant has chosen between python-mumps and its own bindings.
    from kwant.solvers.mumps import MUMPSContext
except ImportError:
    MUMPSContext = None

# Batched dense solves win below the first size, and MUMPS above the second.
_DENSE_SIZE, _MUMPS_SIZE = 100, 5000
# The smallest diagonal pivot, relative to its column. Unitarity checks the result.
_PIVOT = 1e-4


class SparseSolver(ContactSolver):
    """Factorizes once per energy, and solves only for the channels that are fed."""

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self._window = range(0)
        self._matrix: Any = None

    def _elements(self, window: range, incoming: Incoming) -> float:
        size = min(self._device.hamiltonian.size * len(window), _DENSE_SIZE)
        return max(super()._elements(window, incoming), size**2)

    def _respond(
        self,
        energies: Array,
        window: range,
        selfenergy: tuple[Array, Array, Array],
        sources: Array,
    ) -> Array:
        if window != self._window:
            self._window = window
            device = self._device
            self._matrix = open_sambe_matrix(
                device.hamiltonian, device.biased_padding, window
            )
        matrix, size = self._matrix, self._matrix.shape[0]
        contacts = replica_indices(self._device.contacts, window)
        rows, cols, values = selfenergy
        rows, cols = contacts[rows], contacts[cols]
        if size <= _DENSE_SIZE:
            inverse = energies[:, None, None] * np.eye(size) - matrix.toarray()
            inverse -= dense_entries(rows, cols, values, size)
            padded = np.zeros((len(energies), size, sources.shape[2]), complex)
            padded[:, contacts] = sources
            return solve_each(inverse, padded)[:, contacts]

        diagonal = np.arange(size)
        places = np.r_[matrix.row, diagonal, rows], np.r_[matrix.col, diagonal, cols]
        result = np.full(sources.shape, np.nan, complex)
        for i, energy in enumerate(energies):
            data = np.r_[-matrix.data, np.full(size, energy), -values[i]]
            try:
                solve = factorize(sp.coo_matrix((data, places), (size, size)))
            except SingularEnergy:
                continue
            for part in _memory.batches(sources.shape[2], size / 2):
                columns = sources[i, :, part]
                padded = np.zeros((size, columns.shape[1]), complex, order="F")
                padded[contacts] = columns
                result[i, :, part] = solve(padded)[contacts]
        return result


@singular_energies()
def factorize(matrix: sp.coo_matrix) -> Callable[[Array], Array]:
    """Return the solver of a matrix whose pattern is symmetric."""
    solve: Callable[[Array], Array]
    if MUMPSContext is not None and matrix.shape[0] > _MUMPS_SIZE:
        context = MUMPSContext()
        # Nested dissection repays its slower analysis on large systems only.
        context.factor(matrix, ordering="amf" if matrix.shape[0] < 5e4 else "auto")
        solve = context.solve
    else:
        columns, options = matrix.tocsc(), {}
        largest = abs(columns).max(axis=0).toarray().ravel()
        # A symmetric ordering halves the work, but each pivot off the diagonal
        # spoils it, as happens all over graphene at zero energy.
        if np.mean(abs(columns.diagonal()) < 3 * _PIVOT * largest) < 0.005:
            options = {
                "permc_spec": "MMD_AT_PLUS_A",
                "diag_pivot_thresh": _PIVOT,
                "options": {"SymmetricMode": True},
            }
        solve = scipy.sparse.linalg.splu(columns, **options).solve
    return solve

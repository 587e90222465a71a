"""An orthonormal basis on each domain, and the Hamiltonian projected on it."""

import numpy as np
import scipy.linalg as la

from .._arrays import dagger
from .._checks import Array
from .._tuning import FAINT_DIRECTION, LEAST_DIRECTION, LEAST_GROWTH
from .operator import HarmonicMatrices
from .partition import Partition
from .tridiagonal import times


class Domain:
    """Orthonormal vectors V on some `orbitals`.

    For each B of `HarmonicMatrices`, `inner` holds V† B V, and `outer` holds V† B from
    the orbitals of the `border`.
    """

    def __init__(
        self, harmonics: HarmonicMatrices, orbitals: Array, border: Array
    ) -> None:
        self.orbitals, self.is_real = orbitals, harmonics.is_real
        # One drive is a Hermitian matrix times a function. In its eigenbasis, it joins
        # sidebands with no product of matrices.
        self.has_diagonal_drive = len(harmonics.matrices) <= 2
        self._interfaces = {
            number: np.searchsorted(orbitals, interface)
            for number, interface in enumerate(harmonics.device.interfaces)
            if np.isin(interface, orbitals).all()
        }
        rows = [matrix[orbitals] for matrix in harmonics.matrices]
        self._inside = [matrix[:, orbitals] for matrix in rows]
        self._across = [matrix[:, border] for matrix in rows]
        # V is `_found` @ `_rotation`, since turning the long vectors would be slow.
        self._found = np.zeros((len(orbitals), 0), float if self.is_real else complex)
        self._projections = np.zeros((len(rows), 0, 0), complex)
        self._turn()

    def __len__(self) -> int:
        return self._found.shape[1]

    def _turn(self) -> None:
        rotation = np.eye(len(self))
        if self.has_diagonal_drive and len(self._projections) > 1:
            drive = self._projections[1]
            # It is Hermitian up to a phase, which the trace of its square shows.
            drive = drive * np.exp(-0.5j * np.angle(np.sum(drive * drive.T)))
            rotation = np.linalg.eigh(drive.real if self.is_real else drive)[1]
        self._rotation = rotation
        self.inner = dagger(rotation) @ self._projections @ rotation
        outer = [dagger(matrix.conj().T @ self._found) for matrix in self._across]
        self.outer = dagger(rotation) @ np.array(outer)
        # The rows of V that each lead touches, by its number.
        self.leads = {k: self._found[i] @ rotation for k, i in self._interfaces.items()}

    def coordinates(self, waves: Array, rows: Array | slice) -> Array:
        """Return V† `waves`, for waves on some `rows`."""
        return _overlaps(self._rotation, _overlaps(self._found[rows], waves))

    def waves(self, coordinates: Array, rows: Array | slice) -> Array:
        return times(self._found[rows], times(self._rotation, coordinates))

    def _outside(self, columns: Array) -> Array:
        return columns - times(self._found, _overlaps(self._found, columns))

    def directions(self, waves: Array) -> tuple[Array, Array]:
        """Return the singular values and scaled vectors of what V lacks of `waves`."""
        columns = np.ascontiguousarray(waves[self.orbitals])
        columns = self._outside(columns.view(float) if self.is_real else columns)
        squares, rotation = np.linalg.eigh(dagger(columns) @ columns)
        return np.sqrt(abs(squares[::-1])), columns @ rotation[:, ::-1]

    def extend(self, columns: Array) -> None:
        new, old = columns[:, : len(self.orbitals) - len(self)], len(self)
        if not new.size:
            return
        # Twice is enough, however much of a column was in the basis.
        for _ in range(2):
            new = la.qr(self._outside(new), mode="economic")[0]
        found = self._found = np.hstack([self._found, new])
        added = (0, new.shape[1])
        self._projections = np.pad(self._projections, ((0, 0), added, added))
        for block, matrix in zip(self._projections, self._inside, strict=True):
            block[:, old:] = _overlaps(found, times(matrix, new))
            block[old:] = dagger(_overlaps(found, times(matrix.conj().T, new)))
        self._turn()


def _overlaps(vectors: Array, waves: Array) -> Array:
    """Return `vectors`† `waves`, with no conjugated copy of the vectors."""
    if np.isrealobj(vectors):
        return times(vectors.T, waves)
    return times(vectors.T, waves.conj()).conj()


class Basis:
    """The vectors of all domains, and the orbitals that are kept as they are."""

    def __init__(self, harmonics: HarmonicMatrices, partition: Partition) -> None:
        self.harmonics, self.groups = harmonics, partition.kept
        self.kept = np.concatenate(partition.kept)
        self.domains = [
            Domain(harmonics, orbitals, partition.border(number))
            for number, orbitals in enumerate(partition.domains)
        ]

    def grow(self, waves: Array) -> bool:
        """Add the leading directions that are missing of the columns of `waves`, and
        say whether there were any."""
        size = sum(map(len, self.domains))
        found = [domain.directions(waves) for domain in self.domains]
        largest = max(sizes.max(initial=0) for sizes, _ in found)
        for domain, (sizes, columns) in zip(self.domains, found, strict=True):
            is_first = np.arange(len(sizes)) < LEAST_GROWTH * len(domain)
            least = largest * np.where(is_first, FAINT_DIRECTION, LEAST_DIRECTION)
            domain.extend(columns[:, sizes > least])
        return sum(map(len, self.domains)) > size

"""What comes out of a compression: H(t) in a few vectors Q, and the way back.

Its waves have the axes (sideband, vector, column).
"""

import dataclasses
import functools

import numpy as np

from .._accuracy.static import StaticSystem
from .._arrays import dagger
from .._checks import Array
from .._drives.series import Series
from .._sambe.matrix import toeplitz_blocks
from .._thresholds import SUM_ROUNDING
from .tridiagonal import times


def to_rows(waves: Array) -> Array:
    """Return the axes (energy, orbital and sideband, column) of one energy."""
    return waves.swapaxes(0, 1).reshape(1, waves.shape[0] * waves.shape[1], -1)


def from_rows(rows: Array, window: range) -> Array:
    """The inverse of `to_rows`."""
    shape = rows.shape[1] // len(window), len(window), rows.shape[2]
    return rows.reshape(shape).swapaxes(0, 1)


def each_times(matrix: Array, waves: Array) -> Array:
    """Multiply the wave of each sideband by `matrix`."""
    columns = np.ascontiguousarray(waves.swapaxes(0, 1))
    return times(matrix, columns).swapaxes(0, 1)


@dataclasses.dataclass(frozen=True, eq=False)
class SmallDevice:
    """Q† H(t) Q = `mean` + Σ_ρ c_ρ(t) `shapes`[ρ], where the c_ρ follow `series`.

    The columns of `basis` are Q, and `contact_rows` are its rows on the `boundary`.
    `closed` is `mean` with the `shifts`, which are each lead's Hermitian part of Σ at
    `centre`. All its levels within `reach` of that energy are those of the full device.
    If it is cut, some vectors belong to `domains`, and the rest are `kept` orbitals, as
    in a `Partition`.
    """

    static: StaticSystem
    basis: Array
    mean: Array
    shapes: Array
    closed: Array
    shifts: list[Array]
    centre: float
    reach: float
    domains: list[slice]
    kept: list[slice]

    @property
    def size(self) -> int:
        return len(self.mean)

    @property
    def is_whole(self) -> bool:
        """Whether nothing was left out."""
        return self.size == len(self.basis)

    @property
    def series(self) -> Series:
        return self.static.couplings.series

    @functools.cached_property
    def boundary(self) -> Array:
        """The contacts, followed by the padding of the leads that have a voltage."""
        device = self.static.device
        return np.r_[
            device.contacts, device.hamiltonian.orbitals(device.biased_padding)
        ]

    @functools.cached_property
    def contact_rows(self) -> Array:
        return np.asarray(self.basis[self.boundary])

    @property
    def lead_shift(self) -> Array:
        """The sum of the `shifts`, on the contacts."""
        device = self.static.device
        total = np.zeros((len(device.contacts),) * 2, complex)
        for orbitals, shift in zip(device.interfaces, self.shifts, strict=True):
            places = np.searchsorted(device.contacts, orbitals)
            total[np.ix_(places, places)] += shift
        return total

    @functools.cached_property
    def levels(self) -> tuple[Array, Array]:
        """The energies and the vectors of `closed`."""
        energies, vectors = np.linalg.eigh(self.closed)
        return energies, vectors

    @functools.cached_property
    def true_levels(self) -> tuple[Array, Array]:
        """Those of the `levels` that the full device has too."""
        energies, vectors = self.levels
        is_true = abs(energies - self.centre) < self.reach
        return energies[is_true], np.ascontiguousarray(vectors[:, is_true])

    def lift(self, waves: Array) -> Array:
        """Return the waves on all orbitals."""
        return each_times(self.basis, waves)

    def project(self, sources: Array) -> Array:
        """Return the part in the basis of `sources` on all orbitals."""
        used = np.flatnonzero(sources.any(axis=(0, 2)))
        if 2 * len(used) < len(self.basis):
            return each_times(dagger(self.basis[used]), sources[:, used])
        return each_times(self.basis.T, sources.conj()).conj()

    def on_contacts(self, waves: Array) -> Array:
        return each_times(self.contact_rows, waves)

    def from_contacts(self, sources: Array) -> Array:
        """The adjoint of `on_contacts`. Sources may end before the padding."""
        return each_times(dagger(self.contact_rows[: sources.shape[1]]), sources)

    def modulated(self, waves: Array) -> Array:
        """Return the sidebands of c_ρ(t) ψ(t), after an axis for ρ."""
        harmonics = self.harmonics(len(waves))
        rows = harmonics.reshape(-1, len(waves))
        return times(rows, waves).reshape(len(harmonics), *waves.shape)

    def residual(
        self, energies: Array, waves: Array, modulated: Array, from_leads: Array
    ) -> Array:
        """Return (H + Σ - E) ψ in the sidebands of some `energies`, given `modulated`
        and Σ ψ on the contacts."""
        result = self.from_contacts(from_leads) + each_times(self.mean, waves)
        result = result - energies[:, None, None] * waves
        for shape, part in zip(self.shapes, modulated, strict=True):
            result += each_times(shape, part)
        return np.asarray(result)

    def lead_matrix(self, selfenergies: list[Array]) -> Array:
        """Return Q† Σ Q of all leads. Axes before those of each Σ are kept."""
        frames = [self.basis[orbitals] for orbitals in self.static.device.interfaces]
        pairs = zip(frames, selfenergies, strict=True)
        return np.asarray(sum(dagger(rows) @ x @ rows for rows, x in pairs))

    def harmonics(self, count: int) -> Array:
        """The harmonic m - n of each c_ρ, on the axes (ρ, m, n)."""
        if count not in self._tables:
            blocks = toeplitz_blocks(self.series, range(count))
            if abs(blocks.imag).max(initial=0) <= SUM_ROUNDING:
                blocks = blocks.real
            self._tables.clear()
            self._tables[count] = np.ascontiguousarray(np.moveaxis(blocks, 2, 0))
        return self._tables[count]

    @functools.cached_property
    def _tables(self) -> dict[int, Array]:
        return {}

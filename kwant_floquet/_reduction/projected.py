"""The Sambe problem projected on a `Basis`, factorized at one energy.

Each domain is banded in the sidebands. Eliminating the domains leaves a problem on
the kept orbitals, which is block tridiagonal along the device.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._arrays import dagger
from .._checks import Array
from .._sambe.contacts import Contacts
from .._sambe.sidebands import replica_indices
from .basis import Basis, Domain
from .operator import HarmonicMatrices, OpenOperator
from .tridiagonal import Tridiagonal, times


def block_width(reach: int, count: int) -> int:
    """So many of `count` sidebands in a block leave a tridiagonal matrix, if harmonics
    have that `reach`. Two blocks would cost more than one."""
    return count if 2 * reach >= count else max(reach, 1)


class _Interior:
    """One domain, with its border held at zero. Amplitudes have the axes (sideband,
    vector or orbital of the border, column)."""

    def __init__(
        self,
        domain: Domain,
        harmonics: HarmonicMatrices,
        contacts: Contacts,
        energies: Array,
    ) -> None:
        self._count, self._size = len(energies), len(domain)
        width = block_width(harmonics.reach(contacts.window), len(energies))
        last = min(2 * width, len(energies)) - 1
        orders = np.arange(-last, last + 1)
        inner, outer = (
            np.tensordot(harmonics.weights(orders), matrices, 1)
            for matrices in (domain.inner, domain.outer)
        )
        self._is_closed = not domain.leads
        if domain.is_real and self._is_closed:
            inner, outer = inner.real.copy(), outer.real.copy()
        self._outer = {int(k): x for k, x in zip(orders, outer, strict=True) if x.any()}
        self._dtype = inner.dtype

        def block(rows: int, columns: int, shift: int) -> Array:
            differences = np.arange(rows)[:, None] - np.arange(columns) + shift
            entries = -inner[differences + last].swapaxes(1, 2)
            return entries.reshape(rows * len(domain), columns * len(domain))

        def diagonal() -> Iterator[Array]:
            for stop, rows in zip(self._block_ends, sizes, strict=True):
                whole, sidebands = blocks[rows].copy(), range(stop - rows, stop)
                whole.flat[:: len(whole) + 1] += energies[sidebands].repeat(len(domain))
                split = whole.reshape(rows, len(domain), rows, len(domain))
                for number, touching in domain.leads.items():
                    for i, n in enumerate(sidebands):
                        leak = contacts.each[number].selfenergy[0, n] @ touching
                        split[i, :, i] -= times(dagger(touching), leak)
                yield whole

        self._block_ends = np.r_[width : len(energies) : width, len(energies)]
        sizes = np.diff(self._block_ends, prepend=0).tolist()
        blocks = {rows: block(rows, rows, 0) for rows in set(sizes)}
        if width == 1 and domain.has_diagonal_drive:
            lower = {1: block(1, 1, last).diagonal().copy() * (last > 0)}
        else:
            lower = {rows: block(rows, width, width) for rows in set(sizes[1:])}
        upper = {rows: matrix.T.conj() for rows, matrix in lower.items()}
        self._factors = Tridiagonal(
            diagonal(), *([x[rows] for rows in sizes[1:]] for x in (lower, upper))
        )

    def solve(self, sources: Array, is_adjoint: bool = False) -> Array:
        flat = sources.reshape(self._count * self._size, sources.shape[2])
        return self._factors.solve(flat, is_adjoint).reshape(sources.shape)

    def _overlap(self, order: int) -> tuple[slice, slice]:
        """The sidebands n + `order` and n that are both in the window."""
        low, high = max(order, 0), self._count + min(order, 0)
        return slice(low, high), slice(low - order, high - order)

    def from_border(self, waves: Array) -> Array:
        result = np.zeros((self._count, self._size, waves.shape[2]), complex)
        for order, coupling in self._outer.items():
            inside, border = self._overlap(order)
            result[inside] += coupling @ waves[border]
        return result

    def to_border(self, waves: Array, size: int) -> Array:
        result = np.zeros((self._count, size, waves.shape[2]), waves.dtype)
        for order, coupling in self._outer.items():
            inside, border = self._overlap(order)
            result[border] += dagger(coupling) @ waves[inside]
        return result

    def selfenergy(self, size: int) -> Array:
        """What it adds to H on its border of `size` orbitals, sideband fastest."""
        count, sidebands = self._count, np.arange(self._count)
        waves = np.zeros((count, self._size, count, size), self._dtype)
        for order, coupling in self._outer.items():
            inside, border = self._overlap(order)
            waves[sidebands[inside], :, sidebands[border]] = coupling
        # With no lead the result is Hermitian, and its lower triangle is enough.
        reach = max(map(abs, self._outer), default=0) if self._is_closed else count
        self._factors.solve_staircase(
            waves.reshape(count * self._size, count * size),
            (size * (self._block_ends + reach)).tolist(),
        )
        echo = self.to_border(waves.reshape(count, self._size, count * size), size)
        echo = echo.reshape(count * size, count * size)
        if self._is_closed:
            echo = np.tril(echo) + dagger(np.tril(echo, -1))
        echo = echo.reshape(count, size, count, size).transpose(1, 0, 3, 2)
        return echo.reshape(size * count, size * count)


class Projected:
    """Solves Galerkin's equations (R1): the residual is orthogonal to the basis.

    Waves have the axes (orbital, column, sideband). `bare` is the Sambe matrix among
    the kept orbitals.
    """

    def __init__(
        self, basis: Basis, operator: OpenOperator, bare: sp.coo_matrix
    ) -> None:
        contacts = operator.contacts
        self._basis, self._count = basis, len(contacts.window)
        self._interiors = [
            _Interior(domain, basis.harmonics, contacts, operator.energies)
            for domain in basis.domains
        ]
        starts = np.cumsum([0, *map(len, basis.groups), 0]).tolist()
        self._borders = [
            slice(a, b) for a, b in zip(starts[:-2], starts[2:], strict=True)
        ]
        self._factors = None
        if len(basis.kept):
            self._factors = self._factorized(contacts, bare)

    def _factorized(self, contacts: Contacts, bare: sp.coo_matrix) -> Tridiagonal:
        device, basis = contacts.device, self._basis
        sizes = [self._count * len(group) for group in basis.groups]
        starts = np.cumsum([0, *sizes])
        blocks = {
            (i, j): np.zeros((sizes[i], sizes[j]), complex)
            for i in range(len(sizes))
            for j in range(max(i - 1, 0), min(i + 2, len(sizes)))
        }

        def subtract(rows: Array, cols: Array, values: Array) -> None:
            groups = np.searchsorted(starts, [rows, cols], "right") - 1
            for i, j in blocks:
                if (own := (groups[0] == i) & (groups[1] == j)).any():
                    where = rows[own] - starts[i], cols[own] - starts[j]
                    blocks[i, j][where] -= values[own]

        subtract(bare.row, bare.col, bare.data)
        places = np.full(device.hamiltonian.size, -1)
        places[basis.kept] = np.arange(len(basis.kept))
        replicas = replica_indices(places[device.contacts], contacts.window)
        for contact in contacts.each:
            if (replicas[contact.indices] >= 0).all():
                rows, cols, values = contact.selfenergy_entries
                subtract(replicas[rows], replicas[cols], values[0])
        for d, border in enumerate(self._borders):
            echo = self._interiors[d].selfenergy(border.stop - border.start)
            own = sizes[d]
            blocks[d, d] += contacts.energies[0] * np.eye(own) - echo[:own, :own]
            if d + 1 < len(sizes):
                blocks[d + 1, d + 1] -= echo[own:, own:]
                blocks[d + 1, d] -= echo[own:, :own]
                blocks[d, d + 1] -= echo[:own, own:]
        cuts = range(len(sizes) - 1)
        return Tridiagonal(
            [blocks[d, d] for d in range(len(sizes))],
            [blocks[d + 1, d] for d in cuts],
            [blocks[d, d + 1] for d in cuts],
        )

    def solve(
        self,
        sources: Array,
        given: Array | None = None,
        wanted: Array | None = None,
        is_adjoint: bool = False,
    ) -> Array:
        """Return the waves on the orbitals `wanted`, for `sources` on the orbitals
        `given`. None stands for all."""
        basis, count, columns = self._basis, self._count, sources.shape[1]
        size = basis.harmonics.device.hamiltonian.size
        on_kept = np.zeros((len(basis.kept), count, columns), complex)
        rows, places = _common(basis.kept, given)
        on_kept[rows] = sources[places].swapaxes(1, 2)

        inner = []
        for domain, interior, border in zip(
            basis.domains, self._interiors, self._borders, strict=True
        ):
            rows, places = _common(domain.orbitals, given)
            fed = domain.coordinates(sources[places], rows).transpose(2, 0, 1)
            inner.append(interior.solve(fed, is_adjoint) if fed.any() else fed)
            sent = interior.to_border(inner[-1], border.stop - border.start)
            on_kept[border] += sent.swapaxes(0, 1)
        if self._factors is not None:
            flat = on_kept.reshape(len(on_kept) * count, columns)
            on_kept = self._factors.solve(flat, is_adjoint).reshape(on_kept.shape)

        shape = size if wanted is None else len(wanted), columns, count
        result = np.empty(shape, complex)
        rows, places = _common(basis.kept, wanted)
        result[places] = on_kept[rows].swapaxes(1, 2)
        for domain, interior, border, waves in zip(
            basis.domains, self._interiors, self._borders, inner, strict=True
        ):
            rows, places = _common(domain.orbitals, wanted)
            if len(places) and border.stop > border.start:
                returned = interior.from_border(on_kept[border].swapaxes(0, 1))
                waves = waves + interior.solve(returned, is_adjoint)
            result[places] = domain.waves(waves.transpose(1, 2, 0), rows)
        return result


def _common(own: Array, others: Array | None) -> tuple[Array | slice, Array]:
    """Where the orbitals that both hold lie in `own`, and in `others` or in all."""
    if others is None:
        return slice(None), own
    _, rows, places = np.intersect1d(own, others, True, return_indices=True)
    return rows, places

"""Compress a device: as one piece, or in domains if it is long."""

import contextlib
import functools
import itertools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .. import _threads
from .._accuracy.quadrature import GENERIC_SHARE, zone_nodes
from .._accuracy.static import StaticSystem
from .._arrays import dagger, norms, ratio
from .._checks import Array
from .._sambe.matrix import factor_row
from .._system.modes import open_channels
from .._system.singular import SingularEnergy
from .._thresholds import SUM_ROUNDING
from .._tuning import (
    DOMAIN_LEVELS,
    FAINT_LEVEL,
    FEW_CHANNELS,
    FEWEST_DOMAINS,
    LEAD_SAMPLES,
    OFF_CENTRE,
)
from .krylov import real_span
from .partition import Partition, partition
from .responses import Piece, projected
from .small_device import SmallDevice


def _real_if_possible(matrix: sp.spmatrix) -> sp.csr_matrix:
    matrix = sp.csr_matrix(matrix)
    is_real = (abs(matrix.data.imag) <= SUM_ROUNDING * abs(matrix.data.real)).all()
    return sp.csr_matrix(matrix.real) if is_real else matrix


def _side_by_side(
    blocks: list[tuple[Array, Array]], size: int
) -> tuple[Array, list[slice]]:
    """Join blocks of orbitals and vectors. Return the columns of each too."""
    ends = np.cumsum([0, *(vectors.shape[1] for _, vectors in blocks)])
    runs = [slice(*pair) for pair in itertools.pairwise(ends.tolist())]
    if len(blocks) == 1:
        return blocks[0][1], runs
    basis = np.zeros((size, ends[-1]), np.result_type(*(x for _, x in blocks)))
    for run, (orbitals, vectors) in zip(runs, blocks, strict=True):
        basis[orbitals, run] = vectors
    return basis, runs


class _Crowded(Exception):
    """A piece has so many levels that it should be cut."""


class Compression:
    """Makes small devices for energies around `core`, where most of a wave is.

    `on_growth` is told the number of levels whenever more are found. A long device is
    cut into domains, if it `may_be_cut`.
    """

    def __init__(
        self,
        static: StaticSystem,
        core: tuple[float, float],
        reach: float,
        on_growth: Callable[[int], None],
        may_be_cut: bool = False,
    ) -> None:
        self.static, self._core, self._on_growth = static, core, on_growth
        self.mean = _real_if_possible(static.mean)
        self.shapes = [_real_if_possible(x) for x in static.couplings.shapes]
        self._front = factor_row(static.device.hamiltonian, range(1))
        # A round energy may be that of a level, as zero is for a Majorana.
        for shift in OFF_CENTRE * reach * GENERIC_SHARE ** np.arange(1, 4):
            with contextlib.suppress(SingularEnergy):
                self._close(sum(core) / 2 + shift)
                break
        else:
            raise SingularEnergy
        self.green, self._lacking = self._whole.green, self._whole.levels
        self._pieces, self._may_be_cut = [self._whole], may_be_cut
        self._partition: Partition | None = None

    def _close(self, centre: float) -> None:
        device, size = self.static.device, self.mean.shape[0]
        self.centre = centre
        selfenergies = self.static.selfenergies(np.array([centre]), is_far=False)
        self._shifts, closed = [], self.mean
        for orbitals, (selfenergy,) in zip(
            device.interfaces, selfenergies, strict=True
        ):
            shift = (selfenergy + dagger(selfenergy)) / 2
            if abs(shift.imag).max() <= SUM_ROUNDING * abs(selfenergy).max():
                shift = shift.real
            places = np.repeat(orbitals, len(orbitals)), np.tile(orbitals, len(shift))
            closed = closed + sp.csr_matrix((shift.ravel(), places), (size, size))
            self._shifts.append(shift)
        self._whole = Piece(closed, self.shapes, centre, self._core, self._front)

    @functools.cached_property
    def all_levels(self) -> tuple[Array, Array]:
        """The energies and vectors of the closed device, from its dense matrix."""
        with _threads.for_size(self.mean.shape[0]):
            energies, vectors = np.linalg.eigh(self._whole.closed.toarray())
        return energies, vectors

    def require(self, waves: Array) -> None:
        """Put these columns into all further bases."""
        waves = real_span(waves, self._lacking)
        self._lacking = np.hstack([self._lacking, ratio(waves, norms(waves))])

    def _cut(self) -> None:
        """Go on with more domains, if the device is long enough."""
        count = 2 * max(len(self._pieces), FEWEST_DOMAINS // 2)
        self._may_be_cut, parts = False, partition(self.static.device, count)
        with contextlib.suppress(SingularEnergy):
            if parts:
                own = self.centre, self._core, self._front
                self._pieces = [
                    Piece(self.mean[x][:, x], [b[x][:, x] for b in self.shapes], *own)
                    for x in parts.domains
                ]
                self._may_be_cut, self._partition = True, parts

    def find_levels(self, reach: float) -> int:
        """Extend the search to `reach`, and return how many levels are known."""
        most = DOMAIN_LEVELS * self.static.device.hamiltonian.cross_section
        most *= 1 if self._partition else FEWEST_DOMAINS / 2

        def on_growth(levels: int) -> None:
            if self._may_be_cut and levels > most:
                raise _Crowded
            self._on_growth(levels * len(self._pieces))

        try:
            for piece in self._pieces:
                piece.find_levels(reach, on_growth)
        except _Crowded:
            self._cut()
            return self.find_levels(reach)
        return sum(piece.levels.shape[1] for piece in self._pieces)

    def small_device(self, reach: float, precision: float) -> SmallDevice:
        """It holds all levels within `reach` of the `centre`, and the responses of the
        others that are above `precision` times a wave."""
        self.find_levels(reach)
        reach, parts = self._pieces[0].reach, self._partition
        if parts:
            # The errors of the domains add up, and go as the square of the precision.
            blocks = self._in_domains(parts, precision / len(self._pieces) ** 0.5)
        else:
            blocks = [self._in_one_piece(reach, precision)]
        return self._projected(blocks, reach)

    def extended(self, small: SmallDevice, waves: Array) -> SmallDevice:
        """Add `waves` to the basis of a small device that is in one piece."""
        vectors = self._whole.extended(small.basis, waves)
        return self._projected(
            [self._block(np.arange(len(vectors)), vectors)], small.reach
        )

    def _projected(
        self, blocks: list[tuple[Array, Array]], reach: float
    ) -> SmallDevice:
        size = self.mean.shape[0]
        basis, runs = _side_by_side(blocks, size)

        def in_basis(matrix: sp.csr_matrix) -> Array:
            rows = np.vstack([dagger(own) @ (matrix[x] @ basis) for x, own in blocks])
            return np.asarray(rows + dagger(rows)) / 2

        mean, contacts = in_basis(self.mean), self.static.device.contacts
        shift = (self._whole.closed - self.mean)[contacts][:, contacts]
        return SmallDevice(
            self.static,
            basis,
            mean,
            np.reshape([*map(in_basis, self.shapes)], (len(self.shapes), *mean.shape)),
            mean + projected(shift, basis[contacts]),
            self._shifts,
            self.centre,
            reach if len(mean) < size else np.inf,
            runs[1::2],
            runs[::2] if len(blocks) > 1 else [],
        )

    def _block(self, orbitals: Array, vectors: Array) -> tuple[Array, Array]:
        """Turn the `vectors` so that neighbouring sidebands are joined by a diagonal
        matrix, if the drive has one shape."""
        if len(self.shapes) == 1 and vectors.shape[1] < len(vectors):
            shape = self.shapes[0][orbitals][:, orbitals]
            vectors = vectors @ np.linalg.eigh(projected(shape, vectors))[1]
        return orbitals, vectors

    def _in_one_piece(self, reach: float, precision: float) -> tuple[Array, Array]:
        energies = self.centre + zone_nodes(2 * reach, LEAD_SAMPLES)
        leads = self.static.selfenergies(energies, is_far=False)
        outside = self._channels(leads), functools.partial(self._from_leads, leads)
        vectors = self._whole.basis(*outside, self._lacking, precision)
        return self._block(np.arange(len(vectors)), vectors)

    def _in_domains(
        self, parts: Partition, precision: float
    ) -> list[tuple[Array, Array]]:
        """The orbitals and the vectors of what is kept and of a domain, in turns."""
        blocks = []
        for number, piece in enumerate(self._pieces):
            kept, inside, border = (
                parts.kept[number],
                parts.domains[number],
                parts.border(number),
            )
            bonds = [x[inside][:, border].toarray() for x in (self.mean, *self.shapes)]
            lacking = real_span(self._lacking[inside], piece.levels)
            vectors = piece.basis(
                np.hstack(bonds), lambda x: x[:, :0], lacking, precision
            )
            blocks += [(kept, np.eye(len(kept))), self._block(inside, vectors)]
        return blocks

    def _channels(self, selfenergies: list[Array]) -> Array:
        """Sources on the contacts that span the open channels. A narrow lead adds its
        other directions faintly, in case they open between the sampled energies."""
        parts = []
        for selfenergy in selfenergies:
            rates, vectors = open_channels(selfenergy)
            columns = (
                np.hstack(list(vectors * (rates > 0)[:, None])) / len(rates) ** 0.5
            )
            if len(columns) <= FEW_CHANNELS:
                columns = np.hstack([columns, FAINT_LEVEL * np.eye(len(columns))])
            parts.append(columns)
        return self._embedded(parts)

    def _from_leads(self, selfenergies: list[Array], waves: Array) -> Array:
        """The sources that `waves` make, since Σ differs from its part in g."""
        interfaces, parts = self.static.device.interfaces, []
        for orbitals, selfenergy, shift in zip(
            interfaces, selfenergies, self._shifts, strict=True
        ):
            sources = (selfenergy - shift) @ waves[orbitals]
            parts.append(np.hstack(sources) / len(sources) ** 0.5)
        return self._embedded(parts)

    def _embedded(self, parts: list[Array]) -> Array:
        """Carry each lead's columns to all orbitals, as few as span them."""
        result = []
        for orbitals, columns in zip(self.static.device.interfaces, parts, strict=True):
            axes, lengths, _ = np.linalg.svd(real_span(columns, self._lacking), False)
            is_kept = lengths > SUM_ROUNDING * lengths.max(initial=0)
            result.append(np.zeros((len(self._lacking), is_kept.sum()), axes.dtype))
            result[-1][orbitals] = (axes * lengths)[:, is_kept]
        return np.hstack(result)

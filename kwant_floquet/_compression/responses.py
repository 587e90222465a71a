"""The basis of a closed piece of a device, by static solves at one energy.

It holds all levels in a range of energies. Levels further away answer at once, so a
few vectors hold their response to the drive and to what lies outside: (Z1).
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from .._arrays import dagger, norms, ratio
from .._checks import Array
from .._sambe.linear import factorize
from .._thresholds import SUM_ROUNDING
from .._tuning import FAINT_LEVEL, LARGEST_BASIS, LEAST_DETUNING
from .krylov import Subspace, levels_within, principal_axes, real_span


def projected(matrix: sp.csr_matrix, basis: Array) -> Array:
    product = dagger(basis) @ (matrix @ basis)
    return np.asarray(product + dagger(product)) / 2


class Piece:
    """Its mean is `closed`, and the drive has the `shapes`. Most of a wave lies at the
    energies of the `core`. `front` is as for `factorize`."""

    def __init__(
        self,
        closed: sp.csr_matrix,
        shapes: Sequence[sp.csr_matrix],
        centre: float,
        core: tuple[float, float],
        front: float,
    ) -> None:
        self.closed, self._shapes, self._centre, self._core = (
            closed,
            shapes,
            centre,
            core,
        )
        size = closed.shape[0]
        matrix = sp.coo_matrix(centre * sp.identity(size) - closed, dtype=complex)
        self._factors = factorize(matrix, front)
        kind = np.result_type(*(x.dtype for x in (closed, *shapes)))
        self.levels, self.reach = np.zeros((size, 0), kind), 0.0

    def green(self, sources: Array) -> Array:
        """Apply g, the Green's function of `closed` at the centre."""
        size, count = sources.shape
        if not count:
            return sources
        if np.iscomplexobj(sources) or self.closed.dtype != float:
            return self._factors(sources.astype(complex, copy=False))
        # Two real columns go through a real matrix as one complex column.
        pairs = np.zeros((size, count + count % 2))
        pairs[:, :count] = sources
        waves = np.ascontiguousarray(self._factors(pairs.view(complex)))
        return waves.view(float)[:, :count]

    def find_levels(self, reach: float, on_growth: Callable[[int], None]) -> None:
        if reach > self.reach:
            self.levels = levels_within(self.green, reach, self.levels, on_growth)
            self.reach = reach

    def basis(
        self,
        fed: Array,
        reflected: Callable[[Array], Array],
        required: Array,
        precision: float,
    ) -> Array:
        """Return the levels, the `required` columns, and the responses above
        `precision` times a wave. Waves enter as the sources `fed`, and a wave inside
        makes the sources `reflected` on the outside."""
        space, size = Subspace(self.levels), len(self.levels)
        if len(space) < LARGEST_BASIS * size:
            self._add_responses(space, fed, reflected, required, precision)
            self._drive_out_ghosts(space)
        if len(space) >= LARGEST_BASIS * size:
            return np.eye(size)
        return np.ascontiguousarray(space.vectors)

    def extended(self, basis: Array, waves: Array) -> Array:
        """Return vectors that span a `basis` of ours, and `waves` too."""
        space = Subspace(self.levels)
        for columns in basis, waves:
            space.add(columns, SUM_ROUNDING**0.5)
        self._drive_out_ghosts(space)
        return np.ascontiguousarray(space.vectors)

    def _add_responses(
        self,
        space: Subspace,
        fed: Array,
        reflected: Callable[[Array], Array],
        required: Array,
        precision: float,
    ) -> None:
        """Each generation of vectors is the response to the one before. It is weighted
        by its size in a wave, so that the generations die out."""
        levels, reach = Subspace(self.levels), self.reach

        def response(sources: Array) -> Array:
            return self.green(levels.outside(real_span(sources, self.levels)))

        fed = response(fed)
        new = space.add(ratio(fed, norms(fed).max(initial=0)), precision)
        space.add(required, precision)
        own = (self.levels.conj() * (self.closed @ self.levels)).sum(axis=0).real
        is_core = (self._core[0] <= own) & (own <= self._core[1])
        waves = np.hstack([new, self.levels * np.where(is_core, 1, FAINT_LEVEL)])
        while waves.size and len(space) < LARGEST_BASIS * len(waves):
            sources = [shape @ waves for shape in self._shapes]
            sources += [max(np.ptp(self._core) / 2, LEAST_DETUNING * reach) * new]
            sources += [reflected(waves)]
            columns = np.hstack([real_span(x, self.levels) for x in sources])
            # Outside the levels, g is no larger than 1 over their reach.
            axes, lengths = principal_axes(levels.outside(columns), precision * reach)
            waves = new = space.add(response(axes * lengths), precision)

    def _drive_out_ghosts(self, space: Subspace) -> None:
        """A response can mix levels far above with levels far below, and seem to be one
        in between. Its own response tells the two apart."""
        while len(space) < LARGEST_BASIS * len(self.levels):
            responses, count = space.vectors[:, self.levels.shape[1] :], len(space)
            energies, axes = np.linalg.eigh(projected(self.closed, responses))
            ghosts = responses @ axes[:, abs(energies - self._centre) < self.reach]
            space.add(self.reach * self.green(ghosts), SUM_ROUNDING**0.5)
            if len(space) == count:
                return

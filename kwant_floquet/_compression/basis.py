"""Compress a device, by static solves at one energy.

The basis holds all levels in a range of energies. Levels further away answer at once,
so a few vectors hold their response to the drive and to the leads: (Z1).
"""

import contextlib
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .._accuracy.quadrature import GENERIC_SHARE, zone_nodes
from .._accuracy.static import StaticSystem
from .._arrays import dagger, norms, ratio
from .._checks import Array
from .._sambe.linear import factorize
from .._sambe.matrix import factor_row
from .._system.modes import open_channels
from .._system.singular import SingularEnergy
from .._thresholds import SUM_ROUNDING
from .._tuning import (
    FAINT_LEVEL,
    FEW_CHANNELS,
    LARGEST_BASIS,
    LEAD_SAMPLES,
    LEAST_DETUNING,
    OFF_CENTRE,
)
from .krylov import Subspace, levels_within, principal_axes, real_span
from .small_device import SmallDevice


def _real_if_possible(matrix: sp.spmatrix) -> sp.csr_matrix:
    matrix = sp.csr_matrix(matrix)
    is_real = (abs(matrix.data.imag) <= SUM_ROUNDING * abs(matrix.data.real)).all()
    return sp.csr_matrix(matrix.real) if is_real else matrix


class Compression:
    """Makes small devices for energies around `core`, where most of a wave is.

    `on_growth` is told the number of levels whenever more are found.
    """

    def __init__(
        self,
        static: StaticSystem,
        core: tuple[float, float],
        reach: float,
        on_growth: Callable[[int], None],
    ) -> None:
        self.static, self._core, self._on_growth = static, core, on_growth
        self.mean = _real_if_possible(static.mean)
        self.shapes = [_real_if_possible(x) for x in static.couplings.shapes]
        # A round energy may be that of a level, as zero is for a Majorana.
        for shift in OFF_CENTRE * reach * GENERIC_SHARE ** np.arange(1, 4):
            with contextlib.suppress(SingularEnergy):
                self._factorize(sum(core) / 2 + shift)
                break
        else:
            raise SingularEnergy
        kinds = [x.dtype for x in (self._closed, *self.shapes)]
        self._levels = np.zeros((self.mean.shape[0], 0), np.result_type(*kinds))
        self._reach, self._lacking = 0.0, self._levels

    def _factorize(self, centre: float) -> None:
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
        self._closed = closed
        self._factors = factorize(
            sp.coo_matrix(centre * sp.identity(size) - closed, dtype=complex),
            factor_row(device.hamiltonian, range(1)),
        )

    def green(self, sources: Array) -> Array:
        """Apply g, the Green's function of the closed mean device at the `centre`."""
        size, count = sources.shape
        if not count:
            return sources
        if np.iscomplexobj(sources) or self._closed.dtype != float:
            return self._factors(sources.astype(complex, copy=False))
        # Two real columns go through a real matrix as one complex column.
        pairs = np.zeros((size, count + count % 2))
        pairs[:, :count] = sources
        waves = np.ascontiguousarray(self._factors(pairs.view(complex)))
        return waves.view(float)[:, :count]

    def require(self, waves: Array) -> None:
        """Put these columns into all further bases."""
        self._lacking = np.hstack([self._lacking, real_span(waves, self._levels)])

    def find_levels(self, reach: float) -> int:
        """Extend the search to `reach`, and return how many levels are known."""
        if reach > self._reach:
            self._levels = levels_within(
                self.green, reach, self._levels, self._on_growth
            )
            self._reach = reach
        return int(self._levels.shape[1])

    def small_device(self, reach: float, precision: float) -> SmallDevice:
        """It holds all levels within `reach` of the `centre`, and the responses of the
        others that are above `precision` times a wave."""
        size = len(self._levels)
        self.find_levels(reach)
        space = Subspace(self._levels)
        if len(space) < LARGEST_BASIS * size:
            self._add_responses(space, precision)
            self._drive_out_ghosts(space)
        basis = space.vectors
        if len(space) >= LARGEST_BASIS * size:
            basis = np.eye(size)
        basis = np.ascontiguousarray(basis)
        shapes = [_projected(shape, basis) for shape in self.shapes]
        if len(shapes) == 1 and basis.shape[1] < size:
            # Neighbouring sidebands are then joined by a diagonal matrix.
            values, axes = np.linalg.eigh(shapes[0])
            basis, shapes = basis @ axes, [np.diag(values).astype(basis.dtype)]
        mean, contacts = _projected(self.mean, basis), self.static.device.contacts
        shift = (self._closed - self.mean)[contacts][:, contacts]
        return SmallDevice(
            self.static,
            basis,
            mean,
            np.reshape(shapes, (len(shapes), basis.shape[1], basis.shape[1])),
            mean + _projected(shift, basis[contacts]),
            self._shifts,
            self.centre,
            self._reach if basis.shape[1] < size else np.inf,
        )

    def _add_responses(self, space: Subspace, precision: float) -> None:
        """Each generation of vectors is the response to the one before. It is weighted
        by its size in a wave, so that the generations die out."""
        levels, reach = Subspace(self._levels), self._reach
        energies = self.centre + zone_nodes(2 * reach, LEAD_SAMPLES)
        selfenergies = self.static.selfenergies(energies, is_far=False)

        def response(sources: Array) -> Array:
            sources = levels.outside(real_span(sources, self._levels))
            return self.green(sources)

        fed = response(self._channels(selfenergies))
        new = space.add(ratio(fed, norms(fed).max(initial=0)), precision)
        space.add(ratio(self._lacking, norms(self._lacking)), precision)
        own = (self._levels.conj() * (self._closed @ self._levels)).sum(axis=0).real
        is_core = (self._core[0] <= own) & (own <= self._core[1])
        waves = np.hstack([new, self._levels * np.where(is_core, 1, FAINT_LEVEL)])
        while waves.size and len(space) < LARGEST_BASIS * len(waves):
            sources = [shape @ waves for shape in self.shapes]
            sources += [max(np.ptp(self._core) / 2, LEAST_DETUNING * reach) * new]
            sources += [self._from_leads(selfenergies, waves)]
            columns = np.hstack([real_span(x, self._levels) for x in sources])
            # Outside the levels, g is no larger than 1 over their reach.
            axes, lengths = principal_axes(levels.outside(columns), precision * reach)
            waves = new = space.add(response(axes * lengths), precision)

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
            axes, lengths, _ = np.linalg.svd(real_span(columns, self._levels), False)
            is_kept = lengths > SUM_ROUNDING * lengths.max(initial=0)
            result.append(np.zeros((len(self._levels), is_kept.sum()), axes.dtype))
            result[-1][orbitals] = (axes * lengths)[:, is_kept]
        return np.hstack(result)

    def _drive_out_ghosts(self, space: Subspace) -> None:
        """A response can mix levels far above with levels far below, and seem to be one
        in between. Its own response tells the two apart."""
        while len(space) < LARGEST_BASIS * len(self._levels):
            responses, count = space.vectors[:, self._levels.shape[1] :], len(space)
            energies, axes = np.linalg.eigh(_projected(self._closed, responses))
            ghosts = responses @ axes[:, abs(energies - self.centre) < self._reach]
            space.add(self._reach * self.green(ghosts), SUM_ROUNDING**0.5)
            if len(space) == count:
                return


def _projected(matrix: sp.csr_matrix, basis: Array) -> Array:
    product = dagger(basis) @ (matrix @ basis)
    return np.asarray(product + dagger(product)) / 2

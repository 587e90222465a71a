"""The Sambe matrix of a small device that is cut into domains.

Each domain is eliminated by its own `Ladder`. That leaves a banded matrix on the
orbitals between the domains, among which are the contacts.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import zgbtrf, zgbtrs

from .._arrays import dagger, probe
from .._checks import Array
from .._system.singular import SingularEnergy
from .._thresholds import BASIS_ROUNDING, CLOSED_POLE
from .._tuning import ROUGH_PASSES, ROUGH_RESIDUAL
from .ladder import Ladder, shifted
from .ports import Ports, Resolvent
from .small_device import SmallDevice
from .tridiagonal import times


class _Domain(NamedTuple):
    """`coupling` takes waves on the `border`, as rows, to sources on the `ports`."""

    vectors: slice
    ladder: Ladder
    ports: Ports
    border: slice
    coupling: Array


class InDomains(Resolvent):
    """At the `energies` of a window, where the contacts have these `selfenergies`."""

    def __init__(
        self, small: SmallDevice, energies: Array, selfenergies: Array
    ) -> None:
        self._small, self._energies, count = small, energies, len(energies)
        self._selfenergies = selfenergies
        self._kept = np.concatenate([np.r_[part] for part in small.kept])
        sizes = [count * (part.stop - part.start) for part in small.kept]
        starts = np.cumsum([0, *sizes, 0])
        self._width = width = int((starts[2:] - starts[:-2]).max()) - 1
        band = np.zeros((3 * width + 1, starts[-1]), complex, order="F")
        self._domains = []
        for number, vectors in enumerate(small.domains):
            border = slice(starts[number], starts[number + 2])
            self._domains.append(domain := self._domain(vectors, border))
            among = domain.ladder.between(domain.ports, domain.ports)
            block = -times(dagger(domain.coupling), times(domain.coupling.T, among.T).T)
            if (
                abs(block).max(initial=0)
                > CLOSED_POLE * small.static.device.energy_scale
            ):
                raise SingularEnergy("A level of a closed domain lies at this energy.")
            # The last part of the border is the first of the next one.
            own = self._between_kept(border)
            own[sizes[number] :, sizes[number] :] = 0
            rows = np.arange(len(block))
            band[2 * width + rows[:, None] - rows, rows + border.start] += block + own
        self._factors, self._pivots, is_singular = zgbtrf(
            band, width, width, overwrite_ab=True
        )
        if is_singular:
            raise SingularEnergy("The problem between the domains is singular.")

    def _replicated(self, mean: Array, shapes: Array) -> Array:
        """A block of H(t) in all sidebands, which run fastest."""
        count = len(self._energies)
        terms = zip(shapes, self._small.harmonics(count), strict=True)
        return np.asarray(
            sum((np.kron(*x) for x in terms), np.kron(mean, np.eye(count)))
        )

    def _vectors_of(self, border: slice) -> Array:
        count = len(self._energies)
        return np.asarray(self._kept[border.start // count : border.stop // count])

    def _between_kept(self, border: slice) -> Array:
        selfenergies = self._selfenergies
        small, kept, count = self._small, self._vectors_of(border), len(self._energies)
        block = -self._replicated(
            small.mean[kept][:, kept], small.shapes[:, kept][..., kept]
        )
        block = block.astype(complex).reshape(len(kept), count, len(kept), count)
        rows, places = (
            small.contact_rows[: selfenergies.shape[1], kept],
            np.arange(count),
        )
        own = self._energies[:, None, None] * np.eye(len(kept))
        block[:, places, :, places] += own - dagger(rows) @ selfenergies @ rows
        return np.asarray(block.reshape(len(kept) * count, -1))

    def _domain(self, vectors: slice, border: slice) -> _Domain:
        small, kept, count = self._small, self._vectors_of(border), len(self._energies)
        # A ladder that held on to `self` would keep all factors alive after a solve.
        energies = self._energies
        mean, shapes = small.mean[vectors, kept], small.shapes[:, vectors, kept]
        axes, lengths, _ = np.linalg.svd(
            np.hstack([mean, *shapes]), full_matrices=False
        )
        frame = dagger(axes[:, lengths > BASIS_ROUNDING * lengths.max(initial=0)])
        places, identity = np.tile(np.arange(count), len(frame)), np.eye(len(frame))
        inside = dataclasses.replace(
            small,
            mean=small.mean[vectors, vectors],
            shapes=small.shapes[:, vectors, vectors],
        )
        return _Domain(
            vectors,
            Ladder(inside, lambda i: shifted(inside.mean, energies[i]), count),
            Ports(places, identity.repeat(count, axis=1), frame),
            border,
            self._replicated(frame @ mean, frame @ shapes),
        )

    def _on_kept(self, sources: Array) -> Array:
        """Return the waves on the kept orbitals, as rows."""
        rows = sources[:, self._kept].swapaxes(0, 1).reshape(-1, sources.shape[2]) + 0j
        for vectors, ladder, ports, border, coupling in self._domains:
            if sources[:, vectors].any():
                waves = ladder.on_ports(ports, sources[:, vectors])
                rows[border] += times(dagger(coupling), waves)
        width = self._width
        return np.asarray(zgbtrs(self._factors, width, width, rows, self._pivots)[0])

    def _solved(self, sources: Array, is_wanted: Array) -> Array:
        """The waves are right on the vectors that are wanted."""
        waves, count = np.zeros(sources.shape, complex), len(sources)
        if not sources.size:
            return waves
        rows = self._on_kept(sources)
        waves[:, self._kept] = rows.reshape(-1, count, rows.shape[1]).swapaxes(0, 1)
        for vectors, ladder, ports, border, coupling in self._domains:
            if is_wanted[vectors].any():
                fed = ports.emit(times(coupling, rows[border]), count)
                waves[:, vectors] = ladder.solve(sources[:, vectors] + fed)
        return waves

    def _residual(self, sources: Array, waves: Array) -> Array:
        small, selfenergies = self._small, self._selfenergies
        from_leads = selfenergies @ small.on_contacts(waves)[:, : selfenergies.shape[1]]
        own = small.residual(self._energies, waves, small.modulated(waves), from_leads)
        return np.asarray(sources + own)

    @functools.cached_property
    def _is_rough(self) -> bool:
        """Beside a level of a closed domain, its elimination loses digits."""
        shape = len(self._energies), self._small.size, 1
        source = probe(shape[0] * shape[1], 0).reshape(shape)
        wave = self._solved(source, np.ones(shape[1], bool))
        return bool(abs(self._residual(source, wave)).max() > ROUGH_RESIDUAL)

    def solve(self, sources: Array) -> Array:
        everywhere = np.ones(sources.shape[1], bool)
        waves = self._solved(sources, everywhere)
        for _ in range(ROUGH_PASSES * self._is_rough):
            waves += self._solved(self._residual(sources, waves), everywhere)
        return waves

    def on_ports(self, out: Ports, sources: Array) -> Array:
        if self._is_rough:
            return super().on_ports(out, sources)
        return out.project(self._solved(sources, abs(out.frame).sum(axis=0) > 0))

    def between(self, out: Ports, into: Ports) -> Array:
        return self.on_ports(out, into.emit(np.eye(into.size), len(self._energies)))

"""The Sambe matrix of a small device, eliminated sideband by sideband."""

import itertools
from collections.abc import Callable

import numpy as np

from .._arrays import dagger
from .._checks import Array
from .._sambe.matrix import reach_of
from .._system.singular import singular_energies
from .._thresholds import BASIS_ROUNDING
from .._tuning import SINGLE_BLOCK
from .ports import Ports, Resolvent
from .small_device import SmallDevice
from .tridiagonal import Inward, Tridiagonal


def block_width(reach: int, sidebands: int, size: float) -> int:
    """The sidebands in each block, if the drive joins those within `reach`."""
    is_single = reach and (3 * reach > sidebands or size * sidebands <= SINGLE_BLOCK)
    return sidebands if is_single else max(reach, 1)


class Ladder(Resolvent):
    """`diagonal` gives the inverse of the static Green's function, at each of `count`
    places of a window. If the device `is_closed`, that is Hermitian."""

    def __init__(
        self,
        small: SmallDevice,
        diagonal: Callable[[int], Array],
        count: int,
        is_closed: bool = False,
    ) -> None:
        self._is_closed = is_closed
        self._small, self._diagonal, self._count = small, diagonal, count
        self._harmonics, self._inverses = small.harmonics(count), None
        # The first ports are those of Dyson's equation, which every solve needs again.
        self._kept: tuple[Ports, Inward, Array] | None = None
        self.dtype = np.result_type(diagonal(0), self._harmonics, small.shapes)
        reach = reach_of(small.series, range(count)) if len(small.shapes) else 0
        if not reach:
            with singular_energies():
                self._inverses = np.linalg.inv([diagonal(i) for i in range(count)])
            return
        self._width = width = block_width(reach, count, small.size)
        self._runs = runs = [
            range(i, min(i + width, count)) for i in range(0, count, width)
        ]
        # Only the last block can be shorter than the others.
        pairs = list(itertools.pairwise(runs))
        upper = [self._coupling(*pair) for pair in pairs[:1]] * (len(pairs) - 1)
        upper += [self._coupling(*pair) for pair in pairs[-1:]]
        lower = [x.conj().T for x in upper[:1]] * (len(upper) - 1)
        lower += [x.conj().T for x in upper[-1:]]
        self._factors = Tridiagonal(lambda i: self._block(runs[i]), lower, upper)

    def _coupling(self, rows: range, cols: range) -> Array:
        """Minus the drive between two runs of sidebands; a vector if it is diagonal."""
        small = self._small
        harmonics = self._harmonics[:, rows.start : rows.stop, cols.start : cols.stop]
        block = np.tensordot(-harmonics, small.shapes, (0, 0)).swapaxes(1, 2)
        block = block.reshape(-1, harmonics.shape[2] * small.size)
        if self._width == 1:
            rest = block - np.diag(block.diagonal())
            if abs(rest).max() <= BASIS_ROUNDING * abs(block).max():
                return np.array(block.diagonal())
        return np.asarray(block)

    def _block(self, run: range) -> Array:
        if self._width == 1:
            return self._diagonal(run.start).astype(self.dtype, copy=False)
        block, size = self._coupling(run, run).astype(self.dtype), self._small.size
        for i, place in enumerate(run):
            own = slice(i * size, (i + 1) * size)
            block[own, own] += self._diagonal(place)
        return block

    def solve(self, sources: Array) -> Array:
        if self._inverses is not None:
            return np.asarray(self._inverses @ sources)
        rows = sources.reshape(len(sources) * self._small.size, -1)
        return self._factors.solve(rows).reshape(sources.shape)

    def echoed(
        self, ports: Ports, fed_back: Callable[[Array], Array], sources: Array
    ) -> Array:
        if not self._kept or self._kept[0] is not ports:
            return super().echoed(ports, fed_back, sources)
        _, begun, columns = self._kept
        echo = begun, lambda waves: fed_back(waves[columns])[np.argsort(columns)]
        rows = sources.reshape(len(sources) * self._small.size, -1)
        return self._factors.solve(rows, echo).reshape(sources.shape)

    def _sources(self, ports: Ports) -> Array:
        """Those of some ports, in our own type if they can be."""
        sources = dagger(ports.frame) @ ports.vectors
        is_real = self.dtype == float and not sources.imag.any()
        return np.asarray(sources.real if is_real else sources + 0j)

    def between(self, out: Ports, into: Ports) -> Array:
        count, sources = self._count, self._sources(into)
        if self._inverses is not None:
            result, rows = np.zeros((out.size, into.size), complex), dagger(out.vectors)
            for place in np.intersect1d(out.places, into.places):
                left, right = (np.flatnonzero(x.places == place) for x in (out, into))
                waves = self._inverses[place] @ sources[:, right]
                result[left[:, None], right] = rows[left] @ (out.frame @ waves)
            return result
        if sources.dtype != self.dtype:
            return out.project(self.solve(into.emit(np.eye(into.size), count)))
        begun, columns = self._inward(into, sources)
        if self._is_closed and (ends := self._sources(out)).dtype == self.dtype:
            others, own = self._inward(out, ends)
            return np.asarray(self._factors.between(others, begun)[own][:, columns])
        waves = self._factors.finished(begun).reshape(count, self._small.size, -1)
        return out.project(waves)[:, columns]

    def _inward(self, ports: Ports, sources: Array) -> tuple[Inward, Array]:
        """Begin to solve for the `sources` of some ports. Return the column of each."""
        if self._kept and self._kept[0] is ports:
            return self._kept[1:]
        order, own = np.argsort(ports.places, kind="stable"), []
        places, sources = ports.places[order], sources[:, order]
        for run in self._runs:
            start, stop = np.searchsorted(places, (run.start, run.stop))
            block = np.zeros((len(run), len(sources), stop - start), self.dtype)
            if stop > start:
                block[places[start:stop] - run.start, :, np.arange(stop - start)] = (
                    sources[:, start:stop].T
                )
            own.append(block.reshape(len(run) * len(sources), -1))
        found = self._factors.inward(own), np.argsort(order)
        if self._is_closed and not self._kept:
            self._kept = ports, *found
        return found


def closed_ladder(small: SmallDevice, energy: float, window: range) -> Ladder:
    """That of the Hermitian `SmallDevice.closed`, which is real if H(t) allows."""
    omega = small.static.device.omega
    return Ladder(
        small,
        lambda i: shifted(small.closed, energy + omega * window[i]),
        len(window),
        True,
    )


def shifted(matrix: Array, energy: complex) -> Array:
    """Return `energy` - `matrix`."""
    result = np.negative(matrix, dtype=np.result_type(matrix, energy))
    result.flat[:: len(matrix) + 1] += energy
    return result

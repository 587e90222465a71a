"""Sources that each lie in one sideband, and Green's functions between them."""

import abc
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import dagger
from .._checks import Array


class Ports(NamedTuple):
    """Port i is the source `frame`† `vectors`[:, i] in the sideband at `places`[i] of a
    window. The rows of `frame` are usually those of the contacts."""

    places: Array
    vectors: Array
    frame: Array

    @property
    def size(self) -> int:
        return len(self.places)

    def chosen(self, mask: Array) -> "Ports":
        return Ports(self.places[mask], self.vectors[:, mask], self.frame)

    @staticmethod
    def join(parts: Sequence["Ports"]) -> "Ports":
        places, vectors, frames = zip(*parts, strict=True)
        return Ports(np.concatenate(places), np.hstack(vectors), frames[0])

    @property
    def _sources(self) -> Array:
        """Those of the ports, on the axes (port, vector)."""
        sources = self.vectors.T @ self.frame.conj()
        return np.asarray(sources if sources.imag.any() else sources.real)

    def _padded(self, count: int) -> tuple[Array, Array]:
        """Return the sources on the axes (sideband, vector, slot), and their slots."""
        order = np.argsort(self.places, kind="stable")
        slots, ordered = np.empty(self.size, int), self.places[order]
        slots[order] = np.arange(self.size) - np.searchsorted(ordered, ordered)
        shape = count, self.frame.shape[1], slots.max(initial=0) + 1
        sources = self._sources
        padded = np.zeros(shape, sources.dtype)
        padded[self.places, :, slots] = sources
        return padded, slots

    def emit(self, amplitudes: Array, count: int) -> Array:
        """Return the sources of `amplitudes` (port, column), in `count` sidebands."""
        padded, slots = self._padded(count)
        spread = np.zeros((count, padded.shape[2], amplitudes.shape[1]), complex)
        spread[self.places, slots] = amplitudes
        return np.asarray(padded @ spread)

    def project(self, waves: Array) -> Array:
        """The adjoint of `emit`."""
        if self.size and np.ptp(self.places) == 0:
            return np.asarray(dagger(self._sources.T) @ waves[self.places[0]])
        padded, slots = self._padded(len(waves))
        return np.asarray((dagger(padded) @ waves)[self.places, slots])


class Resolvent(abc.ABC):
    """A Green's function of a small device, at one energy and in one window."""

    @abc.abstractmethod
    def solve(self, sources: Array) -> Array:
        """Return the waves of `sources`."""

    def on_ports(self, out: Ports, sources: Array) -> Array:
        """Return only the part of those waves that lies on some ports."""
        return out.project(self.solve(sources))

    def echoed(
        self, ports: Ports, fed_back: Callable[[Array], Array], sources: Array
    ) -> Array:
        """Return the waves of `sources`, and of those that `fed_back` adds on the
        `ports` for their waves there."""
        added = fed_back(self.on_ports(ports, sources))
        return self.solve(sources + ports.emit(added, len(sources)))

    @abc.abstractmethod
    def between(self, out: Ports, into: Ports) -> Array:
        """Return its matrix between two sets of ports."""

"""The Sambe problem of one set of potentials in one window."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy.fft import next_fast_len

from .. import _memory
from .._checks import Array
from .._sambe.boundary import Boundary
from .._sambe.sidebands import Sidebands
from .._solvers.contract import AnySolver
from .bias_point import BiasPoint
from .cuts import Cuts, edge_cuts, periodic, step_cuts
from .gauge import Gauge
from .readout import Readout
from .terms import Term
from .window import Window


@dataclasses.dataclass(frozen=True)
class Equations:
    """Its places are the contacts in all sidebands, at sideband·contacts + contact."""

    point: BiasPoint
    window: Window
    terms: Sequence[Term]
    solver: AnySolver

    @functools.cached_property
    def grid(self) -> tuple[int, ...]:
        """Currents are found at so many phases ω t of each frequency, spread evenly. A
        single point stands for the mean."""
        if self.point.is_mean or self.point.is_local or len(self.window) == 1:
            return (1,) * len(self.window.extents)
        return tuple(next_fast_len(2 * count) for count in self.window.extents.tolist())

    @property
    def time_count(self) -> int:
        return math.prod(self.grid)

    @functools.cached_property
    def readout(self) -> Readout:
        assert self.point.observable is not None
        return Readout(self.point.observable, self.point.gauge, self.window)

    @property
    def columns(self) -> int:
        """How many numbers are integrated."""
        if self.point.observable is not None:
            return self.readout.columns
        return len(self.point.gauge.potentials) * self.time_count

    @property
    def size(self) -> int:
        return len(self.point.region.contacts) * len(self.window)

    @functools.cached_property
    def sidebands(self) -> Sidebands:
        gauge = self.point.gauge
        return self.window.sidebands(gauge.frequencies, gauge.photon)

    @functools.cached_property
    def has_sea(self) -> bool:
        return self.point.has_sea(self.terms)

    def cuts(self, *others: Gauge) -> Cuts:
        """Those of its own gauge, and where they lie in the `others`."""
        point, window, tol = self.point, self.window, self.point.accuracy.tol
        gauges, zone = [point.gauge, *others], point.zone
        # A mean current has F of the central row only.
        rows = window.row_numbers
        is_steady = point.observable is None or not self.readout.timed.size
        rows = rows[[window.rows // 2]] if point.is_mean and is_steady else rows
        edges, distances = edge_cuts(
            gauges, zone, window, point.core, point.is_chain, tol
        )
        steps = step_cuts(gauges, zone, window, rows[: len(rows) * self.has_sea], tol)
        if not edges.size and not steps.size:
            # One cut must show how the zone itself grows from gauge to gauge.
            steps = np.full((len(gauges), 1), zone[0])
        edges, steps = periodic(edges, gauges), periodic(steps, gauges)
        return Cuts(zone, edges, np.tile(distances, 3), steps)

    def batches(self, count: int, columns: float) -> list[slice]:
        """Split `count` energies, each with so many sources."""
        entries = sum(len(term.rows) for term in self.terms)
        whole = len(self.point.gauge.divided.parts) * len(self.window)
        # A local quantity keeps the waves on all orbitals.
        rows = whole if self.point.is_local else self.size
        return _memory.batches(count, max(4 * entries, rows * columns, whole))

    def at(self, energies: Array, kinds: int) -> tuple[list[Array], Boundary]:
        """Return `Term.values` of all terms, and what the solver needs to find G."""
        gauge, terms, sidebands = self.point.gauge, self.terms, self.sidebands
        firsts = energies + sidebands.energies[0]
        values = [term.values(gauge, firsts, kinds) for term in terms]
        entries = [(t.rows, t.cols, v[0]) for t, v in zip(terms, values, strict=True)]
        region, count = self.point.region, len(self.window)
        places = (count * region.contacts + np.arange(count)[:, None]).ravel()
        size = region.hamiltonian.size * count
        return values, Boundary(
            energies, sidebands, size, places, entries, gauge.shifts
        )

    def by_sideband(self, waves: Array) -> Array:
        """Return the axes (energy, sideband, orbital, column)."""
        count, rows, columns = waves.shape
        return waves.reshape(count, len(self.window), rows // len(self.window), columns)

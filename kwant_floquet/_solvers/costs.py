"""Rough time and memory of each solver, known before anything is allocated.

Times are seconds on one core of a workstation. Only their ratios decide between
solvers, and no clock is read, so the choice is the same on every machine.
"""

import dataclasses
import functools

import numpy as np
import scipy.sparse.csgraph

from .._memory import COMPLEX_BYTES
from .._sambe.matrix import reach_of, sambe_entries
from .._system.device import Device
from .._system.hamiltonian import PeriodicHamiltonian
from .dyson_solver import CHEBYSHEV_ORDER
from .evolution import ORDER, Evolution
from .scattering import Incoming

# Seconds for a complex multiplication and addition.
_DENSE, _SPARSE = 2.5e-10, 6e-10


@dataclasses.dataclass(frozen=True)
class Cost:
    setup: float
    per_energy: float
    memory: float

    def seconds(self, energies: int) -> float:
        return self.setup + energies * self.per_energy


def mean_bandwidth(hamiltonian: PeriodicHamiltonian) -> float:
    """The typical cross-section of the system, in orbitals."""
    pattern = hamiltonian.pattern
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True)
    entries = pattern[order][:, order].tocoo()
    widths = np.zeros(hamiltonian.size)
    np.maximum.at(widths, entries.row, entries.row - entries.col)
    return float(widths.mean()) + 1


def factor_cost(hamiltonian: PeriodicHamiltonian, width: float, window: range) -> Cost:
    """The cost of factorizing the Sambe matrix of a system of cross-section `width`."""
    size = hamiltonian.size * float(len(window))
    # Eliminate along space, by nested dissection if wide, or along the sidebands.
    along_sidebands = hamiltonian.size * reach_of(hamiltonian.series, window) + width
    fill = min(
        len(window) * min(width, 6 * np.sqrt(width)), along_sidebands, size / 2 + 1
    )
    entries = sambe_entries(hamiltonian, window)
    seconds = 2e-4 + 1e-7 * entries + size * fill * (5e-9 + _SPARSE / 3 * fill)
    return Cost(
        1e-7 * entries, seconds, 150 * entries + 3 * COMPLEX_BYTES * size * fill
    )


class Costs:
    def __init__(self, device: Device) -> None:
        self._device = device
        self._size = float(device.hamiltonian.size)

    @functools.cached_property
    def _width(self) -> float:
        return mean_bandwidth(self._device.hamiltonian)

    def channels(self, window: range, incoming: Incoming) -> tuple[float, float]:
        """The numbers of contact orbitals in the window, and of fed ones."""
        interfaces = self._device.interfaces
        fed = sum(len(interfaces[i]) for i in incoming.leads or range(len(interfaces)))
        replicas = float(len(window))
        return (
            sum(map(len, interfaces)) * replicas,
            fed * (replicas if incoming.sideband is None else 1),
        )

    def sambe(self, window: range, incoming: Incoming, dense_leads: bool) -> Cost:
        """The cost of a direct solve. Kwant's solver holds the leads densely."""
        factor = factor_cost(self._device.hamiltonian, self._width, window)
        channels, fed = self.channels(window, incoming)
        dense_leads |= any(lead.voltage is not None for lead in self._device.leads)
        leads = channels**2 if dense_leads else channels**2 / len(window)
        seconds = factor.per_energy + fed * _SPARSE * factor.memory / 50 + 2e-8 * leads
        seconds += dense_leads * _DENSE * channels**3 / 2
        memory = factor.memory + COMPLEX_BYTES * (8 * leads + 6 * channels * fed)
        return Cost(factor.setup, seconds, memory)

    def _period(self, low: float, high: float) -> tuple[Cost, float]:
        """The cost of the poles for energies in a range, and the time grid's size."""
        device, n = self._device, self._size
        damping = sum(getattr(lead.blocks[0], "coupling", 0) for lead in device.leads)
        evolution = Evolution(device.hamiltonian, damping)
        counts = evolution.interval_counts(
            max(high - evolution.centre, evolution.centre - low)
        )
        pieces = device.hamiltonian.series.pieces
        smooth = sum(
            c for c, p in zip(counts, pieces, strict=True) if not p.is_constant
        )
        stored, signal = smooth + len(pieces), ORDER * len(device.contacts)
        per_row = device.hamiltonian.pattern.nnz / n
        seconds = 3e-3 + 3e-4 * sum(counts) + 1e-6 * n**2
        seconds += _DENSE * n**3 * (20 + 8 * len(pieces) + 5 * sum(counts))
        seconds += smooth * (2e-3 + ORDER * n**2 * (4e-8 * (per_row + 3) + _DENSE * n))
        seconds += _DENSE * signal * n * (signal + 4 * n) * sum(counts)
        elements = n**2 * (14 + stored + 2 * ORDER * bool(smooth))
        elements += stored * 2 * signal * (signal + n) + 12 * signal * n * sum(counts)
        return Cost(seconds, 0, COMPLEX_BYTES * elements), float(signal * sum(counts))

    def wide_band(self, low: float, high: float, incoming: Incoming) -> Cost:
        if incoming.sideband is None:
            low = high = sum(self._device.hamiltonian.bounds) / 2
        cost, signal = self._period(low, high)
        seconds = 5e-8 * self._size
        if incoming.sideband is not None:
            fed = self.channels(range(1), incoming)[1]
            contacts = len(self._device.contacts)
            per_column = (
                4 * self._size + ORDER * contacts + self._size**2 / (ORDER * contacts)
            )
            seconds += fed * signal * (_DENSE * per_column + 2e-8)
        return Cost(cost.setup, seconds, cost.memory)

    def dyson(self, low: float, high: float, window: range, incoming: Incoming) -> Cost:
        omega, n, contacts = self._device.omega, self._size, len(self._device.contacts)
        cost, signal = self._period(low + omega * window[0], high + omega * window[-1])
        size = contacts * float(len(window))
        per_column = (
            2 * n + ORDER * contacts + n**2 / (ORDER * contacts) + 2 * len(window)
        )
        tables = CHEBYSHEV_ORDER * size * signal * (_DENSE * per_column + 1e-8)
        zones = 1 + (high - low) / omega
        seconds = _DENSE * size**2 * (n + 3 * size) + 4e-8 * size * (size + n)
        elements = 3 * CHEBYSHEV_ORDER * size * (size + 2 * n) + 4 * size * signal
        return Cost(
            cost.setup + zones * tables, seconds, cost.memory + COMPLEX_BYTES * elements
        )

"""The parts from which solvers count their time and memory.

Times are seconds on one core of a workstation. They are counted, and no clock is read.
The choice of a solver depends on the machine only through its memory limit.
"""

import dataclasses

from .._evolution.intervals import ORDER, Evolution
from .._memory import COMPLEX_BYTES
from .._sambe.matrix import factor_row, sambe_entries
from .._system.device import Device
from .._system.hamiltonian import PeriodicHamiltonian

# Seconds for a complex multiplication and addition.
DENSE, SPARSE = 2.5e-10, 6e-10


@dataclasses.dataclass(frozen=True)
class Cost:
    """Seconds once and for each energy, and bytes."""

    setup: float
    per_energy: float
    memory: float

    def seconds(self, energies: int) -> float:
        return self.setup + energies * self.per_energy


def factor_cost(hamiltonian: PeriodicHamiltonian, window: range) -> Cost:
    """The cost of factorizing the Sambe matrix."""
    size, row = hamiltonian.size * float(len(window)), factor_row(hamiltonian, window)
    entries = sambe_entries(hamiltonian, window)
    seconds = 2e-4 + 1e-7 * entries + size * row * (5e-9 + SPARSE / 3 * row)
    return Cost(1e-7 * entries, seconds, 150 * entries + 3 * COMPLEX_BYTES * size * row)


def direct_cost(factor: Cost, channels: float, fed: float, blocks: int) -> Cost:
    """Add leads whose self-energy is in `blocks` dense blocks, and the solves."""
    leads = channels**2 / blocks
    seconds = factor.per_energy + fed * SPARSE * factor.memory / 50 + 2e-8 * leads
    seconds += (blocks == 1) * DENSE * channels**3 / 2
    memory = factor.memory + COMPLEX_BYTES * (8 * leads + 6 * channels * fed)
    return Cost(factor.setup, seconds, memory)


def period_cost(device: Device, low: float, high: float) -> tuple[Cost, float]:
    """The cost of the poles for energies in a range, and the time grid's size."""
    n = float(device.hamiltonian.size)
    damping = sum(lead.constant_coupling or 0 for lead in device.leads)
    evolution = Evolution(device.hamiltonian, damping)
    counts = evolution.interval_counts(
        max(high - evolution.centre, evolution.centre - low)
    )
    pieces = device.hamiltonian.series.pieces
    smooth = sum(c for c, p in zip(counts, pieces, strict=True) if not p.is_constant)
    stored, signal = smooth + len(pieces), ORDER * len(device.contacts)
    per_row = device.hamiltonian.pattern.nnz / n
    seconds = 3e-3 + 3e-4 * sum(counts) + 1e-6 * n**2
    seconds += DENSE * n**3 * (20 + 8 * len(pieces) + 5 * sum(counts))
    seconds += smooth * (2e-3 + ORDER * n**2 * (4e-8 * (per_row + 3) + DENSE * n))
    seconds += DENSE * signal * n * (signal + 4 * n) * sum(counts)
    elements = n**2 * (14 + stored + 2 * ORDER * bool(smooth))
    elements += stored * 2 * signal * (signal + n) + 12 * signal * n * sum(counts)
    return Cost(seconds, 0, COMPLEX_BYTES * elements), float(signal * sum(counts))

"""The parts from which solvers count their time and memory.

Times are seconds on one core of a workstation. They are counted, and no clock is read.
The choice of a solver depends on the machine only through its memory limit.
"""

import dataclasses
import math
from typing import NamedTuple

from .._evolution.intervals import ORDER, Evolution
from .._memory import COMPLEX_BYTES
from .._sambe.matrix import factor_row, sambe_entries
from .._system.device import Device
from .._system.hamiltonian import PeriodicHamiltonian
from .._tuning import DENSE, SPARSE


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


class SolveSize(NamedTuple):
    """The number of `sidebands` in a solve, how many of them the terms on the contacts
    `reach` across, how many lie `per_photon` of the drive, and how many sources."""

    sidebands: int
    reach: int
    per_photon: int
    columns: float


def contact_cost(contacts: int, size: SolveSize) -> Cost:
    """The cost of the banded problem on so many `contacts`."""
    rows = float(contacts) * size.sidebands
    band = min(contacts * (size.reach + 1.0), rows / 3)
    seconds = rows * (1e-6 + 3e-8 * (band + size.columns))
    seconds += DENSE * rows * band * (3 * band + 6 * size.columns)
    return Cost(0, seconds, COMPLEX_BYTES * rows * (12 * band + 8 * size.columns))


def direct_cost(
    hamiltonian: PeriodicHamiltonian, contacts: int, size: SolveSize
) -> Cost:
    """The cost of factorizing the Sambe matrix with its leads, and of the solves."""
    # Sidebands that are no whole photon apart meet on the contacts alone.
    ladders, leads = size.per_photon, contact_cost(contacts, size)
    factor = factor_cost(hamiltonian, range(math.ceil(size.sidebands / ladders)))
    seconds = factor.per_energy + size.columns * SPARSE * factor.memory / 50
    return Cost(
        ladders * factor.setup,
        ladders * seconds + 2 * leads.per_energy,
        ladders * factor.memory + leads.memory,
    )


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

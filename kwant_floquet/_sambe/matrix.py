"""Operators in Sambe space."""

import math

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .. import _memory
from .._checks import Array
from .._drives.series import Series
from .._system.charge import ELECTRON, HOLE
from .._system.device import BiasedPadding
from .._system.hamiltonian import PeriodicHamiltonian
from .._system.leads import StaticLead
from .kicks import kick_matrix
from .sidebands import Sidebands, evenly_spaced, replica_indices


def reach_of(series: Series, window: range) -> int:
    """The highest harmonic of `series` that couples sidebands of the window."""
    last = len(window) - 1
    return min(last, series.highest_order) if series.is_smooth else last


def sambe_matrix(
    hamiltonian: PeriodicHamiltonian, sidebands: Sidebands | range
) -> sp.coo_matrix:
    """Return the matrix (F1) of docs/theory.md, with the kicks."""
    if isinstance(sidebands, range):
        sidebands = evenly_spaced(sidebands, hamiltonian.omega)
    count, size = len(sidebands), hamiltonian.size * len(sidebands)
    # Only the lower triangle is built, so that the result is exactly Hermitian.
    half = (hamiltonian.harmonic(0) / 2).tocoo()
    blocks = [(0, half.row, half.col, half.data)]
    orders = np.arange(1, reach_of(hamiltonian.series, sidebands.rungs) + 1)
    for part in _memory.batches(len(orders), len(hamiltonian.rows)):
        harmonics = hamiltonian.series.harmonics(orders[part])
        for order, entries in zip(orders[part], harmonics, strict=True):
            used = np.flatnonzero(entries)
            places = hamiltonian.rows[used], hamiltonian.cols[used]
            blocks.append((order, *places, entries[used]))
    rows, cols = [np.arange(size)], [np.arange(size)]
    data = [np.tile(-sidebands.energies / 2, hamiltonian.size) + 0j]
    for order, row, col, entries in blocks:
        upper, lower = sidebands.pairs(order)
        rows.append((row.astype(int)[:, None] * count + upper).ravel())
        cols.append((col.astype(int)[:, None] * count + lower).ravel())
        data.append(np.repeat(entries, len(upper)))
    places = np.concatenate(rows), np.concatenate(cols)
    triangle = sp.csr_matrix((np.concatenate(data), places), (size, size))
    if hamiltonian.kicks:
        triangle += kick_matrix(hamiltonian, sidebands.rungs) / 2
    return (triangle + triangle.conj().T).tocoo()


def sambe_entries(hamiltonian: PeriodicHamiltonian, window: range) -> float:
    """An upper bound of the number of entries of `sambe_matrix`."""
    band = min(len(window), 2 * reach_of(hamiltonian.series, window) + 1)
    static = hamiltonian.static.nnz + hamiltonian.size
    kicked = len(window) * sum(kick.cayley.nnz for kick in hamiltonian.kicks)
    return float(len(window)) * (static + kicked + band * len(hamiltonian.rows))


def factor_row(hamiltonian: PeriodicHamiltonian, window: range) -> float:
    """About the mean length of a row in the factors of `sambe_matrix`."""
    size, width = hamiltonian.size, hamiltonian.cross_section
    # Eliminate along space, by nested dissection if wide, or along the sidebands.
    along_space = len(window) * min(width, 6 * math.sqrt(width))
    reach = len(window) if hamiltonian.kicks else reach_of(hamiltonian.series, window)
    along_sidebands = size * reach + width
    return min(along_space, along_sidebands, size * len(window) / 2 + 1)


def toeplitz_blocks(series: Series, window: range) -> Array:
    """Return the harmonics m - n of `series`, on the axes (m, n, component)."""
    last = len(window) - 1
    replicas = np.arange(len(window))
    harmonics = series.harmonics(np.arange(-last, last + 1))
    return np.asarray(harmonics[replicas[:, None] - replicas + last])


def gauge_phase(voltage: Series, omega: float, window: range) -> Array:
    """Return exp(-i ∫V dt), as in (S1). Truncating its exponent keeps it unitary."""
    replicas = np.arange(len(window))
    frequencies = omega * (replicas[:, None] - replicas)
    np.fill_diagonal(frequencies, np.inf)
    angle = 1j * toeplitz_blocks(voltage, window)[..., 0] / frequencies
    return np.asarray(la.expm(-1j * angle))


def _by_charge(charge: Array, for_electrons: Array, for_holes: Array) -> Array:
    electrons = (np.eye(len(charge)) + charge) / 2
    return np.kron(electrons, for_electrons) + np.kron(electrons - charge, for_holes)


def gauge_matrix(lead: StaticLead, omega: float, window: range) -> Array | None:
    """The phase U = exp(-i charge ∫V dt) that moves a lead's voltage to its contact."""
    if lead.voltage is None or lead.charge is None:
        return None
    phase = gauge_phase(lead.voltage, omega, window)
    return _by_charge(lead.charge, phase, phase.conj().T)


def padding_corrections(
    padding: BiasedPadding, omega: float, window: range
) -> dict[int, Array]:
    """What each site in the padding of a lead with a voltage adds to its block.

    In a window, the lead has U (-nΩ) U† in place of -nΩ + charge·V. The two differ
    near the window's ends, where the padding would then scatter.
    """
    photons = np.diag(-omega * np.array(window))
    by_lead, corrections = {}, {}
    for site, (lead, charge) in padding.items():
        assert lead.voltage is not None
        if lead.number not in by_lead:
            phase = gauge_phase(lead.voltage, omega, window)
            voltage = toeplitz_blocks(lead.voltage, window)[..., 0]
            by_lead[lead.number] = [
                u @ photons @ u.conj().T - photons - q * voltage
                for q, u in ((ELECTRON, phase), (HOLE, phase.conj().T))
            ]
        block = _by_charge(charge, *by_lead[lead.number])
        corrections[site] = (block + block.conj().T) / 2
    return corrections


def padding_matrix(
    hamiltonian: PeriodicHamiltonian, padding: BiasedPadding, window: range
) -> sp.coo_matrix:
    """Return all `padding_corrections` as one matrix in Sambe space."""
    blocks = padding_corrections(padding, hamiltonian.omega, window)
    places = replica_indices(hamiltonian.orbitals(blocks), window)
    added = sp.block_diag([sp.coo_matrix(block) for block in blocks.values()], "coo")
    entries = added.data, (places[added.row], places[added.col])
    return sp.coo_matrix(entries, (hamiltonian.size * len(window),) * 2)


def open_sambe_matrix(
    hamiltonian: PeriodicHamiltonian,
    padding: BiasedPadding,
    sidebands: Sidebands | range,
) -> sp.coo_matrix:
    """Return `sambe_matrix` for a system with leads."""
    matrix = sambe_matrix(hamiltonian, sidebands)
    if not padding:
        return matrix
    if isinstance(sidebands, Sidebands):
        sidebands = range(sidebands.photons[0], sidebands.photons[-1] + 1)
    return (matrix + padding_matrix(hamiltonian, padding, sidebands)).tocoo()

"""Particle-hole symmetry, by which the waves at an energy E give those at -E.

It is used only if it holds to rounding. One that is overlooked only costs time.
"""

import numpy as np
import scipy.sparse as sp

from .._accuracy.quadrature import GENERIC_SHARE
from .._accuracy.static import StaticSystem
from .._checks import Array
from .._system.device import Device
from .._system.leads import StaticLead
from .._thresholds import BASIS_ROUNDING, PRODUCT_ROUNDING, SUM_ROUNDING

_X, _IY = np.array([[0, 1], [1, 0]]), np.array([[0, 1], [-1, 0]])


def _usual_matrices(size: int) -> list[Array]:
    """The symmetry on a site of `size` orbitals, in the usual Nambu bases."""
    rest = np.eye(size // 2)
    spinful = [np.kron(_IY, _IY)] if size == 4 else []
    return [np.kron(_X, rest), np.kron(rest, _X), *spinful]


def _is_symmetric(lead: StaticLead, turn: Array, scale: float) -> bool:
    """Whether Σ(-z*) = -U Σ(z)* U†, and a voltage acts on holes with the other sign."""
    if lead.voltage is not None:
        assert lead.charge is not None
        if abs(turn @ lead.charge.conj() @ turn.T + lead.charge).max() > SUM_ROUNDING:
            return False
    # Σ is analytic, so a few generic energies stand for all.
    energies = scale * (GENERIC_SHARE + 1j) * GENERIC_SHARE ** np.arange(1, 4)
    own, other = (lead.selfenergies(z) for z in (energies, -energies.conj()))
    defect = abs(turn @ own.conj() @ turn.T + other).max()
    return bool(defect <= BASIS_ROUNDING * abs(own).max())


def particle_hole(device: Device) -> sp.csr_matrix | None:
    """Return a real U, such that U ψ* is a wave at -E if ψ is one at E."""
    h, scale = device.hamiltonian, device.energy_scale
    size, *others = np.unique(np.diff(h.offsets))
    is_plain = not (h.kicks or device.biased_padding or device.has_custom_leads)
    if not (device.has_holes and is_plain) or others or size % 2:
        return None
    static = StaticSystem(device)
    parts = static.mean.tocsr(), *static.couplings.shapes
    for matrix in _usual_matrices(size):
        turn = sp.kron(sp.identity(h.size // size), matrix, "csr")
        defect = max(abs(turn @ x.conj() @ turn.T + x).max() for x in parts)
        if defect <= SUM_ROUNDING * scale and all(
            _is_symmetric(lead, turn[orbitals][:, orbitals].toarray(), scale)
            for lead, orbitals in zip(device.leads, device.interfaces, strict=True)
        ):
            return turn
    return None


def mirror_pairs(energies: Array, scale: float) -> tuple[Array, Array]:
    """The positions of the sorted `energies` whose negative is among them too, up to
    rounding: the negative ones, and the partner of each."""
    slack, below = PRODUCT_ROUNDING * scale, np.flatnonzero(energies < 0)
    above = np.searchsorted(energies, -energies[below] - slack)
    above = above.clip(max=len(energies) - 1)
    is_pair = (abs(energies[above] + energies[below]) <= slack) & (energies[above] > 0)
    return below[is_pair], above[is_pair]

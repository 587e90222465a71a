"""The two Z₂ invariants of a driven class-D wire."""

from typing import Any, NamedTuple

import kwant
import numpy as np
import scipy.linalg as la

from .. import _calls, _memory, _threads
from .._accuracy.correction import amplitude_error
from .._accuracy.cutoff import grown, typical_margin
from .._accuracy.tolerance import Accuracy
from .._calls import calculation
from .._checks import Array, Params, warn_accuracy
from .._sambe.channels import Incoming
from .._sambe.lift import FloquetSystem
from .._sambe.matrix import covering_window, sambe_matrix
from .._solvers.engine import Engine
from .._solvers.problem import Problem
from .._solvers.scattering import Measure, Scattering
from .._system.charge import site_operator
from .._system.driven import require_driven
from .._system.hamiltonian import PeriodicHamiltonian
from .._system.lattice_modes import lattice_modes
from .._system.modes import dagger
from .._system.singular import SingularEnergy

_NAMES = ("0", "Ω/2")
# The error allowed in det r, of which only the sign is wanted.
_DETERMINANT_TOL = 0.02


class Invariants(NamedTuple):
    """The Z₂ invariants in the two gaps.

    Attributes
    ----------
    zero, pi : int
        At the quasienergies 0 and Ω/2: -1 if each end of the wire has an odd number
        of Majoranas, +1 if an even number, and 0 if the gap is closed.
    """

    zero: int
    pi: int


@calculation
def bulk_invariants(
    driven: FloquetSystem, *, params: Params = None, particle_hole: Any = None
) -> Invariants:
    """Return the Z₂ invariants of a translationally invariant wire.

    Each is the sign of Pf(k = 0)·Pf(k = π) of the Sambe Hamiltonian, taken from the
    quasienergy 0 or Ω/2.

    Parameters
    ----------
    driven : FloquetSystem
        A lifted infinite system, such as `models.infinite_wire`.
    params : dict, optional
        The values of the static parameters, as in Kwant.
    particle_hole : matrix or function of the site, optional
        The unitary part of the symmetry, such as τ_x; by default the Builder's.

    Returns
    -------
    Invariants

    Warns
    -----
    AccuracyWarning
        If a gap is closed, so that its invariant is 0.
    """
    syst = require_driven(driven)._syst
    if not isinstance(syst, kwant.system.InfiniteSystem):
        raise TypeError(
            "`driven` must be a lifted Builder with a 1D translational symmetry. For "
            "a finite wire with leads, use kf.reflection_invariants."
        )
    h = driven._closed(params)[0]
    if particle_hole is not None:
        sizes = np.diff(h.offsets)[: syst.cell_size].tolist()
        symmetry = site_operator(
            "particle_hole", particle_hole, syst.sites[: len(sizes)], sizes
        )
    elif (declared := syst.discrete_symmetry(params=params).particle_hole) is not None:
        symmetry = declared.toarray()
    else:
        raise ValueError(
            "The system declares no particle_hole: pass `particle_hole`, such as τ_x."
        )
    if not np.allclose(
        symmetry @ symmetry.conj(), np.eye(len(symmetry))
    ) or not np.allclose(symmetry, symmetry.T):
        raise ValueError(
            "`particle_hole` must be unitary and square to +1, as in class D: use τ_x, "
            "or τ_y σ_y with spin."
        )
    signs = [_bulk_invariant(h, symmetry, energy) for energy in (0, h.omega / 2)]
    for name, sign in zip(_NAMES, signs, strict=True):
        if not sign:
            warn_accuracy(
                f"The gap at the quasienergy {name} is closed, so its invariant is 0."
            )
    return Invariants(*signs)


def _real_basis(symmetry: Array) -> Array:
    """Orthonormal vectors that the antiunitary symmetry leaves alone."""
    real, imag, size = symmetry.real, symmetry.imag, len(symmetry)
    vectors = np.linalg.eigh(np.block([[real, imag], [imag, -real]]))[1][:, size:]
    return np.asarray(vectors[:size] + 1j * vectors[size:])


def _signed_gap(antisymmetric: Array) -> float:
    """The smallest singular value, with the sign of the Pfaffian."""
    with _threads.for_size(len(antisymmetric)):
        tridiagonal, rotation = la.hessenberg(antisymmetric, calc_q=True)
    couplings = tridiagonal.diagonal(1)
    gap = abs(la.eigvalsh_tridiagonal(np.zeros(len(rotation)), couplings)).min()
    return float(
        np.linalg.slogdet(rotation)[0] * np.prod(np.sign(couplings[::2])) * gap
    )


def _hopping_bound(h: PeriodicHamiltonian, cell_orbitals: int) -> float:
    driven = h.driven_part(abs(h.series.samples()).max(axis=0))
    forward = (abs(h.static) + driven)[cell_orbitals:, :cell_orbitals]
    return float(np.max(np.asarray(forward.sum(axis=1)), initial=0))


def _bulk_invariant(h: PeriodicHamiltonian, symmetry: Array, energy: float) -> int:
    # `bounds` sees each site's hoppings to the previous cell, not those to the next.
    radius = h.norm_bound + _hopping_bound(h, len(symmetry))
    cell_basis, previous = _real_basis(symmetry), np.full(2, np.nan)
    margin = typical_margin(h.strengths, h.omega, h.series.is_smooth, 1e-3) // 3 + 1
    while True:
        window = covering_window((-radius, radius), h.omega, energy, margin)
        size = len(symmetry) * len(window)
        what = f"The invariant of a cell with {size} Sambe orbitals"
        _memory.require(
            40 * _memory.COMPLEX_BYTES * float(size) ** 2,
            what,
            "Use kf.reflection_invariants",
        )
        _calls.note_solver("sparse", window)
        rows = sambe_matrix(h, window).tocsr()[:size].toarray()
        basis = np.kron(cell_basis, _real_basis(np.eye(len(window))[::-1]))
        hopping = np.pad(rows[:, size:], ((0, 0), (0, 2 * size - rows.shape[1])))
        cell = rows[:, :size] - energy * np.eye(size)
        cell, hopping = (dagger(basis) @ m @ basis for m in (cell, hopping))
        if max(abs(cell.real).max(), abs(hopping.real).max()) > 1e-9 * (
            radius + h.omega
        ):
            raise ValueError(
                "H(t) breaks `particle_hole`, so it has no Majorana invariant. Check "
                "that holes get -H*, with the opposite phase."
            )
        gaps = np.array(
            [
                _signed_gap((cell + s * (hopping + dagger(hopping))).imag)
                for s in (1, -1)
            ]
        )
        if (abs(gaps - previous) < abs(gaps) / 4).all():
            break
        if abs(gaps).min() < 1e-11 * h.omega or margin > 200:
            return 0
        previous, margin = gaps, int(grown(margin))
    # The gap may also close at other momenta, and then modes propagate.
    try:
        is_gapped = (
            abs(gaps).min() > 1e-11 * h.omega
            and not lattice_modes(cell, hopping, 0)[1].nmodes
        )
    except SingularEnergy:
        is_gapped = False
    return int(np.sign(gaps).prod()) * is_gapped


@calculation
def reflection_invariants(
    driven: FloquetSystem, *, lead: int = 0, params: Params = None
) -> Invariants:
    """Return the Z₂ invariants of a finite wire, which may be disordered.

    Each is the sign of the determinant of the reflection matrix, over all
    sidebands, at the energy 0 or Ω/2.

    Parameters
    ----------
    driven : FloquetSystem
        A superconducting wire with a lead at each end. Without the far lead, the
        far Majorana would cancel the near one.
    lead : int
        The normal lead whose reflection is used.
    params : dict, optional
        The values of the static parameters, as in Kwant.

    Returns
    -------
    Invariants

    Warns
    -----
    AccuracyWarning
        If a determinant is smaller than 1/2, so that the wire is too short for its
        gap. That invariant is 0.
    """
    require_driven(driven)._frequency("A Floquet invariant")
    device = driven._device(params)
    lead = device.normal_lead("lead", lead)
    if len(device.leads) < 2 or not device.has_holes:
        raise ValueError(
            "The reflection invariant needs a superconducting wire, with `charge` "
            "declared and with a lead at each end."
        )

    def determinant(scattering: Scattering) -> Array:
        if not len(scattering.incoming):
            raise ValueError(f"Lead {lead} is closed in all sidebands: widen its band.")
        values = np.linalg.det(
            scattering.amplitudes[:, scattering.outgoing.leads == lead]
        )
        return np.c_[values.real, values.imag]

    radius, energies = device.hamiltonian.norm_bound, (0, device.omega / 2)
    # This solver has one basis for in- and outgoing channels, which fixes the sign.
    accuracy = Accuracy.checked(_DETERMINANT_TOL, None, "sparse")
    problem = Problem(
        device, accuracy, Incoming([lead]), energies, 2, (-radius, radius)
    )
    real, imag = (
        Engine(problem)
        .pointwise(np.array(energies), Measure(determinant, (2,)), amplitude_error)
        .T
    )
    if abs(imag).max() > 1e-4:
        raise ValueError(
            "The reflection matrix has a complex determinant, so the system breaks "
            "particle-hole symmetry. Check that holes get -H*, with the opposite phase."
        )
    for name, value in zip(_NAMES, real, strict=True):
        if abs(value) < 0.5:
            warn_accuracy(
                f"At the quasienergy {name}, det r = {value:.2g} is far from ±1: the "
                "wire transmits, so its invariant is 0. Use a longer wire."
            )
    return Invariants(*(int(np.sign(value) * (abs(value) >= 0.5)) for value in real))

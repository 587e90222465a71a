"""The invariants of a wire, and the Z₂ ones from the reflection at a finite one."""

from typing import NamedTuple

import numpy as np

from .._accuracy.correction import amplitude_error
from .._accuracy.tolerance import Accuracy
from .._calls import calculation
from .._checks import Array, Params, warn_accuracy
from .._sambe.channels import Incoming
from .._sambe.lift import FloquetSystem
from .._solvers.engine import Engine
from .._solvers.problem import Problem
from .._solvers.scattering import Measure, Scattering
from .._system.driven import require_driven

GAP_NAMES = "0", "Ω/2"
# The error allowed in det r, of which only the sign is wanted.
_DETERMINANT_TOL = 0.02


class Invariants(NamedTuple):
    """The invariants of a wire in its two gaps.

    Attributes
    ----------
    zero, pi : int
        At the quasienergies 0 and Ω/2. A Z₂ invariant is -1 if each end of the wire
        has an odd number of Majoranas, and +1 if an even number. A chiral one counts
        them, with a sign. Both are 0, with a warning, if the gap is closed.
    """

    zero: int
    pi: int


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
    for name, value in zip(GAP_NAMES, real, strict=True):
        if abs(value) < 0.5:
            warn_accuracy(
                f"At the quasienergy {name}, det r = {value:.2g} is far from ±1: the "
                "wire transmits, so its invariant is 0. Use a longer wire."
            )
    return Invariants(*(int(np.sign(value) * (abs(value) >= 0.5)) for value in real))

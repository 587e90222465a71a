"""The invariants of a wire, and the Z₂ ones from the reflection at a finite one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._accuracy.correction import amplitude_error
from .._accuracy.tolerance import Accuracy
from .._calls import calculation
from .._checks import Array, Params, warn_accuracy
from .._sambe.channels import Incoming
from .._sambe.lift import FloquetSystem
from .._sambe.sidebands import covering_window
from .._solvers.engine import Engine
from .._solvers.problem import ScatteringProblem
from .._solvers.scattering import Measure, Scattering
from .._system.device import Device
from .._system.driven import require_driven
from .._system.modes import open_channels
from .._thresholds import (
    INTEGER_ERROR,
    REAL_DETERMINANT,
    SAME_NUMBER,
    UNDECIDED_DETERMINANT,
)

GAP_NAMES = "0", "Ω/2"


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


def _is_open(device: Device, number: int, energy: float) -> bool:
    """Whether a lead has a mode in some sideband, other than at the end of a band."""
    lead, omega = device.leads[number], device.omega
    if lead.reachable_span is None:
        return True
    for n in covering_window(lead.reachable_span, omega, energy, 0):
        beside = energy + omega * (n + SAME_NUMBER * np.array([-1, 1]))
        rates = open_channels(np.nan_to_num(lead.selfenergies(beside)))[0]
        if rates.any(axis=1).all():
            return True
    return False


@calculation
def reflection_invariants(
    driven: FloquetSystem, *, lead: int = 0, params: Params = None
) -> Invariants:
    """Return the Z₂ invariants of a finite wire, which may be disordered.

    Each is the sign of the determinant of the reflection matrix, over all
    sidebands, at the energy 0 or Ω/2. The contacts must be stronger than the overlap
    of the two end modes: a wire whose Majoranas see only each other gives +1.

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

    radius, energies = max(map(abs, device.level_span)), (0, device.omega / 2)
    closed = ValueError(f"Lead {lead} is closed in all sidebands: widen its band.")
    if not all(_is_open(device, lead, energy) for energy in energies):
        raise closed

    def determinant(scattering: Scattering) -> Array:
        """(T2), as its real and imaginary parts."""
        # The band of the user's own lead shows only here.
        if not len(scattering.incoming):
            raise closed
        values = np.linalg.det(
            scattering.amplitudes[:, scattering.outgoing.leads == lead]
        )
        return np.c_[values.real, values.imag]

    # This solver has one basis for in- and outgoing channels, which fixes the sign.
    accuracy = Accuracy.checked(INTEGER_ERROR, None, "sparse")
    problem = ScatteringProblem(
        device, accuracy, Incoming([lead]), energies, 2, (-radius, radius)
    )
    real, imag = (
        Engine(problem)
        .pointwise(np.array(energies), Measure(determinant, (2,)), amplitude_error)
        .T
    )
    if abs(imag).max() > REAL_DETERMINANT:
        raise ValueError(
            "The reflection matrix has a complex determinant, so the system breaks "
            "particle-hole symmetry. Check that holes get -H*, with the opposite phase."
        )
    for name, value in zip(GAP_NAMES, real, strict=True):
        if abs(value) < UNDECIDED_DETERMINANT:
            warn_accuracy(
                f"At the quasienergy {name}, det r = {value:.2g} is far from ±1: the "
                "wire transmits, so its invariant is 0. Use a longer wire."
            )
    return Invariants(*map(int, np.sign(real) * (abs(real) >= UNDECIDED_DETERMINANT)))

"""Compare what flows through compressed devices with the same uncompressed.

Under a smooth drive the reference is "sparse". Under steps it is "reduced" with all
orbitals in its basis. The exit status is as for `survey.compressed`.
"""

import contextlib
import functools
import sys
import warnings
from unittest import mock

import numpy as np

import kwant_floquet as kf
from kwant_floquet._compression import responses

from .compressed import recorded_trial
from .devices import long_device
from .report import survey
from .trials import REFERENCE_SHARE

# The power of energy in the units of each.
QUANTITIES = {
    "instantaneous_current": 1,
    "current": 1,
    "noise": 1,
    "heat_current": 2,
    "conductance": 0,
}


def _reference(call, tol, is_stepped):
    """NaN if it warns."""
    whole = mock.patch.object(responses, "LARGEST_BASIS", 0)
    with (
        whole if is_stepped else contextlib.nullcontext(),
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        solver = "reduced" if is_stepped else "sparse"
        exact = call(tol=REFERENCE_SHARE * tol, solver=solver)
    return np.nan * exact if caught else exact


def trials(seed, name=None):
    """Return the trial of the device with this seed."""
    rng, is_stepped = np.random.default_rng(seed), bool(seed % 2)
    name = name or list(QUANTITIES)[seed // 2 % len(QUANTITIES)]
    is_in_time = name == "instantaneous_current"
    # I(t) under steps takes a shorter chain as a whole.
    orbitals = (450, 650) if is_in_time and is_stepped else (100, 160)
    device = long_device(rng, is_stepped, orbitals)
    omega, driven = device.omega, device.lifted()
    tol = rng.choice([1e-2, 1e-3]) * omega ** QUANTITIES[name]
    arguments = [omega * rng.uniform(-3, 3, len(device.leads))]
    temperature = omega * rng.choice([0, 0.3], len(device.leads))
    if is_in_time:
        arguments.append(rng.uniform(0, 2 * np.pi / omega, 20))
    if name == "conductance":
        temperature = omega * rng.choice([0.05, 0.5])
    call = functools.partial(
        getattr(kf, name), driven, *arguments, temperature=temperature
    )
    ours = functools.partial(call, tol=tol, solver="reduced")
    exact = _reference(call, tol, is_stepped)
    return [recorded_trial(seed, is_stepped, name, ours, exact, tol)]


if __name__ == "__main__":
    sys.exit(survey("survey.flows", __doc__, trials, 200))

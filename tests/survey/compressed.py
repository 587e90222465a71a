"""Compare compressed devices with independent references. Every other one has steps.

The exit status is 1 if a result misses `tol` without a warning, or if warnings are
common. A call counts under "small" if its basis has left some orbitals out.
"""

import functools
import math
import sys
from unittest import mock

import numpy as np

import kwant_floquet as kf
from kwant_floquet._compression.basis import Compression

from . import references
from .devices import long_device
from .report import survey
from .trials import agreed, biases_for, trial_of, wide_window


def _stepped(rng, device, tol):
    """Between wide-band leads, the reference cuts nothing off, and has all levels."""
    poles = references.stepped_resonances(device)
    biases = biases_for(rng, device, lambda _: rng.choice(poles) if len(poles) else 0j)
    exact = [references.stepped_conductance(device, bias) for bias in biases]
    density = references.stepped_density(device, biases[0])
    return biases, np.array(exact), {"density": density}


def _by_replicas(rng, device, tol):
    last = 30 if device.has_steps else wide_window(device, device.energies[1])
    pair = [references.Replicas(device, n) for n in (last, math.ceil(1.5 * last))]
    if device.has_steps:
        biases = rng.uniform(*device.energies, 2)
    else:
        start = rng.normal(size=pair[0].matrix.shape[0]) + 0j
        biases = biases_for(rng, device, lambda at: pair[0].resonance(at + 0j, start))
    if rng.random() < 0.3:
        # One solve may serve these.
        biases = biases[-1] + device.omega * np.array([-2, 1])
    exact = [agreed(*(r.conductance(bias) for r in pair), tol) for bias in biases]
    name = str(rng.choice(["density", "ldos"]))
    local = agreed(*(getattr(r, name)(biases[0]) for r in pair), tol)
    return biases, np.array(exact), {name: local}


def recorded_trial(seed, is_stepped, name, call, exact, tol):
    """Make the call, and note whether its last basis has left some orbitals out."""
    made, compress = [], Compression.small_device

    def recorded(*arguments):
        made.append(compress(*arguments))
        return made[-1]

    family = "steps" if is_stepped else "smooth"
    with mock.patch.object(Compression, "small_device", recorded):
        trial = trial_of(seed, family, name, call, exact, tol)
    solver = trial.solver
    if solver == "reduced":
        solver = "small" if made and not made[-1].is_whole else "whole"
    return trial._replace(family=f"{family}+{family}, {solver}", solver=solver)


def trials(seed):
    """Return the trials of the device with this seed."""
    rng, is_stepped = np.random.default_rng(seed), bool(seed % 2)
    device = long_device(rng, is_stepped)
    tol = float(rng.choice([1e-2, 1e-3, 1e-3, 1e-4 if is_stepped else 1e-6]))
    reference = _stepped if is_stepped and device.leads[0].is_wide else _by_replicas
    biases, exact, local = reference(rng, device, tol)
    options, driven = {"tol": tol, "solver": "reduced"}, device.lifted()
    calls = {
        "conductance_matrix": (
            lambda: kf.conductance_matrix(driven, biases, **options)[..., 0],
            exact,
        )
    }
    for name, values in local.items():
        call = functools.partial(getattr(kf, name), driven, biases[0], **options)
        calls[name] = call, values

    return [
        recorded_trial(seed, is_stepped, name, call, values, tol)
        for name, (call, values) in calls.items()
    ]


if __name__ == "__main__":
    sys.exit(survey("survey.compressed", __doc__, trials, 340))

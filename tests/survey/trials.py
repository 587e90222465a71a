"""One random device: ask for some results, and compare them with a reference."""

import functools
import math
import warnings
from typing import NamedTuple

import numpy as np

import kwant_floquet as kf

from . import references
from .devices import family_of, random_device

# Resonances are hit on purpose down to this half width, relative to Ω. Steps move
# them as 1/N³, so that narrower ones would take a thousand sidebands.
NARROWEST, NARROWEST_UNDER_STEPS = 1e-7, 1e-4
# A reference counts if two windows agree to this share of `tol`.
REFERENCE_SHARE = 0.2
# One device in so many gives integrals over energy, whose references are slow.
INTEGRAL_EVERY = 7


class Trial(NamedTuple):
    """`error` and `estimate` are shares of `tol`. With no reference, `error` is NaN."""

    seed: int
    family: str
    function: str
    solver: str
    error: float
    estimate: float
    has_warned: bool
    sidebands: int | None

    @property
    def is_silent_miss(self):
        return self.error > 1 and not self.has_warned


def trial_of(seed, family, name, call, exact, tol):
    """Make the call, and compare it with `exact` wherever that is known."""
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        kf.reports() as log,
    ):
        errors = abs(call() - exact) / tol
    known, report = errors[np.isfinite(exact)], log[0]
    error = known.max() if known.size else np.nan
    estimate, sidebands = report.error / tol, report.sidebands
    return Trial(
        seed, family, name, report.solver, error, estimate, bool(caught), sidebands
    )


def wide_window(device, energy_range):
    """Enough sidebands to hold the drive's swing, and under steps every level."""
    drives = [(np.linalg.norm(matrix, 2), wave) for wave, matrix in device.drives]
    drives += [lead.voltage for lead in device.leads if lead.voltage]
    swing = sum(size for size, _ in drives) / device.omega
    levels = (np.linalg.norm(device.static, 2) + energy_range) / device.omega
    harmonic = max(wave.harmonic for _, wave in drives)
    # A long device has levels in all sidebands, so none are worth reaching.
    most = 40 if len(device.static) < 50 else 6 * harmonic
    return math.ceil(min(levels, most) + 1.5 * swing) + 4 * harmonic + 6


def agreed(first, second, tol):
    return (
        second if abs(first - second).max() < REFERENCE_SHARE * tol else np.nan * second
    )


def biases_for(rng, device, find_resonance):
    """A random bias, round ones, and some on resonances, at any sideband of those."""
    omega = device.omega
    biases = [rng.uniform(*device.energies), omega / 2 * rng.integers(-2, 3)]
    for _ in range(2):
        near = rng.uniform(*device.energies)
        pole = find_resonance(near)
        if (
            -pole.imag
            > (NARROWEST_UNDER_STEPS if device.has_steps else NARROWEST) * omega
        ):
            position = pole.real + pole.imag * rng.normal()
            biases.append(position + omega * round((near - position) / omega))
    return np.array(biases)


def _pointwise(rng, device, driven, family, tol):
    """Yield the function, its solver, a call of it, and the reference."""
    waves = [wave for wave, _ in device.drives]
    is_wide, has_voltage = device.leads[0].is_wide, family == "voltage"
    is_stepped = (
        is_wide and not has_voltage and all(w.values is not None for w in waves)
    )
    if is_stepped:
        poles = references.stepped_resonances(device)
        biases = biases_for(
            rng, device, lambda _: rng.choice(poles) if len(poles) else 0j
        )
        exact = [references.stepped_conductance(device, bias) for bias in biases]
    else:
        last = wide_window(device, device.energies[1])
        pair = [references.Replicas(device, n) for n in (last, math.ceil(1.5 * last))]
        start = rng.normal(size=pair[1].matrix.shape[0]) + 0j
        biases = biases_for(
            rng, device, lambda near: pair[1].resonance(near + 0j, start)
        )
        if family == "long" and rng.random() < 0.5:
            # One solve may serve these.
            biases = biases[-1] + device.omega * np.array([-2, 0, 1])
        exact = [agreed(*(r.conductance(bias) for r in pair), tol) for bias in biases]

    solvers = ["sparse", str(rng.choice(["auto", "modes", "modes", "kwant"]))]
    if family in ("slow", "far", "long"):
        solvers[1] = "auto"
    for solver in [*solvers[family == "long" : rng.choice([1, 2])], "reduced"]:
        call = functools.partial(
            kf.conductance_matrix, driven, biases, tol=tol, solver=solver
        )
        yield (
            "conductance_matrix",
            solver,
            lambda call=call: call()[..., 0],
            np.array(exact),
        )
    if is_stepped or family == "long":
        return

    bias, choice = biases[-1], rng.integers(4)
    if choice == 0 and not is_wide and family not in ("slow", "far"):
        last = pair[0].last + math.ceil(12 / device.omega)
        pair = [references.Replicas(device, n) for n in (last, math.ceil(1.5 * last))]
        exact = agreed(*(r.conductance(bias, True)[:1] for r in pair), tol)
        call = functools.partial(
            kf.summed_conductance, driven, [bias], tol=tol, solver=solvers[1]
        )
        yield "summed_conductance", solvers[1], call, exact
    elif choice in (1, 2):
        name, bias = ["density", "ldos"][choice - 1], biases[0]
        exact = agreed(*(getattr(r, name)(bias) for r in pair), tol)
        yield (
            name,
            "kwant",
            functools.partial(getattr(kf, name), driven, bias, tol=tol),
            exact,
        )


def _integrals(rng, device, driven, family, tol):
    """The reference is the library's own, in two fixed windows and to a tight `tol`."""
    name = str(
        rng.choice(
            ["current", "heat_current", "noise", "absorbed_power", "conductance"]
        )
    )
    temperature = device.omega * rng.choice([0, 0.02, 0.3])
    where = rng.uniform(-1, 1) * device.omega * rng.uniform(0, 1, len(device.leads))
    if name == "conductance":
        where, temperature = (
            rng.uniform(*device.energies, 1),
            temperature or device.omega / 300,
        )
    call = functools.partial(getattr(kf, name), driven, where, temperature=temperature)
    last = wide_window(device, abs(where).max()) - 4
    with warnings.catch_warnings(action="ignore"):
        pair = [call(sidebands=n, tol=tol / 10) for n in (last, math.ceil(1.4 * last))]
    for solver in str(rng.choice(["auto", "sparse"])), "reduced":
        exact = agreed(*pair, tol)
        yield name, solver, functools.partial(call, tol=tol, solver=solver), exact


def trials(seed):
    """Return the trials of the device with this seed."""
    rng, family = np.random.default_rng(seed), family_of(seed)
    device = random_device(rng, family)
    tol = float(rng.choice([1e-2, 1e-3, 1e-3, 1e-4 if device.has_steps else 1e-6]))
    is_integral = seed % INTEGRAL_EVERY == 0 and wide_window(device, 0) < 18
    is_integral &= family != "long"
    if is_integral and device.has_steps:
        tol = max(tol, 1e-3)
    cases = _integrals if is_integral else _pointwise
    calls = cases(rng, device, device.lifted(), family, tol)
    # These count under the solver that was asked for.
    return [
        trial_of(seed, family, name, call, exact, tol)._replace(solver=solver)
        for name, solver, call, exact in calls
    ]

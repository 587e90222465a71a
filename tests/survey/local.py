"""Does `tol` hold for local quantities? Run `python -m survey.local KIND FIRST STOP`.

`steps` is compared with scattering states in time, which share nothing with the
package. `wires`, `junctions` and `spectra` are compared with the package itself, in a
wider window and at a hundredth of `tol`.
"""

import sys
import warnings
from unittest import mock

import kwant
import numpy as np
from kwant.operator import Current, Density, Source

import kwant_floquet as kf
from junctions import RandomJunction
from kwant_floquet._keldysh.bias_point import BiasPoint
from steady_states import in_state, stepped_state
from systems import CHAIN, hermitian, random_drive, random_wire


def steps(seed):
    rng, syst = np.random.default_rng(seed), kwant.Builder()
    length, omega, share = rng.integers(2, 5), *rng.uniform([1.5, 0.2], [4, 0.8])
    levels, shapes = rng.uniform(-0.7, 0.7, (2, length))
    syst[map(CHAIN, range(length))] = lambda site, gate: (
        levels[site.tag[0]] + shapes[site.tag[0]] * gate
    )
    syst[CHAIN.neighbors()] = lambda a, b, gate: -0.8 + 0.2j * gate * (seed % 2)
    rates, potentials = np.zeros((2, length)), rng.uniform(-1, 1, 2)
    rates[0, 0], rates[1, -1] = rng.uniform(0.5, 1.2, 2)
    for own in rates:
        kf.attach_wide_band_lead(syst, CHAIN(own.argmax()), own.max())
    syst, period = syst.finalized(), 2 * np.pi / omega
    parts = [
        (
            0 * np.eye(length),
            syst.hamiltonian_submatrix(params={"gate": gate}),
            x * period,
        )
        for gate, x in ((1, share), (-1, 1 - share))
    ]
    time, tol = period * share * rng.uniform(0.2, 0.8), 10 ** rng.uniform(-3.3, -2)
    operator = rng.choice([Density, Current])(syst)
    rho = stepped_state(parts, rates, potentials, time)
    driven = kf.lift(syst, omega, {"gate": kf.Square(1, -1, share)})
    result = kf.expectation(driven, operator, potentials, times=time, tol=tol)
    return abs(result - in_state(operator, rho, params={"gate": 1})).max() / tol


def _against_itself(measure, tol):
    result, far = measure(tol), BiasPoint.far_margin
    with (
        warnings.catch_warnings(action="ignore"),
        mock.patch.object(BiasPoint, "far_margin", lambda *x: far(*x) + 4),
    ):
        return abs(result - measure(tol / 100)).max() / tol


def _of_operator(rng, driven, potentials, **options):
    kind = rng.choice([Density, Current, Source])
    operator = kind(driven.system, hermitian(rng, 2), sum=rng.random() < 0.2)
    options["times"] = [0.4, 3.3] if rng.random() < 0.5 else None
    return _against_itself(
        lambda tol: kf.expectation(driven, operator, potentials, tol=tol, **options),
        10 ** rng.uniform(-5, -2),
    )


def wires(seed):
    rng = np.random.default_rng(seed)
    syst = random_wire(rng, *rng.random(2) < 0.5, length=rng.integers(2, 9))
    driven = kf.lift(syst, rng.uniform(1.5, 4), random_drive(rng, "smooth"))
    potentials, temperature = rng.uniform(-1, 1, 2), rng.choice([0, 0.05])
    return _of_operator(rng, driven, potentials, temperature=temperature)


def _junction(seed):
    device = RandomJunction(seed, weakest=0.1)
    is_driven, cells = device.rng.random() < 0.4, device.rng.integers(1, 3)
    driven = device.lifted(is_driven, cells=cells)
    potentials = device.potentials * (1 if is_driven else device.rng.uniform(0.2, 1))
    return device, driven, potentials, {"params": {"gate": 0, "common": 0}}


def junctions(seed):
    device, driven, potentials, options = _junction(seed)
    options["temperature"] = device.temperature
    return _of_operator(device.rng, driven, potentials, **options)


def spectra(seed):
    device, driven, potentials, options = _junction(seed)
    rng, energies = device.rng, device.rng.uniform(-1, 1, 20)
    options |= {"potentials": potentials, "operator": hermitian(rng, 2)}
    options["dynes"] = 10 ** rng.uniform(-5, -2)
    return _against_itself(
        lambda tol: kf.ldos(driven, energies, tol=tol, **options),
        10 ** rng.uniform(-6, -2),
    )


if __name__ == "__main__":
    warnings.simplefilter("error", kf.AccuracyWarning)
    kinds = {x.__name__: x for x in (steps, wires, junctions, spectra)}
    kind, first, stop = sys.argv[1:]
    for seed in range(int(first), int(stop)):
        try:
            print(seed, f"{kinds[kind](seed):.2g}", flush=True)
        except kf.AccuracyWarning as warning:
            print(seed, "warned:", warning, flush=True)

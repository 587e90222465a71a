"""Does `tol` hold for random junctions? Run `python -m survey.junctions FIRST STOP`.

The reference is the package's own, in a wider window and at a hundredth of `tol`. A
third argument names another kind of trial: `between_steps`, `slope` or `wide`.
"""

import sys
import warnings
from unittest import mock

import kwant
import numpy as np

import kwant_floquet as kf
from junctions import RandomJunction, turned
from kwant_floquet._keldysh import currents, narrowing
from systems import X, Z

NAMBU_SQUARE = kwant.lattice.square(norbs=2)


def error_over_tol(seed):
    device = RandomJunction(seed, weakest=0.03)
    rng = device.rng
    is_driven, tol = rng.random() < 0.4, 10 ** rng.uniform(-6, -2)
    times = np.array([0, 3.3]) if rng.random() < 0.4 else None
    if not is_driven:
        device.potentials *= rng.uniform(0.1, 1)
    driven = device.lifted(is_driven)
    with kf.reports() as log:
        result = device.current(driven, times=times, tol=tol)
    with warnings.catch_warnings(action="ignore"):
        wider = 5 + 3 * log[0].sidebands // 2
        exact = device.current(driven, times=times, tol=tol / 100, sidebands=wider)
    return abs(result - exact).max() / tol


def between_steps(seed):
    """A drive, or a second bias, in no simple ratio, against whole integrals."""
    device = RandomJunction(seed, weakest=0.1)
    rng, tol = device.rng, 10 ** device.rng.uniform(-4, -2)
    device.is_p_wave, is_driven = False, device.count == 2 or device.has_probe
    device.potentials = (
        rng.uniform(0.15, 0.5, device.count) * [1, 0, -1][: device.count]
    )
    driven = device.lifted(is_driven)
    result = device.current(driven, tol=tol)
    with (
        warnings.catch_warnings(action="ignore"),
        mock.patch.object(currents, "corrected", return_value=None),
    ):
        return abs(result - device.current(driven, tol=tol / 100)).max() / tol


def slope(seed):
    """Against a difference of two currents, with no drive."""
    device = RandomJunction(seed, weakest=0.1, is_small=True)
    bias, tol = device.rng.uniform(0.1, 0.9), 10 ** device.rng.uniform(-4, -2)
    options = {"params": {"gate": 0, "common": 0}, "temperature": 0.02 * (seed % 2)}
    driven, ends = device.lifted(False), [[bias - 1e-5, 0], [bias + 1e-5, 0]]
    result = kf.conductance(driven, bias, tol=tol, **options)
    with warnings.catch_warnings(action="ignore"):
        low, high = kf.current(driven, ends, tol=1e-10, **options)[:, 0]
    return abs(result - (high - low) / 2e-5) / tol


def wide(seed):
    """A strip with a barrier or a well, against all orbitals of its leads."""
    rng, lat, syst = np.random.default_rng(seed), NAMBU_SQUARE, kwant.Builder()
    width, length, level = rng.integers(9, 13), rng.integers(2, 7), rng.uniform(3, 3.9)
    gap, tol = 10 ** rng.uniform([-2.3, -4], [-1, -2.5])
    disorder, middle = rng.uniform([0, -0.5], [1, 0.7])
    for x, y in np.ndindex(length, width):
        syst[lat(x, y)] = (level + middle + disorder * rng.normal()) * Z
    syst[lat.neighbors()] = -Z
    for direction, phase in (-1, 0), (1, rng.uniform(0.5, 2.5)):
        lead = kwant.Builder(kwant.TranslationalSymmetry((direction, 0)))
        lead[(lat(0, y) for y in range(width))] = level * Z + gap * turned(X, phase)
        lead[lat.neighbors()] = -Z
        syst.attach_lead(lead)
    omega, bias, voltages = None, gap * rng.uniform(0.4, 3), None
    if seed % 3 == 0:
        omega, bias, voltages = 2.3 * gap, 0, {0: kf.Cosine(0.3 * gap)}
    driven = kf.lift(syst.finalized(), omega, charge=Z, lead_voltages=voltages)
    result = kf.current(driven, [bias, 0], tol=tol * gap)
    with mock.patch.object(narrowing, "FEW_CHANNELS", np.inf):
        exact = kf.current(driven, [bias, 0], tol=tol * gap / 10)
    return abs(result - exact).max() / (tol * gap)


if __name__ == "__main__":
    warnings.simplefilter("error", kf.AccuracyWarning)
    kinds = {x.__name__: x for x in (error_over_tol, between_steps, slope, wide)}
    first, stop, kind = (*sys.argv[1:], "error_over_tol")[:3]
    for seed in range(int(first), int(stop)):
        try:
            print(seed, f"{kinds[kind](seed):.2g}", flush=True)
        except kf.AccuracyWarning as warning:
            print(seed, "warned:", warning, flush=True)

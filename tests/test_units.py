"""Nothing depends on the unit of energy: neither digits, nor warnings, nor work."""

import functools
from unittest import mock

import kwant
import numpy as np
import pytest

import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._solvers import runner
from kwant_floquet._spectrum import nearest
from systems import CHAIN, NAMBU, Y, Z, chain_lead

# A hopping of 1 meV, in eV, in joules and in hertz.
UNITS = [1e-3, 1.602e-22, 2.418e11]
LATTICE = kwant.lattice.chain(norbs=2)


def superconductor(unit):
    syst = kwant.Builder()
    syst[map(LATTICE, range(3))] = lambda site, mu: -mu * Z
    syst[LATTICE.neighbors()] = unit * (-Z + 0.6j * Y)
    syst.attach_lead(chain_lead(-1, 0.3 * unit * Z, -unit * Z, LATTICE, **NAMBU))
    kf.attach_wide_band_lead(syst, LATTICE(2), 0.8 * unit, **NAMBU)
    return kf.lift(
        syst.finalized(), 1.4 * unit, {"mu": kf.Cosine(0.4 * unit, 0.5 * unit)}
    )


def barriers(unit):
    """At the energy 0.2, a sideband lies on the edge of the leads' band."""
    syst = kwant.Builder()
    syst[map(CHAIN, range(3))] = lambda site, u: u * site.pos[0]
    syst[CHAIN.neighbors()] = -unit
    for direction in (-1, 1):
        syst.attach_lead(chain_lead(direction, 0, -unit), add_cells=1)
    drive, voltage = {"u": kf.Cosine(0.3 * unit, 0.2 * unit)}, kf.Cosine(0.2 * unit)
    return kf.lift(syst.finalized(), 0.9 * unit, drive, lead_voltages={0: voltage})


def integral(function, power):
    return lambda d, u: (
        function(d, [0.3 * u, -0.1 * u], temperature=0.02 * u) / u**power
    )


OBSERVABLES = {
    "conductance": lambda d, u: kf.conductance_matrix(d, 0.2 * u),
    "kwant": lambda d, u: kf.summed_conductance(d, 0.2 * u, solver="kwant"),
    "modes": lambda d, u: kf.conductance(d, 0.2 * u, solver="modes"),
    "warm": lambda d, u: kf.conductance(d, 0.2 * u, temperature=0.02 * u),
    "smatrix": lambda d, u: kf.smatrix(d, 0.2 * u).transmission(1, 0, sideband=1),
    "current": integral(kf.current, 1),
    "noise": integral(kf.noise, 1),
    "heat": integral(kf.heat_current, 2),
    "power": integral(kf.absorbed_power, 2),
    "fano": integral(kf.fano_factor, 0),
    "ldos": lambda d, u: kf.ldos(d, 0.2 * u) * u,
    "density": lambda d, u: kf.density(d, 0.2 * u) * u,
    "waves": lambda d, u: abs(kf.wave_function(d, 0.2 * u)[1]) ** 2 * u,
    "bonds": lambda d, u: kf.bond_currents(d, 0.2 * u),
}


@functools.cache
def solve(build, name, unit):
    """Return the result, and the windows that it took. Warnings raise."""
    with mock.patch.object(
        runner, "require_memory", wraps=runner.require_memory
    ) as spy:
        result = OBSERVABLES[name](build(unit), unit)
    return result, {call.args[2] for call in spy.call_args_list}


@pytest.mark.parametrize("name", OBSERVABLES)
@pytest.mark.parametrize(
    ("build", "unit"),
    [(barriers, UNITS[0]), (superconductor, UNITS[1]), (barriers, UNITS[2])],
)
def test_same_digits_from_the_same_windows(build, unit, name):
    (expected, usual), (result, windows) = (solve(build, name, u) for u in (1, unit))
    assert_close(result, expected, atol=1e-7)
    assert windows == usual


@pytest.mark.parametrize("unit", UNITS)
def test_spectra_and_invariants(unit, monkeypatch):
    def results(unit):
        drive = {"mu": kf.Cosine(1.3 * unit, 3.4 * unit)}
        energies = {"delta": 1.5 * unit, "hopping": unit}
        bulk = kf.lift(kf.models.infinite_wire(**energies).finalized(), 6 * unit, drive)
        wire = kf.models.wire(40, coupling=0.25 * unit, **energies).finalized()
        driven = kf.lift(wire, 6 * unit, drive)
        return np.r_[
            kf.bulk_invariants(bulk),
            kf.reflection_invariants(driven),
            kf.floquet_modes(driven, near=0.4 * unit, count=2).quasienergies / unit,
            kf.resonances(driven).widths.sum() / unit,
        ]

    monkeypatch.setattr(nearest, "PROPAGATOR_SIZE", 0)
    assert_close(results(unit), results(1), atol=1e-8)


def test_given_tol_is_absolute_in_the_units_of_the_result():
    unit, driven = UNITS[1], barriers(UNITS[1])
    exact = kf.ldos(barriers(1), 0.33, sidebands=25)
    assert_close(
        kf.ldos(driven, 0.33 * unit, tol=1e-10 / unit) * unit, exact, atol=1e-10
    )
    exact = kf.current(barriers(1), [0.3, 0], tol=1e-8)
    result = kf.current(driven, [0.3 * unit, 0], tol=1e-7 * unit) / unit
    assert_close(result, exact, atol=1e-7)
    with pytest.warns(kf.AccuracyWarning, match="below the rounding error"):
        kf.ldos(driven, 0.33 * unit, tol=1e-3, sidebands=2)

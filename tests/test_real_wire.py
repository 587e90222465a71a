"""A disordered Majorana nanowire of 804 orbitals, in meV, under 12 GHz."""

import functools

import kwant
import numpy as np
import pytest

import kwant_floquet as kf
from comparing import assert_close
from systems import X, Z

Y, ONE, OMEGA = 1j * X @ Z, np.eye(2), 0.05
SQUARE, BIAS = kf.Square(-0.1, 0.1), 3e-4


@functools.cache
def wire():
    """That of the table in docs/recipes/real_units.md."""
    hopping, charge, syst = 25.4, np.kron(Z, ONE), kwant.Builder()
    lattice = kwant.lattice.chain(norbs=4)
    rest = 0.25 * np.kron(X, ONE) + 0.6 * np.kron(ONE, X)
    levels = [2 * hopping + 0.2 * kwant.digest.gauss(str(x)) for x in range(200)]
    syst[map(lattice, range(200))] = lambda site, mu: (
        (levels[site.tag[0]] - mu) * charge + rest
    )
    syst[lattice(-1)] = lambda site, barrier: (2 * hopping + barrier) * charge
    symmetries = {"conservation_law": -charge, "particle_hole": np.kron(Y, Y)}
    lead = kwant.Builder(kwant.TranslationalSymmetry([-1]), **symmetries)
    lead[lattice(0)] = (2 * hopping - 10) * charge
    for part in syst, lead:
        part[lattice.neighbors()] = -hopping * charge - 2.5j * np.kron(Z, Y)
    syst.attach_lead(lead)
    return syst.finalized()


def lifted(wave):
    return kf.lift(wire(), OMEGA, {"mu": wave})


def test_conductance_under_a_square_wave():
    """The values are known to 3e-4, from a separate calculation in time, and agree with
    replicas written by hand at N = 64."""
    biases = 1.0137 * np.linspace(-0.3, 0.3, 101)[[3, 52, 77, 95]]
    with kf.reports() as log:
        ours = kf.conductance(lifted(SQUARE), biases, params={"barrier": 15})
    assert_close(ours, [0.3654, 1.7293, 0.1727, 0.3372], atol=3e-4)
    assert log[0].solver == "reduced"


@pytest.mark.parametrize(
    ("barrier", "wave", "expected"),
    [(15, kf.Cosine(0), 4.55), (60, kf.Cosine(0.1), 2.06), (60, SQUARE, 1.11)],
)
def test_sum_within_the_gap(barrier, wave, expected):
    ours = kf.summed_conductance(
        lifted(wave), BIAS, params={"barrier": barrier}, within=(-0.21, 0.21)
    )
    assert ours == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize(("wave", "leak"), [(kf.Cosine(0.1), 0), (SQUARE, 0.45)])
def test_steps_lift_the_majorana_above_the_gap(wave, leak):
    s = kf.smatrix(lifted(wave), BIAS, params={"barrier": 60})
    above = sum(s.transmission(0, 0, sideband=n) for n in s.sidebands if abs(n) > 4)
    assert above == pytest.approx(leak, abs=0.005)

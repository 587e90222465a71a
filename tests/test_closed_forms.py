"""Conductance against static Kwant, closed forms and a dense Green's function."""

import functools

import kwant
import numpy as np
import pytest
from scipy.special import jv

import kwant_floquet as kf
from comparing import assert_close
from systems import CHAIN, SOLVERS, chain, level, ns_junction, static_conductance

N = np.arange(-60, 61)


@functools.cache
def undriven(syst, bias, name):
    return static_conductance(syst, bias, {name: 0.7})


@pytest.mark.parametrize("solver", [*SOLVERS, "auto"])
@pytest.mark.parametrize(
    "still", [lambda x: kf.Square(x, x), lambda x: kf.Cosine(0, x)]
)
@pytest.mark.parametrize(
    ("syst", "name"),
    [
        (kf.models.wire(12).finalized(), "mu"),
        (kf.models.wire(12, lead_hopping=2).finalized(), "mu"),
        (ns_junction(), "barrier"),
    ],
)
def test_no_amplitude_is_static_kwant(syst, name, still, solver):
    biases = [0, 0.11, -0.3, 0.9, 2.5]
    expected = [undriven(syst, bias, name) for bias in biases]
    result = kf.conductance(
        kf.lift(syst, 1.3, {name: still(0.7)}), biases, solver=solver
    )
    assert_close(result, expected, atol=1e-10)


def test_static_amplitudes_are_kwants():
    syst = ns_junction()
    expected = kwant.smatrix(syst, 0.6, params={"barrier": 0.5})
    ours = kf.smatrix(kf.lift(syst, 1), 0.6, params={"barrier": 0.5})
    assert_close(ours.amplitudes(0, 0), expected.submatrix((0, 0), (0, 0)), atol=1e-11)
    assert ours.transmission(0, 0, process="andreev") == pytest.approx(
        expected.transmission((0, 1), (0, 0))
    )
    assert ours.transmission(1, 0) == pytest.approx(
        expected.transmission((1, 0), (0, 0))
    )
    assert ours.transmission(0, 0, sideband=1) == 0
    assert ours.amplitudes(0, 0, sideband=1).shape == (2, 2)


def lorentzian(energy):
    return 0.3 * 0.2 / (energy**2 + 0.25**2)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("amplitude", [0.5, 3, 12])
def test_driven_level(amplitude, solver):
    driven = kf.lift(level(), 0.9, {"level": kf.Cosine(amplitude, 0.1, 0.4)})
    biases = np.array([0, 0.1, 1.0, -4.3, 11.8, 20])
    expected = lorentzian(biases[:, None] - 0.1 - 0.9 * N) @ jv(N, amplitude / 0.9) ** 2
    result = kf.conductance(driven, biases, tol=1e-9, solver=solver)
    assert_close(result, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("solver", "tol"), [("modes", 1e-10), ("sparse", 1e-3), ("kwant", 3e-3)]
)
def test_sum_with_a_slow_tail(solver, tol):
    # Both leads touch the level, so a truncated sum converges only as 1/N.
    driven = kf.lift(level(), 2, {"level": kf.Cosine(1.5, 0.1)})
    x, y = np.pi * (0.4 - 0.1), np.pi * 0.25
    expected = 0.06 * np.pi / (2 * 0.25) * np.sinh(y) / (np.cosh(y) - np.cos(x))
    assert (
        abs(kf.summed_conductance(driven, 0.4, solver=solver, tol=tol) - expected) < tol
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_tien_gordon_for_a_level(solver):
    driven = kf.lift(level(), 0.9, lead_voltages={0: kf.Cosine(2, phase=0.3)})
    biases = np.array([0, 0.5, -1.7])
    options = {"params": {"level": 0.1}, "tol": 1e-9, "solver": solver}
    expected = lorentzian(biases[:, None] - 0.1 + 0.9 * N) @ jv(N, 2 / 0.9) ** 2
    assert_close(kf.conductance(driven, biases, **options), expected, atol=1e-9)
    assert_close(
        kf.conductance(driven, biases, lead=1, **options),
        lorentzian(biases - 0.1),
        atol=1e-9,
    )


def test_tien_gordon_for_andreev_reflection():
    syst, params = kf.models.wire(8).finalized(), {"mu": 0.5}
    driven = kf.lift(syst, 0.7, lead_voltages={0: kf.Cosine(1)})
    n = np.arange(-12, 13)
    static = [static_conductance(syst, 0.2 + 0.7 * k, params) for k in n]
    result = kf.conductance(driven, 0.2, params=params, tol=1e-8)
    assert result == pytest.approx(jv(n, 1 / 0.7) ** 2 @ static, abs=1e-8)


@pytest.mark.parametrize("solver", SOLVERS)
def test_voltage_on_all_lattice_leads_is_the_opposite_gate_voltage(solver):
    def lopsided(phase):
        return 0.5 * np.cos(phase) + 0.4 * np.sin(2 * phase + 0.5)

    syst = chain([lambda site, gate: gate + 0.5 * site.pos[0]] * 3).finalized()
    gated = kf.lift(syst, 0.8, {"gate": kf.Periodic(lambda p: -lopsided(p))})
    biased = kf.lift(
        syst, 0.8, lead_voltages=dict.fromkeys([0, 1], kf.Periodic(lopsided))
    )
    options = {"tol": 1e-7, "solver": solver}
    assert_close(
        kf.conductance_matrix(biased, [0.1, 1.5], params={"gate": 0}, **options),
        kf.conductance_matrix(gated, [0.1, 1.5], **options),
        atol=2e-7,
    )


def test_three_terminals_with_a_flux_by_sideband():
    omega, last, energy, flux = 0.9, 5, 0.23, np.exp(0.7j)
    syst = kwant.Builder()
    syst[CHAIN(0)] = lambda site, time: 0.8 * np.cos(omega * time + 0.4)
    syst[CHAIN(1)], syst[CHAIN(2)] = 0.3, -0.2
    syst[CHAIN(1), CHAIN(0)] = lambda a, b, time: -1 + 0.3j * np.sin(2 * omega * time)
    syst[CHAIN(2), CHAIN(1)], syst[CHAIN(0), CHAIN(2)] = -0.8, -flux

    def selfenergy(lead, e):
        if lead == 2:
            return -0.35j
        return e / 2 - np.sqrt(e / 2 - 1 + 0j) * np.sqrt(e / 2 + 1 + 0j)

    for site in (0, 1):
        arm = kwant.lattice.chain(norbs=1, name=f"arm{site}")
        lead = kwant.Builder(kwant.TranslationalSymmetry([1]))
        lead[arm(0)] = syst[arm(0)] = 0
        lead[arm.neighbors()] = syst[arm(0), CHAIN(site)] = -1
        syst.attach_lead(lead)
    kf.attach_wide_band_lead(syst, [CHAIN(2)], 0.7)
    driven = kf.lift(syst.finalized(), omega)

    h = {n: np.zeros((3, 3), complex) for n in range(-2 * last, 2 * last + 1)}
    h[0][:] = [[0, -1, -flux], [-1, 0.3, -0.8], [-flux.conjugate(), -0.8, -0.2]]
    h[1][0, 0] = 0.4 * np.exp(-0.4j)
    h[2][1, 0], h[2][0, 1] = -0.15, 0.15
    h[-1], h[-2] = h[1].conj().T, h[2].conj().T
    orders = range(-last, last + 1)
    sigma = np.array(
        [[selfenergy(i, energy + n * omega) for i in range(3)] for n in orders]
    )
    diagonal = energy + omega * np.repeat(orders, 3) - sigma.ravel()
    green = np.linalg.inv(
        np.diag(diagonal) - np.block([[h[m - n] for n in orders] for m in orders])
    )
    root = np.sqrt(abs(2 * sigma.imag.ravel()))
    probabilities = abs(np.eye(len(root)) - 1j * root[:, None] * green * root) ** 2
    expected = probabilities[:, 3 * last : 3 * last + 3].reshape(-1, 3, 3)

    s = kf.smatrix(driven, energy, sidebands=last)
    ours = [
        [[s.transmission(i, j, sideband=n) for j in range(3)] for i in range(3)]
        for n in orders
    ]
    assert_close(ours, expected, atol=1e-12)
    assert abs(expected[last, 0, 1] - expected[last, 1, 0]) > 0.01
    for solver in ("kwant", "sparse"):
        matrix = kf.conductance_matrix(driven, energy, sidebands=last, solver=solver)
        assert_close(matrix, np.eye(3) - expected.sum(axis=0), atol=1e-12)


def test_smatrix_chooses_a_cut_off_within_tol():
    driven = kf.lift(level(), 0.9, {"level": kf.Cosine(5)})
    s = kf.smatrix(driven, 0.2, tol=1e-8)
    for n in (-7, 0, 3, 40):
        green = np.sum(jv(N + n, 5 / 0.9) * jv(N, 5 / 0.9) / (0.2 - 0.9 * N + 0.25j))
        assert s.transmission(1, 0, sideband=n) == pytest.approx(
            0.06 * abs(green) ** 2, abs=1e-8
        )


def test_slow_drive_averages_the_static_conductance():
    syst = chain([0, lambda site, u: u, 0]).finalized()
    values = 1 + 0.8 * np.cos(np.linspace(0, 2 * np.pi, 32, endpoint=False))
    static = np.mean(
        [kwant.smatrix(syst, 0.3, params={"u": u}).transmission(1, 0) for u in values]
    )
    result = kf.conductance(
        kf.lift(syst, 1e-4, {"u": kf.Cosine(0.8, 1)}), 0.3, tol=1e-6
    )
    assert result == pytest.approx(static, abs=1e-6)

"""Thermal averages, against digamma functions and plain quadrature."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, simpson
from scipy.special import expit, jv, psi

import kwant_floquet as kf
from comparing import assert_close
from systems import CHAIN, SOLVERS, chain, level, paper_wire, seeds


def broadened(detuning, width, temperature):
    """The thermal average of a Lorentzian of unit height."""
    z = 0.5 + (width + 1j * detuning) / (2 * np.pi * temperature)
    step = 1e-4 * abs(z)
    trigamma = (psi(z + step) - psi(z - step)) / (2 * step)
    return width / (2 * np.pi * temperature) * trigamma.real


@pytest.mark.parametrize(
    ("width", "temperature", "solver"),
    [
        *((0.1, 1e-4, solver) for solver in SOLVERS),
        (1e-5, 1e-3, "kwant"),
        *itertools.product([0.1, 1e-5], [0.02], ["sparse", "modes"]),
    ],
)
def test_driven_level(width, temperature, solver):
    driven = kf.lift(level((width, width)), 1.5, {"level": kf.Cosine(1, 0.1234)})
    biases, n = np.array([0.12, 0.15, 1.6]), np.arange(-20, 21)
    expected = (
        broadened(biases[:, None] - 0.1234 - 1.5 * n, width, temperature)
        @ jv(n, 1 / 1.5) ** 2
    )
    tol = 1e-5 if solver == "kwant" else 1e-7
    result = kf.conductance(
        driven, biases, temperature=temperature, tol=tol, solver=solver
    )
    assert_close(result, expected, atol=tol)


@settings(max_examples=25)
@given(seeds, st.sampled_from(["sparse", "modes"]))
def test_no_narrow_resonance_is_stepped_over(seed, solver):
    rng = np.random.default_rng(seed)
    width, position = 10 ** rng.uniform(-8, -3), rng.uniform(-0.2, 0.2)
    expected = broadened(position, width, 0.1)
    result = kf.conductance(
        kf.lift(level((width, width)), 1),
        0,
        temperature=0.1,
        params={"level": position},
        tol=expected / 5,
        solver=solver,
    )
    assert abs(result - expected) < expected / 5


@pytest.mark.parametrize("temperature", [1e-3, 0.05, 0.4, 30])
def test_sum_of_a_driven_level(temperature):
    driven = kf.lift(level((1e-3, 1e-3)), 1.5, {"level": kf.Square(-1, 1.2)})
    biases, n = np.array([0.1, 0.3, 15.1]), np.arange(-40000, 40001)
    expected = broadened(biases[:, None] - 0.1 - 1.5 * n, 1e-3, temperature).sum(axis=1)
    result = kf.summed_conductance(driven, biases, temperature=temperature, tol=1e-7)
    assert_close(result, expected, atol=1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
def test_band_edges_and_a_resonance_between_lattice_leads(solver):
    builder = chain([0, 1.7, 0])
    builder[CHAIN(1), CHAIN(0)] = builder[CHAIN(1), CHAIN(2)] = 0.05
    syst = builder.finalized()

    def integrand(energy):
        f = expit((energy - 1.8) / 0.1)
        selfenergy = 0.05**2 * (energy - 1j * np.sqrt(4 - energy**2))
        transmission = abs(selfenergy.imag / (energy - 1.7 - selfenergy)) ** 2
        return transmission * f * (1 - f) / 0.1

    expected = quad(
        integrand, -2, 2, points=[1.69, 1.704, 1.72], epsabs=1e-8, limit=200
    )[0]
    matrix = kf.conductance_matrix(
        kf.lift(syst, 1), 1.8, temperature=0.1, tol=1e-6, solver=solver
    )
    assert_close(matrix, expected * np.array([[1, -1], [-1, 1]]), atol=1e-6)


@pytest.mark.parametrize("leads", [{}, {"lead_hopping": 2}])
def test_wire_against_a_fine_grid(leads):
    driven, grid = paper_wire(4, **leads), (np.arange(3000) + 0.5) * 2.96 / 3000
    cold = kf.summed_conductance(driven, grid, tol=1e-4)
    f = expit((grid[:, None] + 2.96 * np.arange(-3, 3) - 0.3) / 0.2)
    expected = cold @ (f * (1 - f)).sum(axis=1) / 0.2 * 2.96 / 3000
    for solver in ("modes", "sparse"):
        assert (
            abs(
                kf.summed_conductance(driven, 0.3, temperature=0.2, solver=solver)
                - expected
            )
            < 1e-3
        )


def test_truncated_problem_is_averaged_as_it_is():
    driven = paper_wire(3)

    def integrand(energy):
        f = expit((energy - 1.4) / 0.05)
        return kf.summed_conductance(driven, energy, sidebands=1) * f * (1 - f) / 0.05

    result = kf.summed_conductance(driven, 1.4, sidebands=1, temperature=0.05, tol=1e-6)
    grid = np.linspace(0.4, 2.4, 4001)
    assert result == pytest.approx(simpson(integrand(grid), x=grid), abs=1e-6)


def test_vanishing_temperature_is_the_cold_limit():
    driven = paper_wire(6)
    for temperature in (1e-300, 1e-13, 1e-9):
        result = kf.conductance(driven, [0.3, 2], temperature=temperature, tol=1e-7)
        assert_close(result, kf.conductance(driven, [0.3, 2]), atol=1e-7)

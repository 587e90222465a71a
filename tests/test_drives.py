"""Harmonics of waveforms, read from the Sambe matrix of a single level."""

import kwant
import numpy as np
import pytest
from hypothesis import given
from scipy.integrate import quad
from scipy.special import iv, jv

import kwant_floquet as kf
from comparing import assert_close
from systems import CHAIN, level, seeds

ORDERS = np.arange(-6, 7)


def harmonics(onsite, drive=None, omega=1.3, **options):
    syst = kwant.Builder()
    syst[CHAIN(0)] = onsite
    driven = kf.lift(syst.finalized(), omega, drive, **options)
    return driven.sambe(6).hamiltonian_submatrix()[:, 6]


def by_quadrature(function, jumps=()):
    def term(n):
        def integrand(phase):
            return function(phase) * np.exp(1j * n * phase)

        return quad(
            integrand,
            0,
            2 * np.pi,
            points=jumps or None,
            complex_func=True,
            epsabs=1e-11,
            limit=200,
        )[0]

    return np.array([term(n) for n in ORDERS]) / (2 * np.pi)


def test_values():
    square = kf.Square(1, 2, duty=0.25)
    assert [square(p) for p in (0, 1.5, np.pi / 2, 6.2, 6.3)] == [1, 1, 2, 2, 1]
    assert kf.Cosine(2, 1, 0.3, 2)(0.7) == pytest.approx(1 + 2 * np.cos(1.7))
    assert kf.Periodic(lambda phase: phase)(7) == pytest.approx(7 - 2 * np.pi)


def test_cosine_has_the_convention_of_the_docs():
    expected = np.zeros(13, complex)
    expected[[4, 6, 8]] = 0.4 * np.exp(0.3j), 0.1, 0.4 * np.exp(-0.3j)
    result = harmonics(lambda site, a: a, {"a": kf.Cosine(0.8, 0.1, 0.3, 2)})
    assert_close(result, expected, atol=1e-14)


@given(seeds)
def test_steps_enter_nonlinearly_beside_a_cosine(seed):
    rng = np.random.default_rng(seed)
    fractions = rng.dirichlet([3, 3, 3])
    drive = {"a": kf.Steps(rng.normal(size=3), fractions), "b": kf.Cosine(1, 0.2, 0.7)}
    result = harmonics(lambda site, a, b: np.exp(a * b), drive)
    jumps = list(2 * np.pi * np.cumsum(fractions)[:2])
    expected = by_quadrature(lambda p: np.exp(drive["a"](p) * drive["b"](p)), jumps)
    assert_close(result, expected, atol=1e-10)


def test_nonlinear_cosine_gives_bessel_functions():
    result = harmonics(lambda site, a: np.exp(a), {"a": kf.Cosine(3)})
    assert_close(result, iv(ORDERS, 3), atol=1e-11)


@pytest.mark.parametrize(
    ("function", "jumps"),
    [
        (lambda p: p, []),
        (lambda p: 1.0 if p < 2 else -0.5, [2]),
        (lambda p: abs(np.sin(p - 0.3)), [0.3, 0.3 + np.pi]),
        (lambda p: 30.0 * (1 < p < 1.02), [1, 1.02]),
        (lambda p: np.exp(-(((p - 2) / 0.02) ** 2)), [1.9, 2, 2.1]),
        (lambda p: np.cos(64 * p) + np.sin(p), []),
    ],
)
def test_periodic_functions_and_time_arguments(function, jumps):
    expected = by_quadrature(function, jumps)
    result = harmonics(lambda site, a: a, {"a": kf.Periodic(function)})
    assert_close(result, expected, atol=1e-10)
    result = harmonics(lambda site, t: function(1.3 * t % (2 * np.pi)), time_name="t")
    assert_close(result, expected, atol=1e-10)


def test_periodic_jump_transports_as_steps_do():
    drives = (
        kf.Periodic(lambda p: 0.5 if p < 0.6 * np.pi else -1),
        kf.Square(0.5, -1, 0.3),
    )
    first, second = (
        kf.conductance(kf.lift(level(), 1, {"level": d}), 0.2) for d in drives
    )
    assert abs(first - second) < 1e-9


def test_noisy_function_warns_and_points_to_steps():
    noisy = kf.Periodic(lambda phase: np.floor(3000 * phase) % 2)
    with pytest.warns(kf.AccuracyWarning, match="kf.Steps"):
        harmonics(lambda site, a: a, {"a": noisy})


@pytest.mark.parametrize("solver", ["kwant", "sparse", "modes"])
def test_a_high_harmonic_is_not_taken_for_convergence(solver):
    driven = kf.lift(level((0.02, 0.02)), 1, {"level": kf.Cosine(9, harmonic=7)})
    n = np.arange(-9, 10)
    expected = np.sum(jv(n, 9 / 7) ** 2 * 0.02**2 / ((14 - 7 * n) ** 2 + 0.02**2))
    assert abs(kf.conductance(driven, 14, solver=solver) - expected) < 1e-3


def test_waveform_keeps_its_own_copy_of_an_array():
    values = np.array([1.0, 2.0])
    square = kf.Square(values, [0, 0])
    values[:] = 7
    assert square(0).tolist() == [1, 2]

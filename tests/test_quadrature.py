"""The integrals over energy, alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import expit

import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._accuracy import panels, quadrature
from kwant_floquet._accuracy.panels import find_poles
from systems import seeds


class Plain:
    """The kernel 1."""

    def __init__(self, degree):
        self.degree = degree

    def assess(self, panel):
        width = panel.high - panel.low
        return width * (abs(panel.tail).sum(axis=0) + 2 * panel.probe_tail), width

    def integrate(self, panel):
        return panel.rule(np.zeros(0), 1)[1][0] @ panel.values


def integral(
    function, tol, edges=(), probe_amplitude=np.zeros_like, known=None, degree=1
):
    samples = []

    def sample(energies):
        samples.extend(energies)
        return function(energies)[:, None], probe_amplitude(energies)

    domain = panels.stretches([(0, 1)], np.array(edges))
    (value,), error = quadrature.integrate(sample, domain, Plain(degree), tol, known)
    return value, error, len(samples)


def test_smooth_integrand_takes_one_panel():
    value, error, count = integral(np.exp, 1e-10)
    assert abs(value - (np.e - 1)) <= 1e-14 and error < 1e-10
    assert count == panels.ORDER


@given(st.floats(0.05, 0.95), st.sampled_from([1e-3, 1e-6, 1e-9]))
def test_narrow_resonance_is_found_by_its_amplitude(position, width):
    def amplitude(energies):
        return width / (energies - position + 1j * width)

    exact = width * (np.arctan((1 - position) / width) + np.arctan(position / width))
    tol = width / 1000
    value, error, count = integral(lambda e: abs(amplitude(e)) ** 2, tol, (), amplitude)
    assert abs(value - exact) < tol and error < tol
    assert count < 8 * panels.ORDER


@pytest.mark.parametrize("power", [0.5, 1.5])
def test_band_edge_is_smoothed_out(power):
    value, _, count = integral(lambda e: abs(e - 0.3) ** power, 1e-9, edges=[0.3])
    exact = (0.3 ** (power + 1) + 0.7 ** (power + 1)) / (power + 1)
    assert value == pytest.approx(exact, abs=1e-9)
    assert count <= 8 * panels.ORDER


def test_integral_that_cannot_converge_warns(monkeypatch):
    monkeypatch.setattr(quadrature, "MOST_SOLVES", 500)
    with pytest.warns(kf.AccuracyWarning, match="integral over energy stopped"):
        _, error, _ = integral(lambda e: np.sin(1e4 * e), 1e-6)
    assert error > 1e-6


def resonances(seed, count):
    rng = np.random.default_rng(seed)
    poles = rng.uniform(-0.1, 1.1, count) - 1j * 10 ** rng.uniform(-7, -2, count)
    return poles, poles.imag * np.exp(2j * np.pi * rng.random(count))


@given(seeds, st.sampled_from([5, 40, 200]), st.booleans())
def test_many_resonances_take_few_solves_each(seed, count, are_known):
    poles, residues = resonances(seed, count)

    def amplitude(energies):
        return (residues / (energies[:, None] - poles)).sum(axis=1)

    logs = np.log(1 - poles) - np.log(-poles)
    pairs = (logs[:, None] - logs.conj()) / (poles[:, None] - poles.conj())
    exact = (residues @ pairs @ residues.conj()).real
    value, error, solves = integral(
        lambda e: abs(amplitude(e)) ** 2,
        1e-8,
        (),
        amplitude,
        poles if are_known else None,
    )
    assert abs(value - exact) < 1e-8 and error <= 1e-8
    # Halving alone takes about 300 for each.
    assert solves < 100 + (5 if are_known else 25) * count


def test_noise_has_double_poles():
    pole = 0.4 - 1e-6j

    def amplitude(energies):
        return pole.imag / (energies - pole)

    value, _, solves = integral(
        lambda e: abs(amplitude(e)) ** 4, 1e-12, (), amplitude, degree=2
    )
    assert value == pytest.approx(np.pi / 2 * 1e-6, abs=1e-12) and solves < 100


def test_missing_witness_hides_no_resonance():
    def amplitude(energies):
        return 1e-7 / (energies - 0.4 + 1e-7j)

    def probe_amplitude(energies):
        return np.where(energies == energies.max(), np.nan, amplitude(energies))

    value, _, _ = integral(lambda e: abs(amplitude(e)) ** 2, 1e-10, (), probe_amplitude)
    assert value == pytest.approx(np.pi * 1e-7, abs=1e-10)


def test_poles_are_found_between_the_samples():
    poles, x = np.array([-0.3 - 1e-6j, 0.55 - 1e-3j]), np.linspace(-1, 1, 40)
    values = np.exp(1j * x) + (poles.imag / (x[:, None] - poles)).sum(axis=1)
    places, is_complete = find_poles(x, values, 1e-10)
    assert is_complete
    assert (abs(places[:, None] - poles).min(axis=0) < -0.01 * poles.imag).all()


@pytest.mark.parametrize("has_edge", [False, True])
def test_rule_integrates_against_a_fermi_step(has_edge):
    def data(energies):
        return 1 / ((energies - 0.31) ** 2 + 1e-4)

    stretch, level, temperature = panels.Stretch(0, 1, has_edge), 0.3, 0.004
    share = np.array([0.31 + 0.01j])
    poles = 2 / np.pi * np.arcsin(np.sqrt(share)) if has_edge else share
    # The map of an edge mirrors a pole at both ends.
    poles = np.r_[poles, -poles, 2 - poles]
    panel = panels.Panel(stretch, (0, 1), poles)
    panel.take(data(panel.energies), 0 * panel.energies)
    breaks = level + temperature * np.arange(-40, 41, 4)
    energies, rule = panel.rule(breaks, panels.SMOOTH_ORDER)
    exact = quad(
        lambda e: data(e) * expit((level - e) / temperature), 0, 1, points=breaks
    )[0]
    value = expit((level - energies) / temperature) @ rule @ panel.values
    assert_close(value, exact, rtol=1e-10)


def test_errors_of_many_panels_that_add_up_get_another_pass(monkeypatch):
    # With the usual allowance of each panel, that takes hundreds of kinks.
    monkeypatch.setattr(quadrature, "SMALL_SHARE", 1)
    value, error, _ = integral(lambda e: abs(np.sin(11 * np.pi * e)), 1e-4)
    assert abs(value - 2 / np.pi) < error <= 1e-4

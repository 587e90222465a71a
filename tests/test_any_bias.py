"""Junctions whose frequencies are in no simple ratio."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.special import jv

import kwant_floquet as kf
from comparing import assert_close
from junctions import Dot, RandomJunction, lifted, tunnel_junction
from kwant_floquet._keldysh import bias_point, divided, start
from kwant_floquet._keldysh.currents import KeldyshCurrents
from kwant_floquet._keldysh.gauge import Ratios, _lattice
from systems import seeds


class TestAgainstADensePlane:
    LIT, BIAS, TIMES = (2, 0.47, 0.3, 0.15), 0.41, (0.7, 9.0)

    @classmethod
    @functools.cache
    def expected(cls):
        return Dot(*cls.LIT).on_a_plane([cls.BIAS], (3, 4), cls.TIMES)

    def test_two_biases(self):
        dot, biases = Dot(3), [0.41, -0.2732]
        result = kf.current(dot.driven, [*biases, 0], tol=1e-4, **dot.options)
        assert_close(result, dot.on_a_plane(biases, (2, 3))[0], atol=1e-5)
        assert abs(result).min() > 0.05 and abs(result.sum()) < 1e-10

    @pytest.mark.parametrize("way", ["modes", "sparse", "driven region"])
    def test_bias_with_a_gate_and_an_ac_voltage(self, way, monkeypatch):
        if way == "driven region":
            monkeypatch.setattr(divided, "FEW_DRIVEN", 0)
        dot, solver = Dot(*self.LIT), "modes" if way == "modes" else "sparse"
        options = dot.options | {"solver": solver, "tol": 2e-4}
        result = kf.current(dot.driven, [self.BIAS, 0], **options)
        assert_close(result, self.expected()[0], atol=2e-4)

    def test_current_in_time(self):
        dot, (mean, expected) = Dot(*self.LIT), self.expected()
        result = kf.instantaneous_current(
            dot.driven, [self.BIAS, 0], self.TIMES, tol=2e-3, **dot.options
        )
        assert_close(result, expected, atol=2e-3)
        assert abs(expected - mean).max() > 0.1


def test_beside_a_step_is_its_mean_over_the_phase():
    def current(bias, phase):
        driven = lifted(0.5, (0.2, 0), barrier=0.3, phases=(0, phase))
        return kf.current(driven, [bias, 0])[0]

    on_step = [current(0.25, phase) for phase in np.arange(5) * 2 * np.pi / 5]
    assert np.ptp(on_step) > 0.03
    assert current(0.25 + 1e-7, 1) == pytest.approx(np.mean(on_step), abs=1e-4)


@pytest.mark.parametrize("bias", [0.3137, 0.3], ids=["between steps", "on a step"])
def test_tien_and_gordon(bias):
    omega, swing, photons = 0.15, 0.7, np.arange(-3, 4)
    dark = kf.current(tunnel_junction(), np.c_[bias + omega * photons, 0 * photons])
    result = kf.current(tunnel_junction(0.01, omega, swing), [bias, 0])
    assert result[0] == pytest.approx(jv(photons, swing) ** 2 @ dark[:, 0], rel=0.01)


def test_step_of_high_order_costs_as_much_as_any_bias():
    driven, on_step = tunnel_junction(0.01, 0.15, 0.3), 0.075 * 67 / 16
    with kf.reports() as log:
        on, beside = (kf.current(driven, [x, 0]) for x in (on_step, on_step + 1e-7))
    assert log[0].sidebands == log[1].sidebands < 10
    assert_close(on, beside, atol=0.01 * on[0])


def test_step_that_only_the_plane_shows(monkeypatch):
    def current(phase):
        driven = lifted(0.9, (0.9, 0), barrier=0.3, phases=(0, phase))
        return kf.current(driven, [0.15, 0], tol=1e-3)[0]

    expected = current(0.4)
    assert abs(current(0.4 + np.pi / 3) - expected) > 1e-3
    monkeypatch.setattr(start, "LARGEST_DENOMINATOR", 2)
    assert current(0.4) == pytest.approx(expected, abs=1e-4)


def test_plane_that_starts_inside_the_gap(monkeypatch):
    """Two planes that end in the gap would agree that next to nothing flows."""
    monkeypatch.setattr(bias_point, "FIRST_ROWS", 0)
    monkeypatch.setattr(KeldyshCurrents, "_tried", lambda _, point, window: window)
    bias, options = 0.0713, {"barrier": 0.2, "delta": 0.2}
    result = kf.current(lifted(3, (1e-4, 0), **options), [bias, 0], tol=0.02)
    assert result[0] > 0.1
    assert_close(result, kf.current(lifted(**options), [bias, 0]), atol=0.02)


def test_step_between_two_biased_leads():
    """Neither bias is in a simple ratio with Ω, but their difference is."""
    given = [1, 2**0.5, 2**0.5 + 1.5]
    frequencies, integers = _lattice(given, False, Ratios(np.inf, 16))
    assert len(frequencies) == 2
    assert_close(integers @ frequencies, given)


@settings(max_examples=1)
@given(seeds)
def test_unit_and_common_potential_do_not_matter(seed):
    device = RandomJunction(seed, is_small=True)
    device.potentials = device.potentials * 2.37
    plain = device.current(device.lifted(True), tol=0.01)
    moved = device.current(device.lifted(True, 1e3, shift=0.1), 1e3, 0.1, tol=0.01)
    assert_close(plain, moved, atol=1e-3)

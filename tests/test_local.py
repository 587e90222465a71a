"""Wave functions, densities and bond currents."""

import kwant
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import jv

import kwant_floquet as kf
from comparing import assert_close
from systems import Z, level, ns_junction, random_drive, random_wire


def test_without_drive_they_are_kwants():
    syst, params = ns_junction(), {"barrier": 0.4}
    driven = kf.lift(syst, 1)
    waves = kwant.wave_function(syst, 0.6, params=params)(0)[:2]
    assert_close(kf.wave_function(driven, 0.6, params=params)[0], waves, atol=1e-10)
    for ours, kind in (
        (kf.density, kwant.operator.Density),
        (kf.bond_currents, kwant.operator.Current),
    ):
        for operator in (np.eye(2), Z):
            expected = sum(kind(syst, operator)(wave, params=params) for wave in waves)
            assert_close(
                ours(driven, 0.6, operator=operator, params=params),
                expected,
                atol=1e-10,
            )
    expected = kwant.ldos(syst, 0.6, params=params).reshape(-1, 2)
    assert_close(kf.ldos(driven, 0.6, params=params), expected.sum(axis=1), atol=1e-10)
    assert_close(
        kf.ldos(driven, 0.6, operator=np.diag([1, 0]), params=params),
        expected[:, 0],
        atol=1e-10,
    )


def test_driven_level():
    driven, n = kf.lift(level(), 0.9, {"level": kf.Cosine(2)}), np.arange(-30, 31)
    green = jv(n, 2 / 0.9) / (0.3 - 0.9 * n + 0.25j)
    expected = -(jv(n, 2 / 0.9) @ green).imag / np.pi
    assert kf.ldos(driven, 0.3, tol=1e-9) == pytest.approx([expected], abs=1e-9)
    assert kf.density(driven, 0.3, lead=1, tol=1e-9) == pytest.approx(
        [0.2 * np.sum(abs(green) ** 2)], abs=1e-9
    )
    waves = kf.wave_function(driven, 0.3, tol=1e-9)
    for k in (-2, 0, 3):
        expected = 0.3 * abs(jv(n - k, 2 / 0.9) @ green) ** 2
        assert abs(waves[-k][0, 0]) ** 2 == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("kind", ["smooth", "mixed"])
def test_current_through_each_driven_bond_is_the_transmission(kind):
    rng = np.random.default_rng(5)
    driven = kf.lift(
        random_wire(rng, False, True, length=4), 1.1, random_drive(rng, kind)
    )
    currents = kf.bond_currents(driven, 0.2, tol=1e-5)
    forward = [i > j for i, j in driven.system.graph]
    assert_close(currents[forward], kf.conductance(driven, 0.2, tol=1e-5), atol=2e-5)


def test_kwant_draws_them():
    driven = kf.lift(ns_junction(), 0.8, {"barrier": kf.Cosine(0.5)})
    left, right = Figure().subplots(2)
    kwant.plotter.map(driven.system, kf.density(driven, 0.1), ax=left)
    kwant.plotter.current(
        driven.system, kf.bond_currents(driven, 0.1, operator=Z), ax=right
    )
    assert left.images and right.images

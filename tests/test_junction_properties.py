"""What must hold for any junction."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kwant_floquet as kf
from comparing import assert_close
from junctions import RandomJunction
from kwant_floquet._accuracy.matsubara import matsubara_rule
from survey.junctions import error_over_tol
from systems import seeds

TIMES = np.array([0, 2.1, 7.7])


@given(seeds)
@settings(max_examples=6)
def test_currents_sum_to_zero(seed):
    is_driven = seed % 3 == 2
    device = RandomJunction(seed, is_small=is_driven)
    currents = device.current(device.lifted(is_driven), tol=1e-4)
    assert abs(currents.sum()) < 1e-4


@given(seeds, st.floats(-1, 1), st.floats(0, 6))
@settings(max_examples=3)
def test_static_gauge_unit_and_added_cells(seed, shift, phase):
    device, unit = RandomJunction(seed), 1e-7
    expected = device.current(device.lifted(False), times=TIMES)
    other = device.lifted(False, unit, shift=shift, phase=phase, cells=2)
    result = device.current(other, unit, shift, TIMES, solver="sparse")
    assert_close(result, expected, atol=2e-5)


@given(seeds, st.floats(0, 6))
@settings(max_examples=2)
def test_gauge_that_oscillates(seed, phase):
    device, common = RandomJunction(seed, is_small=True), kf.Cosine(0.2, phase=phase)
    expected, result = (
        device.current(device.lifted(True, common=x), times=TIMES, tol=1e-3)
        for x in (None, common)
    )
    assert_close(result, expected, atol=1e-3)


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_tol_holds(seed):
    assert error_over_tol(seed) < 1


def test_majorana_that_nothing_reaches_ends_in_a_warning():
    with pytest.warns(kf.AccuracyWarning, match="from rounding"):
        error_over_tol(58)


@given(st.floats(-12, 1), st.integers(3, 11))
def test_few_energies_give_the_fermi_function(decades, digits):
    temperature, tol = 10**decades, 10.0**-digits
    heights, weights = matsubara_rule(temperature, 100, tol)
    energies = np.geomspace(temperature / 1000, 100, 999)[:, None]
    fitted = energies / (energies**2 + heights**2) @ weights
    assert abs(fitted - np.tanh(energies[:, 0] / temperature / 2) / 2).max() < tol

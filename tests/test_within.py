"""Sums of the conductance over the biases that an experiment measures."""

import numpy as np
import pytest
from scipy.special import jv

import kwant_floquet as kf
from comparing import assert_close
from systems import chain

LEVEL = kf.models.wire(1, coupling=0.01).finalized()
WIRE = kf.lift(kf.models.wire(6).finalized(), 1.5, {"mu": kf.Cosine(2, 1)})


@pytest.mark.parametrize(("low", "high"), [(-1, 1), (0, 2.5), (-0.2, 0.2)])
def test_driven_level_has_bessel_weights(low, high):
    """The ends of the range count."""
    driven = kf.lift(LEVEL, 1, {"mu": kf.Cosine(1.5)})
    orders = np.arange(np.ceil(low), np.floor(high) + 1)
    ours = kf.summed_conductance(driven, 3, within=(low, high))
    assert ours == pytest.approx((jv(orders, 1.5) ** 2).sum(), abs=2e-3)


@pytest.mark.parametrize("solver", ["auto", "sparse", "reduced"])
@pytest.mark.parametrize("temperature", [0, 0.05])
def test_it_is_the_sum_of_its_terms(solver, temperature):
    biases, options = np.array([[0.1, 0.7], [-8.3, 0.75]]), {"temperature": temperature}
    ours = kf.summed_conductance(WIRE, biases, within=(-2, 3), solver=solver, **options)
    terms = biases[..., None] + 1.5 * np.arange(-4, 9)
    values = kf.conductance(WIRE, terms, tol=1e-6, **options)
    assert_close(ours, (values * (abs(terms - 0.5) <= 2.5)).sum(axis=-1), atol=1e-3)


def test_wide_range_gives_the_whole_sum_and_an_empty_one_nothing():
    whole = kf.summed_conductance(WIRE, 0.2)
    assert kf.summed_conductance(WIRE, 0.2, within=(-60, 60)) == pytest.approx(
        whole, abs=2e-3
    )
    assert kf.summed_conductance(WIRE, 0.2, within=(0.3, 0.4)) == 0


@pytest.mark.parametrize("within", [1.0, (1, 0), (0, 1, 2), (0, np.inf), "ab"])
def test_bad_range_is_refused(within):
    with pytest.raises((ValueError, TypeError), match="`within`"):
        kf.summed_conductance(WIRE, 0, within=within)


def test_sum_out_of_reach_points_to_it():
    syst = chain([lambda site, a: a] * 300).finalized()
    driven = kf.lift(syst, 1e-4, {"a": kf.Cosine(1e-4)})
    with pytest.raises(ValueError, match=r"within=\(low, high\)"):
        kf.summed_conductance(driven, 0)
    ours = kf.summed_conductance(driven, 0, within=(-2.5e-4, 2.5e-4))
    assert ours == pytest.approx(5, abs=1e-3)

"""Independent values for the paper's wire. The data file names their methods."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import baseline
import kwant_floquet as kf
from systems import paper_wire

REFERENCE = json.loads((Path(__file__).parent / "data/reference.json").read_text())
OBSERVABLES = [kf.conductance, kf.summed_conductance]


@pytest.mark.parametrize("observable", OBSERVABLES)
@pytest.mark.parametrize("case", REFERENCE["wide_band"]["cases"])
@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"tol": 1e-6}, 1e-5),
        ({"tol": 1e-6, "solver": "modes"}, 1e-5),
        ({}, 1e-3),
        ({"solver": "kwant"}, 1e-3),
        ({"solver": "sparse"}, 1e-3),
    ],
)
def test_wide_band_values(observable, case, options, error):
    table = case[f"bias_over_omega_to_{observable.__name__}"]
    driven = paper_wire(case["L"], case["omega"], leads=case["leads"])
    biases = case["omega"] * np.array(list(table), float)
    result = observable(driven, biases, **options)
    assert_allclose(result, list(table.values()), atol=error, rtol=0)


@pytest.mark.parametrize("solver", ["kwant", "sparse", "auto"])
def test_lattice_lead_value(solver):
    case = REFERENCE["lattice_leads"]
    driven = paper_wire(case["L"], case["omega"], lead_hopping=8)
    result = kf.conductance(
        driven, case["bias"], sidebands=case["sidebands"], solver=solver
    )
    assert abs(result - case["conductance"]) < 1e-9


def test_lattice_lead_value_by_modes():
    # This solver has no truncated problem, so the reference's cut-off limits the test.
    case = REFERENCE["lattice_leads"]
    driven = paper_wire(case["L"], case["omega"], lead_hopping=8)
    with kf.reports() as log:
        result = kf.conductance(driven, case["bias"], solver="modes", tol=1e-7)
    assert log[0].solver == "modes"
    finer = [kf.conductance(driven, case["bias"], sidebands=n) for n in (40, 80)]
    # Richardson's extrapolation of an error that falls as 1/N³.
    assert abs(result - (finer[1] + (finer[1] - finer[0]) / 7)) < 2e-7
    assert abs(result - case["conductance"]) < 2 * abs(finer[1] - case["conductance"])


@pytest.mark.parametrize("leads", [{"coupling": 0.3}, {"lead_hopping": 8}])
@pytest.mark.parametrize("solver", ["kwant", "auto"])
def test_truncated_sum_equals_replicas_written_by_hand(leads, solver):
    by_hand = baseline.wire(6, 2.96, 3, **leads)
    for bias in (0.1, 4.0):
        result = kf.summed_conductance(
            paper_wire(6, **leads), bias, sidebands=3, solver=solver
        )
        assert abs(result - baseline.summed_conductance(by_hand, bias)) < 1e-11

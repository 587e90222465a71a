"""Independent values for the paper's wire. The data file names their methods."""

import json

import numpy as np
import pytest

import baseline
import kwant_floquet as kf
import wire_reference
from comparing import assert_close
from systems import paper_wire

REFERENCE = json.loads(wire_reference.PATH.read_text())
WIRE, WIDE_BAND, CHAINS = (REFERENCE[k] for k in ("wire", "wide_band", "lattice_leads"))
OBSERVABLES = [kf.conductance, kf.summed_conductance]
DEFAULT_TOL = 1e-3
# The rounding of two solves of one truncated problem.
ROUNDING = 1e-12


@pytest.mark.parametrize("case", WIDE_BAND["cases"])
def test_generator_gives_the_stored_wide_band_values(case):
    biases = wire_reference.biases_of(case)
    # A quarter of the sidebands is enough for the accuracy that the file claims.
    last = wire_reference.LAST_SIDEBAND // 4
    fresh = wire_reference.by_step_modes(
        WIRE, case, WIDE_BAND["coupling"], *biases, last
    )
    for values, table in zip(fresh, wire_reference.tables_of(case), strict=True):
        assert_close(values, list(table.values()), atol=WIDE_BAND["accuracy"])


@pytest.mark.parametrize("leads", [1, 2])
def test_two_routes_of_the_generator_agree(leads):
    wire, case = {**WIRE, "duty": 0.3}, {"L": 5, "omega": 2.96, "leads": leads}
    arguments = wire, case, 0.7, [-3.1, 0, 0.4], [0, 0.9]
    assert_close(
        np.hstack(wire_reference.by_step_modes(*arguments)),
        np.hstack(wire_reference.by_exponentials(*arguments)),
        atol=WIDE_BAND["accuracy"],
    )


def test_generator_gives_the_stored_lattice_lead_value():
    value = wire_reference.between_chains(WIRE, CHAINS, CHAINS["sidebands"])
    assert abs(value - CHAINS["conductance"]) < CHAINS["accuracy"]


@pytest.mark.parametrize("observable", OBSERVABLES)
@pytest.mark.parametrize("case", WIDE_BAND["cases"])
@pytest.mark.parametrize(
    "options",
    [
        {"tol": 1e-6},
        {"tol": 1e-9},
        {"tol": 1e-9, "solver": "modes"},
        {},
        {"solver": "kwant"},
        {"solver": "sparse"},
    ],
    ids=str,
)
def test_wide_band_values(observable, case, options):
    table = case[f"bias_over_omega_to_{observable.__name__}"]
    driven = paper_wire(case["L"], case["omega"], leads=case["leads"])
    biases = case["omega"] * np.array(list(table), float)
    result = observable(driven, biases, **options)
    assert_close(result, list(table.values()), atol=options.get("tol", DEFAULT_TOL))


def between_chains(**options):
    leads = {name: CHAINS[name] for name in ("lead_hopping", "contact")}
    driven = paper_wire(CHAINS["L"], CHAINS["omega"], **leads)
    return kf.conductance(driven, CHAINS["bias"], **options)


@pytest.mark.parametrize("solver", ["kwant", "sparse", "auto"])
def test_lattice_lead_value(solver):
    result = between_chains(sidebands=CHAINS["sidebands"], solver=solver)
    assert abs(result - CHAINS["conductance"]) < ROUNDING


@pytest.mark.parametrize(("solver", "tol"), [("modes", 1e-7), ("sparse", 1e-5)])
def test_lattice_lead_value_without_a_cut_off(solver, tol):
    result = between_chains(solver=solver, tol=tol)
    assert abs(result - CHAINS["conductance_without_cut_off"]) < tol


@pytest.mark.parametrize("leads", [{"coupling": 0.3}, {"lead_hopping": 8}])
@pytest.mark.parametrize("solver", ["kwant", "auto"])
def test_truncated_sum_equals_replicas_written_by_hand(leads, solver):
    by_hand = baseline.wire(6, 2.96, 3, **leads)
    for bias in (0.1, 4.0):
        result = kf.summed_conductance(
            paper_wire(6, **leads), bias, sidebands=3, solver=solver
        )
        assert abs(result - baseline.summed_conductance(by_hand, bias)) < ROUNDING

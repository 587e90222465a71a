"""Invariants of transport, over random complex Hamiltonians and drives."""

import kwant
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kwant_floquet as kf
from comparing import assert_close
from systems import random_drive, random_wire, seeds

kinds = st.sampled_from(["steps", "smooth", "mixed"])
omegas = st.sampled_from([0.6, 1.7, 4.0])


def random_case(seed, kind, omega, superconducting, lattice_leads, shift=0.0):
    rng = np.random.default_rng(seed)
    syst = random_wire(rng, superconducting, lattice_leads)
    return kf.lift(syst, omega, random_drive(rng, kind, shift)), rng.uniform(-2, 2)


def by_modes_alone(observable, *arguments, **options):
    """Use the sweep solver. conftest.py fails a test in which another answers."""
    return observable(*arguments, solver="modes", **options)


@given(seeds, kinds, omegas, st.booleans(), st.booleans())
def test_unitarity(seed, kind, omega, superconducting, lattice_leads):
    driven, energy = random_case(seed, kind, omega, superconducting, lattice_leads)
    s = kf.smatrix(driven, energy, sidebands=4)
    columns = np.block(
        [
            [s.amplitudes(i, j, sideband=None, process=None) for j in (0, 1)]
            for i in (0, 1)
        ]
    )
    assert columns.shape[1] == s.num_propagating(0) + s.num_propagating(1)
    assert_close(columns.conj().T @ columns, np.eye(columns.shape[1]), atol=1e-10)


@given(seeds, kinds, omegas, st.booleans(), st.integers(-2, 2))
def test_particle_hole_symmetry(seed, kind, omega, lattice_leads, n):
    # Exchanging electrons and holes mirrors the energy and the sidebands.
    driven, energy = random_case(seed, kind, omega, True, lattice_leads)

    here, mirrored = (kwant.smatrix(driven.sambe(3), e) for e in (energy, -energy))
    ours = kf.smatrix(driven, energy, sidebands=3)
    for lead in (0, 1):
        for hole, process in enumerate(["normal", "andreev"]):
            value = ours.transmission(lead, 0, sideband=n, process=process)
            assert value == pytest.approx(
                here.transmission((lead, 2 * (3 + n) + hole), (0, 6)), abs=1e-10
            )
            image = mirrored.transmission((lead, 2 * (3 - n) + 1 - hole), (0, 7))
            assert value == pytest.approx(image, abs=1e-10)


@given(seeds, kinds, omegas, st.booleans(), st.booleans())
def test_sum_is_periodic_and_is_the_sum(
    seed, kind, omega, superconducting, lattice_leads
):
    driven, bias = random_case(seed, kind, omega, superconducting, lattice_leads)
    summed = kf.summed_conductance(
        driven, [bias, bias + omega, bias - 7 * omega], tol=1e-5
    )
    assert_close(summed, summed[0], atol=1e-9)
    # Andreev reflection and transmission fall off as V⁻⁴ or faster.
    last = int((8 if lattice_leads else 60) / omega) + 1
    terms = kf.conductance(driven, bias + omega * np.arange(-last, last + 1), tol=1e-5)
    # Up to 200 terms err by `tol` each, and those beyond the last are missing.
    assert terms.sum() == pytest.approx(summed[0], abs=1e-4)


@settings(max_examples=7)
@given(seeds, kinds, omegas, st.booleans(), st.booleans())
def test_time_origin(seed, kind, omega, superconducting, lattice_leads):
    cases = [
        random_case(seed, kind, omega, superconducting, lattice_leads, s)
        for s in (0, 0.6)
    ]
    for options in ({"sidebands": 3, "solver": "kwant"}, {"solver": "modes"}):
        for observable in (kf.conductance_matrix, kf.summed_conductance):
            first, second = (observable(*case, **options) for case in cases)
            # Each lattice result has its own cut-off; the others are exact.
            exact = "sidebands" in options or not lattice_leads
            assert_close(first, second, atol=1e-9 if exact else 2e-3)


@settings(max_examples=10)
@given(seeds, kinds, omegas, st.booleans(), st.booleans())
def test_solvers_agree(seed, kind, omega, superconducting, lattice_leads):
    driven, bias = random_case(seed, kind, omega, superconducting, lattice_leads)
    tol = 1e-8 if kind == "smooth" else 1e-4
    for observable in (kf.conductance_matrix, kf.summed_conductance):
        # The sum over all sidebands has a power-law tail between wide-band leads.
        limit = max(tol, 1e-5) if observable is kf.summed_conductance else tol
        expected = observable(driven, bias, solver="kwant", tol=limit)
        assert_close(
            by_modes_alone(observable, driven, bias, tol=limit),
            expected,
            atol=2 * limit,
        )
        assert_close(
            observable(driven, bias, solver="sparse", tol=limit), expected, atol=1e-9
        )


@pytest.mark.parametrize("omega", [0.6, 3.0])
@pytest.mark.parametrize("coupling", [0.25, 4.0, 40.0])
@pytest.mark.parametrize("mu", [kf.Square(0, 0), kf.Square(0, 1, 0.3), kf.Cosine(0.7)])
def test_flat_bands(omega, coupling, mu):
    # At Δ = w and μ = 0 the bulk is degenerate, and ν = 4 is an exceptional point.
    syst = kf.models.wire(5, delta=1, coupling=coupling).finalized()
    driven, biases = kf.lift(syst, omega, {"mu": mu}), [0, 0.37, 2]
    for observable in (kf.conductance, kf.summed_conductance):
        expected = observable(driven, biases, solver="sparse")
        assert_close(
            by_modes_alone(observable, driven, biases, tol=1e-7), expected, atol=1e-3
        )
    assert_close(
        kf.conductance(driven, biases, solver="kwant"),
        kf.conductance(driven, biases),
        atol=1e-3,
    )


@given(seeds, kinds, omegas)
def test_normal_device_conserves_current(seed, kind, omega):
    driven, bias = random_case(seed, kind, omega, False, False)
    assert_close(kf.conductance_matrix(driven, bias).sum(axis=0), 0, atol=1e-10)


@settings(max_examples=30)
@given(
    seeds, st.integers(1, 5), st.sampled_from([kf.conductance, kf.summed_conductance])
)
def test_tol_holds_on_resonances(seed, length, observable):
    rng = np.random.default_rng(seed)
    omega, amplitude = rng.uniform(1.5, 6), rng.uniform(0.1, 1.5)
    wire = kf.models.wire(length, delta=1j, coupling=10 ** rng.uniform(-2, -0.3))
    waves = kf.Square(1 - amplitude, 1 + amplitude, 0.3), kf.Cosine(amplitude, 1)
    driven = kf.lift(wire.finalized(), omega, {"mu": waves[seed % 2]})
    biases = kf.quasienergies(driven)[:3]
    exact = observable(driven, biases, solver="modes")
    assert_close(observable(driven, biases, solver="sparse"), exact, atol=1e-3)


@pytest.mark.parametrize("omega", [2, 3])
def test_tol_holds_for_the_sum_between_leads_on_one_site(omega):
    driven = kf.lift(kf.models.wire(1).finalized(), omega, {"mu": kf.Square(2.1, 4.8)})
    exact = kf.summed_conductance(driven, 0, solver="modes")
    assert abs(kf.summed_conductance(driven, 0, solver="sparse") - exact) < 1e-3


@pytest.mark.parametrize("solver", ["kwant", "sparse"])
@pytest.mark.parametrize(
    ("wire", "omega", "mu", "bias", "tol"),
    [
        (
            {"delta": 0.5113, "leads": 1, "coupling": 0.1673},
            0.7064,
            kf.Cosine(1.0452, 1.85),
            1.4319,
            1e-3,
        ),
        (
            {"delta": 0.6794, "leads": 1, "lead_hopping": 5.638, "contact": 0.1234},
            1.8905,
            kf.Cosine(1.7299, 0.6832),
            -3.4795,
            1e-3,
        ),
        (
            {"delta": 1.3835, "lead_hopping": 3.5588, "contact": 0.5068},
            0.95138,
            kf.Square(1.5507, 2.2965, 0.4924),
            3.7538,
            1e-2,
        ),
    ],
)
def test_tol_holds_when_a_far_sideband_is_resonant(wire, omega, mu, bias, tol, solver):
    # Small cut-offs agree with each other here, and all of them miss a level.
    driven = kf.lift(kf.models.wire(8, **wire).finalized(), omega, {"mu": mu})
    exact = by_modes_alone(kf.conductance, driven, bias, tol=1e-6)
    assert abs(kf.conductance(driven, bias, solver=solver, tol=tol) - exact) < tol


@pytest.mark.parametrize(
    ("wire", "omega", "mu", "bias"),
    [
        (
            {
                "length": 8,
                "delta": 0.484256,
                "lead_hopping": 3.978793,
                "contact": 0.158239,
            },
            0.890788,
            kf.Square(-0.411024, 2.59346, 0.337021),
            -1.862812,
        ),
        (
            {"length": 6, "delta": 0.358146, "coupling": 0.020865},
            1.12149,
            kf.Square(1.255123, 4.243021, 0.292937),
            -6.037165,
        ),
    ],
)
def test_tol_holds_on_a_resonance_that_small_cut_offs_misplace(wire, omega, mu, bias):
    driven = kf.lift(kf.models.wire(leads=1, **wire).finalized(), omega, {"mu": mu})
    exact = by_modes_alone(kf.conductance, driven, bias, tol=1e-6)
    assert exact > 5e-3
    assert abs(kf.conductance(driven, bias, solver="sparse") - exact) < 1e-3


def test_tol_holds_when_a_far_sideband_leaks_into_a_lead():
    rng = np.random.default_rng(22)
    syst = random_wire(rng, superconducting=False, lattice_leads=True, length=5)
    driven = kf.lift(syst, 0.77, random_drive(rng, "steps"))
    exact = kf.conductance(driven, -1.6, solver="kwant", sidebands=60)
    assert abs(by_modes_alone(kf.conductance, driven, -1.6) - exact) < 1e-3

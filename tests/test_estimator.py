"""The estimate of a cut-off's error, against the errors themselves."""

import functools
from unittest import mock

import kwant
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._accuracy import cutoff, outside
from kwant_floquet._accuracy.correction import ErrorRequest, terminal_error
from kwant_floquet._accuracy.leak import leak_correction
from kwant_floquet._accuracy.pairs import pair_errors
from kwant_floquet._accuracy.static import StaticGreen, StaticSystem
from kwant_floquet._accuracy.tolerance import Accuracy
from kwant_floquet._sambe.channels import Incoming
from kwant_floquet._sambe.contacts import Contacts
from kwant_floquet._solvers.problem import ScatteringProblem
from kwant_floquet._solvers.sparse_solver import SparseSolver
from survey.devices import Device, Lead, Wave
from survey.references import Replicas
from survey.trials import trials
from systems import (
    CHAIN,
    between_wide_bands,
    chain,
    chain_lead,
    level,
    random_drive,
    random_wire,
    seeds,
)

kinds = st.sampled_from(["steps", "smooth", "mixed"])


def correction_of(driven, energy, sidebands, tol=1e-9):
    incoming, device = Incoming([0], range(1), 1), driven._device(None)
    problem = ScatteringProblem(
        device, Accuracy.checked(tol, None, "sparse"), incoming, (0, 0)
    )
    contacts = Contacts(device, np.array([energy]), range(-sidebands, sidebands + 1))
    solve = SparseSolver(problem).green(contacts).everywhere
    request = ErrorRequest(incoming, terminal_error, tol)
    return leak_correction(StaticSystem(problem.device), contacts, solve, request)


@given(seeds, kinds)
def test_couplings_are_the_harmonics(seed, kind):
    rng = np.random.default_rng(seed)
    device = kf.lift(random_wire(rng, False), 1, random_drive(rng, kind))._device(None)
    waves, h = rng.normal(size=(3, 1, 6, 2)) + 0j, device.hamiltonian
    leak = StaticSystem(device).couplings.between(
        np.array([-2, 5]), np.arange(3), waves
    )
    for m, ours in zip((-2, 5), leak, strict=True):
        expected = sum(h.harmonic(m - n) @ waves[n, 0] for n in range(3))
        assert_close(ours[0], expected, atol=1e-12)


def test_swing_of_a_cosine_is_its_amplitude():
    static = StaticSystem(kf.lift(level(), 1, {"level": kf.Cosine(0.7)})._device(None))
    assert static.couplings.swing(np.ones((1, 1))) == pytest.approx(0.7)


@pytest.mark.parametrize(("energy", "weight"), [(0.45, 4), (0.7, 0)])
def test_level_is_within_reach_of_the_swing_only(energy, weight):
    driven = kf.lift(level((0.002,)), 1, {"level": kf.Cosine(0.1, 0.5)})
    green = StaticGreen(StaticSystem(driven._device(None)), np.array([energy]))
    source = np.full((1, 1, 1), 2 + 0j)
    found, nearest = green.within_reach(source, green(source), lambda _: 0, 1e-6)
    assert found == pytest.approx(weight)
    assert nearest.width == pytest.approx(0.001)
    assert nearest.distance == pytest.approx(abs(energy - 0.5 + 0.001j))


def test_leak_of_a_weakly_driven_level_is_the_one_photon_flux():
    rate, amplitude, energy = 0.5, 1e-3, 0.3
    driven = kf.lift(level((rate,)), 1, {"level": kf.Cosine(amplitude)})
    green = 1 / (energy + np.array([0, -1, 1]) + 0.5j * rate)
    flux = (abs(rate * green[0] * amplitude / 2 * green[1:]) ** 2).sum()
    assert correction_of(driven, energy, 0).escaped == pytest.approx(flux, rel=1e-4)


@given(seeds, st.booleans(), st.booleans())
def test_change_is_twice_the_first_order(seed, superconducting, lattice_leads):
    rng = np.random.default_rng(seed)
    syst = random_wire(rng, superconducting, lattice_leads)
    drive = {"a": kf.Cosine(1e-3, 0.1), "b": kf.Cosine(1e-3, 0, 1)}
    driven, energy = kf.lift(syst, 1.3, drive), rng.uniform(-1, 1)
    narrow, wide = (correction_of(driven, energy, n, tol=1e-12) for n in (0, 3))
    true = wide.amplitudes[:, wide.contacts.channels.sidebands == 0] - narrow.amplitudes
    assert_close(narrow.change / 2, true, atol=0.02 * abs(true).max())


@pytest.mark.parametrize("sidebands", [6, 12, 24])
@pytest.mark.parametrize("voltage", [False, True])
def test_estimate_under_steps_is_above_the_error_but_not_far(sidebands, voltage):
    syst, wave = (
        chain([0.5, lambda site, u: u, -0.3]).finalized(),
        kf.Square(-1, 1, 0.3),
    )
    driven = kf.lift(syst, 1.1, {"u": wave})
    if voltage:
        drive, voltages = {"u": kf.Steps([0], [1])}, {0: kf.Square(-0.7, 0.3, 0.3)}
        driven = kf.lift(syst, 1.1, drive, lead_voltages=voltages)
    exact, *nearby = (
        kf.conductance(driven, 0.3, sidebands=n)
        for n in (150, *range(sidebands, sidebands + 4))
    )
    estimate = terminal_error(correction_of(driven, 0.3, sidebands, tol=1))
    # The error oscillates with the cut-off, and may pass through zero.
    assert abs(nearby[0] - exact) < estimate < 50 * abs(nearby - exact).max()


@functools.cache
def far_side_dot(distance):
    """It lies far above the leads' band. Only the harmonic `distance` broadens it."""
    static, drive = np.zeros((2, 4, 4))
    static[[0, 1], [1, 3]], static[2, 2], drive[1, 2] = -1, (distance + 0.2) / 2, 1
    wave = Wave(np.array([-0.7, 0.3]), np.array([0.3, 0.7]))
    leads = [Lead(site, 1, is_wide=False) for site in (0, 3)]
    device = Device(
        1, static + static.T, [(wave, drive + drive.T)], leads, np.ones(1), ()
    )
    reference = Replicas(device, 120)
    start = np.eye(4)[2][:, None] * (reference.photons == distance) + 0j
    bias, driven = reference.resonance(0.2 + 0j, start.ravel()).real, device.lifted()
    exact = reference.conductance(bias)[0]
    assert abs(kf.conductance(driven, bias, sidebands=distance - 3) - exact) > 0.2
    return driven, bias, exact


@pytest.mark.parametrize("solver", ["auto", "modes", "sparse", "kwant"])
@pytest.mark.parametrize("distance", [15, 45])
def test_bound_state_in_a_far_sideband_is_found(distance, solver):
    driven, bias, exact = far_side_dot(distance)
    result = kf.conductance(driven, bias, solver=solver, tol=0.01)
    assert result == pytest.approx(exact, abs=0.01)


def test_far_resonance_in_a_band_of_a_thousand_sidebands():
    # Two levels at the ends of a wide spectrum, which the jumps of the drive connect.
    syst = kwant.Builder()
    syst[CHAIN(0)], syst[CHAIN(1)], syst[CHAIN(2)] = 0, 201, -800
    syst[CHAIN(1), CHAIN(0)] = lambda to, source, t: t
    syst[CHAIN(2), CHAIN(0)] = 1
    for site, coupling in ((0, 0.05), (1, 0.001)):
        kf.attach_wide_band_lead(syst, CHAIN(site), coupling)
    driven = kf.lift(syst.finalized(), 1, {"t": kf.Square(-0.5, 0.5)})
    exact = kf.conductance(driven, 0.001, solver="modes")
    assert exact > 0.3 and kf.conductance(driven, 0.001, sidebands=100) < 1e-3
    assert kf.conductance(driven, 0.001, solver="sparse") == pytest.approx(
        exact, abs=1e-3
    )
    with kf.reports() as log:
        assert kf.conductance(driven, 0.001) == pytest.approx(exact, abs=1e-3)
    # "auto" begins with sidebands, and thinks again once it needs hundreds.
    assert log[0].solver == "modes"


def test_far_sidebands_with_no_level_are_passed_in_runs():
    syst = chain([0, lambda site, u: u, 0])
    syst[kwant.lattice.chain(norbs=1, name="high")(0)] = 1e5
    driven = kf.lift(syst.finalized(), 1.3, {"u": kf.Square(-0.3, 0.3)})
    with mock.patch.object(outside, "StaticGreen", wraps=StaticGreen) as spy:
        kf.conductance(driven, 0.2, solver="sparse")
    assert sum(call.args[1].size for call in spy.call_args_list) < 200


def test_band_edge_outside_the_window_is_seen():
    syst = chain([0, lambda site, u: u]).finalized()
    syst.leads = [kwant.builder.ModesLead(lead.modes, [], []) for lead in syst.leads]
    driven = kf.lift(syst, 1, {"u": kf.Cosine(0.3)})
    assert terminal_error(correction_of(driven, 0, 1)) > 0.008


@pytest.mark.parametrize("solver", ["sparse", "modes"])
def test_current_between_levels_far_from_the_fermi_level(solver):
    # Stoof and Nazarov's resonant current through a double dot, for the harmonic 31.
    rate, hopping = 0.02, 2 * 0.2 / (np.pi * 31)
    syst = between_wide_bands([-15.5, 15.5], lambda to, source, t: t, rate)
    driven = kf.lift(syst, 1, {"t": kf.Square(-0.2, 0.2)})
    expected = 2 * np.pi * 2 * hopping**2 * rate / (rate**2 + 4 * hopping**2)
    errors = pair_errors(StaticSystem(driven._device(None)), range(1), 1)
    assert expected / 2 < errors[10] < 30 * expected and errors[40] < expected / 100
    assert abs(kf.current(driven, [0, 0], sidebands=10)[0]) < expected / 100
    assert kf.current(driven, [0, 0], solver=solver)[0] == pytest.approx(
        expected, rel=0.05
    )


@pytest.mark.parametrize("solver", ["sparse", "modes"])
def test_pumping_across_a_gap_of_the_leads(solver):
    # No channel is open within two sidebands of the Fermi level.
    syst = kwant.Builder()
    syst[CHAIN(0)] = lambda site, u: u
    for direction in (-1, 1):
        syst.attach_lead(chain_lead(direction, 3.5 * direction, -0.5))
    driven = kf.lift(syst.finalized(), 1, {"u": kf.Cosine(4)})
    exact = kf.current(driven, [0, 0], sidebands=16, tol=1e-6)
    assert exact[0] > 0.01
    assert_close(kf.current(driven, [0, 0], solver=solver), exact, atol=1e-3)


def test_one_solve_is_enough_for_most_biases():
    syst = chain([lambda site, u: u] * 300).finalized()
    driven, biases = (
        kf.lift(syst, 0.01, {"u": kf.Cosine(0.002)}),
        np.linspace(0.5, 1, 40),
    )
    solved = []

    def green(solver, contacts, original=SparseSolver.green):
        solved.extend(contacts.energies)
        return original(solver, contacts)

    with mock.patch.object(SparseSolver, "green", green):
        kf.conductance(driven, biases, solver="sparse")
    assert len(solved) < 1.3 * len(biases)


@pytest.mark.parametrize(
    ("margin", "leak", "expected"), [(21, 1e-14, 19), (21, 1e-5, 21), (2, 1e-5, 2)]
)
def test_side_whose_leak_is_too_faint_to_follow_can_shrink(margin, leak, expected):
    shares = {1: np.array([[5e-4], [leak]]), 2: np.array([[1e-4], [0]])}
    margins, errors = np.array([8, margin]), np.array([5e-4])
    wanted = cutoff.suggested_margins(margins, errors, shares, 1e-3, is_smooth=True)
    assert wanted.tolist() == [[8, expected]]


def test_margins_grow_until_the_estimate_is_met_and_no_further():
    needs, tried = np.array([3, 3, 40, 3]), []

    def attempt(margins, positions):
        tried.append(margins.max())
        errors = 1.0 * (margins.min() < needs[positions])
        wanted = cutoff.suggested_margins(margins, errors, {}, 0.5, is_smooth=True)
        return cutoff.Estimate(errors, wanted)

    (errors, margins), reason = cutoff.converge(attempt, 4, 0.5, lambda _: None)
    assert reason is None and not errors.any() and (margins.min(axis=1) >= needs).all()
    assert (margins.max(axis=1) < 2 * needs).all() and len(tried) < 15
    found, reason = cutoff.converge(
        attempt, 4, 0.5, lambda m: "too large" * int(m.max() > 20)
    )
    with pytest.warns(kf.AccuracyWarning, match="1 result.*up to 1.*too large"):
        cutoff.warn_unconverged(found, 0.5, reason)


@pytest.mark.parametrize("seed", [*range(2, 7), *range(15, 25), 28, 538, 2471])
def test_quick_survey(seed):
    # With no reference, the error is NaN, and that fails too.
    results = trials(seed)
    assert results and all(t.error <= 1 and not t.has_warned for t in results), results


def test_integral_in_a_wide_band_needs_no_window_that_spans_it():
    """Levels at the ends of any window are misplaced, but hardly fed."""
    syst = chain([0.4, *[lambda site, gate: gate] * 30, 0.4]).finalized()
    driven = kf.lift(syst, 0.02, {"gate": kf.Cosine(0.02)})
    with kf.reports() as log:
        ours = kf.current(driven, [0.01, 0], solver="sparse")
    assert log[0].sidebands < 10
    exact = kf.current(driven, [0.01, 0], sidebands=12, tol=1e-9)
    assert abs(ours - exact).max() < log[0].error < 3e-5

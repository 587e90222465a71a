"""Each term of an error estimate, and each rescue, on a case that needs it.

Every test here fails if the part that it names is taken out. So these are the cases to
try first on a simpler method.
"""

import functools

import kwant
import numpy as np
import pytest

import junctions
import kicks
import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._accuracy.correction import (
    ErrorRequest,
    channel_error,
    terminal_error,
)
from kwant_floquet._accuracy.limits import limit_from_above
from kwant_floquet._accuracy.tolerance import Accuracy
from kwant_floquet._observables.circuit import Circuit
from kwant_floquet._sambe.channels import Incoming
from kwant_floquet._solvers import engine, plan, registry
from kwant_floquet._solvers.dyson_solver import DysonSolver
from kwant_floquet._solvers.problem import ScatteringProblem
from kwant_floquet._solvers.runner import Runner
from kwant_floquet._solvers.scattering import Measure
from kwant_floquet._solvers.sparse_solver import SparseSolver
from survey.devices import random_device
from systems import (
    CHAIN,
    ONE,
    Z,
    between_wide_bands,
    chain,
    complex_matrix,
    hermitian,
    level,
    paper_wire,
)


def error_and_estimate(driven, energy, method, margin, norm=terminal_error):
    """The error is that of the probability to end in a terminal, or with
    `channel_error` in one sideband of it. The reference has the margin 60."""
    incoming, device = Incoming([0], range(1), 1), driven._device(None)
    accuracy = Accuracy.checked(1e-3, None, "auto")
    problem = ScatteringProblem(device, accuracy, incoming, (energy, energy))
    runner, at = Runner(problem), np.array([energy])

    def probabilities(s):
        result = np.zeros((1, 6, 201))
        places = 0, s.outgoing.terminals, s.outgoing.sidebands
        np.add.at(result, places, s.probabilities[0].sum(axis=1))
        return result

    measure = Measure(probabilities, (6, 201))
    window = problem.window_for(method, margin, energy)
    errors = runner.sample(method, window, measure, at)[0]
    errors -= runner.sample(SparseSolver, range(-60, 61), measure, at)[0]
    error = abs(errors if norm is channel_error else errors.sum(axis=2)).max()
    request = ErrorRequest(incoming, norm, error)
    return error, runner.checked(method, window, at, request)[1].errors[0]


class TestVoltages:
    @pytest.mark.parametrize(
        ("onsite", "hopping", "wave", "energy", "margin"),
        [
            (0.8, -0.8, kf.Cosine(1.8), -0.987, 4),
            (-1.5, -0.4, kf.Square(2, -0.5, 0.2), -0.787, 2),
        ],
    )
    def test_lead_sends_the_outer_wave_back(
        self, onsite, hopping, wave, energy, margin
    ):
        syst = chain([onsite, 0], hopping).finalized()
        driven = kf.lift(syst, 1, lead_voltages={0: wave})
        error, estimate = error_and_estimate(driven, energy, SparseSolver, margin)
        assert 1e-4 < error < estimate < 10 * error

    @pytest.mark.parametrize(
        ("seed", "method", "margin", "norm"),
        [
            # The exact lead sees the wave in other sidebands than the truncated one.
            (54, SparseSolver, 6, channel_error),
            # The phase errs in both of the windows that "modes" compares.
            (215, DysonSolver, 3, terminal_error),
            (24, DysonSolver, 1, terminal_error),
        ],
    )
    def test_cut_off_phase(self, seed, method, margin, norm):
        rng = np.random.default_rng(seed)
        device = random_device(rng, "voltage")
        energy = rng.uniform(*device.energies)
        error, estimate = error_and_estimate(
            device.lifted(), energy, method, margin, norm
        )
        assert 1e-6 < error < estimate < 30 * error

    def test_jump_lifts_heat_from_deep_levels(self):
        syst = between_wide_bands([0.1, 0.1], hopping=8, coupling=16)
        driven = kf.lift(syst, 1, lead_voltages={0: kf.Square(0.2, -0.2)})
        near, far = (
            kf.heat_current(driven, [0, 0], sidebands=n, tol=1e-5) for n in (32, 64)
        )
        # Heat converges as 1/N².
        exact = far + (far - near) / 3
        result = kf.heat_current(driven, [0, 0], solver="sparse", tol=5e-4)
        assert_close(result, exact, atol=5e-4)


class TestPulses:
    def test_brief_step_is_no_kick(self):
        drive = {"p": kicks.stepped_pulse(1, 0, 0.02), "q": kf.Steps([0], [1])}
        driven = kf.lift(kicks.kicked_wire(1), kicks.OMEGA, drive, charge=1)
        result = kf.conductance(driven, [0.3, 1], solver="sparse", tol=0.01)
        assert_close(
            result, kf.conductance(driven, [0.3, 1], solver="modes"), atol=0.01
        )

    def test_keldysh_warns_of_a_step_that_it_takes_for_a_kick(self, monkeypatch):
        """Its first two windows agree within `tol`, and both miss it."""
        syst = chain([0.2, lambda site, p: p, -0.3]).finalized()
        driven = kf.lift(syst, kicks.OMEGA, {"p": kicks.stepped_pulse(1, 0, 0.002)})
        exact = kf.current(driven, [0.5, -0.5])
        monkeypatch.setattr(plan, "PATIENCE_SECONDS", 0)
        monkeypatch.setattr(plan, "PATIENCE_RATIO", 1)
        circuit = Circuit(driven, [0.5, -0.5], 0, None)
        accuracy_in = functools.partial(registry.checked_accuracy, 0.02, None, "auto")
        with pytest.warns(kf.AccuracyWarning, match="would take too long"):
            rough = circuit.keldysh_currents(None, None, 0, accuracy_in)
        assert abs(rough - exact).max() > 0.02

    def test_two_kicks_that_a_window_takes_for_one(self):
        drive = {"p": kf.Kick(1.3, at=0.3), "q": kf.Kick(1, at=0.305)}
        driven = kf.lift(kicks.kicked_wire(1), kicks.OMEGA, drive, charge=1)
        error, estimate = error_and_estimate(driven, 0.3, SparseSolver, 1)
        assert 0.01 < error < estimate

    def test_two_windows_that_agree_by_chance(self):
        onsites = [lambda site, p: p, lambda site, q: q]
        drive = {"p": kf.Kick(1.51), "q": kf.Kick(1.13, at=0.15)}
        driven = kf.lift(between_wide_bands(onsites, coupling=0.53), 4, drive)
        exact = kf.conductance(driven, -0.04)
        error = abs(kf.conductance(driven, -0.04, sidebands=30) - exact)
        accuracy, incoming = Accuracy.checked(1, None, "auto"), Incoming([0], range(1))
        problem = ScatteringProblem(driven._device(None), accuracy, incoming, (0, 0))
        request = ErrorRequest(incoming, terminal_error, error)
        found = Runner(problem).estimate(
            SparseSolver, range(-30, 31), np.array([-0.04]), request
        )
        assert 1e-4 < error < found.errors[0]

    def test_strong_pulse_is_no_ramp_to_a_lead_with_no_band(self):
        syst, pulse = kwant.Builder(), kicks.stepped_pulse(3.5, 0, 0.0005)
        syst[CHAIN(0)] = lambda site, level: level
        kf.attach_wide_band_lead(syst, CHAIN(0), 0.6)
        constant = lambda energy, args=(), params=None: np.array([[-0.2j]])  # noqa: E731
        syst.leads.append(kwant.builder.SelfEnergyLead(constant, [CHAIN(0)], []))
        custom, wide_band = (
            kf.lift(each, kicks.OMEGA, {"level": pulse}, charge=1)
            for each in (syst.finalized(), level((0.6, 0.4)))
        )
        with kf.reports() as log:
            result = kf.conductance(custom, 0.3, solver="modes", tol=2e-3)
        assert 1e-4 < abs(result - kf.conductance(wide_band, 0.3)) < log[0].error


class TestIntegrals:
    def test_window_moves_a_narrow_level_across_the_fermi_level(self):
        syst = kwant.Builder()
        syst[CHAIN(0)], syst[CHAIN(1)] = 0, 2.5
        syst[CHAIN(1), CHAIN(0)] = lambda to, source, t: t
        for _ in range(2):
            kf.attach_wide_band_lead(syst, CHAIN(0), 1e-4)
        driven = kf.lift(syst.finalized(), 1, {"t": kf.Square(-0.3, 0.3)})
        potentials = [min(kf.quasienergies(driven), key=abs), -0.3]
        exact = kf.current(driven, potentials, solver="modes", tol=1e-7)
        result = kf.current(driven, potentials, solver="sparse", tol=1e-5)
        assert_close(result, exact, atol=1e-5)

    def test_outer_half_of_a_window_adds_nothing_by_chance(self, monkeypatch):
        monkeypatch.setattr(engine, "first_margin", lambda *_: 1)
        syst = between_wide_bands([lambda site, p: p, 0.4])
        driven = kf.lift(syst, 1, {"p": kf.Square(0.42, -0.18, 0.3)})
        exact = kf.current(driven, [-0.4, 0], sidebands=30, tol=1e-7)
        result = kf.current(driven, [-0.4, 0], solver="modes", tol=2e-5)
        assert_close(result, exact, atol=2e-5)

    def test_keldysh_finds_levels_that_one_harmonic_joins(self):
        syst = between_wide_bands([-15.5, 15.5], lambda to, source, t: t, 0.02)
        driven, times = kf.lift(syst, 1, {"t": kf.Square(-0.2, 0.2)}), [0.3, 1.4]
        exact = kf.instantaneous_current(driven, [0, 0], times, sidebands=50)
        assert_close(kf.instantaneous_current(driven, [0, 0], times), exact, atol=1e-3)


class TestSingularPoints:
    @pytest.mark.parametrize("root", [4, 6, 15])
    def test_limit_at_a_flat_band_edge(self, root):
        """At the edge of a zigzag ribbon of N chains, E grows as k to the power N."""

        def sample(energies):
            return energies[:, None] ** (1 / root), energies

        value, error = limit_from_above(sample, 0, 1e-11)
        assert value[0] < error < 10 * value[0]

    def test_majorana_at_half_a_photon_stays_there_in_a_symmetric_window(self):
        driven = paper_wire(40, 4.4, coupling=0.01)
        with kf.reports() as log:
            result = kf.conductance(driven, 2.2, solver="sparse")
        assert result == pytest.approx(kf.conductance(driven, 2.2), abs=1e-3)
        # Any other window moves it off its narrow peak, and needs over 40 sidebands.
        assert result > 0.2 and log[0].sidebands < 10

    def test_resonance_on_a_level_of_the_interior(self):
        """The far Majorana of a long electrode is a pole of what "modes" eliminates."""
        model = {"delta": 0.2, "barrier": 10, "pairing": "kitaev", "mu": 2}
        short, long = (junctions.lifted(inside=n, **model) for n in (1, 30))
        result = kf.current(long, [0.13, 0], tol=1e-7, solver="modes")
        assert_close(result, kf.current(short, [0.13, 0], tol=1e-8), atol=1e-7)

    def test_exceptional_point_of_three_modes(self):
        """They share one eigenvector, so "modes" solves for each energy instead."""
        syst = kwant.Builder()
        syst[map(CHAIN, range(3))] = lambda site, u: u
        syst[CHAIN(0), CHAIN(1)] = np.sqrt(8 / 3)
        syst[CHAIN(1), CHAIN(2)] = np.sqrt(1 / 3)
        for coupling in 2, 4:
            kf.attach_wide_band_lead(syst, CHAIN(0), coupling)
        driven = kf.lift(syst.finalized(), 3, {"u": kf.Cosine(0.7)})
        for function, where in (kf.conductance, [0, 0.3]), (kf.current, [0.4, 0]):
            result = function(driven, where, solver="modes", tol=1e-7)
            exact = function(driven, where, sidebands=10, tol=1e-8)
            assert_close(result, exact, atol=1e-7)
        # Both leads touch one orbital, so the terms of σ̃ fall as 8/(3n)².
        terms = kf.conductance(driven, 0.3 + 3 * np.arange(-30, 31), sidebands=8)
        summed = kf.summed_conductance(driven, 0.3, solver="modes")
        assert summed == pytest.approx(terms.sum() + 2 * 8 / 9 / 30.5, abs=1e-4)

    def test_lead_of_two_lattices_with_very_different_hoppings(self):
        def conductance(*units):
            syst = kwant.Builder()
            lead = kwant.Builder(kwant.TranslationalSymmetry([-1]))
            for unit in units:
                lattice = kwant.lattice.chain(norbs=2, name=str(unit))
                rng = np.random.default_rng(int(unit > 1))
                onsite, hopping = (
                    hermitian(rng, 2) / 2,
                    complex_matrix(rng, 2) / 4 - ONE,
                )
                syst[lattice(0)] = lambda site, u: u * Z
                for part in syst, lead:
                    part[lattice(1)] = unit * onsite
                    part[lattice(1), lattice(0)] = unit * hopping
            syst.attach_lead(lead)
            syst.attach_lead(lead.reversed())
            driven = kf.lift(syst.finalized(), 1, {"u": kf.Cosine(0.5)}, charge=1)
            return kf.conductance(driven, [0.1, 0.7], tol=1e-5)

        assert_close(conductance(1, 1e8), conductance(1) + conductance(1e8), atol=3e-5)

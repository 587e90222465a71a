"""Kicks and narrow steps, against exponentials and the tests' own solvers."""

import kwant
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import kwant_floquet as kf
from comparing import assert_close
from junctions import junction
from kicks import (
    OMEGA,
    PAIR,
    PERIOD,
    PROTOCOLS,
    chain_conductance,
    kicked_wire,
    levels,
    matrices,
    propagator,
    protocol,
    stepped_pulse,
    wide_band_conductance,
    wide_band_wave,
)
from kwant_floquet._evolution.intervals import Evolution
from kwant_floquet._solvers import engine
from kwant_floquet._system.pulses import Pulse, tail_error
from survey.kicked import trial
from systems import CHAIN, SOLVERS, X, Z, chain, level, seeds

QUIET = {"q": kf.Steps([0], [1])}


def qubit(onsite):
    syst = kwant.Builder()
    syst[PAIR(0)] = onsite
    return syst.finalized()


def kitaev(length, mu, omega=6.0, **options):
    return kf.lift(
        kf.models.wire(length, delta=1, **options).finalized(), omega, {"mu": mu}
    )


class TestSpectrum:
    @pytest.mark.parametrize("name", PROTOCOLS)
    @pytest.mark.parametrize("hoppings", [False, True])
    def test_against_a_product_of_exponentials(self, name, hoppings):
        syst = kicked_wire(0, None, hoppings=hoppings)
        drive, stages = protocol(syst, name)
        driven, error = (
            kf.lift(syst, OMEGA, drive),
            1e-8 if name == "in a row" else 1e-13,
        )
        assert_close(kf.quasienergies(driven), levels(propagator(stages)), atol=error)
        floquet = la.expm(-1j * PERIOD * kf.floquet_hamiltonian(driven))
        assert_close(floquet, propagator(stages), atol=10 * error)

    def test_kitaev_chain_with_a_kick_for_each_site(self):
        strengths = np.linspace(0.5, 4, 30)
        driven = kitaev(30, kf.Kick(strengths, 0.4), leads=0)
        h = driven.system.hamiltonian_submatrix(params={"mu": 0.4})
        stages = [(np.kron(np.diag(-strengths), Z), None), (h, 2 * np.pi / 6)]
        exact = levels(propagator(stages), 2 * np.pi / 6)
        # A Majorana lies at Ω/2, which is also -Ω/2: compare in a zone that holds it.
        ours = kf.quasienergies(driven)
        assert_close(*(np.sort((x + 1) % 6) for x in (ours, exact)), atol=1e-12)

    @pytest.mark.parametrize("omega", [OMEGA, 0.05])
    @pytest.mark.parametrize("at", [0, 0.25])
    def test_beside_a_rotating_field(self, omega, at):
        # In the rotating frame, the field stands still, and the kick along z stays.
        syst = qubit(lambda site, p, b: np.array([[p, np.conj(b)], [b, -p]]))
        drive = {
            "p": kf.Kick(1.1, 0.7, at),
            "b": kf.Periodic(lambda x: 0.9 * np.exp(1j * x)),
        }
        period = 2 * np.pi / omega
        still = (0.7 - omega / 2) * Z + 0.9 * X
        exact = levels(-propagator([(1.1 * Z, None), (still, period)]), period)
        assert_close(kf.quasienergies(kf.lift(syst, omega, drive)), exact, atol=1e-11)

    def test_modes_jump_at_the_kick(self):
        syst = kicked_wire(0, None, hoppings=True)
        drive, stages = protocol(syst, "two")
        modes = kf.floquet_modes(kf.lift(syst, OMEGA, drive))
        for share, passed in (
            (0.1, stages[:1]),
            (0.1 + 1e-13, stages[:2]),
            (0.45, stages[:3]),
        ):
            turned = np.exp(1j * modes.quasienergies * share * PERIOD)
            exact = propagator(passed) @ modes.at(0) * turned
            # Rounding decides on which side of a kick its own moment falls.
            assert_close(modes.at((share - 5e-14) * PERIOD), exact, atol=1e-11)
        nodes, weights = np.polynomial.legendre.leggauss(30)
        edges = PERIOD * np.array([0, 0.1, 0.45, 1])
        times = edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2
        waves = (
            np.outer(np.diff(edges), weights) * np.exp(2j * OMEGA * times) / 2 / PERIOD
        )
        assert_close(
            modes.harmonics(2)[4], np.tensordot(waves, modes.at(times)), atol=1e-12
        )

    @pytest.mark.parametrize("phase", [1.1, 3.0, np.pi, 5.0])
    def test_sambe_matrix_turns_by_the_kick_and_not_by_its_cayley_form(self, phase):
        driven = kf.lift(level(), OMEGA, {"level": kf.Kick(phase, 0.3, 0.2)})
        sambe = driven.sambe(30)
        energies = np.linalg.eigvalsh(sambe.hamiltonian_submatrix())
        assert abs(energies - 0.3 - phase / PERIOD).min() < 2e-5
        assert_close(sambe.hamiltonian(0, 0), sambe.hamiltonian_submatrix())


class TestTransport:
    @pytest.mark.parametrize("name", PROTOCOLS)
    @pytest.mark.parametrize("is_normal", [False, True])
    def test_wide_band_leads(self, name, is_normal):
        syst = kicked_wire(1, has_holes=not is_normal, hoppings=is_normal)
        drive, stages = protocol(syst, name)
        driven = kf.lift(syst, OMEGA, drive)
        exact = wide_band_conductance(stages, 0.37, 0.6, not is_normal)
        assert kf.conductance(driven, 0.37, solver="modes") == pytest.approx(
            exact, abs=1e-8
        )
        sparse = kf.conductance(driven, 0.37, solver="sparse", tol=3e-4)
        assert sparse == pytest.approx(exact, abs=3e-4)

    @pytest.mark.parametrize("solver", ["kwant", "sparse", "modes"])
    def test_chain_leads(self, solver):
        syst = kicked_wire(2, "chain", has_holes=True)
        drive, ((kick, _), (h, _)) = protocol(syst, "one", 2.4)
        exact = chain_conductance(h, kick, -0.8, True)
        ours = kf.conductance(kf.lift(syst, OMEGA, drive), -0.8, solver=solver)
        assert ours == pytest.approx(exact, abs=1e-3)

    @pytest.mark.handover
    @pytest.mark.parametrize("solver", SOLVERS)
    def test_kicked_level_has_the_sidebands_of_a_sawtooth_phase(self, solver):
        # Tien and Gordon's sum, with the harmonics of exp(-iK (1/2 - t/T)).
        driven = kf.lift(level((0.3, 0.2)), OMEGA, {"level": kf.Kick(2.0, 0.4)})
        n = np.arange(-2000, 2001)
        resonances = 0.06 / ((1.1 - 0.4 - 2 / PERIOD - n * OMEGA) ** 2 + 0.25**2)
        exact = np.sinc(n + 1 / np.pi) ** 2 @ resonances
        assert kf.conductance(driven, 1.1, solver=solver) == pytest.approx(
            exact, abs=1e-3
        )
        summed = kf.summed_conductance(driven, 1.1, solver=solver)
        assert summed == pytest.approx(resonances.sum(), abs=1e-3)
        # A voltage too faint to matter leaves "modes" no closed form.
        drive, faint = {"level": kf.Kick(2.0, 0.4)}, {0: kf.Cosine(1e-9)}
        driven = kf.lift(driven.system, OMEGA, drive, lead_voltages=faint)
        summed = kf.summed_conductance(driven, 1.1, solver=solver, tol=4e-3)
        assert summed == pytest.approx(resonances.sum(), abs=4e-3)

    @pytest.mark.parametrize("seed", [5, 216])
    def test_tol_holds_at_weak_contacts(self, seed):
        assert np.max(trial(seed)) < 1

    def test_resonance_that_two_windows_misplace(self):
        syst = kicked_wire(3, coupling=1e-5)
        drive, stages = protocol(syst, "one", 2.0)
        bias = levels(propagator(stages))[2]
        exact = wide_band_conductance(stages, bias, 1e-5, False)
        driven = kf.lift(syst, OMEGA, drive)
        assert exact > 0.05 > 5 * kf.conductance(driven, bias, sidebands=12)
        ours = kf.conductance(driven, bias, solver="sparse", tol=0.02)
        assert ours == pytest.approx(exact, abs=0.02)

    def test_resonance_that_three_windows_misplace_alike(self, monkeypatch):
        rng = np.random.default_rng(5057)
        coupling, _, strength = (
            10 ** rng.uniform(-5, 0),
            rng.random(),
            rng.uniform(0.1, 4),
        )
        syst = kicked_wire(5057, coupling=coupling)
        drive, stages = protocol(syst, "two", strength)
        bias = rng.choice(levels(propagator(stages))) + coupling * rng.normal() / 4
        assert wide_band_conductance(stages, bias, coupling, False) > 0.7
        # The first window is the unlucky one, and there is no room for a second.
        monkeypatch.setattr(engine, "first_margin", lambda *_: 15)
        monkeypatch.setattr(engine, "obstacle", lambda *_: "no room")
        with pytest.warns(kf.AccuracyWarning, match="margin of 15"):
            value = kf.conductance(
                kf.lift(syst, OMEGA, drive), bias, solver="sparse", tol=0.01
            )
        assert value < 0.01

    def test_two_kicks_that_a_small_window_takes_for_one(self):
        syst = level((0.5, 0.5))
        driven = kf.lift(syst, OMEGA, {"level": kf.Kick(0.9, kf.Kick(0.9, at=0.02))})
        exact = kf.conductance(driven, 1.1, solver="modes")
        assert abs(kf.conductance(driven, 1.1, sidebands=5) - exact) > 0.02
        assert (
            abs(kf.conductance(driven, 1.1, solver="sparse", tol=0.01) - exact) < 0.01
        )

    def test_ac_voltage_on_all_leads_equals_one_on_the_wire(self):
        syst = chain([lambda site, p, v: p * site.pos[0] + v] * 2).finalized()
        kick, voltages = kf.Kick(1.2, 0.1), {0: kf.Cosine(0.8), 1: kf.Cosine(0.8)}
        on_leads = kf.lift(syst, OMEGA, {"p": kick}, lead_voltages=voltages)
        on_wire = kf.lift(syst, OMEGA, {"p": kick, "v": kf.Cosine(-0.8)})
        exact = kf.conductance(on_wire, 0.3, tol=1e-4)
        for solver in "sparse", "modes":
            ours = kf.conductance(on_leads, 0.3, params={"v": 0}, solver=solver)
            assert ours == pytest.approx(exact, abs=1e-3)

    @pytest.mark.parametrize(
        "leads", [{"coupling": 0.5}, {"lead_hopping": 2, "contact": 0.5}]
    )
    def test_kitaev_chain_is_the_limit_of_narrower_steps(self, leads):
        def sigma(mu):
            return kf.conductance(kitaev(6, mu, **leads), [0, 1.1], tol=2e-4)

        kicked = sigma(kf.Kick(1.2, 0.5, 0.5))
        errors = [
            abs(
                sigma(stepped_pulse(1.2, 0.5, width, period=2 * np.pi / 6)) - kicked
            ).max()
            for width in (1e-1, 1e-2, 1e-9)
        ]
        assert errors[0] > 5 * errors[1] > 5e-3 and errors[2] < 4e-4

    @pytest.mark.parametrize("leads", [{}, {"lead_hopping": 8, "contact": 0.8}])
    @pytest.mark.parametrize(("strength", "majoranas"), [(0.3, (1, 0)), (3.0, (0, 1))])
    def test_sum_rule(self, strength, majoranas, leads):
        mu, bulk = kf.Kick(strength), kf.models.infinite_wire(delta=1).finalized()
        signs = tuple(1 - 2 * count for count in majoranas)
        assert kf.bulk_invariants(kf.lift(bulk, 12, {"mu": mu})) == signs
        wire = kitaev(12, mu, 12, **leads)
        assert kf.reflection_invariants(wire) == signs
        assert_close(
            kf.summed_conductance(wire, [0, 6]), 2 * np.array(majoranas), atol=0.03
        )
        assert kf.conductance(wire, 6 * majoranas[1]) < 1.995

    def test_states_and_amplitudes(self):
        syst = kicked_wire(1, has_holes=True)
        drive, stages = protocol(syst, "on a jump")
        driven, (waves, shares) = (
            kf.lift(syst, OMEGA, drive),
            wide_band_wave(stages, 0.4, 0.6, 0),
        )
        density = (shares @ abs(waves) ** 2).reshape(3, 2)
        assert_close(kf.density(driven, 0.4, tol=1e-3), density.sum(axis=1), atol=1e-3)
        assert_close(
            abs(kf.wave_function(driven, 0.4)[0][0]) ** 2,
            abs(shares @ waves) ** 2,
            atol=1e-3,
        )
        s = kf.smatrix(driven, 0.4)
        assert s.transmission(1, 0, process="andreev") == pytest.approx(
            0.6 * density[2, 1], abs=1e-3
        )
        # As in Kwant, the entry for (i, j) is the current from j to i.
        rightward = np.sign([i - j for i, j in syst.graph])
        assert_close(
            kf.bond_currents(driven, 0.4), rightward * 0.6 * density[2].sum(), atol=1e-3
        )

    def test_ldos_of_a_kicked_level(self):
        driven = kf.lift(level((0.3, 0.2)), OMEGA, {"level": kf.Kick(2.0, 0.4)})
        # For one level, σ = 2π ν₀ν₁ / (ν₀ + ν₁) times the density of states.
        exact = kf.conductance(driven, 1.1) / (2 * np.pi * 0.12)
        assert kf.ldos(driven, 1.1, tol=1e-3)[0] == pytest.approx(exact, abs=1e-3)

    @settings(max_examples=6)
    @given(seeds, st.floats(0, 1), st.sampled_from([1e-6, 1e4]))
    def test_neither_time_origin_nor_unit_matters(self, seed, shift, unit):
        h, p, _ = (m[:2, :2] for m in matrices(kicked_wire(seed, None)))

        def sigma(shift, unit):
            syst = kwant.Builder()
            syst[PAIR(0)] = lambda site, kick, wave: unit * h + kick * p + wave * X
            for coupling in 0.4, 0.7:
                kf.attach_wide_band_lead(syst, PAIR(0), unit * coupling)
            wave = kf.Cosine(0.5 * unit, phase=-2 * np.pi * shift)
            drive = {"kick": kf.Kick(1.1, 0.2 * unit, 0.3 + shift), "wave": wave}
            driven = kf.lift(syst.finalized(), OMEGA * unit, drive)
            return [
                kf.conductance(driven, 0.4 * unit, **o) for o in ({}, {"sidebands": 8})
            ]

        assert_close(sigma(shift, unit), sigma(0, 1), atol=1e-9)


class TestCurrents:
    LEVEL = kf.lift(level((0.5, 0.3)), OMEGA, {"level": kf.Kick(1.5, 0.2)})
    PUMP = kf.lift(
        chain([lambda site, p: p, lambda site, q: 0.5 + q]).finalized(),
        OMEGA,
        {"p": kf.Kick(1.2), "q": kf.Kick(0.9, at=0.3)},
    )

    @pytest.mark.parametrize("solver", ["modes", "sparse"])
    def test_current_is_the_integral_of_the_conductance(self, solver):
        nodes, weights = np.polynomial.legendre.leggauss(40)
        exact = weights @ kf.conductance(self.LEVEL, nodes / 2 + 0.5) / 2
        assert_close(
            kf.current(self.LEVEL, [1, 0], solver=solver), [exact, -exact], atol=2e-3
        )

    def test_noise_against_narrower_steps(self):
        def noise(mu):
            return kf.noise(kf.lift(level((0.5, 0.3)), OMEGA, {"level": mu}), [1, 0])[
                0, 0
            ]

        wide, narrow = (noise(stepped_pulse(1.5, 0.2, width)) for width in (0.1, 0.05))
        kicked = noise(kf.Kick(1.5, 0.2))
        assert abs(2 * narrow - wide - kicked) < abs(narrow - kicked) / 3

    def test_pump_in_two_formalisms(self):
        pumped = kf.current(self.PUMP, [0, 0])
        in_the_frame = kf.current(self.PUMP, [0, 0], quantity=1, sidebands=8)
        assert abs(pumped[0]) > 0.02
        assert_close(in_the_frame, pumped, atol=1e-3)

    def test_power_of_a_weak_kick_follows_the_golden_rule(self):
        driven = kf.lift(
            chain([lambda site, p: p]).finalized(), 1.7, {"p": kf.Kick(0.02)}
        )
        # Each harmonic is K/T, and a site has the density of states 1/π√(4 - E²).
        angles, weights = np.polynomial.legendre.leggauss(400)
        exact = 0
        for photons in 1.7, 3.4:
            low, high = max(-photons, -2), min(0, 2 - photons)
            at = (low + high) / 2 + (high - low) / 2 * np.sin(np.pi / 2 * angles)
            steps = np.pi / 4 * (high - low) * np.cos(np.pi / 2 * angles) * weights
            pairs = steps @ (1 / np.sqrt((4 - at**2) * (4 - (at + photons) ** 2)))
            exact += photons * 4 * (0.02 * 1.7 / (2 * np.pi)) ** 2 * pairs
        assert kf.absorbed_power(driven, [0, 0], tol=1e-5) == pytest.approx(
            exact, rel=0.02
        )

    @pytest.mark.parametrize("function", [kf.absorbed_power, kf.heat_current])
    def test_energy_diverges_at_a_kicked_wide_band_contact(self, function):
        with pytest.raises(
            ValueError, match=r"diverges.*wide-band lead 0.*lattice lead"
        ):
            function(self.LEVEL, [0, 0])

    def test_so_it_does_at_an_endless_lead_of_the_users_own(self, monkeypatch):
        monkeypatch.setenv("KWANT_FLOQUET_MEMORY_GB", "0.03")
        syst = kwant.Builder()
        syst[CHAIN(0)] = lambda site, p: p
        syst.leads.append(
            kwant.builder.SelfEnergyLead(
                lambda energy, args=(), *, params=None: np.array([[-0.3j]]),
                [CHAIN(0)],
                [],
            )
        )
        with pytest.warns(kf.AccuracyWarning, match="did not reach tol"):
            kf.absorbed_power(
                kf.lift(syst.finalized(), OMEGA, {"p": kf.Kick(1.5)}), [0]
            )

    def test_a_whole_turn_absorbs_nothing(self):
        driven = kf.lift(level(), OMEGA, {"level": kf.Kick(2 * np.pi)})
        assert abs(kf.absorbed_power(driven, [0, 0])) < 1e-6

    def test_supercurrent_against_narrower_steps(self):
        syst = junction(0.5, phases=(0, 1.5), middle=lambda site, gate: (1 + gate) * Z)

        def flow(gate, sidebands):
            driven = kf.lift(syst, 9, {"gate": gate}, charge=Z)
            return kf.current(driven, [0, 0], dynes=0.05, sidebands=sidebands)[0]

        wide, narrow = (
            flow(stepped_pulse(0.8, 0, width, period=2 * np.pi / 9), sidebands)
            for width, sidebands in ((0.2, 10), (0.1, 20))
        )
        kicked = flow(kf.Kick(0.8), 8)
        assert abs(2 * narrow - wide - kicked) < abs(narrow - kicked) / 3


class TestNarrowSteps:
    def test_error_of_taking_one_for_a_kick_is_not_understated(self):
        # On the flank of a narrow level, where the step's double commutator is all.
        dot, lat, width = kwant.Builder(), kwant.lattice.chain(norbs=2), 9e-4
        dot[lat(0)] = lambda site, pulse: pulse * Z + 1.5 * X
        for _ in range(2):
            kf.attach_wide_band_lead(dot, [lat(0)], 0.003)
        drive = {"pulse": kf.Steps([0.3 / width, 0], [width, 1 - width])}
        driven = kf.lift(dot.finalized(), 2 * np.pi, drive, charge=1)
        exact = kf.conductance(driven, 1.5062, solver="modes", tol=1e-9)
        with (
            kf.reports() as log,
            pytest.warns(kf.AccuracyWarning, match="one ordinary kick"),
        ):
            found = kf.conductance(driven, 1.5062, solver="sparse", tol=0.0068)
        assert 0.0068 < abs(found - exact) < log[0].error

    def test_tail_error_is_the_weight_between_an_arc_and_its_chord(self):
        area, width, n = 0.3, 0.01, np.r_[-100000:0, 1:100001]
        arc = np.sinc((area - n * width) / (2 * np.pi))
        chord = np.sinc(area / (2 * np.pi)) * np.sinc(n * width / (2 * np.pi))
        expected = np.sum((area / (2 * np.pi * n)) ** 2 * (arc**2 - chord**2))
        pulse = Pulse(0, width, sp.csr_matrix([[area]]))
        assert_close(tail_error([pulse], width, range(1)), expected, rtol=0.01)

    @pytest.mark.parametrize("width", [1e-4, 1e-10, 1e-13, 1e-30])
    @pytest.mark.parametrize("is_first", [False, True])
    def test_area_is_exact_at_any_width(self, width, is_first):
        order = slice(None, None, -1 if is_first else 1)
        drive = {"p": kf.Steps([0, 1 / width][order], [1 - width, width][order])}
        driven = kf.lift(
            qubit(lambda site, p: 0.7 * Z + p * (X + np.eye(2))), 2 * np.pi, drive
        )
        exact = propagator(
            [(0.7 * Z, 1 - width), (0.7 * Z * width + X + np.eye(2), None)]
        )
        assert_close(kf.quasienergies(driven), levels(exact, 1), atol=1e-11)
        modes = kf.floquet_modes(driven)
        turned = np.exp(-1j * modes.quasienergies / 2) * modes.at(0.5)
        half = [(0.7 * Z * width + X + np.eye(2), None)] * is_first + [
            (0.7 * Z, 0.5 - width * is_first)
        ]
        assert_close(turned, propagator(half) @ modes.at(0), atol=1e-10)

    def test_overlapping_steps_that_rounding_would_make_equal(self):
        drive = {
            name: kf.Steps([1 / w, 0], [w, 1])
            for name, w in (("p", 1e-14), ("q", 1e-20))
        }
        with pytest.raises(ValueError, match="Two steps overlap"):
            kf.quasienergies(kf.lift(kicked_wire(0, None), OMEGA, drive))

    def test_a_tall_step_hides_no_cosine(self):
        def spectrum(p):
            drive = {"p": p, "q": kf.Cosine(0.5, phase=0.3)}
            return kf.quasienergies(kf.lift(kicked_wire(0, None), OMEGA, drive))

        narrow = spectrum(stepped_pulse(1.3, 0.2, 1e-12))
        assert_close(narrow, spectrum(kf.Kick(1.3, 0.2, 0.5)), atol=1e-10)

    def test_work_does_not_grow(self, monkeypatch):
        counts, original = [], Evolution.interval_counts

        def counting(*arguments):
            counts.append(original(*arguments))
            return counts[-1]

        monkeypatch.setattr(Evolution, "interval_counts", counting)
        driven = kitaev(4, stepped_pulse(1.2, 0.5, 1e-9, period=1), lead_hopping=2)
        with kf.reports() as log:
            kf.conductance(driven, 0.3)
            kf.floquet_modes(driven).harmonics(3)
            kf.smatrix(driven, 0.3)
        assert np.max(counts) < 20 and max(log[0].sidebands, log[2].sidebands) < 30

    @pytest.mark.parametrize("solver", ["kwant", "sparse"])
    def test_sidebands_do_not_take_a_step_for_its_cayley_form(self, solver):
        # So fast a drive leaves nothing else for the cut-off to get wrong.
        def driven(width):
            pulse = stepped_pulse(0.7, 0, width, period=2 * np.pi / 100)
            return kf.lift(level((2, 2)), 100, {"level": pulse})

        for width in 0.02, 1e-8:
            exact = kf.conductance(driven(width), 12, solver="modes")
            assert abs(kf.conductance(driven(width), 12, sidebands=2) - exact) > 0.05
            assert (
                abs(kf.conductance(driven(width), 12, solver=solver, tol=0.01) - exact)
                < 0.01
            )

    def test_sidebands_warn_where_a_step_is_not_quite_a_kick(self):
        driven = kf.lift(
            kicked_wire(1), OMEGA, {"p": stepped_pulse(1.3, 0, 9e-4), **QUIET}
        )
        with (
            kf.reports() as log,
            pytest.warns(kf.AccuracyWarning, match="solver='modes'"),
        ):
            rough = kf.conductance(driven, 0.3, solver="sparse")
        assert abs(rough - kf.conductance(driven, 0.3)) < log[0].error


class TestRefusals:
    @pytest.mark.parametrize(
        "function",
        [
            lambda p: p**2,
            np.sin,
            np.exp,
            lambda p: min(p, 50),
            lambda p: p + 1e-8 * p**2,
        ],
    )
    def test_parameter_that_is_not_linear(self, function):
        driven = kf.lift(
            qubit(lambda site, p: Z + function(p) * X), 1, {"p": kf.Kick(1)}
        )
        with pytest.raises(
            ValueError, match=r"not linear in the kicked \['p'\].*kf.Steps"
        ):
            kf.quasienergies(driven)

    def test_product_of_parameters(self):
        syst = qubit(lambda site, p, q: Z + p * q * X)

        def spectrum(q):
            return kf.quasienergies(
                kf.lift(syst, OMEGA, {"p": kf.Kick(1, at=0.5), "q": q})
            )

        exact = levels(propagator([(-0.4 * X, None), (Z, PERIOD)]))
        assert_close(spectrum(kf.Cosine(0.4)), exact, atol=1e-12)
        with pytest.raises(ValueError, match="not linear in the kicked"):
            spectrum(kf.Kick(1, at=0.5))
        with pytest.raises(ValueError, match=r"ambiguous.*`at`"):
            spectrum(kf.Square(1, 2))

    def test_kick_that_is_not_hermitian(self):
        driven = kf.lift(qubit(lambda site, p: Z + p * X), 1, {"p": kf.Kick(1j)})
        with pytest.raises(ValueError, match="not Hermitian"):
            kf.quasienergies(driven)

    def test_kick_that_breaks_particle_hole_symmetry(self):
        syst = kf.models.wire(3)
        syst[kwant.lattice.chain(norbs=2)(1)] = lambda site, p: p * np.eye(2)
        driven = kf.lift(syst.finalized(), 1, {"p": kf.Kick(0.3)})
        with pytest.warns(kf.AccuracyWarning, match="breaks the particle-hole"):
            kf.conductance(driven, 0, params={"mu": 0})

    def test_kick_that_would_be_lost(self):
        kick = kf.Kick(1, 0.5, 0.3)
        assert kick(2.0) == 0.5
        hidden = kf.Periodic(lambda phase: kick(phase) + np.cos(phase))
        with pytest.raises(TypeError, match=r"would be lost.*`offset`"):
            kf.quasienergies(kf.lift(level(), 1, {"level": hidden}))
        with pytest.raises(ValueError, match=r"lead_voltages\[0\] is a kf.Kick"):
            kf.lift(level(), 1, lead_voltages={0: kf.Kick(1)})

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            (("strong",), "`strength` must be a number"),
            ((np.nan,), "`strength` must be finite"),
            (([1, 2], [1, 2, 3]), "one shape"),
            ((1, 0, [0, 0.5]), "`at` must be one number"),
        ],
    )
    def test_bad_arguments(self, arguments, message):
        with pytest.raises((TypeError, ValueError), match=message):
            kf.Kick(*arguments)

    def test_currents_that_the_kick_itself_carries(self):
        drive = {"p": kf.Kick(1), **QUIET}
        with pytest.raises(ValueError, match="hopping is kicked"):
            kf.bond_currents(kf.lift(kicked_wire(0, hoppings=True), OMEGA, drive), 0)
        with pytest.raises(ValueError, match=r"contact of lead 0.*lattice lead"):
            kf.instantaneous_current(kf.lift(kicked_wire(0), OMEGA, drive), [0, 0], 1)
        syst = junction(middle=lambda site, p: Z + p * X)
        electrodes = {0: [syst.sites[0]], "ground": [syst.sites[1]]}
        driven = kf.lift(syst, 1, {"p": kf.Kick(1)}, charge=Z, electrodes=electrodes)
        with pytest.raises(ValueError, match="moves charge at once"):
            kf.current(driven, [0.5, 0])

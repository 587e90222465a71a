"""Current, noise and heat, against closed forms and a direct time evolution."""

import itertools
from unittest import mock

import kwant
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import expit, jv

import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._observables import bias_window
from kwant_floquet._sambe.contacts import Contacts
from systems import (
    CHAIN,
    SOLVERS,
    chain,
    level,
    ns_junction,
    random_drive,
    random_wire,
    seeds,
)


def random_case(seed, superconducting, lattice_leads):
    rng = np.random.default_rng(seed)
    syst = random_wire(rng, superconducting, lattice_leads, length=2)
    driven = kf.lift(syst, 2.3, random_drive(rng, "smooth"))
    return driven, rng.uniform(-1, 1, 2), rng.uniform(0.02, 0.3, 2)


@settings(max_examples=6)
@given(seeds, st.booleans(), st.booleans(), st.sampled_from([0, 0.1]))
def test_slope_is_the_conductance_matrix(
    seed, superconducting, lattice_leads, temperature
):
    driven, potentials, _ = random_case(seed, superconducting, lattice_leads)
    shifts = 1e-4 * np.array([np.eye(2), -np.eye(2)])
    up, down = kf.current(
        driven, potentials + shifts, temperature=temperature, tol=1e-8
    )
    matrices = kf.conductance_matrix(
        driven, potentials, temperature=temperature, tol=1e-6
    )
    # The difference quotient magnifies the `tol` of the currents to 1e-4.
    for lead in (0, 1):
        assert_close((up - down)[lead] / 2e-4, matrices[lead, :, lead], atol=1e-4)


@settings(max_examples=5)
@given(seeds, st.booleans(), st.booleans())
def test_laws_of_thermodynamics(seed, superconducting, lattice_leads):
    driven, potentials, temperatures = random_case(seed, superconducting, lattice_leads)
    arguments = (driven, potentials)
    options = {"temperature": temperatures, "tol": 1e-5}
    current = kf.current(*arguments, **options)
    heat = kf.heat_current(*arguments, **options)
    power = kf.absorbed_power(*arguments, **options)
    noise = kf.noise(*arguments, **options)
    # Five terms, each within `tol`.
    assert abs(power + potentials @ current + heat.sum()) < 5e-5
    assert -np.sum(heat / temperatures) > 0
    assert np.linalg.eigvalsh(noise)[0] > -2e-5
    if not superconducting:
        assert abs(current.sum()) < 1e-8
        assert_close(noise.sum(axis=0), 0, atol=1e-8)


@pytest.mark.parametrize("observable", [kf.current, kf.heat_current, kf.noise])
@pytest.mark.parametrize("lattice_leads", [False, True])
def test_solvers_agree(observable, lattice_leads):
    driven, potentials, temperatures = random_case(3, True, lattice_leads)

    def solve(solver, **accuracy):
        warm_and_cold = temperatures * [1, 0]
        return observable(
            driven, potentials, temperature=warm_and_cold, solver=solver, **accuracy
        )

    assert_close(solve("modes", tol=1e-5), solve("sparse", tol=1e-5), atol=2e-5)
    # Kwant's lead modes take seconds for an integral, so once is enough.
    if not lattice_leads or observable is kf.noise:
        first, second = (solve(solver, sidebands=1) for solver in ("kwant", "sparse"))
        assert_close(first, second, atol=1e-9)


@pytest.mark.parametrize("width", [0.1, 1e-4, 1e-7])
def test_curve_through_a_narrow_driven_level(width):
    driven = kf.lift(level((width, width)), 1.5, {"level": kf.Cosine(1, 0.1234)})
    biases, n = np.linspace(-2, 2, 41), np.arange(-20, 21)
    filling = (
        np.arctan((biases[:, None] - 0.1234 - 1.5 * n) / width) @ jv(n, 1 / 1.5) ** 2
    )
    expected = width * (filling - filling[20])
    result = kf.current(driven, np.c_[biases, 0 * biases], tol=width * 1e-3)
    assert_close(result, np.c_[expected, -expected], atol=width * 1e-3)


class TestWithoutDrive:
    syst = chain([0, 0.9, -0.4, 0.5]).finalized()
    driven = kf.lift(syst, 1.7)
    smatrix = kwant.smatrix(syst, 0.3)
    conductance = smatrix.transmission(1, 0)

    def test_shot_noise(self):
        potentials = [0.3 + 5e-5, 0.3 - 5e-5]
        expected = kwant.physics.two_terminal_shotnoise(self.smatrix)
        noise = kf.noise(self.driven, potentials, tol=1e-10)
        assert_close(noise, 2e-4 * expected * np.array([[1, -1], [-1, 1]]), rtol=1e-6)
        fano = kf.fano_factor(self.driven, potentials, tol=1e-5)
        assert fano == pytest.approx(expected / self.conductance, abs=1e-5)

    def test_johnson_nyquist(self):
        noise = kf.noise(self.driven, [0.3, 0.3], temperature=1e-3, tol=1e-9)
        # Sommerfeld's expansion averages T(E) over the Fermi step, as these points do.
        nearby = 0.3 + np.pi / np.sqrt(3) * np.array([-1e-3, 1e-3])
        warm = np.mean([kwant.smatrix(self.syst, e).transmission(1, 0) for e in nearby])
        expected = 4e-3 * warm
        assert noise[0, 0] == pytest.approx(expected, abs=1e-9)

    def test_wiedemann_franz(self):
        heat = kf.heat_current(
            self.driven, [0.3, 0.3], temperature=[2e-3, 1e-3], tol=1e-10
        )
        expected = np.pi**2 / 6 * (4e-6 - 1e-6) * self.conductance
        assert_close(heat, [expected, -expected], atol=1e-10)

    def test_equilibrium_has_no_current(self):
        assert_close(
            kf.current(self.driven, [0.3, 0.3], temperature=0.2), 0, atol=1e-13
        )
        with pytest.warns(
            kf.AccuracyWarning, match="NaN where the current may be zero"
        ):
            fano = kf.fano_factor(self.driven, [[0.3, 0.3], [0.4, 0.3]])
        assert np.isnan(fano[0]) and 0 < fano[1] < 1

    def test_andreev_tunnelling_has_fano_factor_two(self):
        driven = kf.lift(ns_junction(2), 3)
        assert kf.fano_factor(
            driven, [0.02, 0], params={"barrier": 8}
        ) == pytest.approx(2, abs=5e-3)

    def test_johnson_nyquist_with_a_superconductor(self):
        driven = kf.lift(ns_junction(2), 3)
        options = {"params": {"barrier": 0.5}, "temperature": 0.1}
        expected = 0.4 * kf.conductance(driven, 0, tol=1e-5, **options)
        noise = kf.noise(driven, [0, 0], tol=1e-5, **options)
        assert_close(noise, expected * np.array([[1, -1], [-1, 1]]), atol=1e-5)


def test_grounded_superconductor_takes_the_rest():
    driven = kf.lift(ns_junction(1), 0.9, {"barrier": kf.Cosine(0.5, 0.3)})
    (left, right), (pumped, _) = kf.current(driven, [[0.3, 0], [0, 0]], tol=1e-5)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    # The normal lead opens at 0.2, with a square root that V = 0.2 + u² smooths.
    u = np.sqrt(0.1) * (nodes + 1) / 2
    integral = (
        np.sqrt(0.1) * (weights * u) @ kf.conductance(driven, 0.2 + u**2, tol=1e-5)
    )
    assert right == -left and left - pumped == pytest.approx(integral, abs=2e-5)


def test_two_superconductors_do_not_get_invented_currents():
    syst = ns_junction(2)
    syst.leads.append(syst.leads[1])
    syst.lead_interfaces.append(syst.lead_interfaces[1])
    with pytest.warns(RuntimeWarning, match="supercurrent.*entries are NaN"):
        result = kf.current(kf.lift(syst, 3), [0.1, 0, 0], params={"barrier": 0})
    assert result[0] > 0 and np.isnan(result[1:]).all()


def pump():
    return chain([0, lambda site, left: left, 0, 0, 0, lambda site, right: right, 0])


def pump_drive(amplitude=0.8):
    return {
        "left": kf.Cosine(amplitude, 1),
        "right": kf.Cosine(amplitude, 1, np.pi / 2),
    }


def test_brouwer_formula():
    syst, drive = pump().finalized(), pump_drive()
    phases = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    s = np.array(
        [
            kwant.smatrix(syst, 0.4, params={k: w(p) for k, w in drive.items()}).data
            for p in phases
        ]
    )
    slope = np.fft.ifft(
        1j * np.fft.fftfreq(64, 1 / 64)[:, None, None] * np.fft.fft(s, axis=0), axis=0
    )
    charge = np.mean(np.sum(slope * s.conj(), axis=2).imag, axis=0)
    result = kf.current(kf.lift(syst, 1e-3, drive), [0.4, 0.4], tol=1e-8)
    assert abs(charge[0]) > 0.05
    # The formula is the first order in Ω.
    assert_close(result / 1e-3, charge, rtol=1e-3)


def staggered(site, mass):
    return mass * (-1) ** site.tag[0]


def dimerized(to, source, dimer):
    return -1 + dimer * (-1) ** min(to.tag[0], source.tag[0])


def shift_of_the_filled_band(drive, length=12):
    """By how many cells the Wannier centres of a ring move to the right in a cycle.

    The phase of ⟨exp(2πi Σx/L)⟩ turns once if each particle moves by one cell.
    """
    sites, turns = [CHAIN(x) for x in range(length + 1)], []
    around = np.exp(2j * np.pi * np.arange(length) / length)
    for phase in np.linspace(0, 2 * np.pi, 41):
        mass, dimer = drive["mass"](phase), drive["dimer"](phase)
        bonds = [dimerized(*pair, dimer) for pair in itertools.pairwise(sites)]
        h = np.roll(np.diag(bonds), 1, axis=0)
        h += h.T + np.diag([staggered(site, mass) for site in sites[:-1]])
        filled = np.linalg.eigh(h)[1][:, : length // 2]
        turns.append(np.angle(np.linalg.det(filled.T * around @ filled)))
    return np.diff(np.unwrap(turns)).sum() / (2 * np.pi)


@pytest.mark.parametrize("sense", [1, -1])
def test_thouless_pump_moves_one_charge_per_cycle_with_the_wannier_centres(sense):
    syst, omega = chain([staggered] * 12, dimerized).finalized(), 0.02
    drive = {"mass": kf.Cosine(0.9), "dimer": kf.Cosine(0.6, phase=-sense * np.pi / 2)}
    shift = shift_of_the_filled_band(drive)
    assert shift == pytest.approx(sense)
    charges = kf.current(kf.lift(syst, omega, drive), [0, 0], tol=1e-5) / omega
    # What moves to the right enters from lead 0. A finite chain leaks a little.
    assert_close(charges, [shift, -shift], atol=5e-3)


@pytest.mark.parametrize("temperature", [0, 0.1])
def test_lesovik_levitov_noise(temperature):
    # A broad level scatters alike at all energies that matter.
    driven = kf.lift(level((3e4, 1e4)), 1, lead_voltages={0: kf.Cosine(1.4)})
    biases, n, t = np.array([0.01, 0.5, 1.2, 2.7]), np.arange(-15, 16), 0.75
    energies = biases[:, None] + n
    shot = (
        energies / np.tanh(energies / (2 * temperature))
        if temperature
        else abs(energies)
    )
    expected = 4 * temperature * t**2 + 2 * t * (1 - t) * shot @ jv(n, 1.4) ** 2
    options = {"params": {"level": 0}, "temperature": temperature, "tol": 1e-6}
    assert_close(
        kf.noise(driven, np.c_[biases, 0 * biases], **options)[:, 0, 0],
        expected,
        atol=1e-6,
    )
    # The ac voltage does the work of a resistor.
    power = kf.absorbed_power(driven, [0.5, 0], **options)
    assert power == pytest.approx(t * 1.4**2 / 2, abs=1e-6)


def test_against_a_direct_time_evolution():
    omega, arm, steps, potential, temperature = 1.2, 300, 100, 0.3, 0.15
    drive = {"left": kf.Cosine(0.8, 0.3), "right": kf.Cosine(0.8, 0.3, 1.1)}
    syst = chain([lambda site, left: left, 0, lambda site, right: right]).finalized()

    size, dt, barriers = 2 * arm + 3, 2 * np.pi / omega / steps, [arm, arm + 2]
    h = -np.eye(size, k=1) - np.eye(size, k=-1)
    h[barriers, barriers] = 0.3
    energies, states = np.linalg.eigh(h)
    states = states * np.sqrt(expit((potential - energies) / temperature))
    half = scipy.linalg.expm(-0.5j * dt * h)
    half, period = scipy.sparse.csr_matrix(half * (abs(half) > 1e-14)), np.eye(size)
    for step in range(steps):
        period = half @ period
        for site, wave in zip(barriers, drive.values(), strict=True):
            period[site] *= np.exp(-1j * dt * (wave(omega * dt * (step + 0.5)) - 0.3))
        period = half @ period

    def stored(states):
        """Charge and energy in the left arm and in the right arm."""
        arms = slice(arm), slice(arm + 3, None)
        return np.array(
            [
                [np.vdot(states[a], m[a, a] @ states[a]).real for a in arms]
                for m in (np.eye(size), h)
            ]
        )

    # Cycles 26 to 52 lie between the transient and the return of the echoes.
    jump = np.linalg.matrix_power(period, 26)
    early = jump @ states
    charge, energy = (stored(early) - stored(jump @ early)) * omega / 26

    arguments = kf.lift(syst, omega, drive), [potential] * 2
    options = {"temperature": temperature, "tol": 1e-5}
    assert abs(charge[0]) > 0.03
    # The time steps and what is left of the transient limit the reference.
    assert_close(kf.current(*arguments, **options), charge, rtol=0.01)
    assert_close(
        kf.heat_current(*arguments, **options), energy - potential * charge, rtol=0.01
    )
    assert kf.absorbed_power(*arguments, **options) == pytest.approx(
        -energy.sum(), rel=0.01
    )


class TestEnergiesThatAreSkipped:
    """A current leaves out what cannot flow, and a wide bias needs no wide window."""

    @pytest.fixture
    def solved(self, monkeypatch):
        """The energies of all solves."""
        seen, original = [], Contacts.__init__

        def recording(contacts, device, energies, *rest):
            seen.extend(energies)
            original(contacts, device, energies, *rest)

        monkeypatch.setattr(Contacts, "__init__", recording)
        return seen

    @staticmethod
    def pump(omega):
        onsites = [lambda site, a: a, 0.3, lambda site, b: b]
        drive = {"a": kf.Cosine(0.8, 0.2), "b": kf.Cosine(0.8, phase=1.3)}
        return kf.lift(chain(onsites).finalized(), omega, drive)

    @pytest.mark.parametrize("function", [kf.current, kf.heat_current, kf.noise])
    def test_equilibrium_takes_no_solve(self, function, solved):
        static = kf.lift(chain([0.3, -0.2]).finalized())
        warmth = 0.1 * (function is not kf.noise)
        assert not function(static, [0.4, 0.4], temperature=warmth).any()
        # No photon fits into the band of the leads.
        assert not function(self.pump(4.5), [0.4, 0.4]).any()
        assert not solved
        assert abs(function(self.pump(3), [0.4, 0.4], tol=1e-5)).max() > 1e-4 and solved

    @pytest.mark.parametrize("omega", [2.2, 3.1, 4.5])
    @pytest.mark.parametrize("function", [kf.current, kf.noise])
    def test_part_of_a_zone_gives_the_whole(self, function, omega, monkeypatch):
        arguments = self.pump(omega), [[0.9, 0.7], [0.8, 0.8]]
        ours = function(*arguments, temperature=[0, 0.002], tol=1e-6)
        whole = [(-omega / 2, omega / 2)]
        monkeypatch.setattr(bias_window, "_active_ranges", lambda *_: whole)
        expected = function(*arguments, temperature=[0, 0.002], tol=1e-6)
        assert abs(expected).max() > 1e-3
        assert_close(ours, expected, atol=2e-6)

    @settings(max_examples=4)
    @given(seeds, st.booleans(), st.booleans())
    def test_wide_bias_in_two_parts(self, seed, superconducting, lattice_leads):
        self.compare_two_parts(kf.current, seed, superconducting, lattice_leads)

    @pytest.mark.parametrize("function", [kf.heat_current, kf.absorbed_power])
    @pytest.mark.parametrize("superconducting", [False, True])
    def test_energy_under_a_wide_bias(self, function, superconducting):
        self.compare_two_parts(function, 1, superconducting, not superconducting, 1e-8)

    @staticmethod
    def compare_two_parts(function, seed, superconducting, lattice_leads, tol=1e-5):
        rng = np.random.default_rng(seed)
        syst = random_wire(rng, superconducting, lattice_leads, length=2)
        drive = {name: kf.Cosine(0.03, *rng.uniform(-1, 1, 2)) for name in "ab"}
        driven, potentials = kf.lift(syst, 0.07, drive), [[0.7, -0.6], [0.1, 0.5]]
        options = {"temperature": [0, 0.01], "tol": tol}
        with mock.patch.object(
            bias_window, "FedOnce", wraps=bias_window.FedOnce
        ) as spy:
            ours = function(driven, potentials, **options)
        assert spy.called
        expected = function(driven, potentials, sidebands=19, **options)
        assert function is kf.current or abs(expected).max() > 100 * tol
        assert_close(ours, expected, atol=1.5 * tol)

    @pytest.mark.parametrize("solver", SOLVERS)
    def test_static_current_is_landauers(self, solver):
        syst = chain([0.3, -0.4, 0.5]).finalized()
        expected = quad(lambda e: kwant.smatrix(syst, e).transmission(1, 0), 1.2, 1.5)[
            0
        ]
        result = kf.current(kf.lift(syst, 0.01), [1.5, 1.2], tol=1e-8, solver=solver)
        assert_close(result, [expected, -expected], atol=1e-8)

"""Josephson junctions against independent values and closed forms."""

import json
from pathlib import Path

import kwant
import numpy as np
import pytest
from scipy.special import jv

import kwant_floquet as kf
from comparing import assert_close
from junctions import NAMBU_CHAIN, junction, lifted, turned, whole_band
from systems import ONE, X, Y, Z, chain_lead

DATA = json.loads((Path(__file__).parent / "data/junctions.json").read_text("utf-8"))


def curve(driven, biases, **options):
    biases = np.ravel(biases)
    return kf.current(driven, np.c_[biases, 0 * biases], **options)[:, 0]


def supercurrent(phase, temperature=0, **model):
    driven = lifted(phases=(0, phase), **model)
    return kf.current(driven, [0, 0], temperature=temperature)[0]


@pytest.mark.parametrize("case", DATA["cases"], ids=lambda case: str(case["current"]))
def test_independent_values(case):
    model = {key: case[key] for key in ("delta", "barrier", "phases", "pairing")}
    # The bond to the normal sites has no pairing, so one site of the lead is inside.
    inside = int(case["pairing"] == "kitaev")
    driven = lifted(case["omega"], case["ac"], inside=inside, **model)
    result = kf.current(
        driven, case["potentials"], temperature=case["temperature"], tol=1e-6
    )
    assert_close(result, [case["current"], -case["current"]], atol=1e-6)


@pytest.mark.parametrize(
    "solver",
    [
        "sparse",
        "modes",
        *(pytest.param(x, marks=pytest.mark.handover) for x in ("kwant", "reduced")),
    ],
)
@pytest.mark.parametrize("inside", [0, 3])
def test_every_solver_and_length_of_electrode(solver, inside):
    with kf.reports() as log:
        result = curve(lifted(inside=inside), 0.15, tol=1e-6, solver=solver)
    assert abs(result - 0.3283264) < 1e-6 and log[0].error < 1e-6
    assert log[0].solver == ("modes" if solver == "modes" else "sparse")


@pytest.mark.parametrize(
    "case", DATA["short_junction_cases"], ids=lambda c: str(c)[15:50]
)
def test_approach_to_averin_and_bardas(case):
    barrier = np.sqrt(3 / case["transparency"] - 3)
    coarse, fine = (
        curve(
            lifted(delta=d, barrier=barrier), d * case["bias_over_delta"], tol=1e-5 * d
        )[0]
        / d
        - case["current_per_spin_over_delta"]
        for d in (2e-3, 1e-3)
    )
    # The error is linear in Δ. Its extrapolation holds 3 `tol`, and a term in Δ².
    assert abs(fine) < min(0.55 * abs(coarse), 0.01) and abs(2 * fine - coarse) < 5e-5


class TestSupercurrent:
    @pytest.mark.parametrize("barrier", [0, 1, 2])
    @pytest.mark.parametrize("temperature", [0, 0.3])
    def test_short_junction(self, barrier, temperature):
        delta, phases = 1e-5, np.array([-1, 0.4, 2, 3])
        transparency = 3 / (3 + barrier**2)
        level = np.sqrt(1 - transparency * np.sin(phases / 2) ** 2)
        expected = np.pi / 2 * transparency * np.sin(phases) / level
        expected *= np.tanh(level / 2 / temperature) if temperature else 1
        result = [
            supercurrent(p, temperature * delta, delta=delta, barrier=barrier)
            for p in phases
        ]
        assert_close(np.array(result) / delta, expected, rtol=3e-4)

    @pytest.mark.parametrize("temperature", [0.01, 0.5, 2])
    def test_ambegaokar_and_baratoff(self, temperature):
        delta, barrier = 1e-5, 100
        normal = kf.lift(junction(delta=0, barrier=barrier), charge=Z)
        critical = supercurrent(
            np.pi / 2, temperature * delta, delta=delta, barrier=barrier
        )
        product = np.pi * delta / 2 * np.tanh(1 / temperature / 2)
        assert critical / kf.conductance(normal, 0) == pytest.approx(product, rel=1e-3)

    def test_majoranas_cross_at_pi(self):
        before, at, after = (
            supercurrent(np.pi + x, pairing="kitaev", delta=0.1, inside=1)
            for x in (-1e-5, 0, 1e-5)
        )
        assert before > 0.2 and after == pytest.approx(-before) and abs(at) < 1e-6
        with pytest.warns(kf.AccuracyWarning, match="ground state is not unique"):
            supercurrent(np.pi - 2e-8, pairing="kitaev", delta=0.1, inside=1)


def planar(width, delta, length=2, electrodes=0):
    """A normal strip with `flux` quanta h/2e, and leads or finite `electrodes`."""
    lat, syst = kwant.lattice.square(norbs=2), kwant.Builder()

    def onsite(site, phase):
        x = site.pos[0]
        return 1.3 * Z + delta * turned(X, phase * (x > 0)) * (not 0 <= x < length)

    def hopping(site, other, flux):
        is_inside = -1 <= min(site.pos[0], other.pos[0]) < length
        y, step = site.pos[1] - (width - 1) / 2, site.pos[0] - other.pos[0]
        angle = np.pi * flux * y * step * is_inside / width / (length + 1)
        return -np.diag([np.exp(1j * angle), -np.exp(-1j * angle)])

    leads = {
        -1: 1.3 * Z + delta * X,
        1: lambda site, phase: 1.3 * Z + delta * turned(X, phase),
    }
    reach = electrodes or 1
    syst[(lat(x, y) for x in range(-reach, length + reach) for y in range(width))] = (
        onsite
    )
    syst[lat.neighbors()] = hopping
    for direction in (-1, 1) * (not electrodes):
        lead = kwant.Builder(kwant.TranslationalSymmetry([direction, 0]))
        lead[(lat(0, y) for y in range(width))] = leads[direction]
        lead[lat.neighbors()] = -Z
        syst.attach_lead(lead)
    return syst.finalized()


class TestJunctionInAField:
    @pytest.mark.parametrize(("flux", "temperature"), [(0.4, 0), (1.5, 0.08)])
    def test_derivative_of_the_free_energy(self, flux, temperature):
        closed, params = planar(5, 0.6, electrodes=28), {"flux": flux, "phase": 1.1}

        def free_energy(phase):
            matrix = closed.hamiltonian_submatrix(params={**params, "phase": phase})
            levels, warmth = np.linalg.eigvalsh(matrix), temperature or 1e-9
            return -warmth * np.logaddexp(0, -levels / warmth).sum()

        expected = 2 * np.pi * (free_energy(1.1001) - free_energy(1.0999)) / 2e-4
        driven = kf.lift(planar(5, 0.6), charge=Z)
        result = kf.current(
            driven, [0, 0], temperature=temperature, params=params, tol=1e-6
        )
        assert abs(expected) > 0.01
        assert_close(result, [expected, -expected], atol=1e-6)

    def test_fraunhofer_pattern(self):
        # Heat makes the current a sine of the phase.
        driven, fluxes = (
            kf.lift(planar(14, 0.6), charge=Z),
            np.array([0, 0.5, 1, 1.45, 2]),
        )
        result = [
            kf.current(
                driven, [0, 0], temperature=0.4, params={"flux": f, "phase": np.pi / 2}
            )[0]
            for f in fluxes
        ]
        assert_close(result / result[0], np.sinc(fluxes), atol=0.04)


class TestBias:
    @staticmethod
    def jumps(driven, thresholds, tol=1e-9):
        """The factor by which the current grows within 2% of each threshold."""
        biases = np.outer(thresholds, [0.98, 1.02])
        below, above = curve(driven, biases, tol=tol).reshape(-1, 2).T
        return above / below

    def test_trivial_junction_has_steps_at_two_gaps_over_n(self):
        driven, orders = lifted(delta=0.01, barrier=10), np.arange(1, 5)
        assert (self.jumps(driven, 0.02 / orders) > 5).all()
        assert (self.jumps(driven, 0.02 / (orders + 0.5)) < 1.5).all()

    def test_majoranas_have_steps_at_one_gap_over_n(self):
        driven = lifted(delta=0.01, barrier=6, pairing="kitaev", inside=1, mu=2)
        gap, orders = 0.02, np.arange(1, 4)
        assert (self.jumps(driven, gap / orders, 2e-8) > 3).all()
        assert (self.jumps(driven, 2 * gap / (2 * orders - 1), 2e-8) < 1.5).all()

    @pytest.mark.parametrize(("inside", "solver"), [(1, "sparse"), (60, "modes")])
    def test_narrow_resonance_of_a_majorana(self, inside, solver):
        """It lies at a Fermi level, on a pole of the lead and of a long electrode."""
        model = {"delta": 0.05, "barrier": 10, "pairing": "kitaev", "mu": 2}
        driven, bias = lifted(inside=inside, **model), 0.032
        mean = kf.current(lifted(inside=1, **model), [bias, 0], tol=1e-8)
        times = np.arange(16) / 16 * np.pi / bias
        result = kf.instantaneous_current(
            driven, [bias, 0], times, tol=2e-6, solver=solver
        )
        assert_close(result.mean(axis=0), mean, atol=2e-6)
        assert mean[0] > 1e-7 and abs(mean.sum()) < 1e-8

    def test_small_bias_moves_four_gaps(self):
        # A ballistic channel carries 4Δ/h for both spins as V → 0.
        result = curve(lifted(delta=1e-4, barrier=0), 1e-4 / 200)
        assert result / 1e-4 == pytest.approx(2, abs=0.05)

    def test_dynes_broadening_gives_the_tunnel_integral(self):
        delta, dynes, bias, barrier = 2e-4, 2e-5, 2.4e-4, 150
        energies = (np.arange(4000) + 0.5) * bias / 4000
        z = energies + 1j * dynes
        density = abs((z / np.sqrt(z**2 - delta**2)).real)
        expected = 3 / barrier**2 * bias * np.mean(density * density[::-1])
        for inside in (0, 2):
            driven = lifted(delta=delta, barrier=barrier, inside=inside)
            result = curve(driven, bias, dynes=dynes, tol=2e-3 * expected)
            assert result == pytest.approx(expected, rel=2e-3)

    def test_shapiro_steps_of_a_tunnel_junction_are_bessel_functions(self):
        omega, model = 0.02, {"delta": 0.2, "barrier": 30, "phases": (0, np.pi / 2)}
        critical = kf.current(lifted(**model), [0, 0])[0]
        driven = lifted(omega, (0.6 * omega, 0), **model)
        steps = curve(driven, omega / 2 * np.array([1, 2]), tol=1e-3 * critical)
        # The closed form needs Ω ≪ Δ, and errs by the square of their ratio.
        assert_close(steps / critical, jv([-1, -2], 1.2), atol=0.01)


class TestAgainstTheWholeBand:
    """Complex hoppings, drives with no symmetry in time, and three superconductors."""

    OMEGA, HEAT, DYNES, TIMES = 1.1, 0.1, 0.15, np.array([0, 1.3, 4.1, -27])
    OUTWARD = (-Z, -0.8 * Z + 0.2 * turned(1j * Y, 0.7), -0.7 * Z)
    ONSITES = (0.5 * Z + 0.3 * X, 0.2 * Z, -0.3 * Z + 0.25 * turned(X, 2))

    @staticmethod
    def bond(gate):
        return np.diag([-(0.7 + 0.3j + gate), 0.7 - 0.3j + gate])

    def system(self, sites):
        """A chain that hangs down from its first site."""
        lat, syst = kwant.lattice.square(norbs=2), kwant.Builder()
        for y in range(sites):
            syst[lat(0, -y)] = lambda site, gate: (0.3 + gate * (1 + site.pos[1])) * Z
        for y in range(1, sites):
            syst[lat(0, -y), lat(0, 1 - y)] = lambda site, other, gate: self.bond(gate)
        places = (0, -1, 0), (-int(sites == 2), 1, 0), (0, 0, 1)
        for j, (y, *step) in enumerate(places):
            lead = kwant.Builder(kwant.TranslationalSymmetry(step))
            lead[lat(0, y)] = self.ONSITES[j]
            lead[lat(step[0], y + step[1]), lat(0, y)] = self.OUTWARD[j]
            syst.attach_lead(lead)
        return syst.finalized()

    # Many driven sites take another formula than a few.
    @pytest.mark.parametrize("sites", [2, 4])
    def test_current_in_time(self, sites):
        omega, gate, ac = self.OMEGA, kf.Cosine(0.2, phase=0.4), kf.Cosine(0.3, phase=1)
        potentials = (
            np.array([omega, 0, -omega])
            if sites > 2
            else np.array([0, omega, 2 * omega])
        )

        def hamiltonian(t):
            value = gate(omega * t)
            bonds = np.kron(np.eye(sites, k=-1), self.bond(value))
            return (
                bonds
                + bonds.conj().T
                + np.kron(np.diag(0.3 + value * (1 - np.arange(sites))), Z)
            )

        def angle(j):
            return lambda t: (
                potentials[j] * t
                + (j == 1) * 0.3 / omega * (np.sin(omega * t + 1) - np.sin(1))
            )

        leads = [
            (x, self.ONSITES[j], self.OUTWARD[j], angle(j))
            for j, x in enumerate((0, int(sites == 2), 0))
        ]
        expected, charging = whole_band(
            hamiltonian, leads, omega, self.TIMES, self.HEAT, self.DYNES
        )
        driven = kf.lift(
            self.system(sites), omega, {"gate": gate}, charge=Z, lead_voltages={1: ac}
        )
        options = {"temperature": self.HEAT, "dynes": self.DYNES, "tol": 3e-5}
        result = kf.instantaneous_current(driven, potentials, self.TIMES, **options)
        assert_close(result, expected, atol=3e-5)
        assert_close(result.sum(axis=1), charging, atol=3 * 3e-5)
        assert np.ptp(charging) > 0.1

    @pytest.mark.parametrize("sites", [2, 4])
    def test_half_step_is_a_step_of_the_second_harmonic(self, sites):
        results = []
        for harmonic in (1, 2):
            drive = {"gate": kf.Cosine(0.2, phase=0.4, harmonic=harmonic)}
            driven = kf.lift(self.system(sites), self.OMEGA / harmonic, drive, charge=Z)
            potentials = [self.OMEGA / 4, 0, 0]
            results.append(
                kf.instantaneous_current(
                    driven, potentials, self.TIMES, dynes=0.1, tol=1e-4
                )
            )
        assert_close(*results, atol=1e-4)


def with_probe(delta=0.2, phase=1.3, coupling=0.3):
    """Two superconductors, and a normal lead on the middle site."""
    lat, syst = NAMBU_CHAIN, kwant.Builder()
    syst[(lat(x) for x in range(3))] = Z
    syst[lat(1)] = lambda site, gate: (1.5 + gate) * Z
    syst[lat.neighbors()] = -Z
    for direction, angle in ((-1, 0), (1, phase)):
        syst.attach_lead(chain_lead(direction, Z + delta * turned(X, angle), -Z, lat))
    kf.attach_wide_band_lead(syst, [lat(1)], coupling)
    return syst.finalized()


@pytest.mark.parametrize(
    "drive", [None, {"gate": kf.Cosine(0.3)}], ids=["static", "driven"]
)
def test_normal_lead_between_superconductors_agrees_with_scattering(drive):
    driven = kf.lift(with_probe(), drive and 0.25, drive, charge=Z)
    options = {"params": {"gate": 0}, "temperature": [0.02, 0.02, 0.05], "tol": 1e-4}
    result = kf.current(driven, [0, 0, 0.17], **options)
    with pytest.warns(RuntimeWarning, match="supercurrent.*entries are NaN"):
        noise = kf.noise(driven, [0, 0, 0.17], **options)[2, 2]
    fano = kf.fano_factor(driven, [0, 0, 0.17], lead=2, **options)
    assert result[2] == pytest.approx(noise / fano / 2, abs=1e-4)
    assert abs(result.sum()) < 1e-6 and abs(result).min() > 0.01


def test_biased_superconductor_is_a_normal_lead_biased_the_other_way():
    def build(shift):
        syst = kwant.Builder()
        syst[NAMBU_CHAIN(0)] = lambda site, gate: (0.6 + gate - shift) * Z
        syst.attach_lead(chain_lead(-1, (1 - shift) * Z, -Z, NAMBU_CHAIN))
        syst.attach_lead(chain_lead(1, Z + 0.2 * X, -Z, NAMBU_CHAIN))
        return syst.finalized()

    drive, ac = {"gate": kf.Cosine(0.2, phase=1)}, kf.Cosine(0.1)
    biased = kf.lift(build(0), 0.37, drive, charge=Z, lead_voltages={0: ac, 1: ac})
    both = {"gate": kf.Periodic(lambda x: drive["gate"](x) - ac(x))}
    grounded = kf.lift(build(0.13), 0.37, both, charge=Z)
    expected = kf.current(grounded, [-0.1, 0], tol=1e-6)
    assert_close(kf.current(biased, [0.03, 0.13], tol=1e-6), expected, atol=2e-6)


def test_spin_doubles_the_current_in_any_basis():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 8)).view(complex))[0]
    lat, syst = kwant.lattice.chain(norbs=4), kwant.Builder()

    def full(matrix):
        return turn @ np.kron(matrix, ONE) @ turn.conj().T

    syst[(lat(x) for x in range(3))] = full(Z)
    syst[lat(1)] = full(2 * Z)
    syst[lat.neighbors()] = full(-Z)
    for direction, phase in ((-1, 0), (1, np.pi / 2)):
        syst.attach_lead(
            chain_lead(direction, full(Z + 0.2 * turned(X, phase)), full(-Z), lat)
        )
    result = curve(kf.lift(syst.finalized(), charge=full(Z)), [0, 0.15], tol=1e-6)
    assert_close(result, [2 * 0.1824434, 2 * 0.3283264], atol=1e-6)

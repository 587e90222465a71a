"""I(t) and spin currents against closed forms, static Kwant and the dc current."""

import kwant
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import jv

import kwant_floquet as kf
from comparing import assert_close
from junctions import lifted
from systems import (
    ONE,
    X,
    Y,
    Z,
    chain_lead,
    hermitian,
    level,
    ns_junction,
    random_wire,
    seeds,
)

COUPLINGS, OMEGA, TIMES = np.array([0.3, 0.2]), 0.7, np.linspace(-3, 9, 7)


def driven_level(times, potentials, swings, energy=0.1):
    """I(t) and N(t) at T = 0, from the amplitude A(E, t) of Jauho, Wingreen and Meir.

    A = Σ c_k(t) / (E - p_k) for a level that swings against the lead. Then
    N = Σ Γ ∫ f |A|² dE / 2π, and I = -Γ (N + ∫ f Im A dE / π) times 2π.
    """
    orders = np.arange(-25, 26)
    poles = energy + OMEGA * orders - 0.5j * COUPLINGS.sum()
    number, arriving = 0, []
    for coupling, potential, swing in zip(COUPLINGS, potentials, swings, strict=True):
        angles = (
            np.outer(OMEGA * times, orders)
            - swing / OMEGA * np.sin(OMEGA * times)[:, None]
        )
        terms = jv(orders, swing / OMEGA) * np.exp(1j * angles)
        logs = np.log(potential - poles) - 1j * np.pi
        pairs = (logs[:, None] - logs.conj()) / (poles[:, None] - poles.conj())
        number += (
            coupling
            * np.einsum("tk,kl,tl->t", terms, pairs, terms.conj()).real
            / (2 * np.pi)
        )
        arriving.append((terms @ logs).imag / np.pi)
    return -2 * np.pi * COUPLINGS * (number[:, None] + np.transpose(arriving)), number


@pytest.mark.parametrize("ac", [0, 0.9])
def test_driven_level(ac):
    voltages = {0: kf.Cosine(ac)} if ac else None
    driven = kf.lift(
        level(), OMEGA, {"level": kf.Cosine(0.5, 0.1)}, lead_voltages=voltages
    )
    potentials, swings = [0.9, -0.2], [0.5 - ac, 0.5]
    result = kf.instantaneous_current(driven, potentials, TIMES, tol=1e-7)
    assert_close(result, driven_level(TIMES, potentials, swings)[0], atol=1e-7)
    later, earlier = (
        driven_level(TIMES + dt, potentials, swings)[1] for dt in (1e-4, -1e-4)
    )
    assert_close(result.sum(axis=1), 2 * np.pi * (later - earlier) / 2e-4, atol=2e-7)


def test_level_under_steps():
    """A(E, t) solves i dA/dt = (level(t) - E - iΓ/2) A + 1, piece by piece."""
    values, durations = np.array([0.6, -0.3]), 2 * np.pi / OMEGA * np.array([0.3, 0.7])
    nodes, weights = np.polynomial.legendre.leggauss(8)
    cuts = -np.r_[np.arange(0, 20, 0.1), np.arange(20, 2000.1, 1)]
    halves, times = np.diff(cuts)[:, None] / 2, np.array([1.0, 2.0])
    energies = np.ravel(cuts[:-1, None] + halves * (nodes + 1))
    weights, rates = np.ravel(-halves * weights), energies - values[:, None] + 0.25j
    first, second = np.exp(1j * rates * durations[:, None])
    start = (second * (1 - first) / rates[0] + (1 - second) / rates[1]) / (
        1 - first * second
    )
    amplitude = 1 / rates[0] + (start - 1 / rates[0]) * np.exp(
        1j * np.outer(times, rates[0])
    )
    # The tails of the two terms cancel.
    expected = -(0.5 * abs(amplitude) ** 2 + 2 * amplitude.imag) @ weights
    driven = kf.lift(level(), OMEGA, {"level": kf.Square(*values, duty=0.3)})
    result = kf.instantaneous_current(driven, [0, 0], times, tol=2e-3)
    assert_close(result, np.outer(expected, COUPLINGS), atol=2e-3)


def cases():
    drive = {"a": kf.Cosine(0.4, phase=1), "b": kf.Cosine(0.3, harmonic=2)}
    for is_paired in (False, True):
        wire = random_wire(np.random.default_rng(3), is_paired, True)
        yield (
            kf.lift(wire, 1.3, drive, lead_voltages={1: kf.Cosine(0.5)}),
            [0.3, -0.1],
            1.3,
        )
    yield kf.lift(ns_junction(1), 0.9, {"barrier": kf.Cosine(0.5, 0.3)}), [0.3, 0], 0.9
    yield lifted(), [0.15, 0], 0.3
    yield lifted(0.3, (0.15, 0), phases=(0, 1)), [0.075, 0], 0.15


@pytest.mark.parametrize(("driven", "potentials", "omega"), list(cases()))
def test_mean_is_the_dc_current(driven, potentials, omega):
    times = 2 * np.pi / omega * np.arange(48) / 48
    result = kf.instantaneous_current(driven, potentials, times, tol=1e-4)
    assert_close(
        result.mean(axis=0), kf.current(driven, potentials, tol=1e-5), atol=1e-4
    )
    assert np.ptp(result, axis=0).min() > 0.01


def test_ac_josephson_current_follows_the_phase_at_a_small_bias():
    model, bias = {"delta": 0.01, "barrier": 20, "phases": (0, 1)}, 2e-4
    times = np.linspace(0, np.pi / bias, 5)
    critical = kf.current(lifted(**model), [0, 0])[0] / np.sin(1)
    result = kf.instantaneous_current(
        lifted(**model), [bias, 0], times, tol=1e-3 * critical
    )
    assert_close(result[:, 0] / critical, np.sin(1 + 2 * bias * times), atol=0.02)


def test_cells_of_a_lead_are_not_part_of_the_system():
    results = []
    for cells in (0, 2):
        syst = kwant.Builder()
        syst[kwant.lattice.chain(norbs=1)(0)] = 0.4
        for direction in (-1, 1):
            syst.attach_lead(chain_lead(direction), add_cells=cells)
        driven = kf.lift(syst.finalized(), OMEGA, lead_voltages={0: kf.Cosine(0.5)})
        results.append(kf.instantaneous_current(driven, [0.3, 0], TIMES, tol=1e-6))
    assert_close(*results, atol=2e-6)


def test_axes():
    driven = kf.lift(level())
    options = {"params": {"level": 0.1}}
    result = kf.instantaneous_current(
        driven, np.tile([0.3, 0], (4, 1)), [0, 1, 2], **options
    )
    assert result.shape == (4, 3, 2)
    assert_close(result - kf.current(driven, [0.3, 0], **options), 0, atol=1e-5)
    assert kf.instantaneous_current(driven, [0.3, 0], 1, **options).shape == (1, 2)
    assert kf.instantaneous_current(driven, [0.3, 0], [], **options).shape == (0, 2)


@pytest.mark.usefixtures("both_formulas")
class TestSpin:
    SPINS = kwant.lattice.chain(norbs=2)

    def magnet(self, onsite, lead_onsites, sites=2):
        syst = kwant.Builder()
        syst[(self.SPINS(x) for x in range(sites))] = onsite
        syst[self.SPINS.neighbors()] = -0.8 * ONE
        for direction, value in zip((-1, 1), lead_onsites, strict=True):
            syst.attach_lead(
                chain_lead(direction, value, -ONE, self.SPINS, conservation_law=-Z)
            )
        return syst.finalized()

    @pytest.mark.parametrize("sites", [2, 9])
    def test_pumping_is_a_static_bias_in_the_rotating_frame(self, sites):
        omega, fermi = 0.2, 0.4

        def precessing(site, time):
            return 0.3 * Z + 0.4 * (X * np.cos(omega * time) + Y * np.sin(omega * time))

        driven = kf.lift(
            self.magnet(precessing, [0 * Z, 0.1 * Z], sites), omega, charge=1
        )
        shift = -omega / 2 * Z
        static = self.magnet(0.3 * Z + 0.4 * X + shift, [shift, 0.1 * Z + shift], sites)
        nodes, weights = np.polynomial.legendre.leggauss(30)
        # Between the two Fermi levels, spin down comes in, and leaves as spin up.
        flips = sum(
            weight
            * omega
            / 2
            * np.array(
                [[s.transmission((a, 0), (b, 1)) for b in (0, 1)] for a in (0, 1)]
            )
            for weight, node in zip(weights, nodes, strict=True)
            for s in [kwant.smatrix(static, fermi + omega / 2 * node)]
        )
        result = kf.current(driven, [fermi, fermi], quantity=Z, tol=1e-7)
        assert_close(result, -flips.sum(axis=0) - flips.sum(axis=1), atol=1e-7)
        assert abs(result).min() > 0.01

    def test_unit_matrix_counts_charge(self):
        syst = self.magnet(lambda site, a: a * X + site.pos[0] * Y, [0.2 * Z, 0 * Z])
        driven = kf.lift(
            syst,
            0.6,
            {"a": kf.Cosine(0.5)},
            charge=1,
            lead_voltages={0: kf.Cosine(0.3)},
        )
        options = {"temperature": [0.03, 0.1], "tol": 1e-6}
        expected = kf.current(driven, [0.5, 0.2], **options)
        assert_close(
            kf.current(driven, [0.5, 0.2], quantity=1, **options), expected, atol=2e-6
        )

    def test_voltage_in_steps(self):
        voltages = {0: kf.Square(0.7, -0.3, duty=0.3)}
        driven = kf.lift(
            self.magnet(0.5 * X, [0 * Z, 0.1 * Z], 1),
            2.1,
            charge=1,
            lead_voltages=voltages,
        )
        expected = kf.current(driven, [0.5, 0.2], tol=1e-4)
        assert_close(kf.current(driven, [0.5, 0.2], quantity=1), expected, atol=1e-3)

    def test_lead_that_does_not_conserve_it(self):
        driven = kf.lift(self.magnet(0.5 * X, [0 * Z, 0.1 * Z]), charge=1)
        with pytest.warns(RuntimeWarning, match=r"leads \[1\] do not conserve"):
            result = kf.current(driven, [0.1, 0], quantity=X)
        assert np.isfinite(result[0]) and np.isnan(result[1])
        with pytest.raises(ValueError, match="No lead conserves"):
            kf.current(kf.lift(self.magnet(X, [Z, Z]), charge=1), [0.1, 0], quantity=X)
        with pytest.raises(ValueError, match="must be Hermitian"):
            kf.current(driven, [0.1, 0], quantity=1j * Z)

    def test_superconductor_takes_spin_only_above_its_gap(self):
        lat, syst = kwant.lattice.chain(norbs=4), kwant.Builder()
        charge, spin = np.kron(Z, ONE), np.kron(ONE, Z)
        syst[lat(0)] = charge + 0.5 * spin
        for direction, delta in ((-1, 0), (1, 0.2)):
            syst.attach_lead(
                chain_lead(direction, charge + delta * np.kron(X, ONE), -charge, lat)
            )
        driven = kf.lift(syst.finalized(), charge=charge)
        below, above = kf.current(
            driven, [[0.19, 0], [0.5, 0]], quantity=spin, tol=1e-7
        )
        assert_close(below, 0, atol=1e-7)

        def transmitted(sign):
            """Electrons of one spin, integrated from the gap to the bias by Kwant."""
            block, pair = kwant.Builder(), kwant.lattice.chain(norbs=2)
            block[pair(0)] = Z + 0.5 * sign * ONE
            block.attach_lead(chain_lead(-1, Z, -Z, pair, conservation_law=-Z))
            block.attach_lead(chain_lead(1, Z + 0.2 * X, -Z, pair))
            block = block.finalized()
            nodes, weights = np.polynomial.legendre.leggauss(24)
            # E = 0.2 + u² smooths the square root at the edge of the gap.
            u = np.sqrt(0.3) * (nodes + 1) / 2
            values = [
                kwant.smatrix(block, e).transmission(1, (0, 0)) for e in 0.2 + u**2
            ]
            return np.sqrt(0.3) * (weights * u) @ values

        expected = transmitted(1) - transmitted(-1)
        assert abs(expected) > 1e-3
        assert_close(above, [expected, -expected], atol=1e-7)


@settings(max_examples=6)
@given(seeds, st.sampled_from([0.05, 0.9]), st.booleans())
def test_spin_current_by_scattering_and_by_keldysh(seed, omega, has_superconductor):
    """Leads conserve the spin along a skew axis, and a driven magnet does not."""
    rng, lat = np.random.default_rng(seed), kwant.lattice.chain(norbs=4)
    axis = hermitian(rng, 2)
    axis -= np.trace(axis) / 2 * np.eye(2)
    spin, charge = np.kron(np.eye(2), axis), np.kron(Z, np.eye(2))
    syst = kwant.Builder()
    syst[lat(0)] = lambda site, m: 0.3 * charge + np.kron(np.eye(2), m * X + 0.4 * Y)
    pairing = 0.3 * has_superconductor * np.kron(X, np.eye(2))
    syst.attach_lead(chain_lead(-1, 0.2 * charge + 0.1 * spin, -charge, lat))
    syst.attach_lead(chain_lead(1, 0.1 * charge + pairing, -charge, lat))
    driven = kf.lift(
        syst.finalized(), omega, {"m": kf.Cosine(omega / 2, 0.2)}, charge=charge
    )
    options = {"quantity": spin, "temperature": [0.01, 0.005], "tol": 1e-5}
    ours = kf.current(driven, [0.4, 0], **options)
    # With a cut-off of the user's own, Keldysh's formula answers.
    keldysh = kf.current(driven, [0.4, 0], sidebands=int(0.7 / omega) + 6, **options)
    assert abs(ours).max() > 1e-4
    assert_close(ours, keldysh, atol=2e-5)

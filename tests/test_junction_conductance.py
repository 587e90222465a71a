"""dI/dV of a superconducting lead, and of a normal probe beside biased ones."""

import kwant
import numpy as np
import pytest
from scipy.special import jv

import kwant_floquet as kf
from comparing import assert_close
from junctions import NAMBU_CHAIN, Dot, RandomJunction, lifted, tunnel_junction
from kwant_floquet._keldysh import slopes
from systems import X, Z, chain_lead


def difference(driven, potentials, lead=0, step=1e-4, tol=1e-9, **options):
    ends = potentials + np.outer([-step, step], np.eye(len(potentials))[lead])
    return np.diff(kf.current(driven, ends, tol=tol, **options)[:, lead])[0] / (
        2 * step
    )


def probed_dot(omega=None, drive=None, voltages=None):
    """Lead 0 is normal, and lead 1 superconducting."""
    syst = kwant.Builder()
    syst[NAMBU_CHAIN(0)] = lambda site, gate: (2 + gate) * Z
    for direction, delta in (-1, 0), (1, 0.2):
        syst.attach_lead(chain_lead(direction, Z + delta * X, -Z, NAMBU_CHAIN))
    return kf.lift(syst.finalized(), omega, drive, charge=Z, lead_voltages=voltages)


class TestSuperconductor:
    @pytest.mark.parametrize(
        ("model", "options"),
        [
            ({}, {}),
            ({"inside": 2}, {"temperature": 0.03}),
            ({"barrier": 2}, {"dynes": 0.004}),
            ({"pairing": "kitaev"}, {}),
        ],
    )
    def test_slope_of_the_current(self, model, options):
        driven = lifted(**model)
        result = kf.conductance(driven, 0.17, tol=1e-4, **options)
        assert result == pytest.approx(
            difference(driven, [0.17, 0], **options), abs=1e-4
        )

    def test_potentials_broadcast_with_the_bias(self):
        driven, potentials = lifted(), [[-0.1, 0], [-0.25, 0.1]]
        result = kf.conductance(driven, [[0.07]], lead=1, potentials=potentials)
        expected = [difference(driven, np.add(x, [0, 0.07]), 1) for x in potentials]
        assert_close(result, [expected], atol=1e-3)

    def test_beside_a_normal_lead(self):
        driven, params = probed_dot(), {"gate": -0.5}
        result = kf.conductance(driven, [0, 0.1, 0.3], lead=1, params=params)
        expected = [difference(driven, [0, x], 1, params=params) for x in (0, 0.1, 0.3)]
        assert_close(result, expected, atol=1e-3)

    def test_with_a_second_bias(self):
        dot = Dot(3)
        result = kf.conductance(
            dot.driven, 0.41, potentials=[0, -0.6, 0], tol=0.01, **dot.options
        )
        expected = difference(
            dot.driven, [0.41, -0.6, 0], step=0.004, tol=2e-5, **dot.options
        )
        assert result == pytest.approx(expected, abs=0.01)

    def test_shapiro_step_leaves_no_jump(self):
        dot = Dot(2, 0.6, 0.3)
        on_step, beside = kf.conductance(
            dot.driven, [0.3, 0.3005], tol=0.01, **dot.options
        )
        assert on_step == pytest.approx(beside, abs=0.02) and on_step > 0.5

    def test_threshold_gives_the_mean_of_both_sides(self):
        at, *sides = kf.conductance(lifted(), 0.4 + np.array([0, -1e-6, 1e-6]))
        assert at == pytest.approx(np.mean(sides), abs=2e-3)

    def test_interval_that_starts_far_too_wide(self, monkeypatch):
        driven = lifted(barrier=3)
        expected = kf.conductance(driven, 0.39)
        monkeypatch.setattr(slopes, "SLOPE_INTERVAL", 0.1)
        assert kf.conductance(driven, 0.39) == pytest.approx(expected, abs=1e-3)

    def test_unit_does_not_matter(self):
        device, params = RandomJunction(3, is_small=True), {"gate": 0, "common": 0}
        results = (
            kf.conductance(device.lifted(False, unit), 0.23 * unit, params=params)
            for unit in (1e-6, 1e4)
        )
        assert_close(*results, atol=1e-4)

    def test_no_voltage_has_no_slope(self):
        with pytest.warns(RuntimeWarning, match="jumps to the supercurrent.*NaN"):
            result = kf.conductance(lifted(), np.linspace(-0.3, 0.3, 3))
        assert np.isnan(result).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("charges", "hopping", "line"),
    [(1, 0.03, 0.6), (2, 0.2, 0.1)],
    ids=["single electrons", "Andreev reflection"],
)
def test_lines_split_with_bessel_weights(charges, hopping, line):
    """A process that carries k charges splits by Ω/k, with the weights Jₙ(kα)². With
    unequal gaps, Andreev reflection hardly depends on the energy, as that assumes."""
    omega, swing, gaps, orders = 0.04, 0.6, (0.5, 0.1), np.arange(-2, 3)
    biases, options = line + omega * np.array([0, 0.5]), {"dynes": 0.007, "tol": 0.01}

    def split(k, hopping):
        shifted = np.add.outer(biases, orders * omega / k)
        dark = kf.conductance(tunnel_junction(hopping, gaps=gaps), shifted, **options)
        return dark @ jv(orders, k * swing) ** 2

    # The broadening lets single electrons through the gap too. That goes as hopping².
    singles = [(hopping / 0.01) ** 2 * split(k, 0.01) for k in (1, 2)]
    by_one, by_two = split(1, hopping), split(2, hopping)
    expected = by_one if charges == 1 else by_two - singles[1] + singles[0]
    result = kf.conductance(
        tunnel_junction(hopping, omega, swing, gaps), biases, **options
    )
    assert_close(result, expected, atol=0.01 * result.max())
    assert abs(by_one - by_two).max() > 0.2 * result.max()


class TestProbe:
    @pytest.mark.parametrize("temperature", [0, 1e-4, 0.02])
    def test_ac_voltage_on_the_superconductor_is_a_gauge(self, temperature):
        options = {"temperature": temperature, "tol": 1e-5}
        # Electron and hole meet in the zone at 0 and at Ω/2, and 0.2 is the gap.
        biases, opposite = [0, 0.05, 0.13, 0.2], kf.Cosine(-0.05)
        turned = probed_dot(0.1, {"gate": opposite}, {0: opposite})
        driven = probed_dot(0.1, None, {1: kf.Cosine(0.05)})
        result = kf.conductance(driven, biases, params={"gate": 0}, **options)
        assert_close(result, kf.conductance(turned, biases, **options), atol=2e-5)

    @pytest.mark.parametrize(
        "omega", [None, 0.4, 0.5377], ids=["dark", "step", "plane"]
    )
    def test_beside_a_biased_junction(self, omega):
        device = RandomJunction(0)
        device.count, device.has_probe, device.is_p_wave = 3, True, False
        device.gaps, device.phases, device.length = [0.2, 0.25], [0, 1], 1
        device.omega, device.ac, device.gate = omega, kf.Cosine(0.1), kf.Cosine(0)
        driven, params = device.lifted(bool(omega)), {"gate": 0, "common": 0}
        result = kf.conductance(
            driven, 0.13, lead=2, potentials=[0.4, 0, 0], params=params
        )
        expected = difference(driven, [0.4, 0, 0.13], 2, 0.002, 1e-4, params=params)
        assert result == pytest.approx(expected, abs=1e-4) and result > 0.01

    def test_potentials_of_normal_leads_only_add_to_the_bias(self):
        driven, params = probed_dot(), {"gate": 0}
        result = kf.conductance(driven, 0.1, potentials=[0.2, 0], params=params)
        assert result == pytest.approx(kf.conductance(driven, 0.3, params=params))

    def test_dynes(self):
        driven, options = probed_dot(), {"params": {"gate": 0}, "dynes": 0.02}
        result = kf.conductance(driven, 0.19, **options)
        assert result == pytest.approx(
            difference(driven, [0.19, 0], **options), abs=1e-4
        )


def test_bad_potentials():
    with pytest.raises(ValueError, match="one value for each of the 2 leads"):
        kf.conductance(lifted(), 0.1, potentials=[0])
    with pytest.raises(ValueError, match=r"does not broadcast.*bias\[:, None\]"):
        kf.conductance(lifted(), [0.1, 0.2, 0.3], potentials=np.zeros((2, 2)))
    assert kf.conductance(lifted(), np.zeros((0, 3))).shape == (0, 3)

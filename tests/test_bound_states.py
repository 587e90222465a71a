"""How full `expectation` finds a state that leads hardly reach, and when it warns."""

import kwant
import numpy as np
import pytest
from kwant.operator import Current, Density
from scipy.integrate import quad

import kwant_floquet as kf
from comparing import assert_close
from junctions import NAMBU_CHAIN, lifted
from kwant_floquet._keldysh.bias_point import BiasPoint
from kwant_floquet._keldysh.local import LocalBatch
from systems import CHAIN, NAMBU, Y, Z, chain, chain_lead

NOT_UNIQUE = {"expected_warning": kf.AccuracyWarning, "match": "state is not unique"}


def occupation(driven, site, potentials, **options):
    operator = Density(driven.system, where=[CHAIN(site)], sum=True)
    return kf.expectation(driven, operator, potentials, **options)


def impurity(depth, fermi_level):
    """The weights of the bound state and of the filled band, on the impurity."""

    def density(k):
        return 4 * np.sin(k) ** 2 / (depth**2 + 4 * np.sin(k) ** 2) / np.pi

    last = np.arccos(np.clip(-fermi_level / 2, -1, 1))
    return depth / np.hypot(depth, 2), quad(density, 0, last)[0]


def driven_impurity(swing, omega):
    syst = chain([lambda site, level: level]).finalized()
    return kf.lift(syst, omega, {"level": kf.Cosine(swing, offset=-3)})


def test_state_below_the_band_is_full():
    static = kf.lift(chain([-3]).finalized())
    result = occupation(static, 0, [[0.3] * 2, [-2.5] * 2, [-4] * 2], tol=1e-8)
    assert_close(result, [sum(impurity(3, 0.3)), impurity(3, -2.5)[0], 0], atol=1e-8)


def test_bias_fills_the_scattering_states_of_static_kwant():
    syst = chain([0.3, -3, 0, 0.2], -1 + 0.3j).finalized()
    operator, driven = Current(syst), kf.lift(syst)

    def injected(energy):
        waves = kwant.wave_function(syst, energy)(0)[0]
        return np.r_[Density(syst)(waves), operator(waves)] / (2 * np.pi)

    nodes, weights = np.polynomial.legendre.leggauss(24)
    expected = 0.55 * weights @ [injected(0.15 + 0.55 * x) for x in nodes]
    both = [
        kf.expectation(driven, each, [[0.7, -0.4], [-0.4, -0.4]], tol=1e-8)
        for each in (Density(syst), operator)
    ]
    assert_close(np.subtract(*np.hstack(both)), expected, atol=2e-8)


@pytest.mark.parametrize(("swing", "omega"), [(0.02, 0.15), (0.02, 0.45), (0.006, 0.7)])
def test_weak_drive_leaves_it_full_below_a_filled_band(swing, omega):
    """It reaches the band more slowly than rounding, but an empty state far less."""
    result = occupation(driven_impurity(swing, omega), 0, [-1.2, -1.2])
    assert_close(result, sum(impurity(3, -1.2)), atol=1e-3)


def test_cold_leads_agree_on_a_state_in_their_gap():
    static = kf.lift(chain([-3]).finalized())
    result = occupation(static, 0, [-3.2, -3.3], temperature=0.03)
    assert_close(result, impurity(3, -3)[0], atol=1e-3)


def test_drive_empties_it_into_an_empty_band():
    assert abs(occupation(driven_impurity(0.3, 0.7), 0, [-2.05, -2.05])) < 1e-3


def test_window_reaches_a_state_that_ten_photons_empty(monkeypatch):
    """No current would need to look so far down. The rate is too low to be resolved."""
    given = driven_impurity(0.6, 0.17), 0, [-2.05, -2.05]
    with pytest.warns(**NOT_UNIQUE):
        assert occupation(*given, tol=1e-2) < 0.3
    monkeypatch.setattr(BiasPoint, "far_margin", lambda *_: 0)
    assert occupation(*given, tol=1e-2) > 0.8


def with_side_level(level, hopping):
    """The site 2 hangs on the side of a clean chain, behind the site 1."""
    syst = chain([lambda site, gate: gate])
    side = kwant.lattice.chain(name="side", norbs=1)
    syst[side(1)], syst[side(2)] = 0.9, level
    syst[side(1), CHAIN(0)], syst[side(2), side(1)] = 0.5, hopping
    syst = syst.finalized()
    return syst, Density(syst, where=[side(2)], sum=True)


@pytest.mark.parametrize("hopping", [1e-2, 1e-4])
def test_narrow_level_in_the_bias_window_is_found(hopping):
    """Both leads reach it alike, so it is half full, however little it shows."""
    syst, operator = with_side_level(0.123, hopping)
    result = kf.expectation(kf.lift(syst), operator, [0.5, -0.5], params={"gate": 0})
    assert_close(result, 0.5, atol=1e-3)


def test_narrow_level_is_missed_without_the_probe(monkeypatch):
    syst, operator = with_side_level(0.123, 1e-4)
    monkeypatch.setattr(LocalBatch, "probe_amplitude", lambda x: 0j * x._energies)
    result = kf.expectation(kf.lift(syst), operator, [0.5, -0.5], params={"gate": 0})
    assert abs(result - 0.5) > 0.4


class TestLooseLevel:
    def test_in_the_bias_window_it_warns(self):
        syst, operator = with_side_level(0.123, 0)
        with pytest.warns(**NOT_UNIQUE):
            kf.expectation(kf.lift(syst), operator, [0.5, -0.5], params={"gate": 0})

    def test_it_does_not_matter_to_other_sites(self):
        syst, _ = with_side_level(0.123, 0)
        result = occupation(kf.lift(syst), 0, [0.5, -0.5], params={"gate": 0})
        assert 0.3 < result < 0.7

    @pytest.mark.parametrize(("level", "expected"), [(-0.8, 1), (0.8, 0)])
    def test_where_all_leads_agree_it_has_their_occupation(self, level, expected):
        syst, operator = with_side_level(level, 0)
        options = {"params": {"gate": 0}, "temperature": 0.03}
        result = kf.expectation(kf.lift(syst), operator, [0.5, -0.5], **options)
        assert_close(result, expected, atol=1e-3)

    def test_under_a_drive_it_warns(self):
        syst, operator = with_side_level(-0.2, 0)
        with pytest.warns(**NOT_UNIQUE):
            kf.expectation(
                kf.lift(syst, 0.7, {"gate": kf.Cosine(0.3)}), operator, [0, 0]
            )


def test_andreev_level_that_a_weak_drive_cannot_empty_warns():
    driven = lifted(0.011, (1e-4, 0), barrier=0, phases=(0, 2.5))
    operator = Current(driven.system, Z, [(NAMBU_CHAIN(1), NAMBU_CHAIN(0))])
    with pytest.warns(**NOT_UNIQUE):
        kf.expectation(driven, operator, [0, 0])
    result = kf.expectation(driven, operator, [0, 0], dynes=1e-5)
    assert_close(
        2 * np.pi * result, kf.current(driven, [0, 0], dynes=1e-5)[0], atol=3e-5
    )


def test_far_majorana_leaves_the_electrons_unique():
    syst = kwant.Builder()
    syst[map(NAMBU_CHAIN, range(5))] = 0 * Z
    syst[NAMBU_CHAIN.neighbors()] = -Z + 1j * Y
    syst.attach_lead(chain_lead(-1, 0 * Z, -Z, NAMBU_CHAIN, **NAMBU))
    driven = kf.lift(syst.finalized())
    electrons = Density(driven.system, np.diag([1, 0]), [NAMBU_CHAIN(4)])
    assert_close(kf.expectation(driven, electrons, [0.3]), [0.25], atol=1e-3)


def test_drive_heats_a_weakly_coupled_ladder_of_levels(monkeypatch):
    """Each level is one photon above the last, so a particle climbs all of them."""
    syst, count = kwant.Builder(), 9
    syst[map(CHAIN, range(count))] = lambda site: site.tag[0] - 0.5
    syst[CHAIN.neighbors()] = lambda a, b, hopping: hopping
    kf.attach_wide_band_lead(syst, CHAIN(0), 1e-4)
    driven = kf.lift(syst.finalized(), 1, {"hopping": kf.Cosine(0.01)})
    monkeypatch.setattr(BiasPoint, "far_margin", lambda *_: 0)
    assert_close(occupation(driven, count - 1, [0]), 1, atol=1e-3)

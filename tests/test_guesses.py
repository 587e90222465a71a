"""A guess may choose where to start. Spoiled on purpose, it must change no result."""

import cmath
import functools
import itertools

import kwant
import numpy as np
import pytest
from scipy.integrate import quad

import kwant_floquet as kf
from comparing import assert_close
from junctions import NAMBU_CHAIN, lifted, turned
from kwant_floquet._keldysh import bias_point, currents, divided, sea
from kwant_floquet._keldysh import gaps as gap_search
from kwant_floquet._keldysh.bias_point import BiasPoint
from kwant_floquet._keldysh.divided import DividedDevice
from kwant_floquet._system import bloch_reading, bulk, custom_lead
from systems import CHAIN, ONE, X, Y, Z, chain_lead


@functools.cache
def ballistic_current(gap, bias):
    """Through one open channel between two superconductors, at zero temperature.

    A quasiparticle carries one charge for each Andreev reflection on its way up.
    """

    def reflected(energy):
        x = np.maximum(abs(energy) / gap, 1)
        return (x + np.sqrt(x**2 - 1)) ** -2

    steps = bias * np.arange(1, 4 * gap / bias + 20)

    def inflow(energy):
        climbs = (np.cumprod(reflected(s * energy + steps)).sum() for s in (-1, 1))
        return (1 - reflected(energy)) * np.subtract(*climbs)

    ends = [*(gap + bias * np.arange(30)), np.inf]
    parts = (quad(inflow, a, b)[0] for a, b in itertools.pairwise(ends))
    return bias + sum(parts)


def bcs_dot(level, rate, phase=0, unit=1):
    """One level between two self-energies with the gap 1 and no band edge."""
    syst = kwant.Builder()
    syst[NAMBU_CHAIN(0)] = unit * level * Z
    for pairing in X, turned(X, phase):

        def selfenergy(energy, args=(), *, params=None, pairing=pairing):
            x = energy / unit
            root = cmath.sqrt(x - 1) * cmath.sqrt(x + 1)
            return -1j * unit * rate * (x * ONE + pairing) / root

        lead = kwant.builder.SelfEnergyLead(selfenergy, [NAMBU_CHAIN(0)], [])
        syst.leads.append(lead)
    return kf.lift(syst.finalized(), charge=Z)


def two_bands(levels, gaps):
    """Two clean chains in one pair of leads, each with a gap of its own."""
    lat, syst, charge = kwant.lattice.chain(norbs=4), kwant.Builder(), np.kron(ONE, Z)
    syst[lat(0)] = normal = np.kron(np.diag(levels), Z)
    for direction in -1, 1:
        onsite = normal + np.kron(np.diag(gaps), X)
        syst.attach_lead(chain_lead(direction, onsite, -charge, lat))
    return kf.lift(syst.finalized(), charge=charge)


def constant(value):
    return property(lambda self: value)


def spoil_gap(monkeypatch, how):
    if how == "few momenta":
        monkeypatch.setattr(bulk, "EDGE_MOMENTA", 4)
    elif how == "short search":
        monkeypatch.setattr(gap_search, "_GAP_SEARCH", np.geomspace(1e-9, 1e-8, 3))
    elif how == "no gap, no margin":
        monkeypatch.setattr(DividedDevice, "gap", constant(0.0))
        monkeypatch.setattr(BiasPoint, "first_margin", constant(0))
    elif how == "leads look open":
        monkeypatch.setattr(divided, "smallest_gap", lambda *_: 0.0)
        monkeypatch.setattr(DividedDevice, "gap", constant(0.0))


class TestGap:
    @pytest.mark.parametrize(
        "how", ["as it is", "few momenta", "no gap, no margin", "leads look open"]
    )
    def test_each_of_two_gaps_carries_its_current(self, how, monkeypatch):
        spoil_gap(monkeypatch, how)
        gaps, bias = (1e-3, 4e-3), 4e-4
        result = kf.current(two_bands((0, 0.1), gaps), [bias, 0], tol=1e-6)[0]
        # The closed form is of first order in the gap over the hopping.
        expected = sum(ballistic_current(gap, bias) for gap in gaps)
        assert_close(result, expected, atol=1e-6 + 2 * max(gaps) ** 2)

    @pytest.mark.parametrize("how", ["as it is", "short search", "no gap, no margin"])
    def test_gap_of_a_selfenergy_far_above_the_region(self, how, monkeypatch):
        spoil_gap(monkeypatch, how)
        result = kf.current(bcs_dot(0, 1e4), [0.06, -0.06], tol=1e-2)[0]
        assert_close(result, ballistic_current(1, 0.12), atol=1e-2)

    @pytest.mark.parametrize("pairing", ["singlet", "kitaev"])
    def test_shapiro_step_and_current_in_time(self, pairing, monkeypatch):
        def currents():
            lit = lifted(0.16, (0.05, 0), pairing=pairing, phases=(0, 1), barrier=0.2)
            dark = lifted(pairing=pairing, barrier=0.2)
            return np.vstack(
                [
                    kf.current(lit, [0.08, 0], dynes=1e-3, tol=1e-3),
                    kf.instantaneous_current(dark, [0.05, 0], 9, dynes=1e-3, tol=1e-3),
                ]
            )

        expected = currents()
        spoil_gap(monkeypatch, "no gap, no margin")
        assert abs(expected).min() > 0.02
        assert_close(currents(), expected, atol=1e-3)

    def test_current_on_a_bond(self, monkeypatch):
        driven = lifted(barrier=0)
        expected = kf.current(driven, [0.008, 0])[0] / (2 * np.pi)
        spoil_gap(monkeypatch, "no gap, no margin")
        operator = kwant.operator.Current(driven.system, Z, [(1, 0)], sum=True)
        assert expected > 0.024
        result = kf.expectation(driven, operator, [0.008, 0], tol=0.02)
        assert_close(result, expected, atol=0.02)

    def test_two_planes_inside_the_gap_give_no_current_on_a_bond(self, monkeypatch):
        """They agree that next to nothing flows, where in truth it is 0.009."""
        spoil_gap(monkeypatch, "no gap, no margin")
        monkeypatch.setattr(bias_point, "FIRST_ROWS", 0)
        monkeypatch.setattr(currents, "MOST_ATTEMPTS", 2)
        monkeypatch.setattr(currents.KeldyshCurrents, "_tried", lambda *given: given[2])
        driven = lifted(3, (1e-4, 0), barrier=0)
        operator = kwant.operator.Current(driven.system, Z, [(1, 0)])
        with pytest.warns(kf.AccuracyWarning, match="does not settle"):
            kf.expectation(driven, operator, [0.00413, 0], dynes=1e-5, tol=0.006)

    def test_gap_from_pairing_on_the_bonds_of_the_region(self):
        """The leads' own gap is far smaller than that of their Kitaev electrodes."""
        lat, syst, cells = NAMBU_CHAIN, kwant.Builder(), 12
        syst[(lat(x) for x in range(-cells, cells + 1))] = 0.3 * Z
        for x in range(-cells, cells):
            syst[lat(x + 1), lat(x)] = -Z + 0.15j * Y * (x not in (-1, 0))
        for direction in -1, 1:
            hopping = -Z + 0.004j * Y * direction
            syst.attach_lead(chain_lead(direction, 0.3 * Z, hopping, lat))
        electrodes = {0: lambda s: s.pos[0] < 0, 1: lambda s: s.pos[0] > 0}
        driven = kf.lift(syst.finalized(), charge=Z, electrodes=electrodes)
        expected = kf.current(driven, [0.04, 0], sidebands=40, tol=1e-3)
        assert expected[0] > 0.3
        assert_close(kf.current(driven, [0.04, 0], tol=1e-3), expected, atol=1e-3)


def dot_supercurrent(level, rate, phase):
    """dF/dφ, from the determinant of G along the imaginary axis."""

    def slope(y):
        share = rate / np.hypot(1, y)
        pairing = 2 * share**2 * (1 + np.cos(phase))
        determinant = (y + 2 * share * y) ** 2 + level**2 + pairing
        return 4 * share**2 * np.sin(phase) / determinant

    ends = [0, *np.geomspace(1e-3, 1e9, 13)]
    return sum(quad(slope, a, b)[0] for a, b in itertools.pairwise(ends))


class TestMatsubaraRadius:
    @pytest.mark.parametrize("unit", [1, 2.9e-23])
    @pytest.mark.parametrize(
        ("level", "rate"), [(0.4, 0.7), (1e-7, 0.7), (0, 0.7), (0, 300), (40, 0.7)]
    )
    def test_supercurrent_of_a_level_at_any_energy(self, level, rate, unit):
        result = kf.current(bcs_dot(level, rate, 1.7, unit), [0, 0], tol=1e-5 * unit)
        assert_close(result[0] / unit, dot_supercurrent(level, rate, 1.7), atol=1e-5)

    @pytest.mark.parametrize("radius", [1e-7, 1e-2])
    def test_a_radius_that_is_too_small_grows(self, radius, monkeypatch):
        wire, times = lifted(phases=(0, 1.7)), [0, 11]
        expected = kf.current(wire, [0, 0], tol=1e-6)
        in_time = kf.instantaneous_current(wire, [0.15, 0], times, tol=1e-4)
        monkeypatch.setattr(sea, "_first_radius", lambda *_: radius)
        result = kf.current(bcs_dot(0.1, 0.7, 1.7), [0, 0], tol=1e-5)[0]
        assert_close(result, dot_supercurrent(0.1, 0.7, 1.7), atol=1e-5)
        assert_close(kf.current(wire, [0, 0], tol=1e-6), expected, atol=1e-6)
        result = kf.instantaneous_current(wire, [0.15, 0], times, tol=1e-4)
        assert_close(result, in_time, atol=1e-4)

    def test_a_radius_that_is_never_confirmed_warns(self, monkeypatch):
        monkeypatch.setattr(sea, "_first_radius", lambda *_: 1e-7)
        monkeypatch.setattr(sea, "MOST_GROWTHS", 1)
        with pytest.warns(kf.AccuracyWarning, match="has not ended"):
            kf.current(bcs_dot(0.1, 0.7, 1.7), [0, 0])


def narrow_chain(centre, hopping, selfenergy=None, omega=None):
    """A clean chain, whose leads are given by their self-energy."""

    def semicircle(energy, args=(), *, params=None):
        x = (energy - centre) / (2 * hopping)
        return [[hopping / (x + cmath.sqrt(x - 1) * cmath.sqrt(x + 1))]]

    syst = kwant.Builder()
    syst[CHAIN(0)] = syst[CHAIN(1)] = centre
    syst[CHAIN(1), CHAIN(0)] = hopping
    for x in 0, 1:
        function = selfenergy or semicircle
        syst.leads.append(kwant.builder.SelfEnergyLead(function, [CHAIN(x)], []))
    return kf.lift(syst.finalized(), omega)


class TestBandOfACustomLead:
    @pytest.mark.parametrize("omega", [None, 0.8])
    @pytest.mark.parametrize(
        ("centre", "hopping"), [(0.3, 1e-2), (-0.61, 1e-3), (0.0137, 1e-5)]
    )
    def test_current_is_the_width_of_the_band(self, centre, hopping, omega):
        driven, tol = narrow_chain(centre, hopping, omega=omega), hopping / 100
        assert_close(kf.current(driven, [1, -1], tol=tol)[0], 4 * hopping, atol=tol)

    def test_every_integral_finds_it(self, monkeypatch, both_formulas):
        # The first samples then lie where the lead shows next to nothing.
        monkeypatch.setattr(custom_lead, "PROBE_ENERGIES", (310.0, -470.0))
        centre, width, warmth = 0.3, 4e-3, 0.5
        driven = narrow_chain(centre, width / 4)
        heat = kf.heat_current(driven, [1, -1], tol=1e-5)[0]
        assert_close(heat, width * (centre - 1), atol=1e-5)
        slope = 1 / (4 * warmth * np.cosh(centre / (2 * warmth)) ** 2)
        warm = kf.conductance(driven, 0, temperature=warmth, tol=1e-5)
        assert_close(warm, width * slope, atol=1e-5)
        noise = kf.noise(driven, [0, 0], temperature=warmth, tol=1e-5)[0, 0]
        assert_close(noise, 4 * warmth * width * slope, atol=1e-5)
        counted = kf.current(driven, [1, -1], quantity=2, tol=1e-5)[0]
        assert_close(counted, 2 * width, atol=1e-5)

    def test_a_band_that_shows_nowhere_warns(self):
        def box(energy, args=(), *, params=None):
            return [[-1e-6j * (abs(energy - 0.3) < 1e-6)]]

        with pytest.warns(kf.AccuracyWarning, match="zero at all energies"):
            kf.current(narrow_chain(0.3, 1e-6, box), [1, -1], tol=1e-8)


def one_band(dispersion):
    """A gate with no mean leaves the band as it is."""
    syst = kwant.Builder()
    syst[CHAIN(0)] = lambda site, k_x, gate: dispersion(k_x) + gate
    return kf.lift(syst.finalized(), 20, {"gate": kf.Cosine(0.3)})


class TestBlochFit:
    @pytest.fixture(params=["as they are", "on the grid"], autouse=True)
    def generic_momenta(self, request, monkeypatch):
        """Any fit holds at k = 0, since it was made there."""
        if request.param == "on the grid":
            zeros = 0 * bloch_reading.GENERIC_MOMENTA
            monkeypatch.setattr(bloch_reading, "GENERIC_MOMENTA", zeros)

    @pytest.mark.parametrize(
        ("dispersion", "largest"),
        [
            (lambda k: np.cos(k) + 0.2 * np.cos(3 * k), 3),
            (lambda k: 1 + 5.7e-19 * k**2, 8e8),
            (lambda k: np.cos(2.46e-10 * k), 1e10),
            (lambda k: np.cos(k) + 0.1 * (2.5 < k < 2.7), 3),
        ],
        ids=["third neighbours", "k·p in metres", "lattice in metres", "a pocket"],
    )
    def test_bands_follow_the_function(self, dispersion, largest):
        momenta = np.linspace(0, largest, 61)
        result = kf.bands(one_band(dispersion), momenta)[:, 0]
        assert_close(result, list(map(dispersion, momenta)), atol=1e-10)

    def test_a_long_hopping_of_wraparound_is_found(self):
        wire = kwant.Builder(kwant.TranslationalSymmetry([1]))
        wire[NAMBU_CHAIN(0)] = lambda site, mu: mu * Z
        wire[NAMBU_CHAIN(3), NAMBU_CHAIN(0)] = (Z + 1j * Y) / 2
        wrapped = kwant.wraparound.wraparound(wire).finalized()
        driven = kf.lift(wrapped, 20, {"mu": kf.Cosine(0.2, offset=0.3)})
        assert abs(kf.chiral_invariants(driven, chiral=X).zero) == 3

    def test_invariants_refuse_what_is_no_lattice(self):
        syst = kwant.Builder()
        syst[NAMBU_CHAIN(0)] = lambda site, k_x, mu: (
            (5.7e-19 * k_x**2 - mu) * Z + 2e-11 * k_x * Y
        )
        driven = kf.lift(syst.finalized(), 20, {"mu": kf.Cosine(0.2, offset=0.3)})
        with pytest.raises(ValueError, match="not a sum of hoppings"):
            kf.chiral_invariants(driven, chiral=X)

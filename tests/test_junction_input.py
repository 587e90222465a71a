"""Electrodes, systems with no drive, bound states, and what junctions refuse."""

import cmath

import kwant
import numpy as np
import pytest

import kwant_floquet as kf
from comparing import assert_close
from junctions import ELECTRODES, NAMBU_CHAIN, junction, lifted, turned
from systems import X, Z, chain, chain_lead, level, ns_junction

SUPERCURRENT, BIASED = 0.1824434, 0.3283264  # Of tests/data/junctions.json.
QUARTER = {"phases": (0, np.pi / 2)}


def refused(message, kind=ValueError):
    return pytest.raises(kind, match=message)


def weak_link(hopping=-0.5 * Z):
    """Two pairing sites, with nothing between them."""
    lat, syst = NAMBU_CHAIN, kwant.Builder()
    onsites = [Z + 0.2 * turned(X, phase) for phase in (0, 1)]
    syst[lat(0)], syst[lat(1)] = onsites
    syst[lat(1), lat(0)] = hopping
    for direction, onsite in zip((-1, 1), onsites, strict=True):
        syst.attach_lead(chain_lead(direction, onsite, -Z, lat))
    return syst.finalized()


class TestElectrodes:
    HALVES = {0: [NAMBU_CHAIN(0)], 1: NAMBU_CHAIN(1)}  # noqa: RUF012

    def test_unbiased_ones_need_no_names(self):
        driven = kf.lift(junction(inside=3, **QUARTER), charge=Z)
        assert_close(
            kf.current(driven, [0, 0]), [SUPERCURRENT, -SUPERCURRENT], atol=1e-6
        )
        named = kf.lift(driven.system, charge=Z, electrodes={0: ELECTRODES[0]})
        assert_close(
            kf.current(named, [0.15, 0], tol=1e-6), [BIASED, -BIASED], atol=1e-6
        )

    @pytest.mark.parametrize(
        "named", [None, {0: [NAMBU_CHAIN(-3)]}, {1: ELECTRODES[1]}]
    )
    def test_biased_ones_are_never_guessed(self, named):
        syst, message = junction(inside=3), r"touch the biased lead 0.*electrodes=\{0:"
        with refused(message):
            kf.current(kf.lift(syst, charge=Z, electrodes=named), [[0, 0], [0.15, 0]])
        with refused(message):
            ac = {0: kf.Cosine(0.1)}
            kf.current(
                kf.lift(syst, 1, charge=Z, electrodes=named, lead_voltages=ac), [0, 0]
            )

    def test_grounded_piece_is_a_third_superconductor(self):
        named = {"ground": ELECTRODES[0], 1: ELECTRODES[1]}
        result = kf.current(
            kf.lift(junction(inside=5), charge=Z, electrodes=named), [0, 0.15], tol=1e-5
        )
        assert result[1] == pytest.approx(BIASED, abs=1e-5) and abs(result.sum()) > 0.05

    def test_electrodes_that_touch(self):
        with pytest.warns(RuntimeWarning, match=r"NaN.*leads \[0, 1\].*electrodes="):
            assert np.isnan(kf.current(kf.lift(weak_link(), charge=Z), [0, 0])).all()
        driven = kf.lift(weak_link(), charge=Z, electrodes=self.HALVES)
        # With no middle, only the difference of the potentials counts.
        left, right = kf.current(driven, [[0.15, 0], [0, -0.15]], tol=1e-7)
        assert_close(left, right, atol=2e-7)
        times = np.arange(32) / 32 * np.pi / 0.15
        in_time = kf.instantaneous_current(driven, [0.15, 0], times, tol=1e-6)
        assert_close(in_time.sum(axis=1), 0, atol=1e-9)
        assert_close(in_time.mean(axis=0), left, atol=1e-6)

    def test_voltage_is_a_phase_on_the_link(self):
        def link(site, other, angle, size):
            return -size * np.diag([np.exp(-1j * angle), -np.exp(1j * angle)])

        options = {"charge": Z, "electrodes": self.HALVES}
        size, angle = kf.Cosine(0.1, 0.5, 1), kf.Cosine(0.4, phase=-np.pi / 2)
        turning = kf.lift(
            weak_link(link), 0.6, {"size": size, "angle": angle}, **options
        )
        voltages = {0: kf.Cosine(0.4 * 0.6)}
        biased = kf.lift(
            weak_link(link), 0.6, {"size": size}, lead_voltages=voltages, **options
        )
        results = (
            kf.current(x, [0.3, 0], params={"angle": 0}, tol=1e-5)
            for x in (turning, biased)
        )
        assert_close(*results, atol=1e-5)

    def test_pairing_between_two_of_them(self):
        driven = kf.lift(weak_link(0.1 * X - Z), charge=Z, electrodes=self.HALVES)
        with refused("joins the electrodes.*plain hopping"):
            kf.current(driven, [0.1, 0])

    @pytest.mark.parametrize(
        ("electrodes", "message"),
        [
            ([1], "must be a dict"),
            ({2: []}, "lead 2, which does not exist"),
            ({"left": []}, "lead numbers and 'ground'"),
            ({0: 3}, "function of the site"),
            ({0: [NAMBU_CHAIN(9)]}, "no site of the scattering region"),
            ({0: [(0,)]}, "no site of the scattering region"),
            ({0: lambda site: True, 1: [NAMBU_CHAIN(1)]}, "twice"),
        ],
    )
    def test_bad_names(self, electrodes, message):
        with refused(message, (TypeError, ValueError)):
            kf.lift(junction(), charge=Z, electrodes=electrodes)

    def test_normal_lead_has_none(self):
        with refused("lead 0, which is not superconducting"):
            driven = kf.lift(
                ns_junction(1), electrodes={0: lambda site: site.pos[0] < 1}
            )
            kf.current(driven, [0.1, 0], params={"barrier": 0})

    def test_checkpoints_tell_them_apart(self, tmp_path):
        def run(**options):
            values = [kf.lift(junction(inside=1), charge=Z, **options)]
            return kf.sweep(callable, values, checkpoint=tmp_path / "run")

        assert run(electrodes=ELECTRODES) == run(electrodes=ELECTRODES)
        with refused("checkpoint.*other values"):
            run()


class TestBoundStates:
    def test_narrow_resonance_needs_no_broadening(self):
        driven = lifted(0.05, (0.01, 0), phases=(0, 2.5))
        exact, near, far = (
            kf.current(driven, [0, 0], tol=1e-6, dynes=x)[0] for x in (0, 1e-9, 2e-9)
        )
        assert abs(near - exact) > 5e-6 and abs(2 * near - far - exact) < 1e-6

    def test_driven_state_that_no_lead_reaches(self):
        driven = lifted(9, (1, 0), phases=(0, 2.5))
        with pytest.warns(
            kf.AccuracyWarning, match="steady state is not unique.*dynes"
        ):
            kf.current(driven, [0, 0])
        assert 0.15 < kf.current(driven, [0, 0], dynes=1e-6)[0] < 0.2

    def test_state_between_two_temperatures(self):
        driven, temperatures = lifted(**QUARTER), [0.03, 0.1]
        with pytest.warns(kf.AccuracyWarning, match="steady state is not unique"):
            kf.current(driven, [0, 0], temperature=temperatures)
        # With a way to relax, the current is a sum of what each lead fills.
        pairs = [temperatures, temperatures[::-1], [0.03, 0.03], [0.1, 0.1]]
        result = kf.current(driven, [0, 0], temperature=pairs, dynes=1e-6, tol=1e-6)
        assert_close(result[0] + result[1], result[2] + result[3], atol=2e-6)

    def test_state_outside_the_band_of_a_normal_lead(self):
        syst = chain([lambda site, gate: gate - 3, -3]).finalized()
        with pytest.warns(kf.AccuracyWarning, match="steady state is not unique"):
            kf.instantaneous_current(
                kf.lift(syst, 20, {"gate": kf.Cosine(9)}), [0, 0], 0
            )


class TestRefusals:
    def test_bias_too_small_to_resolve(self):
        with refused(r"1e\+08 of them, about .* s and .* GB.*supercurrent"):
            kf.current(lifted(), [[0.1, 0], [2e-9, 0]])

    def test_rounding_is_no_bias(self):
        result = kf.current(
            lifted(**QUARTER), [[0.15, 0], [3e-17, 0], [0.1 + 0.2, 0.3]]
        )
        assert (
            result[1, 0] == pytest.approx(SUPERCURRENT, abs=1e-6) and result[2, 0] > 0.1
        )

    def test_frequency_of_nothing_is_no_obstacle(self):
        assert kf.current(lifted(np.pi), [0.15, 0], tol=1e-6)[0] == pytest.approx(
            BIASED, abs=1e-6
        )

    @pytest.mark.parametrize(
        "function", [kf.noise, kf.heat_current, kf.absorbed_power, kf.fano_factor]
    )
    def test_noise_and_heat(self, function):
        for driven, bias in (lifted(), 0.1), (lifted(1, (0.1, 0)), 0):
            with refused("Only kf.current and.*biased superconductor"):
                function(driven, [bias, 0])

    def test_dynes(self):
        with refused("`dynes` must be zero or positive"):
            kf.current(lifted(), [0, 0], dynes=-1)
        with refused("`dynes` broadens superconducting leads"):
            kf.current(kf.lift(chain([0]).finalized()), [0.1, 0], dynes=0.1)

    def test_too_few_sidebands(self):
        with pytest.warns(kf.AccuracyWarning, match="sidebands=1 keeps"):
            kf.current(lifted(), [0.06, 0], sidebands=1)
        assert kf.current(lifted(), [0.15, 0], sidebands=5)[0] == pytest.approx(
            BIASED, abs=1e-5
        )


class TestOwnSelfEnergy:
    @staticmethod
    def dot(root):
        """A level so strongly coupled that it is a short ballistic junction."""
        syst = kwant.Builder()
        syst[NAMBU_CHAIN(0)] = 0 * Z
        for pairing in (X, turned(X, 2)):

            def selfenergy(energy, args, *, params, pairing=pairing):
                return -1e6 * (energy * np.eye(2) + pairing) / root(energy)

            syst.leads.append(
                kwant.builder.SelfEnergyLead(selfenergy, [NAMBU_CHAIN(0)], [])
            )
        return kf.lift(syst.finalized(), charge=Z)

    def test_analytic_one(self):
        driven = self.dot(lambda e: -1j * cmath.sqrt(e - 1) * cmath.sqrt(e + 1))
        result = kf.current(driven, [[0, 0], [0.3, 0]], tol=1e-4)[:, 0]
        assert_close(result, [np.pi * np.sin(1), 2.5767942], atol=1e-4)

    @pytest.mark.parametrize(
        "root",
        [
            lambda e: (
                np.sqrt(1 - e**2)
                if -1 < e < 1
                else -1j * np.sign(e) * np.sqrt(e**2 - 1)
            ),
            lambda e: -1j * cmath.sqrt(e.real - 1) * cmath.sqrt(e.real + 1),
        ],
    )
    def test_one_for_real_energies_only(self, root):
        with pytest.warns(RuntimeWarning, match="NaN.*lead 0 at complex energies"):
            assert np.isnan(kf.current(self.dot(root), [0, 0])).all()
        result = kf.current(self.dot(root), [0.3, 0], tol=1e-4)
        assert result[0] == pytest.approx(2.5767942, abs=1e-4)


def test_modes_do_not_continue_to_complex_energies():
    syst = junction()
    syst.leads = [kwant.builder.ModesLead(lead.modes, [], []) for lead in syst.leads]
    driven = kf.lift(syst, charge=Z)
    with refused("lead 0 at complex energies"):
        kf.instantaneous_current(driven, [0, 0], 0)


class TestNoFrequency:
    @pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
    def test_transport_is_static(self, unit):
        syst = kwant.Builder()
        syst[NAMBU_CHAIN(0)] = 1.7 * unit * Z
        for direction, delta in ((-1, 0), (1, 0.2)):
            syst.attach_lead(
                chain_lead(direction, unit * (Z + delta * X), -unit * Z, NAMBU_CHAIN)
            )
        static, driven = (
            kf.lift(syst.finalized(), w, charge=Z) for w in (None, 0.7 * unit)
        )
        assert static.omega is None and "omega" not in repr(static)
        for options in {}, {"temperature": 0.02 * unit}:
            for function, where, power in [
                (kf.conductance, [0.1, 0.3], 0),
                (kf.current, [[0, 0], [0.3, 0]], 1),
                (kf.noise, [0.3, 0], 1),
                (kf.heat_current, [0.3, 0], 2),
            ]:
                tol = 1e-6 * unit**power
                result, expected = (
                    function(x, unit * np.array(where), tol=tol, **options)
                    for x in (static, driven)
                )
                assert_close(result, expected, atol=2 * tol)
        assert_close(*(kf.ldos(x, 0.3 * unit) for x in (static, driven)))

    def test_small_bias_on_a_level(self):
        result = kf.current(kf.lift(level()), [1.1 + 1e-7, 1.1], params={"level": 1.1})
        assert result[0] == pytest.approx(0.96e-7, rel=1e-3)

    @pytest.mark.parametrize(
        "call",
        [
            kf.quasienergies,
            kf.floquet_modes,
            kf.floquet_hamiltonian,
            kf.resonances,
            kf.reflection_invariants,
            lambda driven: kf.summed_conductance(driven, 0),
            lambda driven: driven.sambe(1),
        ],
    )
    def test_what_needs_one(self, call):
        with refused("needs a frequency.*Give `omega`"):
            call(kf.lift(chain([0.1, 0.2]).finalized()))

    def test_what_oscillates_needs_one(self):
        with refused("needs a frequency"):
            kf.bands(kf.lift(chain_lead(1).finalized()), [0])
        with refused("`omega` must be given"):
            kf.lift(chain([lambda site, time: time]).finalized())
        with refused("`omega` must be given"):
            kf.lift(junction(), lead_voltages={0: kf.Cosine(1)})

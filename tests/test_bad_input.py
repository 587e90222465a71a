"""Each mistake gets an error that names its cause, and ordinary input gets none."""

import pickle
import tracemalloc

import kwant
import numpy as np
import pytest

import kwant_floquet as kf
from comparing import assert_close
from systems import (
    CHAIN,
    NAMBU,
    PAPER_DRIVE,
    X,
    Z,
    chain,
    chain_lead,
    level,
    ns_junction,
    paper_wire,
)

WIRE = kf.models.wire(4).finalized()
DRIVEN = kf.lift(WIRE, 3, PAPER_DRIVE)
SWEEPS = [kf.conductance, kf.summed_conductance, kf.conductance_matrix]
AT_ONE_ENERGY = [kf.smatrix, kf.wave_function, kf.density, kf.ldos, kf.bond_currents]
INTEGRALS = [kf.current, kf.noise, kf.heat_current, kf.absorbed_power, kf.fano_factor]
TRANSPORT = SWEEPS + AT_ONE_ENERGY + INTEGRALS


def refused(match):
    return pytest.raises((ValueError, TypeError), match=match)


def call(function, driven, energy=0.1, **options):
    return function(driven, [energy, 0] if function in INTEGRALS else energy, **options)


def spinful(**symmetries):
    lattice = kwant.lattice.chain(norbs=2)
    syst = kwant.Builder()
    syst[lattice(0)] = 0.3 * X
    syst.attach_lead(chain_lead(1, 0.2 * Z, -np.eye(2), lattice, **symmetries))
    return syst.finalized()


def test_unfinalized_builder():
    with refused(r"syst\.finalized\(\)"):
        kf.lift(kf.models.wire(4), 3, PAPER_DRIVE)


@pytest.mark.parametrize("function", TRANSPORT)
class TestEveryObservable:
    def test_system_that_was_not_lifted(self, function):
        with refused("kf.lift"):
            call(function, WIRE)

    def test_no_leads(self, function):
        with refused("no leads.*attach_lead"):
            call(function, paper_wire(4, leads=0))

    def test_missing_parameter(self, function):
        with refused(r"\['mu'\] have no value.*params="):
            call(function, kf.lift(WIRE, 3))

    @pytest.mark.parametrize("value", [np.nan, np.inf, 1j, "0.1", None])
    def test_energy_that_is_no_real_number(self, function, value):
        with refused("`(bias|energy|potentials)` must be"):
            call(function, DRIVEN, value)

    @pytest.mark.parametrize(
        ("name", "value"),
        [
            ("tol", 0),
            ("tol", np.nan),
            ("sidebands", -1),
            ("sidebands", 2.5),
            ("params", [1]),
        ],
    )
    def test_options(self, function, name, value):
        with refused(f"`{name}` must be"):
            call(function, DRIVEN, **{name: value})

    @pytest.mark.parametrize("sidebands", [10**5, 10**9])
    def test_memory_is_refused_before_it_is_allocated(self, function, sidebands):
        tracemalloc.start()
        try:
            with refused("about .* GB.*`sidebands`.*KWANT_FLOQUET_MEMORY_GB"):
                call(function, DRIVEN, sidebands=sidebands)
            assert tracemalloc.get_traced_memory()[1] < 5e7
        finally:
            tracemalloc.stop()


@pytest.mark.parametrize("lead", [2, -1, 0.5])
@pytest.mark.parametrize(
    "function", [kf.conductance, kf.summed_conductance, kf.density, kf.fano_factor]
)
def test_lead_that_does_not_exist(function, lead):
    with refused("`lead` (names lead .* leads 0 to 1|must be an integer)"):
        call(function, DRIVEN, lead=lead)


def test_questions_to_a_scattering_matrix():
    s = kf.smatrix(DRIVEN, 0.1)
    with refused("`lead_out` names lead 2"):
        s.transmission(2, 0)
    with refused("'normal', 'andreev'"):
        s.transmission(0, 0, process="crossed")


def test_driven_parameter_that_the_system_lacks():
    with refused(r"'nu'.*Its parameters are \['mu'\]"):
        kf.lift(WIRE, 3, {"nu": kf.Cosine(1)})


@pytest.mark.parametrize(
    ("drive", "cure"),
    [({"mu": 2}, "`params`"), ({"mu": np.cos}, "kf.Periodic"), (kf.Cosine(1), "dict")],
)
def test_drive_that_is_no_waveform(drive, cure):
    with refused(cure):
        kf.lift(WIRE, 3, drive)


def test_lead_that_depends_on_time():
    syst = chain([0])
    syst.attach_lead(chain_lead(1, lambda site, time: np.cos(time)))
    with refused("Lead 2 depends on 'time'.*lead_voltages"):
        kf.lift(syst.finalized(), 1)


def test_lead_that_takes_a_driven_parameter():
    syst = chain([lambda site, gate: gate])
    syst.attach_lead(chain_lead(1, lambda site, gate: gate))
    with refused("Lead 2 takes the parameter 'gate', which is driven.*params="):
        kf.conductance(kf.lift(syst.finalized(), 1, {"gate": kf.Cosine(1)}), 0)


@pytest.mark.parametrize("omega", [0, -1, np.nan, np.inf, [1, 2], None])
def test_omega(omega):
    with refused("`omega` must be"):
        kf.lift(WIRE, omega, PAPER_DRIVE)


@pytest.mark.parametrize("duty", [0, 1, -0.1, 50, np.nan])
def test_duty(duty):
    with refused("`duty` must"):
        kf.Square(0, 1, duty)


@pytest.mark.parametrize("fractions", [[1, 1], [1.5, -0.5], [1], [0.5, np.nan]])
def test_fractions(fractions):
    with refused("`fractions` must"):
        kf.Steps([0, 1], fractions)


@pytest.mark.parametrize("function", SWEEPS + INTEGRALS)
def test_negative_temperature(function):
    with refused("`temperature` must be zero or positive"):
        call(function, DRIVEN, temperature=-0.1)


@pytest.mark.parametrize(
    "drive", [kf.Cosine(1j), kf.Square(0, -0.1j), kf.Square(-0.1j, -0.1j)]
)
@pytest.mark.parametrize(
    "solve", [kf.quasienergies, lambda driven: kf.conductance(driven, 0)]
)
def test_hamiltonian_that_is_not_hermitian(drive, solve):
    with refused("not Hermitian at the site"):
        solve(kf.lift(level(), 1, {"level": drive}))


@pytest.mark.parametrize(
    "onsite",
    [
        lambda site, time: np.cos(1.001 * time),
        lambda site, time: np.cos(time / 2),
        lambda site, time: time,
        lambda site, time: np.cos(time) * (time > 500),
    ],
)
def test_wrong_period(onsite):
    with refused("period 2π/omega"):
        kf.conductance(kf.lift(chain([onsite]).finalized(), 1), 0)


def test_ambiguous_charge():
    with refused("spin or charge.*Pass `charge`"):
        kf.lift(spinful(conservation_law=Z), 1)


def test_charge_that_the_measured_lead_does_not_conserve():
    with refused("Lead 0 does not conserve `charge`"):
        kf.summed_conductance(kf.lift(spinful(), 1, charge=X), 0)
    with refused("Lead 1 does not conserve `charge`.*normal leads in `lead`"):
        driven = kf.lift(ns_junction(), 1)
        kf.summed_conductance(driven, 0, lead=1, params={"barrier": 1})


@pytest.mark.parametrize(
    ("charge", "cause"),
    [
        *(
            (x, "must be Hermitian with the eigenvalues")
            for x in (2, 0, np.diag([1, 0]))
        ),
        (-1, "leaves no electrons"),
        (np.eye(3), r"has the shape \(3, 3\)"),
        ("z", "must be a number, a matrix"),
    ],
)
def test_charge_that_is_none(charge, cause):
    with refused(f"`charge` {cause}"):
        kf.conductance(kf.lift(WIRE, 3, PAPER_DRIVE, charge=charge), 0)


def test_biased_superconductor():
    with refused("biased superconductor.*`potentials` to 0"):
        kf.noise(kf.lift(ns_junction(), 1), [0, 0.1], params={"barrier": 1})


def test_one_potential_for_each_lead():
    with refused("each of the 2 leads"):
        kf.current(DRIVEN, 0.1)


@pytest.mark.parametrize("solver", ["auto", "kwant", "modes", "sparse"])
def test_system_that_does_not_fit_and_how_to_raise_the_limit(solver, monkeypatch):
    driven = paper_wire(60)
    monkeypatch.setenv("KWANT_FLOQUET_MEMORY_GB", "0.0001")
    with refused("needs about .* GB.*KWANT_FLOQUET_MEMORY_GB"):
        kf.conductance(driven, 0, solver=solver)
    with refused("needs about .* GB.*floquet_modes"):
        kf.quasienergies(driven)
    monkeypatch.setenv("KWANT_FLOQUET_MEMORY_GB", "4")
    assert 0 < kf.conductance(driven, 0, solver=solver) < 2


def test_cut_off_that_does_not_fit_warns_with_an_estimate(monkeypatch):
    monkeypatch.setenv("KWANT_FLOQUET_MEMORY_GB", "0.02")
    with pytest.warns(
        kf.AccuracyWarning, match="did not reach tol.*estimated error"
    ) as caught:
        value = kf.conductance(DRIVEN, 0.3, solver="sparse", tol=1e-11)
    assert caught[0].filename == __file__
    assert value == pytest.approx(kf.conductance(DRIVEN, 0.3, solver="modes"), abs=1e-3)


def test_wide_band_lead():
    builder = chain([0])
    with refused("`coupling` must be positive"):
        kf.attach_wide_band_lead(builder, [CHAIN(0)], -1)
    with refused("add it to the builder"):
        kf.attach_wide_band_lead(builder, [CHAIN(5)], 1)
    with refused("1 x 1 matrix"):
        kf.attach_wide_band_lead(builder, [CHAIN(0)], 1, **NAMBU)
    assert len(builder.leads) == 2


@pytest.mark.parametrize("temperature", [0, np.float32(0.25)])
@pytest.mark.parametrize("function", SWEEPS)
def test_ordinary_input(function, temperature):
    driven = kf.lift(WIRE, np.int64(3), {"mu": kf.Square(2, np.float32(5))})

    def solve(bias):
        return function(driven, bias, temperature=temperature, tol=1e-6)

    expected = solve(np.array([0.0, 1.0]))
    tail = expected.shape[1:]
    for bias in (1, np.int32(1), np.float32(1), np.array(1)):
        assert np.shape(solve(bias)) == tail
        assert_close(solve(bias), expected[1], atol=2e-6)
    for bias in ([0, 1], (0, 1), range(2)):
        assert_close(solve(bias), expected, atol=2e-6)
    assert solve([[0, 1]] * 3).shape == (3, 2, *tail)
    assert solve([]).shape == (0, *tail)
    assert solve(np.zeros((2, 0))).shape == (2, 0, *tail)


@pytest.mark.parametrize("function", INTEGRALS)
def test_no_potentials_give_no_results(function):
    assert len(function(DRIVEN, [])) == 0


@pytest.mark.parametrize(
    ("thing", "words"),
    [
        (DRIVEN, ["4 sites", "2 leads", "omega=3", "mu=Square(2.1, 4.8"]),
        (DRIVEN.sambe(2), ["-2 to 2"]),
        (kf.smatrix(DRIVEN, 0.5, sidebands=3), ["energy 0.5", "-3 to 3"]),
        (kf.floquet_modes(DRIVEN), ["8 modes"]),
        (kf.Cosine(2, harmonic=3), ["Cosine(2", "harmonic=3"]),
        (kf.Steps([1, 2], [0.25, 0.75]), ["Steps([1, 2], [0.25, 0.75])"]),
        (kf.Periodic(np.sin), ["sin"]),
        (WIRE.leads[0], ["wide-band", "0.251"]),
    ],
)
def test_repr(thing, words):
    assert all(word in repr(thing) for word in words), repr(thing)


def test_waveform_among_the_static_parameters():
    with refused(r"params\['mu'\] is a waveform.*`drive`"):
        kf.conductance(kf.lift(WIRE, 3), 0, params={"mu": kf.Cosine(1)})


@pytest.mark.parametrize("values", [[0.1, 0.2], np.linspace(0, 1, 5)])
@pytest.mark.parametrize("function", [kf.quasienergies, kf.conductance])
def test_array_for_a_parameter_that_is_one_number(function, values):
    syst = chain([lambda site, u, gate: u + gate] * 2).finalized()
    driven = kf.lift(syst, 1, {"u": kf.Cosine(0.3)})
    bias = [0.1] if function is kf.conductance else []
    with pytest.raises((ValueError, kwant.UserCodeError), match=r"'gate'.*kf\.sweep"):
        function(driven, *bias, params={"gate": values})


def test_swapped_arguments():
    with refused("first argument"):
        kf.conductance(0.3, DRIVEN)


def test_time_name_that_the_system_lacks():
    with refused(r"`time_name` is 't'.*\['mu'\]"):
        kf.lift(WIRE, 3, time_name="t")


def test_disorder_drawn_inside_a_driven_value_function():
    rng = np.random.default_rng(0)
    syst = chain([lambda site, u: u + rng.normal()]).finalized()
    with refused("kwant.digest"):
        kf.conductance(kf.lift(syst, 1, {"u": kf.Square(0, 0)}), 0)


def test_value_function_that_reuses_its_array():
    buffer = np.zeros((2, 2))

    def onsite(site, mu):
        buffer[:] = -(mu + site.tag[0]) * Z
        return buffer

    builder = kf.models.wire(4)
    builder[builder.sites()] = onsite
    assert_close(
        kf.quasienergies(kf.lift(builder.finalized(), 3, PAPER_DRIVE)),
        kf.quasienergies(paper_wire(4, 3, mu_offset=range(4))),
        atol=1e-12,
    )


def test_gate_that_forgets_the_sign_of_holes():
    builder, drive = kf.models.wire(4), {"gate": kf.Cosine(0.5)}
    builder[builder.sites()] = lambda site, gate: Z + gate * np.eye(2)
    with pytest.warns(kf.AccuracyWarning, match="breaks the particle-hole.*τ_z"):
        kf.conductance(kf.lift(builder.finalized(), 3, drive), 0)
    builder.leads.clear()
    kf.attach_wide_band_lead(builder, [min(builder.sites())], 1)
    with pytest.warns(kf.AccuracyWarning, match="no particle-hole symmetry"):
        kf.current(kf.lift(builder.finalized(), 3, drive, charge=Z), [0.1])


@pytest.mark.parametrize("observable", [kf.current, kf.noise, kf.heat_current])
def test_tilt_that_forgets_the_sign_of_holes(observable):
    # Its sum over the sites is zero.
    builder = kf.models.wire(2, leads=0)
    builder[builder.sites()] = lambda site: Z + (site.pos[0] - 0.5) * np.eye(2)
    kf.attach_wide_band_lead(builder, [min(builder.sites())], 1)
    with pytest.warns(kf.AccuracyWarning, match="no particle-hole symmetry"):
        observable(kf.lift(builder.finalized(), charge=Z), [0.1])


def test_out_of_reach_tells_a_costly_call_from_a_mistake(monkeypatch):
    monkeypatch.setenv("KWANT_FLOQUET_MEMORY_GB", "1e-6")
    with pytest.raises(kf.OutOfReach, match="GB of memory") as costly:
        kf.conductance(DRIVEN, 0, sidebands=50)
    with pytest.raises(ValueError, match="`tol` must be positive") as mistake:
        kf.conductance(DRIVEN, 0, tol=-1)
    assert not isinstance(mistake.value, kf.OutOfReach)
    # A worker of a sweep sends it back, to a caller that may catch ValueError.
    assert isinstance(pickle.loads(pickle.dumps(costly.value)), ValueError)

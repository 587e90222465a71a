"""The local density of states at many energies in one call."""

import kwant
import numpy as np
import pytest

import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._compression.remainder import BasisCheck
from kwant_floquet._solvers.contract import HandOver
from kwant_floquet._solvers.reduced_solver import ReducedSolver
from kwant_floquet._solvers.spectral import Spectral
from survey.devices import long_device
from systems import (
    CHAIN,
    Z,
    chain,
    chain_lead,
    level,
    ns_junction,
    random_drive,
    random_wire,
)
from test_reduced import lifted, strip

ENERGIES = np.array([0.43, -0.71, 0.05, 0.43, -0.2])
BREAKABLE = "mean", "drive", "lead"


def small(kind="smooth", voltage=False):
    rng = np.random.default_rng(5)
    syst, drive = random_wire(rng, True, True), random_drive(rng, kind)
    voltages = {0: kf.Cosine(0.4, phase=1)} if voltage else None
    return kf.lift(syst, 1.3, drive, lead_voltages=voltages)


def one_by_one(driven, energies, **options):
    return np.array([kf.ldos(driven, energy, **options) for energy in energies])


@pytest.mark.parametrize("shape", [(), (0,), (1,), (2, 0), (2, 3)])
def test_energies_give_the_leading_axes(shape):
    driven, energies = small(), np.resize(ENERGIES, shape)
    ours = kf.ldos(driven, energies, sidebands=2)
    assert ours.shape == (*shape, 3)
    for place in np.ndindex(shape):
        alone = kf.ldos(driven, energies[place], sidebands=2, solver="kwant")
        assert_close(ours[place], alone, atol=1e-10)


@pytest.mark.parametrize("solver", ["auto", "kwant"])
def test_without_drive_it_is_kwants(solver):
    syst, params = ns_junction(), {"barrier": 0.4}
    options = {"operator": Z, "params": params, "solver": solver}
    ours = kf.ldos(kf.lift(syst), ENERGIES, **options)
    exact = [kwant.ldos(syst, energy, params=params) for energy in ENERGIES]
    exact = np.reshape(exact, (5, -1, 2)) @ [1, -1]
    assert_close(ours[:-1], exact[:-1], atol=1e-10)
    # The last energy is a band edge, which takes a limit.
    assert_close(ours[-1], exact[-1], atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "voltage", "solver"),
    [
        ("smooth", False, "kwant"),
        ("smooth", True, "sparse"),
        ("smooth", False, "reduced"),
        ("steps", False, "auto"),
    ],
)
def test_tol_is_met_at_each_energy(kind, voltage, solver):
    driven = small(kind, voltage)
    ours = kf.ldos(driven, ENERGIES, tol=1e-3, solver=solver)
    assert_close(ours, one_by_one(driven, ENERGIES, sidebands=40), atol=1e-3)


def test_one_compression_serves_all_energies(smalls):
    driven = lifted(6, "lattice", "two phases", width=2, length=100)
    energies = np.linspace(0.1, 0.13, 7)
    ours = kf.ldos(driven, energies, tol=1e-3, solver="reduced")
    together = len(smalls)
    kf.ldos(driven, energies[0], tol=1e-3, solver="reduced")
    assert together <= len(smalls) - together + 1
    assert not smalls[-1].is_whole
    exact = one_by_one(driven, energies[::6], sidebands=8, solver="sparse")
    assert_close(ours[::6], exact, atol=1e-3)


@pytest.mark.parametrize("sidebands", [None, 6])
def test_bound_state_among_the_energies_is_left_out(sidebands):
    """Three equal levels hang on one site. Only their bright mixture is seen."""
    rng, side = np.random.default_rng(2), kwant.lattice.chain(norbs=1, name="side")
    hoppings = rng.normal(size=3) + 1j * rng.normal(size=3)
    length = np.linalg.norm(hoppings)

    def driven(hoppings):
        syst = chain([lambda site, gate: gate])
        for i, hopping in enumerate(hoppings):
            syst[side(i)] = 0.3
            syst[side(i), CHAIN(0)] = hopping
        syst = syst.finalized()
        is_side = [site.family == side for site in syst.sites]
        return kf.lift(syst, 0.9, {"gate": kf.Cosine(0.3)}), is_side

    (three, is_side), (one, is_bright) = driven(hoppings), driven([length])
    ours = kf.ldos(three, [0.1, 0.3, 1.2], sidebands=sidebands, tol=1e-5)
    bright = kf.ldos(one, [0.1, 0.3, 1.2], sidebands=6)[:, is_bright]
    assert_close(ours[:, is_side], bright * abs(hoppings / length) ** 2, atol=1e-5)


@pytest.mark.parametrize("leads", ["lattice", "wide-band"])
def test_bound_sees_the_leak_of_a_voltage_alone(leads):
    syst, voltages = strip(3, leads, width=2, length=60)[0], {0: kf.Cosine(0.03, 0, 2)}
    driven, params = kf.lift(syst, 0.01, lead_voltages=voltages), {"a": 0, "b": 0}
    # A band of the lead ends at zero, where its self-energy changes the most.
    energies = [0.004, 0.021]
    ours = kf.ldos(driven, energies, params=params, tol=1e-6, solver="reduced")
    exact = one_by_one(driven, energies, params=params, sidebands=14, solver="sparse")
    assert_close(ours, exact, atol=1e-6)


@pytest.fixture
def solved(monkeypatch):
    """The energies at which any method has been asked for a value."""
    seen, values = set(), Spectral.values

    def recording(measure, contacts, *rest):
        seen.update(contacts.energies.tolist())
        return values(measure, contacts, *rest)

    monkeypatch.setattr(Spectral, "values", recording)
    return seen


@pytest.mark.parametrize("broken", [None, *BREAKABLE])
def test_only_a_true_symmetry_saves_the_negative_energies(broken, solved):
    lattice, syst = kwant.lattice.chain(norbs=2), kwant.Builder()
    extra = {name: 1e-4 * (name == broken) * np.eye(2) for name in BREAKABLE}
    bond = np.array([[-np.exp(0.3j), 0.5j], [0.5j, np.exp(-0.3j)]])
    for x in range(3):
        syst[lattice(x)] = lambda site, a: (
            0.4 * Z + extra["mean"] + a * (site.tag[0] * Z + extra["drive"])
        )
    syst[lattice.neighbors()] = bond
    syst.attach_lead(chain_lead(-1, 0.3 * Z + extra["lead"], -Z, lattice))
    options = {"lead_voltages": {0: kf.Cosine(0.2, phase=1)}, "charge": Z}
    driven = kf.lift(syst.finalized(), 0.9, {"a": kf.Cosine(0.3)}, **options)
    energies, operator = np.linspace(-0.7, 0.7, 6), np.array([[1, 1j], [-1j, 0.2]])
    ours = kf.ldos(driven, energies, operator=operator, sidebands=3)
    assert len(solved) == (6 if broken else 3)
    exact = one_by_one(driven, energies, operator=operator, sidebands=3, solver="kwant")
    assert_close(ours, exact, atol=1e-10)


def kitaev(delta):
    """Its far Majorana reaches the lead through the near one only, and makes a very
    sharp peak at zero."""
    syst = kf.models.wire(130, delta=delta, leads=1, coupling=0.05).finalized()
    return kf.lift(syst, 0.02, {"mu": kf.Cosine(0.01, -1.9)})


def test_peak_waits_for_the_other_energies(monkeypatch):
    sizes, errors = [], BasisCheck.errors

    def recording(check, request):
        sizes.append((check._opened.contacts.energies[0], check._small.size))
        return errors(check, request)

    monkeypatch.setattr(BasisCheck, "errors", recording)
    wire, energies = kitaev(0.075), [0, 0.011, 0.024]
    ours = kf.ldos(wire, energies, solver="reduced")
    assert ours[0].max() > 1e5
    assert sizes[-1][0] == 0
    assert dict(sizes)[0.024] < sizes[-1][1] < 260
    # With `sidebands`, `tol` only says whether to warn of a limit.
    assert_close(ours, one_by_one(wire, energies, sidebands=12, tol=1), atol=1e-3)


@pytest.mark.handover
def test_hand_over_at_a_peak_keeps_the_other_values(monkeypatch):
    def hand_over(*_):
        raise HandOver

    monkeypatch.setattr(ReducedSolver, "_extend", hand_over)
    with kf.reports() as log:
        kf.ldos(kitaev(0.075), [0, 0.011], solver="reduced", tol=0.3)
    assert log[0].solver == "reduced+sparse"


def test_smooth_peak_is_not_taken_for_a_bound_state():
    """On its flank, it changes by 30 times `tol` within the least offset of a limit."""
    width, energies = 1e-8, 0.3 + np.array([-1e-8, 0, 2e-8])
    driven = kf.lift(level([width, width]))
    ours = kf.ldos(driven, energies, params={"level": 0.3}, tol=5)[:, 0]
    assert_close(ours, width / np.pi / ((energies - 0.3) ** 2 + width**2), atol=5)


def test_peak_that_rounding_blurs_warns():
    with pytest.warns(kf.AccuracyWarning, match="energy 0 is at a band edge or a"):
        kf.ldos(kitaev(0.11), [0, 0.011], sidebands=3)


@pytest.mark.handover
def test_rounding_is_seen_though_the_basis_is_whole():
    syst = kf.models.wire(16, delta=0.7, leads=1).finalized()
    driven = kf.lift(syst, 0.05, {"mu": kf.Cosine(0.01, 0.3)})
    with pytest.warns(kf.AccuracyWarning, match="energy 0 is at a band edge or a"):
        kf.ldos(driven, 0, solver="reduced")


def test_narrow_level_outside_the_window_is_found():
    """A faint fifth harmonic is all that joins it to the other site."""
    syst = kwant.Builder()
    syst[CHAIN(0)], syst[CHAIN(1)] = 0, 0.7
    syst[CHAIN(0), CHAIN(1)] = lambda to, source, faint: faint
    kf.attach_wide_band_lead(syst, [CHAIN(0)], 1)
    driven = kf.lift(syst.finalized(), 0.1, {"faint": kf.Cosine(1e-3, harmonic=5)})
    energies = 0.2 + np.array([0, 1e-6, 0.01])
    exact = one_by_one(driven, energies, sidebands=11, solver="kwant")
    assert abs(exact[0, 0] - exact[2, 0]) > 0.1
    assert_close(kf.ldos(driven, energies, solver="reduced"), exact, atol=1e-3)


@pytest.mark.parametrize("solver", ["auto", "reduced"])
def test_closed_leads_give_nothing(solver):
    ours = kf.ldos(lifted(1), [-9, 0.1, 9], solver=solver)
    assert ours[1].all()
    assert not ours[::2].any()


def test_resonance_is_not_left_to_scrambled_probes():
    """Those miss the one of this device by chance, and `tol` is then nearly spent."""
    rng = np.random.default_rng(55)
    device, _ = long_device(rng, False), rng.choice(4)
    energies = rng.uniform(*device.energies, 4) * rng.choice([1, 1, 3])
    with kf.reports() as log:
        ours = kf.ldos(device.lifted(), energies, tol=1e-3, solver="reduced")
    exact = kf.ldos(device.lifted(), energies, sidebands=18, solver="sparse")
    assert exact.max() > 10
    assert_close(ours, exact, atol=log[0].error)

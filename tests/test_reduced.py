"""The solver that compresses a device, against Kwant's, and its hand-over."""

import dataclasses
import functools

import kwant
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._compression import basis, domains, methods, poles, stage
from kwant_floquet._compression.remainder import BasisCheck
from kwant_floquet._solvers import plan, reduced_solver
from kwant_floquet._solvers.reduced_solver import ReducedSolver
from systems import CHAIN, X, Z, chain, seeds

OMEGA = 0.01
DRIVES = {
    "cosine": {"a": kf.Cosine(0.006, phase=0.3), "b": kf.Cosine(0)},
    "two phases": {"a": kf.Cosine(0.006), "b": kf.Cosine(0.004, phase=1)},
    "harmonics": {"a": kf.Cosine(0.005), "b": kf.Cosine(0.004, harmonic=2)},
    "steps": {"a": kf.Steps([0.002, -0.001], [0.3, 0.7]), "b": kf.Cosine(0)},
}


def strip(seed, leads="lattice", width=3, length=24, flux=0.4):
    """Disorder and a random flux. `a` is a gate, and `b` drives the hoppings.

    Lead 1 may be a superconductor, and then all sites have holes.
    """
    rng, has_holes = np.random.default_rng(seed), leads == "superconducting"
    lattice, syst = kwant.lattice.square(norbs=1 + has_holes), kwant.Builder()
    sign = Z if has_holes else np.eye(1)

    def onsite(value, reach):
        return lambda site, a: (value + reach * a) * sign

    def hopping(phase, reach):
        matrix = np.diag([-phase, np.conj(phase)][: len(sign)])
        return lambda to, source, b: (1 + reach * b) * matrix

    for x, y in np.ndindex(length, width):
        syst[lattice(x, y)] = onsite(1 + 0.3 * rng.normal(), rng.random())
    for bond in [h for kind in lattice.neighbors() for h in kind(syst)]:
        syst[bond] = hopping(np.exp(1j * flux * rng.normal()), rng.random())
    for end, direction in (0, -1), (length - 1, 1):
        if leads == "wide-band":
            kf.attach_wide_band_lead(syst, [lattice(end, y) for y in range(width)], 1.3)
            continue
        gap = 0.013 * (has_holes and direction == 1)
        symmetries = {"conservation_law": -Z} if has_holes and not gap else {}
        lead = kwant.Builder(kwant.TranslationalSymmetry([direction, 0]), **symmetries)
        lead[(lattice(0, y) for y in range(width))] = sign + (gap * X if gap else 0)
        lead[lattice.neighbors()] = -sign
        syst.attach_lead(lead)
    return syst.finalized(), {"charge": Z} if has_holes else {}


def lifted(seed, leads="lattice", drive="cosine", voltage=False, **options):
    syst, charge = strip(seed, leads, **options)
    voltages = {0: kf.Cosine(0.007, phase=2)} if voltage else None
    return kf.lift(syst, OMEGA, DRIVES[drive], lead_voltages=voltages, **charge)


@functools.cache
def truncated_by_kwant(leads, drive, voltage):
    driven = lifted(len(leads + drive), leads, drive, voltage, length=120, width=2)
    return kf.conductance(driven, [0.004, 0.021], sidebands=3, solver="kwant")


@pytest.mark.parametrize("leads", ["lattice", "wide-band", "superconducting"])
@pytest.mark.parametrize("drive", DRIVES)
@pytest.mark.parametrize("voltage", [False, True])
def test_truncated_problem_is_kwants(leads, drive, voltage, smalls):
    driven = lifted(len(leads + drive), leads, drive, voltage, length=120, width=2)
    ours = kf.conductance(driven, [0.004, 0.021], sidebands=3, solver="reduced")
    assert_close(ours, truncated_by_kwant(leads, drive, voltage), atol=1e-9)
    assert not smalls[0].is_whole


class TestDomains:
    @pytest.fixture(autouse=True)
    def _is_cut(self, monkeypatch, smalls):
        """Any device with a few levels is cut into four, and no further."""
        partition = basis.partition
        monkeypatch.setattr(basis, "DOMAIN_LEVELS", 0.1)
        monkeypatch.setattr(
            basis, "partition", lambda x, n: partition(x, n) if n == 4 else None
        )
        yield
        assert len(smalls[-1].domains) == 4
        assert not smalls[-1].is_whole

    @pytest.mark.parametrize(
        ("leads", "drive", "voltage"),
        [
            ("lattice", "steps", False),
            ("lattice", "two phases", True),
            ("superconducting", "harmonics", True),
        ],
    )
    def test_truncated_problem_is_kwants(self, leads, drive, voltage):
        driven = lifted(3, leads, drive, voltage, length=300, width=2)
        options = {"bias": [0.004, 0.021], "sidebands": 2}
        ours = kf.conductance(driven, solver="reduced", **options)
        assert_close(ours, kf.conductance(driven, solver="kwant", **options), atol=1e-8)

    @pytest.mark.parametrize("function", [kf.density, kf.ldos, kf.conductance])
    def test_tol_is_met(self, function):
        driven = lifted(4, length=300, width=2, flux=0)
        ours = function(driven, 0.004, solver="reduced", tol=1e-4)
        exact = function(driven, 0.004, solver="sparse", tol=1e-6)
        assert_close(ours, exact, atol=1e-4)

    def test_digits_that_the_elimination_loses_are_regained(self, monkeypatch):
        solved = domains.InDomains._solved
        monkeypatch.setattr(domains.InDomains, "_solved", lambda *x: 1.001 * solved(*x))
        driven = lifted(4, length=300, width=2, flux=0)
        ours = kf.conductance(driven, 0.004, solver="reduced", tol=1e-5)
        exact = kf.conductance(driven, 0.004, solver="sparse", tol=1e-6)
        assert_close(ours, exact, atol=1e-5)

    def test_majoranas_at_the_ends_of_each_domain(self):
        """They make it singular at zero bias, which the whole wire is not."""
        wire = kf.models.wire(600, delta=0.3, coupling=0.5).finalized()
        driven = kf.lift(wire, OMEGA, {"mu": kf.Cosine(0.003, 1)})
        ours = kf.conductance(driven, [0, 0.7], solver="reduced")
        exact = kf.conductance(driven, [0, 0.7], solver="sparse")
        assert_close(ours, exact, atol=1e-3)


@given(seeds, st.sampled_from([0, 0.4]), st.booleans(), st.sampled_from([1e-3, 1e-6]))
def test_conductance_meets_tol(seed, flux, voltage, tol):
    syst, _ = strip(seed, flux=flux)
    voltages = {1: kf.Cosine(0.007)} if voltage else None
    drive = {"a": kf.Cosine(0.01), "b": kf.Cosine(0.002 * (seed % 2))}
    driven, biases = kf.lift(syst, OMEGA, drive, lead_voltages=voltages), [-0.02, 0.033]
    with kf.reports() as log:
        ours = kf.conductance_matrix(driven, biases, tol=tol, solver="reduced")
    exact = kf.conductance_matrix(driven, biases, sidebands=12, solver="kwant")
    assert abs(ours - exact).max() <= max(log[0].error, 1e-10) <= tol


@pytest.mark.parametrize("function", [kf.current, kf.noise, kf.heat_current])
@pytest.mark.parametrize(
    ("leads", "voltage"),
    [
        ("lattice", True),
        ("wide-band", False),
        # Next to the edge of its gap, a few energies need Kwant's solver.
        pytest.param("superconducting", False, marks=pytest.mark.handover),
    ],
)
def test_integrals_meet_tol(function, leads, voltage):
    driven = lifted(5, leads, "two phases", voltage, width=2, length=12)
    tol = 1e-4 * OMEGA ** (1 + (function is kf.heat_current))
    with kf.reports() as log:
        ours = function(driven, [0.006, 0], tol=tol, solver="reduced")
    assert log[0].solver.startswith("reduced")
    exact = function(driven, [0.006, 0], tol=tol / 10, sidebands=7, solver="sparse")
    assert abs(ours - exact).max() < tol


@pytest.mark.parametrize("temperature", [0, 0.001])
def test_one_solve_serves_biases_a_photon_apart(temperature, monkeypatch):
    driven, energies, green = lifted(2, width=4, length=40), [], ReducedSolver.green
    biases = np.linspace(0.1, 0.16, 13)

    def counting(self, contacts):
        energies.append(contacts.energies[0])
        return green(self, contacts)

    monkeypatch.setattr(ReducedSolver, "green", counting)
    options = {"temperature": temperature, "tol": 1e-5}
    ours = kf.conductance_matrix(driven, biases, solver="reduced", **options)
    assert np.abs(energies).max() < 0.51 * OMEGA
    assert temperature or len(set(energies)) <= 3
    exact = kf.conductance_matrix(driven, biases[::5], solver="sparse", **options)
    assert_close(ours[::5], exact, atol=2e-5)


@pytest.mark.parametrize("coupling", [1e-2, 1e-4])
def test_narrow_level_that_the_basis_lacks_is_found(coupling):
    """A side level, which only the second bias hits, reflects all that comes."""
    syst, side = (
        chain([lambda site, a: a] * 100),
        kwant.lattice.chain(norbs=1, name="s"),
    )
    syst[side(0)] = 0.2137
    syst[side(0), CHAIN(50)] = coupling
    driven = kf.lift(syst.finalized(), OMEGA, {"a": kf.Cosine(1e-6)})
    beside, on = kf.conductance(driven, [0.2071, 0.2137], solver="reduced")
    assert beside > 0.999 and on < 1e-3


@pytest.mark.handover
@pytest.mark.parametrize(("length", "expected"), [(14, 0), (150, 2)])
def test_far_majorana_counts_as_it_does_for_kwant(length, expected):
    """It cancels the near one at zero bias, unless it is coupled below rounding."""
    syst = kf.models.wire(length, delta=0.5, leads=1, lead_hopping=2).finalized()
    driven = kf.lift(syst, OMEGA, {"mu": kf.Cosine(0.004, 0.5)})
    ours, reference = (
        kf.conductance(driven, 0, solver=s) for s in ("reduced", "kwant")
    )
    assert abs(ours - reference) < 1e-3 and abs(ours - expected) < 0.01


def test_auto_takes_a_small_basis_for_a_slow_drive(smalls):
    drive = {"a": kf.Cosine(0.01), "b": kf.Cosine(0)}
    driven = kf.lift(strip(1, width=10, length=60)[0], OMEGA / 4, drive)
    biases = np.linspace(0.1, 0.107, 12)
    with kf.reports() as log:
        ours = kf.conductance(driven, biases)
    assert log[0].solver == "reduced" and smalls[-1].size < 600 / 3
    exact = kf.conductance(driven, biases[2], sidebands=10, solver="kwant")
    assert abs(ours[2] - exact) < log[0].error < 1e-3


@pytest.mark.parametrize(
    "call",
    [
        lambda driven, **options: kf.conductance(driven, [0.1, 1.1, 1.3], **options),
        lambda driven, **options: kf.current(driven, [0.1, 0], **options),
    ],
)
def test_large_basis_is_handed_over(call, monkeypatch):
    """The planner is misled into trying a drive that is as fast as the hopping."""
    guess, asked, reconsider = ReducedSolver.cost, [], ReducedSolver._on_growth
    monkeypatch.setattr(
        ReducedSolver, "_on_growth", lambda *a: asked.append(a) or reconsider(*a)
    )
    monkeypatch.setattr(plan, "TRIAL_SECONDS", 0)
    monkeypatch.setattr(
        ReducedSolver,
        "cost",
        lambda *a: dataclasses.replace(guess(*a), setup=0, per_energy=0),
    )
    drive = {"a": kf.Cosine(0.3), "b": kf.Cosine(0)}
    driven = kf.lift(strip(3, width=2, length=8)[0], 1, drive)
    monkeypatch.setattr(plan, "SUNK_FACTOR", 0.1)
    with kf.reports() as log:
        ours = call(driven)
    assert asked and "reduced" not in log[0].solver
    assert_close(ours, call(driven, solver="sparse", tol=1e-5), atol=1e-3)


@pytest.mark.handover
def test_basis_that_outgrows_memory_is_handed_over(monkeypatch):
    cost = reduced_solver.reduced_cost

    def hungry(problem, levels, window):
        usual, is_counted = cost(problem, levels, window), isinstance(levels, int)
        return dataclasses.replace(usual, memory=1e15) if is_counted else usual

    monkeypatch.setattr(reduced_solver, "reduced_cost", hungry)
    with kf.reports() as log:
        ours = kf.conductance(lifted(1), 0.1, solver="reduced")
    assert log[0].solver == "sparse"
    assert ours == kf.conductance(lifted(1), 0.1, solver="sparse")


def test_every_energy_is_checked(monkeypatch):
    checked, errors = set(), BasisCheck.errors

    def recording(self, request):
        checked.add(float(self._opened.contacts.energies[0]))
        return errors(self, request)

    monkeypatch.setattr(BasisCheck, "errors", recording)
    biases = np.linspace(0.1, 0.104, 9)
    kf.conductance(lifted(1, length=100), biases, solver="reduced")
    assert checked == set(biases)


def test_poor_basis_is_found_out(smalls, monkeypatch):
    """The first has hardly more than its levels."""
    monkeypatch.setattr(reduced_solver, "FIRST_PRECISION", 3000)
    gates = [lambda site, a, b: a * np.cos(site.tag[0] ** 2 / 200)] * 200
    driven = kf.lift(chain(gates).finalized(), OMEGA, DRIVES["cosine"])
    ours = functools.partial(kf.conductance, driven, 1.03, tol=1e-7, solver="reduced")
    exact = kf.conductance(driven, 1.03, sidebands=8, solver="kwant")
    assert abs(ours() - exact) < 1e-7 and smalls[0].size < smalls[-1].size < 200
    monkeypatch.setattr(BasisCheck, "errors", lambda *_: (0, 0))
    assert abs(ours() - exact) > 1e-7


def test_long_clean_wire_transmits(smalls):
    syst = chain([lambda site, a: a] * 4000).finalized()
    driven = kf.lift(syst, OMEGA / 4, {"a": kf.Cosine(0.001)})
    assert kf.conductance(driven, 0.1, solver="reduced") == pytest.approx(1, abs=1e-3)
    assert smalls[-1].size < 200


@pytest.mark.parametrize("function", [kf.current, kf.noise])
@pytest.mark.parametrize(("flux", "voltage"), [(0, False), (0.4, True)])
def test_poles_serve_an_integral(function, flux, voltage, monkeypatch):
    driven = lifted(3, "lattice", "cosine", voltage, width=1, length=140, flux=flux)
    used, on_contacts = [], poles.Poles.on_contacts
    monkeypatch.setattr(
        poles.Poles, "on_contacts", lambda *a: used.append(1) or on_contacts(*a)
    )
    monkeypatch.setattr(stage, "SOLVES_BEFORE_POLES", 1)
    ours = function(driven, [0.012, 0], tol=1e-6, solver="reduced")
    exact = function(driven, [0.012, 0], tol=1e-7, sidebands=7, solver="sparse")
    assert len(used) >= 16 and abs(ours - exact).max() < 1e-6


def test_real_device_is_solved_without_its_leads(monkeypatch):
    drive = {"a": kf.Cosine(0.006), "b": kf.Cosine(0)}
    syst, voltages = strip(3, width=1, length=400, flux=0)[0], {1: kf.Cosine(0.004)}
    driven, used = kf.lift(syst, OMEGA, drive, lead_voltages=voltages), []
    whole_rest = methods.whole_rest
    monkeypatch.setattr(
        methods, "whole_rest", lambda *a: used.append(1) or whole_rest(*a)
    )
    ours, exact = (
        kf.conductance_matrix(driven, 0.31, sidebands=3, solver=name)
        for name in ("reduced", "kwant")
    )
    assert used
    assert_close(ours, exact, atol=1e-9)


@pytest.mark.parametrize("drive", ["two phases", "steps"])
@pytest.mark.parametrize(
    "function", [kf.density, kf.ldos, kf.bond_currents, kf.wave_function]
)
def test_local_quantities_meet_tol(function, drive, smalls):
    driven = lifted(6, "lattice", drive, width=2, length=130)
    ours = function(driven, 0.1337, tol=1e-3, solver="reduced")
    assert not smalls[-1].is_whole
    exact = function(driven, 0.1337, sidebands=20, solver="sparse")
    if function is kf.wave_function:
        assert_close(ours[0], exact[0], atol=1e-3)
        ours, exact = (np.array([x[n] for n in range(-3, 4)]) for x in (ours, exact))
        ours, exact = abs(ours) ** 2, abs(exact) ** 2
    assert_close(ours, exact, atol=1e-3)


@pytest.mark.parametrize("leads", ["lattice", "superconducting"])
@pytest.mark.parametrize("drive", ["harmonics", "steps"])
def test_amplitudes_are_in_kwants_basis(leads, drive):
    driven = lifted(7, leads, drive, width=2, length=70)
    ours = kf.smatrix(driven, 0.02, tol=1e-5, solver="reduced")
    exact = kf.smatrix(driven, 0.02, sidebands=16, solver="kwant")
    for out, n in np.ndindex(2, 3):
        found = (
            s.amplitudes(out, 0, sideband=n - 1, process=None) for s in (ours, exact)
        )
        assert_close(*found, atol=1e-4)


@pytest.mark.parametrize("function", [kf.current, kf.noise, kf.heat_current])
def test_integrals_under_steps_meet_tol(function, smalls):
    driven = lifted(8, "lattice", "steps", width=1, length=140)
    tol = 1e-2 * OMEGA**2 if function is kf.heat_current else 1e-3 * OMEGA
    ours = function(driven, [0.006, 0], tol=tol, solver="reduced")
    assert not smalls[-1].is_whole
    exact = function(driven, [0.006, 0], tol=tol / 3, sidebands=12, solver="sparse")
    assert abs(ours - exact).max() < tol

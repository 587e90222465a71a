"""The solver on a small basis, against Kwant's, and its hand-over."""

import dataclasses
import functools
import itertools

import kwant
import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given
from hypothesis import strategies as st

import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._reduction import basis, growth, partition
from kwant_floquet._reduction.tridiagonal import Tridiagonal
from kwant_floquet._solvers import plan, reduced_solver
from kwant_floquet._solvers.reduced_solver import ReducedSolver
from systems import CHAIN, X, Z, chain, complex_matrix, seeds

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


@pytest.fixture
def bases(monkeypatch):
    """The bases that calls have used."""
    seen, start = [], basis.Basis.__init__

    def recording(self, *arguments):
        seen.append(self)
        start(self, *arguments)

    monkeypatch.setattr(basis.Basis, "__init__", recording)
    return seen


@functools.cache
def truncated_by_kwant(leads, drive, voltage):
    driven = lifted(len(leads + drive), leads, drive, voltage, length=60, width=2)
    return kf.conductance(driven, [0.004, 0.021], sidebands=3, solver="kwant")


@pytest.mark.parametrize("leads", ["lattice", "wide-band", "superconducting"])
@pytest.mark.parametrize("drive", DRIVES)
@pytest.mark.parametrize("voltage", [False, True])
@pytest.mark.parametrize("is_cut", [False, True])
def test_truncated_problem_is_kwants(leads, drive, voltage, is_cut, bases, monkeypatch):
    if is_cut:
        monkeypatch.setattr(partition, "domain_count", lambda *_: 3)
    driven = lifted(len(leads + drive), leads, drive, voltage, length=60, width=2)
    ours = kf.conductance(driven, [0.004, 0.021], sidebands=3, solver="reduced")
    assert_close(ours, truncated_by_kwant(leads, drive, voltage), atol=1e-9)
    (used,) = bases
    assert len(used.domains) == (3 if is_cut else 1)
    assert is_cut or len(used.domains[0]) < 0.9 * len(used.domains[0].orbitals)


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


def test_auto_takes_a_small_basis_for_a_slow_drive(bases):
    drive = {"a": kf.Cosine(0.01), "b": kf.Cosine(0)}
    driven = kf.lift(strip(1, width=10, length=60)[0], OMEGA / 4, drive)
    biases = np.linspace(0.1, 0.107, 12)
    with kf.reports() as log:
        ours = kf.conductance(driven, biases)
    assert log[0].solver == "reduced" and len(bases[0].domains[0]) < 600 / 3
    exact = kf.conductance(driven, biases[2], sidebands=10, solver="kwant")
    assert abs(ours[2] - exact) < log[0].error < 1e-3


@pytest.mark.parametrize(
    "call",
    [
        lambda driven, **options: kf.conductance(driven, [0.1, 1.1, 1.3], **options),
        lambda driven, **options: kf.current(driven, [0.1, 0], **options),
    ],
)
def test_large_basis_is_handed_over(call, bases, monkeypatch):
    """The planner is misled into trying a drive that is as fast as the hopping."""
    guess = ReducedSolver.cost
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
    assert len(bases) == 1 and "reduced" not in log[0].solver
    assert_close(ours, call(driven, solver="sparse", tol=1e-5), atol=1e-3)


@pytest.mark.handover
def test_basis_that_outgrows_memory_is_handed_over(monkeypatch):
    cost = reduced_solver._cost

    def hungry(problem, sizes, rounds, window):
        usual = cost(problem, sizes, rounds, window)
        return dataclasses.replace(usual, memory=1e15) if rounds == 2 else usual

    monkeypatch.setattr(reduced_solver, "_cost", hungry)
    with kf.reports() as log:
        ours = kf.conductance(lifted(1), 0.1, solver="reduced")
    assert log[0].solver == "sparse"
    assert ours == kf.conductance(lifted(1), 0.1, solver="sparse")


def test_every_energy_is_checked(monkeypatch):
    checked, bound = set(), growth.Reduction._bound

    def recording(self, forth, *arguments):
        checked.add(float(forth._operator.contacts.energies[0]))
        return bound(self, forth, *arguments)

    monkeypatch.setattr(growth.Reduction, "_bound", recording)
    biases = np.linspace(0.1, 0.104, 9)
    kf.conductance(lifted(1), biases, solver="reduced")
    assert checked == set(biases)


def test_long_wire_has_bases_no_larger_than_a_short_one(bases):
    for length in 2400, 9600:
        syst = chain([lambda site, a: a] * length).finalized()
        driven = kf.lift(syst, OMEGA, {"a": kf.Cosine(0.003)})
        assert kf.conductance(driven, 0.1, solver="reduced") == pytest.approx(
            1, abs=1e-3
        )
    short, long = ([len(domain) for domain in used.domains] for used in bases)
    assert len(long) > 2 * len(short) and max(long) < 1.5 * max(short)


@given(seeds, st.booleans(), st.booleans())
def test_tridiagonal_solves(seed, is_real, is_adjoint):
    rng = np.random.default_rng(seed)
    sizes = [3, 3, 0, 2, 4]

    def block(*shape):
        return rng.normal(size=(*shape, 2)) @ ([1, 0] if is_real else [1, 1j])

    diagonal = [block(n, n) + 4 * np.eye(n) for n in sizes]
    lower = [block(b, a) for a, b in itertools.pairwise(sizes)]
    upper = [block(a, b) for a, b in itertools.pairwise(sizes)]
    upper[0] = np.diag(upper[0].diagonal())
    whole, starts = la.block_diag(*diagonal), np.cumsum([0, *sizes])
    for i, (a, b, c) in enumerate(zip(starts, starts[1:], starts[2:], strict=False)):
        whole[b:c, a:b], whole[a:b, b:c] = lower[i], upper[i]
    upper[0] = upper[0].diagonal()
    sources = complex_matrix(rng, len(whole), 2)
    waves = Tridiagonal(diagonal, lower, upper).solve(sources, is_adjoint)
    assert_close((whole.conj().T if is_adjoint else whole) @ waves, sources, atol=1e-9)

"""The parts of the solver layer, each alone: contract, plan and poles."""

import kwant
import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given
from hypothesis import strategies as st

import junctions
import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._accuracy.tolerance import Accuracy
from kwant_floquet._evolution.period import Poles
from kwant_floquet._sambe.boundary import Boundary
from kwant_floquet._sambe.channels import Incoming
from kwant_floquet._sambe.contacts import Contacts
from kwant_floquet._sambe.linear import dense_entries
from kwant_floquet._sambe.matrix import open_sambe_matrix
from kwant_floquet._sambe.sidebands import Sidebands, replica_indices
from kwant_floquet._solvers import plan, registry
from kwant_floquet._solvers.contract import Green, Solver
from kwant_floquet._solvers.costs import Cost
from kwant_floquet._solvers.interior_solver import InteriorSolver
from kwant_floquet._solvers.problem import ScatteringProblem
from kwant_floquet._solvers.sparse_solver import SparseSolver
from kwant_floquet._solvers.wide_band_solver import WideBandSolver, WideBandSweep
from kwant_floquet._system.lattice_modes import lattice_modes
from kwant_floquet._system.transfer_matrix import transfer_selfenergies
from systems import (
    CHAIN,
    Z,
    chain,
    complex_matrix,
    hermitian,
    level,
    ns_junction,
    paper_wire,
    random_drive,
    random_wire,
    seeds,
)


def smooth_wire(seed=0, superconducting=True, lattice_leads=True):
    rng = np.random.default_rng(seed)
    syst = random_wire(rng, superconducting, lattice_leads, length=2)
    return kf.lift(syst, 2.3, random_drive(rng, "smooth"))


def problem_of(driven, solver="auto", count=1, **options):
    accuracy = Accuracy.checked(1e-3, options.pop("sidebands", None), solver)
    incoming = options.pop("incoming", Incoming([0], range(1), 1))
    limits = options.pop("limits", (0, 1))
    return ScatteringProblem(
        driven._device(options.pop("params", None)),
        accuracy,
        incoming,
        limits,
        count,
        **options,
    )


class DenseSolver(Solver):
    """All that a new method has to say."""

    name, gives_waves = "dense", True

    @classmethod
    def cost(cls, problem, window):
        size = problem.region.hamiltonian.size * len(window)
        return Cost(0, 1e-9 * size**3, 50 * size**2)

    def green(self, boundary):
        region, places = self._problem.region, boundary.places
        h = open_sambe_matrix(region.hamiltonian, region.padding, boundary.sidebands)
        inverse = boundary.energies[:, None, None] * np.eye(h.shape[0]) - h.toarray()
        if boundary.shifts is not None:
            inverse -= np.diag(boundary.shifts.repeat(len(boundary.sidebands)))
        inverse[:, places[:, None], places] -= dense_entries(
            *boundary.entries, len(places)
        )
        return Green.of(np.linalg.inv(inverse).__matmul__, boundary)


@pytest.mark.parametrize(
    ("function", "where", "options"),
    [
        (kf.conductance, [0.2, 0.9], {}),
        (kf.conductance_matrix, 0.2, {"temperature": 0.1}),
        (kf.summed_conductance, 0.2, {}),
        *(
            (f, [0.4, 0], {"temperature": 0.1})
            for f in (kf.current, kf.noise, kf.heat_current)
        ),
        (kf.instantaneous_current, [0.4, 0], {"times": [0, 1], "tol": 1e-2}),
        *((f, 0.2, {}) for f in (kf.ldos, kf.density, kf.bond_currents)),
        (lambda *a, **k: kf.smatrix(*a, **k).amplitudes(1, 0, sideband=1), 0.2, {}),
        (lambda *a, **k: kf.wave_function(*a, **k)[-1], 0.2, {}),
    ],
)
def test_new_method_is_one_class_and_one_line(function, where, options, monkeypatch):
    monkeypatch.setattr(registry, "METHODS", [*registry.METHODS, DenseSolver])
    with kf.reports() as log:
        new, old = (
            function(smooth_wire(), where, solver=name, **options)
            for name in ("dense", "sparse")
        )
    assert abs(old).max() > 1e-3
    assert_close(new, old, atol=1e-9)
    assert log[0].solver == "dense" and 0 < log[0].error < options.get("tol", 1e-3)


def test_new_method_serves_a_junction(monkeypatch):
    monkeypatch.setattr(registry, "METHODS", [*registry.METHODS, DenseSolver])
    driven, potentials = junctions.lifted(phases=(0, 1)), [[0, 0], [0.15, 0]]
    new = kf.current(driven, potentials, solver="dense")
    assert abs(new).min() > 0.01
    assert_close(new, kf.current(driven, potentials, solver="modes"), atol=1e-9)
    options = {"potentials": potentials, "dynes": 0.01}
    new, old = (kf.ldos(driven, 0.1, solver=x, **options) for x in ("dense", "sparse"))
    assert_close(new, old, atol=1e-9)


@pytest.mark.parametrize("method", [SparseSolver, InteriorSolver])
def test_sidebands_of_two_frequencies_at_complex_energies(method):
    """A second tone on the contacts, in no ratio with Ω, makes a plane of sidebands."""
    rng, second, strength = np.random.default_rng(2), np.sqrt(2), 0.3
    syst = random_wire(rng, superconducting=False, lattice_leads=False)
    drive = {"a": kf.Cosine(0.5, 0.1, 0.7)} if method is SparseSolver else {}
    driven, params = kf.lift(syst, 2.3, drive), {"a": 0.1, "b": 0.2}
    params = {name: x for name, x in params.items() if name not in drive}
    problem = problem_of(driven, is_integral=True, params=params)
    contacts, tones = problem.region.contacts, np.arange(-1, 2)
    assert method.supports(problem)
    ladders, photons = np.meshgrid(tones, np.arange(-2, 3), indexing="ij")
    sidebands = Sidebands(
        *map(np.ravel, (second * ladders + 2.3 * photons, photons, ladders))
    )

    # The axes are orbital, second tone and photon.
    one_tone = driven.sambe(2).hamiltonian_submatrix(params=params).reshape(6, 5, 6, 5)
    h = np.einsum("imjn,ab->iamjbn", one_tone, np.eye(3)).reshape(90, 90)
    h -= np.diag(np.tile(second * ladders.ravel(), 6))
    hops = strength * (np.eye(3, k=1) + np.eye(3, k=-1)) - 0.2j * np.eye(3)
    term = np.kron(np.eye(len(contacts)), np.kron(hops, np.eye(5)))
    places, energies = replica_indices(contacts, range(15)), np.array([0.3, 0.1 + 2j])
    h[np.ix_(places, places)] += term
    expected = [la.inv(z * np.eye(90) - h)[np.ix_(places, places)] for z in energies]

    terms = [(*term.nonzero(), np.array([term[term != 0]] * 2))]
    green = method(problem).green(Boundary(energies, sidebands, 90, places, terms))
    sources = np.array([np.eye(len(places), dtype=complex)] * 2)
    assert_close(green.on_contacts(sources), expected, atol=1e-12)


@given(seeds, st.booleans(), st.booleans(), st.booleans())
def test_amplitudes_and_waves_are_those_of_kwants_solver(
    seed, has_holes, lattice, voltage
):
    rng = np.random.default_rng(seed)
    syst, drive = random_wire(rng, has_holes, lattice), random_drive(rng, "smooth")
    driven = kf.lift(
        syst, 1.3, drive, lead_voltages={0: kf.Cosine(0.4)} if voltage else None
    )
    energy = rng.uniform(-1, 1) * rng.integers(2)

    def results(solver):
        s = kf.smatrix(driven, energy, sidebands=3, solver=solver)
        waves = kf.wave_function(driven, energy, sidebands=3, solver=solver)
        blocks = [
            s.amplitudes(i, j, sideband=None, process=None) for i, j in np.ndindex(2, 2)
        ]
        local = kf.ldos(driven, energy, sidebands=3, solver=solver)
        return np.concatenate([x.ravel() for x in (*blocks, *waves.values(), local)])

    assert_close(results("sparse"), results("kwant"), atol=1e-9)


@pytest.mark.parametrize(
    "method", [m for m in registry.METHODS if m is not InteriorSolver]
)
@pytest.mark.parametrize("voltages", [None, {1: kf.Cosine(0.4)}])
def test_greens_function_on_the_contacts(method, voltages):
    rng, is_wide_band = np.random.default_rng(1), issubclass(method, WideBandSolver)
    syst = random_wire(rng, superconducting=True, lattice_leads=not is_wide_band)
    voltages = None if is_wide_band else voltages
    driven = kf.lift(syst, 2.3, random_drive(rng, "smooth"), lead_voltages=voltages)
    problem, window = problem_of(driven), range(-12, 13)
    contacts = Contacts(problem.device, np.array([0.3]), window)
    green = (
        method(problem).green(contacts).on_contacts(np.eye(len(contacts.places))[None])
    )

    sambe = driven.sambe(12)
    inverse = 0.3 * np.eye(6 * len(window)) - sambe.hamiltonian_submatrix()
    for lead, ends in zip(sambe.leads, (slice(50), slice(-50, None)), strict=True):
        inverse[ends, ends] -= lead.selfenergy(0.3)
    expected = la.inv(inverse)[np.ix_(contacts.places, contacts.places)]
    # At the ends of the window, "modes" keeps more of the system.
    middle = np.ix_(*[np.tile(abs(np.array(window)) < 3, 4)] * 2)
    assert_close(green[0][middle], expected[middle], atol=1e-7)


def test_lead_has_a_charge_whether_or_not_it_conserves_it():
    for charge in (None, Z):
        driven = kf.lift(ns_junction(1), 1, {"barrier": kf.Cosine(1)}, charge=charge)
        normal, superconductor = driven._device(None).leads
        assert (normal.conserves_charge, superconductor.conserves_charge) == (
            True,
            False,
        )
        assert_close(superconductor.charge, Z)


def test_lead_gives_kwants_self_energy():
    syst = ns_junction()
    device = kf.lift(syst, 1, {"barrier": kf.Cosine(1)})._device(None)
    for ours, theirs in zip(device.leads, syst.leads, strict=True):
        expected = [theirs.selfenergy(energy) for energy in (0.1, 1.3)]
        assert_close(ours.selfenergies(np.array([0.1, 1.3])), expected, atol=1e-10)


@given(seeds, st.integers(1, 5), st.sampled_from([1e-6, 1, 1e6]), st.booleans())
def test_batched_self_energy_is_kwants_for_any_rank(seed, rank, unit, is_degenerate):
    rng, energies = np.random.default_rng(seed), np.linspace(-9, 9, 12)
    cell = hermitian(rng, 5)
    hopping = complex_matrix(rng, 5, rank) @ complex_matrix(rng, rank, 5) / rank
    if is_degenerate:
        cell, hopping = np.kron(cell, np.eye(2)), np.kron(hopping, np.eye(2))
    ours = transfer_selfenergies(unit * cell, unit * hopping, unit * energies) / unit
    is_known = ~np.isnan(ours[:, 0, 0])
    assert is_known.mean() > 0.8
    for energy, found in zip(energies[is_known], ours[is_known], strict=True):
        expected = kwant.physics.selfenergy(cell - energy * np.eye(len(cell)), hopping)
        assert_close(found, expected, atol=1e-9 * (1 + abs(expected).max()))


@given(seeds, st.integers(1, 4), st.floats(-3, 3))
def test_modes_of_one_block_are_kwants(seed, interface, energy):
    rng = np.random.default_rng(seed)
    cell, hopping = hermitian(rng, 4), complex_matrix(rng, 4, interface)
    hopping /= abs(hopping).max()
    expected = kwant.physics.modes(cell - energy * np.eye(4), hopping)
    # The phases of the modes are arbitrary, and follow the rounding.
    moving, stabilized = lattice_modes(cell, hopping, energy)
    for ours, theirs in zip((moving, stabilized), expected, strict=True):
        assert vars(ours).keys() == vars(theirs).keys()
    assert moving.block_nmodes == expected[0].block_nmodes
    assert_close(moving.momenta, expected[0].momenta, atol=1e-9)
    assert_close(moving.velocities, expected[0].velocities, atol=1e-9)
    sizes = abs(expected[0].wave_functions)
    assert_close(abs(moving.wave_functions), sizes, atol=1e-9)
    assert_close(stabilized.selfenergy(), expected[1].selfenergy(), atol=1e-9)


class Triangle(kf.Steps.__mro__[1]):
    def __call__(self, phase):
        return abs(phase % (2 * np.pi) - np.pi)


class RippledSquare(kf.Square):
    def __call__(self, phase):
        return super().__call__(phase) + 0.5 * np.sin(phase)


class Rectified(kf.Cosine):
    def __call__(self, phase):
        return abs(super().__call__(phase))


@pytest.mark.parametrize("wave", [Triangle(), RippledSquare(0, 1, 0.3), Rectified(1)])
def test_subclass_of_a_waveform_is_followed(wave):
    subclass, function = (
        kf.smatrix(kf.lift(level(), 1, {"level": w}), 0.2, sidebands=5)
        for w in (wave, kf.Periodic(wave))
    )
    for n in (-2, 2):
        expected = function.transmission(1, 0, sideband=n)
        assert subclass.transmission(1, 0, sideband=n) == pytest.approx(
            expected, abs=1e-9
        )
        assert expected > 1e-5


def strip(width, length):
    square, syst = kwant.lattice.square(norbs=1), kwant.Builder()
    syst[(square(*xy) for xy in np.ndindex(length, width))] = lambda site, u: u
    lead = kwant.Builder(kwant.TranslationalSymmetry([-1, 0]))
    lead[(square(0, y) for y in range(width))] = 0
    syst[square.neighbors()] = lead[square.neighbors()] = -1
    syst.attach_lead(lead)
    return kf.lift(syst.finalized(), 0.01, {"u": kf.Cosine(0.01)})


@pytest.mark.parametrize(
    ("build", "count", "options", "expected"),
    [
        (paper_wire, 1001, {"is_transfer": True}, "WideBandSweep"),
        (
            paper_wire,
            500,
            {"is_integral": True, "incoming": Incoming()},
            "WideBandSolver",
        ),
        (paper_wire, 1001, {"is_transfer": True, "sidebands": 3}, "SparseSolver"),
        (lambda: paper_wire(lead_hopping=8), 201, {"is_transfer": True}, "DysonSolver"),
        (lambda: paper_wire(2000), 3, {"is_transfer": True}, "SparseSolver"),
        (lambda: strip(20, 40), 21, {"is_transfer": True}, "SparseSolver"),
        (lambda: strip(20, 40), 21, {"limits": (0.5, 0.52)}, "ReducedSolver"),
    ],
)
def test_what_auto_picks(build, count, options, expected):
    chosen = plan.make_plan(problem_of(build(), count=count, **options))
    assert chosen.solver.__name__ == expected
    with pytest.raises(AttributeError):
        chosen.solver = None


def test_auto_avoids_what_does_not_fit(monkeypatch):
    problem = problem_of(paper_wire(400, omega=30), count=10**6, is_transfer=True)
    assert plan.make_plan(problem).solver is WideBandSweep
    monkeypatch.setenv("KWANT_FLOQUET_MEMORY_GB", "0.1")
    chosen = plan.make_plan(problem)
    assert chosen.solver.name == "sparse"


@pytest.mark.parametrize("factor", [1e-2, 1e2])
@pytest.mark.parametrize("name", ["sparse", "modes"])
def test_retuned_timings_change_no_result_beyond_tol(name, factor, monkeypatch):
    driven, biases = paper_wire(6, lead_hopping=3), np.linspace(0.1, 1.4, 6)
    exact = kf.conductance(driven, biases, solver="modes", tol=1e-7)
    for method in (m for m in registry.METHODS if m.name == name):

        def cost(problem, window, usual=method.cost):
            c = usual(problem, window)
            return Cost(factor * c.setup, factor * c.per_energy, c.memory)

        monkeypatch.setattr(method, "cost", cost)
    assert_close(kf.conductance(driven, biases), exact, atol=1e-3)


@pytest.mark.handover
def test_failed_solve_is_handed_over_and_reported(monkeypatch):
    driven = smooth_wire()
    expected = kf.conductance(driven, 0.2, solver="kwant")
    monkeypatch.setattr(registry, "METHODS", [*registry.METHODS, DenseSolver])
    monkeypatch.setattr(DenseSolver, "green", lambda *_: Green(lambda sources: sources))
    monkeypatch.setattr(DenseSolver, "gives_waves", False)
    with kf.reports() as log:
        assert kf.conductance(driven, 0.2, solver="dense") == pytest.approx(expected)
    assert log[0].solver == "kwant"


@pytest.mark.parametrize(
    ("solver", "call"),
    [
        ("modes", lambda **k: kf.conductance(smooth_wire(), 0.2, sidebands=2, **k)),
        ("modes", lambda **k: kf.ldos(smooth_wire(), 0.2, **k)),
        (
            "reduced",
            lambda **k: kf.conductance(
                kf.lift(level(), 1, {"level": kf.Kick(1)}), 0.2, **k
            ),
        ),
        (
            "kwant",
            lambda **k: kf.instantaneous_current(
                smooth_wire(), [0.2, 0], 0, tol=0.1, **k
            ),
        ),
        ("kwant", lambda **k: kf.current(junctions.lifted(), [0.15, 0], **k)),
    ],
)
def test_handover_fails_a_test_that_does_not_expect_it(solver, call):
    with pytest.raises(AssertionError, match=f"'sparse' answered for '{solver}'"):
        call(solver=solver)


@given(seeds, st.sampled_from([1e-12, 1e-5, 0.5]))
def test_poles_of_a_stepped_wire(seed, damping):
    rng = np.random.default_rng(seed)
    syst, values = random_wire(rng, superconducting=False), rng.uniform(-1, 1, 2)
    driven = kf.lift(syst, 1.3, {"a": kf.Square(*values, 0.3), "b": kf.Steps([0], [1])})
    device, period = driven._device(None), 2 * np.pi / 1.3
    poles = Poles(device, np.full(len(device.contacts), damping))

    def multipliers(damping):
        loss = np.diag(np.isin(range(6), device.contacts) * damping)
        first, second = (
            la.expm(-1j * share * period * (h - 0.5j * loss))
            for a, share in zip(values, (0.3, 0.7), strict=True)
            for h in [syst.hamiltonian_submatrix(params={"a": a, "b": 0})]
        )
        return la.eigvals(second @ first)

    ours = np.exp(poles.logs - 1j * poles.evolution.centre * period)
    assert abs(ours[:, None] - multipliers(damping)).min(axis=0).max() < 1e-11
    # A faint loss is linear in the damping, and keeps its relative accuracy.
    usable = max(damping, 1e-6)
    expected = np.sort(1 - abs(multipliers(usable)) ** 2) * damping / usable
    assert_close(np.sort(poles.loss), expected, rtol=1e-4)


def test_pole_factors_are_the_resolvent():
    device = smooth_wire()._device(None)
    poles, energies = Poles(device, np.full(4, 0.3)), np.array([0.1, 0.7])
    by_modes = poles.right * poles.factors(energies)[:, None] @ poles.left
    assert_close(by_modes, poles.solve(energies, np.array([np.eye(4)] * 2)), atol=1e-10)


def test_bound_state_has_no_pole():
    syst = chain([0, 0, 0])
    syst[kwant.lattice.chain(norbs=1, name="dark")(0)] = 0.4
    syst[CHAIN(1)] = lambda site, u: u
    device = kf.lift(syst.finalized(), 1, {"u": kf.Cosine(0.5)})._device(None)
    poles = Poles(device, np.ones(2))
    assert poles.is_bright.sum() == 3
    assert np.isfinite(poles.factors(np.array([0.4]))).all()

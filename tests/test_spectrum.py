"""Quasienergies, modes, bands and weak-contact theory."""

import kwant
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.special import j0

import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._spectrum import nearest
from systems import (
    ONE,
    PAPER_DRIVE,
    Y,
    Z,
    level,
    paper_wire,
    random_drive,
    random_wire,
    seeds,
)


def fold(energies, omega):
    return np.sort((np.asarray(energies) + omega / 2) % omega - omega / 2)


@pytest.mark.parametrize("kind", ["steps", "smooth", "mixed"])
@pytest.mark.filterwarnings("ignore:matplotlib not found")
def test_against_qutip(kind):
    qutip = pytest.importorskip("qutip")
    rng, omega = np.random.default_rng(2), 1.3
    syst, drive = random_wire(rng, False), random_drive(rng, kind)

    def hamiltonian(t):
        return qutip.Qobj(
            syst.hamiltonian_submatrix(
                params={k: w(omega * t) for k, w in drive.items()}
            )
        )

    options = {"atol": 1e-12, "rtol": 1e-12, "nsteps": 10**6}
    basis = qutip.FloquetBasis(
        qutip.QobjEvo(hamiltonian), 2 * np.pi / omega, options=options
    )
    modes = kf.floquet_modes(kf.lift(syst, omega, drive))
    assert_close(modes.quasienergies, basis.e_quasi, atol=1e-8)
    overlaps = [
        np.sum(basis.mode(t, data=True).to_array().conj() * modes.at(t), axis=0)
        for t in (0, 1.7, 9.1)
    ]
    assert_close(abs(overlaps[0]), 1, atol=1e-7)
    assert_close(overlaps[1:], [overlaps[0]] * 2, atol=1e-6)


def test_floquet_hamiltonian_of_steps():
    driven = paper_wire(5)
    first, second = (
        driven.system.hamiltonian_submatrix(params={"mu": mu}) for mu in (2.1, 4.8)
    )
    half = np.pi / 2.96
    expected = expm(-1j * half * second) @ expm(-1j * half * first)
    h = kf.floquet_hamiltonian(driven)
    assert_close(expm(-2j * half * h), expected, atol=1e-12)
    assert_close(np.linalg.eigvalsh(h), kf.quasienergies(driven), atol=1e-12)


@pytest.mark.parametrize(
    ("energy", "expected"), [(1, 1), (-1, 1), (3, 1), (100.3, 0.3)]
)
def test_zone(energy, expected):
    assert kf.quasienergies(
        kf.lift(level(), 2, {"level": kf.Cosine(3, energy)})
    ) == pytest.approx([expected])


@given(seeds, st.sampled_from([0.6, 3.0]))
def test_harmonics_solve_the_sambe_problem(seed, omega):
    rng = np.random.default_rng(seed)
    driven = kf.lift(random_wire(rng, True), omega, random_drive(rng, "smooth"))
    modes = kf.floquet_modes(driven)
    assert_close(modes.quasienergies, -modes.quasienergies[::-1], atol=1e-11)
    harmonics = modes.harmonics(70)
    vectors = harmonics.swapaxes(0, 1).reshape(-1, 6)
    h = driven.sambe(70).hamiltonian_submatrix(sparse=True)
    assert_close(h @ vectors, vectors * modes.quasienergies, atol=1e-8)
    series = np.tensordot(np.exp(-0.8j * omega * np.arange(-70, 71)), harmonics, 1)
    assert_close(series, modes.at(0.8), atol=1e-8)


def test_degenerate_modes_are_orthonormal():
    syst = kf.models.wire(8, delta=1).finalized()
    modes = kf.floquet_modes(kf.lift(syst, 3, {"mu": kf.Square(0, 0)}))
    for states in modes.at([0, 0.7, -5]):
        assert_close(states.conj().T @ states, np.eye(16), atol=1e-12)


def spinful_copy(length):
    """Two copies of the paper's wire, so that every level is degenerate."""
    lattice, syst = kwant.lattice.chain(norbs=4), kwant.Builder()
    syst[map(lattice, range(length))] = lambda site, mu: -mu * np.kron(Z, ONE)
    syst[lattice.neighbors()] = np.kron(-Z + 1.5j * Y, ONE)
    return syst.finalized()


@pytest.fixture(scope="module", params=[PAPER_DRIVE, {"mu": kf.Cosine(1.7, 3.45, 0.3)}])
def all_modes_of_a_wire(request):
    driven = kf.lift(spinful_copy(45), 6, request.param)
    every = kf.floquet_modes(driven)
    return driven, every, every.at(0.4)


@pytest.mark.parametrize(("near", "count"), [(3, 4), (-3, 8), (6.9, 2)])
@pytest.mark.parametrize("is_sparse", [True, False])
def test_search_finds_the_nearest_modes(
    near, count, all_modes_of_a_wire, is_sparse, monkeypatch
):
    monkeypatch.setattr(nearest, "_is_propagator_faster", lambda *_: not is_sparse)
    monkeypatch.setattr(nearest, "SCHUR_SIZE", 0)
    driven, every, all_states = all_modes_of_a_wire
    few = kf.floquet_modes(driven, near=near, count=count)
    distances = abs((every.quasienergies - near + 3) % 6 - 3)
    closest = np.argsort(distances)[:count]
    assert_close(
        fold(few.quasienergies - near, 6),
        fold(every.quasienergies[closest] - near, 6),
        atol=1e-5,
    )
    states, space = few.at(0.4), all_states[:, closest]
    assert_close(states.conj().T @ states, np.eye(count), atol=1e-10)
    assert_close(np.linalg.norm(space.conj().T @ states, axis=0), 1, atol=1e-5)


def test_bands_without_drive_are_kwants():
    syst = kf.models.infinite_wire(hopping=1 + 0.4j).finalized()
    momenta = np.array([[-1, 0.3], [2, 3]])
    static = kwant.physics.Bands(syst, params={"mu": 0.4})
    result = kf.bands(kf.lift(syst, 20), momenta, params={"mu": 0.4})
    assert_close(result, [[static(k) for k in row] for row in momenta], atol=1e-12)


def test_bands_are_the_spectrum_of_a_ring():
    ring = kf.models.wire(5, leads=0)
    sites = sorted(ring.sites())
    ring[sites[-1], sites[0]] = ring[sites[0], sites[1]]
    bulk = kf.lift(kf.models.infinite_wire().finalized(), 2.96, PAPER_DRIVE)
    levels = np.sort(kf.bands(bulk, 2 * np.pi * np.arange(5) / 5), axis=None)
    assert_close(
        levels,
        kf.quasienergies(kf.lift(ring.finalized(), 2.96, PAPER_DRIVE)),
        atol=1e-12,
    )


def test_light_narrows_the_bands_of_a_wrapped_lattice():
    lattice = kwant.lattice.square(norbs=1)
    bulk = kwant.Builder(kwant.TranslationalSymmetry(*lattice.prim_vecs))
    bulk[lattice(0, 0)], bulk[lattice.neighbors()] = 0, -1
    lit, drive = kf.illuminate(bulk, (1.2, 0.5j))
    momenta = np.array([[0.3, 1.0], [2.0, -0.4]])
    expected = -2 * np.cos(momenta) @ j0([1.2, 0.5])
    driven = kf.lift(kwant.wraparound.wraparound(lit).finalized(), 9, drive)
    assert_close(kf.bands(driven, momenta)[:, 0], expected, atol=1e-11)
    assert kf.bands(driven, 0.3, params={"k_y": 1.0}) == pytest.approx(expected[:1])
    ribbon = kwant.wraparound.wraparound(lit, keep=1).finalized()
    assert kf.bands(
        kf.lift(ribbon, 9, drive), 1.0, params={"k_x": 0.3}
    ) == pytest.approx(expected[:1])


@pytest.mark.parametrize("leads", [1, 2])
def test_weak_contact_theory_is_the_limit_of_the_full_result(leads):
    errors = []
    for coupling in (1e-2, 1e-3, 1e-4):
        driven = paper_wire(
            6, leads=leads, coupling=coupling, mu_offset=np.linspace(0, 0.4, 6)
        )
        positions, widths, heights = kf.resonances(driven)
        full = kf.summed_conductance(driven, [positions, positions + widths], tol=1e-7)
        errors.append(abs(full - [heights, heights / 2]).max())
    assert errors[2] < errors[1] / 5 < errors[0] / 25 and errors[2] < 1e-3


@pytest.mark.parametrize("quasienergy", [0, 0.5])
def test_each_majorana_has_a_quantized_peak(quasienergy):
    driven = paper_wire(120, 3.92, coupling=1e-3)
    positions, widths, heights = kf.resonances(driven)
    pair = np.flatnonzero(abs(abs(positions) - quasienergy * 3.92) < 1e-6)
    assert_close(np.sort(heights[pair]), [0, 2], atol=1e-6)
    half = kf.summed_conductance(driven, quasienergy * 3.92 + widths[pair[0]])
    assert half == pytest.approx(1, abs=1e-3)


def test_static_peak_heights_are_equation_7():
    syst = kf.models.wire(7, delta=0.6, leads=1, coupling=1e-4).finalized()
    params = {"mu": 0.25}
    energies, states = np.linalg.eigh(syst.hamiltonian_submatrix(params=params))
    u, v = abs(states[:2])
    peaks = kf.resonances(kf.lift(syst, 10), params=params)
    assert_close(
        peaks,
        [energies, 5e-5 * (u**2 + v**2), 2 * (2 * u * v / (u**2 + v**2)) ** 2],
        atol=1e-10,
    )

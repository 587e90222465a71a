"""The Sambe system and the wide-band lead in plain Kwant."""

import kwant
import numpy as np
import pytest
import scipy.sparse as sp

import baseline
import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._sambe.linear import resolvents
from systems import (
    CHAIN,
    NAMBU,
    Z,
    complex_matrix,
    level,
    ns_junction,
    random_drive,
    random_wire,
)


@pytest.fixture(params=["wide-band", "lattice", "junction"])
def case(request):
    rng = np.random.default_rng(1)
    if request.param == "junction":
        return kf.lift(ns_junction(), 0.7, {"barrier": kf.Square(0, 0.8, 0.3)}), None
    syst = random_wire(rng, True, request.param == "lattice")
    return kf.lift(syst, 1.1, {"a": random_drive(rng, "steps")["a"]}), {"b": 0.3}


def test_kwant_solvers_accept_it(case):
    driven, params = case
    sambe = driven.sambe(2)
    assert isinstance(sambe, kwant.system.FiniteSystem)
    s = kwant.smatrix(sambe, 0.13, params=params)
    assert_close(s.data @ s.data.conj().T, np.eye(len(s.data)), atol=1e-11)
    green = kwant.greens_function(sambe, 0.13, params=params)
    assert green.transmission(1, 0) == pytest.approx(s.transmission(1, 0), abs=1e-10)

    waves = kwant.wave_function(sambe, 0.13, params=params)
    density = sum((abs(waves(lead)) ** 2).sum(axis=0) for lead in (0, 1))
    assert_close(kwant.ldos(sambe, 0.13, params=params), density / (2 * np.pi))
    by_site = kwant.operator.Density(sambe)(waves(0)[0], params=params)
    assert by_site.sum() == pytest.approx(np.sum(abs(waves(0)[0]) ** 2))


def test_lead_blocks_are_sidebands_and_charges(case):
    driven, params = case
    s = kwant.smatrix(driven.sambe(2), 0.13, params=params)
    ours = kf.smatrix(driven, 0.13, params=params, sidebands=2)
    for n in range(-2, 3):
        for block, process in enumerate(["normal", "andreev"]):
            expected = s.submatrix((0, 2 * (n + 2) + block), (0, 4))
            assert_close(
                ours.amplitudes(0, 0, sideband=n, process=process), expected, atol=1e-11
            )


def test_blocks_and_submatrices_agree(case):
    driven, params = case
    sambe = driven.sambe(2)
    part, rows, cols = sambe.hamiltonian_submatrix(
        to_sites=[1, 0], from_sites=[1], return_norb=True, params=params
    )
    expected = np.vstack([sambe.hamiltonian(i, 1, params=params) for i in (1, 0)])
    assert_close(part, expected, atol=1e-13)
    assert (list(rows), list(cols)) == ([10, 10], [10])


def test_spectrum_equals_replicas_written_by_hand():
    driven = kf.lift(kf.models.wire(5).finalized(), 2.96, {"mu": kf.Square(2.1, 4.8)})
    systems = driven.sambe(3), baseline.wire(5, 2.96, 3, coupling=1)
    ours, expected = (np.linalg.eigvalsh(s.hamiltonian_submatrix()) for s in systems)
    assert_close(ours, expected, atol=1e-12)


def test_cosine_stays_sparse():
    driven = kf.lift(kf.models.wire(20).finalized(), 1, {"mu": kf.Cosine(1, 0.5)})
    assert driven.sambe(50).hamiltonian_submatrix(sparse=True).nnz < 7 * 40 * 101


def test_wide_band_lead_in_static_kwant():
    syst, params = level((0.3, 0.2)), {"level": 0.1}
    for energy in (-40, 0, 0.25):
        expected = 0.3 * 0.2 / ((energy - 0.1) ** 2 + 0.25**2)
        for solve in (kwant.smatrix, kwant.greens_function):
            assert solve(syst, energy, params=params).transmission(
                1, 0
            ) == pytest.approx(expected)
    assert_close(syst.leads[0].modes(3.0)[1].selfenergy(), [[-0.15j]])


@pytest.mark.parametrize(("mu", "sign"), [(0.5, -1), (3.0, 1)])
def test_wide_band_lead_has_the_modes_for_a_static_invariant(mu, sign):
    r = kwant.smatrix(kf.models.wire(60).finalized(), 0, params={"mu": mu}).submatrix(
        0, 0
    )
    assert np.linalg.det(r) == pytest.approx(sign, abs=1e-6)


def test_wide_band_lead_keeps_the_order_of_its_sites():
    lattice = kwant.lattice.chain(norbs=2, name="nambu")
    syst = kwant.Builder()
    syst[lattice(0)], syst[CHAIN(0)] = 0.3 * Z, 0.1
    syst[lattice(0), CHAIN(0)] = [[0.5], [0.2j]]
    kf.attach_wide_band_lead(syst, [lattice(0), CHAIN(0)][::-1], 0.4)
    kf.attach_wide_band_lead(syst, lattice(0), 0.2, **NAMBU)
    green = kwant.greens_function(syst.finalized(), 0.2).submatrix(0, 0)
    h = np.array([[0.1, 0.5, -0.2j], [0.5, 0.3, 0], [0.2j, 0, -0.3]])
    expected = np.linalg.inv(0.2 * np.eye(3) - h + 0.5j * np.diag([0.4, 0.6, 0.6]))
    assert_close(green, expected)


def test_params_changed_in_place_are_read_again():
    syst = kf.models.wire(3).finalized()
    driven, params = kf.lift(syst, 1), {"mu": np.zeros(3)}
    before = kf.conductance(driven, 0.3, params=params)
    params["mu"] += 4
    assert kf.conductance(driven, 0.3, params=params) < before / 2


def test_wire_with_profiles():
    mu, delta, hopping = np.array([0.1, 0.2, 0.3]), [0.4, 0.5j], [1, 2 + 1j]
    syst = kf.models.wire(3, delta=delta, hopping=hopping, mu_offset=[1, 0, 0], leads=0)
    h = syst.finalized().hamiltonian_submatrix(params={"mu": mu})
    assert_close(h.diagonal()[::2], [-1.1, -0.2, -0.3])
    assert_close(h[2:4, 4:], [[-2 - 1j, 0.5j], [0.5j, 2 - 1j]])
    flip = np.kron(np.eye(3), NAMBU["particle_hole"])
    assert_close(flip @ h.conj() @ flip, -h)


@pytest.mark.parametrize("size", [30, 300, 6000])
def test_factors_serve_the_transposed_matrix(size):
    """The sizes are those of dense matrices, SuperLU and MUMPS."""
    rng = np.random.default_rng(0)
    matrix = sp.diags(
        [1j, rng.normal(size=size), 0.5], [-1, 0, 1], (size, size)
    ).tocoo()
    none = np.zeros(0, int), np.zeros(0, int), np.zeros((1, 0))
    factors = resolvents(matrix, np.array([3j]), none, front=100)
    sources, whole = complex_matrix(rng, size, 2), 3j * sp.identity(size) - matrix
    for is_transposed in True, False:
        waves = factors(sources[None], is_transposed)[0]
        assert_close((whole.T if is_transposed else whole) @ waves, sources, atol=1e-10)

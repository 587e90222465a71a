"""What a lead declares: symmetries and conserved blocks, against static Kwant."""

import itertools
import pickle
import warnings

import kwant
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import kwant_floquet as kf
from comparing import assert_close
from systems import (
    NAMBU,
    ONE,
    X,
    Y,
    Z,
    chain_lead,
    complex_matrix,
    hermitian,
    ns_junction,
    seeds,
)

PAULI = {"0": ONE, "x": X, "y": Y, "z": Z}
SQUARE = kwant.lattice.square(norbs=4)
SPINFUL = kwant.lattice.chain(norbs=2)


def pauli(name):
    return np.kron(*(PAULI[letter] for letter in name))


TAU_Z = pauli("z0")
LAWS = {
    "none": None,
    "charge": -TAU_Z,
    "spin": pauli("0z"),
    "tilted spin": pauli("0y"),
    "both": np.diag([0, 1, 2, 3]),
}
# Whether each symmetry conjugates H, and the sign that it gives it.
ACTIONS = {"time_reversal": (1, 1), "particle_hole": (1, -1), "chiral": (0, -1)}
CHOICES = {
    "time_reversal": ["00", "0y", "x0"],
    "particle_hole": ["x0", "yy", "y0", "00"],
    "chiral": ["x0", "z0", "yy"],
}


def symmetrized(matrix, law, symmetries):
    if law is not None:
        values, vectors = np.linalg.eigh(law)
        inside = vectors.conj().T @ matrix @ vectors
        matrix = (
            vectors @ (inside * np.isclose(values[:, None], values)) @ vectors.conj().T
        )
    for name, unitary in symmetries.items():
        conjugates, sign = ACTIONS[name]
        image = unitary @ (matrix.conj() if conjugates else matrix) @ unitary.conj().T
        matrix = (matrix + sign * image) / 2
    return matrix


def random_device(rng, law, symmetries, width, conserved=None, unit=1):
    """A generic region between leads that have the symmetries, and conserve more."""

    def keep(matrix):
        return unit * symmetrized(symmetrized(matrix, conserved, {}), law, symmetries)

    syst = kwant.Builder()
    for x, y in np.ndindex(2, width):
        onsite = hermitian(rng, 4)
        # A trace would be taken for a potential that forgets the sign of holes.
        syst[SQUARE(x, y)] = unit * (onsite - onsite.trace() / 4 * np.eye(4))
    for hopping in SQUARE.neighbors():
        for pair in list(hopping(syst)):
            syst[pair] = unit * complex_matrix(rng, 4)
    for direction in (-1, 1):
        lead = kwant.Builder(
            kwant.TranslationalSymmetry([direction, 0]),
            conservation_law=law,
            **symmetries,
        )
        for y in range(width):
            lead[SQUARE(0, y)] = keep(hermitian(rng, 4) / 2)
        lead[SQUARE(1, 0), SQUARE(0, 0)] = keep(complex_matrix(rng, 4))
        if width == 2:  # The hopping between cells is then not invertible.
            lead[SQUARE(0, 1), SQUARE(0, 0)] = keep(complex_matrix(rng, 4))
        syst.attach_lead(lead)
    return syst.finalized()


def blocks_of(s):
    return [
        (lead, block)
        for lead, info in enumerate(s.lead_info)
        for block in range(len(info.block_nmodes))
    ]


def compare_with_kwant(syst, energy, charge, has_charged_modes=True):
    """Return whether Kwant has answered."""
    try:
        expected = kwant.smatrix(syst, energy)
    except AssertionError:  # Kwant trips over a lone mode at k = 0.
        with pytest.warns(UserWarning, match="do not use det r"):
            ours = kf.smatrix(kf.lift(syst, 1.3, charge=charge), energy)
        beside = kwant.smatrix(syst, energy + 1e-9).transmission(1, 0)
        assert ours.transmission(1, 0) == pytest.approx(beside, abs=1e-6)
        return False
    except ValueError as error:
        for solve in (lambda d, e: kwant.smatrix(d.sambe(0), e), kf.smatrix):
            with pytest.raises(ValueError, match=str(error)[:20]):
                solve(kf.lift(syst, 1.3, charge=charge), energy)
        return False
    driven = kf.lift(syst, 1.3, charge=charge)
    sambe, ours = kwant.smatrix(driven.sambe(0), energy), kf.smatrix(driven, energy)
    assert_close(sambe.data, expected.data, atol=1e-9)
    assert blocks_of(sambe) == blocks_of(expected)
    for info, static in zip(sambe.lead_info, expected.lead_info, strict=True):
        assert info.block_nmodes == static.block_nmodes
        assert_close(info.wave_functions, static.wave_functions, atol=1e-9)
        assert_close(info.velocities, static.velocities, atol=1e-9)
    for out, into in itertools.product(blocks_of(expected), repeat=2):
        block = expected.submatrix(out, into)
        assert ours.num_propagating(into) == block.shape[1]
        assert ours.transmission(out, into) == pytest.approx(
            expected.transmission(out, into), abs=1e-9
        )
        if has_charged_modes:
            assert_close(ours.amplitudes(out, into), block, atol=1e-9)
    return True


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    "names", [c for n in range(4) for c in itertools.combinations(ACTIONS, n)], ids=str
)
@settings(max_examples=5)
@given(seed=seeds, energy=st.sampled_from([0, 0, 0.37]), width=st.sampled_from([1, 2]))
def test_without_drive_it_is_static_kwant(law, names, seed, energy, width):
    rng = np.random.default_rng(seed)
    symmetries = {name: pauli(rng.choice(CHOICES[name])) for name in names}
    if len(names) == 3 and seed % 4:  # Kwant refuses any other third symmetry.
        product = symmetries["particle_hole"] @ symmetries["time_reversal"].conj()
        symmetries["chiral"] = np.linalg.inv(product)
    syst = random_device(rng, LAWS[law], symmetries, width)
    # Some symmetries leave a lead no hopping. Those draws must not count as passed.
    assume(all(lead.inter_cell_hopping().any() for lead in syst.leads))
    compare_with_kwant(syst, energy, charge=1)


@pytest.mark.parametrize("law", LAWS)
@settings(max_examples=6)
@given(seed=seeds, energy=st.sampled_from([0, 0.37]), declares=st.booleans())
def test_blocks_stay_whatever_the_charge(law, seed, energy, declares):
    rng = np.random.default_rng(seed)
    symmetries = {"particle_hole": pauli("x0")} if declares else {}
    syst = random_device(rng, LAWS[law], symmetries, 1, conserved=TAU_Z)
    assert compare_with_kwant(syst, energy, TAU_Z)


def test_modes_that_mix_charges_give_way_to_ones_that_do_not():
    # At half filling electrons and holes have the same momenta, and in this basis
    # Kwant's modes are sums of both.
    turn = np.kron((ONE + 1j * X + 1j * Z) / np.sqrt(3), ONE)
    charge, pairing = (turn @ pauli(name) @ turn.conj().T for name in ("z0", "x0"))
    lattice, syst = kwant.lattice.chain(norbs=4), kwant.Builder()
    syst[lattice(0)] = 0.4 * pairing + 0.3 * pauli("0x") + 0.2 * charge
    for direction in (-1, 1):
        syst.attach_lead(
            chain_lead(
                direction,
                0 * charge,
                1j * np.eye(4),
                lattice,
                conservation_law=pauli("0z"),
            )
        )
    syst = syst.finalized()
    assert compare_with_kwant(syst, 0.3, charge, has_charged_modes=False)
    driven = kf.lift(syst, 1, charge=charge)
    s = kf.smatrix(driven, 0.3)
    normal, andreev = (
        sum(s.transmission(0, (0, spin), process=process) for spin in (0, 1))
        for process in ("normal", "andreev")
    )
    assert andreev > 0.01
    assert 2 - normal + andreev == pytest.approx(kf.conductance(driven, 0.3))


@pytest.mark.parametrize("unit", [1.6e-22, 1e12])
def test_blocks_are_told_apart_in_any_unit(unit):
    def probabilities(unit):
        syst = kwant.Builder()
        syst[SPINFUL(0)] = unit * (0.5 * Z + 0.4 * X)
        for direction in (-1, 1):
            syst.attach_lead(
                chain_lead(
                    direction,
                    0.3 * unit * Z,
                    -unit * Z,
                    SPINFUL,
                    conservation_law=-Z,
                    particle_hole=Y,
                )
            )
        s = kf.smatrix(kf.lift(syst.finalized(), unit), 0.2 * unit)
        return [s.transmission((1, i), (0, j)) for i, j in np.ndindex(2, 2)]

    assert min(probabilities(1)) > 1e-3
    assert_close(probabilities(unit), probabilities(1), atol=1e-10)


def test_small_zeeman_energy_on_a_fine_grid_is_kept():
    # Kwant takes the two blocks as equal. Only one spin lies above its band bottom.
    hopping, syst = 1e4, kwant.Builder()
    syst[SPINFUL(0)] = onsite = 2 * hopping * ONE + 0.05 * Z
    for direction in (-1, 1):
        syst.attach_lead(
            chain_lead(direction, onsite, -hopping * ONE, SPINFUL, conservation_law=Z)
        )
    s = kf.smatrix(kf.lift(syst.finalized(), 1, charge=1), 0.0)
    assert_close([s.transmission(1, (0, spin)) for spin in (0, 1)], [1, 0], atol=1e-7)


def kitaev_chain(length=60):
    syst = kwant.Builder()
    syst[map(SPINFUL, range(length))] = lambda site, mu: -mu * Z
    syst[SPINFUL.neighbors()] = -Z + 1.5j * Y
    for direction in (-1, 1):
        lead = chain_lead(
            direction, 0.7 * Z, -4 * np.exp(0.3j * Z.diagonal()) * Z, SPINFUL, **NAMBU
        )
        syst.attach_lead(lead)
    return syst.finalized()


@pytest.mark.parametrize(("mu", "sign"), [(0.7, -1), (3.0, 1)])
def test_det_r_of_a_static_wire(mu, sign):
    sambe = kf.lift(kitaev_chain(), 9).sambe(0)
    r = kwant.smatrix(sambe, 0, params={"mu": mu}).submatrix(0, 0)
    assert np.linalg.det(r) == pytest.approx(sign, abs=1e-6)


@pytest.mark.parametrize(("omega", "sign"), [(2.96, -1), (6, 1)])
def test_det_r_over_sidebands_is_the_bulk_invariant(omega, sign):
    drive = {"mu": kf.Square(2.1, 4.8)}
    bulk = kf.lift(kf.models.infinite_wire().finalized(), omega, drive)
    assert kf.bulk_invariants(bulk).zero == sign
    driven = kf.lift(kitaev_chain(80), omega, drive)
    s = kwant.smatrix(driven.sambe(4), 0)
    assert np.linalg.det(s.submatrix(0, 0)) == pytest.approx(sign, abs=0.02)
    ours = kf.smatrix(driven, 0, sidebands=4)
    for n, block in itertools.product((-1, 0, 1), (0, 1)):
        expected = s.submatrix((0, 2 * (4 + n) + block), (0, 8))
        assert_close(ours.amplitudes((0, block), 0, sideband=n), expected, atol=1e-9)
    # The images of modes are modes: probabilities are those just beside zero.
    beside = kwant.smatrix(driven.sambe(4), 1e-13)
    assert_close(abs(s.data), abs(beside.data), atol=1e-5)


@pytest.mark.parametrize(
    "symmetry", [{"conservation_law": Z}, {"particle_hole": X}, {"chiral": Z}]
)
def test_symmetry_that_a_lead_breaks_is_ignored_with_a_warning(symmetry):
    def device(**declared):
        syst = kwant.Builder()
        syst[SPINFUL(0)] = 0.5 * Y
        for direction in (-1, 1):
            syst.attach_lead(
                chain_lead(direction, 0.2 * X + 0.1 * ONE, -ONE, SPINFUL, **declared)
            )
        return syst.finalized()

    with pytest.warns(UserWarning, match="breaks a symmetry that it declares"):
        s = kf.smatrix(kf.lift(device(**symmetry), 1, charge=1), 0)
    expected = kwant.smatrix(device(), 0).submatrix(1, 0)
    assert_close(s.amplitudes((1, 0), (0, 0)), expected, atol=1e-12)


@pytest.mark.parametrize("wide_band", [False, True])
def test_lead_that_does_not_fit_its_interface(wide_band):
    syst = kwant.Builder()
    syst[SPINFUL(0)] = 0.3
    if wide_band:
        kf.attach_wide_band_lead(syst, SPINFUL(0), 1)
    else:
        syst.attach_lead(chain_lead(1, 0.2 * Z, -ONE, SPINFUL))
    driven = kf.lift(syst.finalized(), 1)
    with pytest.raises(ValueError, match="dimension"):
        kwant.smatrix(driven.system, 0.1)
    for solve in (
        kf.conductance,
        kf.smatrix,
        lambda d, e: kwant.smatrix(d.sambe(0), e),
    ):
        with pytest.raises(ValueError, match=r"couples to 2 orbitals.*has 1"):
            solve(driven, 0.1)


def precessing_magnet(omega, shift=0.0, rotates=True):
    def magnet(site, time):
        angle = omega * time * rotates
        return (0.4 + shift) * Z + 0.3 * (np.cos(angle) * X + np.sin(angle) * Y)

    syst = kwant.Builder()
    syst[SPINFUL(0)] = magnet
    for direction in (-1, 1):
        syst.attach_lead(
            chain_lead(direction, shift * Z, -ONE, SPINFUL, conservation_law=-Z)
        )
    return syst.finalized()


def test_spin_flips_of_a_precessing_magnet_against_the_rotating_frame():
    omega, energy = 0.3, 0.2
    s = kf.smatrix(kf.lift(precessing_magnet(omega), omega, charge=1), energy, tol=1e-9)
    still = precessing_magnet(omega, -omega / 2, rotates=False)
    for spin, sign in enumerate((-1, 1)):
        exact = kwant.smatrix(still, energy + sign * omega / 2, params={"time": 0})
        for out in itertools.product((0, 1), repeat=2):
            expected = exact.transmission(out, (0, spin))
            photons = sign * (out[1] != spin)
            assert s.transmission(out, (0, spin)) == pytest.approx(expected, abs=1e-9)
            amplitude = s.amplitudes(out, (0, spin), sideband=photons)
            assert abs(amplitude.item()) ** 2 == pytest.approx(expected, abs=1e-9)
    assert s.amplitudes((1, 0), (0, 1), sideband=50).shape == (0, 1)
    with pytest.raises(ValueError, match="block 2, but lead 1 has 2"):
        s.transmission((1, 2), 0)


@pytest.mark.parametrize("lead_hopping", [None, 4])
def test_holes_come_in_as_a_block_and_rows_rise_with_the_sideband(lead_hopping):
    wire = kf.models.wire(4, lead_hopping=lead_hopping).finalized()
    driven = kf.lift(wire, 1.1, {"mu": kf.Cosine(0.6, 0.5)})
    s, mirrored = (kf.smatrix(driven, e, sidebands=3) for e in (0.2, -0.2))
    for n, process in itertools.product((-1, 0, 2), ("normal", "andreev")):
        assert s.transmission(1, (0, 1), sideband=n, process=process) == pytest.approx(
            mirrored.transmission(1, 0, sideband=-n, process=process), abs=1e-12
        )
    stacked = np.vstack([s.amplitudes(0, 0, sideband=n) for n in s.sidebands])
    assert_close(s.amplitudes(0, 0, sideband=None), stacked)
    static = kwant.smatrix(wire, 0.2, params={"mu": 0.5})
    ours = kf.smatrix(kf.lift(wire, 1), 0.2, params={"mu": 0.5})
    for out, into in itertools.product(blocks_of(static), repeat=2):
        assert_close(ours.amplitudes(out, into), static.submatrix(out, into))


def test_blocks_that_do_not_commute_with_the_charge_are_refused_by_name():
    syst = kwant.Builder()
    syst[SPINFUL(0)] = 0.3 * X
    syst.attach_lead(chain_lead(1, 0 * Z, 1j * ONE, SPINFUL, conservation_law=X))
    s = kf.smatrix(kf.lift(syst.finalized(), 1, charge=Z), 0.2)
    assert s.transmission(0, 0) == pytest.approx(1)
    with pytest.raises(ValueError, match="commutes with `charge`"):
        s.transmission((0, 1), (0, 0))


def test_superconducting_lead_comes_in_as_a_block():
    syst, params = ns_junction(), {"barrier": 0.4}
    static = kwant.smatrix(syst, 0.6, params=params)
    ours = kf.smatrix(kf.lift(syst, 1), 0.6, params=params)
    assert_close(ours.amplitudes((0, 1), (1, 0)), static.submatrix((0, 1), 1))
    with pytest.raises(ValueError, match="superconducting"):
        ours.transmission(0, (1, 0), process="andreev")


@pytest.mark.parametrize("lead_hopping", [None, 4])
def test_scattering_matrix_can_be_sent_to_another_process(lead_hopping):
    wire = kf.models.wire(2, lead_hopping=lead_hopping).finalized()
    s = kf.smatrix(kf.lift(wire, 1, {"mu": kf.Cosine(0.5)}), 0.2, sidebands=1)
    assert pickle.loads(pickle.dumps(s)).transmission(1, 0) == s.transmission(1, 0)


def test_blocks_of_a_modes_lead():
    syst = precessing_magnet(0.3)
    expected = kf.smatrix(kf.lift(syst, 0.3, charge=1), 0.2, sidebands=2)
    syst.leads = [kwant.builder.ModesLead(lead.modes, [], []) for lead in syst.leads]
    with warnings.catch_warnings(
        action="ignore", category=kwant.KwantDeprecationWarning
    ):
        s = kf.smatrix(kf.lift(syst, 0.3, charge=1), 0.2, sidebands=2)
    for each in (s, expected):
        assert abs(each.amplitudes((1, 0), (0, 1), sideband=1)) > 0.1
    assert_close(*(x.amplitudes((1, 0), (0, 1), sideband=1) for x in (s, expected)))

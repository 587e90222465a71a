"""Which orbitals are holes: systems that do not say, and leads that disagree."""

import kwant
import numpy as np
import pytest
from hypothesis import given, settings

import kwant_floquet as kf
from comparing import assert_close
from systems import (
    NAMBU,
    ONE,
    PAPER_DRIVE,
    X,
    Y,
    Z,
    chain_lead,
    complex_matrix,
    hermitian,
    ns_junction,
    seeds,
)

DRIVE = {"u": kf.Cosine(0.4, 0.2, 0.5)}
E, H = (kwant.lattice.chain(name=name, norbs=1) for name in "eh")
BY_LATTICE = {E: 1, H: -1}


def asks_for_charge():
    return pytest.warns(kf.AccuracyWarning, match="particle-hole symmetry.*`charge`")


def test_wire_that_declares_nothing():
    wire = kf.models.wire(40, leads=0)
    for site in (min(wire.sites()), max(wire.sites())):
        kf.attach_wide_band_lead(wire, site, 0.25)

    def peak(**charge):
        return kf.summed_conductance(
            kf.lift(wire.finalized(), 2.96, PAPER_DRIVE, **charge), 0
        )

    with asks_for_charge():
        assumed = peak()
    assert assumed == peak(charge=1) < 0.01
    assert peak(charge=Z) == pytest.approx(2, abs=2e-3)


@pytest.mark.parametrize(
    "symmetry",
    [
        X,
        Y,
        np.kron(X, ONE),
        np.kron(ONE, X),
        np.kron(Y, Y),
        np.kron(X, np.eye(3)),
        np.kron(ONE, np.kron(Y, Y)),
        np.kron(np.kron(Y, ONE), Y),
    ],
)
@settings(max_examples=2)
@given(seed=seeds)
def test_usual_nambu_bases_are_noticed_and_normal_systems_are_not(symmetry, seed):
    size = len(symmetry)
    lattice = kwant.lattice.chain(norbs=size)

    def device(normal_part):
        rng = np.random.default_rng(seed)

        def part(name, matrix):
            mirrored = symmetry @ matrix.conj() @ symmetry.conj().T
            return matrix if name == normal_part else matrix - mirrored

        syst, driven = kwant.Builder(), part("drive", hermitian(rng, size))
        syst[map(lattice, range(2))] = lambda site, u: u * driven
        syst[lattice.neighbors()] = part("hopping", complex_matrix(rng, size))
        hopping = part("lead", complex_matrix(rng, size))
        syst.attach_lead(chain_lead(1, 0 * driven, hopping, lattice), add_cells=1)
        return kf.lift(syst.finalized(), 1, DRIVE, lead_voltages={0: kf.Cosine(0.1)})

    with asks_for_charge():
        kf.conductance(device(None), 0.1, sidebands=0)
    for normal_part in ("hopping", "lead", "drive")[: 2 + (symmetry is not Y)]:
        kf.conductance(device(normal_part), 0.1, sidebands=0)


def test_sites_of_different_sizes_are_noticed():
    small, large = (kwant.lattice.chain(norbs=n, name=str(n)) for n in (2, 4))
    syst = kwant.Builder()
    syst[small(0)], syst[large(0)] = 0.3 * Z, np.kron(Z, ONE + 0.2 * X)
    syst[large(0), small(0)] = np.kron(Z + 0.5j * Y, [[1], [0.4]])
    kf.attach_wide_band_lead(syst, small(0), 1)
    with asks_for_charge():
        kf.conductance(kf.lift(syst.finalized(), 1), 0.1)


def test_junction_with_a_superconducting_lead_that_declares_nothing():
    driven = kf.lift(ns_junction(declare=False), 1)
    with asks_for_charge():
        kf.current(driven, [0.1, 0], params={"barrier": 1}, sidebands=0)


def two_lattices(separate_leads=False):
    syst = kwant.Builder()
    leads = [kwant.Builder(kwant.TranslationalSymmetry([-1])) for _ in range(2)]
    for lattice, sign in BY_LATTICE.items():
        syst[map(lattice, range(3))] = lambda site, u: BY_LATTICE[site.family] * u
        lead = leads[separate_leads and sign < 0]
        lead[lattice(0)] = 0.3 * sign
        syst[lattice.neighbors()] = lead[lattice.neighbors()] = -sign
    syst[((E(x), H(x)) for x in range(3))] = 0.4
    for lead in leads[: 1 + separate_leads]:
        syst.attach_lead(lead)
    return syst


def one_lattice():
    lattice, syst = kwant.lattice.chain(norbs=2), kwant.Builder()
    syst[map(lattice, range(3))] = lambda site, u: u * Z + 0.4 * X
    syst[lattice.neighbors()] = -Z
    syst.attach_lead(
        chain_lead(-1, 0.3 * Z, -Z, lattice, conservation_law=-Z, particle_hole=Y)
    )
    return syst


@pytest.mark.parametrize("separate_leads", [False, True])
def test_holes_on_a_lattice_of_their_own_are_noticed(separate_leads):
    with asks_for_charge():
        kf.conductance(kf.lift(two_lattices(separate_leads).finalized(), 1, DRIVE), 0.1)


def test_separate_leads_for_electrons_and_holes():
    options = {"tol": 1e-6}
    joint = kf.lift(one_lattice().finalized(), 1, DRIVE)
    driven = kf.lift(two_lattices(True).finalized(), 1, DRIVE, charge=BY_LATTICE)
    for observable in (kf.conductance, kf.summed_conductance):
        with pytest.warns(kf.AccuracyWarning, match=r"G\[e, e\] \+ G\[h, e\]"):
            observable(driven, 0.1)
    matrix = kf.conductance_matrix(driven, 0.1, **options)
    expected = kf.conductance(joint, 0.1, **options)
    assert matrix[0, 0] + matrix[1, 0] == pytest.approx(expected, abs=3e-6)
    total = kf.current(driven, [0.2, 0.2], sidebands=2).sum()
    assert total == pytest.approx(kf.current(joint, [0.2], sidebands=2)[0], abs=1e-6)


def lit(builder, lit_as, **charge):
    builder, drive = kf.illuminate(builder, [0.8], charge=lit_as)
    return kf.lift(builder.finalized(), 1.7, {**DRIVE, **drive}, **charge)


def test_holes_on_their_own_lattice_are_lit_as_holes():
    separate, joint = (
        lit(two_lattices(), BY_LATTICE, charge=BY_LATTICE),
        lit(one_lattice(), Z),
    )
    assert_close(*map(kf.quasienergies, (separate, joint)), atol=1e-12)
    assert_close(*(kf.conductance(d, 0.1, sidebands=3) for d in (separate, joint)))


def test_holes_that_are_lit_as_electrons_are_refused():
    with pytest.warns(kf.AccuracyWarning, match="Two lattices.*charge=1"):
        unsaid = lit(two_lattices(), None, charge=BY_LATTICE)
    bulk = kwant.Builder(kwant.TranslationalSymmetry([1]))
    bulk.fill(
        two_lattices().leads[0].builder.reversed(), lambda site: True, [E(0), H(0)]
    )
    bulk, drive = kf.illuminate(bulk, [0.8], charge=1)
    wrapped = kwant.wraparound.wraparound(bulk).finalized()
    for solve in (
        lambda: kf.quasienergies(unsaid),
        lambda: kf.conductance(unsaid, 0),
        lambda: unsaid.sambe(1).hamiltonian_submatrix(),
        lambda: kf.conductance(lit(one_lattice(), 1), 0),
        lambda: kf.conductance(lit(one_lattice(), -Z), 0),
        lambda: kf.bands(kf.lift(wrapped, 3, drive, charge=BY_LATTICE), 0.3),
    ):
        with pytest.raises(ValueError, match=r"lit as electrons.*kf.illuminate"):
            solve()


def test_spins_on_two_lattices_are_lit_without_a_word():
    syst = two_lattices()
    syst[H.neighbors()] = -1
    assert_close(*(kf.quasienergies(lit(syst, charge)) for charge in (None, 1)))


def test_leads_that_disagree_about_the_electron():
    def nonlocal_conductance(second_law, **charge):
        wire = kf.models.wire(4, leads=0, delta=0.2)
        first, *_, last = sorted(wire.sites())
        kf.attach_wide_band_lead(wire, first, 1, **NAMBU)
        wire.attach_lead(
            chain_lead(
                1, 0 * Z, -Z, last.family, conservation_law=second_law, particle_hole=X
            )
        )
        driven = kf.lift(wire.finalized(), 3, {"mu": kf.Cosine(0.3, 0.5)}, **charge)
        return kf.conductance_matrix(driven, 0.3)[1, 0]

    with pytest.raises(ValueError, match=r"Leads 0 and 1 disagree.*`charge`"):
        nonlocal_conductance(Z)
    assert nonlocal_conductance(Z, charge=Z) == pytest.approx(nonlocal_conductance(-Z))


def test_particle_hole_symmetry_that_kwant_derives_may_exchange_spins():
    lattice, syst = kwant.lattice.chain(norbs=2), kwant.Builder()
    syst[lattice(0)] = 0.2 * Z
    declared = {"conservation_law": Z, "time_reversal": ONE, "chiral": X}
    syst.attach_lead(chain_lead(1, 0 * Z, -Z, lattice, **declared))
    with pytest.warns(kf.AccuracyWarning, match="could be spin.*`charge`"):
        kf.conductance(kf.lift(syst.finalized(), 1), 0.1)

"""The cells that attach_lead copies into the region belong to their lead."""

import kwant
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kwant_floquet as kf
from comparing import assert_close
from lattices import needs_kwants_gauge
from systems import CHAIN, NAMBU, SOLVERS, X, Y, Z, chain_lead, seeds

NAMBU_CHAIN = kwant.lattice.chain(norbs=2)
PARAMS = {"mu": 0.1, "t": 1.0}
DRIVE = {"mu": kf.Cosine(0.5, 0.4, 0.3), "t": kf.Cosine(0.2, 0.9, 1.0)}


def onsite(site, mu):
    return -mu * Z


def hopping(to, source, t):
    return -t * np.exp(0.2j * Z.diagonal()) * Z


def wire(cells):
    """A superconductor whose leads have the same functions as its region."""
    syst = kwant.Builder()
    syst[map(NAMBU_CHAIN, range(3))] = onsite
    syst[NAMBU_CHAIN(1), NAMBU_CHAIN(0)] = hopping
    syst[NAMBU_CHAIN(2), NAMBU_CHAIN(1)] = -Z + 0.5j * Y
    for direction, count in zip((-1, 1), cells, strict=True):
        lead = chain_lead(direction, onsite, hopping, NAMBU_CHAIN, **NAMBU)
        syst.attach_lead(lead, add_cells=count)
    return syst


def lifted(cells, kind, voltage):
    builder, drive, voltages = wire(cells), {}, {}
    if "light" in kind:
        builder, drive = kf.illuminate(builder, [0.6], charge=Z)
    if "drive" in kind:
        drive = {**drive, **DRIVE}
    if "voltage" in kind:
        voltages = {0: voltage, 1: kf.Cosine(0.3, harmonic=2)}
    return kf.lift(builder.finalized(), 0.9, drive, lead_voltages=voltages)


@pytest.mark.parametrize("kind", ["drive", "light", "voltage", "drive, light, voltage"])
@settings(max_examples=2)
@given(seed=seeds, cells=st.tuples(st.integers(1, 3), st.integers(0, 2)))
def test_truncated_problems_do_not_depend_on_add_cells(kind, seed, cells):
    rng = np.random.default_rng(seed)
    bias = rng.uniform(-1.5, 1.5)
    voltage = (kf.Cosine(0.8, phase=1), kf.Square(-0.7, 0.3, 0.3))[seed % 2]

    def results(cells):
        driven, options = (
            lifted(cells, kind, voltage),
            {"params": PARAMS, "sidebands": 3},
        )
        region = [driven.system.id_by_site[NAMBU_CHAIN(x)] for x in range(3)]
        plain = kwant.smatrix(driven.sambe(3), bias, params=PARAMS)
        return np.r_[
            kf.conductance_matrix(driven, bias, solver="kwant", **options).ravel(),
            kf.summed_conductance(driven, bias, solver="sparse", **options),
            kf.ldos(driven, bias, **options)[region],
            plain.transmission((1, 9), (0, 6)),
            kf.quasienergies(driven, params=PARAMS),
        ]

    assert_close(results(cells), results((0, 0)), atol=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_converged_results_do_not_depend_on_add_cells(solver):
    first, second = (
        kf.conductance_matrix(
            lifted(cells, "drive, light, voltage", kf.Cosine(0.8)),
            0.35,
            params=PARAMS,
            tol=1e-7,
            solver=solver,
        )
        for cells in ((0, 0), (2, 1))
    )
    assert_close(second, first, atol=2e-7)


def test_pumped_current_does_not_depend_on_add_cells():
    first, second = (
        kf.current(
            lifted(c, "drive, voltage", kf.Cosine(0.8)),
            [0.2, 0],
            params=PARAMS,
            sidebands=2,
        )
        for c in ((0, 0), (2, 1))
    )
    assert abs(first).min() > 0.01
    assert_close(second, first, atol=1e-6)


def test_blocks_of_the_sambe_system_agree_with_its_matrix():
    sambe = lifted((1, 1), "drive, voltage", kf.Cosine(0.8)).sambe(2)
    row = [sambe.hamiltonian(0, j, params=PARAMS) for j in (0, 1)]
    matrix = sambe.hamiltonian_submatrix(params=PARAMS)
    assert_close(np.hstack(row), matrix[:10, :20], atol=1e-12)
    with pytest.raises(ValueError, match="takes the parameter 'mu', which is driven"):
        sambe.hamiltonian_submatrix(params={"t": 1})


def test_closed_system_has_no_lead_cells():
    plain, padded = (lifted(cells, "drive", None) for cells in ((0, 0), (2, 1)))
    assert_close(*map(kf.floquet_hamiltonian, (padded, plain)), atol=1e-12)
    expected, modes = (kf.floquet_modes(driven) for driven in (plain, padded))
    for read in (lambda m: m.at([0.3, 1]), lambda m: m.harmonics(1)):
        assert_close(read(modes), np.pad(read(expected), ((0, 0), (4, 2), (0, 0))))


def test_round_dot_against_a_drive_that_is_confined_by_hand():
    lattice = kwant.lattice.square(norbs=1)

    def is_inside(position):
        return np.hypot(*position) < 2.1

    def dot(region_onsite):
        lead = kwant.Builder(kwant.TranslationalSymmetry([-1, 0]))
        lead[(lattice(0, y) for y in (-1, 0, 1))] = level = lambda site, u: u
        syst = kwant.Builder()
        syst[lattice.shape(is_inside, (0, 0))] = region_onsite or level
        syst[lattice.neighbors()] = lead[lattice.neighbors()] = -1
        added = syst.attach_lead(lead) + syst.attach_lead(lead.reversed())
        assert len(added) == 4
        return syst, added

    wave, voltage = kf.Cosine(0.5, 0.2), kf.Cosine(0.4, phase=1)
    lit, light = kf.illuminate(dot(None)[0], (0.3, 0.3j))
    driven = kf.lift(
        lit.finalized(), 0.8, {**light, "u": wave}, lead_voltages={0: voltage}
    )

    syst, added = dot(lambda site, gate: gate)
    syst[added] = lambda site, u, v: u + v * (site.pos[0] < 0)
    for a, b in list(syst.hoppings()):
        if is_inside(a.pos) and is_inside(b.pos):
            syst[a, b] = lambda a, b, A: -np.exp(1j * np.dot(A, a.pos - b.pos))
    drive = {"gate": wave, "v": voltage, "A": light["vector_potential"]}
    by_hand = kf.lift(syst.finalized(), 0.8, drive, lead_voltages={0: voltage})
    assert_close(
        *(
            kf.conductance_matrix(d, 0.4, params={"u": 0.1}, tol=1e-7)
            for d in (driven, by_hand)
        ),
        atol=2e-7,
    )


def test_added_site_with_a_value_of_its_own_is_part_of_the_region():
    def device(is_added):
        syst = kwant.Builder()
        syst[map(CHAIN, range(2 if is_added else 3))] = 0.3
        syst[CHAIN.neighbors()] = -1
        syst.attach_lead(chain_lead(-1))
        syst.attach_lead(chain_lead(1), add_cells=2 * is_added)
        syst[CHAIN(2)] = lambda site, gate: gate
        lit, drive = kf.illuminate(syst, [0.4])
        drive["gate"] = kf.Cosine(0.5)
        return kf.lift(lit.finalized(), 0.8, drive, lead_voltages={1: kf.Cosine(0.3)})

    assert_close(*(kf.conductance(device(x), 0.2, sidebands=3) for x in (True, False)))


def test_parameter_of_a_lead_alone_cannot_be_driven():
    syst = kwant.Builder()
    syst[CHAIN(0)] = 0
    syst.attach_lead(chain_lead(1, lambda site, mu: -mu), add_cells=2)
    with pytest.raises(ValueError, match="'mu', which is not a parameter of the scat"):
        kf.lift(syst.finalized(), 1, {"mu": kf.Cosine(1)})


def test_renamed_parameter_of_a_lead_stays_static():
    def conductance(cells):
        syst = kwant.Builder()
        syst[NAMBU_CHAIN(0)] = lambda site, u: u * Z + 0.3 * X
        lead = chain_lead(1, onsite, hopping, NAMBU_CHAIN).substituted(mu="u")
        syst.attach_lead(lead, add_cells=cells)
        driven = kf.lift(syst.finalized(), 1, {"u": kf.Cosine(0.5)}, charge=Z)
        return kf.conductance(driven, 0.2, params={"u": 0.4, "t": 1}, sidebands=3)

    assert conductance(2) == pytest.approx(conductance(0), abs=1e-12)


@needs_kwants_gauge
def test_oscillating_magnetic_field_on_lead_cells_warns():
    lattice, syst = kwant.lattice.square(norbs=1), kwant.Builder()
    lead = kwant.Builder(kwant.TranslationalSymmetry([-1, 0]))
    syst[(lattice(*r) for r in np.ndindex(2, 2))] = lead[lattice(0, 0)] = 0
    lead[lattice(0, 1)] = 0
    syst[lattice.neighbors()] = lead[lattice.neighbors()] = -1
    syst.attach_lead(lead, add_cells=1)
    syst, gauge = kwant.builder.add_peierls_phase(syst)
    drive = {"phi": kf.Square(*(gauge(field, 0)["phi"] for field in (0.1, 0.2)))}
    with pytest.warns(kf.AccuracyWarning, match="add_peierls_phase.*leads \\[0\\]"):
        kf.conductance(kf.lift(syst, 1, drive), 0.3, params=gauge(0, 0), sidebands=1)

"""A site that a huge onsite value shuts off is as good as none."""

import kwant
import numpy as np
import pytest
from scipy.linalg import expm

import kwant_floquet as kf
from comparing import assert_close
from systems import SOLVERS, X, Y, Z

SQUARE, NAMBU_SQUARE = (kwant.lattice.square(norbs=n) for n in (1, 2))
HEIGHTS = [1e6, -1e8, 1e10]


def dot(wall, waveform, omega, bond=0.5, is_wide_band=False):
    """A gated site between two chains, with a wall beside it that shifts nothing."""
    syst = kwant.Builder()
    syst[SQUARE(-1, 0)] = syst[SQUARE(1, 0)] = 0
    syst[SQUARE(0, 0)] = lambda site, gate: gate + (wall and 1 / wall)
    syst[SQUARE.neighbors()] = -bond
    if wall:
        # The drive has to be told from the rounding of this very number.
        syst[SQUARE(0, 1)] = lambda site, gate: wall + gate
        syst[SQUARE(0, 1), SQUARE(0, 0)] = 1j
    for direction in -1, 1:
        if is_wide_band:
            kf.attach_wide_band_lead(syst, [SQUARE(direction, 0)], 2)
            continue
        lead = kwant.Builder(kwant.TranslationalSymmetry((direction, 0)))
        lead[SQUARE(0, 0)], lead[SQUARE.neighbors()] = 0, -1
        syst.attach_lead(lead)
    return kf.lift(syst.finalized(), omega, {"gate": waveform})


@pytest.mark.parametrize("wall", HEIGHTS)
def test_a_weak_slow_drive_is_kept(wall):
    def measured(wall):
        driven = dot(wall, kf.Cosine(3e-4), 5e-4, bond=0.012)
        in_time = kf.instantaneous_current(driven, [2e-4, -1e-4], [0, 3000], tol=1e-7)
        return in_time / 1e-7, kf.conductance(driven, [0, 5e-4], tol=1e-4) / 1e-4

    (in_time, sigma), expected = measured(wall), measured(0)
    assert np.ptp(expected[0][:, 0]) > 100
    assert_close(in_time, expected[0], atol=2)
    assert_close(sigma, expected[1], atol=2)


@pytest.mark.handover
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "waveform", [kf.Cosine(0.6), kf.Square(-0.3, 0.4), kf.Kick(0.5)], ids=repr
)
def test_each_solver_answers(solver, waveform):
    expected = kf.conductance(dot(0, waveform, 1.3), [0.2, 1.1], tol=1e-5)
    result = kf.conductance(dot(1e10, waveform, 1.3), [0.2, 1.1], solver=solver)
    assert_close(result, expected, atol=1e-3)


@pytest.mark.parametrize(("is_wide_band", "wall"), [(False, -1e10), (True, 1e6)])
@pytest.mark.parametrize("waveform", [kf.Square(-0.3, 0.4), kf.Kick(0.5)], ids=repr)
def test_steps_and_kicks_are_still_followed_in_time(waveform, is_wide_band, wall):
    """In sidebands alone, heat and noise between wide bands take many minutes."""
    plain, walled = (dot(w, waveform, 1.3, 0.5, is_wide_band) for w in (0, wall))
    for function in kf.conductance, kf.current:
        expected = function(plain, [0.2, -0.1], tol=1e-4)
        result = function(walled, [0.2, -0.1], tol=1e-4, solver="modes")
        assert_close(result, expected, atol=2e-4)


def test_the_sambe_system_holds_the_wall():
    sambe = dot(1e8, kf.Cosine(0.6), 1.3).sambe(2)
    assert (sambe.hamiltonian_submatrix().diagonal().real > 9e7).sum() == 5
    result, expected = (
        kwant.smatrix(syst, 0.2).transmission(1, 0)
        for syst in (sambe, dot(0, kf.Cosine(0.6), 1.3).sambe(2))
    )
    assert_close(result, expected, atol=1e-7)


def walled_junction(wall):
    """A junction with a gap of 1e-3, and a row of walls along it and its leads."""

    def column(builder, x, onsite):
        builder[NAMBU_SQUARE(x, 0)] = onsite + (wall and 1 / wall) * Z
        if wall:
            builder[NAMBU_SQUARE(x, 1)] = wall * Z

    syst = kwant.Builder()
    column(syst, 0, 1.1 * Z)
    syst[NAMBU_SQUARE.neighbors()] = -Z
    for direction, pairing in (-1, X), (1, Y):
        lead = kwant.Builder(kwant.TranslationalSymmetry((direction, 0)))
        column(lead, 0, 0.4 * Z + 1e-3 * pairing)
        lead[NAMBU_SQUARE.neighbors()] = -Z
        syst.attach_lead(lead)
    return kf.lift(syst.finalized(), charge=Z)


@pytest.mark.parametrize("wall", HEIGHTS)
def test_a_wall_in_a_lead_hides_no_gap(wall):
    potentials = [[0, 0], [7e-4, 0]]
    expected = kf.current(walled_junction(0), potentials, tol=1e-7)
    assert abs(expected).min() > 1e-3
    result = kf.current(walled_junction(wall), potentials, tol=1e-7)
    assert_close(result, expected, atol=2e-7)


STEPS, OMEGA = [0.4, -0.7], 1.7


def closed(wall):
    syst = kwant.Builder()
    syst[SQUARE(0, 0)], syst[SQUARE(1, 0)] = lambda site, gate: gate, 0.2
    syst[SQUARE(2, 0)] = wall
    syst[SQUARE(1, 0), SQUARE(0, 0)] = 0.5j
    syst[SQUARE(2, 0), SQUARE(1, 0)] = lambda a, b, gate: 1 + gate
    return kf.lift(syst.finalized(), OMEGA, {"gate": kf.Steps(STEPS, [0.5, 0.5])})


def test_spectrum_and_modes_against_matrix_exponentials():
    """At this height the wall still shifts the levels by 1e-6, and `expm` is exact."""
    driven, half = closed(1e6), np.pi / OMEGA
    first, second = (
        driven.system.hamiltonian_submatrix(params={"gate": gate}) for gate in STEPS
    )
    period = expm(-1j * half * second) @ expm(-1j * half * first)
    expected = np.sort(-np.angle(np.linalg.eigvals(period)) / (2 * half))
    assert_close(kf.quasienergies(driven), expected, atol=1e-8)

    modes, time = kf.floquet_modes(driven), 0.3 * half
    start, later = modes.at([0, time])
    evolved = (later * np.exp(-1j * modes.quasienergies * time)) @ start.conj().T
    # The tail of a state in the wall is that of the mean hopping.
    assert_close(evolved, expm(-1j * time * first), atol=2e-6)
    assert_close(evolved[:2, :2], expm(-1j * time * first)[:2, :2], atol=1e-8)
    assert_close(expm(-2j * half * kf.floquet_hamiltonian(driven)), period, atol=2e-6)


def test_a_gated_wall_is_cut_loose_beside_large_hoppings():
    """The gate moves a site and its wall alike, so it only turns their phase."""
    wall, omega, time, syst = 1e7, 2.5, 0.9, kwant.Builder()
    syst[SQUARE(0, 0)] = lambda site, gate: gate
    syst[SQUARE(1, 0)] = lambda site, gate: wall + gate
    syst[SQUARE(5, 0)] = syst[SQUARE(6, 0)] = 0
    syst[SQUARE(0, 0), SQUARE(1, 0)], syst[SQUARE(5, 0), SQUARE(6, 0)] = 1, 2000.5
    modes = kf.floquet_modes(kf.lift(syst.finalized(), omega, {"gate": kf.Cosine(0.6)}))
    start, later = modes.at([0, time])[:, 0]
    evolved = (later * np.exp(-1j * modes.quasienergies * time)) @ start.conj()
    phase = 0.6 * np.sin(omega * time) / omega - time / wall
    assert_close(evolved, np.exp(-1j * phase), atol=1e-9)


def test_harmonics_leave_the_wall_in_its_own_sideband():
    weights = (abs(kf.floquet_modes(closed(1e10)).harmonics(30)) ** 2).sum(axis=(0, 1))
    assert_close(np.sort(weights), [0, 1, 1], atol=1e-5)


def chern_insulator(wall):
    walls = kwant.lattice.square(name="wall", norbs=1)
    plane = kwant.Builder(kwant.TranslationalSymmetry((1, 0), (0, 1)))
    plane[NAMBU_SQUARE(0, 0)] = lambda site, mass: mass * Z
    for step, pauli in ((1, 0), X), ((0, 1), Y):
        plane[NAMBU_SQUARE(*step), NAMBU_SQUARE(0, 0)] = (Z + 1j * pauli) / 2
    if wall:
        plane[walls(0, 0)] = wall
        plane[walls(0, 0), NAMBU_SQUARE(0, 0)] = np.array([[0.3, 0.4j]])
    wrapped = kwant.wraparound.wraparound(plane).finalized()
    return kf.lift(wrapped, 10, {"mass": kf.Cosine(0.3, offset=0.8)})


@pytest.mark.parametrize("wall", HEIGHTS)
def test_bands_and_invariants_of_a_plane(wall):
    """The level of each wall is a multiple of Ω, and so lies in the very gap."""
    plane, plain = chern_insulator(wall), chern_insulator(0)
    momenta = np.random.default_rng(0).uniform(-3, 3, (40, 2))
    levels = kf.bands(plane, momenta)
    assert_close(levels[:, ::2], kf.bands(plain, momenta), atol=0.3 / abs(wall))
    assert kf.winding_number(plane, 0) == kf.winding_number(plain, 0) != 0
    lower, upper = kf.chern_numbers(plain)
    assert kf.chern_numbers(plane).tolist() == [lower, 0, upper]


def test_rounding_that_blurs_the_quasienergies_warns():
    """A huge hopping is no wall, and cannot be taken out."""
    syst = kwant.Builder()
    syst[SQUARE(0, 0)], syst[SQUARE(1, 0)] = lambda site, gate: gate, 0
    syst[SQUARE.neighbors()] = 1e12
    with pytest.warns(kf.AccuracyWarning, match="rounding may move"):
        kf.quasienergies(kf.lift(syst.finalized(), 1, {"gate": kf.Square(0, 1)}))

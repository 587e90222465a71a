"""Winding and Chern numbers, against edge states and against Berry phases on a grid."""

import kwant
import numpy as np
import pytest
import scipy.linalg as la
from kwant.wraparound import wraparound

import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._spectrum import planes
from lattices import (
    FIVE_STEPS,
    edge_flow,
    five_step,
    five_step_params,
    graphene,
    random_plane,
    wrapped,
)
from systems import X, Y, Z

TURN = 2 * np.pi
FIVE = wrapped(five_step(), TURN, FIVE_STEPS)


def invariants(driven, gaps=None, **options):
    gaps = gaps or (0, driven.omega / 2)
    windings = [kf.winding_number(driven, gap, **options) for gap in gaps]
    return windings, kf.chern_numbers(driven, **options).tolist()


@pytest.mark.parametrize(
    ("turn", "windings"), [(1, [1, 1]), (0.6, [0, 1]), (0.2, [0, 0])]
)
def test_five_step_model(turn, windings):
    params = five_step_params(turn)
    ribbon = five_step([(2, 0)], lambda pos: 0 <= pos[1] < 16)
    assert [
        edge_flow(ribbon, TURN, FIVE_STEPS, gap, params) for gap in (0, np.pi)
    ] == windings
    found = invariants(FIVE, params=params)
    assert found[0] == windings and type(found[0][0]) is int
    assert found[1] == [windings[0] - windings[1], windings[1] - windings[0]]


@pytest.mark.parametrize("handedness", [1, -1])
@pytest.mark.parametrize(
    ("omega", "amplitude", "windings"), [(8, 1.5, [1, 0]), (3.5, 1.5, [1, -2])]
)
def test_lit_graphene(omega, amplitude, windings, handedness):
    polarization = amplitude, 1j * handedness * amplitude
    lit, drive = kf.illuminate(graphene(), polarization)
    ribbon, _ = kf.illuminate(
        graphene([(1, 0)], lambda pos: 0 <= pos[1] < 10), polarization
    )
    zero, pi = (handedness * winding for winding in windings)
    assert [
        edge_flow(ribbon, omega, drive, gap, momenta=40) for gap in (0, omega / 2)
    ] == [zero, pi]
    assert invariants(wrapped(lit, omega, drive)) == (
        [zero, pi],
        [zero - pi, pi - zero],
    )


def test_sign_is_that_of_real_space():
    reversed_steps = {"step": kf.Steps([3, 2, 1, 0, 4], [0.2] * 5)}
    for periods in [(1, 1), (1, -1)], [(1, -1), (1, 1)], [(2, 0), (1, 3)]:
        for drive, winding in (FIVE_STEPS, 1), (reversed_steps, -1):
            driven = wrapped(five_step(periods), TURN, drive)
            assert (
                kf.winding_number(driven, -3 * np.pi, params=five_step_params(0.9))
                == winding
            )


def chern_insulator(flat_bands=(), tilt=0):
    """Qi, Wu and Zhang's model. `tilt` bends both of its bands alike."""
    lattice = kwant.lattice.square(norbs=2 + len(flat_bands))
    syst = kwant.Builder(kwant.TranslationalSymmetry((1, 0), (0, 1)))
    syst[lattice(0, 0)] = lambda site, mass: la.block_diag(mass * Z, *flat_bands)
    for bond, pauli in ((1, 0), X), ((0, 1), Y):
        hopping = (Z - 1j * pauli) / 2 + tilt * np.eye(2)
        syst[lattice(0, 0), lattice(*bond)] = la.block_diag(
            hopping, *np.zeros(len(flat_bands))
        )
    return syst


def fukui(unitaries):
    """Chern numbers from the Berry phases of plaquettes (Fukui, Hatsugai and Suzuki).

    The bands must not cross the edge of the zone.
    """
    values, vectors = np.linalg.eig(unitaries)
    order = np.argsort(-np.angle(values))
    vectors = np.take_along_axis(vectors, order[:, :, None], axis=3)
    x, y = (
        (vectors.conj() * np.roll(vectors, -1, axis)).sum(axis=2) for axis in (0, 1)
    )
    loops = x * np.roll(y, -1, 0) / np.roll(x, -1, 1) / y
    return np.rint(np.angle(loops).sum(axis=(0, 1)) / TURN).tolist()


@pytest.mark.parametrize("seed", [0, 6])
def test_random_three_band_planes(seed):
    syst = wraparound(
        random_plane(np.random.default_rng(seed), 3, scale=0.5)
    ).finalized()
    cells = np.array(list(np.ndindex(3, 3))) - 1
    grid = TURN * np.stack(np.indices((120, 120)), axis=-1) / 120

    def exponential(p, duration, less=None):
        def at(k, p):
            return syst.hamiltonian_submatrix(params={"k_x": k[0], "k_y": k[1], "p": p})

        samples = [
            at(k, p) - (0 if less is None else at(k, less)) for k in TURN * cells / 3
        ]
        weights = (
            np.exp(1j * grid @ cells.T) @ np.exp(-1j * TURN * cells @ cells.T / 3) / 9
        )
        values, vectors = np.linalg.eigh(np.tensordot(weights, samples, 1))
        return (
            vectors
            * np.exp(-1j * duration * values)[:, :, None]
            @ vectors.conj().swapaxes(2, 3)
        )

    exact = fukui(exponential(0.2, TURN / 9) @ exponential(1, 0.15, less=0))
    driven = kf.lift(syst, 9, {"p": kf.Kick(0.15, 0.2)})
    assert kf.chern_numbers(driven).tolist() == exact and any(exact)


@pytest.mark.parametrize(("mass", "chern"), [(-1, -1), (1.999, 1), (2.001, 0)])
def test_static_chern_insulator_up_to_its_transition(mass, chern):
    driven = wrapped(chern_insulator(), 30, None)
    assert invariants(driven, params={"mass": mass}) == ([chern, 0], [chern, -chern])


def test_kicks_and_narrow_steps_make_edge_states_at_half_the_frequency():
    ribbon = kwant.Builder(kwant.TranslationalSymmetry((1, 0)))
    ribbon.fill(chern_insulator(), lambda site: 0 <= site.pos[1] < 12, (0, 0))
    period = TURN / 6
    counted = {"mass": kf.Steps([24 * 2.2 / period, 0], [1 / 24, 23 / 24])}
    exact = [edge_flow(ribbon, 6, counted, gap) for gap in (0, 3)]
    assert exact[1]
    for mass in kf.Kick(2.2), kf.Steps([2.2e12 / period, 0], [1e-12, 1]):
        assert invariants(wrapped(chern_insulator(), 6, {"mass": mass}))[0] == exact


def test_bands_that_overlap_and_cross_the_edge_of_the_zone():
    driven, params = wrapped(chern_insulator(tilt=1.2), 9, None), {"mass": 1}
    # At k = 0, the upper band has left the zone at its top, and is listed first.
    assert_close(kf.bands(driven, [0, 0], params=params), [7.8 - 9, 1.8])
    assert kf.chern_numbers(driven, params=params).tolist() == [-1, 1]
    with pytest.warns(kf.AccuracyWarning, match="quasienergy 0 is closed"):
        assert kf.winding_number(driven, 0, params=params) == 0


def test_bands_that_touch():
    driven = wrapped(chern_insulator([5, 5]), 30, None)
    with pytest.warns(kf.AccuracyWarning, match=r"bands \[2, 3\] is closed"):
        assert kf.chern_numbers(driven, params={"mass": 1}).tolist() == [1, -1, 0, 0]
    assert kf.winding_number(driven, 0, params={"mass": 1}) == 1


def test_dirac_points_close_the_gap():
    lit, drive = kf.illuminate(graphene(), (0.5, 0))
    with pytest.warns(kf.AccuracyWarning, match="quasienergy 0 is closed"):
        assert kf.winding_number(wrapped(lit, 12, drive), 0) == 0


def test_ideal_five_step_model_winds_although_nothing_moves():
    params = five_step_params(1, 0)
    assert_close(kf.bands(FIVE, [[0.3, 1]], params=params), 0, atol=1e-13)
    assert kf.winding_number(FIVE, 1, params=params) == 1


@pytest.mark.parametrize(("turn", "edge_states"), [(0.95, 1), (0.1, 0)])
def test_summed_conductance_of_a_disordered_sample_counts_them(turn, edge_states):
    sample = five_step(
        (), lambda pos: 0 <= pos[0] < 12 and 0 <= pos[1] < 10, disorder=5 * np.pi
    )
    for x in 0, 11:
        kf.attach_wide_band_lead(
            sample, [s for s in sample.sites() if s.pos[0] == x], 4
        )
    driven, params = (
        kf.lift(sample.finalized(), TURN, FIVE_STEPS),
        five_step_params(turn, 0),
    )
    # The disorder spreads the bulk over the whole zone, and localizes it.
    biases = np.linspace(-np.pi, np.pi, 20, endpoint=False)
    summed = kf.summed_conductance(driven, biases, params=params)
    assert_close(summed, edge_states, atol=0.02)
    assert kf.conductance(driven, biases[::5], params=params).max() < 0.6


@pytest.mark.parametrize(
    "function", [kf.chern_numbers, lambda d, **o: kf.winding_number(d, 0, **o)]
)
def test_systems_that_are_no_plane(function):
    with pytest.raises(TypeError, match=r"kept a translational symmetry.*wraparound"):
        function(kf.lift(kf.models.infinite_wire().finalized(), 1))
    with pytest.raises(TypeError, match=r"free momenta \['k_x'\], but needs 2"):
        function(FIVE, params={"k_y": 0})
    syst = kwant.Builder()
    syst[kwant.lattice.chain(norbs=2)(0)] = lambda site, k_x, k_y: k_x * X + k_y * Y + Z
    with pytest.raises(ValueError, match="period 2π"):
        function(kf.lift(syst.finalized(), 1))
    with pytest.raises(ValueError, match="larger `omega`"):
        function(wrapped(chern_insulator(), 1e-3, None), params={"mass": 1})


def test_uniform_grid_that_does_not_settle_warns(monkeypatch):
    monkeypatch.setattr(planes, "most_momenta", lambda evolution: 0)
    monkeypatch.setattr(planes, "INTEGER_ERROR", 0)
    with pytest.warns(kf.AccuracyWarning) as record:
        kf.winding_number(FIVE, 0, params=five_step_params(0.6))
    assert "still changes by" in str(record[0].message)

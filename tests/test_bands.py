"""The Bloch family, against a loop of exponentials at each momentum."""

import kwant
import numpy as np
import pytest
from hypothesis import given
from kwant.wraparound import wraparound

import kwant_floquet as kf
from comparing import assert_close
from kicks import OMEGA, PAIR, PERIOD, levels, propagator
from lattices import graphene, random_plane, wrapped
from systems import X, Z, complex_matrix, hermitian, seeds

DRIVE = {"p": kf.Kick(0.9, kf.Square(0.3, -0.5, 0.4), 0.4)}


def looped(syst, momenta, names=("k_x", "k_y")):
    """The bands under `DRIVE`, from Kwant's own matrices."""
    rows = []
    for point in np.reshape(momenta, (len(momenta), -1)):
        at = dict(zip(names, point, strict=False))
        h0, h1 = (syst.hamiltonian_submatrix(params={**at, "p": p}) for p in (0, 1))
        p = h1 - h0
        stages = [
            (h0 + 0.3 * p, 0.4 * PERIOD),
            (0.9 * p, None),
            (h0 - 0.5 * p, 0.6 * PERIOD),
        ]
        rows.append(levels(propagator(stages)))
    return rows


@given(seeds)
def test_wraparound_of_random_planes(seed):
    rng = np.random.default_rng(seed)
    syst = wraparound(random_plane(rng, 1 + seed % 3, reach=1 + seed % 2)).finalized()
    momenta = rng.uniform(-7, 7, (60, 2))
    ours = kf.bands(kf.lift(syst, OMEGA, DRIVE), momenta)
    assert_close(ours[:4], looped(syst, momenta[:4]), atol=1e-12)


@pytest.mark.parametrize(
    "p", [DRIVE["p"], kf.Cosine(0.8, phase=1), kf.Kick(1, kf.Cosine(1), 0.2)]
)
@pytest.mark.parametrize("omega", [OMEGA, 0.01])
def test_infinite_and_wraparound_systems_agree(p, omega):
    rng, bulk = (
        np.random.default_rng(0),
        kwant.Builder(kwant.TranslationalSymmetry([2])),
    )
    for i in range(2):
        bulk[PAIR(i)] = hermitian(rng, 2)
    for i in range(2):
        bulk[PAIR(i), PAIR(i + 1)] = complex_matrix(rng, 2)
    bulk[PAIR(0), PAIR(2)] = lambda a, b, p: p * (X + 1j * Z)
    momenta = np.linspace(-3, 2, 80 if omega == OMEGA else 2)
    infinite = kf.bands(kf.lift(bulk.finalized(), omega, {"p": p}), momenta)
    around = wrapped(bulk, omega, {"p": p})
    assert_close(kf.bands(around, momenta), infinite, atol=1e-11)
    assert_close(kf.quasienergies(around, params={"k_x": 2}), infinite[-1], atol=1e-11)


def test_series_in_k_of_a_smooth_drive():
    lit, drive = kf.illuminate(graphene(), (1, 0.6j))
    driven, momenta = (
        wrapped(lit, 6, drive),
        np.random.default_rng(0).uniform(-4, 4, (2000, 2)),
    )
    exact = [
        kf.quasienergies(driven, params={"k_x": x, "k_y": y}) for x, y in momenta[:3]
    ]
    assert_close(kf.bands(driven, momenta)[:3], exact, atol=1e-12)


@pytest.mark.parametrize(
    "shape", [lambda k: k**2, lambda k: np.cos(k / 2), lambda k: np.cos(5 * k)]
)
def test_functions_of_the_momentum_written_by_hand(shape):
    syst = kwant.Builder()
    syst[PAIR(0)] = lambda site, q, p: shape(q) * Z + p * X
    syst, momenta = syst.finalized(), np.linspace(-4, 4, 45)
    ours = kf.bands(kf.lift(syst, OMEGA, DRIVE), momenta, momentum_names=["q"])
    assert_close(ours, looped(syst, momenta, ["q"]), atol=1e-12)


def test_a_driven_momentum_follows_its_drive():
    driven = wrapped(
        random_plane(np.random.default_rng(0), 2), OMEGA, {"k_x": kf.Square(0, 1)}
    )
    exact = kf.quasienergies(driven, params={"k_y": 0.4, "p": 0.2})
    ours = kf.bands(driven, [[2, 0.4]] * 20, params={"p": 0.2})
    assert_close(ours[0], exact, atol=1e-12)


def test_value_functions_are_not_called_for_each_momentum():
    bulk, calls = random_plane(np.random.default_rng(0), 2), []
    bulk[next(iter(bulk.sites()))] = lambda site, p: calls.append(p) or p * Z
    driven = wrapped(bulk, OMEGA, {"p": kf.Square(0, 1)})
    assert kf.bands(driven, np.zeros((50, 50, 2))).shape == (50, 50, 2)
    assert len(calls) < 50
    assert kf.bands(driven, np.zeros((0, 2))).shape == (0, 2)

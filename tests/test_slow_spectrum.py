"""The propagator of a slow drive, which is found by doubling a short step."""

import kwant
import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given
from hypothesis import strategies as st

import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._evolution import doubling, intervals
from kwant_floquet._evolution.intervals import Evolution
from kwant_floquet._spectrum.diagonalize import fold
from systems import CHAIN, X, Y, Z, complex_matrix, hermitian, seeds

WAVES = {
    "cosine": kf.Cosine(1, 0.3, 0.4),
    "harmonics": kf.Periodic(lambda p: np.exp(np.sin(p + 1)) + np.cos(3 * p)),
    "ramps": kf.Periodic(lambda p: p**2 / 4 if p < 2 else 1 - p / 3),
}


def random_chain(rng, length, strength):
    lattice, syst = kwant.lattice.chain(norbs=2), kwant.Builder()
    for i in range(length):
        static, driven = hermitian(rng, 2), strength * hermitian(rng, 2)
        syst[lattice(i)] = (lambda h, v: lambda site, a: h + a * v)(static, driven)
        if i:
            syst[lattice(i), lattice(i - 1)] = (
                lambda t: lambda to, source, a: t * np.exp(1j * strength * a)
            )(complex_matrix(rng, 2))
    return syst.finalized()


@given(seeds, st.sampled_from(list(WAVES)), st.sampled_from([0.003, 0.3]))
def test_doubling_agrees_with_short_intervals(seed, wave, strength):
    syst = random_chain(np.random.default_rng(seed), 3, strength)
    evolution = Evolution(kf.lift(syst, 0.1, {"a": WAVES[wave]})._closed(None)[0])
    assert max(evolution.interval_counts(0)) > intervals.FEW_INTERVALS
    stepwise = evolution.evolve(np.eye(6), 0, evolution.hamiltonian.period)
    assert_close(evolution.monodromy(), stepwise, atol=1e-10)


@pytest.mark.parametrize("error", [1e-4, 1e-8])
def test_banded_steps_keep_the_error_asked_for(error, monkeypatch):
    monkeypatch.setattr(doubling, "TILE", 8)
    syst = random_chain(np.random.default_rng(0), 40, 0.02)
    evolution = Evolution(kf.lift(syst, 0.05, {"a": WAVES["cosine"]})._closed(None)[0])
    rough = evolution.monodromy(error)
    monkeypatch.setattr(doubling, "TILE", 80)
    distance = la.norm(rough - evolution.monodromy(), 2)
    assert distance < error * evolution.hamiltonian.period


@pytest.mark.parametrize("omega", [1e-2, 1e-5])
def test_spin_in_a_slowly_turning_field(omega, monkeypatch):
    """Rabi's closed form. The work grows as the logarithm of 1/Ω."""
    monkeypatch.setattr(Evolution, "advance", None)
    syst, field = kwant.Builder(), 3 * omega
    syst[kwant.lattice.chain(norbs=2)(0)] = lambda site, x, y: Z + x * X + y * Y
    drive = {"x": kf.Cosine(field), "y": kf.Cosine(field, phase=-np.pi / 2)}
    driven = kf.lift(syst.finalized(), omega, drive)
    rabi = np.hypot(1 - omega / 2, field)
    expected = np.sort(fold(omega / 2 + np.array([-rabi, rabi]), omega))
    assert_close(kf.quasienergies(driven), expected, atol=1e-13)


def test_few_modes_of_a_long_chain_under_a_slow_gate():
    """A uniform gate leaves the static levels, which fold into the zone."""
    syst, omega = kwant.Builder(), 0.003
    syst[map(CHAIN, range(320))] = lambda site, gate: 0.1 + gate
    syst[CHAIN.neighbors()] = -1
    driven = kf.lift(syst.finalized(), omega, {"gate": kf.Cosine(0.005)})
    levels = fold(0.1 - 2 * np.cos(np.pi * np.arange(1, 321) / 321), omega)
    expected = np.sort(levels[np.argsort(abs(levels - 0.001))[:4]])
    modes = kf.floquet_modes(driven, near=0.001, count=4)
    assert_close(modes.quasienergies, expected, atol=1e-5 * omega)
    static = syst.finalized().hamiltonian_submatrix(params={"gate": 0})
    states = modes.at(0)
    energies = (states.conj() * (static @ states)).sum(axis=0).real
    assert abs(static @ states - energies * states).max() < 1e-3

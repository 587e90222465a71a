"""The parts of a compression, and steps against a reference that cuts nothing off."""

import itertools

import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given
from hypothesis import strategies as st

import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._accuracy.static import StaticSystem
from kwant_floquet._compression import shake_up
from kwant_floquet._compression.basis import Compression
from kwant_floquet._compression.krylov import levels_within
from kwant_floquet._compression.lead_fit import LeadFit
from kwant_floquet._compression.tridiagonal import Tridiagonal
from survey import compressed, flows, references
from survey.devices import Device, Lead, Wave, long_device
from systems import chain, complex_matrix, hermitian, seeds

OMEGA = 0.004


@given(seeds, st.sampled_from([1, 2, 11]))
def test_all_levels_are_found(seed, copies):
    """More copies of a level than a block has vectors need a second search."""
    rng = np.random.default_rng(seed)
    matrix = np.kron(np.eye(copies), hermitian(rng, 220 // copies))
    green, levels = la.inv(0.1 * np.eye(220) - matrix), la.eigvalsh(matrix)
    reach = np.sort(abs(levels - 0.1))[[4 * copies - 1, 4 * copies]].mean()
    found = levels_within(green.dot, reach, matrix[:, :0], lambda _: None)
    expected = levels[abs(levels - 0.1) < reach]
    assert_close(la.eigvalsh(found.conj().T @ matrix @ found), expected, atol=1e-6)


def small_device(driven, core, reach):
    static = StaticSystem(driven._device(None))
    return Compression(static, core, reach, lambda _: None).small_device(reach, 1e-3)


@given(seeds)
def test_small_device_has_the_true_levels_and_no_ghost(seed):
    device = long_device(np.random.default_rng(seed), is_stepped=True)
    device.leads = [lead._replace(is_wide=True) for lead in device.leads]
    small = small_device(device.lifted(), (-0.02, 0.02), 0.08)
    levels = la.eigvalsh(device.static)
    expected = levels[abs(levels - small.centre) < small.reach]
    assert_close(small.true_levels[0], expected, atol=1e-7)


@pytest.mark.parametrize("centre", [0.3, -1.98])
def test_fit_and_its_misfit_are_the_lead(centre):
    """The second range holds a band edge, which no few poles can follow."""
    syst = chain([lambda site, a: a] * 300).finalized()
    driven = kf.lift(syst, OMEGA, {"a": kf.Square(-1e-3, 1e-3)})
    fit = LeadFit(small_device(driven, (centre, centre), 0.1), 0.1, 1e-7)
    energies = centre + np.linspace(-0.08, 0.08, 40)
    exact = references.chain_selfenergy(energies, 0, 1)
    places, vectors, matrix = fit.misfit(0, energies, exact[:, None, None])
    ours = fit.leads[0](energies)[:, 0, 0]
    ours[places] += abs(vectors[0]) ** 2 * matrix.diagonal()
    assert_close(ours, exact, atol=1e-6)
    assert bool(len(places)) == (centre < 0)


@given(seeds, st.booleans())
def test_tridiagonal_solves(seed, is_real):
    rng, sizes = np.random.default_rng(seed), [3, 3, 1, 2, 4]

    def block(*shape):
        return rng.normal(size=(*shape, 2)) @ ([1, 0] if is_real else [1, 1j])

    diagonal = [block(n, n) + 4 * np.eye(n) for n in sizes]
    lower = [block(b, a) for a, b in itertools.pairwise(sizes)]
    upper = [block(a, b) for a, b in itertools.pairwise(sizes)]
    upper[0] = np.diag(upper[0].diagonal())
    whole, starts = la.block_diag(*diagonal), np.cumsum([0, *sizes])
    for i, (a, b, c) in enumerate(zip(starts, starts[1:], starts[2:], strict=False)):
        whole[b:c, a:b], whole[a:b, b:c] = lower[i], upper[i]
    upper[0] = upper[0].diagonal()
    sources = complex_matrix(rng, len(whole), 2)
    waves = Tridiagonal(diagonal.__getitem__, lower, upper).solve(sources)
    assert_close(whole @ waves, sources, atol=1e-9)


@pytest.mark.handover
@pytest.mark.parametrize("seed", [2001, 2002, 2003, 2005])
def test_quick_survey(seed):
    found = compressed.trials(seed)
    assert not any(trial.is_silent_miss or trial.has_warned for trial in found)
    assert any(trial.error <= 1 for trial in found)


@pytest.mark.handover
@pytest.mark.parametrize("seed", [1004, 1007, 1009])
def test_quick_survey_of_flows(seed):
    (trial,) = flows.trials(seed)
    assert trial.error <= 1
    assert not trial.has_warned


def test_density_that_piles_up_on_a_far_localized_level_is_counted(monkeypatch):
    """The level is 106 photons away, and the bias 0.001 Ω off its resonance."""
    assert compressed.trials(1297)[1].error < 1
    monkeypatch.setattr(shake_up, "DENSE_LEVELS", 0)
    assert compressed.trials(1297)[1].is_silent_miss


def test_flux_that_jumps_shake_out_of_the_window_is_counted(monkeypatch):
    count, wave = 200, Wave(np.array([1.0, -1.0]), np.array([0.5, 0.5]))
    static = -np.eye(count, k=1) - np.eye(count, k=-1) + 0j
    gate = np.diag(OMEGA * (np.arange(count) < 30))
    leads = [Lead(0, 2, True), Lead(count - 1, 2, True)]
    device = Device(OMEGA, static, [(wave, gate / 4)], leads, np.array([1]), (0, 0))
    exact = references.stepped_conductance(device, 0.1)[1]

    def error():
        matrix = kf.conductance_matrix(device.lifted(), 0.1, tol=2e-6, solver="reduced")
        return abs(matrix[1, 0] - exact)

    assert error() < 2e-6
    monkeypatch.setattr(shake_up.ShakeUp, "_fluxes", lambda *_: (np.zeros(1), 0))
    assert error() > 2e-6

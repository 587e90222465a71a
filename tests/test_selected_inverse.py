"""Some entries of G, by layers and by solves."""

import kwant
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given

import kwant_floquet as kf
from comparing import assert_close
from junctions import NAMBU_CHAIN
from kwant_floquet._sambe import selected
from kwant_floquet._solvers import sparse_solver
from systems import X, Z, chain_lead, complex_matrix, seeds


@given(seeds)
def test_layers_give_the_entries_of_the_inverse(seed):
    rng, size = np.random.default_rng(seed), 90
    near = abs(np.subtract.outer(*[rng.permutation(size)] * 2)) < rng.integers(1, 12)
    matrices = np.array([complex_matrix(rng, size) + 9 * np.eye(size) for _ in "12"])
    matrices *= near & (rng.random(near.shape) < 0.7) | np.eye(size, dtype=bool)
    pattern = np.array(sp.coo_matrix(abs(matrices).sum(axis=0)).nonzero())
    wanted = np.array(np.nonzero(near & (rng.random(near.shape) < 0.3)))
    with pytest.MonkeyPatch.context() as patch:
        # So short a run has to be swept twice.
        patch.setattr(selected, "BATCH_ELEMENTS", 1)
        layers = selected.SelectedInverse(pattern, wanted, [np.arange(size) == 0])
    expected = np.linalg.inv(matrices)[:, *wanted]
    assert_close(layers(matrices[:, *pattern])[0], expected, atol=1e-12)


def test_a_level_of_the_first_layers_costs_no_digits(monkeypatch):
    """The first layer has eight sites, and this is one of their levels."""
    syst = kwant.Builder()
    syst[map(NAMBU_CHAIN, range(120))], syst[NAMBU_CHAIN.neighbors()] = 0 * Z, -Z
    syst.attach_lead(chain_lead(-1, 0.3 * X, -Z, NAMBU_CHAIN))
    given = kf.lift(syst.finalized(), charge=Z), 2 * np.cos(np.pi / 9)
    monkeypatch.setattr(sparse_solver, "SPARSE", 0)
    expected = kf.ldos(*given, dynes=0.05)
    monkeypatch.setattr(sparse_solver, "SPARSE", 1)
    assert_close(kf.ldos(*given, dynes=0.05), expected, atol=1e-10)
    monkeypatch.setattr(sparse_solver, "LARGEST_ECHO", np.inf)
    assert abs(kf.ldos(*given, dynes=0.05) - expected).max() > 1e-7

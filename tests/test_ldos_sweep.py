"""The local density of states at many energies in one call."""

import kwant
import numpy as np
import pytest

import kwant_floquet as kf
from comparing import assert_close
from systems import CHAIN, Z, chain, ns_junction, random_drive, random_wire
from test_reduced import lifted

ENERGIES = np.array([0.43, -0.71, 0.05, 0.43, -0.2])


def small(kind="smooth", voltage=False):
    rng = np.random.default_rng(5)
    syst, drive = random_wire(rng, True, True), random_drive(rng, kind)
    voltages = {0: kf.Cosine(0.4, phase=1)} if voltage else None
    return kf.lift(syst, 1.3, drive, lead_voltages=voltages)


def one_by_one(driven, energies, **options):
    return np.array([kf.ldos(driven, energy, **options) for energy in energies])


@pytest.mark.parametrize("shape", [(), (0,), (1,), (2, 0), (2, 3)])
def test_energies_give_the_leading_axes(shape):
    driven, energies = small(), np.resize(ENERGIES, shape)
    ours = kf.ldos(driven, energies, sidebands=2)
    assert ours.shape == (*shape, 3)
    for place in np.ndindex(shape):
        alone = kf.ldos(driven, energies[place], sidebands=2, solver="kwant")
        assert_close(ours[place], alone, atol=1e-10)


@pytest.mark.parametrize("solver", ["auto", "kwant"])
def test_without_drive_it_is_kwants(solver):
    syst, params = ns_junction(), {"barrier": 0.4}
    options = {"operator": Z, "params": params, "solver": solver}
    ours = kf.ldos(kf.lift(syst), ENERGIES, **options)
    exact = [kwant.ldos(syst, energy, params=params) for energy in ENERGIES]
    exact = np.reshape(exact, (5, -1, 2)) @ [1, -1]
    assert_close(ours[:-1], exact[:-1], atol=1e-10)
    # The last energy is a band edge, which takes a limit.
    assert_close(ours[-1], exact[-1], atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "voltage", "solver"),
    [
        ("smooth", False, "kwant"),
        ("smooth", True, "sparse"),
        ("smooth", False, "reduced"),
        ("steps", False, "auto"),
    ],
)
def test_tol_is_met_at_each_energy(kind, voltage, solver):
    driven = small(kind, voltage)
    ours = kf.ldos(driven, ENERGIES, tol=1e-3, solver=solver)
    assert_close(ours, one_by_one(driven, ENERGIES, sidebands=40), atol=1e-3)


@pytest.mark.parametrize("leads", ["lattice", "superconducting"])
def test_one_compression_serves_all_energies(leads, smalls):
    driven = lifted(6, leads, "two phases", width=2, length=100)
    energies = np.linspace(0.1, 0.13, 8)
    ours = kf.ldos(driven, energies, tol=1e-3, solver="reduced")
    assert len(smalls) < 4
    assert not smalls[-1].is_whole
    exact = one_by_one(driven, energies[::3], sidebands=10, solver="sparse")
    assert_close(ours[::3], exact, atol=1e-3)


@pytest.mark.parametrize("sidebands", [None, 6])
def test_bound_state_among_the_energies_is_left_out(sidebands):
    """Three equal levels hang on one site. Only their bright mixture is seen."""
    rng, side = np.random.default_rng(2), kwant.lattice.chain(norbs=1, name="side")
    hoppings = rng.normal(size=3) + 1j * rng.normal(size=3)
    length = np.linalg.norm(hoppings)

    def driven(hoppings):
        syst = chain([lambda site, gate: gate])
        for i, hopping in enumerate(hoppings):
            syst[side(i)] = 0.3
            syst[side(i), CHAIN(0)] = hopping
        syst = syst.finalized()
        is_side = [site.family == side for site in syst.sites]
        return kf.lift(syst, 0.9, {"gate": kf.Cosine(0.3)}), is_side

    (three, is_side), (one, is_bright) = driven(hoppings), driven([length])
    ours = kf.ldos(three, [0.1, 0.3, 1.2], sidebands=sidebands, tol=1e-5)
    bright = kf.ldos(one, [0.1, 0.3, 1.2], sidebands=6)[:, is_bright]
    assert_close(ours[:, is_side], bright * abs(hoppings / length) ** 2, atol=1e-5)

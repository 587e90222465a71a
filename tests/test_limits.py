"""Flat band edges, windows that miss the bias, and errors that are no singularity."""

import warnings

import kwant
import numpy as np
import pytest

import kwant_floquet as kf
from comparing import assert_close
from systems import CHAIN, SOLVERS, chain, chain_lead, level

GATE = {"u": kf.Cosine(0.3)}


def zigzag_ribbon(lattice, onsite, hopping, lead_hopping, chains=6, **symmetries):
    lead = kwant.Builder(kwant.TranslationalSymmetry((-1, 0)), **symmetries)
    top = chains * np.sqrt(3) / 2 - 0.1
    lead[lattice.shape(lambda r: -0.1 < r[1] < top, (0, 0))] = onsite
    lead[lattice.neighbors()] = lead_hopping
    lead.eradicate_dangling()
    syst = kwant.Builder()
    syst.fill(lead, lambda site: 0 <= site.pos[0] < 4, (0, 0.6))
    syst[lattice.neighbors()] = hopping
    syst.attach_lead(lead)
    syst.attach_lead(lead.reversed())
    return syst


HONEYCOMB = kwant.lattice.honeycomb(norbs=1)


@pytest.mark.handover
@pytest.mark.parametrize("chains", [4, 6, 15])
def test_clean_zigzag_ribbon_has_one_channel_at_and_near_zero(chains):
    driven = kf.lift(zigzag_ribbon(HONEYCOMB, 0, -1, -1, chains).finalized(), 1.5)
    biases = [0, 1e-12, -1e-11, 1e-10, 1e-9, -1e-8, 1e-7]
    for solver in SOLVERS:
        assert_close(kf.conductance(driven, biases, solver=solver), 1, atol=1e-4)
    for bias in biases:
        assert kf.smatrix(driven, bias).transmission(1, 0) == pytest.approx(1, abs=1e-4)


def test_sambe_system_keeps_kwants_answer_at_band_edges_and_warns_of_lost_modes():
    syst = zigzag_ribbon(HONEYCOMB, 0, -1, -1).finalized()
    sambe, lost = kf.lift(syst, 1.5).sambe(0), 0
    for energy in np.logspace(-10, -8, 12):
        try:
            static = syst.leads[0].modes(energy)[1].nmodes
        except RuntimeError:
            continue
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert sambe.leads[0].modes(energy)[1].nmodes == static
        assert len(caught) == (static == 0)
        lost += len(caught)
    assert lost


def test_band_edge_up_to_rounding_is_no_lost_mode():
    syst = kwant.Builder()
    syst[CHAIN(0)] = 0
    syst.attach_lead(chain_lead(1, 0.1, -np.exp(0.2j)))
    syst = syst.finalized()
    sambe, energy = kf.lift(syst, 1).sambe(0), 0.3 + 2 * 0.9
    assert (
        sambe.leads[0].modes(energy)[1].nmodes == syst.leads[0].modes(energy)[1].nmodes
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_band_edge_of_a_modes_lead(solver):
    syst = chain([0, lambda site, u: u]).finalized()
    expected = kf.conductance(kf.lift(syst, 1, GATE), 0, solver=solver)
    syst.leads = [kwant.builder.ModesLead(lead.modes, [], []) for lead in syst.leads]
    result = kf.conductance(kf.lift(syst, 1, GATE), 0, solver=solver)
    assert result == pytest.approx(expected, abs=1e-4)


@pytest.mark.handover
def test_quartic_band_edge_keeps_its_mode():
    # Second neighbours of a quarter of the hopping give E = -3/2 + k⁴/8.
    lead = kwant.Builder(kwant.TranslationalSymmetry([-1]))
    lead[CHAIN(0)], lead[CHAIN.neighbors()], lead[CHAIN.neighbors(2)] = 0, -1, 0.25
    syst = kwant.Builder()
    syst.fill(lead, lambda site: 0 <= site.pos[0] < 4, CHAIN(0))
    syst.attach_lead(lead)
    syst.attach_lead(lead.reversed())
    driven, biases = (
        kf.lift(syst.finalized(), 1),
        -1.5 + np.r_[0, np.logspace(-12, -7, 6)],
    )
    for solver in SOLVERS:
        assert_close(kf.conductance(driven, biases, solver=solver), 1, atol=1e-4)


def test_lit_zigzag_ribbon_warns_where_its_limit_is_slow():
    omega, amplitude, n = 1.5, 0.3, np.arange(-4, 5)
    phases = 2 * np.pi * np.arange(64) / 64
    field = amplitude * np.array([np.cos(phases), np.sin(phases)])

    def replicas(to, source):
        return np.fft.ifft(-np.exp(1j * np.array(to.pos - source.pos) @ field))[
            n[:, None] - n
        ]

    lattice, dark = kwant.lattice.honeycomb(norbs=len(n)), -np.eye(len(n))
    by_hand = zigzag_ribbon(
        lattice, np.diag(-omega * n), replicas, dark, conservation_law=np.diag(n)
    )
    s = kwant.smatrix(by_hand.finalized(), 1e-6)
    expected = sum(s.transmission((1, m), (0, 4)) for m in range(len(n)))

    lit, drive = kf.illuminate(
        zigzag_ribbon(HONEYCOMB, 0, -1, -1), amplitude * np.array([1, 1j])
    )
    driven = kf.lift(lit.finalized(), omega, drive)
    assert kf.conductance(driven, 1e-6, sidebands=4) == pytest.approx(
        expected, abs=1e-6
    )
    for solve in (
        kf.conductance,
        lambda *a, **k: kf.smatrix(*a, **k).transmission(1, 0),
    ):
        with pytest.warns(kf.AccuracyWarning, match="band edge.*limit from above"):
            assert solve(driven, 0, sidebands=4) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    "function",
    [kf.current, kf.noise, kf.heat_current, kf.absorbed_power, kf.fano_factor],
)
@pytest.mark.parametrize(
    ("potentials", "temperature"), [([1.1, 0], 0), ([0.1, 0], 0.1)]
)
def test_window_that_misses_a_fermi_level_warns(function, potentials, temperature):
    driven = kf.lift(
        chain([lambda site, u: u]).finalized(), 0.1, {"u": kf.Cosine(0.01)}
    )
    with pytest.warns(kf.AccuracyWarning, match="sidebands=3 keeps.*within 0.35"):
        function(driven, potentials, temperature=temperature, sidebands=3)


def test_window_that_holds_the_fermi_levels_gives_the_current():
    driven = kf.lift(
        chain([lambda site, u: u]).finalized(), 0.1, {"u": kf.Cosine(0.01)}
    )
    assert kf.current(driven, [1.1, 1.0], sidebands=12)[0] == pytest.approx(
        0.1, abs=1e-4
    )


def with_selfenergy(selfenergy):
    syst = level((0.5,))
    syst.leads.append(
        kwant.builder.SelfEnergyLead(lambda e, args: [[selfenergy(e)]], [], [])
    )
    syst.lead_interfaces.append(syst.lead_interfaces[0])
    return kf.lift(syst, 1, {"level": kf.Cosine(1)})


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "kind",
    [RuntimeError, NotImplementedError, ZeroDivisionError, np.linalg.LinAlgError],
)
def test_error_of_a_lead_reaches_the_user(kind, solver):
    def table(energy):
        if abs(energy) > 3:
            raise kind("the table ends")
        return -0.5j

    with pytest.raises(kind, match="the table ends") as caught:
        kf.conductance(with_selfenergy(table), 0.1, solver=solver)
    assert caught.type is kind


def test_self_energy_that_is_nan_outside_its_band():
    driven = with_selfenergy(lambda energy: -0.5j if abs(energy) < 3 else np.nan)
    with pytest.raises(ValueError, match="lead 1 holds a NaN at the energy"):
        kf.conductance(driven, 0.1)


@pytest.mark.parametrize("solver", SOLVERS)
def test_pole_of_a_self_energy_is_a_singular_energy(solver):
    driven = with_selfenergy(lambda energy: 0.2 / float(energy - 1.25) - 0.3j)
    at, near = kf.conductance(driven, [0.25, 0.25 + 1e-6], solver=solver)
    assert at == pytest.approx(near, abs=1e-4)


@pytest.mark.parametrize(
    "solver",
    [*SOLVERS[:-1], pytest.param("reduced", marks=pytest.mark.handover), "auto"],
)
@pytest.mark.parametrize("length", [80, 200])
def test_far_majorana_that_is_coupled_below_rounding_is_a_bound_state(length, solver):
    # Exactly, σ has a dip to 0 here, which is some 1e-48 wide or less.
    wire = kf.models.wire(length, delta=0.6, leads=1, coupling=0.125).finalized()
    driven = kf.lift(wire, 10, {"mu": kf.Square(0.25, 0.25)})
    assert kf.conductance(driven, 0, solver=solver) == pytest.approx(2, abs=1e-6)

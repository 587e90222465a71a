"""I(t) from small devices, against Keldysh's formula on the full one."""

import functools

import kwant
import numpy as np
import pytest

import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._compression import basis, filled_sea, responses, stepping
from kwant_floquet._observables import stepped_signal
from systems import X, Z
from test_reduced import lifted

SHARES = np.array([0.13, 0.47, 0.86])
STEPS = {
    "a": kf.Steps([0.3, -0.2, 0.1], [0.3, 0.4, 0.3]),
    "b": kf.Square(0.1, -0.1, 0.3),
}
SLOW_STEPS = {"a": kf.Square(0.002, -0.002), "b": kf.Cosine(0)}


def strip(
    length, width=1, has_holes=False, is_padded=False, contact=1, lead_onsite=0.5
):
    """A disordered strip in a random flux. `a` is a gate, and `b` drives the hoppings.

    If it `is_padded`, its first column is ragged, and Kwant fills that from lead 0.
    """
    rng, sign = np.random.default_rng(0), Z if has_holes else np.eye(1)
    lattice, syst = kwant.lattice.square(norbs=len(sign)), kwant.Builder()

    def onsite(value, reach):
        return lambda site, a: (value + reach * a) * sign

    def hopping(size, reach):
        matrix = np.diag([-size, np.conj(size)][: len(sign)])
        pairing = 0.05 * Z @ X if has_holes else 0
        return lambda to, source, b: (1 + reach * b) * matrix + pairing

    for x, y in np.ndindex(length, width):
        if not is_padded or x or y:
            syst[lattice(x, y)] = onsite(
                0.6 + 0.2 * rng.normal(), np.sin(2 * (x + 1) / length)
            )
    for bond in [h for kind in lattice.neighbors() for h in kind(syst)]:
        size = contact if min(site.tag[0] for site in bond) in (0, length - 2) else 1
        syst[bond] = hopping(size * np.exp(0.4j * rng.normal()), rng.random())
    for direction in -1, 1:
        symmetries = {"conservation_law": -Z} if has_holes else {}
        lead = kwant.Builder(kwant.TranslationalSymmetry([direction, 0]), **symmetries)
        lead[(lattice(0, y) for y in range(width))] = lead_onsite * sign
        lead[lattice.neighbors()] = -sign
        syst.attach_lead(lead)
    assert bool(len(syst.finalized().lead_paddings[0])) == is_padded
    return functools.partial(kf.lift, syst.finalized(), charge=Z if has_holes else None)


def wide_band_chain(length, hopping, rates):
    """All leads touch its first site. `a` is a gate."""
    lattice, syst = kwant.lattice.chain(norbs=1), kwant.Builder()
    syst[map(lattice, range(length))] = lambda site, a: a
    syst[lattice.neighbors()] = hopping
    for rate in rates:
        kf.attach_wide_band_lead(syst, [lattice(0)], rate)
    return functools.partial(kf.lift, syst.finalized())


def signal(driven, potentials, shares=SHARES, **options):
    times = 2 * np.pi / driven.omega * shares
    return kf.instantaneous_current(driven, potentials, times, **options)


def cosines(gate, bonds):
    return {"a": kf.Cosine(gate, phase=0.3), "b": kf.Cosine(bonds, phase=2)}


class TestSmooth:
    OMEGA, TOL = 0.01, 1e-6

    def compare(self, driven, potentials, smalls, direct="sparse", **options):
        with kf.reports() as log:
            ours = signal(driven, potentials, tol=self.TOL, solver="reduced", **options)
        exact = signal(driven, potentials, tol=self.TOL / 3, solver=direct, **options)
        assert np.ptp(exact, axis=-2).max() > 100 * self.TOL
        assert log[0].error <= self.TOL
        assert not smalls[-1].is_whole
        assert_close(ours, exact, atol=self.TOL)
        return exact

    def test_gate_and_hoppings_at_two_biases_and_temperatures(self, smalls):
        driven = strip(120)(self.OMEGA, cosines(0.005, 0.002))
        self.compare(driven, [[0.01, 0], [0, 0]], smalls, temperature=[0.001, 0])

    def test_holes(self, smalls):
        driven = strip(60, has_holes=True, contact=0.6)(self.OMEGA, cosines(0.004, 0))
        self.compare(driven, [0.006, 0], smalls)

    @pytest.mark.parametrize("voltage", [False, True])
    def test_contact_is_where_the_padding_ends(self, voltage, smalls):
        voltages = {0: kf.Cosine(0.005)} if voltage else None
        lift = strip(55, 2, is_padded=True)
        driven = lift(self.OMEGA, cosines(0.003, 0), lead_voltages=voltages)
        self.compare(driven, [0, 0], smalls)

    def test_far_levels_hold_charge_in_a_lead(self, monkeypatch, smalls):
        """The basis lacks the closed channels of a lead, as it would in a wide one."""
        monkeypatch.setattr(basis, "FEW_CHANNELS", 0)
        lift, voltages = strip(35, 3, lead_onsite=2.2), {0: kf.Cosine(0.004)}
        driven = lift(0.002, cosines(0, 0), lead_voltages=voltages)
        monkeypatch.setattr(self, "TOL", 3e-8)
        exact = self.compare(driven, [0, 0], smalls, "modes")
        monkeypatch.setattr(filled_sea.FarLevels, "_frozen_charges", lambda *_: [0, 0])
        ours = signal(driven, [0, 0], tol=self.TOL, solver="reduced")
        assert abs(ours - exact).max() > self.TOL

    def test_sea_sloshes_with_no_channel_open(self):
        """The Fermi level lies in the gap between the two bands of a lead."""
        lattice, syst = kwant.lattice.chain(norbs=2), kwant.Builder()
        onsite, hopping = np.array([[0.3, 1], [1, -0.3]]), np.array([[0, 0.5], [0, 0]])
        syst[lattice(0)] = lambda site, a, b: onsite + a * Z
        lead = kwant.Builder(kwant.TranslationalSymmetry([-1]))
        lead[lattice(0)], lead[lattice.neighbors()] = onsite, hopping
        syst.attach_lead(lead)
        driven = kf.lift(syst.finalized(), 0.02, cosines(0.01, 0))
        ours = signal(driven, [0], tol=1e-7, solver="reduced")
        exact = signal(driven, [0], tol=1e-7, solver="sparse")
        assert abs(exact).max() > 1e-5
        assert_close(ours, exact, atol=1e-7)

    def test_bound_states_at_the_fermi_level_warn(self):
        """Odd states of a symmetric strip find no open channel, but reach into it."""
        lattice, syst = kwant.lattice.square(norbs=1), kwant.Builder()
        # The odd band of the region lies below that of the lead.
        syst[(lattice(x, y) for x, y in np.ndindex(6, 2))] = lambda site, a: a + 0.802
        lead = kwant.Builder(kwant.TranslationalSymmetry([-1, 0]))
        lead[lattice(0, 0)] = lead[lattice(0, 1)] = 1.5
        syst[lattice.neighbors()] = lead[lattice.neighbors()] = -1
        syst.attach_lead(lead)
        driven = kf.lift(syst.finalized(), self.OMEGA, {"a": kf.Cosine(0.02)})
        with pytest.warns(kf.AccuracyWarning, match="not unique"):
            signal(driven, [-0.05], solver="reduced", tol=1e-6)


class TestSteps:
    @pytest.mark.parametrize(
        ("shape", "voltage", "sidebands"),
        [
            ({"length": 2, "has_holes": True}, None, 10),
            ({"length": 2}, kf.Square(0.4, -0.4), 16),
            ({"length": 2, "width": 2, "is_padded": True}, None, 10),
        ],
    )
    def test_against_sidebands(self, shape, voltage, sidebands):
        """Those converge as 1/N², and so show that they approach our result."""
        driven = strip(**shape)(2.5, STEPS, lead_voltages=voltage and {1: voltage})
        options = {"potentials": [0.4, -0.3], "temperature": [0.1, 0]}
        ours = signal(driven, solver="reduced", tol=1e-4, **options)
        rough, fine = (
            abs(signal(driven, sidebands=n, tol=1e-3, **options) - ours).max()
            for n in (sidebands, 2 * sidebands)
        )
        assert fine < rough / 2.5
        assert fine < 0.005 * np.ptp(ours, axis=0).max()

    @pytest.mark.parametrize("voltage", [None, kf.Square(0.2, -0.2)])
    def test_mean_is_the_dc_current(self, voltage, monkeypatch):
        voltages = voltage and {0: voltage}
        driven = strip(4, 2, is_padded=True)(1.5, STEPS, lead_voltages=voltages)
        nodes, weights = np.polynomial.legendre.leggauss(40)
        edges = np.array([0, 0.3, 0.5, 0.7, 1])[:, None]
        shares = edges[:-1] + np.diff(edges, axis=0) * (nodes + 1) / 2
        ours = signal(driven, [0.4, 0], shares, tol=1e-5, solver="reduced")
        mean = np.einsum("sn,snl->l", np.diff(edges, axis=0) * weights / 2, ours)
        monkeypatch.setattr(stepped_signal, "MANY_BIASES", 0)
        exact = kf.current(driven, [0.4, 0], tol=1e-4)
        assert_close(mean, exact, atol=1e-4)

    def test_late_times_warn_of_their_rounding(self):
        with pytest.warns(kf.AccuracyWarning):
            signal(strip(2)(2.5, STEPS), [0.4, 0], np.array([1e17]), tol=0.05)

    def test_current_is_continuous_at_a_jump(self):
        driven = strip(3)(1.5, STEPS)
        before, on, after = signal(driven, [0.4, 0], 0.3 + np.array([-1e-6, 0, 1e-6]))
        assert_close(on, before, atol=1e-4)
        assert_close(on, after, atol=1e-3)

    def test_compressed_device_against_the_whole(self, monkeypatch, smalls):
        driven = strip(400, contact=0.5)(0.005, SLOW_STEPS)
        monkeypatch.setattr(stepped_signal, "FEWEST_LEVELS", 10)
        ours = signal(driven, [0.003, 0], tol=2e-5)
        assert smalls[-1].size < 400
        monkeypatch.setattr(responses, "LARGEST_BASIS", 0)
        exact = signal(driven, [0.003, 0], tol=1e-6)
        assert np.ptp(exact, axis=0).max() > 3e-4
        assert_close(ours, exact, atol=2e-5)

    def test_a_fitted_lead_does_not_drain_a_bound_state(self, monkeypatch):
        """Weak steps take very long to fill or empty a level outside the band."""
        lattice, syst = kwant.lattice.chain(norbs=1), kwant.Builder()
        syst[lattice(0)] = lambda site, a: a - 2.2
        lead = kwant.Builder(kwant.TranslationalSymmetry([-1]))
        lead[lattice(0)], lead[lattice.neighbors()] = 0, -1
        syst.attach_lead(lead)
        driven = kf.lift(syst.finalized(), 3, {"a": kf.Square(0.003, -0.003)})
        exact = signal(driven, [-1], tol=1e-7, sidebands=16)
        assert_close(signal(driven, [-1], tol=2e-5), exact, atol=2e-5)
        monkeypatch.setattr(stepping, "SLOW_DECAY", 0)
        assert abs(signal(driven, [-1], tol=2e-5) - exact).max() > 2e-5

    def test_warns_if_the_next_small_device_is_too_large(self, monkeypatch):
        monkeypatch.setattr(stepped_signal, "FEWEST_LEVELS", 10)
        monkeypatch.setenv("KWANT_FLOQUET_MEMORY_GB", "0.05")
        with pytest.warns(kf.AccuracyWarning, match="levels that are left out"):
            signal(strip(600)(0.005, SLOW_STEPS), [0.003, 0], tol=1e-7)


class TestMean:
    """The density matrix gives a few biases, and an integral over energy many."""

    def both_ways(self, monkeypatch, driven, potentials, tol, of=kf.current, hot=0.001):
        options = {"tol": tol, "solver": "reduced", "temperature": [0, hot]}
        with kf.reports() as log:
            ours = of(driven, potentials, **options)
            monkeypatch.setattr(stepped_signal, "MANY_BIASES", 0)
            integral = of(driven, potentials, **options)
        assert [report.sidebands is None for report in log] == [True, False]
        assert abs(integral).max() > 100 * tol
        assert_close(ours, integral, atol=tol)

    @pytest.mark.parametrize("first_precision", [None, 1e3])
    def test_compressed_wire(self, first_precision, monkeypatch, smalls):
        """A crude start only takes longer."""
        if first_precision:
            monkeypatch.setattr(stepped_signal, "FIRST_MEAN", first_precision)
        driven = strip(200)(0.005, SLOW_STEPS)
        self.both_ways(monkeypatch, driven, [[0.004, 0], [0, 0.01]], 2e-6)
        assert not any(small.is_whole for small in smalls)

    def test_pumped_current_with_the_fermi_level_between_two_sidebands(self):
        driven = strip(4)(1.5, STEPS)
        ours = kf.current(driven, [0.2, 0.2], tol=1e-6, solver="reduced")
        exact = kf.current(driven, [0.2, 0.2], tol=1e-6, solver="modes")
        assert abs(exact).max() > 1e-4
        assert_close(ours, exact, atol=1e-6)

    @pytest.mark.handover
    def test_superconducting_lead(self, monkeypatch):
        driven = lifted(8, "superconducting", "steps", width=1, length=30)
        self.both_ways(monkeypatch, driven, [0.02, 0], 1e-5)

    @pytest.mark.parametrize(
        ("shape", "quantity"),
        [
            ({"length": 2, "has_holes": True}, kf.heat_current),
            ({"length": 2, "width": 2, "is_padded": True}, kf.absorbed_power),
        ],
    )
    def test_heat_and_power(self, shape, quantity, monkeypatch):
        driven = strip(**shape)(1.5, STEPS)
        self.both_ways(monkeypatch, driven, [0.4, -0.1], 1e-4, quantity, hot=0.2)

    def test_heat_under_a_voltage_on_all_leads_is_that_under_a_gate(self):
        lift, wave = wide_band_chain(3, -0.6, [0.3, 0.5]), kf.Square(0.2, -0.2)
        raised = lift(1.5, lead_voltages={0: wave, 1: wave})
        gated = lift(1.5, {"a": kf.Square(-0.2, 0.2)})
        options = {"potentials": [0.4, -0.1], "params": {"a": 0}, "tol": 1e-4}
        ours = kf.heat_current(raised, solver="reduced", **options)
        exact = kf.heat_current(gated, solver="modes", **options | {"params": None})
        assert_close(ours, exact, atol=1e-4)

    def test_heat_between_wide_bands_on_one_site(self, monkeypatch):
        """The energy that each lead puts into the site diverges as a logarithm."""
        driven = wide_band_chain(1, 0, [0.3, 0.5])(1.5, {"a": kf.Square(0.1, -0.1)})
        self.both_ways(monkeypatch, driven, [0.4, 0], 1e-4, kf.heat_current, hot=0.4)

    def test_heat_is_a_tiny_part_of_the_sea(self, monkeypatch):
        omega = 1e-3
        drive = {"a": kf.Square(omega, -omega), "b": kf.Cosine(0)}
        arguments = strip(5)(omega, drive), [omega, 0], 2e-3 * omega**2
        self.both_ways(monkeypatch, *arguments, kf.heat_current, hot=0.37 * omega)


class TestMergedModes:
    """A dimer is damped critically, so that each step has only one mode."""

    def dimer(self, hopping=-0.25):
        return wide_band_chain(2, hopping, [0.5, 0.5])(0.7, {"a": kf.Square(0.3, -0.2)})

    @pytest.mark.handover
    @pytest.mark.parametrize(
        "call",
        [
            functools.partial(kf.current, potentials=[0.3, 0]),
            functools.partial(kf.heat_current, potentials=[0.3, 0]),
            functools.partial(kf.instantaneous_current, potentials=[0.3, 0], times=2),
            functools.partial(kf.conductance, bias=0.1, temperature=0.05),
            functools.partial(kf.density, energy=0.1),
        ],
    )
    def test_against_a_dimer_nearby(self, call):
        ours = call(self.dimer(), solver="reduced", tol=2e-3)
        assert_close(ours, call(self.dimer(-0.250001), tol=2e-4), atol=2e-3)

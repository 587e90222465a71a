"""I(t) of a `quantity` such as spin."""

from unittest import mock

import kwant
import numpy as np
import pytest
import scipy.linalg as la
from scipy.integrate import quad_vec

import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._observables import currents
from systems import ONE, X, Y, Z, chain_lead

OMEGA = 1.3
SHARES = np.array([0.13, 0.47, 0.86])
SMOOTH = {"a": kf.Cosine(0.4, phase=0.3), "b": kf.Cosine(0.3, phase=1.4)}
STEPS = {
    "a": kf.Steps([0.3, -0.2, 0.1], [0.3, 0.4, 0.3]),
    "b": kf.Square(0.1, -0.2, 0.3),
}
KICKS = {"a": kf.Kick(0.3), "b": kf.Square(0.1, -0.2, 0.3)}
VOLTAGE, JUMPS = {0: kf.Cosine(0.3, phase=0.8)}, {0: kf.Square(0.35, -0.15, 0.3)}
CHARGE = np.kron(Z, ONE)
# The leads conserve the spin along this axis.
SPIN = 0.6 * X + 0.48 * Y + 0.64 * Z
PAIR, NAMBU = kwant.lattice.chain(norbs=2), kwant.lattice.chain(norbs=4)


def with_holes(matrix):
    """A term of the electrons, with its partner in the basis of singlet pairing."""
    return np.kron(np.diag([1, 0]), matrix) - np.kron(
        np.diag([0, 1]), Y @ np.conj(matrix) @ Y
    )


def magnet(cells=0, axes=(SPIN, SPIN)):
    """Two sites in fields that turn the spin, between leads with these `axes`."""
    syst = kwant.Builder()
    syst[PAIR(0)] = lambda site, a: 0.2 * Z + a * (X + 0.5 * ONE)
    syst[PAIR(1)] = lambda site, b: 0.3 * X + b * Y
    syst[PAIR(1), PAIR(0)] = -0.8 * ONE + 0.3j * Y
    for direction, axis in zip((-1, 1), axes, strict=True):
        hopping = -np.exp(0.3j) * ONE + 0.1j * axis
        lead = chain_lead(direction, 0.3 * ONE + 0.2 * direction * axis, hopping, PAIR)
        syst.attach_lead(lead, add_cells=cells)
    return syst


def junction(cells=0, electrode=None):
    """A magnet between a normal lead and a superconductor, which may begin with a site
    that has the field `electrode`."""
    syst, hopping = kwant.Builder(), with_holes(-ONE)
    paired = with_holes(0.3 * ONE) + 0.4 * np.kron(X, ONE)
    syst[NAMBU(0)] = lambda site, a, b: with_holes(0.4 * Z + a * X + b * (Y + ONE))
    if electrode is not None:
        syst[NAMBU(1)] = paired + with_holes(electrode)
        syst[NAMBU(1), NAMBU(0)] = with_holes(-0.8 * ONE + 0.2j * X)
    for direction, onsite in (-1, with_holes(0.2 * SPIN)), (1, paired):
        syst.attach_lead(chain_lead(direction, onsite, hopping, NAMBU), add_cells=cells)
    return syst


def collinear(spin, cells=0):
    """Sites on which `spin` is conserved. If that is a number, they hold one spin."""
    one = np.eye(len(np.atleast_2d(spin)))
    lattice, syst = kwant.lattice.chain(norbs=len(one)), kwant.Builder()
    syst[lattice(0)] = syst[lattice(2)] = lambda site, b: 0.3 * spin + b * one
    syst[lattice(1)] = lambda site, a: 0.2 * one + a * (spin + 0.5 * one)
    syst[lattice.neighbors()] = -0.8 * one + 0.3j * spin
    lead = chain_lead(-1, 0.3 * one + 0.2 * spin, 0.1j * spin - one, lattice)
    syst.attach_lead(lead, add_cells=cells)
    kf.attach_wide_band_lead(syst, [lattice(2)], 0.7)
    return syst


def strip(length, width, cells=0, has_holes=False):
    """A disordered strip with spin-orbit coupling, in a weak drive."""
    rng, full = np.random.default_rng(0), with_holes if has_holes else np.asarray
    lattice, syst = kwant.lattice.square(norbs=len(full(ONE))), kwant.Builder()
    gate, field, level = full(0.01 * ONE), full(0.01 * X), (0.5 + 2 * (width > 1)) * ONE

    def onsite(value):
        return lambda site, a, b: value + a * field + b * gate

    pairing = 0.05 * np.kron(X, ONE) if has_holes else 0
    for x, y in np.ndindex(length, width):
        value = full(level + 0.1 * rng.normal() * Y + 0.3 * Z)
        syst[lattice(x, y)] = onsite(value + pairing)
    syst[lattice.neighbors()] = full(-ONE + 0.1j * X)
    for direction in -1, 1:
        lead = kwant.Builder(kwant.TranslationalSymmetry([direction, 0]))
        lead[(lattice(0, y) for y in range(width))] = full(level + 0.2 * SPIN)
        lead[lattice.neighbors()] = full(-ONE)
        syst.attach_lead(lead, add_cells=cells)
    return syst


def lifted(syst, drive=SMOOTH, charge=1, omega=OMEGA, **options):
    return kf.lift(syst.finalized(), omega, drive, charge=charge, **options)


def potentials(driven):
    return np.array([0.3, -0.1]) * driven.omega


def signal(driven, quantity=SPIN, shares=SHARES, tol=1e-3, **options):
    times = 2 * np.pi / driven.omega * shares
    return kf.instantaneous_current(
        driven, potentials(driven), times, quantity=quantity, tol=tol, **options
    )


def assert_mean(driven, quantity, tol, **options):
    found = signal(driven, quantity, np.arange(16) / 16, tol, **options)
    mean = kf.current(driven, potentials(driven), quantity=quantity, tol=tol)
    assert_close(found.mean(axis=0), mean, atol=2 * tol)
    assert abs(mean).max() > 10 * tol


@pytest.mark.parametrize("solver", ["reduced", "sparse"])
def test_precessing_magnet_is_static_in_its_rotating_frame(solver):
    """There, each spin has a Fermi level of its own. No state is bound."""
    syst, hopping, warmth = kwant.Builder(), 0.3 * np.exp(0.4j) * ONE + 0.1j * Z, 0.05
    syst[PAIR(0)] = lambda site, a, b: 0.2 * Z + a * X + b * Y
    syst[PAIR(1)], syst[PAIR(1), PAIR(0)] = -0.1 * ONE, hopping
    for direction in -1, 1:
        syst.attach_lead(chain_lead(direction, 0 * ONE, -ONE, PAIR))
    drive = {"a": kf.Cosine(0.3), "b": kf.Cosine(0.3, phase=-np.pi / 2)}
    driven = lifted(syst, drive)
    static = np.block([[0.2 * Z + 0.3 * X, hopping.conj().T], [hopping, -0.1 * ONE]])
    shifts = OMEGA / 2 * np.array([1, -1, 1, -1])

    def flows(energy):
        """The matrix whose trace with a quantity gives its current."""
        x = (energy + shifts + 0j) / 2
        sigma = np.diag(x - np.sqrt(x - 1) * np.sqrt(x + 1))
        above = energy + shifts - potentials(driven).repeat(2)
        fed = -2 * sigma.imag / (1 + np.exp(above / warmth))
        green = np.linalg.inv(2 * np.diag(x) - static - sigma)
        return (sigma @ green + np.eye(4)) @ fed @ green.conj().T

    edges = np.sort(np.add.outer([-2, 2], shifts[:2]).ravel())
    total = quad_vec(flows, edges[0], edges[-1], 1e-6, points=edges[1:-1])[0]
    expected = []
    for frame in (la.expm(-1j * np.pi * share * Z) for share in SHARES):
        turned = frame.conj().T @ SPIN @ frame
        expected.append([np.trace(turned @ x) for x in (total[:2, :2], total[2:, 2:])])
    found = signal(driven, tol=1e-4, temperature=warmth, solver=solver)
    assert_close(found, 2 * np.imag(expected), atol=1e-4)
    assert np.ptp(found, axis=0).min() > 0.01


@pytest.mark.parametrize(
    ("drive", "voltages", "options"),
    [
        (SMOOTH, VOLTAGE, {"sidebands": 4}),
        (STEPS, JUMPS, {"solver": "reduced"}),
        (KICKS, None, {"sidebands": 3}),
    ],
    ids=["smooth", "steps", "kicks"],
)
def test_two_spins_are_two_charge_currents(drive, voltages, options):
    """Each counts by its own value, in any basis and behind any padding."""
    up, down, found = (
        signal(lifted(syst, drive, lead_voltages=voltages), quantity, **options)
        for syst, quantity in [
            (collinear(1), None),
            (collinear(-1), None),
            (collinear(SPIN, 1), 0.25 * ONE + 0.75 * SPIN),
        ]
    )
    assert_close(found, up - 0.5 * down, atol=2.5e-3)
    assert abs(up - down).max(axis=0).min() > 0.05


class TestSmallDevice:
    def test_against_keldysh(self, smalls):
        """With padding, and with a voltage on it. Only one spin counts."""
        drive = {"a": kf.Cosine(0.1, phase=0.3), "b": kf.Cosine(0.1, phase=1.4)}
        voltages = {0: kf.Cosine(0.001, phase=0.8)}
        driven = lifted(strip(30, 1, 1), drive, omega=0.006, lead_voltages=voltages)
        ours, exact = (
            signal(driven, (ONE + SPIN) / 2, tol=1e-5, solver=solver)
            for solver in ("reduced", "sparse")
        )
        assert not smalls[-1].is_whole
        assert_close(ours, exact, atol=1e-5)
        assert np.ptp(exact, axis=0).min() > 5e-4

    def test_mean_with_holes(self):
        driven = lifted(strip(3, 1, has_holes=True), charge=CHARGE, omega=0.1)
        assert_mean(driven, with_holes(SPIN), 1e-5, solver="reduced")

    def test_charge_as_a_quantity_with_holes_under_steps(self):
        syst = kwant.Builder()
        syst[PAIR(0)] = lambda site, a, b: a * Z + (0.3 + b) * X
        for rate in 0.4, 0.7:
            kf.attach_wide_band_lead(syst, [PAIR(0)], rate)
        driven = lifted(syst, STEPS, Z)
        found, expected = (signal(driven, q, solver="reduced") for q in (Z, None))
        assert_close(found, expected, atol=2e-3)
        assert abs(expected).max() > 0.1

    def test_leads_of_a_large_device_exert_no_torque_under_steps(self, smalls):
        """They would, if both spins shared one fit. These steps are very weak."""
        drive = {"a": kf.Square(1e-4, -1e-4), "b": kf.Square(0, 0)}
        driven = lifted(strip(150, 2), drive, omega=2e-4)
        found = signal(driven, tol=1e-6, solver="reduced")
        params = {"a": 0, "b": 0}
        static = kf.lift(driven.system, charge=1)
        expected = kf.current(static, potentials(driven), params=params, quantity=SPIN)
        assert not smalls[-1].is_whole
        assert_close(found, np.tile(expected, (3, 1)), atol=2e-6)
        assert abs(expected).max() > 1e-5

    def test_tol_has_the_unit_of_the_quantity(self):
        driven = lifted(strip(1, 1), omega=0.1)
        with kf.reports() as log:
            plain = signal(driven, tol=1e-5, solver="reduced")
            scaled = signal(driven, 1e-20 * SPIN, tol=1e-25, solver="reduced")
        assert_close(1e20 * scaled, plain, atol=1e-9)
        assert_close(1e20 * log[1].error, log[0].error, rtol=0.01)


@pytest.mark.parametrize("solver", ["reduced", "sparse"])
class TestInput:
    def test_lead_that_does_not_conserve_it(self, solver):
        driven = lifted(
            magnet(1, (SPIN, X)), {"a": kf.Cosine(0.02), "b": kf.Cosine(0)}, omega=0.1
        )
        with pytest.warns(RuntimeWarning, match=r"leads \[1\] do not conserve") as seen:
            found = signal(driven, tol=1e-2, solver=solver)
        assert len(seen) == 1
        assert np.isfinite(found[:, 0]).all() and np.isnan(found[:, 1]).all()

    @pytest.mark.parametrize(
        ("quantity", "error", "message"),
        [
            (X, ValueError, "No lead conserves"),
            (1j * SPIN, ValueError, "must be Hermitian"),
            (np.eye(3), ValueError, "has the shape"),
            ("spin", TypeError, "must be a number"),
        ],
    )
    def test_errors(self, quantity, error, message, solver):
        with pytest.raises(error, match=message):
            signal(lifted(magnet()), quantity, solver=solver)


class TestPadding:
    """The cells that attach_lead adds are part of the lead, in any window."""

    @pytest.mark.parametrize("drive", [SMOOTH, KICKS], ids=["smooth", "kicks"])
    def test_normal_leads(self, drive):
        bare, padded = (signal(lifted(magnet(n), drive), sidebands=2) for n in (0, 2))
        assert_close(padded, bare, atol=2e-3)
        assert np.ptp(bare, axis=0).min() > 0.05

    @pytest.mark.parametrize("solver", ["reduced", "sparse"])
    def test_hoppings_that_turn_the_spin_there_leave_the_mean(self, solver):
        syst = strip(1, 1, 2)
        lattice = next(iter(syst.sites())).family
        syst[lattice(0, 0), lattice(-1, 0)] = -ONE + 0.4j * Y
        syst[lattice(-1, 0), lattice(-2, 0)] = -ONE + 0.4j * X
        syst[lattice(2, 0), lattice(1, 0)] = lambda to, source, a: -ONE + 0.02j * a * Y
        assert_mean(lifted(syst, omega=0.05), SPIN, 1e-5, solver=solver)

    @pytest.mark.parametrize("electrode", [None, 0.3 * Y], ids=["bare", "electrode"])
    def test_superconductor(self, electrode):
        """Its electrode turns the spin, which is counted before that."""
        spin, found = with_holes(SPIN), []
        for cells in 0, 2:
            named = {} if electrode is None else {1: lambda site: site.pos[0] > 0}
            driven = lifted(junction(cells, electrode), charge=CHARGE, electrodes=named)
            times = np.arange(16) * np.pi / 8 / OMEGA
            found.append(
                kf.instantaneous_current(
                    driven, [0.7, 0], times, quantity=spin, sidebands=3
                )
            )
        assert_close(*found, atol=1e-3)
        mean = kf.current(driven, [0.7, 0], quantity=spin)
        assert_close(found[1].mean(axis=0), mean, atol=2e-3)
        assert np.ptp(found[0], axis=0).min() > 0.05

    def test_broadened_superconductor_loses_no_spin_there(self):
        bare, padded = (
            kf.current(
                kf.lift(junction(cells).finalized(), charge=CHARGE),
                [0.7, 0],
                params={"a": 0.2, "b": 0.1},
                quantity=with_holes(SPIN),
                dynes=0.05,
                tol=1e-5,
            )
            for cells in (0, 2)
        )
        assert_close(padded, bare, atol=2e-5)

    def test_lead_that_ends_in_majoranas(self):
        """One in a Kitaev chain for each spin. Such a lead acts through copies."""
        found = []
        for cells in 0, 1:
            syst = kwant.Builder()
            syst[NAMBU(0)] = lambda site, a, b: np.kron(Z, a * X) + b * np.kron(ONE, Y)
            for direction, pairing in (-1, 0), (1, 0.5j * np.kron(Y, ONE)):
                lead = chain_lead(direction, 0.3 * CHARGE, pairing - CHARGE, NAMBU)
                syst.attach_lead(lead, add_cells=cells)
            driven = lifted(syst, charge=CHARGE)
            found.append(
                kf.instantaneous_current(
                    driven, [0.4, 0], [1, 2], quantity=np.kron(ONE, Y), sidebands=2
                )
            )
        assert_close(*found, atol=1e-4)
        assert np.ptp(found[0], axis=0).min() > 0.01


@pytest.mark.parametrize("quantity", [None, Z])
def test_default_tol_between_normal_leads_follows_the_bias(quantity):
    """The gap of the region, ten times the range of the bias, must not loosen it."""
    syst = kwant.Builder()
    syst[(PAIR(i) for i in range(8))] = 0.3 * Z + 0.2 * X
    syst[PAIR.neighbors()] = -Z
    for direction in -1, 1:
        syst.attach_lead(chain_lead(direction, 0.3 * Z, -Z, PAIR))
    driven = kf.lift(syst.finalized(), charge=Z)
    checked = currents.checked_accuracy
    with mock.patch.object(currents, "checked_accuracy", wraps=checked) as spy:
        kf.instantaneous_current(driven, [0.01, 0], [0], quantity=quantity)
    # Electrons and holes fill the range from -0.01 to 0.01.
    assert [call.args[-1] for call in spy.call_args_list] == [pytest.approx(0.02)]

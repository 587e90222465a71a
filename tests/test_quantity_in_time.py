"""I(t) of a `quantity` such as spin."""

import kwant
import numpy as np
import pytest

import kwant_floquet as kf
from comparing import assert_close
from systems import ONE, X, Y, Z, chain_lead

OMEGA = 1.3
TIMES = np.array([0.13, 0.47, 0.86]) * 2 * np.pi / OMEGA
SMOOTH = {"a": kf.Cosine(0.4, phase=0.3), "b": kf.Cosine(0.3, phase=1.4)}
VOLTAGE = {0: kf.Cosine(0.3, phase=0.8)}
# The leads conserve the spin along this axis.
SPIN = 0.6 * X + 0.48 * Y + 0.64 * Z
HOPPING = -np.exp(0.3j) * ONE + 0.1j * SPIN
PAIR, NAMBU = kwant.lattice.chain(norbs=2), kwant.lattice.chain(norbs=4)


def with_holes(matrix):
    """A term of the electrons, with its partner in the basis of singlet pairing."""
    return np.kron(np.diag([1, 0]), matrix) - np.kron(
        np.diag([0, 1]), Y @ np.conj(matrix) @ Y
    )


def magnet(cells=0):
    """Two sites in fields that turn the spin, between polarized leads."""
    syst = kwant.Builder()
    syst[PAIR(0)] = lambda site, a: 0.2 * Z + a * (X + 0.5 * ONE)
    syst[PAIR(1)] = lambda site, b: 0.3 * X + b * Y
    syst[PAIR(1), PAIR(0)] = -0.8 * ONE + 0.3j * Y
    for direction, field in (-1, 0.2), (1, -0.1):
        lead = chain_lead(direction, 0.3 * ONE + field * SPIN, HOPPING, PAIR)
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


def lifted(syst, drive=SMOOTH, charge=1, **options):
    return kf.lift(syst.finalized(), OMEGA, drive, charge=charge, **options)


def signal(driven, quantity=SPIN, times=TIMES, tol=1e-4, **options):
    return kf.instantaneous_current(
        driven, [0.4, -0.1], times, quantity=quantity, tol=tol, **options
    )


def period(count):
    return np.arange(count) * 2 * np.pi / OMEGA / count


class TestPadding:
    """The cells that attach_lead adds are part of the lead."""

    def test_normal_leads(self):
        bare, padded = (
            signal(lifted(magnet(n), lead_voltages=VOLTAGE), solver="sparse")
            for n in (0, 2)
        )
        assert_close(padded, bare, atol=2e-4)
        assert np.ptp(bare, axis=0).min() > 0.01

    def test_hoppings_that_turn_the_spin_there_leave_the_mean(self):
        syst = magnet(2)
        syst[PAIR(0), PAIR(-1)] = syst[PAIR(-1), PAIR(-2)] = -ONE + 0.4j * X
        syst[PAIR(3), PAIR(2)] = lambda to, source, a: -ONE + 1j * a * Y
        driven = lifted(syst)
        mean = kf.current(driven, [0.4, -0.1], quantity=SPIN, tol=1e-4)
        found = signal(driven, times=period(12), solver="sparse")
        assert_close(found.mean(axis=0), mean, atol=2e-4)

    @pytest.mark.parametrize("electrode", [None, 0.3 * Y])
    def test_superconductor(self, electrode):
        """Its electrode turns the spin, which is counted before that."""
        spin, found = with_holes(SPIN), []
        for cells in 0, 2:
            named = {} if electrode is None else {1: lambda site: site.pos[0] > 0}
            syst = junction(cells, electrode)
            driven = lifted(syst, charge=np.kron(Z, ONE), electrodes=named)
            found.append(signal(driven, spin, period(12), tol=1e-3))
        assert_close(found[1], found[0], atol=2e-3)
        mean = kf.current(driven, [0.4, -0.1], quantity=spin, tol=1e-3)
        assert_close(found[1].mean(axis=0), mean, atol=2e-3)
        assert np.ptp(found[0], axis=0).min() > 0.05

    def test_broadened_superconductor_loses_no_spin_there(self):
        bare, padded = (
            kf.current(
                kf.lift(junction(cells).finalized(), charge=np.kron(Z, ONE)),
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
        charge, found = np.kron(Z, ONE), []
        for cells in 0, 1:
            syst = kwant.Builder()
            syst[NAMBU(0)] = lambda site, a, b: np.kron(Z, a * X) + b * np.kron(ONE, Y)
            for direction, pairing in (-1, 0), (1, 0.5j * np.kron(Y, ONE)):
                lead = chain_lead(direction, 0.3 * charge, pairing - charge, NAMBU)
                syst.attach_lead(lead, add_cells=cells)
            driven = lifted(syst, charge=charge)
            found.append(signal(driven, np.kron(ONE, Y), tol=1e-2, sidebands=3))
        assert_close(*found, atol=1e-4)
        assert np.ptp(found[0], axis=0).min() > 0.01

"""Light on rings and wrapped lattices, and fields that are not numbers."""

import copy
import types

import kwant
import numpy as np
import pytest
import scipy.linalg as la
from scipy.special import j0

import kwant_floquet as kf
from comparing import assert_close
from lattices import needs_kwants_gauge
from systems import CHAIN, ONE, X, Z, complex_matrix

SQUARE, HONEYCOMB = kwant.lattice.square(norbs=1), kwant.lattice.honeycomb(norbs=1)


def quasienergies_by_exponentials(hamiltonian, omega, steps=2000):
    propagator = np.eye(len(hamiltonian(0)))
    for phase in 2 * np.pi * (np.arange(steps) + 0.5) / steps:
        propagator = (
            la.expm(-2j * np.pi / omega / steps * hamiltonian(phase)) @ propagator
        )
    return np.sort(-np.angle(la.eigvals(propagator))) * omega / (2 * np.pi)


def bulk(lattice):
    syst = kwant.Builder(kwant.TranslationalSymmetry(*lattice.prim_vecs))
    syst[lattice.shape(lambda r: True, (0, 0))] = 0
    syst[lattice.neighbors()] = -1
    return syst


def spectrum(builder, polarization, omega=9, **options):
    lit, drive = kf.illuminate(builder, polarization, **options)
    return kf.quasienergies(kf.lift(lit.finalized(), omega, drive))


def test_light_comes_before_wraparound():
    graphene, wrap = bulk(HONEYCOMB), kwant.wraparound.wraparound
    for wrapped in (wrap(graphene), wrap(graphene, keep=0), copy.copy(wrap(graphene))):
        with pytest.raises(ValueError, match=r"light first.*wraparound\(lit\)"):
            kf.illuminate(wrapped, (0.8, 0.8j))

    angles = np.pi / 2 + 2 * np.pi / 3 * np.arange(3)
    bonds = np.c_[np.cos(angles), np.sin(angles)] / np.sqrt(3)

    def at_dirac_point(phase):
        momentum = [4 * np.pi / 3 + 0.8 * np.cos(phase), 0.8 * np.sin(phase)]
        entry = -np.exp(1j * bonds @ momentum).sum()
        return np.array([[0, entry], [entry.conjugate(), 0]])

    lit, drive = kf.illuminate(graphene, (0.8, 0.8j))
    driven = kf.lift(wrap(lit).finalized(), 8, drive)
    assert_close(
        kf.bands(driven, [2 * np.pi / 3, -2 * np.pi / 3]),
        quasienergies_by_exponentials(at_dirac_point, 8),
        atol=1e-6,
    )


@pytest.mark.parametrize("length", [3, 4, 8])
def test_ring_closed_by_hand(length):
    ring = kwant.Builder()
    ring[map(CHAIN, range(length))] = 0
    ring[CHAIN.neighbors()] = ring[CHAIN(0), CHAIN(length - 1)] = -1
    with pytest.warns(kf.AccuracyWarning, match=r"closes a ring.*periods="):
        as_drawn = spectrum(ring, [1.0])
    assert_close(spectrum(ring, [1.0], periods=()), as_drawn)
    exact = np.sort(-2 * j0(1) * np.cos(2 * np.pi * np.arange(length) / length))
    for periods in (length, [length], [[length]]):
        assert_close(spectrum(ring, [1.0], periods=periods), exact, atol=1e-10)
    with pytest.raises(ValueError, match=r"`periods` must be.*1 component"):
        kf.illuminate(ring, [1.0], periods=[(length, 0)])


def closed_by_hand(lattice, cells, closed):
    syst, template = kwant.Builder(), bulk(lattice)
    syst[(sub(*tag) for sub in lattice.sublattices for tag in np.ndindex(cells))] = 0
    for site in list(syst.sites()):
        for other in template.neighbors(site):
            other = other.family(*np.where(closed, np.mod(other.tag, cells), other.tag))
            if other in syst:
                syst[site, other] = -1
    return syst


@pytest.mark.parametrize("lattice", [SQUARE, HONEYCOMB])
def test_torus_has_the_bands_of_the_bulk(lattice):
    torus, light = closed_by_hand(lattice, (3, 4), True), (0.5, 0.7j)
    periods = np.array([[3], [4]]) * lattice.prim_vecs
    for given in (None, periods[:1], periods[1:]):
        with pytest.warns(kf.AccuracyWarning, match="closes a ring"):
            kf.illuminate(torus, light, periods=given)
    lit, drive = kf.illuminate(bulk(lattice), light)
    driven = kf.lift(kwant.wraparound.wraparound(lit).finalized(), 9, drive)
    momenta = 2 * np.pi * np.array(list(np.ndindex(3, 4))) / (3, 4)
    expected = np.sort(kf.bands(driven, momenta), axis=None)
    assert_close(spectrum(torus, light, periods=periods), expected, atol=1e-10)


def test_long_tubes_are_noticed():
    infinite = kwant.Builder(kwant.TranslationalSymmetry([1, 0]))
    infinite[(SQUARE(0, y) for y in range(4))] = 0
    infinite[SQUARE.neighbors()] = infinite[SQUARE(0, 0), SQUARE(0, 3)] = -1
    cases = [
        closed_by_hand(HONEYCOMB, (40, 4), (False, True)),
        closed_by_hand(HONEYCOMB, (4, 40), (True, False)),
    ]
    for tube in (infinite, *cases):
        with pytest.warns(kf.AccuracyWarning, match="closes a ring"):
            kf.illuminate(tube, (0.5, 0.5j))


@pytest.mark.parametrize(
    ("lattice", "cells", "orders"),
    [
        (CHAIN, (4,), (1, 2)),
        (CHAIN, (12,), (1, 3)),
        (SQUARE, (2, 2), (1, 2)),
        (SQUARE, (5, 6), (1, 2, 3)),
        (kwant.lattice.general([(1, 0), (0, 3)], norbs=1), (9, 2), (1, 3)),
        (HONEYCOMB, (4, 4), (1, 2, 3)),
    ],
)
def test_further_neighbours_close_no_ring(lattice, cells, orders):
    syst = kwant.Builder()
    syst[(sub(*tag) for sub in lattice.sublattices for tag in np.ndindex(cells))] = 0
    for order in orders:
        syst[lattice.neighbors(order)] = -1
    _, drive = kf.illuminate(syst, [0.5] * len(cells))  # A warning would raise.
    assert list(drive) == ["vector_potential"]


@pytest.mark.parametrize("charge", [1, [[1, 0], [0, -1]]])
def test_nested_lists_as_values(charge):
    lattice, matrix = kwant.lattice.chain(norbs=2), -Z + 0.3j * X @ (ONE + Z)

    def result(hopping):
        syst = kwant.Builder()
        syst[map(lattice, range(3))], syst[lattice.neighbors()] = X.tolist(), hopping
        return spectrum(syst, [0.5], charge=charge)

    rows = matrix.tolist()
    for hopping in (rows, tuple(map(tuple, rows)), lambda to, source: rows):
        assert_close(result(hopping), result(matrix), atol=1e-12)


@needs_kwants_gauge
def test_magnetic_field_from_add_peierls_phase_oscillates():
    dot = kwant.Builder()
    dot[(SQUARE(*r) for r in np.ndindex(3, 3))] = 0
    dot[SQUARE.neighbors()] = -1
    syst, gauge = kwant.builder.add_peierls_phase(dot)

    def peierls(phase):
        return gauge(0.2 + 0.1 * np.cos(phase))["phi"]

    expected = quasienergies_by_exponentials(
        lambda phase: syst.hamiltonian_submatrix(params={"phi": peierls(phase)}),
        10,
        400,
    )
    driven = kf.lift(syst, 10, {"phi": kf.Periodic(peierls)})
    assert_close(kf.quasienergies(driven), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("pack", "unpack"),
    [
        (lambda x: {"u": x}, lambda p: p["u"]),
        (lambda x: types.SimpleNamespace(u=x), lambda p: p.u),
        (lambda x: ["label", [x], 0], lambda p: p[1][0]),
        (lambda x: x.hex(), float.fromhex),
        (lambda x: x if x > 0 else [0, x], lambda p: np.sum(p)),
    ],
)
def test_periodic_takes_any_value_and_finds_its_jumps(pack, unpack):
    syst = kwant.Builder()
    syst[CHAIN(0)], syst[CHAIN(1)] = (lambda site, p: unpack(p)), 0
    syst[CHAIN.neighbors()] = -1
    wave = kf.Periodic(lambda phase: pack(0.7 if phase < 0.6 * np.pi else -0.4))
    result = kf.quasienergies(kf.lift(syst.finalized(), 3, {"p": wave}))
    syst[CHAIN(0)] = lambda site, p: p
    expected = kf.quasienergies(
        kf.lift(syst.finalized(), 3, {"p": kf.Square(0.7, -0.4, 0.3)})
    )
    assert_close(result, expected, atol=1e-10)


@pytest.mark.parametrize("charge", [1, Z, X])
def test_constant_hoppings_are_read_as_kwant_reads_them(charge):
    """They are read all at once, and not through their value functions."""
    rng, lattice, syst = (
        np.random.default_rng(0),
        kwant.lattice.square(norbs=2),
        kwant.Builder(),
    )
    syst[(lattice(*xy) for xy in np.ndindex(3, 2))] = 0 * Z
    for bond in [h for kind in lattice.neighbors() for h in kind(syst)]:
        syst[bond] = complex_matrix(rng, 2)
    lit, drive = kf.illuminate(syst, (0.4, 0.3j), charge=charge)
    lit = lit.finalized()
    h = kf.lift(lit, 1, drive, charge=charge)._closed(None)[0]
    for phase in 0.7, 4:
        ours = h.static + h.driven_part(h.series.pieces[0].values(np.array([phase]))[0])
        params = {name: wave(phase) for name, wave in drive.items()}
        assert_close(
            ours.toarray(), lit.hamiltonian_submatrix(params=params), atol=1e-11
        )

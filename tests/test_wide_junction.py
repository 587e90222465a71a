"""Wide superconducting leads: their closed form, and their few ports."""

import kwant
import numpy as np
import pytest
from hypothesis import given, settings
from scipy.linalg import block_diag
from scipy.stats import unitary_group

import kwant_floquet as kf
from comparing import assert_close
from junctions import decimated, turned
from kwant_floquet._keldysh import narrowing
from kwant_floquet._keldysh.divided import DividedDevice
from kwant_floquet._system.bulk import Bulk
from systems import X, Z, seeds

WIDTH = 5


def planar(length=3, field=0.0, is_normal=False, **drive):
    """One channel is open. A `field` keeps the leads from falling into chains."""
    lat, syst = kwant.lattice.square(norbs=2), kwant.Builder()
    for x, y in np.ndindex(length, WIDTH):
        syst[lat(x, y)] = (3.4 + kwant.digest.gauss(str((x, y))) / 2) * Z
    syst[lat.neighbors()] = -Z
    for direction, gap, phase in (-1, 0.05 * (not is_normal), 0), (1, 0.05, 1.5):
        lead = kwant.Builder(kwant.TranslationalSymmetry((direction, 0)))
        lead[(lat(0, y) for y in range(WIDTH))] = 3.4 * Z + gap * turned(X, phase)
        lead[lat.neighbors()] = -Z
        for y in range(WIDTH):
            lead[lat(1, y), lat(0, y)] = -Z * np.exp(1j * field * (y - 2) * Z)
        syst.attach_lead(lead)
    return kf.lift(syst.finalized(), charge=Z, **drive)


@pytest.fixture
def contacts(monkeypatch):
    """How many contacts each stand-in has."""
    seen, narrowed = [], DividedDevice.narrowed
    # These leads are kept narrow, so that the reference is quick.
    monkeypatch.setattr(narrowing, "FEW_CHANNELS", 4)

    def recording(*arguments):
        made = narrowed(*arguments)
        seen.append(len(made.region.contacts))
        return made

    monkeypatch.setattr(DividedDevice, "narrowed", recording)
    return seen


def whole(monkeypatch, function, *arguments, **options):
    with monkeypatch.context() as patch:
        patch.setattr(narrowing, "FEW_CHANNELS", 1000)
        return function(*arguments, **options)


MICROWAVES = {"omega": 0.12, "lead_voltages": {0: kf.Cosine(0.03)}}


@pytest.mark.parametrize(
    ("model", "function", "where"),
    [
        ({}, kf.current, [0.07, 0]),
        ({"field": 0.003}, kf.current, [0.07, 0]),
        ({"length": 2, **MICROWAVES}, kf.current, [0, 0]),
        ({}, kf.conductance, 0.13),
        ({"is_normal": True}, kf.current, [0.01, 0.08]),
    ],
    ids=["biased", "field", "short under microwaves", "slope", "normal lead"],
)
def test_ports_against_all_orbitals(model, function, where, contacts, monkeypatch):
    driven, tol = planar(**model), 1e-3 if function is kf.conductance else 1e-4
    result = function(driven, where, tol=tol)
    assert 0 < min(contacts) <= 2 * WIDTH
    assert_close(result, whole(monkeypatch, function, driven, where, tol=tol), atol=tol)


def test_stand_ins_share_the_modes_of_a_lead(contacts, monkeypatch):
    asked, continued = [], Bulk.continued

    def recording(bulk, energies, *rest):
        asked.extend((id(bulk), x) for x in energies if x.imag < 1e-10)
        return continued(bulk, energies, *rest)

    monkeypatch.setattr(Bulk, "continued", recording)
    kf.current(planar(field=0.003), [0.13, 0], tol=1e-3)
    assert len(contacts) > 1 and len(set(asked)) > 0.95 * len(asked) > 0


def test_too_few_ports_at_first(contacts, monkeypatch):
    driven = planar()
    expected = whole(monkeypatch, kf.current, driven, [0.13, 0], tol=1e-5)
    monkeypatch.setattr(narrowing, "FIRST_PORTS", 1e9)
    assert_close(kf.current(driven, [0.13, 0], tol=1e-5), expected, atol=1e-5)
    assert contacts[0] < 8


@settings(max_examples=5)
@given(seeds)
def test_closed_form_of_paired_chains(seed):
    """Chains that may be equal, as two spins are, in a scrambled basis."""
    rng = np.random.default_rng(seed)
    levels, centres, gaps, hoppings = rng.uniform(
        [-3, -0.2, 0.01, 0.5], [3, 0.2, 0.5, 1.5], (3, 4)
    )[[0, 0, 1, 2]].T
    onsites = zip(centres, levels, gaps, rng.uniform(0, 6, 4), strict=True)
    cell = block_diag(
        *(c * np.eye(2) + x * Z + d * turned(X, p) for c, x, d, p in onsites)
    )
    turn = unitary_group.rvs(8, random_state=rng)
    cell, hopping = (
        turn @ m @ turn.conj().T for m in (cell, np.kron(np.diag(hoppings), -Z))
    )
    bulk, energies = Bulk(cell, hopping), rng.uniform(-2, 2, 4)
    assert bulk.pairs is not None
    expected = [
        kwant.physics.selfenergy(cell - x * np.eye(8), hopping) for x in energies
    ]
    assert_close(bulk.selfenergies(energies), expected, atol=1e-8)
    above = energies + 0.1j
    result = bulk.pairs.seen_by(np.eye(8))(above)
    assert_close(result, decimated(cell, hopping, above), atol=1e-10)
    bands = bulk._bands(np.linspace(0, np.pi, 2001)).ravel()
    for edge in bulk.edges:
        below, above = (bulk.modes(edge + x)[1].nmodes for x in (-1e-6, 1e-6))
        assert below != above
    assert_close(bulk.edges[[0, -1]], [bands.min(), bands.max()])

"""The invariants, against Kitaev's criterion and counted end modes."""

import itertools

import kwant
import numpy as np
import pytest
from hypothesis import given, settings
from kwant.wraparound import wraparound

import kwant_floquet as kf
from kicks import PAIR
from systems import PAPER_DRIVE, X, Y, Z, complex_matrix, paper_wire, seeds

BULK = kf.models.infinite_wire().finalized()


@pytest.mark.parametrize(
    ("mu", "sign"), [(0, -1), (1.9, -1), (-1.9, -1), (2.1, 1), (-3, 1)]
)
def test_static_wire(mu, sign):
    assert kf.bulk_invariants(kf.lift(BULK, 30), params={"mu": mu}) == (sign, 1)


@pytest.mark.parametrize(
    ("omega", "expected"), [(2.96, (-1, 1)), (3.92, (-1, -1)), (6, (1, -1))]
)
def test_drives_of_the_paper(omega, expected):
    invariants = kf.bulk_invariants(kf.lift(BULK, omega, PAPER_DRIVE), particle_hole=X)
    assert (invariants.zero, invariants.pi) == expected


def end_chiralities(wire, bulk, moment):
    """The sum of τ_x over the modes at 0 and at Ω/2, on the first half of the wire.

    Return None unless the wire is much longer than they are.
    """
    omega, modes = wire.omega, kf.floquet_modes(wire)
    bands, levels = (
        abs(kf.bands(bulk, np.linspace(0, np.pi, 101))),
        abs(modes.quasienergies),
    )
    waves = modes.at(moment * 2 * np.pi / omega)
    half = waves[: len(waves) // 2].reshape(-1, 2, len(waves))
    chiralities = 2 * (half[:, 0].conj() * half[:, 1]).real.sum(axis=0)
    result = []
    for gap, distances in (
        (bands.min(), levels),
        (omega / 2 - bands.max(), omega / 2 - levels),
    ):
        if gap < 0.08:
            return None
        result.append(
            (np.sum(distances < 1e-3) // 2, chiralities[distances < gap / 2].sum())
        )
    return result


@pytest.mark.parametrize("kind", ["square", "kick"])
def test_phase_diagram_against_counted_end_modes(kind):
    wire, checked = kf.models.wire(100, coupling=1).finalized(), set()
    for omega, mu in itertools.product(
        [1.1, 1.7, 3.1, 4.3, 5.9, 16], [0.35, 1.1, 2.6, 5.2]
    ):
        # The drive is symmetric about this share of the period.
        waveform, moment = kf.Square(mu - 1.35, mu + 1.35), 0.25
        if kind == "kick":
            waveform, moment = kf.Kick(0.9, mu, 0.7), 0.2
        bulk, finite = (kf.lift(syst, omega, {"mu": waveform}) for syst in (BULK, wire))
        if (ends := end_chiralities(finite, bulk, moment)) is None:
            continue
        counts, chiralities = np.transpose(ends)
        integers, parities = kf.chiral_invariants(bulk), kf.bulk_invariants(bulk)
        assert np.allclose(integers, chiralities, atol=0.1), (omega, mu)
        assert np.abs(integers).tolist() == counts.tolist(), (omega, mu)
        assert parities == tuple((-1) ** counts), (omega, mu)
        if kind == "square" and parities not in {pair for _, pair in checked}:
            assert kf.reflection_invariants(finite) == parities, (omega, mu)
        checked.add((integers, parities))
    assert len({parities for _, parities in checked}) == 4
    assert max(np.abs(integers).max() for integers, _ in checked) > (kind == "kick")


@pytest.mark.parametrize(
    ("omega", "protected", "in_gap"), [(0.76, 1, 5), (0.848, 0, 4)]
)
def test_of_the_end_modes_of_figure_s3_at_most_one_is_protected(
    omega, protected, in_gap
):
    drive = {"mu": kf.Square(2.3, 6.2)}
    bulk = kf.lift(BULK, omega, drive)
    gap = omega / 2 - abs(kf.bands(bulk, np.linspace(0, np.pi, 1001))).max()
    wire = kf.lift(kf.models.wire(200, leads=0).finalized(), omega, drive)
    distances = omega / 2 - abs(kf.quasienergies(wire))
    assert np.sum(distances < gap) == 2 * in_gap
    assert (
        np.sum(distances < 1e-3)
        == 2 * protected
        == 2 * abs(kf.chiral_invariants(bulk).pi)
    )


def random_chain(rng, is_real):
    """Two sites in a cell, with particle-hole symmetry; and chiral if it `is_real`."""
    bulk = kwant.Builder(kwant.TranslationalSymmetry([2]))

    def term(is_onsite):
        matrix = complex_matrix(rng, 2).real if is_real else complex_matrix(rng, 2)
        return rng.normal() * Z if is_onsite else (matrix - X @ matrix.conj() @ X) / 2

    def onsite(first, second):
        return lambda site, p: first + p * second

    def hopping(first, second):
        return lambda to, source, p: first + p * second / 3

    for i in range(2):
        bulk[PAIR(i)] = onsite(term(True), term(True))
    for i in range(2):
        bulk[PAIR(i), PAIR(i + 1)] = hopping(term(False), term(False))
    return bulk


@settings(max_examples=8)
@given(seeds)
def test_parities_of_the_integers_are_the_z2_invariants(seed):
    rng = np.random.default_rng(seed)
    bulk, at = random_chain(rng, is_real=True), rng.uniform()
    p = [
        kf.Cosine(1.5, phase=6 * at),
        kf.Kick(np.pi, kf.Cosine(1, phase=-2 * np.pi * at), at),
        kf.Steps([1, -1, 1], [at / 2, 0.4, 0.6 - at / 2]),
        kf.Steps([0.3, 1e11], [1, 1e-11]),
    ][seed % 4]
    infinite = kf.lift(bulk.finalized(), 3, {"p": p})
    integers = kf.chiral_invariants(infinite, chiral=X)
    assert kf.bulk_invariants(infinite, particle_hole=X) == tuple(
        (-1) ** np.abs(integers)
    )
    around = kf.lift(wraparound(bulk).finalized(), 3, {"p": p})
    assert kf.chiral_invariants(around, chiral=-X) == (-integers.zero, -integers.pi)


def test_wraparound_needs_to_be_told_its_particle_hole():
    with pytest.warns(RuntimeWarning, match="ignored"):
        syst = wraparound(kf.models.infinite_wire()).finalized()
    driven = kf.lift(syst, 6, PAPER_DRIVE)
    assert kf.bulk_invariants(driven, particle_hole=X) == (1, -1)
    with pytest.raises(ValueError, match="wraparound has dropped it"):
        kf.bulk_invariants(driven)


def test_one_gap_keeps_its_invariant_while_the_other_closes():
    # The band touches Ω/2 at k = 0, where nothing else happens.
    driven, params = kf.lift(BULK, 6), {"mu": 1}
    for function in kf.bulk_invariants, kf.chiral_invariants:
        with pytest.warns(kf.AccuracyWarning, match="quasienergy Ω/2 is closed"):
            assert function(driven, params=params) == (-1, 0)


def test_chiral_symmetry_is_checked():
    lopsided = kf.lift(BULK, 6, {"mu": kf.Steps([2, 3.5, 5], [0.3, 0.3, 0.4])})
    with pytest.raises(ValueError, match="symmetric in time"):
        kf.chiral_invariants(lopsided)
    turned = kf.lift(kf.models.infinite_wire(delta=1.5j).finalized(), 6, PAPER_DRIVE)
    with pytest.raises(ValueError, match="Check `chiral`"):
        kf.chiral_invariants(turned)
    # The gauge transformation that takes Δ to iΔ takes τ_x to -τ_y.
    plain = kf.chiral_invariants(kf.lift(BULK, 6, PAPER_DRIVE), chiral=X)
    assert kf.chiral_invariants(turned, chiral=-Y) == plain and any(plain)
    with pytest.raises(ValueError, match="square to 1"):
        kf.chiral_invariants(turned, chiral=2 * Y)


def test_complex_hopping_and_a_lopsided_drive():
    drive = {"mu": kf.Steps([2, 3.5, 5], [0.3, 0.3, 0.4])}
    options = {"hopping": 1 + 0.05j, "delta": 1.5j}
    bulk = kf.lift(kf.models.infinite_wire(**options).finalized(), 6, drive)
    finite = kf.lift(
        kf.models.wire(50, lead_hopping=3, **options).finalized(), 6, drive
    )
    assert (
        kf.bulk_invariants(bulk) == kf.reflection_invariants(finite, lead=1) == (1, -1)
    )


@pytest.mark.parametrize(("strength", "expected"), [(0.28, (-1, -1)), (12, (1, 1))])
def test_disorder(strength, expected):
    disorder = strength * np.random.default_rng(0).normal(size=100)
    assert (
        kf.reflection_invariants(paper_wire(100, 3.92, mu_offset=disorder)) == expected
    )


@pytest.mark.parametrize(("delta", "mu"), [(1.5, 2), (0, 0.5)])
def test_closed_gap_has_no_invariant(delta, mu):
    driven = kf.lift(kf.models.infinite_wire(delta=delta).finalized(), 30)
    with pytest.warns(kf.AccuracyWarning, match="gap at the quasienergy 0 is closed"):
        assert kf.bulk_invariants(driven, params={"mu": mu}) == (0, 1)


def test_wire_too_short_for_its_gap():
    with pytest.warns(kf.AccuracyWarning, match="longer wire"):
        assert kf.reflection_invariants(paper_wire()) == (-1, 0)


@pytest.mark.parametrize("mu", [PAPER_DRIVE["mu"], kf.Kick(3.0)])
def test_lead_that_is_open_only_at_its_band_edge_is_refused(mu):
    # The band ends at Ω/2, where det r would be +1 or ±i whatever the wire.
    wire = kf.models.wire(16, delta=1, lead_hopping=1.5, contact=0.8).finalized()
    with pytest.raises(ValueError, match="Lead 0 is closed in all sidebands"):
        kf.reflection_invariants(kf.lift(wire, 6, {"mu": mu}))


def test_band_edge_in_one_sideband_of_an_open_lead_does_no_harm():
    wire = kf.models.wire(16, delta=1, lead_hopping=4.5, contact=0.8).finalized()
    assert kf.reflection_invariants(kf.lift(wire, 6, PAPER_DRIVE)) == (1, -1)

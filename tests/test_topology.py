"""The invariants, against Kitaev's criterion and counted end modes."""

import itertools

import numpy as np
import pytest

import kwant_floquet as kf
from systems import PAPER_DRIVE, X, paper_wire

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


def test_phase_diagram_against_counted_end_modes():
    wire, checked = kf.models.wire(120, coupling=1).finalized(), []
    for omega, mu in itertools.product(
        [2.3, 3.1, 4.3, 5.9, 9.1, 16], [0.35, 1.1, 2.6, 3.45, 5.2]
    ):
        drive = {"mu": kf.Square(mu - 1.35, mu + 1.35, 0.5)}
        bulk, finite = kf.lift(BULK, omega, drive), kf.lift(wire, omega, drive)
        bands = abs(kf.bands(bulk, np.linspace(0, np.pi, 101)))
        levels = abs(kf.quasienergies(finite))
        gaps = bands.min(), omega / 2 - bands.max()
        # Modes can be counted only where the wire is much longer than they are.
        if min(gaps) < 0.08:
            continue
        invariants = kf.bulk_invariants(bulk)
        ends = [
            np.sum(d < gap / 2) // 2
            for d, gap in zip((levels, omega / 2 - levels), gaps, strict=True)
        ]
        assert invariants == ((-1) ** ends[0], (-1) ** ends[1]), (omega, mu)
        assert kf.reflection_invariants(finite) == invariants, (omega, mu)
        checked.append(invariants)
    assert len(checked) >= 12 and len(set(checked)) == 4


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

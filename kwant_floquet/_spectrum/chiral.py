"""The integer invariants of a chiral-symmetric wire. See docs/theory/invariants.md."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from .._arrays import dagger
from .._calls import calculation
from .._checks import Array, Params
from .._drives.waveforms import TURN
from .._evolution.bloch import BlochEvolution
from .._sambe.lift import FloquetSystem
from .._system.bloch import GENERIC_MOMENTA
from .._thresholds import BASIS_ROUNDING, SAME_NUMBER, SUM_ROUNDING
from .topology import Invariants
from .wire import Wire
from .zone import Cells


@calculation
def chiral_invariants(
    driven: FloquetSystem, *, params: Params = None, chiral: Any = None
) -> Invariants:
    """Return the two integers that count the end modes of a chiral-symmetric wire.

    The symmetry is Γ H(t₀ + t) Γ = -H(t₀ - t), and t₀ is found in [0, T/2). Times
    at which H = 0, as between two kicks, are skipped if they spoil that. Each
    integer is the number of modes with Γ = +1 at the time t₀, less those with Γ = -1,
    at the end from which the wire runs along its period. Its modulus is the number of
    Majoranas at each end that the symmetry protects.

    Parameters
    ----------
    driven, params
        As for `bulk_invariants`.
    chiral : matrix, dict by site family, or function of the site, optional
        Γ, such as τ_x for a real p-wave wire. By default it is the Builder's `chiral`,
        or else its `particle_hole`, which serves if H is real.

    Returns
    -------
    Invariants

    Warns
    -----
    AccuracyWarning
        If a gap is closed, so that its invariant is 0.
    """
    wire = Wire(driven, params)
    symmetry = wire.operator("chiral", chiral, ["chiral", "particle_hole"])
    if symmetry is None:
        raise ValueError(
            "The system declares no chiral symmetry: pass `chiral`, such as τ_x."
        )
    identity = np.eye(len(symmetry))
    if not np.allclose(symmetry, dagger(symmetry)) or not np.allclose(
        symmetry @ symmetry, identity
    ):
        raise ValueError("`chiral` must be Hermitian and square to 1, as τ_x does.")
    evolution = wire.evolution
    start = _symmetric_moment(evolution, symmetry)
    # While H = 0 nothing happens, so such a pause may have any length.
    if start is None and (unpaused := wire.family.without_pauses()):
        evolution = BlochEvolution(unpaused)
        start = _symmetric_moment(evolution, symmetry)
    if start is None:
        raise ValueError(
            "There is no time t₀ with Γ H(t₀ + t) Γ = -H(t₀ - t), so the end modes "
            "have no integer count. Check `chiral`, and that the drive is symmetric in "
            "time; or use kf.bulk_invariants for their parity."
        )
    values, vectors = np.linalg.eigh(symmetry)
    plus, minus = vectors[:, values > 0], vectors[:, values < 0]

    def winding(cells: Cells, rows: Array) -> int:
        """Minus that of the determinant of a block of half a period, (T3)."""
        total = 0.0
        for part in evolution.batches(len(cells.centres), 5):
            # Within a quarter of a cell, no eigenvalue of a ratio can reach zero.
            points = cells.take(part).points([-1, -0.5, 0, 0.5, 1])
            halves = evolution.between(points.reshape(-1, 1), (start, start + np.pi))
            blocks = (
                dagger(rows)
                @ halves.reshape(*points.shape[:2], *identity.shape)
                @ minus
            )
            ratios = np.linalg.solve(blocks[:, :-1], blocks[:, 1:])
            total += np.angle(np.linalg.eigvals(ratios)).sum()
        return -round(total / TURN)

    pairs = zip(wire.gaps(), (plus, minus), strict=True)
    return Invariants(
        *(0 if cells is None else winding(cells, rows) for (cells, _), rows in pairs)
    )


def _symmetric_moment(evolution: BlochEvolution, symmetry: Array) -> float | None:
    """Return Ωt₀, if any. The phase of a strong harmonic leaves few choices."""
    family, momenta = evolution.family, GENERIC_MOMENTA[:, :1]
    orders = np.arange(
        1, max(family.series.highest_order, 2 * len(family.kicks), 1) + 1
    )
    sizes = abs(family.harmonics(orders)).max(axis=(1, 2), initial=0)
    order = orders[(sizes >= sizes.max() / 2).argmax()]
    up, down = (
        family.dense(h, momenta[0]) for h in family.harmonics(np.array([order, -order]))
    )
    angle = np.angle(np.vdot(-down, symmetry @ up @ symmetry)) if sizes.any() else 0
    candidates = (angle / 2 + np.pi * np.arange(order)) / order % np.pi
    # A kick at t₀ must be halved, whatever the rounding.
    for phase in (0.0, *(phase % np.pi for phase, _ in family.kicks)):
        candidates[abs((candidates - phase + 1) % np.pi - 1) <= BASIS_ROUNDING] = phase

    tallest = abs(family.piece_bounds).max() / family.omega
    allowed = SAME_NUMBER * (1 + family.area) + SUM_ROUNDING * tallest
    for start in np.sort(candidates).tolist():
        edges = 0.0, start, start + np.pi, TURN
        before, half, after = (
            evolution.between(momenta, span) for span in itertools.pairwise(edges)
        )
        if abs(before @ after - symmetry @ dagger(half) @ symmetry).max() <= allowed:
            return float(start)
    return None

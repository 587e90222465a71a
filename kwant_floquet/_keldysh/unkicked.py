"""The frame that turns with the kicks, in which H(t) only jumps.

The weights of `_sambe/kicks.py` fail far up the imaginary axis, where the filled sea
is summed. See "Junctions" in docs/theory/kicks.md.
"""

import bisect
import dataclasses

import numpy as np
import scipy.sparse as sp

from .._arrays import exponential
from .._checks import Array, OutOfReach
from .._drives.sampling import follow
from .._drives.series import value_at
from .._drives.waveforms import TURN
from .._system.hamiltonian import PeriodicHamiltonian
from .._system.impulse import merged, on_clusters
from .._tuning import PRODUCT_SAMPLES


class _Frame:
    """V(t) and L, the generator of the `whole` period's kicks, as in (K6). V mixes only
    the orbitals that are `joined`, and is 1 outside those that are `kicked`."""

    def __init__(self, h: PeriodicHamiltonian) -> None:
        generators = [kick.generator for kick in h.kicks]
        self.phases = [kick.phase for kick in h.kicks]
        self.whole = merged(0, generators).generator
        self._passed = [sp.identity(h.size, complex, "csr")]
        for kick in h.kicks:
            self._passed.append(sp.csr_matrix(kick.unitary) @ self._passed[-1])
        self.joined = on_clusters(generators, lambda first, *_: np.ones(first.shape))
        self.kicked = sp.diags(1.0 * (sum(map(abs, generators)).getnnz(axis=1) > 0))

    def __call__(self, phase: float) -> sp.csr_matrix:
        passed = self._passed[bisect.bisect_right(self.phases, phase)]
        return passed @ on_clusters([-self.whole * (phase / TURN)], exponential)


def kick_frame(h: PeriodicHamiltonian) -> PeriodicHamiltonian:
    """Return V(t), which turns the waves of `unkicked` into those of `h`."""
    static = sp.identity(h.size, complex, "csr")
    if not h.kicks:
        none, series = np.zeros(0, int), follow(lambda *_: np.zeros(0), {})
        return PeriodicHamiltonian(h.omega, static, none, none, series, h.offsets)
    frame = _Frame(h)
    rows, cols = (frame.kicked @ frame.joined).nonzero()

    def entries(_: object, phase: float) -> Array:
        return np.asarray(frame(phase)[rows, cols]).ravel()

    series = follow(entries, {}, PRODUCT_SAMPLES, reads_phase=True, cuts=frame.phases)
    static = static - frame.kicked
    return PeriodicHamiltonian(h.omega, static, rows, cols, series, h.offsets)


def unkicked(h: PeriodicHamiltonian) -> PeriodicHamiltonian:
    """Return V† H(t) V + L/T, by (K6)."""
    if not h.kicks:
        return h
    frame = _Frame(h)
    joined, whole = frame.joined, frame.whole
    near = frame.kicked @ joined @ (h.pattern + sp.identity(h.size)) @ joined
    pattern = sp.csr_matrix(
        abs(near) + abs(near.T) + h.driven_part(np.ones(len(h.rows)))
    )
    rows, cols = pattern.nonzero()
    starts, phases = [piece.start for piece in h.series.pieces], frame.phases

    # Walls of one height commute with the frame, so they stay out of it and its fit.
    heights = joined @ (h.static.diagonal().real * h.walls) / (joined @ np.ones(h.size))
    static = h.static - sp.diags(heights)

    def entries(_: object, phase: float) -> Array:
        piece = h.series.pieces[bisect.bisect_right(starts, phase) - 1]
        now = static + h.driven_part(value_at(piece, phase))
        turn = frame(phase)
        turned = sp.csr_matrix(turn.conj().T @ now @ turn + whole / h.period)
        return np.asarray(turned[rows, cols]).ravel()

    return dataclasses.replace(
        h,
        static=static - static.multiply(pattern != 0) + sp.diags(heights),
        rows=rows,
        cols=cols,
        series=follow(
            entries, {}, PRODUCT_SAMPLES, reads_phase=True, cuts=starts + phases
        ),
        kicks=(),
    )


def require_own_parts(h: PeriodicHamiltonian, parts: Array, charges: Array) -> None:
    """The frame must leave alone what is measured: the charge on either side of the
    bonds between `parts`."""
    rows, cols = h.pattern.nonzero()
    on_border = rows[parts[rows] != parts[cols]]
    for kick in h.kicks:
        rows, cols = kick.generator.nonzero()
        is_pairing = (charges[rows] != charges[cols]) & np.isin(rows, on_border)
        if (parts[rows] != parts[cols]).any() or is_pairing.any():
            raise OutOfReach(
                "A kick, or a very narrow step, moves charge at once where a lead's "
                "current is measured: it acts on the hopping to an electrode, or on "
                "the pairing next to one. Move it one site further in, or give it at "
                "least a thousandth of the period, with kf.Steps."
            )

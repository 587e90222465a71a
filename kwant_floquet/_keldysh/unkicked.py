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

# The frame is smooth between the cuts, so few samples have to confirm its fit.
_SAMPLES = 16


def unkicked(h: PeriodicHamiltonian) -> PeriodicHamiltonian:
    """Return V† H(t) V + L/T, by (K6)."""
    if not h.kicks:
        return h
    generators = [kick.generator for kick in h.kicks]
    whole = merged(0, generators).generator
    passed = [sp.identity(h.size, complex, "csr")]
    for kick in h.kicks:
        passed.append(sp.csr_matrix(kick.unitary) @ passed[-1])

    joined = on_clusters(generators, lambda first, *_: np.ones(first.shape))
    is_kicked = sp.diags(1.0 * (sum(abs(g) for g in generators).getnnz(axis=1) > 0))
    near = is_kicked @ joined @ (h.pattern + sp.identity(h.size)) @ joined
    pattern = sp.csr_matrix(
        abs(near) + abs(near.T) + h.driven_part(np.ones(len(h.rows)))
    )
    rows, cols = pattern.nonzero()
    starts, phases = [p.start for p in h.series.pieces], [k.phase for k in h.kicks]

    # Walls of one height commute with the frame, so they stay out of it and its fit.
    heights = joined @ (h.static.diagonal().real * h.walls) / (joined @ np.ones(h.size))
    static = h.static - sp.diags(heights)

    def entries(_: object, phase: float) -> Array:
        piece = h.series.pieces[bisect.bisect_right(starts, phase) - 1]
        now = static + h.driven_part(value_at(piece, phase))
        frame = passed[bisect.bisect_right(phases, phase)]
        frame = frame @ on_clusters([-whole * (phase / TURN)], exponential)
        turned = sp.csr_matrix(frame.conj().T @ now @ frame + whole / h.period)
        return np.asarray(turned[rows, cols]).ravel()

    return dataclasses.replace(
        h,
        static=static - static.multiply(pattern != 0) + sp.diags(heights),
        rows=rows,
        cols=cols,
        series=follow(entries, {}, _SAMPLES, reads_phase=True, cuts=starts + phases),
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

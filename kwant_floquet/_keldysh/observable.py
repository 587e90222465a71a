"""A local operator as a sum over entries of the density matrix, (J15)."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._checks import Array, OutOfReach
from .._system.electrodes import MIDDLE
from .._system.operators import LocalOperator
from .._thresholds import BASIS_ROUNDING
from .divided import DividedDevice
from .frame import Factor, Modulations, dc_potentials, distinct_rows, matching, turns_of
from .gauge import Gauge
from .orbitals import rotated


class _Terms(NamedTuple):
    """Each term adds one of the `constants`, times ψ[row] ψ*[col], to one of the
    `outputs`. It has `components` and `turns` as for `Modulations`. Unless it is
    `MIDDLE`, `raised_by` names a lead whose potential is a further factor."""

    outputs: Array
    rows: Array
    cols: Array
    constants: Array
    components: Array
    turns: Array
    raised_by: Array

    def at(self, chosen: Array) -> "_Terms":
        return _Terms(*(x[chosen] for x in self))


def _sites(divided: DividedDevice, orbitals: Array) -> Array:
    return np.asarray(divided.as_read.site_of_orbital[orbitals])


def _densities(divided: DividedDevice, m: Factor, ends: Array) -> _Terms:
    """ψ† M ψ on each of some sites."""
    outputs, own = matching(ends[:, 0], _sites(divided, m.rows))
    none = np.full(len(own), -1)
    turns = np.zeros((len(own), len(divided.leads)), int)
    components = np.c_[m.components[own], none]
    places = outputs, m.cols[own], m.rows[own]
    return _Terms(*places, m.constants[own], components, turns, none)


def _flows(
    divided: DividedDevice, m: Factor, h: Factor, raised_by: Array, ends: Array
) -> _Terms:
    """i (ψ_b† H_ba M ψ_a - ψ_a† M H_ab ψ_b), for each pair (a, b) of sites."""
    count, charges = len(divided.as_read.offsets), divided.charges
    blocks = count * _sites(divided, h.rows) + _sites(divided, h.cols)
    # Pairing turns with the superconductor at either end.
    owners = np.where(divided.is_inside[h.rows], h.rows, h.cols)
    pairing = (charges[h.rows] - charges[h.cols]) * divided.is_inside[owners]
    halves = []
    for is_inflow in True, False:
        first, second = ends.T[::-1] if is_inflow else ends.T
        outputs, in_h = matching(count * first + second, blocks)
        shared = (h.cols[in_h], m.rows) if is_inflow else (h.rows[in_h], m.cols)
        which, in_m = matching(*shared)
        outputs, in_h = outputs[which], in_h[which]
        left, right = (h.rows[in_h], m.cols[in_m]), (m.rows[in_m], h.cols[in_h])
        bra, ket = left if is_inflow else right
        constants = (1j if is_inflow else -1j) * m.constants[in_m] * h.constants[in_h]
        components = np.c_[m.components[in_m], h.components[in_h]]
        turns = turns_of(divided, owners[in_h], pairing[in_h])
        halves.append(
            _Terms(outputs, ket, bra, constants, components, turns, raised_by[in_h])
        )
    terms = _joined(halves)
    return _merged(terms, BASIS_ROUNDING * divided.scale)


def _joined(parts: list[_Terms]) -> _Terms:
    return _Terms(*map(np.concatenate, zip(*parts, strict=True)))


def _merged(terms: _Terms, floor: float) -> _Terms:
    """Add up the terms that differ in their constants only. Many cancel."""
    firsts, which = distinct_rows(np.column_stack([*terms[:3], *terms[4:]]))
    constants = np.zeros(len(firsts), complex)
    np.add.at(constants, which, terms.constants)
    return terms.at(firsts)._replace(constants=constants).at(abs(constants) > floor)


def _with_potentials(divided: DividedDevice) -> tuple[Factor, Array]:
    """Return H(t) with the charge of each orbital that follows a lead, and the lead
    whose potential multiplies each entry."""
    h, size = Factor.of(divided.as_read), divided.as_read.size
    own = np.flatnonzero(divided.parts[:size] != MIDDLE)
    added = own, own, divided.charges[own], np.full(len(own), -1)
    rows, cols, constants, components = map(np.append, h[:4], added)
    raised_by = np.r_[np.full(len(h.rows), MIDDLE), divided.parts[own]]
    return Factor(rows, cols, constants, components, h.series), raised_by


def _require_no_jump(divided: DividedDevice, m: Factor, ends: Array) -> None:
    """A kick moves particles at once, and sidebands do not tell which way they take."""
    for kick in divided.as_read.kicks:
        mean = sp.coo_matrix(kick.generator * divided.scale)
        none = np.full(mean.nnz, -1)
        factor = Factor(mean.row, mean.col, mean.data, none, m.series)
        if len(_flows(divided, m, factor, none, ends).rows):
            raise OutOfReach(
                "A kick, or a very narrow step, moves at once what `operator` counts, "
                "so the mean is not known. Ask for `times` between the kicks, or give "
                "it at least a thousandth of the period, with kf.Steps."
            )


def _in_frame(divided: DividedDevice, terms: _Terms) -> _Terms:
    """Write the user's waves in terms of those that are solved for. The kicks' frame
    and its conjugate become two further factors."""
    charges, frame = divided.charges, Factor.of(divided.kick_frame)
    turns = terms.turns + turns_of(divided, terms.rows, charges[terms.rows])
    turns -= turns_of(divided, terms.cols, charges[terms.cols])
    own, kets = matching(terms.rows, frame.rows)
    which, bras = matching(terms.cols[own], frame.rows)
    terms, kets = terms._replace(turns=turns).at(own[which]), kets[which]
    return terms._replace(
        rows=frame.cols[kets],
        cols=frame.cols[bras],
        components=np.c_[terms.components, frame.components[np.c_[kets, bras]]],
    )


class Observable:
    """One Hermitian part of `operator`, times `weight`, at `times` or as a mean.

    It is measured in ρ - ½, and has `count` outputs. It needs ρ at the rows and columns
    `entries`. Its terms are grouped in *pairs* of one entry and one function of time.
    """

    def __init__(
        self,
        divided: DividedDevice,
        operator: LocalOperator,
        part: int,
        weight: float,
        times: Array | None,
    ) -> None:
        self.times, self.count, ends = times, operator.count, operator.ends
        m = Factor.of(rotated(operator.parts[part], divided.rotation))
        if not operator.is_flow:
            terms = _densities(divided, m, ends)
            terms = terms.at(abs(terms.constants) > BASIS_ROUNDING)
        else:
            terms = _flows(divided, m, *_with_potentials(divided), ends)
            if times is None:
                _require_no_jump(divided, m, ends)
        terms = _in_frame(divided, terms)

        # A potential is the sum of a constant and an ac voltage, which is a series.
        voltages = {x.number: x.voltage for x in divided.device.leads if x.voltage}
        is_ac = np.isin(terms.raised_by, list(voltages))
        ac = np.r_[np.full(len(is_ac), MIDDLE), terms.raised_by[is_ac]]
        terms = _joined([terms, terms._replace(raised_by=0 * is_ac + MIDDLE).at(is_ac)])
        components = np.c_[terms.components, (ac[:, None] == list(voltages)) - 1]
        frame = divided.kick_frame.series
        series = [m.series, divided.as_read.series, frame, frame.conjugate()]
        self.modulations = Modulations(
            divided, [*series, *voltages.values()], components, terms.turns
        )

        firsts, entry_of = distinct_rows(np.c_[terms.rows, terms.cols])
        self.entries = np.array([terms.rows[firsts], terms.cols[firsts]])
        which = self.modulations.which
        firsts, pair_of = distinct_rows(np.c_[entry_of, which, terms.turns])
        self.entry_of_pair, self.modulation_of_pair = entry_of[firsts], which[firsts]
        self._turns, self._pair_of = terms.turns[firsts], pair_of
        self._outputs = terms.outputs * (not operator.is_summed)
        self._constants, self._raised_by = weight * terms.constants, terms.raised_by

    @property
    def is_empty(self) -> bool:
        """Whether it has the same value in every state."""
        return not self.entries.size

    def sums(self, gauge: Gauge) -> sp.csr_matrix:
        """What each pair adds to each output."""
        potentials = np.r_[dc_potentials(gauge), 1][self._raised_by]
        entries = self._constants * potentials, (self._outputs, self._pair_of)
        return sp.csr_matrix(entries, (self.count, len(self._turns)))

    def frequencies(self, gauge: Gauge) -> Array:
        """The dc potentials multiply each pair by exp(-i frequency t)."""
        rows, cols = gauge.shifts.real[self.entries[:, self.entry_of_pair]]
        return np.asarray(self._turns @ dc_potentials(gauge) - rows + cols)

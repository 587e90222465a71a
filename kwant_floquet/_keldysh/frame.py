"""The way back from the gauge of (J1), and from the frame of kicks, to the user's.

There each entry of a matrix is a constant times a function of time. Few of those
functions differ, so they are kept apart from the entries, as `Modulations`.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._drives.sampling import follow
from .._drives.series import Series
from .._drives.waveforms import TURN
from .._system.hamiltonian import PeriodicHamiltonian
from .._thresholds import SAME_NUMBER, SUM_ROUNDING
from .._tuning import PRODUCT_SAMPLES
from .divided import DividedDevice
from .gauge import Gauge


class Factor(NamedTuple):
    """A sparse matrix. Each entry is one of the `constants`, times the component of
    `series` that `components` names. That is -1 for an entry that does not change."""

    rows: Array
    cols: Array
    constants: Array
    components: Array
    series: Series

    @staticmethod
    def of(h: PeriodicHamiltonian) -> "Factor":
        static, count = h.static.tocoo(), len(h.rows)
        return Factor(
            np.r_[static.row, h.rows].astype(int),
            np.r_[static.col, h.cols].astype(int),
            np.r_[static.data, np.ones(count)],
            np.r_[np.full(static.nnz, -1), np.arange(count)],
            h.series,
        )


def matching(first: Array, second: Array) -> tuple[Array, Array]:
    """All pairs of positions at which two arrays of integers agree."""
    order = np.argsort(second, kind="stable")
    starts, stops = (
        np.searchsorted(second[order], first, x) for x in ("left", "right")
    )
    own = np.arange(len(first)).repeat(stops - starts)
    return own, order[np.arange(len(own)) + (stops - np.cumsum(stops - starts))[own]]


def distinct_rows(keys: Array) -> tuple[Array, Array]:
    """Return where each distinct row of integers first occurs, and which of those each
    row is. np.unique along an axis is slower."""
    codes, firsts = np.zeros(len(keys), np.int64), np.arange(len(keys))[:1]
    for column in keys.T - keys.min(axis=0, initial=0)[:, None]:
        codes = codes * (column.max(initial=0) + 1) + column
        _, firsts, codes = np.unique(codes, return_index=True, return_inverse=True)
    return firsts, codes


def turns_of(divided: DividedDevice, orbitals: Array, charges: Array) -> Array:
    """The `turns` of exp(-i charge ∫V dt), where V is that of an orbital's part."""
    leads = np.arange(len(divided.leads))
    return np.asarray(charges[:, None] * (divided.parts[orbitals, None] == leads))


def dc_potentials(gauge: Gauge) -> Array:
    """Those that shift a part as a whole, which that of a normal lead does not."""
    is_shifted = np.isin(range(len(gauge.potentials)), gauge.divided.superconductors)
    # A bias that is on a step to nine digits has been put there exactly.
    return np.asarray((gauge.reference + gauge.offsets[:-1]) * is_shifted)


class Modulations:
    """The periodic functions by which some terms are multiplied.

    Each term has one of the `components` of each of the `series`, as in a `Factor`, and
    the phase exp(-i Σ `turns` ∫v dt) of the leads' ac voltages v. `which` tells the
    function of each term.
    """

    def __init__(
        self,
        divided: DividedDevice,
        series: Sequence[Series],
        components: Array,
        turns: Array,
    ) -> None:
        leads, self._omega = divided.device.leads, divided.device.omega
        self._voltages = [x.voltage for x in leads if x.voltage is not None]
        keys = np.c_[components, turns[:, [x.voltage is not None for x in leads]]]
        firsts, self.which = distinct_rows(keys)
        self._components, self._turns = np.hsplit(keys[firsts], [len(series)])
        self._series = series

    def _product(self, values: Sequence[Array]) -> Array:
        """`values` are those of each series, on the axes (time, component)."""
        result = np.ones(())
        for own, components in zip(values, self._components.T, strict=True):
            result = result * np.c_[own, np.ones(len(own))][:, components]
        return result

    def at(self, phases: Array) -> Array:
        """Return the axes (phase Ωt, function)."""
        phases = phases % TURN
        result = self._product([series.values(phases) for series in self._series])
        for voltage, turns in zip(self._voltages, self._turns.T, strict=True):
            angles = voltage.integrals(phases).real / self._omega
            result = result * np.exp(-1j * angles * turns)
        return result + 0j

    @functools.cached_property
    def sizes(self) -> Array:
        """About the largest modulus of each function."""
        return self._product(
            [abs(x.samples()).max(axis=0)[None] for x in self._series]
        )[0]

    @functools.cached_property
    def _fitted(self) -> Series:
        is_used = self._components.max(axis=0, initial=-1) >= 0
        used = [*itertools.compress(self._series, is_used)]
        used += self._voltages * bool(self._turns.any())
        cuts = [piece.start for x in used if not x.is_smooth for piece in x.pieces]
        return follow(
            lambda _, phase: self.at(np.array([phase]))[0],
            {},
            max(PRODUCT_SAMPLES, 4 * sum(x.highest_order for x in used if x.is_smooth)),
            reads_phase=bool(used),
            cuts=cuts,
        )

    def at_frequencies(self, frequencies: Array, gauge: Gauge) -> Array:
        """Return the amplitude of exp(-i frequency t), on the axes (frequency,
        function). It is zero unless that is a multiple of Ω."""
        orders = np.rint(frequencies / self._omega)
        allowed = SAME_NUMBER * gauge.omega + SUM_ROUNDING * abs(gauge.reference)
        is_hit = abs(frequencies - orders * self._omega) <= allowed
        result = np.zeros((len(frequencies), len(self._turns)), complex)
        result[is_hit] = self._fitted.harmonics(orders[is_hit].astype(int))
        return result

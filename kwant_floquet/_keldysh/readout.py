"""From the Sambe matrix of a density to the values of an `Observable`, (J15)."""

import functools

import numpy as np
import scipy.sparse as sp

from .. import _memory
from .._arrays import dagger
from .._checks import Array
from .._thresholds import EPSILON
from .frame import distinct_rows
from .gauge import Gauge
from .observable import Observable
from .window import Window, taper


class Readout:
    """An `Observable` in one gauge and window.

    It reads a vector of *slots*: the mean of each `steady` entry of ρ, and then all
    harmonics of each `timed` one. It gives `columns` real numbers. Those are the means,
    or else the real and then the imaginary parts of a sum over the positive harmonics,
    on the axes (time, output). Such a sum does not pass through zero by chance.
    """

    def __init__(self, observable: Observable, gauge: Gauge, window: Window) -> None:
        self._observable, self._window, times = observable, window, observable.times
        numbers = window.numbers
        ends = numbers[window.is_central][[0, -1]]
        orders = np.concatenate([numbers - ends[0], numbers - ends[1], -numbers])
        self._codes, firsts = np.unique(window.codes(orders), return_index=True)
        orders, self._zero = orders[firsts], int(np.searchsorted(self._codes, 0))
        frequencies, self._sums = orders @ gauge.frequencies, observable.sums(gauge)

        # Many pairs have the same function of time.
        shifts, shift_of = np.unique(observable.frequencies(gauge), return_inverse=True)
        modulations, which = observable.modulations, observable.modulation_of_pair
        firsts, self._function_of = distinct_rows(np.c_[which, shift_of])
        which, shift_of = which[firsts], shift_of[firsts]
        is_timed = np.full(observable.entries.shape[1], times is not None)
        if times is None:
            # The mean takes from ρ the harmonics that undo those of the operator.
            self._functions = np.zeros((len(firsts), len(orders)), complex)
            for number, shift in enumerate(shifts):
                own = modulations.at_frequencies(-frequencies - shift, gauge)
                self._functions[shift_of == number] = own.T[which[shift_of == number]]
            is_turning = abs(np.delete(self._functions, self._zero, 1)).sum(axis=1) > 0
            is_timed[observable.entry_of_pair[is_turning[self._function_of]]] = True
            self.columns, self.late_rounding = observable.count, 0.0
        else:
            omega = gauge.divided.device.omega
            self._functions = modulations.at(omega * times).T[which]
            self._functions *= np.exp(-1j * np.outer(shifts[shift_of], times))
            self._waves = np.exp(-1j * np.outer(frequencies, times))
            if not gauge.divided.device.is_smooth:
                self._waves *= taper(2 * abs(orders[:, :1]) / window.extents[0])
            self.columns = 2 * len(times) * observable.count
            # The phase of a late time has a rounding of its own, relative to a value.
            fastest = gauge.frequencies.max() + abs(shifts).max()
            self.late_rounding = min(EPSILON * fastest * abs(times).max(), 2)
        self._is_timed = is_timed
        self.steady, self.timed = (
            observable.entries[:, x] for x in (~is_timed, is_timed)
        )
        self.slots = self.steady.shape[1] + self.timed.shape[1] * len(orders)

        sizes = sp.diags(modulations.sizes[observable.modulation_of_pair])
        ends = observable.entries[:, observable.entry_of_pair]
        pairs = np.tile(np.arange(ends.shape[1]), 2)
        shape = ends.shape[1], len(gauge.divided.parts)
        halves = sp.csr_matrix((np.full(ends.size, 0.5), (pairs, ends.ravel())), shape)
        # No output is larger than `gains` times the densities on the orbitals.
        self.gains = sp.csr_matrix(abs(self._sums) @ sizes @ halves)

    def harmonic_slots(self, numbers: Array) -> Array:
        """The slots of the harmonics with these integers, on (entry, harmonic)."""
        starts = np.arange(self.timed.shape[1])[:, None] * len(self._codes)
        places = np.searchsorted(self._codes, self._window.codes(numbers))
        return np.asarray(self.steady.shape[1] + starts + places)

    @functools.cached_property
    def _diagonals(self) -> sp.csr_matrix:
        """Sums a block (sideband, central sideband) into its harmonics."""
        codes = self._window.codes(self._window.numbers)
        gaps = np.ravel(codes[:, None] - codes[self._window.is_central])
        places = np.searchsorted(self._codes, gaps), np.arange(len(gaps))
        return sp.csr_matrix(
            (np.ones(len(gaps)), places), (len(self._codes), len(gaps))
        )

    def of_waves(self, left: Array, right: Array) -> Array:
        """Read ρ = `left` @ `right`†, with the axes (energy, orbital, sideband, column)
        in each."""
        (count, _, sidebands, columns), parts = left.shape, []
        is_central = self._window.is_central if self._window.across else slice(None)
        right, central = right[:, :, is_central], left[:, :, is_central]
        rows, cols = self.steady
        for part in _memory.batches(len(rows), central[:, 0].size):
            pair = central[:, rows[part]], right[:, cols[part]].conj()
            parts.append(np.einsum("eisc,eisc->ei", *pair))
        rows, cols = self.timed
        for part in _memory.batches(
            len(rows), count * sidebands * (sidebands + columns)
        ):
            blocks = left[:, rows[part]] @ dagger(right[:, cols[part]])
            blocks = blocks.reshape(-1, self._diagonals.shape[1])
            parts.append((self._diagonals @ blocks.T).T.reshape(count, -1))
        return self(np.hstack(parts))

    def __call__(self, slots: Array) -> Array:
        """Return the axes (energy, column). Only the Hermitian part of ρ counts."""
        steady, timed = np.hsplit(slots, [self.steady.shape[1]])
        timed = timed.reshape(len(slots), -1, len(self._codes))
        if self._observable.times is not None:
            return np.array([self._at_times(harmonics) for harmonics in timed])
        entries, is_timed = self._observable.entry_of_pair, self._is_timed
        places = np.where(is_timed, is_timed.cumsum(), (~is_timed).cumsum()) - 1
        places, is_timed = places[entries], is_timed[entries]
        pairs = np.empty((len(slots), len(entries)), complex)
        means = self._functions[self._function_of[~is_timed], self._zero]
        pairs[:, ~is_timed] = steady[:, places[~is_timed]] * means
        functions = self._functions[self._function_of[is_timed]]
        pairs[:, is_timed] = np.einsum(
            "epk,pk->ep", timed[:, places[is_timed]], functions
        )
        return np.asarray((self._sums @ pairs.T).T.real)

    def _at_times(self, harmonics: Array) -> Array:
        entries, zero, result = self._observable.entry_of_pair, self._zero, []
        for part in _memory.batches(self._waves.shape[1], len(entries)):
            below = harmonics[:, :zero] @ self._waves[:zero, part]
            above = harmonics[:, zero + 1 :] @ self._waves[zero + 1 :, part]
            functions = self._functions[self._function_of, part]
            whole, odd = (
                self._sums @ (functions * x[entries])
                for x in (above + below + harmonics[:, [zero]], above - below)
            )
            result.append(np.array([whole.real.T, odd.imag.T]))
        return np.concatenate(result, axis=1).ravel()

"""What bias and drive excite on each site and bond, (J16)."""

import functools

import numpy as np

from .. import _memory
from .._arrays import probe, ratio
from .._checks import Array
from .._thresholds import LEAST_OVERLAP, PLANE_LOSS, SUM_ROUNDING
from .batch import Batch
from .equations import Equations


class LocalBatch(Batch):
    """G is found on all orbitals, for the columns in which X or Γ has entries. Waves
    have the axes (energy, orbital, sideband, column)."""

    def __init__(self, equations: Equations, energies: Array) -> None:
        super().__init__(equations, energies)
        self._readout, window = equations.readout, equations.window
        # The most that the integrand of one particle adds to an output.
        self._gain = self._readout.gains.max() / (2 * np.pi)
        self._rates = [p.term.adjoint(p.coupling) - p.coupling for p in self._terms]
        sources = [p.source for p in self._terms]
        fed = self._feed(sources if self._point.has_local_source else self._rates)
        shape = len(energies), len(self._divided.parts), len(window), -1
        self._occupied = self._fermi_functions(self._divided.parts).swapaxes(1, 2)

        # A state that is bound may lie anywhere, so the probe does too.
        scrambled = probe(self._boundary.size, 0).reshape(shape[1:3])
        self._everywhere_probe = scrambled * window.is_central
        waves = np.zeros((len(energies), self._boundary.size, len(fed) + 1), complex)
        waves[:, self._boundary.places[fed], np.arange(len(fed))] = 1
        waves[..., -1] = self._everywhere_probe.ravel()
        assert self._green.everywhere is not None
        for part in _memory.batches(len(fed) + 1, waves[..., 0].size / 8):
            waves[..., part] = self._green.everywhere(waves[..., part].copy())
        self._response = waves[:, self._boundary.places, -1]
        self._all_waves = waves[:, self._boundary.places, :-1]
        waves = waves.reshape(shape)
        self._waves, self._probed = waves[..., :-1], waves[..., -1]

    def _times_fed(self, entries: list[Array]) -> Array:
        rows = self._waves.reshape(len(self._waves), self._boundary.size, -1)
        return np.asarray(rows @ self._among_fed(entries)).reshape(self._waves.shape)

    @functools.cached_property
    def _excess(self) -> Array:
        """The factor L of D = L G†."""
        if self._point.has_local_source:
            return self._times_fed([part.source for part in self._terms])
        # X lies all over the region, so (J17) takes the place of G X G†.
        lesser = self._times_fed([part.lesser for part in self._terms])
        lesser -= self._occupied[..., None] * self._times_fed(self._rates)
        return lesser

    def currents(self) -> Array:
        return self._readout.of_waves(self._excess / (2j * np.pi), self._waves)

    def losses(self) -> tuple[Array, Array]:
        window, contacts = self._equations.window, len(self._divided.region.contacts)
        ends, is_central = self._ends, window.is_central.repeat(contacts)
        sidebands = window.is_at_end(self._point.stride) & window.is_central
        pair = self._excess[:, :, sidebands], self._waves[:, :, sidebands].conj()
        # A particle that the drive has heated up to an end would have gone further. It
        # counts wherever it is, since it may go on to a site that is measured.
        heated = self._gain * abs(np.einsum("eisc,eisc->eis", *pair)).sum(axis=(1, 2))
        sources = (self._source_sizes() * is_central)[:, self._is_fed, None]
        arriving = (abs(self._all_waves) ** 2 @ sources)[..., 0]
        at_ends = self._lost_at_ends(ends, np.zeros(len(ends)), arriving[:, ends])
        if not window.across:
            return heated + at_ends, np.zeros(len(heated))
        last, before = ((self._speeds * arriving) @ rim for rim in self._rims)
        # A slow bias climbs across the rows, as a fast one does along them.
        charge = self._point.charge_across_gap(self._point.gauge.frequencies[1:].min())
        return PLANE_LOSS * (heated + at_ends), charge * self._lost_across(last, before)

    def rounding(self) -> tuple[Array, Array]:
        jitter, error = self._roundings()
        is_central = self._equations.window.is_central
        squares = (self._waves.real**2 + self._waves.imag**2).sum(axis=3) @ is_central
        outputs = self._readout.gains @ squares.T / (2 * np.pi)
        return jitter, error * outputs.max(axis=0)

    def probe_amplitude(self) -> Array:
        """It shows each level by no less than what that can add to an output."""
        phases = probe(self._boundary.size, 1).reshape(self._probed.shape[1:])
        weights = self._gain * phases * self._equations.window.is_central
        return np.asarray(np.tensordot(self._probed, weights, 2))

    def _outflows(self, weights: Array) -> tuple[Array, Array]:
        """The rates at which the probe's wave goes to full and to empty states.

        Each sideband has a rounding of its own. So a faint wave in an open sideband
        counts beside a strong one in a gap.
        """
        wave, shape = self._response, (len(weights), len(self._equations.window), -1)
        flows = np.zeros((2, *wave.shape))
        for (term, _, _, lesser), rates in zip(self._terms, self._rates, strict=True):
            products = wave[:, term.rows].conj() * wave[:, term.cols]
            for own, entries in zip(flows, (lesser, rates - lesser), strict=True):
                own[:, term.places] += term.row_sums((entries * products).imag)
        flows -= SUM_ROUNDING * self._divided.scale * abs(wave) ** 2
        full, empty = flows.reshape(2, *shape).sum(axis=3).clip(0).sum(axis=2)
        damped = 2 * self._divided.dynes * weights * self._divided.is_broadened[:, None]
        filled = (damped * self._occupied).sum(axis=(1, 2))
        return full + filled, empty + damped.sum(axis=(1, 2)) - filled

    def _widest_choice(self) -> Array | float:
        """How far from F a lead could take the occupation of a state."""
        gauge = self._point.gauge
        if gauge.omega:
            return 1.0
        charges = np.unique(self._divided.charges)
        leads = range(len(gauge.potentials))
        each = [gauge.occupations(lead, charges, self._energies) for lead in leads]
        return np.ptp(np.hstack([*each, self._occupied[..., 0]]), axis=1)

    def bound_state_error(self) -> Array:
        """(J7), for the value that a state has."""
        wave, weights = self._probed, abs(self._probed) ** 2
        norm, (full, empty) = weights.sum(axis=(1, 2)), self._outflows(weights)
        relaxed = (weights * self._occupied).sum(axis=(1, 2)) / norm
        alike = ratio(full * relaxed + empty * (1 - relaxed), full + empty)
        doubt = np.minimum(1 - alike, self._widest_choice())
        held = abs(self._readout.of_waves(wave[..., None], wave[..., None])).max(axis=1)
        overlap = np.tensordot(wave, self._everywhere_probe.conj(), 2)
        share = norm / (abs(overlap) ** 2 + LEAST_OVERLAP * norm)
        return np.asarray(self._point.gauge.relaxation / np.pi * share * held * doubt)

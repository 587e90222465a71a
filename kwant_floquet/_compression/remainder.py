"""The error of a small device, from what its basis leaves out of the full one: (Z2).

The residual of a wave is a combination of a few fixed vectors X. So once X† g X is
known, a check at any energy takes no work in the full device.
"""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from .._accuracy.correction import (
    WAVE_NORMS,
    ErrorRequest,
    Waves,
    density_error,
    spectral_error,
)
from .._accuracy.static import Level
from .._arrays import dagger, norms, ratio
from .._checks import Array
from .._thresholds import DOUBTFUL_TURN, GRAM_ROUNDING, MISPLACED_BY_BASIS, SAFETY
from .._tuning import COMPLETION_ORDERS, FAINT_LEVEL, LEAST_DIRECTION
from .basis import Compression
from .krylov import real_span
from .open_device import OpenDevice
from .probes import Probes, on_all_levels, solved
from .small_device import SmallDevice, each_times, from_rows, to_rows
from .steps import Steps
from .tridiagonal import times


class Remainder:
    """X is the part outside the basis of H_0 Q, of each B_ρ Q, and of the contacts."""

    def __init__(self, compression: Compression, small: SmallDevice) -> None:
        self.compression, self.small = compression, small
        self._matrices = compression.mean, *compression.shapes
        self._contacts = small.boundary
        self._width = len(self._matrices) * small.size + len(self._contacts)

    def _outside(self, waves: Array) -> Array:
        basis = self.small.basis
        return waves - times(basis, times(basis.T, waves.conj()).conj())

    def _columns(self) -> Iterator[Array]:
        small, basis = self.small, self.small.basis
        for matrix, inside in zip(
            self._matrices, (small.mean, *small.shapes), strict=True
        ):
            yield matrix @ basis - basis @ inside
        units = -basis @ dagger(small.contact_rows)
        units[self._contacts, np.arange(len(self._contacts))] += 1
        yield units

    @functools.cached_property
    def moments(self) -> tuple[Array, Array]:
        """X† g X and X† g² X."""
        basis, stop = self.small.basis, 0
        responses = np.empty((self._width, len(basis)), basis.dtype).T
        lower = np.zeros((self._width,) * 2, basis.dtype)
        for columns in self._columns():
            start, stop = stop, stop + columns.shape[1]
            responses[:, start:stop] = self.compression.green(columns)
            lower[start:stop, :stop] = dagger(columns) @ responses[:, :stop]
        first = np.tril(lower) + dagger(np.tril(lower, -1))
        return first, dagger(responses) @ responses

    def response(self, weights: Array) -> Array:
        """Return g X `weights`, for the axes (vector of X, column)."""
        return self.compression.green(self._residual(weights))

    def _residual(self, weights: Array) -> Array:
        basis = self.small.basis
        *parts, on_contacts = np.split(
            weights, self.small.size * np.arange(1, len(self._matrices) + 1)
        )
        pairs = zip(self._matrices, parts, strict=True)
        sources = np.asarray(sum(matrix @ times(basis, part) for matrix, part in pairs))
        np.add.at(sources, self._contacts, on_contacts)
        return self._outside(sources)

    def outside_response(self, weights: Array) -> Array:
        """The part of `response` outside the basis, for weights by sideband."""
        columns = weights.swapaxes(0, 1).reshape(self._width, -1)
        waves = self._outside(self.response(columns))
        return waves.reshape(len(waves), len(weights), -1).swapaxes(0, 1)

    def completion(self, opened: OpenDevice, weights: Array) -> Array:
        """All that waves with these `weights` lack outside the basis, on the axes
        (sideband, orbital, column). `outside_response` is its first order."""
        small, contacts, green = self.small, opened.contacts, self.compression.green
        count, columns = len(weights), weights.swapaxes(0, 1).reshape(self._width, -1)
        residual = self._residual(columns).reshape(len(small.basis), count, -1)
        photons = contacts.device.omega * np.array(contacts.window)[:, None]
        detunings = contacts.energies[0] + photons - small.centre
        levels = small.basis @ small.true_levels[1]
        waves = np.zeros_like(residual)
        for _ in range(COMPLETION_ORDERS):
            sources = residual - detunings * waves
            for shape, harmonics in zip(
                self.compression.shapes, small.harmonics(count), strict=True
            ):
                sources += times(shape, harmonics @ waves)
            own = opened.lead_terms(waves[self._contacts].swapaxes(0, 1))
            np.add.at(sources, self._contacts, own.swapaxes(0, 1))
            sources[contacts.device.contacts] -= times(
                small.lead_shift, waves[contacts.device.contacts]
            )
            # Beyond the levels of the basis, g is small and the series converges.
            sources -= times(levels, times(dagger(levels), sources))
            waves = green(sources.reshape(len(sources), -1)).reshape(sources.shape)
        return self._outside(waves).swapaxes(0, 1)

    def lacking(self, weights: Array, least: float) -> Array:
        """The directions of `response` above the share `least` of the largest."""
        columns = weights.swapaxes(0, 1).reshape(self._width, -1)
        squares, axes = np.linalg.eigh(
            dagger(columns) @ times(self.moments[1], columns)
        )
        is_kept = squares > max(least**2, GRAM_ROUNDING) * abs(squares).max()
        return self.response(columns @ axes[:, is_kept])


def _turned_back(waves: Array, change: Array, share: float) -> Array:
    """What is left of the `change` of each wave, once this `share` of the change of its
    overall phase is undone. No density sees that phase."""
    angle = np.angle((waves.conj() * (waves + change)).sum(axis=(0, 1, 2)))
    return np.asarray((waves + change) * np.exp(-1j * share * angle) - waves)


class BasisCheck:
    """How the `probes` would change in the full device, in the same window.
    `nearest` is the wave of `on_all_levels`, if that is known."""

    def __init__(
        self, remainder: Remainder, probes: Probes, nearest: Probes | None = None
    ) -> None:
        self._remainder, self._probes, self._nearest = remainder, probes, nearest
        self._opened = opened = probes.opened
        self._small, contacts = opened.small, opened.contacts
        energies = contacts.energies[0] + contacts.device.omega * np.array(
            contacts.window
        )
        self._detunings = (energies - opened.small.centre)[:, None, None]
        fed = from_rows(contacts.emit(probes.incoming), contacts.window)
        waves = probes.waves[opened.inner]
        modulated = probes.evolution.modulated[:, opened.inner]
        on_contacts = np.array(probes.from_leads)
        on_contacts[:, : fed.shape[1]] += fed
        self._weights = np.hstack([waves, *modulated, on_contacts])

    def _returned(self, overlaps: Array) -> tuple[Array, Array]:
        """The small source and the wave on the contacts, of a wave outside the basis
        with these `overlaps` with X."""
        small, opened = self._small, self._opened
        sources, *driven, on_contacts = np.split(
            overlaps, small.size * np.arange(1, len(small.shapes) + 2), axis=1
        )
        sources = opened.padded(
            sources + small.from_contacts(opened.lead_terms(on_contacts))
        )
        harmonics = small.harmonics(len(sources))[:, :, opened.inner]
        for matrix, part in zip(harmonics, driven, strict=True):
            sources += np.tensordot(matrix, part, 1)
        return sources, on_contacts

    def _orders(self, weights: Array) -> Array:
        """X† g(E) X `weights`: its value at the centre, and as further columns its
        first order in the distance from there. The two must not cancel."""
        if self._small.is_whole:
            return np.dstack([0 * weights, 0 * weights])
        first, second = (each_times(x, weights) for x in self._remainder.moments)
        return np.dstack([first, -self._detunings * second])

    def _lacking_source(self) -> Array:
        """What the full device would add to the source of a single probe."""
        orders = self._orders(self._weights).sum(axis=2, keepdims=True)
        source = self._returned(orders)[0]
        source[self._opened.inner] += self._probes.inner_defect
        return source

    def errors(self, request: ErrorRequest) -> tuple[float, float]:
        """Return the error of the basis, and that of the method within it."""
        probes, opened = self._probes, self._opened
        nearest = self._nearest or solved(opened, on_all_levels(opened))
        sources, direct = self._returned(self._orders(self._weights))
        shift = BasisCheck(self._remainder, nearest)._lacking_source()
        sources = np.dstack([sources, opened.padded(probes.inner_defect)])
        if request.norm is spectral_error and isinstance(opened.base, Steps):
            # Under steps, each sideband of a wave costs extra.
            change, shifted = opened.only_central(sources), opened.solve(shift)
        else:
            both = opened.solve(np.dstack([sources, shift]))
            change, shifted = both[..., :-1], both[..., -1:]
        on_contacts = opened.to_leads(change)
        on_contacts[..., : direct.shape[2]] += to_rows(direct)[
            :, : on_contacts.shape[1]
        ]
        corrections = [probes.correction(SAFETY * x) for x in np.dsplit(on_contacts, 3)]
        peak = self._misplaced(nearest.waves, shifted, request)
        norm = request.norm
        if norm in WAVE_NORMS:
            kept, is_on_peak, nearer = slice(None), False, 1.0
            if norm is spectral_error:
                # These probes add up to all channels, and only sideband 0 is wanted.
                place = opened.contacts.window.index(0)
                kept, norm = slice(place, place + 1), density_error
                is_on_peak = opened.peak_channels.size > 0
                # In a sweep, the levels beyond the reach are nearer than g has them.
                nearer = 1 / (
                    1 - abs(self._detunings[place].item()) / self._small.reach
                )
            values = probes.by_orbital(probes.waves[opened.inner][kept])
            for i, part in enumerate(np.dsplit(change[opened.inner][kept], 3)):
                sizes = SAFETY * probes.by_orbital(part)
                if i == 0 and not self._small.is_whole:
                    outside = self._remainder.outside_response(self._weights[kept])
                    sizes += SAFETY * nearer * outside.swapaxes(0, 1)
                if is_on_peak:
                    # There, rounding mostly turns the phase of a whole wave.
                    sizes = _turned_back(values, sizes, 1 - DOUBTFUL_TURN * (i < 2))
                waves = Waves(values, sizes, np.zeros(values.shape[:2]))
                corrections[i] = dataclasses.replace(corrections[i], waves=waves)
        first, second, method = (float(norm(x)[0]) for x in corrections)
        if self._small.is_whole:
            return 0.0, method + peak[0]
        return first + second + peak[0], method

    def _misplaced(self, nearest: Array, change: Array, request: ErrorRequest) -> Array:
        """A narrow level may lie on this energy, and the small device have it beside.
        It stands out in the wave `nearest`, to which the full device adds `change`."""
        probes, opened, small = self._probes, self._opened, self._small
        levels, omega = small.true_levels[1], opened.contacts.device.omega
        if not levels.size:
            return np.zeros(1)
        before, after = (
            each_times(dagger(levels), waves[opened.inner])
            for waves in (nearest, change)
        )
        # Its shift over its distance from the energy.
        moved = ratio(norms(to_rows(after)), norms(to_rows(before)))[0]
        if moved[0] < MISPLACED_BY_BASIS and not request.has_edges:
            return np.zeros(1)
        state = opened.padded(each_times(levels, after))
        level = Level.of(to_rows(state), to_rows(opened.solve(state)))
        if request.resolution:
            # An average notices only what crosses a sharp Fermi level.
            crossing = np.minimum(moved * level.distance[0], level.width[0])
            return np.asarray(request.has_edges * SAFETY * crossing / omega)
        return ratio(level.width[0], level.width[0] + probes.narrowest)

    def lacking(self) -> Array:
        """The waves outside the basis that cause most of the error."""
        return self._remainder.lacking(self._weights, LEAST_DIRECTION)

    def lacking_in_centre(self, share: float) -> Array:
        """The waves outside the basis that leave only this `share` of the error in
        sideband 0. On a sharp peak few probes matter, so those waves are few."""
        squares = norms(to_rows(self._probes.waves))[0] ** 2
        weights = self._weights[..., squares >= share * squares.max()]
        waves = self._remainder.completion(self._opened, weights)
        # Sideband 0 errs in the first order, and feels its neighbours less and less.
        # The others count in the second order.
        distances = abs(np.array(self._opened.contacts.window))
        waves = waves * np.maximum(FAINT_LEVEL**distances, share**0.5)[:, None, None]
        columns = real_span(np.hstack(list(waves)), self._small.basis)
        axes, lengths, _ = np.linalg.svd(columns, full_matrices=False)
        return np.asarray(axes[:, lengths > LEAST_DIRECTION * share * lengths[0]])

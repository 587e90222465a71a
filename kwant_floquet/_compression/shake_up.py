"""The error of a window under steps, where it cuts off the leads alone.

Flux leaves through the sidebands outside, and each jump shakes particles into levels
whose leads the window lacks. See "The window under steps" in
docs/theory/compression.md.
"""

import dataclasses
import functools
import math

import numpy as np

from .._accuracy.correction import (
    WAVE_NORMS,
    Correction,
    ErrorRequest,
    Waves,
    spectral_error,
)
from .._accuracy.quadrature import GENERIC_SHARE
from .._arrays import dagger, norms, overlaps, probe, rate_matrix, ratio
from .._checks import Array
from .._drives.waveforms import TURN
from .._thresholds import FINEST, SAFETY, SAMPLES, UNSEEN_RESONANCE
from .._tuning import DENSE_LEVELS
from .basis import Compression
from .probes import Probes, zone_probes
from .steps import Period
from .trapping import FarTraps, golden_widths, piled_up
from .tridiagonal import times


class ShakeUp:
    """Knows the levels of a small device under steps, and how wide they are. The leads
    are fitted within `reach` of its centre."""

    def __init__(self, compression: Compression, period: Period, reach: float) -> None:
        self._compression, self._period, self._reach = compression, period, reach
        self._small = small = period.small
        self._device = small.static.device
        self._energies, self._levels = small.true_levels
        self._jumps = period.values - np.roll(period.values, 1, axis=0)

    @functools.cached_property
    def _widths(self) -> Array:
        """The half width of each level: by the golden rule, or that of the open mode
        which is most like it. A strong contact makes the latter the smaller one."""
        small, period = self._small, self._period
        on_contacts = small.contact_rows @ self._levels
        golden = golden_widths(small.static, self._energies, on_contacts)
        opened = np.zeros(len(golden))
        for modes, share in zip(
            period.modes, np.diff(period.phases) / TURN, strict=True
        ):
            alike = abs(dagger(self._levels) @ modes.right[: small.size]).argmax(axis=1)
            opened += share * abs(modes.energies[alike].imag)
        return np.asarray(np.minimum(golden, opened))

    @functools.cached_property
    def _far_traps(self) -> FarTraps:
        return FarTraps(self._compression, self._small.reach)

    @functools.cached_property
    def _densities(self) -> Array:
        """|ψ|² of each level, on the axes (orbital, level)."""
        return np.asarray(abs(self._small.basis @ self._levels) ** 2)

    def _far_response(self, sources: Array) -> Array:
        """Apply g to the part of `sources` on the levels that the basis lacks."""
        basis = self._small.basis
        known = dagger(self._levels) @ times(basis.T, sources.conj()).conj()
        return self._compression.green(sources - times(basis, self._levels @ known))

    @functools.cached_property
    def _far_width(self) -> float:
        """The mean half width of those levels, in which the nearest count most."""
        small, device = self._small, self._device
        size = len(small.basis)
        waves = self._far_response(probe(size * SAMPLES, 3).reshape(SAMPLES, -1).T)
        energies = small.centre + small.reach * (1 + GENERIC_SHARE) * np.array([-1, 1])
        total = 0.0
        for orbitals, selfenergy in zip(
            device.interfaces, small.static.selfenergies(energies, True), strict=True
        ):
            rates = np.nan_to_num(rate_matrix(selfenergy)).mean(axis=0)
            total += overlaps(waves[orbitals], rates @ waves[orbitals]).real.sum() / 2
        return float(ratio(np.array(total), (norms(waves) ** 2).sum()))

    def correction(self, probes: Probes, request: ErrorRequest) -> Correction:
        opened, small, omega = probes.opened, self._small, self._device.omega
        correction = probes.correction(0 * opened.to_leads(probes.waves))
        if request.resolution and request.core is None and not request.has_edges:
            # A thermal average has its weight in a few of the fed sidebands. Within a
            # run of them, it is at most 1 over their number.
            length = math.ceil(4 * request.resolution / (np.pi * omega))
            fluxes = self._fluxes(zone_probes(opened, request, length), request)[0]
            escaped = np.array([fluxes.max() * min(SAFETY / length, 1)])
            return dataclasses.replace(correction, escaped=escaped)
        fluxes, density = self._fluxes(probes, request)
        escaped = fluxes.sum(keepdims=True)
        if request.norm not in WAVE_NORMS:
            return dataclasses.replace(correction, escaped=escaped)

        if request.norm is spectral_error:
            # These probes stand for all orbitals at once. One orbital has a share.
            central = probes.by_orbital(probes.waves[[opened.sidebands.index(0)]])
            profile = (abs(central) ** 2).sum(axis=(0, 2, 3))
            largest = ratio(profile.max(), profile.sum())
            escaped = escaped * self._densities.max(initial=float(largest))
            return Correction.of_flux(opened.contacts, escaped)
        values = probes.by_orbital(probes.waves[opened.inner])
        outer = np.delete(probes.waves, opened.inner, axis=0)
        density = density + SAFETY * (abs(small.lift(outer)) ** 2).sum(axis=(0, 2))
        waves = Waves(values, np.zeros(values.shape), density[None])
        return dataclasses.replace(correction, escaped=escaped, waves=waves)

    def _fluxes(
        self, probes: Probes, request: ErrorRequest
    ) -> tuple[Array, Array | float]:
        """The error of each probe, and the density outside the window of them all."""
        incoming, contacts = probes.incoming, probes.opened.contacts
        scattered = contacts.scattered(probes.opened.to_leads(probes.waves))
        lost = (norms(incoming) ** 2 - norms(incoming + scattered) ** 2)[0]
        # What the fitted leads lose inside the window is no fault of that.
        inner = probes.waves[probes.opened.inner]
        lost = abs(lost - 2 * overlaps(inner, probes.inner_defect).imag.sum(axis=0))
        least = (
            max(probes.narrowest[0], FINEST * self._device.omega) + request.resolution
        )
        near, far, density = self._shaken(probes, request, least)
        leaving, turned = self._outer_fluxes(probes)
        leaving = np.maximum(leaving, lost * incoming.any(axis=(0, 1)))
        # A current tells by itself how much the sidebands outside would add.
        leaving *= request.core is None
        # What is shaken into the levels of the basis leaves too, so that counts once.
        return np.maximum(SAFETY * leaving, near) + far + SAFETY * turned, density

    def _outer_fluxes(self, probes: Probes) -> tuple[Array, Array]:
        """The flux that the true leads would take in the sidebands just outside, and
        the phase by which they would turn the waves more than the fitted ones."""
        opened, small = probes.opened, self._small
        inner, sidebands = opened.inner, np.array(opened.sidebands)
        flux, phase = np.zeros((2, probes.waves.shape[2]))
        for part in slice(inner.start), slice(inner.stop, None):
            energies = (
                opened.contacts.energies[0] + self._device.omega * sidebands[part]
            )
            waves = small.on_contacts(probes.waves[part])
            from_leads = np.zeros_like(waves)
            for contact, selfenergy in zip(
                opened.contacts.each,
                small.static.selfenergies(energies, is_far=False),
                strict=True,
            ):
                own = contact.orbitals
                from_leads[:, own] += selfenergy @ waves[:, own]
            flux -= 2 * overlaps(waves, from_leads).imag.sum(axis=0)
            missed = probes.defect(part, from_leads)
            phase += abs(overlaps(probes.waves[part], missed)).sum(axis=0)
        return flux, phase

    def _shaken(
        self, probes: Probes, request: ErrorRequest, least_width: float
    ) -> tuple[Array, Array, Array | float]:
        """Each probe's flux (Z9) into the levels outside the window, were they all on
        resonance: those in the basis, and those beyond. Last, the density on them."""
        small, omega, contacts = self._small, self._device.omega, probes.opened.contacts
        at_jumps, ringing = probes.evolution[2:]
        fed = request.core or request.incoming.sidebands or range(1)
        low, high = contacts.energies[0] + omega * np.array([fed[0], fed[-1]])
        photons = (self._energies - contacts.energies[0]) / omega
        window = contacts.window
        is_outside = (photons < window[0] - 0.5) | (photons > window[-1] + 0.5)
        if request.core is not None:
            is_outside = abs(self._energies - small.centre) > self._reach

        def distances(energies: Array) -> Array:
            return np.maximum(np.maximum(low - energies, energies - high), omega / 2)

        def enhancement(widths: Array | float) -> Array:
            """The peak of a resonance over its mean."""
            return 1 / np.tanh((widths + least_width) * np.pi / omega)

        def squared(amplitudes: Array) -> Array:
            """The jumps may all be in phase, unless many energies are averaged."""
            if request.resolution:
                return np.asarray((amplitudes**2).sum(axis=0))
            return np.asarray(amplitudes.sum(axis=0) ** 2)

        # The axes are: jump, vector of `levels`, probe.
        energies, levels = small.levels
        kicks = np.tensordot(self._jumps, small.shapes[:, None] @ at_jumps, (1, 0))
        kicks = dagger(levels) @ kicks[np.diag_indices(len(at_jumps))]
        shaken = abs(kicks) / distances(energies)[:, None]
        is_true = abs(energies - small.centre) < small.reach
        by_probe = squared(shaken)[is_true]
        weights, peaks = by_probe.sum(axis=1), enhancement(self._widths)
        flux = (peaks * is_outside) @ by_probe
        if not request.resolution:
            # A mode of the small device that is on resonance rings from jump to jump.
            flux += SAFETY * (abs(dagger(levels) @ ringing) * shaken).sum(axis=(0, 1))
        density: Array | float = 0.0
        if request.norm in WAVE_NORMS:
            held = abs(dagger(self._levels) @ ringing).max(axis=0)
            gained, worst = np.sqrt(weights), weights * peaks**2 / 4
            held = piled_up(small, gained, np.linalg.norm(held, axis=1), worst)
            density = self._densities @ (held * is_outside)
        if small.is_whole:
            return flux * omega / TURN, 0 * flux, density

        lifted = small.lift(at_jumps)
        sources = [
            sum(
                size * (shape @ wave)
                for size, shape in zip(jump, self._compression.shapes, strict=True)
            )
            for jump, wave in zip(self._jumps, lifted, strict=True)
        ]
        sizes = norms(self._far_response(np.hstack(sources))).reshape(len(lifted), -1)
        nearest = small.reach - max(high - small.centre, small.centre - low)
        far = squared(sizes) * (small.reach / nearest) ** 2
        # The outermost levels of the basis are a sample of those beyond.
        sample = weights * (distances(self._energies) > nearest / 2)
        peak = max(enhancement(self._far_width), ratio(sample @ peaks, sample.sum()))
        peak *= 1 if request.resolution else UNSEEN_RESONANCE
        if request.norm in WAVE_NORMS:
            profile = ratio(self._densities @ sample, sample.sum())
            beyond = far.sum() * peak**2 / 4 * (profile + SAFETY / len(profile))
            if request.norm is not spectral_error and len(profile) <= DENSE_LEVELS:
                trapped = self._far_traps.density(sources, (low + high) / 2)
                beyond = np.maximum(beyond, trapped)
            density = density + beyond
        return flux * omega / TURN, far * peak * omega / TURN, density

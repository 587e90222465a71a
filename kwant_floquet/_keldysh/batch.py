"""The source X at a batch of energies, and the errors that G shows there."""

import abc
import functools
from typing import NamedTuple

import numpy as np

from .._arrays import probe, ratio
from .._checks import Array
from .._sambe.channels import fermi
from .._thresholds import LEAST_OVERLAP, POLE_JITTER, PRODUCT_ROUNDING, SUM_ROUNDING
from .equations import Equations
from .terms import Term


class Evaluated(NamedTuple):
    """A term with its entries of B, of X and of Σ< = i Γ f."""

    term: Term
    coupling: Array
    source: Array
    lesser: Array


class Batch(abc.ABC):
    """The terms at some energies, and the response of G to a probe."""

    # That response, and all columns of G or G† that were solved for.
    _response: Array
    _all_waves: Array

    def __init__(self, equations: Equations, energies: Array) -> None:
        self._equations, self._point = equations, equations.point
        gauge, window, size = self._point.gauge, equations.window, equations.size
        self._divided = divided = gauge.divided
        parts = divided.parts[divided.region.contacts]
        self._energies = energies
        filled = self._fermi_functions(parts).reshape(len(energies), size)
        self._filled = filled = filled * (not gauge.has_probe)

        values, self._boundary = equations.at(energies, 2)
        self._green, self._terms = equations.solver.green(self._boundary), []
        # X of (J2), term by term.
        for term, value in zip(equations.terms, values, strict=True):
            source = value[1] + value[0] * filled[:, term.cols]
            source -= filled[:, term.rows] * term.adjoint(value[0])
            self._terms.append(Evaluated(term, value[0], source, value[1]))

        # Flux comes from the core, but a bound state may be anywhere.
        is_probed = np.array([n in self._point.core for n in window.rungs])
        is_probed |= not self._point.is_carried_by_flux
        is_probed = is_probed.repeat(window.rows) & window.is_central
        self._probe = probe(size, 0) * is_probed.repeat(len(parts))

    @abc.abstractmethod
    def currents(self) -> Array:
        """The integrand of (J5), on the axes (energy, lead and time)."""

    @abc.abstractmethod
    def losses(self) -> tuple[Array, Array]:
        """About the current that is lost at the outermost rungs, (J9), and rows."""

    def _fermi_functions(self, parts: Array) -> Array:
        """F of some `parts`, on the axes (energy, sideband, part)."""
        gauge, sidebands = self._point.gauge, self._equations.sidebands
        at = self._energies[:, None, None] + sidebands.energies[:, None]
        return fermi(at - gauge.offsets[parts], gauge.relaxed[parts])

    def _feed(self, entries: list[Array]) -> Array:
        """Note and return the columns in which the terms have these `entries`."""
        self._is_fed = np.zeros(self._equations.size, bool)
        for (term, *_), values in zip(self._terms, entries, strict=True):
            largest = abs(values).max(axis=0, initial=0)
            self._is_fed[term.cols[largest > SUM_ROUNDING * self._divided.scale]] = True
        return np.flatnonzero(self._is_fed)

    def _among_fed(self, entries: list[Array]) -> Array:
        """Sum matrices that have the patterns of the terms, in the fed columns."""
        columns, fed = np.cumsum(self._is_fed) - 1, self._is_fed.sum()
        matrix = np.zeros((len(self._energies), fed, fed), complex)
        for (term, *_), values in zip(self._terms, entries, strict=True):
            used = self._is_fed[term.rows] & self._is_fed[term.cols]
            rows, cols = columns[term.rows[used]], columns[term.cols[used]]
            matrix[:, rows, cols] += values[:, used]
        return matrix

    @property
    def _half_lesser(self) -> list[Array]:
        """The entries of Σ< of each term, if the leads were emptier by a half."""
        return [
            p.lesser + (p.coupling - p.term.adjoint(p.coupling)) / 2
            for p in self._terms
        ]

    def _flows(self, term: Term, left: Array, right: Array) -> Array:
        """The currents of `left` @ `right`†, on the axes (energy, lead, time)."""
        equations, times = self._equations, self._equations.time_count
        left, right = equations.by_sideband(left), equations.by_sideband(right)
        if (window := equations.window).across:
            right = right * window.is_central[:, None, None]
        if times > 1:
            left, right = (window.at_times(x, equations.grid, 1) for x in (left, right))
        real_parts = (np.ascontiguousarray(x).view(float) for x in (left, right))
        traces = np.einsum("etoc,etoc->eot", *real_parts)
        if times == 1:
            traces = traces.sum(axis=2, keepdims=True)
        return np.asarray(-2 * self._divided.device.share * term.weights @ traces)

    def _row_sums(self, entries: list[Array]) -> Array:
        """Sum the moduli in each row of matrices with the patterns of the terms."""
        sums = np.zeros(self._filled.shape)
        for part, values in zip(self._terms, entries, strict=True):
            sums[:, part.term.places] += part.term.row_sums(abs(values))
        return sums

    @functools.cached_property
    def _ends(self) -> Array:
        """The places in the outermost rungs."""
        size = self._equations.size
        rim = min(self._point.stride * size // len(self._equations.window.rungs), size)
        return np.asarray(np.r_[:rim, size - rim : size])

    @property
    def _rims(self) -> tuple[Array, Array]:
        """Whether each place lies in the outermost rows, or in those next to them."""
        window, contacts = self._equations.window, len(self._point.region.contacts)
        outer, both = (
            window.is_on_rim(n * self._point.rim_depths).repeat(contacts)
            for n in (1, 2)
        )
        return outer, both & ~outer

    def _lost_across(self, last: Array, before: Array) -> Array:
        """From the chances to arrive in each of the `_rims`. The rows that are missing
        would add less again, in the same proportion."""
        return self._probability(last * np.minimum(ratio(last, before), 1))

    @functools.cached_property
    def _speeds(self) -> Array:
        """How fast a wave moves on from each place."""
        region, count = self._divided.region, len(self._filled)
        # The window has cut some couplings of each end, but the other end has them.
        couplings = self._row_sums([part.coupling for part in self._terms])
        at_ends = couplings[:, self._ends].reshape(count, -1, len(region.contacts))
        speeds = np.maximum(
            at_ends.max(axis=1, initial=0),
            region.hamiltonian.hoppings_of_orbitals[region.contacts],
        )
        return np.tile(speeds, len(self._equations.window))

    def _source_sizes(self) -> Array:
        """About the sum of the moduli of X in the row of each place."""
        sources = self._row_sums([part.source for part in self._terms])
        if not self._point.has_local_source:
            filled = self._filled.reshape(len(sources), len(self._equations.window), -1)
            speeds = self._speeds.reshape(filled.shape)
            upper, lower = self._equations.sidebands.pairs(1)
            jumps = abs(filled[:, upper] - filled[:, lower]) * speeds[:, upper]
            sources.reshape(filled.shape)[:, upper] += jumps
        return sources

    def _lost_at_ends(self, ends: Array, excess: Array, arriving: Array) -> Array:
        """(J9), from the diagonal of D and of G |X| G† at the places `ends`."""
        flux = (self._speeds[:, ends] * abs(excess)).sum(axis=1)
        if not self._point.may_end_in_gap:
            return np.asarray(flux)
        # In a gap, what goes up cancels what comes down, and `excess` vanishes. The
        # probability to arrive at the ends does not.
        arrivals = self._probability((self._speeds[:, ends] * arriving).sum(axis=1))
        return np.asarray(flux + self._point.further_charge * arrivals)

    def _probability(self, estimate: Array) -> Array:
        """A narrow resonance would make one seem to exceed that of each channel."""
        if self._point.gauge.has_probe:
            return estimate
        return np.asarray(np.minimum(estimate, len(self._divided.region.contacts)))

    def _roundings(self) -> tuple[Array, Array]:
        """How far rounding moves a pole, and how large it is in X."""
        sizes = [abs(part.coupling).max(axis=1, initial=0) for part in self._terms]
        error = PRODUCT_ROUNDING * np.max(sizes, axis=0)
        return POLE_JITTER * self._point.gauge.relaxation + error, error

    def rounding(self) -> tuple[Array, Array]:
        """As for `Panel.take`. The terms of X cancel beside a resonance, but their
        rounding does not."""
        jitter, error = self._roundings()
        parts = np.ascontiguousarray(self._all_waves).view(float)
        squares = np.einsum("eic,eic->e", parts, parts)
        return jitter, error * self._divided.scale * squares

    def probe_amplitude(self) -> Array:
        """An amplitude that shows each resonance by no less than its current: by what
        it loses to the leads if that is all, and else by its flow where that counts."""
        phases, total = probe(len(self._probe), 1), np.zeros(len(self._response))
        for term, coupling, *_ in self._terms:
            if self._point.is_carried_by_flux:
                used = np.arange(len(term.rows))
                entries = coupling - term.adjoint(coupling)
            else:
                used = term.counted
                entries = coupling[:, used]
            waves = entries * self._response[:, term.cols[used]]
            total = total + waves @ phases[term.rows[used]]
        return total

    def bound_state_error(self) -> Array:
        """The current (J7) of states that relaxation fills otherwise than leads."""
        divided, wave = self._divided, self._response
        if self._point.is_carried_by_flux:
            return np.zeros(len(wave))
        outflows = carried = np.zeros(())
        for term, coupling, _, lesser in self._terms:
            products = wave[:, term.rows].conj() * wave[:, term.cols]
            # ψ† Γ f ψ and ψ† Γ ψ.
            rates = [
                np.einsum("ei,ei->e", x, products).imag for x in (lesser, coupling)
            ]
            outflows = outflows + np.array([rates[0], -2 * rates[1] - rates[0]])
            own = wave[:, term.places, None]
            carried = carried + self._flows(term, term.times(coupling, 1j * own), own)
        weights, overlap = abs(wave) ** 2, wave @ self._probe.conj()
        norm, relaxed = weights.sum(axis=1), np.array(0.5)
        # The rounding of Σ in a gap is no sign that a lead reaches the state.
        full, empty = (outflows - SUM_ROUNDING * divided.scale * norm).clip(0)
        # What the probe feeds, and no lead takes away, relaxes.
        relaxing = abs(overlap.imag + (full + empty) / 2)
        if divided.is_broadened.any():
            relaxing /= 1 + divided.dynes / self._point.gauge.relaxation
        if self._point.has_local_source:
            relaxed = (weights * self._filled).sum(axis=1) / norm
        alike = ratio(full * relaxed + empty * (1 - relaxed), full + empty)
        bound_state_error = 2 * relaxing * abs(carried).max(axis=(1, 2)) * (1 - alike)
        return np.asarray(
            bound_state_error / (abs(overlap) ** 2 + LEAST_OVERLAP * norm)
        )

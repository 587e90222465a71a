"""The current of what bias and drive excite, (J5)."""

import functools
from typing import NamedTuple

import numpy as np

from .._arrays import probe, ratio
from .._checks import Array
from .._sambe.channels import fermi
from .._thresholds import LEAST_OVERLAP, POLE_JITTER, PRODUCT_ROUNDING, SUM_ROUNDING
from .bias_point import Equations
from .terms import Term

# So many columns follow the currents in the data: two errors, and two of rounding.
ESTIMATES = 4


class _Evaluated(NamedTuple):
    """A term with its entries of B and X, and of i Γ f and i Γ (1 - f)."""

    term: Term
    coupling: Array
    source: Array
    rates: Array


class _Batch:
    """G at some energies, for the columns in which X has entries, and for a probe."""

    def __init__(self, equations: Equations, energies: Array) -> None:
        self._equations, self._point = equations, equations.point
        gauge, window, size = self._point.gauge, equations.window, equations.size
        self._divided = divided = gauge.divided
        parts = divided.parts[divided.region.contacts]
        at = energies[:, None, None] + gauge.omega * np.array(window)[:, None]
        filled = fermi(at - gauge.offsets[parts], gauge.relaxed[parts])
        self._filled = filled = filled.reshape(len(energies), size)

        values, solve = equations.at(energies, 3 - self._point.is_carried_by_flux)
        self._terms, self._is_fed = [], np.full(size, not divided.region.is_static)
        # X of (J2), term by term.
        for term, value in zip(equations.terms, values, strict=True):
            source = value[1] + value[0] * filled[:, term.cols]
            source -= filled[:, term.rows] * term.adjoint(value[0])
            self._terms.append(_Evaluated(term, value[0], source, value[1:]))
            largest = abs(source).max(axis=0, initial=0)
            self._is_fed[term.cols[largest > SUM_ROUNDING * divided.scale]] = True

        # Flux comes from the core, but a bound state may be anywhere.
        is_probed = np.array([n in self._point.core for n in window])
        is_probed |= not self._point.is_carried_by_flux
        self._probe = probe(size, 0) * is_probed.repeat(len(parts))
        fed, self._columns = np.flatnonzero(self._is_fed), np.cumsum(self._is_fed) - 1
        sources = np.zeros((len(energies), size, len(fed) + 1), complex)
        sources[:, fed, np.arange(len(fed))], sources[..., -1] = 1, self._probe
        self._all_waves = waves = solve(sources)
        self._waves, self._response = waves[..., :-1], waves[..., -1]

    def _times_sum(self, entries: list[Array]) -> Array:
        """Return G times the sum of matrices that have the patterns of the terms."""
        count, _, fed = self._waves.shape
        matrix, columns = np.zeros((count, fed, fed), complex), self._columns
        for (term, *_), values in zip(self._terms, entries, strict=True):
            used = self._is_fed[term.rows] & self._is_fed[term.cols]
            matrix[:, columns[term.rows[used]], columns[term.cols[used]]] += values[
                :, used
            ]
        return np.asarray(self._waves @ matrix)

    @functools.cached_property
    def _excess(self) -> tuple[Array, Array]:
        """Two factors L and R of D = L R†. The first columns of R are those of G."""
        waves, terms = self._waves, self._terms
        if self._divided.region.is_static:
            return self._times_sum([part.source for part in terms]), waves
        # X lies all over the region, so (J6) takes the place of G X G†.
        lesser = [
            p.rates[0] + (p.coupling - p.term.adjoint(p.coupling)) / 2 for p in terms
        ]
        ones, filled = np.eye(waves.shape[1]), self._filled[:, None] - 0.5
        return (
            np.dstack([self._times_sum(lesser) - ones * filled, waves * filled]),
            np.dstack([waves, np.broadcast_to(ones, waves.shape)]),
        )

    def _flows(self, term: Term, left: Array, right: Array) -> Array:
        """The currents of `left` @ `right`†, on the axes (energy, lead, time)."""
        equations, times = self._equations, self._equations.time_count
        left, right = equations.by_sideband(left), equations.by_sideband(right)
        if times > 1:
            left, right = (np.fft.fft(x, times, axis=1) for x in (left, right))
        real_parts = (np.ascontiguousarray(x).view(float) for x in (left, right))
        traces = np.einsum("etoc,etoc->eot", *real_parts)
        if times == 1:
            traces = traces.sum(axis=2, keepdims=True)
        return np.asarray(-2 * self._divided.device.share * term.weights @ traces)

    def currents(self) -> Array:
        (left, right), leads = self._excess, len(self._divided.measured)
        total = np.zeros((len(left), leads, self._equations.time_count))
        for term, coupling, source, _ in self._terms:
            if term.weights.any():
                flows = term.times(coupling, left[:, term.places])
                used = self._is_fed[term.cols]
                flows[:, term.own_rows[used], self._columns[term.cols[used]]] += source[
                    :, used
                ]
                total += self._flows(term, flows, right[:, term.places])
        return total.reshape(len(left), -1)

    def _row_sums(self, entries: list[Array]) -> Array:
        """Sum the moduli in each row of matrices with the patterns of the terms."""
        sums = np.zeros(self._filled.shape)
        for part, values in zip(self._terms, entries, strict=True):
            sums[:, part.term.places] += part.term.row_sums(abs(values))
        return sums

    def lost_at_ends(self) -> Array:
        """About the current that is lost at the window's ends, (J9)."""
        point, divided, (left, right) = self._point, self._divided, self._excess
        region = divided.region
        count, size = len(left), len(region.contacts)
        rim = min(point.stride * size, left.shape[1])
        ends = np.r_[:rim, -rim:0]
        # The window has cut some couplings of each end, but the other end has them.
        couplings = self._row_sums([part.coupling for part in self._terms])
        speeds = (
            couplings[:, ends]
            .reshape(count, len(ends) // size, size)
            .max(axis=1, initial=0)
        )
        speeds = np.maximum(
            speeds, region.hamiltonian.hoppings_of_orbitals[region.contacts]
        )
        at_ends = np.tile(speeds, len(ends) // size)
        excess = np.einsum("eic,eic->ei", left[:, ends], right[:, ends].conj())
        flux = (at_ends * abs(excess)).sum(axis=1)
        if not point.may_end_in_gap:
            return np.asarray(flux)

        # In a gap, what goes up cancels what comes down, and `excess` vanishes. The
        # probability to arrive at the ends does not.
        sources = self._row_sums([part.source for part in self._terms])
        if not region.is_static:
            step = min(point.gauge.photon * size, sources.shape[1] - 1)
            jumps = abs(self._filled[:, step:] - self._filled[:, :-step])
            sources[:, step:] += (
                jumps * np.tile(speeds, len(self._equations.window))[:, step:]
            )
        weights = abs(self._waves[:, ends]) ** 2 @ sources[:, self._is_fed, None]
        # A narrow resonance would make it seem to exceed that of each channel.
        arrivals = np.minimum((at_ends * weights[..., 0]).sum(axis=1), size)
        return np.asarray(flux + point.further_charge * arrivals)

    def rounding(self) -> tuple[Array, Array]:
        """As for `Panel.take`. The terms of X cancel beside a resonance, but their
        rounding does not."""
        sizes = [abs(part.coupling).max(axis=1, initial=0) for part in self._terms]
        error = PRODUCT_ROUNDING * np.max(sizes, axis=0)
        squares = np.einsum("eic,eic->e", self._all_waves, self._all_waves.conj()).real
        jitter = POLE_JITTER * self._point.gauge.relaxation + error
        return jitter, error * self._divided.scale * squares

    def probe_amplitude(self) -> Array:
        """An amplitude that shows each resonance by no less than its current."""
        if not self._point.is_carried_by_flux:
            return np.asarray(self._divided.scale * self._response @ self._probe.conj())
        phases, outflow = probe(len(self._probe), 1), np.zeros(())
        for term, coupling, *_ in self._terms:
            rates = coupling - term.adjoint(coupling)
            outflow = (
                outflow + (rates * self._response[:, term.cols]) @ phases[term.rows]
            )
        return outflow

    def bound_state_error(self) -> Array:
        """The current (J7) of states that relaxation fills otherwise than leads."""
        divided, wave = self._divided, self._response
        if self._point.is_carried_by_flux:
            return np.zeros(len(wave))
        outflows = carried = np.zeros(())
        for term, coupling, _, rates in self._terms:
            products = wave[:, term.rows].conj() * wave[:, term.cols]
            outflows = outflows + np.einsum("pei,ei->pe", rates, products).imag
            own = wave[:, term.places, None]
            carried = carried + self._flows(term, term.times(coupling, 1j * own), own)
        (full, empty), overlap = outflows.clip(0), wave @ self._probe.conj()
        # What the probe feeds, and no lead takes away, relaxes.
        relaxing = abs(overlap.imag + (full + empty) / 2)
        if divided.is_inside.any():
            relaxing /= 1 + divided.dynes / self._point.gauge.relaxation
        weights = abs(wave) ** 2
        norm, relaxed = weights.sum(axis=1), np.array(0.5)
        if divided.region.is_static:
            relaxed = (weights * self._filled).sum(axis=1) / norm
        alike = ratio(full * relaxed + empty * (1 - relaxed), full + empty)
        bound_state_error = 2 * relaxing * abs(carried).max(axis=(1, 2)) * (1 - alike)
        return np.asarray(
            bound_state_error / (abs(overlap) ** 2 + LEAST_OVERLAP * norm)
        )


def excitations(equations: Equations, energies: Array) -> tuple[Array, Array]:
    """Return the data to integrate over a zone, and the probe's amplitude."""
    solve_size = equations.point.solve_size(equations.window)
    data, probe_amplitude = [], []
    for part in equations.batches(
        len(energies), solve_size.columns * min(equations.time_count, 2)
    ):
        batch = _Batch(equations, energies[part])
        estimates = batch.bound_state_error(), batch.lost_at_ends(), *batch.rounding()
        data.append(np.column_stack([batch.currents(), *estimates]))
        probe_amplitude.append(batch.probe_amplitude())
    return np.concatenate(data), np.concatenate(probe_amplitude)

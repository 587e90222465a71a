"""The sweep solver for any leads: poles, and a Dyson equation on the contacts.

docs/theory/solvers.md derives it.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev

from .. import _progress
from .._accuracy.comparison import Solved, compared, shorter
from .._accuracy.correction import Correction, ErrorRequest, still_to_come
from .._accuracy.voltages import VoltageLeak
from .._checks import Array
from .._evolution.intervals import ORDER
from .._evolution.period import Poles
from .._memory import COMPLEX_BYTES
from .._sambe.contacts import Contacts
from .._sambe.kicks import sideband_weights
from .._sambe.linear import Solve, dense_entries, factorize_each, sparse_product
from .._sambe.sidebands import widened
from .._system.pulses import Pulse, pulses_on, tail_error
from .._thresholds import FAINT_DAMPING, FINEST, SAFETY
from .._tuning import DENSE, MOST_UNKNOWNS
from .contract import Green, Problem, Solver
from .costs import Cost, period_cost
from .problem import ScatteringProblem

# All but the poles is entire in E, like exp(iET): this many nodes cover one zone.
CHEBYSHEV_ORDER = 18
_NODES = chebyshev.chebpts1(CHEBYSHEV_ORDER)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, CHEBYSHEV_ORDER - 1))


class DysonSolver(Solver[ScatteringProblem, Contacts]):
    """Keeps the leads in the window only, and the system with all its sidebands.

    Its window holds all levels, so that none lacks its leads. What is cut off then
    falls steadily, and the leads of the outermost sidebands show how much that is.
    """

    name = "modes"
    follows_time = True

    def __init__(self, problem: ScatteringProblem) -> None:
        super().__init__(problem)
        self._device = problem.device
        self._poles = Poles(self._device.without_walls[0], self._dampings())
        self._known: tuple[range, list[Array]] = range(0), []
        self._window, self._tables = self._known

    @classmethod
    def supports(cls, problem: Problem) -> bool:
        if not isinstance(problem, ScatteringProblem) or not problem.can_follow_time:
            return False
        h = problem.device.without_walls[0].hamiltonian
        return h.norm_bound * FINEST < h.omega / 2

    @classmethod
    def checks_itself(cls, problem: ScatteringProblem) -> bool:
        if problem.weighs_sidebands(cls):
            return True
        energies = [None] if problem.is_integral else problem.limits
        longest = max(len(problem.window_for(cls, 0, energy)) for energy in energies)
        is_small = longest * len(problem.device.contacts) <= MOST_UNKNOWNS
        return is_small or longest <= 2 * len(problem.window(problem.typical_margin))

    @classmethod
    def cost(cls, problem: ScatteringProblem, window: range) -> Cost:
        device, (low, high) = problem.device.without_walls[0], problem.limits
        omega, n, contacts = device.omega, device.hamiltonian.size, len(device.contacts)
        cost, signal = period_cost(
            device, low + omega * window[0], high + omega * window[-1]
        )
        size = contacts * float(len(window))
        per_column = (
            2 * n + ORDER * contacts + n**2 / (ORDER * contacts) + 2 * len(window)
        )
        tables = CHEBYSHEV_ORDER * size * signal * (DENSE * per_column + 1e-8)
        zones = 1 + (high - low) / omega
        seconds = DENSE * size**2 * (n + 3 * size) + 4e-8 * size * (size + n)
        elements = 3 * CHEBYSHEV_ORDER * size * (size + 2 * n) + 4 * size * signal
        return Cost(
            cost.setup + zones * tables, seconds, cost.memory + COMPLEX_BYTES * elements
        )

    @classmethod
    def elements(cls, problem: ScatteringProblem, window: range) -> float:
        size = len(problem.device.contacts) * len(window)
        return 4.0 * size * max(size, problem.device.hamiltonian.size)

    def _dampings(self) -> Array:
        """The rate at which the propagator loses particles on each contact."""
        device = self._device
        rates = [device.omega, *(lead.rate for lead in device.leads)]
        return np.full(len(device.contacts), FAINT_DAMPING * min(filter(None, rates)))

    def _table(self, window: range) -> list[Array]:
        """Cut `window` out of a table that serves the neighbouring windows too."""
        if window != self._window:
            if window[0] not in self._known[0] or window[-1] not in self._known[0]:
                wider = range(window.start - 1, window.stop + 1)
                self._known = wider, self._tabulate(wider)
            known, (direct, read, write) = self._known
            starts = np.arange(len(self._device.contacts))[:, None] * len(known)
            keep = (starts + np.array(window) - known.start).ravel()
            parts = direct[:, keep[:, None], keep], read[:, keep], write[:, keep]
            self._window = window
            self._tables = [np.ascontiguousarray(part) for part in parts]
        return self._tables

    def _tabulate(self, window: range) -> list[Array]:
        """Chebyshev series, over the first zone, of (S3) as G = A + B D C."""
        poles, omega = self._poles, self._device.omega
        energies = omega * (_NODES[:, None] / 2 + np.array(window))
        poles.resolve(energies)
        period, (read, write) = poles.period, poles.signals(poles.is_sound)
        count, contacts, _ = read.shape
        size = contacts * len(window)
        waves = poles.waves(energies)
        analysis = -1j * waves.conj() * period.weights / poles.duration

        def transform(matrix: Array, signal: Array) -> Array:
            spectra = matrix @ signal.reshape(count, -1)
            spectra = spectra.reshape(-1, len(window), contacts, signal.shape[2])
            return spectra.swapaxes(1, 2).reshape(-1, size, signal.shape[2])

        direct = np.empty((CHEBYSHEV_ORDER, size, size), complex)
        for node, wave in enumerate(_progress.counted(list(waves), "node")):
            direct[node] = transform(analysis[node], period.respond_to_waves(wave))[0]
        parts = (
            direct,
            transform(analysis, read),
            transform(waves * period.weights, write),
        )
        return [np.tensordot(_FIT, part, 1) for part in parts]

    def _closed_greens_function(self, energies: Array, window: range) -> Array:
        poles = self._poles
        basis = chebyshev.chebvander(
            2 * energies / self._device.omega, CHEBYSHEV_ORDER - 1
        )
        direct, read, write = (
            (basis @ table.reshape(len(table), -1).view(float))
            .view(complex)
            .reshape(-1, *table.shape[1:])
            for table in self._table(window)
        )
        write = write.swapaxes(1, 2)
        if poles.is_sound:
            return np.asarray(
                direct + (read * poles.factors(energies)[:, None]) @ write
            )
        return np.asarray(direct + read @ poles.solve(energies, write))

    def _greens_function(self, contacts: Contacts) -> Array:
        """G of the propagator, with its damping and no other leads."""
        energies, window = contacts.energies, contacts.window
        omega, size = self._device.omega, len(contacts.places)
        closed = np.empty((len(energies), size, size), complex)
        zones = np.rint(energies / omega).astype(int)
        for zone in np.unique(zones):
            shifted = range(window.start + zone, window.stop + zone)
            inside = zones == zone
            closed[inside] = self._closed_greens_function(
                energies[inside] - zone * omega, shifted
            )
        return closed

    def _dyson(self, contacts: Contacts, weights: Array) -> "_Dyson":
        """Each row of the leads' Σ, and each column, is scaled by its weight."""
        leads = dense_entries(*contacts.entries, len(contacts.places))
        leads += np.diag(0.5j * self._dampings().repeat(len(contacts.window)))
        leads *= weights[:, None] * weights
        return _Dyson(self._greens_function(contacts), leads)

    @functools.cached_property
    def _pulses(self) -> list[list[Pulse]]:
        """For each lead with no band, those that send particles to far sidebands."""
        device = self._device
        return [
            [] if lead.span else pulses_on(device.hamiltonian, orbitals)
            for lead, orbitals in zip(device.leads, device.interfaces, strict=True)
        ]

    @property
    def _ramp(self) -> float:
        return min((pulse.width for own in self._pulses for pulse in own), default=0)

    def _weighted(self, contacts: Contacts) -> Solve:
        """G if the outer sidebands of the leads stand for all further ones."""
        weights = sideband_weights(len(contacts.window), self._ramp)[0]
        weights = np.tile(weights, len(self._device.contacts))[:, None]
        dyson = self._dyson(contacts, weights[:, 0])
        return lambda sources: weights * dyson(weights * sources)

    def green(self, contacts: Contacts) -> Green:
        if self._problem.weighs_sidebands(type(self)):
            fine = Solved(contacts, self._weighted(contacts), False)
            return Green(fine.solve, None, functools.partial(self._comparison, fine))
        dyson = self._dyson(contacts, np.ones(1))
        return Green(dyson, None, functools.partial(self._correction, contacts, dyson))

    def _comparison(self, fine: Solved, request: ErrorRequest) -> Correction:
        correction = compared(fine, self._weighted, request)
        inner = shorter(fine.contacts.window)
        shares = np.array([tail_error(own, self._ramp, inner) for own in self._pulses])
        if not shares.any():
            return correction
        incoming = request.probes(fine.contacts)[0]
        fluxes = (abs(fine.scattered(fine.waves(incoming))) ** 2).sum(axis=2)
        return correction.plus(SAFETY * fluxes @ shares[fine.contacts.channels.leads])

    def _correction(
        self, contacts: Contacts, dyson: "_Dyson", request: ErrorRequest
    ) -> Correction:
        """The change that the outer half of the margin has made.

        Under a smooth drive, the error is far less than that. The phase of a
        voltage is cut off in both windows alike, so its error is added.
        """
        problem, window = self._problem, contacts.window
        margins = problem.margins_of(type(self), window, float(contacts.energies[0]))
        inner = widened(window, margins // 2 - margins - problem.stride)
        kept = np.flatnonzero(
            np.tile(np.isin(window, inner), len(self._device.contacts))
        )
        incoming, origins = request.probes(contacts)
        sources = contacts.emit(incoming)
        waves = dyson(sources)
        change = contacts.scattered(waves - dyson.with_leads_on(kept, sources))
        amplitudes = incoming + contacts.scattered(waves) - change
        growth = 0 if self._device.is_smooth else len(window) / len(inner)
        voltages = VoltageLeak(contacts)
        regauged, escaped = voltages.outgoing(waves)
        if self._device.has_voltages:
            lacking = regauged + dyson(voltages.inner(voltages.defect(waves, incoming)))
            # All of this is still to come. It gets probes of its own, lest it cancel.
            lacking *= SAFETY / still_to_come(growth, 0)
            origins, amplitudes = np.tile(origins, 2), np.tile(amplitudes, 2)
            change = np.dstack([change, contacts.scattered(lacking)])
        return Correction(
            contacts, origins, amplitudes, change, SAFETY * escaped, growth=growth
        )


class _Dyson:
    """Solves (S6), ψ = G₀ (sources + Σ ψ), on the contacts at a batch of energies."""

    def __init__(self, closed: Array, leads: Array) -> None:
        self._closed, self._leads = closed, leads

    @functools.cached_property
    def _factors(self) -> Solve:
        identity = np.eye(self._closed.shape[1])
        return factorize_each(identity - sparse_product(self._closed, self._leads))

    def __call__(self, sources: Array) -> Array:
        return self._factors(sparse_product(self._closed, sources))

    def with_leads_on(self, kept: Array, sources: Array) -> Array:
        """The waves that the leads would see, if they were only on the rows `kept`."""
        block = slice(None), kept[:, None], kept
        waves = np.zeros_like(sources)
        waves[:, kept] = _Dyson(self._closed[block], self._leads[block])(
            sources[:, kept]
        )
        return waves

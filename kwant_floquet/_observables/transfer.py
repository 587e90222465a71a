"""Where incoming electrons end up, summed over outgoing sidebands."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from .._accuracy.correction import (
    Correction,
    ErrorRequest,
    amplitude_error,
    terminal_error,
)
from .._accuracy.panels import Sampler
from .._accuracy.tolerance import Accuracy
from .._arrays import first_zone
from .._checks import Array
from .._sambe.channels import CHARGES, Incoming
from .._solvers.engine import Engine, solve
from .._solvers.problem import ScatteringProblem
from .._solvers.scattering import Measure, Scattering
from .._solvers.wide_band_solver import WideBandSweep
from .._system.charge import ELECTRON
from .._system.device import Device
from .._thresholds import (
    ELASTIC_SAFETY,
    FARTHEST_ZONE,
    OVERLOOKED_SHARE,
    PRODUCT_ROUNDING,
)
from .._tuning import LONGEST_SWING, TYPICAL_NODES


class EnergyAverage(Protocol):
    """An average over `ranges` of energy, with a weight of the width `resolution`."""

    ranges: list[tuple[float, float]]
    resolution: float

    def __call__(
        self, sample: Sampler, edges: Array, shifts: Array
    ) -> tuple[Array, float]:
        """Return the averages of what `sample` gives, and their error.

        Each sample holds the values at its energy plus each of `shifts`. If those are
        several, they are evenly spaced, and one step around zero needs samples.
        """

    def rough_rule(self, shifts: Array) -> tuple[Array, Array]:
        """Return a few energies, and their weights in each average."""


class Transfer:
    """Net probabilities on the axes (energy, lead out, charge out, lead in).

    Net means that the incoming electrons are subtracted from the reflected ones,
    which stays finite when `summed` adds up all incoming sidebands. The caller may add
    up so many `terms` that are whole photons apart, and has divided `tol` among them.
    """

    def __init__(
        self,
        device: Device,
        accuracy: Accuracy,
        leads: Sequence[int],
        summed: bool,
        terms: int = 1,
    ) -> None:
        self._device, self._accuracy, self._terms = device, accuracy, terms
        self._leads, self._summed = list(leads), summed
        self._endless = [
            device.interfaces[lead.number] for lead in device.leads if not lead.span
        ]
        self._may_fold = device.is_driven and not summed and accuracy.sidebands is None
        self.is_periodic = summed and accuracy.sidebands is None

    def _problem(
        self,
        low: float,
        high: float,
        count: int,
        is_integral: bool,
        zones: range = range(1),
    ) -> ScatteringProblem:
        """One solve gives the results at its sidebands `zones`."""
        device, summed, accuracy = self._device, self._summed, self._accuracy
        if len(zones) > 1 and not is_integral:
            # The error of such a solve is that of all its sidebands together.
            accuracy = dataclasses.replace(accuracy, tol=accuracy.tol * self._terms)
        return ScatteringProblem(
            device.tabulated(accuracy.table_tol) if is_integral else device,
            accuracy,
            Incoming(self._leads, None if summed else zones, ELECTRON),
            (low, high),
            count,
            device.span(self._leads) if summed else None,
            is_integral,
            is_transfer=len(zones) == 1,
            remainder=self._remainder if summed and self._endless else None,
        )

    def _measure(self, zones: range) -> Measure:
        """The net probabilities, after an axis for the fed sideband."""
        count, leads = len(self._device.leads), np.array(self._leads)
        shape = len(zones), count, len(CHARGES), len(leads)

        def net(scattering: Scattering) -> Array:
            fed = scattering.incoming
            is_zone = (fed.sidebands[:, None] == np.array(zones)) | self._summed
            sums = is_zone[:, :, None] & (fed.leads[:, None] == leads)[:, None]
            sums = 1.0 * sums.reshape(len(fed), len(zones) * len(leads))
            ends = scattering.outgoing.by_terminal(count) @ scattering.probabilities
            result = (ends - fed.by_terminal(count)) @ sums
            result = result.reshape(-1, count, len(CHARGES), len(zones), len(leads))
            return np.moveaxis(result, 3, 1)

        return Measure(net, shape)

    def _remainder(self, scattering: Scattering, correction: Correction) -> Array:
        """What a lead with no band feeds outside the window, by (C9)."""
        is_other = (
            scattering.outgoing.terminals[:, None] != scattering.incoming.terminals
        )
        window, fed = correction.contacts.window, scattering.incoming.sidebands
        if correction.plain is not None:
            # The weights are right for what a kick scatters. What passes elastically
            # is about as much in the outer half as beyond it.
            is_other &= scattering.outgoing.sidebands[:, None] == fed
            is_other &= correction.standing_in(fed)
            return np.asarray(
                ELASTIC_SAFETY * scattering.probabilities[:, is_other].sum(axis=1)
            )
        lost = (scattering.probabilities * is_other).sum(axis=1)
        # Even and odd sidebands may differ, so two are averaged at each end.
        ends = np.isin(fed, [*window[:2], *window[-2:]])
        # Between leads on one orbital, transmission falls as 1/E², and else as 1/E⁴.
        power = 2 if np.bincount(np.concatenate(self._endless)).max() > 1 else 4
        return np.asarray(lost[:, ends].sum(axis=1) / 2 * len(window) / 2 / (power - 1))

    def reduce(self, energies: Array) -> Array:
        """Move energies to the first zone, if the result is periodic."""
        if not self.is_periodic:
            return energies
        return first_zone(energies, self._device.omega)

    def at(self, energies: Array) -> Array:
        """Return the converged result at each energy."""
        energies = self.reduce(energies)
        low, high = energies.min(), energies.max()
        folded = None
        if zones := self._zones(low, high):
            omega = self._device.omega
            photons = np.rint(energies / omega).astype(int)
            # Biases that miss it by the rounding of a grid are whole photons apart.
            slack = 2 * PRODUCT_ROUNDING * max(-low, high, omega)
            rests, groups = _merged(energies - omega * photons, slack)
            if len(rests) < len(energies):
                folded = self._problem(rests[0], rests[-1], len(rests), False, zones)

        def work(engine: Engine) -> Array:
            if engine.problem is not folded:
                measure = self._measure(range(1))
                return engine.pointwise(energies, measure, terminal_error)[:, 0]
            # The errors of different sidebands could cancel in a terminal.
            values = engine.pointwise(rests, self._measure(zones), amplitude_error)
            return np.asarray(values[groups, photons - zones.start])

        return solve(work, self._problem(low, high, len(energies), False), folded)

    def _zones(self, low: float, high: float) -> range:
        """The zones of these energies, if one solve may serve several; else none."""
        first, last = np.rint(np.array([low, high]) / self._device.omega)
        is_far = max(-first, last) > FARTHEST_ZONE
        if not self._may_fold or first == last or is_far:
            return range(0)
        return range(int(first), int(last) + 1)

    def averaged(self, average: EnergyAverage) -> Array:
        """Return the converged averages of the result."""
        low, high = average.ranges[0][0], average.ranges[-1][1]
        omega, folded = self._device.omega, None
        covered = np.ptp(average.ranges, axis=1).sum() / omega
        if covered > 1 and (zones := self._zones(low, high)):
            folded = self._problem(-omega / 2, omega / 2, TYPICAL_NODES, True, zones)
        # A resonance shows anew in each zone that it reaches.
        repeats = np.clip(covered, 1, LONGEST_SWING)
        count = math.ceil(TYPICAL_NODES * repeats) + 50 * len(average.ranges)
        work = functools.partial(self._averaged, average)
        return solve(work, self._problem(low, high, count, True), folded)

    def _averaged(self, average: EnergyAverage, engine: Engine) -> Array:
        incoming, tol = engine.problem.incoming, self._accuracy.tol / 2
        zones = incoming.sidebands or range(1)
        shifts = self._device.omega * np.array(zones)
        if engine.plan.solver is WideBandSweep:

            def sample(energies: Array) -> tuple[Array, Array]:
                values = engine.closed_form(
                    energies, terminal_error, self._measure(zones)
                )
                return values, engine.sweep.probe_amplitude(energies)

            result, error = average(sample, np.zeros(0), shifts)
            self._accuracy.report(error)
            return result

        energies, weights = average.rough_rule(shifts)
        # A resonance between these energies shows in the amplitudes alone.
        core = engine.problem.window(0) if self._summed else None
        request = ErrorRequest(incoming, amplitude_error, tol, average.resolution, core)

        window, cutoff_error = engine.common_window(
            lambda window: engine.errors(window, energies, weights, request), tol
        )
        sampler = engine.sampler(window, self._measure(zones))
        # A band adds about its width over that of the weight.
        negligible = OVERLOOKED_SHARE * tol * average.resolution
        edges = self._device.band_edges(
            engine.kinked(window), engine.problem.limits, negligible
        )
        result, error = average(sampler, edges, shifts)
        self._accuracy.report(cutoff_error + error)
        return result


def _merged(values: Array, slack: float) -> tuple[Array, Array]:
    """Return the sorted distinct values, and the position of each among those."""
    # A Majorana is at zero exactly.
    values = np.where(abs(values) > slack, values, 0)
    order = np.argsort(values)
    is_new = np.diff(values[order], prepend=-np.inf) > slack
    return values[order][is_new], (np.cumsum(is_new) - 1)[np.argsort(order)]

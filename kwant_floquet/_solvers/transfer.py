"""Where incoming electrons end up, summed over outgoing sidebands."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from .._accuracy.correction import Inquiry, amplitude_error, terminal_error
from .._accuracy.quadrature import Sampler
from .._accuracy.tolerance import Accuracy
from .._checks import Array
from .._sambe.channels import CHARGES, Incoming
from .._system.charge import ELECTRON
from .._system.device import Device
from .engine import Engine
from .problem import Problem
from .scattering import Measure, Scattering


class Average(Protocol):
    """An average over `ranges` of energy, with a weight of the width `resolution`."""

    ranges: list[tuple[float, float]]
    resolution: float

    def __call__(self, sample: Sampler, edges: Array) -> tuple[Array, float]:
        """Return the averages of what `sample` gives, and their error."""

    def rough_rule(self) -> tuple[Array, Array]:
        """Return a few energies, and their weights in each average."""


class Transfer:
    """Net probabilities on the axes (energy, lead out, charge out, lead in).

    Net means that the incoming electrons are subtracted from the reflected ones,
    which stays finite when `summed` adds up all incoming sidebands.
    """

    def __init__(
        self, device: Device, accuracy: Accuracy, leads: Sequence[int], summed: bool
    ) -> None:
        self._device, self._accuracy = device, accuracy
        self._leads, self._summed = list(leads), summed
        self._measure = Measure(
            self._net, (len(device.leads), len(CHARGES), len(leads))
        )
        self._endless = [
            device.interfaces[lead.number] for lead in device.leads if not lead.span
        ]
        self.is_periodic = summed and accuracy.sidebands is None

    def _engine(self, low: float, high: float, count: int, is_integral: bool) -> Engine:
        device, summed = self._device, self._summed
        return Engine(
            Problem(
                device,
                self._accuracy,
                Incoming(self._leads, None if summed else 0, ELECTRON),
                (low, high),
                count,
                device.span(self._leads) if summed else None,
                is_integral,
                is_transfer=True,
                remainder=self._remainder if summed and self._endless else None,
            )
        )

    def _net(self, scattering: Scattering) -> Array:
        count = len(self._device.leads)
        by_lead = 1.0 * (scattering.incoming.leads[:, None] == np.array(self._leads))
        net = scattering.outgoing.by_terminal(count) @ (
            scattering.probabilities @ by_lead
        )
        net -= scattering.incoming.by_terminal(count) @ by_lead
        return net.reshape(-1, *self._measure.shape)

    def _remainder(self, scattering: Scattering, window: range) -> Array:
        """What a lead with no band feeds outside the window: docs/solvers.md, (10)."""
        is_other = (
            scattering.outgoing.terminals[:, None] != scattering.incoming.terminals
        )
        lost = (scattering.probabilities * is_other).sum(axis=1)
        # Even and odd sidebands may differ, so two are averaged at each end.
        ends = np.isin(scattering.incoming.sidebands, [*window[:2], *window[-2:]])
        # Between leads on one orbital, transmission falls as 1/E², and else as 1/E⁴.
        power = 2 if np.bincount(np.concatenate(self._endless)).max() > 1 else 4
        return np.asarray(lost[:, ends].sum(axis=1) / 2 * len(window) / 2 / (power - 1))

    def reduce(self, energies: Array) -> Array:
        """Move energies to the first zone, if the result is periodic."""
        omega = self._device.omega
        return energies - omega * np.rint(energies / omega) * self.is_periodic

    def at(self, energies: Array) -> Array:
        """Return the converged result at each energy."""
        energies = self.reduce(energies)
        engine = self._engine(energies.min(), energies.max(), len(energies), False)
        return engine.pointwise(energies, self._measure, terminal_error)

    def averaged(self, average: Average) -> Array:
        """Return the converged averages of the result."""
        low, high = average.ranges[0][0], average.ranges[-1][1]
        engine = self._engine(low, high, 500 + 50 * len(average.ranges), True)
        tol = self._accuracy.tol / 2
        if kind := engine.plan.closed_form:
            method = engine.runner.method(kind)

            def sample(energies: Array) -> tuple[Array, Array]:
                values = engine.runner.closed_form(kind, energies, is_pointwise=False)
                if (failed := np.isnan(values).any(axis=(1, 2, 3))).any():
                    values[failed] = self.at(energies[failed])
                return values, method.witness(energies)

            result, error = average(sample, np.zeros(0))
            self._accuracy.report(error)
            return result

        energies, weights = average.rough_rule()
        # A resonance between these energies shows in the amplitudes alone.
        core = engine.problem.window(0) if self._summed else None
        incoming = engine.problem.incoming
        inquiry = Inquiry(incoming, amplitude_error, tol, average.resolution, core)

        def assess(window: range) -> tuple[float, int]:
            errors, wanted = engine.errors(window, energies, inquiry)
            return float((weights @ errors).max()), wanted

        window, cutoff_error = engine.common_window(assess, tol)
        sampler = engine.sampler(window, self._measure)
        result, error = average(sampler, self._device.band_edges(window))
        self._accuracy.report(cutoff_error + error)
        return result

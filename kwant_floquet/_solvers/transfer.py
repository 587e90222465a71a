"""Where incoming electrons end up, summed over outgoing sidebands."""

from collections.abc import Callable, Sequence

import numpy as np

from .. import _memory
from .._checks import Array, warn_accuracy
from .._system.charge import ELECTRON
from .._system.device import Device
from .engine import Accuracy, Engine, Measure
from .quadrature import Sampler
from .scattering import Channels, Incoming, Scattering
from .wide_band_sweep import WideBandSweep


class Transfer:
    """Net probabilities on the axes (energy, lead out, charge out, lead in).

    Net means that the incoming electrons are subtracted from the reflected ones,
    which stays finite when `summed` adds up all incoming sidebands.
    """

    def __init__(
        self, device: Device, accuracy: Accuracy, leads: Sequence[int], summed: bool
    ) -> None:
        self._leads, self._summed = list(leads), summed
        incoming = Incoming(self._leads, None if summed else 0, ELECTRON)
        span = device.span(self._leads) if summed else None
        self._engine = Engine(device, accuracy, incoming, span)
        self._measure = Measure(self._net, (len(device.leads), 3, len(leads)))
        self._sweep: WideBandSweep | None = None
        self.is_periodic = summed and accuracy.sidebands is None

    def _net(self, scattering: Scattering) -> Array:
        def groups(channels: Channels) -> Array:
            return 1.0 * (
                channels.terminals == np.arange(3 * self._measure.shape[0])[:, None]
            )

        by_lead = 1.0 * (scattering.incoming.leads[:, None] == np.array(self._leads))
        net = groups(scattering.outgoing) @ (scattering.probabilities @ by_lead)
        net -= groups(scattering.incoming) @ by_lead
        return net.reshape(-1, *self._measure.shape)

    def reduce(self, energies: Array) -> Array:
        """Move energies to the first zone, if the result is periodic."""
        omega = self._engine.device.omega
        return energies - omega * np.rint(energies / omega) * self.is_periodic

    def _choose(self, low: float, high: float, count: int) -> None:
        engine = self._engine
        accuracy, seconds = engine.accuracy, engine.choose(low, high, count)
        if (
            accuracy.solver not in ("auto", "modes")
            or accuracy.sidebands is not None
            or any(
                not lead.is_wide_band or lead.voltage for lead in engine.device.leads
            )
        ):
            return
        cost = engine.costs.wide_band(low, high, engine.incoming)
        # Having no cut-off at all is worth some time.
        is_cheap = (
            cost.seconds(count) < 3 * seconds + 0.05 and cost.memory < _memory.limit()
        )
        if accuracy.solver == "modes" or is_cheap:
            what = (
                f"Solving {engine.device.hamiltonian.size} orbitals by solver='modes'"
            )
            _memory.require(cost.memory, what, "Use solver='auto'")
            self._sweep = WideBandSweep(engine.device)

    def _closed_form(self, sweep: WideBandSweep, energies: Array) -> Array:
        limit = self._engine.accuracy.flux_limit
        parts = [
            sweep.transfer(energies, lead, self._summed, limit) for lead in self._leads
        ]
        values = np.stack(parts, axis=-1)
        failed = np.isnan(values).any(axis=(1, 2, 3))
        if failed.any():
            values[failed] = self._engine.pointwise(energies[failed], self._measure)
        return values

    def at(self, energies: Array) -> Array:
        """Return the converged result at each energy."""
        energies = self.reduce(energies)
        self._choose(energies.min(), energies.max(), len(energies))
        if self._sweep is None:
            return self._engine.pointwise(energies, self._measure)
        error = self._sweep.rounding_error(energies)
        if error.max() > self._engine.accuracy.tol:
            warn_accuracy(
                f"A resonance at the bias {energies[error.argmax()]:g} (modulo omega) "
                f"is so narrow that rounding moves it, and the result there has an "
                f"estimated error of {min(error.max(), 2):.1g}. Move the bias "
                f"slightly, or give a small `temperature`."
            )
        return self._closed_form(self._sweep, energies)

    def integrated(
        self,
        integrate: Callable[[Sampler, Array], Array],
        low: float,
        high: float,
        count: int,
    ) -> Array:
        """Return the converged `integrate(sampler, band edges)` over a range of
        energies, for which it needs about `count` samples."""
        self._choose(low, high, count)
        engine, sweep = self._engine, self._sweep
        if sweep is not None:
            return integrate(
                lambda e: (self._closed_form(sweep, e), sweep.witness(e)), np.zeros(0)
            )

        def evaluate(margin: int, _: Array) -> Array:
            window = engine.window(margin)
            edges = engine.device.band_edges(window)
            return integrate(lambda e: engine.sample(e, window, self._measure), edges)[
                None
            ]

        return np.asarray(engine.converge(evaluate)[0])

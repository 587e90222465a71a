"""Wide-band leads, which are a damping in the propagator and need no cut-off.

docs/theory/solvers.md derives the formulas.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .. import _memory, _progress
from .._checks import Array
from .._evolution.intervals import ORDER
from .._sambe.channels import CHARGES, Incoming, terminal
from .._sambe.contacts import Contacts, wide_band_channels
from .._sambe.linear import sparse_product
from .._system.charge import ELECTRON
from .._thresholds import EPSILON
from .._tuning import DENSE
from .contract import Green, Problem
from .costs import Cost, period_cost
from .dyson_solver import DysonSolver
from .problem import ScatteringProblem

Result = TypeVar("Result")


class WideBandSolver(DysonSolver):
    """Needs no Dyson equation. A window only says which amplitudes are counted."""

    @classmethod
    def is_exact_in_window(cls, problem: ScatteringProblem) -> bool:
        return True

    @classmethod
    def supports(cls, problem: Problem) -> bool:
        if not isinstance(problem, ScatteringProblem) or not super().supports(problem):
            return False
        # After a kick, the flux outside a window falls only as 1/N.
        is_suited = (
            problem.device.is_wide_band and not problem.device.hamiltonian.is_sudden
        )
        return is_suited and problem.is_integral and problem.incoming == Incoming()

    @classmethod
    def cost(cls, problem: ScatteringProblem, window: range) -> Cost:
        cost, device = super().cost(problem, window), problem.device
        size = len(device.contacts) * float(len(window))
        return Cost(cost.setup, cost.per_energy - 2 * DENSE * size**3, cost.memory)

    def _dampings(self) -> Array:
        return np.asarray((abs(wide_band_channels(self._device)[0]) ** 2).sum(axis=1))

    @property
    def resonances(self) -> Array:
        """The complex energies of all poles near the first zone."""
        return self._poles.energies

    def green(self, contacts: Contacts) -> Green:
        return Green(functools.partial(sparse_product, self._greens_function(contacts)))


class WideBandSweep(WideBandSolver):
    """Sums the net probabilities of `Transfer` over all sidebands in closed form.

    Each formula works in the basis of the modes, or, where those are
    ill-conditioned, in that of the orbitals with one dense solve per energy.
    """

    def __init__(self, problem: ScatteringProblem) -> None:
        super().__init__(problem)
        device, self._level_error = self._device.without_walls
        self._shape = len(device.leads), len(CHARGES)
        self._coupling, channels = wide_band_channels(device)
        self._terminals = channels.terminals
        self._by_terminal = channels.by_terminal(len(device.leads)).T
        self._cache: dict[tuple[Any, ...], Any] = {}

    @classmethod
    def supports(cls, problem: Problem) -> bool:
        if not isinstance(problem, ScatteringProblem):
            return False
        is_suited = problem.is_transfer and problem.device.is_wide_band
        return is_suited and problem.can_follow_time

    @classmethod
    def cost(cls, problem: ScatteringProblem, window: range) -> Cost:
        device, (low, high) = problem.device.without_walls[0], problem.limits
        n, contacts = device.hamiltonian.size, len(device.contacts)
        is_summed = problem.incoming.sidebands is None
        if is_summed:
            low = high = sum(device.hamiltonian.lasting_bounds) / 2
        cost, signal = period_cost(device, low, high)
        seconds = 5e-8 * n
        if not is_summed:
            per_column = 4 * n + ORDER * contacts + n**2 / (ORDER * contacts)
            fed = problem.solve_size(range(1)).columns
            seconds += fed * signal * (DENSE * per_column + 2e-8)
        return Cost(cost.setup, seconds, cost.memory)

    def _cached(self, method: Callable[..., Result], *arguments: Any) -> Result:
        key = method.__name__, *arguments
        if key not in self._cache:
            self._cache[key] = method(*arguments)
        result: Result = self._cache[key]
        return result

    def transfer(self, energies: Array) -> Array:
        """Return them after an axis of one fed sideband; NaN where it fails."""
        leads = self._problem.incoming.leads or ()
        nets = [self._from(lead, energies) for lead in leads]
        return np.stack(nets, axis=-1)[:, None]

    def _from(self, lead: int, energies: Array) -> Array:
        """Return the axes (energy, lead, charge); NaN where flux is not conserved."""
        own, limit = int(terminal(lead, ELECTRON)), self._problem.accuracy.flux_limit
        summed = self._problem.incoming.sidebands is None
        if own not in self._terminals:
            return np.zeros((len(energies), *self._shape))
        if not summed and self._poles.resolve(energies):
            self._cache.clear()
        formulas = [
            self._summed_by_modes
            if summed
            else functools.partial(self._single, by_modes=True),
            self._summed_by_solves
            if summed
            else functools.partial(self._single, by_modes=False),
        ]
        result = np.full((len(energies), self._by_terminal.shape[1]), np.nan)
        todo = np.arange(len(energies))
        for formula in formulas if self._poles.is_sound else formulas[1:]:
            if len(todo):
                with np.errstate(all="ignore"):
                    net = formula(energies[todo], own)
                    sound = abs(net.sum(axis=1)) <= limit
                result[todo[sound]], todo = net[sound], todo[~sound]
        # What is not found elsewhere was reflected; this form has no cancellation.
        result[:, own] -= result.sum(axis=1)
        return result.reshape(-1, *self._shape)

    def probe_amplitude(self, energies: Array) -> Array:
        """An amplitude with a pole of unit height at every resonance."""
        return np.asarray(self._poles.factors(energies) @ self._poles.loss / 2)

    def rounding_error(self, energies: Array) -> Array:
        """What the rounding of quasienergies does to very narrow resonances."""
        poles = self._poles
        angle = EPSILON * (1 + poles.evolution.mean_radius * poles.duration)
        angle += self._level_error * poles.duration
        errors = np.empty(len(energies))
        for part in _memory.batches(len(energies), len(poles.loss)):
            gaps = 1 / np.maximum(abs(poles.factors(energies[part])), 1e-100)
            errors[part] = angle / (gaps**2 + angle**2) @ poles.loss
        return errors

    def _signals(self, by_modes: bool) -> tuple[Array, Array]:
        """U(t, 0) and U(T, t) on the axes (time, channel, mode or orbital)."""
        read, write = self._poles.signals(by_modes)
        return self._coupling.conj().T @ read, self._coupling.T @ write

    def _single(self, energies: Array, own: int, by_modes: bool) -> Array:
        """Feed one sideband, and average the outgoing flux over the period."""
        poles, period, fed = self._poles, self._poles.period, self._terminals == own
        read, write = self._cached(self._signals, by_modes)
        count, inputs = len(period.times), self._coupling[:, fed]
        read, write = read.reshape(-1, period.size), write[:, fed].reshape(count, -1)
        mean = period.weights / poles.duration
        net = np.empty((len(energies), self._by_terminal.shape[1]))
        size = (count * len(fed) + period.size) * fed.sum()
        for part in _progress.counted(_memory.batches(len(energies), size), "batch"):
            waves = poles.waves(energies[part])
            ends = ((waves * period.weights) @ write).reshape(
                len(waves), -1, period.size
            )
            if by_modes:
                starts = ends * poles.factors(energies[part])[:, None]
            else:
                starts = poles.solve(energies[part], ends.swapaxes(1, 2)).swapaxes(1, 2)
            sources = waves.T[:, None, :, None] * inputs[:, None]
            direct = period.respond(sources.reshape(count, len(inputs), -1))
            output = self._coupling.conj().T @ direct
            output += (read @ starts.reshape(-1, period.size).T).reshape(output.shape)
            output = output.reshape(count, len(fed), len(waves), -1)
            flux = np.tensordot(mean, output.real**2 + output.imag**2, 1).sum(axis=2)
            net[part] = flux.T @ self._by_terminal
            elastic = np.einsum("t,et,tbeb->e", mean, waves.conj(), output[:, fed])
            net[part, own] -= 2 * elastic.real
        return net

    def _summed_terms(
        self, own: int, by_modes: bool
    ) -> tuple[Array, Array, Array, Array]:
        """Split the integral (S4) by its powers of D = z (1 - zU)⁻¹.

        For each channel it is `constant` + 2 Re Σ echo·(read D) + |read D write|².
        """
        period, fed = self._poles.period, self._terminals == own
        read, write = self._signals(by_modes)
        inputs, write = self._coupling[:, fed], write[:, fed]
        constant = period.direct_weight(self._coupling, inputs)
        echo = self._coupling.conj().T @ period.respond(inputs @ write.conj())
        root = np.sqrt(period.weights)[:, None, None]
        read, write, echo = root * read, root * write, root * echo.conj()
        # The interference with the incoming wave, by the optical theorem.
        echo[:, fed] -= write
        constant[fed] -= self._poles.duration * np.sum(abs(inputs) ** 2, axis=0)
        return constant, echo, read, write.reshape(-1, period.size)

    def _summed_by_solves(self, energies: Array, own: int) -> Array:
        constant, echo, read, write = self._cached(self._summed_terms, own, False)
        net = np.empty((len(energies), len(constant)))
        identity = np.eye(write.shape[1])[None]
        for i in _progress.counted(range(len(energies)), "energy"):
            waves = read @ self._poles.solve(energies[[i]], identity)
            net[i] = constant + 2 * (waves * echo).sum(axis=(0, 2)).real
            net[i] += (abs(waves @ write.T) ** 2).sum(axis=(0, 2))
        return np.asarray(net @ self._by_terminal)

    def _residues(self, own: int) -> tuple[Array, Array]:
        """The constant and the factors of d = z / (1 - zλ), for each terminal."""
        constant, echo, read, write = self._summed_terms(own, True)
        # Each pair of modes is split into partial fractions, by (S5).
        bright, logs = self._poles.is_bright, self._poles.logs
        overlaps = write.T @ write.conj()
        shared = np.divide(
            overlaps,
            -np.expm1(logs[:, None] + logs.conj()),
            out=np.zeros_like(overlaps),
            where=bright[:, None] & bright,
        )
        pairs = np.zeros((len(logs), self._by_terminal.shape[1]), complex)
        for out in np.unique(self._terminals):
            signal = read[:, self._terminals == out].reshape(-1, len(logs))
            pairs[:, out] = (shared * (signal.T @ signal.conj())).sum(axis=1)
        residues = (read * echo).sum(axis=0).T @ self._by_terminal
        residues += np.exp(logs)[:, None] * pairs
        return constant @ self._by_terminal + pairs.sum(axis=0).real, residues

    def _summed_by_modes(self, energies: Array, own: int) -> Array:
        constant, residues = self._cached(self._residues, own)
        parts = _memory.batches(len(energies), len(residues))
        terms = [self._poles.factors(energies[part]) @ residues for part in parts]
        return np.asarray(constant + 2 * np.concatenate(terms).real)

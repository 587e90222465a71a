"""Choose a solver and a window, and stand between observables and solvers."""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks, _memory
from .._checks import Array
from .._sambe.matrix import covering_window, symmetric_window
from .._sambe.system import SMALLER_WINDOW
from .._system.device import Device
from .convergence import GENTLE, POINTWISE, Caution, Ladder, converge
from .costs import Cost, Costs
from .dyson_solver import DysonSolver
from .kwant_solver import KwantSolver
from .limits import OFFSETS, limit_from_above, no_solution
from .scattering import Incoming, Scattering
from .sparse_solver import SparseSolver

SOLVERS = ("auto", "kwant", "modes", "sparse")
# The default `tol`, and the least, relative to the natural size of a result.
_DEFAULT_TOL, _ROUNDING = 1e-3, 1e-12
# No window may take longer per energy than this, or than so many typical windows.
_PATIENCE_SECONDS, _PATIENCE_RATIO = 20, 30
# The same for a window that is tried only to hold the system's whole spectrum.
_COVERING_SECONDS, _COVERING_RATIO = 0.05, 10

Solver = KwantSolver | SparseSolver | DysonSolver


@dataclasses.dataclass(frozen=True)
class Accuracy:
    """The arguments that say how to solve.

    `tol` is in the units of the result, whose natural size is `unit`.
    """

    tol: float
    sidebands: int | None
    solver: str
    unit: float = 1.0

    @staticmethod
    def checked(tol: Any, sidebands: Any, solver: Any, unit: float = 1.0) -> "Accuracy":
        if not isinstance(solver, str) or solver not in SOLVERS:
            raise ValueError(f"`solver` must be one of {SOLVERS}, not {solver!r}.")
        if sidebands is not None:
            sidebands = _checks.integer("sidebands", sidebands, 0)
        tol = _DEFAULT_TOL * unit if tol is None else _checks.positive("tol", tol)
        floor = _ROUNDING * unit
        if tol < floor:
            _checks.warn_accuracy(
                f"tol={tol:g} is below the rounding error, which is about {floor:.1g} "
                "at best. That is used instead."
            )
        return Accuracy(max(tol, floor), sidebands, solver, unit)

    @property
    def relative(self) -> float:
        return self.tol / self.unit

    @property
    def flux_limit(self) -> float:
        """The violation of unitarity at which a solve counts as failed."""
        return float(np.clip(self.relative / 10, 1e-9, 1e-6))


@dataclasses.dataclass(frozen=True)
class Measure:
    """Turns scattering amplitudes into an array of `shape` for each energy."""

    function: Callable[[Scattering], Array]
    shape: tuple[int, ...]


class Engine:
    """Solves one kind of problem: given `incoming` channels, at any energies.

    If `span` is given, windows cover that range of energies. Otherwise they lie
    around the energy itself. `weight` is the probability that may be neglected.
    """

    def __init__(
        self,
        device: Device,
        accuracy: Accuracy,
        incoming: Incoming,
        span: tuple[float, float] | None = None,
        weight: float | None = None,
    ) -> None:
        self.device, self.accuracy, self.incoming = device, accuracy, incoming
        self._span, self._weight = span, weight or accuracy.relative
        self.costs = Costs(device)
        self._name = "kwant" if accuracy.solver == "kwant" else "sparse"
        self._range = 0.0, 0.0
        self._solvers: dict[str, Solver] = {}

    @functools.cached_property
    def ladder(self) -> Ladder:
        device = self.device
        return Ladder(device.strengths, device.omega, device.is_smooth, self._weight)

    def window(self, margin: int, energy: float | None = None) -> range:
        """The sidebands to keep at `energy`, or anywhere in the first zone."""
        if self.accuracy.sidebands is not None:
            return symmetric_window(self.accuracy.sidebands)
        omega = self.device.omega
        if self._span is not None:
            slack = omega / 2 if energy is None else 0
            span = self._span[0] - slack, self._span[1] + slack
            return covering_window(span, omega, energy or 0, margin)
        position = (energy or 0) / omega
        # A Majorana stays at its quasienergy only in a window symmetric about zero.
        mirror = -round(2 * position)
        if (
            self.device.has_holes
            and abs(2 * position + mirror) < 1e-9
            and abs(mirror) <= 2 * margin
        ):
            return range(min(mirror, 0) - margin, max(mirror, 0) + margin + 1)
        return symmetric_window(margin)

    def _cost(self, name: str, window: range) -> Cost:
        if name == "modes":
            return self.costs.dyson(*self._range, window, self.incoming)
        return self.costs.sambe(window, self.incoming, name == "kwant")

    def typical_window(self) -> range:
        return self.window(
            0 if self.accuracy.sidebands is not None else self.ladder.typical
        )

    def choose(self, low: float, high: float, count: int) -> float:
        """Pick the solver for `count` energies in a range, and return its time."""
        self._range, window = (low, high), self.typical_window()
        names = [self._name]
        # A truncated problem has no one-period propagator.
        if self.accuracy.sidebands is None:
            names = {"auto": ["sparse", "modes"], "modes": ["modes"]}.get(
                self.accuracy.solver, names
            )
        costs = {name: self._cost(name, window) for name in names}
        self._name = min(
            names,
            key=lambda name: (
                costs[name].memory > _memory.limit(),
                costs[name].seconds(2 * count),
            ),
        )
        return costs[self._name].seconds(2 * count)

    def require_memory(self, window: range, name: str | None = None) -> None:
        name = name or self._name
        what = (
            f"Solving {self.device.hamiltonian.size} orbitals with {len(window)} "
            f"sidebands by solver={name!r}"
        )
        _memory.require(self._cost(name, window).memory, what, SMALLER_WINDOW)

    def _obstacle(self, margin: int) -> str | None:
        cost = self._cost(self._name, self.window(margin))
        typical = self._cost(self._name, self.typical_window()).per_energy
        if cost.per_energy > max(_PATIENCE_SECONDS, _PATIENCE_RATIO * typical):
            return "the next would take too long"
        return _memory.obstacle(cost.memory)

    def _with_tail(self, caution: Caution) -> Caution:
        """A sum over all sidebands converges as a power, if leads have no band."""
        device = self.device
        endless = [device.interfaces[x.number] for x in device.leads if not x.bulks]
        if self._span is None or self.incoming.charge is None or not endless:
            return caution
        # Between leads on one site, transmission falls as 1/E², and else as 1/E⁴.
        is_shared = np.bincount(np.concatenate(endless)).max() > 1
        offset = (self._span[1] - self._span[0]) / (2 * device.omega) + 0.5
        return dataclasses.replace(caution, offset=offset, power=1 if is_shared else 3)

    def _covering_margins(self, energies: Array) -> Array:
        """The margins at which windows hold the system's levels, if that is cheap."""
        low, high = self.device.hamiltonian.bounds
        first, last = self._span or (energies, energies)
        needed = np.maximum(first - low, high - last) / self.device.omega

        # Both direct solvers get the same windows, so that they check each other.
        name = "sparse" if self._name == "kwant" else self._name

        def seconds(window: range) -> float:
            return self._cost(name, window).per_energy

        budget = max(
            _COVERING_SECONDS, _COVERING_RATIO * seconds(self.typical_window())
        )
        affordable = self.ladder.highest(
            lambda m: seconds(self.window(m)) <= budget and not self._obstacle(m)
        )
        return np.asarray(np.minimum(needed, affordable))

    def converge(
        self, evaluate: Callable[[int, Array], Array], energies: Array | None = None
    ) -> Array:
        """Return `evaluate(margin, positions)` for a margin that is large enough.

        There is a result for each of `energies`, or else one integral over the range
        that `choose` was given.
        """
        count = 1 if energies is None else len(energies)
        if self.accuracy.sidebands is not None or (
            self.ladder.is_static and self._span is None
        ):
            return evaluate(0, np.arange(count))
        if energies is None:
            # An integral has its own error besides.
            tol, caution = self.accuracy.tol / 2, self._with_tail(GENTLE)
            covering = self._covering_margins(np.array(self._range)).max()
        else:
            tol, caution = self.accuracy.tol, self._with_tail(POINTWISE)
            covering = self._covering_margins(energies)
        return converge(
            evaluate,
            count,
            self.ladder,
            tol,
            self._obstacle,
            caution,
            covering,
            self.accuracy.unit,
        )

    def pointwise(self, energies: Array, measure: Measure) -> Array:
        """Return the converged `measure` at each energy."""

        def evaluate(margin: int, positions: Array) -> Array:
            groups = defaultdict(list)
            # In order, since the sweep solver keeps the table of one zone at a time.
            for i in np.argsort(energies[positions]):
                groups[self.window(margin, float(energies[positions[i]]))].append(i)
            result = np.empty((len(positions), *measure.shape))
            for window, members in groups.items():
                result[members] = self.sample(
                    energies[positions[members]], window, measure, self.accuracy.tol
                )[0]
            return result

        return self.converge(evaluate, energies)

    def solver(self, name: str, window: range) -> Solver:
        self.require_memory(window, name)
        if name not in self._solvers:
            kinds: dict[str, type[Solver]] = {
                "kwant": KwantSolver,
                "sparse": SparseSolver,
                "modes": DysonSolver,
            }
            self._solvers[name] = kinds[name](self.device)
        return self._solvers[name]

    def on_edge(self, energies: Array, window: range) -> Array:
        shifted = energies[:, None] + self.device.omega * np.array(window)
        return np.any(
            [lead.on_edge(shifted) for lead in self.device.leads], axis=(0, 2)
        )

    def is_sound(self, scattering: Scattering, conserves_flux: bool = True) -> Array:
        """Whether the result at each energy is finite and unitary."""
        with np.errstate(invalid="ignore", over="ignore"):
            gain = scattering.probabilities.sum(axis=1) - 1
            defect = (abs(gain) if conserves_flux else gain).max(axis=1, initial=0)
            return np.asarray(
                (defect <= self.accuracy.flux_limit) & np.isfinite(scattering.witness)
            )

    def _attempt(
        self, name: str, energies: Array, window: range, measure: Measure
    ) -> tuple[Array, Array]:
        solver = self.solver(name, window)
        values = np.full((len(energies), *measure.shape), np.nan)
        witness = np.full(len(energies), np.nan, complex)
        regular = np.flatnonzero(~self.on_edge(energies, window))
        for positions, result in solver.scatter(
            energies[regular], window, self.incoming
        ):
            sound = self.is_sound(result, solver.conserves_flux)
            with np.errstate(invalid="ignore", over="ignore"):
                values[regular[positions[sound]]] = measure.function(result)[sound]
            witness[regular[positions[sound]]] = result.witness[sound]
        return values, witness

    def sample(
        self, energies: Array, window: range, measure: Measure, tol: float = np.inf
    ) -> tuple[Array, Array]:
        """Return `measure` and the witness at each energy, in one window.

        The witness is NaN where the chosen solver failed, and the value is a limit
        or comes from Kwant's solver. A limit warns if it misses `tol`; an integral
        needs none, as it sees such an error in the tail of its panel.
        """
        values, witness = self._attempt(self._name, energies, window, measure)
        for i in np.flatnonzero(np.isnan(witness)):
            values[i] = self._rescue(float(energies[i]), window, measure, tol)
        return values, witness

    def _rescue(
        self, energy: float, window: range, measure: Measure, tol: float
    ) -> Array:
        attempts = [(self._name, OFFSETS[0])] * (self._name != "kwant")
        attempts += [("kwant", 0.0)] * (self._name != "kwant")
        for name, offset in attempts + [("kwant", offset) for offset in OFFSETS]:

            def evaluate(energies: Array, name: str = name) -> Array:
                return self._attempt(name, energies, window, measure)[0]

            if offset:
                offset *= self.device.energy_scale
                value = limit_from_above(evaluate, energy, offset, tol)
            else:
                value = evaluate(np.array([energy]))[0]
            if value is not None and np.isfinite(value).all():
                return value
        raise no_solution(energy)

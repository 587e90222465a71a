"""Amplitudes and wave functions at one energy, from Kwant's solver.

They depend on the phases of the modes, so a singular energy cannot be
extrapolated to. The nearest regular energy above it is taken instead.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .. import _memory
from .._checks import Array
from .._sambe.system import SMALLER_WINDOW
from .._system.singular import SingularEnergy
from .engine import Engine
from .kwant_solver import KwantSolver
from .limits import NOISY_CHANGE, OFFSETS, check_limit, no_solution, slow_error
from .scattering import Scattering

Result = TypeVar("Result")


def _nearest_regular(
    engine: Engine,
    energy: float,
    window: range,
    solve: Callable[[float], Result | None],
    size: Callable[[Result], Array],
    trust_exact: bool,
) -> Result:
    scale, tol = engine.device.energy_scale, engine.accuracy.relative
    exact = None if engine.on_edge(np.array([energy]), window)[0] else solve(energy)
    if exact is not None and trust_exact:
        return exact

    def distance(first: Result, second: Result) -> float:
        return float(abs(size(first) - size(second)).max(initial=0))

    candidates = []
    for offset in (3e-13, *OFFSETS):
        near = solve(energy + offset * scale)
        if near is None:
            continue
        if exact is not None and distance(exact, near) <= max(tol, 1e-6):
            return exact
        far = solve(energy + 4 * offset * scale)
        if far is None:
            continue
        error, slow = distance(near, far), 0.0
        if error > NOISY_CHANGE:
            farther = solve(energy + 16 * offset * scale)
            next_change = 0 if farther is None else distance(far, farther)
            slow = slow_error(error, next_change)
        candidates.append((max(error, slow), near))
        # A larger offset helps against rounding, but not against a slow approach.
        if slow or error <= max(tol, 1e-6):
            break
    if not candidates:
        raise no_solution(energy)
    error, result = min(candidates, key=lambda candidate: candidate[0])
    check_limit(energy, error, tol)
    return result


def scattering_at(engine: Engine, energy: float, window: range) -> Scattering:
    """Return the amplitudes between the modes of static Kwant."""
    engine.require_memory(window, "kwant")
    solver = KwantSolver(engine.device, in_kwant_basis=True)

    def solve(at: float) -> Scattering | None:
        results = solver.scatter(np.array([at]), window, engine.incoming)
        return next((r for _, r in results if engine.is_sound(r)[0]), None)

    def by_lead(result: Scattering) -> Array:
        terminals = np.arange(3 * len(engine.device.leads))[:, None]
        out, into = (
            terminals == c.terminals for c in (result.outgoing, result.incoming)
        )
        return np.asarray(out @ result.probabilities[0] @ into.T)

    return _nearest_regular(engine, energy, window, solve, by_lead, trust_exact=True)


def waves_at(
    engine: Engine, energy: float, window: range, in_kwant_basis: bool = False
) -> Array:
    """Return the scattering states, on the axes (mode, sideband, orbital)."""
    engine.require_memory(window, "kwant")
    solver = KwantSolver(engine.device, in_kwant_basis)
    modes = engine.costs.channels(window, engine.incoming)[1]
    size = (
        3 * _memory.COMPLEX_BYTES * modes * len(window) * engine.device.hamiltonian.size
    )
    _memory.require(size, f"Storing {modes:.0f} scattering states", SMALLER_WINDOW)

    def solve(at: float) -> Array | None:
        try:
            waves = solver.waves(at, window, engine.incoming)
        except SingularEnergy:
            return None
        return waves if np.isfinite(waves).all() else None

    # A bound state at this very energy would mix in without any error being raised.
    return _nearest_regular(
        engine,
        energy,
        window,
        solve,
        lambda w: (abs(w) ** 2).sum(axis=(0, 1)) / engine.device.density_unit,
        trust_exact=False,
    )


def converged_result(
    engine: Engine,
    energy: float,
    solve: Callable[[range], Result],
    summarize: Callable[[Result, range], tuple[Array, Array]],
) -> tuple[range, Result]:
    """Return the last window and its result, once the summary has converged.

    The summary is an array of fixed shape, and one whose first axis is the sideband.
    """
    latest: list[tuple[range, Result]] = []
    compared: list[range] = []

    def evaluate(margin: int, _: Array) -> Array:
        window = engine.window(margin, energy)
        latest[:] = [(window, solve(window))]
        totals, by_sideband = summarize(latest[0][1], window)
        # Beyond the first window, sidebands are compared by their sums on each side.
        compared.append(window)
        first, stop = compared[0].start - window.start, compared[0].stop - window.start
        parts = (
            by_sideband[:first].sum(axis=0),
            by_sideband[first:stop],
            by_sideband[stop:].sum(axis=0),
        )
        return np.concatenate([np.ravel(part) for part in (totals, *parts)])[None]

    engine.converge(evaluate, np.array([energy]))
    return latest[0]

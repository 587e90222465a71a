"""Amplitudes and wave functions at one energy, from Kwant's solver.

They depend on the phases of the modes, so a singular energy cannot be
extrapolated to. The nearest regular energy above it is taken instead.
"""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .. import _calls, _memory
from .._accuracy.correction import Norm
from .._accuracy.limits import (
    NOISY_CHANGE,
    OFFSETS,
    check_limit,
    no_solution,
    slow_error,
)
from .._checks import Array
from .._sambe.system import SMALLER_WINDOW
from .._system.singular import SingularEnergy
from .engine import Engine
from .kwant_solver import KwantSolver
from .plan import require_memory
from .problem import Problem
from .scattering import Scattering

Result = TypeVar("Result")
# With no extrapolation, the first offset is as small as rounding allows. Results this
# near a singular energy agree to about its square root at best.
_FIRST_OFFSET, _AGREEMENT = 3e-13, 1e-6


def converged_window(problem: Problem, norm: Norm, scale: float = 1) -> range:
    """Return a window for the one energy of `problem`, as `Engine.windows` does."""
    engine = Engine(dataclasses.replace(problem, needs_direct=True))
    (window,) = engine.windows(np.array(problem.limits[:1]), norm, scale)
    require_memory(problem, KwantSolver, window)
    _calls.note_solver(KwantSolver.name, window)
    return window


def _nearest_regular(
    problem: Problem,
    window: range,
    solve: Callable[[float], Result | None],
    size: Callable[[Result], Array],
    trust_exact: bool,
) -> Result:
    device, accuracy, energy = problem.device, problem.accuracy, problem.limits[0]
    scale, tol = max(device.energy_scale, abs(energy)), accuracy.relative
    exact = None if device.on_edge(np.array([energy]), window)[0] else solve(energy)
    if exact is not None and trust_exact:
        return exact

    def distance(first: Result, second: Result) -> float:
        return float(abs(size(first) - size(second)).max(initial=0))

    candidates = []
    for offset in (_FIRST_OFFSET, *OFFSETS):
        near = solve(energy + offset * scale)
        if near is None:
            continue
        if exact is not None and distance(exact, near) <= max(tol, _AGREEMENT):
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
        if slow or error <= max(tol, _AGREEMENT):
            break
    if not candidates:
        raise no_solution(energy)
    error, result = min(candidates, key=lambda candidate: candidate[0])
    check_limit(energy, error, tol)
    accuracy.report(error * accuracy.unit)
    return result


def scattering_at(problem: Problem, window: range) -> Scattering:
    """Return the amplitudes between the modes of static Kwant."""
    solver = KwantSolver(problem, in_kwant_basis=True)
    limit = problem.accuracy.flux_limit

    def solve(at: float) -> Scattering | None:
        results = solver.scatter(np.array([at]), window)
        return next((r for _, r in results if r.is_sound(limit, limit)[0]), None)

    def by_lead(result: Scattering) -> Array:
        out, into = (
            channels.by_terminal(len(problem.device.leads))
            for channels in (result.outgoing, result.incoming)
        )
        return np.asarray(out @ result.probabilities[0] @ into.T)

    return _nearest_regular(problem, window, solve, by_lead, trust_exact=True)


def waves_at(
    problem: Problem, window: range, weights: Array, in_kwant_basis: bool = False
) -> Array:
    """Return the scattering states, on the axes (mode, sideband, orbital).

    `weights` turn |ψ|² on each orbital into a share of the natural size of the result.
    """
    device, solver = problem.device, KwantSolver(problem, in_kwant_basis)
    modes = problem.channel_counts(window)[1]
    size = 3 * _memory.COMPLEX_BYTES * modes * len(window) * device.hamiltonian.size
    _memory.require(size, f"Storing {modes:.0f} scattering states", SMALLER_WINDOW)

    def solve(at: float) -> Array | None:
        try:
            waves = solver.waves(at, window)
        except SingularEnergy:
            return None
        return waves if np.isfinite(waves).all() else None

    # A bound state at this very energy would mix in without any error being raised.
    return _nearest_regular(
        problem,
        window,
        solve,
        lambda w: (abs(w) ** 2).sum(axis=(0, 1)) * weights,
        trust_exact=False,
    )

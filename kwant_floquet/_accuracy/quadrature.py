"""Adaptive integrals over energy, for many biases and temperatures at once.

The scattering data is interpolated on panels, whatever the biases. Each bias then
integrates the interpolant against its own Fermi functions, with no further solve.
A panel that fails is sampled anew with its poles, or halved. The poles are read from
one amplitude, that of a fixed *probe*, since a probability shows them far less clearly.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .. import _progress
from .._checks import Array, warn_accuracy
from .._thresholds import FINEST, SMALL_SHARE
from .._tuning import (
    LEAST_PROGRESS,
    MOST_NODES,
    MOST_POLE_FITS,
    MOST_SOLVES,
    MOST_SWEEPS,
    MOST_TIGHTENING,
    NEGLIGIBLE_POLE,
    NOISY_POLE,
)
from .panels import ORDER, FittedPoles, Panel, Sampler, Stretch, find_poles, significant

# Shifts a uniform grid off the round energies, where band edges and Majoranas lie.
GENERIC_SHARE = (5**0.5 - 1) / 2

Rounding = Callable[[Array], Array] | None


def zone_nodes(period: float, count: int) -> Array:
    """Evenly spaced energies in the first zone, of which none is round."""
    return period * ((np.arange(count) + GENERIC_SHARE) / count - 0.5)


class Kernel(Protocol):
    """What multiplies the data under the integral, for each of several cases."""

    # The data has so many factors |S|², and poles of that order.
    degree: int

    def assess(self, panel: Panel) -> tuple[Array, float]:
        """Return each case's error on the panel, and the panel's share of all."""

    def integrate(self, panel: Panel) -> Array:
        """Return each case's integral over the panel."""


class _Task(NamedTuple):
    """A panel to sample, after so many `fits`. It is halved unless its error is
    `expected` or less. `floor` is the least error of the probe that may count."""

    stretch: Stretch
    start: float
    stop: float
    poles: Array = np.zeros(0, complex)
    fits: int = 0
    expected: float = math.inf
    floor: float = 0


class _Refiner:
    """Remembers the probe on all panels, and plans better ones from that, or from
    the `resonances` if those are known."""

    def __init__(self, degree: int, resonances: Array | None) -> None:
        self._degree, self._resonances = degree, resonances
        self._known: dict[Stretch, list[tuple[Array, Array]]] = defaultdict(list)

    def remember(self, stretch: Stretch, panel: Panel) -> None:
        known = np.isfinite(panel.probe_amplitude)
        self._known[stretch].append(
            (panel.positions[known], panel.probe_amplitude[known])
        )

    def _poles(self, task: _Task, negligible: float) -> FittedPoles:
        """The poles of a panel, which runs from -1 to 1."""
        stretch = task.stretch
        if self._resonances is not None and not stretch.has_edge:
            low, high = stretch.energies(np.array([task.start, task.stop]))
            places = (2 * self._resonances - low - high) / (high - low)
            # A resonance is of height 1 at most.
            return FittedPoles(significant(places, places.imag, negligible), True)
        u, probe_amplitude = map(
            np.concatenate, zip(*self._known[stretch], strict=True)
        )
        x = (2 * u - task.start - task.stop) / (task.stop - task.start)
        x, first = np.unique(x, return_index=True)
        inside = np.flatnonzero(abs(x) <= 1)
        inside = inside[:: 1 + len(inside) // (3 * MOST_NODES)]
        return find_poles(x[inside], probe_amplitude[first[inside]], negligible)

    def _fitted(self, task: _Task, negligible: float, error: float) -> _Task:
        middle, half = (task.start + task.stop) / 2, (task.stop - task.start) / 2
        places, is_complete = self._poles(task, negligible)
        widths = np.maximum(half * abs(places.imag), FINEST)
        # While poles are missing, the next panel only serves to find them.
        poles = np.repeat(
            middle + half * places.real + 1j * widths,
            self._degree if is_complete else 1,
        )
        is_searching = not is_complete and len(poles) > len(task.poles)
        expected = math.inf if is_searching or not task.fits else error / LEAST_PROGRESS
        return task._replace(poles=poles, fits=task.fits + 1, expected=expected)

    def _halves(self, task: _Task, negligible: float) -> list[_Task]:
        middle, result = (task.start + task.stop) / 2, []
        for start, stop in (task.start, middle), (middle, task.stop):
            half = task._replace(start=start, stop=stop, fits=0)
            if stop - start < FINEST:
                result.append(half._replace(poles=half.poles[:0]))
                continue
            half = self._fitted(half, negligible, math.inf)
            result += [half] if _is_small(half) else self._halves(half, negligible)
        return result

    def refine(self, task: _Task, negligible: float, error: float) -> list[_Task]:
        """`negligible` is an error of the probe that would not matter."""
        if task.stretch.faint_edges:
            return [_Task(piece, 0.0, 1.0) for piece in task.stretch.pieces()]
        task = task._replace(floor=task.floor or negligible / MOST_TIGHTENING)
        negligible = max(negligible, task.floor)
        if task.fits < MOST_POLE_FITS and error <= task.expected:
            again = self._fitted(task, negligible, error)
            is_new = len(again.poles) and not np.array_equal(again.poles, task.poles)
            if is_new and _is_small(again):
                return [again]
        return self._halves(task, negligible)


def _is_small(task: _Task) -> bool:
    return ORDER + 2 * len(task.poles) <= MOST_NODES


def integrate(
    sample: Sampler,
    domain: Sequence[Stretch],
    kernel: Kernel,
    tol: float,
    resonances: Array | None = None,
    together: int = 1,
    rounding: Rounding = None,
    panels: list[Panel] | None = None,
) -> tuple[Array, float]:
    """Return the integrals, to the absolute error `tol`, and their estimated error.

    `resonances` are the complex energies of all poles, if they are known. Small data
    is faster to sample for several panels `together`. `rounding` turns data into that
    of `Panel.take`. A list of `panels` is filled with those that make up the result.
    """
    tasks, allowance = [_Task(stretch, 0.0, 1.0) for stretch in domain], SMALL_SHARE
    refiner = _Refiner(kernel.degree, resonances)
    sampled = functools.partial(_sampled, sample, together, rounding)
    for _ in range(MOST_SWEEPS):
        if panels:
            panels.clear()
        total, error, solves, tasks = _sweep(
            sampled, tasks, kernel, refiner, tol, allowance, panels
        )
        if error <= tol or solves >= MOST_SOLVES:
            break
        allowance *= tol / error / 4
    if not error <= tol:
        warn_accuracy(
            f"An integral over energy stopped after {solves} solves, with "
            f"an estimated error of {error:.1g}. Loosen `tol`."
        )
    return total, error


def _sampled(
    sample: Sampler, together: int, rounding: Rounding, todo: list[_Task]
) -> Iterator[tuple[_Task, Panel]]:
    """Work off `todo`, which may grow meanwhile."""
    while todo:
        tasks = [todo.pop() for _ in todo[:together]]
        panels = [Panel(t.stretch, (t.start, t.stop), t.poles, t.floor) for t in tasks]
        values, probe_amplitude = sample(np.concatenate([p.energies for p in panels]))
        for task, panel in zip(tasks, panels, strict=True):
            count = len(panel.energies)
            own = values[:count]
            panel.take(
                own, probe_amplitude[:count], rounding(own) if rounding else None
            )
            values, probe_amplitude = values[count:], probe_amplitude[count:]
            yield task, panel


def _sweep(
    sampled: Callable[[list[_Task]], Iterator[tuple[_Task, Panel]]],
    todo: list[_Task],
    kernel: Kernel,
    refiner: _Refiner,
    tol: float,
    allowance: float,
    panels: list[Panel] | None,
) -> tuple[Array, float, int, list[_Task]]:
    """Refine panels until each is within its share of `tol`, or within `allowance`.

    Return the integrals, their error, the number of solves, and the final panels.
    """
    total, errors, solves, kept = np.zeros(()), np.zeros(()), 0, []
    with _progress.steps(len(todo), "panel") as progress:
        for task, panel in sampled(todo):
            refiner.remember(task.stretch, panel)
            error, share = kernel.assess(panel)
            progress.done, solves = progress.done + 1, solves + len(panel.energies)
            allowed = tol * max(share / 2, allowance)
            can_refine = solves < MOST_SOLVES and task.stop - task.start > FINEST
            if can_refine and error.max() > allowed:
                negligible = NEGLIGIBLE_POLE * panel.probe_tail * allowed / error.max()
                negligible = max(negligible, NOISY_POLE * panel.probe_noise)
                todo += refiner.refine(task, negligible, error.max())
                progress.total = progress.done + len(todo)
            else:
                total, errors = total + kernel.integrate(panel), errors + error
                kept.append(task)
                if panels is not None:
                    panels.append(panel)
    return total, float(errors.max()), solves, kept

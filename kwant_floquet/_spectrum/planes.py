"""The invariants of a driven plane. docs/theory/invariants.md derives them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _checks, _progress
from .._arrays import dagger, ratio
from .._calls import calculation
from .._checks import Array, Params, warn_accuracy
from .._drives.waveforms import TURN
from .._evolution.bloch import BlochEvolution
from .._evolution.blocks import eigenphases, eigenstates, product
from .._sambe.lift import FloquetSystem
from .._system.bloch import BlochFamily, lowered
from .._system.bloch_reading import periodic_family
from .._system.driven import require_driven
from .._system.wrapping import orientation
from .._thresholds import DIFFERENCE_STEP, INTEGER_ERROR, INVARIANT_ERROR
from .._tuning import GRID_GROWTH, SPARE_MOMENTA
from .bands import bloch_evolution, sorted_bands
from .zone import Cells, distance_to, most_momenta, search, uniform_cells

_GAUSS_NODES = [-(3**-0.5), 3**-0.5]

# Takes momenta and steps, both on the axes (point, direction).
Density = Callable[[Array, Array], Array]


class _Plane(NamedTuple):
    """`evolution` lacks the `walls` that `family` has. `sign` is the orientation."""

    family: BlochFamily
    walls: Array
    evolution: BlochEvolution
    sign: int


def _plane(driven: Any, params: Params) -> _Plane:
    syst = require_driven(driven)._syst
    whole, names = periodic_family(
        driven,
        params,
        2,
        "Lift kwant.wraparound.wraparound(builder).finalized() of a Builder with two "
        "translational symmetries, and give any third momentum in `params`.",
    )
    family, walls = lowered(whole, INVARIANT_ERROR * whole.omega)
    evolution = bloch_evolution(family.only(~walls))
    return _Plane(family, walls, evolution, orientation(syst, names))


def _stencil(momenta: Array, steps: Array) -> Array:
    """Each momentum, followed by its neighbour in each direction."""
    return np.reshape(momenta[:, None] + steps[:, None] * np.eye(3, 2, -1), (-1, 2))


def _with_slopes(matrices: Array, steps: Array) -> tuple[Array, Array, Array]:
    """Split matrices on a `_stencil` into their values and their two derivatives."""
    values, *moved = (matrices[i::3] for i in range(3))
    x, y = (
        (m - values) / h[:, None, None] for m, h in zip(moved, steps.T, strict=True)
    )
    return values, x, y


def _propagators(
    evolution: BlochEvolution, momenta: Array, steps: Array
) -> tuple[Array, Array, Array]:
    """U(k, T) and its two derivatives."""
    return _with_slopes(evolution.propagators(_stencil(momenta, steps)), steps)


def _in_basis(vectors: Array, matrices: Array) -> Array:
    return product(dagger(vectors), product(matrices, vectors))


def _integral(
    evolution: BlochEvolution, density: Density, cells: Cells, nodes: list[float]
) -> Array:
    """Sum `density` over the `nodes` of each cell, which all weigh alike."""
    points = cells.points(nodes)
    halves = np.repeat(cells.halves, points.shape[1], axis=0)
    points, weights = points.reshape(-1, 2), 4 * halves.prod(axis=1) / points.shape[1]
    batches = _progress.counted(evolution.batches(len(points), 3), "batch")
    return np.asarray(
        sum(
            weights[p] @ density(points[p], DIFFERENCE_STEP * halves[p])
            for p in batches
        )
    )


def _integers(
    evolution: BlochEvolution,
    density: Density,
    cells: Cells,
    offset: float,
    subject: str,
) -> Array:
    """Return `offset` plus the integral, on cells that are split until it is whole."""
    while True:
        values = offset + _integral(evolution, density, cells, _GAUSS_NODES)
        miss = abs(values - np.rint(values)).max()
        if miss <= INTEGER_ERROR:
            break
        if 4 * len(cells.centres) > most_momenta(evolution):
            warn_accuracy(
                f"{subject} is still {miss:.1g} from an integer on the finest grid, "
                "and may be rounded to the wrong one. Widen the gap."
            )
            break
        cells = cells.split()
    return np.asarray(np.rint(values).astype(int))


def _path_density(evolution: BlochEvolution, momenta: Array, steps: Array) -> Array:
    """The winding density of U(k, t), integrated over one period by (T4)."""
    total, size = np.zeros(len(momenta)), evolution.family.size
    # ∂U U† in both directions.
    forms = np.zeros((2, len(momenta), size, size), complex)
    for factor in evolution.factors(_stencil(momenta, steps)):
        generator, *slopes = _with_slopes(factor.generator, steps)
        levels, vectors = np.linalg.eigh(generator)
        x = levels[:, :, None] - levels[:, None]
        mean = np.exp(-0.5j * x) * np.sinc(x / TURN)
        old = [_in_basis(vectors, form) for form in forms]
        new = [-1j * _in_basis(vectors, slope) for slope in slopes]
        twist = np.divide(2 - 2 * np.sinc(x / np.pi), x, out=x / 3, where=abs(x) > 1e-4)
        terms = (x * old[0] - 1j * (mean.conj() - 1) * new[0]) * old[1].swapaxes(1, 2)
        terms += (twist * new[0] + 1j * (mean - 1) * old[0]) * new[1].swapaxes(1, 2)
        total += terms.sum(axis=(1, 2)).imag
        for form, before, change in zip(forms, old, new, strict=True):
            form[:] = _in_basis(
                dagger(vectors), np.exp(-1j * x) * before + mean * change
            )
    return total / (2 * TURN**2)


def _path_integral(evolution: BlochEvolution) -> float:
    """The density is smooth whatever the gaps, so a uniform grid converges fast."""
    counts, previous = 2 * evolution.family.slopes + SPARE_MOMENTA, np.inf
    density = functools.partial(_path_density, evolution)
    while True:
        value = float(
            _integral(evolution, density, uniform_cells(counts.astype(int)), [0])
        )
        if abs(value - previous) < INTEGER_ERROR / 4:
            return value
        # It takes two grids to tell an error at all.
        if previous < np.inf and counts.prod() > most_momenta(evolution):
            warn_accuracy(
                f"The winding number still changes by {abs(value - previous):.1g} on "
                "the finest grid, and may be wrong. Use a larger `omega`."
            )
            return value
        counts, previous = GRID_GROWTH * counts, value


@calculation
def winding_number(
    driven: FloquetSystem, quasienergy: float, *, params: Params = None
) -> int:
    """Return the winding number of a gap, which counts its chiral edge states.

    This is the invariant of Rudner, Lindner, Berg and Levin, Phys. Rev. X 3, 031005.
    It holds also where all Chern numbers vanish. The grid of momenta is chosen, and
    checked, from the gap.

    Parameters
    ----------
    driven : FloquetSystem
        A lifted `kwant.wraparound` system with two momenta that `params` does not fix.
    quasienergy : float
        Anywhere in the gap, in energy units, and in any zone.
    params : dict, optional
        The values of the static parameters, as in Kwant.

    Returns
    -------
    int
        The number of edge states that run anticlockwise around a sample, with x to the
        right and y upwards, less those that run clockwise.

    Warns
    -----
    AccuracyWarning
        If a band reaches `quasienergy`. The result is then 0.
    """
    quasienergy = _checks.real("quasienergy", quasienergy)
    *_, evolution, sign = _plane(driven, params)
    cut = TURN * (quasienergy / evolution.family.omega % 1)
    found = search(evolution, distance_to(cut))
    if (cells := found.cells) is None:
        warn_accuracy(
            f"The gap at the quasienergy {quasienergy:g} is {found.verdict}, so it "
            "has no winding number, and the result is 0. Look for a gap with kf.bands."
        )
        return 0

    def way_back(momenta: Array, steps: Array) -> Array:
        """The density of the path that returns to 1 and keeps the gap open, (T5)."""
        unitaries, *slopes = _propagators(evolution, momenta, steps)
        phases, vectors = eigenstates(unitaries, cut)
        first, second = (
            _in_basis(vectors, product(s, dagger(unitaries))) for s in slopes
        )
        x = phases[:, :, None] - phases[:, None]
        twist = np.divide(
            x - np.sin(x), 2 * np.sin(x / 2) ** 2, out=x / 3, where=abs(x) > 1e-4
        )
        terms = twist * first * second.swapaxes(1, 2)
        return np.asarray(-terms.sum(axis=(1, 2)).imag / (2 * TURN**2))

    path = _path_integral(evolution)
    return sign * int(_integers(evolution, way_back, cells, path, "The winding number"))


def _spacings(phases: Array) -> tuple[Array, Array]:
    """Sort eigenphases on the circle, and return the distance of each to the next."""
    ordered = np.sort(phases % TURN, axis=1)
    return ordered, np.diff(ordered, axis=1, append=ordered[:, :1] + TURN)


@calculation
def chern_numbers(driven: FloquetSystem, *, params: Params = None) -> Array:
    """Return the Chern number of each Floquet band.

    It is ∫ d²k ∇ × ⟨u|∇u⟩ / 2πi, which equals the `winding_number` of the gap above
    the band less that of the gap below. Bands may overlap in quasienergy, and may cross
    the edge of the zone. The grid of momenta is chosen, and checked, from their gaps.

    Parameters
    ----------
    driven, params
        As for `winding_number`.

    Returns
    -------
    array of int
        In the order in which `bands` lists the bands at k = 0. Those of sites that a
        huge onsite value shuts off get 0.

    Warns
    -----
    AccuracyWarning
        If bands touch. Their entries are then 0. A difference of winding numbers still
        gives their sum.
    """
    family, walls, evolution, sign = _plane(driven, params)
    numbers = np.zeros(family.size, int)
    places = np.arange(family.size)
    if walls.any():
        parts = family.only(~walls), family.only(walls)
        phases = [BlochEvolution(p).eigenphases(np.zeros((1, 2))) for p in parts]
        levels = np.hstack([sorted_bands(each, family.omega) for each in phases])[0]
        places = np.argsort(np.argsort(levels, kind="stable"))[: evolution.family.size]
    numbers[places] = sign * _chern_numbers(evolution, places)
    return numbers


def _chern_numbers(evolution: BlochEvolution, labels: Array) -> Array:
    """`labels` has the number by which the user knows each band."""
    family = evolution.family
    size, origin = family.size, np.zeros((1, 2))
    means = family.harmonics(np.zeros(1, int))[0][:, family.rows == family.cols].sum(
        axis=1
    )
    first = (
        sorted_bands(evolution.eigenphases(origin), family.omega) * TURN / family.omega
    )

    def positions(phases: Array, momenta: Array) -> Array:
        """Where each band is among sorted eigenphases, whose sum follows ∫ Tr H dt."""
        traces = ((np.exp(1j * momenta @ family.shifts.T) - 1) @ means).real
        total = first.sum() + traces * TURN / family.omega
        turns = np.rint((total - phases.sum(axis=1)) / TURN).astype(int)
        return np.asarray((np.arange(size) + turns[:, None]) % size)

    def half_gaps(bands: Array, phases: Array, momenta: Array) -> Array:
        """Those above some `bands`. Two neighbours close a gap from both sides."""
        ordered, spacings = _spacings(phases)
        return (
            np.take_along_axis(spacings, positions(ordered, momenta)[:, bands], axis=1)
            / 2
        )

    # Each gap that is found closed is left out of the next search.
    is_open, verdicts = np.ones(size, bool), set()
    while True:
        is_apart = is_open & np.roll(is_open, 1)
        watched = np.flatnonzero(is_apart | np.roll(is_apart, -1))
        if not len(watched):
            break
        found = search(evolution, functools.partial(half_gaps, watched))
        if found.cells is not None:
            break
        is_open[watched[found.narrowest]] = False
        verdicts.add(found.verdict)
    if verdicts:
        warn_accuracy(
            f"A gap beside the bands {labels[~is_apart].tolist()} is "
            f"{max(verdicts)}, so they have no Chern numbers, and their entries are 0. "
            "For their sum, subtract the kf.winding_number of the gaps around them."
        )
    if not len(watched):
        return np.zeros(size, int)

    def curvature(momenta: Array, steps: Array) -> Array:
        """The integrand of (T6), for each band."""
        unitaries, *slopes = _propagators(evolution, momenta, steps)
        ordered, spacings = _spacings(eigenphases(unitaries))
        widest = np.arange(len(ordered)), spacings.argmax(axis=1)
        phases, vectors = eigenstates(unitaries, ordered[widest] + spacings[widest] / 2)
        x, y = (_in_basis(vectors, slope) for slope in slopes)
        squares = 4 * np.sin((phases[:, :, None] - phases[:, None]) / 2) ** 2
        each = 2 * ratio((x.conj() * y).imag, squares).sum(axis=1) / TURN
        return np.asarray(
            np.take_along_axis(each, positions(phases, momenta), axis=1) * is_apart
        )

    assert found.cells is not None
    return _integers(evolution, curvature, found.cells, 0, "A Chern number")

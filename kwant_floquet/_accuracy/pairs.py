"""The current that single harmonics lift across the Fermi level, from far below it.

Such a transition need not touch the window at all, so no leak shows it. It follows
the golden rule, (C8) in docs/theory/cutoff.md, between runs of sidebands on both sides.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._arrays import norms, probe, ratio
from .._checks import Array
from .._system.modes import open_channels
from .._thresholds import SAMPLES
from .outside import farthest_depth
from .static import Level, StaticGreen, StaticSystem

# This power of the broadened g picks the levels of a run, and leaves 1e-7 of those
# at the Fermi level. Its square covers the share `_COVERED` of the run.
_FILTER_POWER, _COVERED = 8, 0.658


class _Run(NamedTuple):
    """The states at some sidebands of zero energy, as a few scrambled vectors.

    `levels` and `continuum`, which the leads fill at any energy, have the weight of
    their states. `width` is the levels' mean half width.
    """

    sidebands: range
    depth: int
    green: StaticGreen
    levels: Array
    continuum: Array
    width: float


def _filtered(green: StaticGreen, waves: Array) -> tuple[Array, Array]:
    """Project on the levels of a run. Return the step before the last too."""
    for _ in range(_FILTER_POWER):
        before, waves = waves, green.damping * green(waves)
    return green.damping * before / math.sqrt(_COVERED), waves / math.sqrt(_COVERED)


def _run(static: StaticSystem, sidebands: range, depth: int) -> _Run:
    device = static.device
    width = len(sidebands) * device.omega
    centre = np.array([(sidebands[0] + sidebands[-1]) / 2 * device.omega])
    green, size = StaticGreen(static, centre, width), device.hamiltonian.size
    source, levels = _filtered(green, probe(size * SAMPLES, 0).reshape(1, size, -1))
    sources = np.zeros_like(levels)
    for orbitals, selfenergy in zip(
        device.interfaces, static.selfenergies(centre, True), strict=True
    ):
        rates, vectors = open_channels(selfenergy)
        phases = probe(len(orbitals) * SAMPLES, orbitals[0]).reshape(-1, SAMPLES)
        sources[:, orbitals] += (vectors * np.sqrt(rates)[:, None]) @ phases
    continuum = green(sources) * math.sqrt(width / (2 * np.pi))
    half_width = Level.of(source, levels, green.damping).width.mean()
    return _Run(sidebands, depth, green, levels, continuum, float(half_width))


def _currents(static: StaticSystem, filled: list[_Run], empty: _Run) -> Array:
    """The current from each of the runs `filled` into `empty`."""
    omega, terms = static.device.omega, []
    for run in filled:
        low = max(empty.sidebands[0] - run.sidebands[-1], 1)
        orders = range(low, max(empty.sidebands[-1] - run.sidebands[0], low) + 1)
        terms.append(
            [
                static.couplings.scrambled(orders, np.zeros(1, int), i)[0]
                / math.sqrt(len(orders))
                for i in range(SAMPLES)
            ]
        )
    waves = np.array([(run.levels[0], run.continuum[0]) for run in filled])
    # The axes are: orbital, filled run, sample, levels or continuum.
    waves = waves.transpose(2, 0, 3, 1)
    leak = np.zeros((1, len(waves), waves[0].size), complex)
    for shape, term in zip(
        static.couplings.shapes, np.moveaxis(np.array(terms), 2, 0), strict=True
    ):
        leak[0] += shape @ (waves * term[..., None]).reshape(leak[0].shape)
    wave = empty.green(leak)
    outflow = 2 * Level.of(leak, wave, empty.green.damping).width * norms(wave) ** 2
    weights = (
        norms(_filtered(empty.green, leak)[1]) ** 2,
        outflow * len(empty.sidebands) * omega / (2 * np.pi),
    )
    # The axes are: into levels or continuum, filled run, from levels or continuum.
    rates = np.reshape(weights, (2, len(filled), SAMPLES, 2)).mean(axis=2)
    rates *= (2 * np.pi) ** 2 / omega

    # Two levels may be in resonance, but pass no more than their leads supply.
    counts = np.array([(norms(run.levels) ** 2).mean() for run in (*filled, empty)])
    widths = np.array([run.width for run in (*filled, empty)])
    supply = 4 * np.pi * counts * widths
    spread = np.pi * (widths[:-1] + widths[-1]) * np.maximum(counts[:-1], 1)
    resonant = rates[0, :, 0] * (1 + ratio(np.array(omega), spread))
    rates[0, :, 0] = np.minimum(resonant, np.minimum(supply[:-1], supply[-1]))
    return np.asarray(rates.sum(axis=(0, 2)))


def pair_errors(static: StaticSystem, core: range, energy_power: int) -> Array:
    """Return the errors of the margins 0, 1, ..., up to one that has none.

    The occupations differ in the sidebands `core`. The error is that of a current, or
    with `energy_power` = 2 that of an energy current.
    """
    device, hamiltonian = static.device, static.device.hamiltonian
    last = len(hamiltonian.strengths)
    if not hamiltonian.series.is_smooth:
        last = 2 * farthest_depth(static, np.zeros(1), core)
    if last <= 1:
        return np.zeros(1)
    depths = [0]
    while depths[-1] < last:
        depths.append(max(depths[-1] + 1, math.floor(1.4 * depths[-1])))
    filled = [_run(static, core, 0)]
    empty = filled.copy()
    for near, far in itertools.pairwise(depths):
        filled.append(_run(static, range(core[0] - far, core[0] - near), far))
        empty.append(_run(static, range(core.stop + near, core.stop + far), far))
    errors = dict.fromkeys(depths, 0.0)
    for above in empty:
        for below, current in zip(
            filled, _currents(static, filled, above), strict=True
        ):
            photons = np.mean(above.sidebands) - np.mean(below.sidebands)
            energy = (photons * device.omega) ** (energy_power - 1)
            errors[max(below.depth, above.depth)] += current * energy
    beyond = np.cumsum([0, *reversed(errors.values())])[-2::-1]
    return np.asarray(np.interp(np.arange(depths[-1] + 1), depths, beyond))

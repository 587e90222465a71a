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
# Each run reaches this many times as deep as the one before. Far runs only have to show
# that little comes from them, and may be longer.
_NEAR_GROWTH, _FAR_GROWTH, _FAR_DEPTH = 1.4, 2, 100


class _Run(NamedTuple):
    """The states at some sidebands of zero energy, as a few scrambled vectors.

    `levels` and `continuum`, which the leads fill at any energy, have the weight of
    their states. `width` is the levels' mean half width.
    """

    sidebands: range
    green: StaticGreen
    levels: Array
    continuum: Array
    width: float


def _filtered(green: StaticGreen, waves: Array) -> tuple[Array, Array]:
    """Project on the levels of a run. Return the step before the last too."""
    for _ in range(_FILTER_POWER):
        before, waves = waves, green.damping * green(waves)
    return green.damping * before / math.sqrt(_COVERED), waves / math.sqrt(_COVERED)


def _run(static: StaticSystem, sidebands: range) -> _Run:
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
    return _Run(sidebands, green, levels, continuum, float(half_width))


def _current(
    static: StaticSystem, others: list[_Run], run: _Run, energy_power: int
) -> float:
    """The current between `run` and all `others` on the far side of the Fermi level.

    The golden rule is the same both ways, so `run` may be filled or empty.
    """
    omega, couplings, terms = static.device.omega, static.couplings, []
    for other in others:
        filled, empty = sorted((other.sidebands, run.sidebands), key=lambda x: x[0])
        low = max(empty[0] - filled[-1], 1)
        orders = range(low, max(empty[-1] - filled[0], low) + 1)
        scrambled = [
            couplings.scrambled(orders, np.zeros(1, int), i)[0] for i in range(SAMPLES)
        ]
        term = np.array(scrambled) / math.sqrt(len(orders))
        terms.append(term if empty is run.sidebands else term.conj())
    photons = abs(
        np.mean(run.sidebands) - np.array([np.mean(x.sidebands) for x in others])
    )
    energies = (photons * omega) ** (energy_power - 1)

    # Two levels may be in resonance, but pass no more than their leads supply.
    counts = np.array([(norms(x.levels) ** 2).mean() for x in (*others, run)])
    widths = np.array([x.width for x in (*others, run)])
    supply = 4 * np.pi * counts * widths
    spread = np.pi * (widths[:-1] + widths[-1]) * np.maximum(counts[:-1], 1)
    resonant = (1 + ratio(np.array(omega), spread)) * (supply[:-1] > 0)

    # The runs hold different levels, so one sum stands for them all.
    waves = np.array(
        [
            (x.levels[0], x.continuum[0], math.sqrt(peak) * x.levels[0])
            for x, peak in zip(others, resonant, strict=True)
        ]
    )
    phases = probe(len(others) * SAMPLES, 5).reshape(-1, SAMPLES, 1)
    weighted = phases * terms * np.sqrt(energies)[:, None, None]
    leak = np.zeros((1, waves.shape[2], 3 * SAMPLES), complex)
    for shape, term in zip(couplings.shapes, np.moveaxis(weighted, 2, 0), strict=True):
        leak[0] += shape @ np.hstack(np.einsum("rs,rkos->kos", term, waves))
    plain = leak[..., : 2 * SAMPLES]
    wave = run.green(plain)
    outflow = 2 * Level.of(plain, wave, run.green.damping).width * norms(wave) ** 2
    into_continuum = outflow.sum() * len(run.sidebands) * omega / (2 * np.pi)
    filtered = _filtered(run.green, leak[..., SAMPLES:])[1]
    from_continuum, from_levels = (norms(filtered) ** 2).reshape(2, -1).sum(axis=1)
    rate = (2 * np.pi) ** 2 / omega / SAMPLES
    most = np.minimum(supply[:-1], supply[-1]) @ energies
    return float(
        rate * (into_continuum + from_continuum) + min(rate * from_levels, most)
    )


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
        growth = _NEAR_GROWTH if depths[-1] < _FAR_DEPTH else _FAR_GROWTH
        depths.append(max(depths[-1] + 1, math.floor(growth * depths[-1])))
    filled = [_run(static, core)]
    empty, errors = filled.copy(), []
    low, high = np.array(static.state_bounds) / device.omega
    for near, far in itertools.pairwise(depths):
        below = range(core[0] - far, core[0] - near)
        above = range(core.stop + near, core.stop + far)
        errors.append(0.0)
        for sidebands, own, others in (below, filled, empty), (above, empty, filled):
            if low - len(sidebands) < sidebands[-1] and sidebands[0] < high + len(
                sidebands
            ):
                own.append(run := _run(static, sidebands))
                errors[-1] += _current(static, others, run, energy_power)
                # Its factors are needed no more.
                own[-1] = run._replace(green=filled[0].green)
    beyond = np.cumsum([0, *reversed(errors)])[::-1]
    return np.asarray(np.interp(np.arange(depths[-1] + 1), depths, beyond))

"""The current of the filled sea, (J3) in docs/theory/junctions.md."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._accuracy.matsubara import RULE_MARGIN, matsubara_rule
from .._checks import Array, warn_accuracy
from .._thresholds import SUM_RULE
from .._tuning import MOST_GROWTHS, RADIUS_GROWTH
from .equations import Equations
from .gauge import Gauge


class Samples(NamedTuple):
    """What G shows at some energies iy above a Fermi level, on the first axis.

    `traces` are the terms of the sum, such as the weighted trace of B G - G B on the
    further axes (lead, time). `defects` is how far iy G is from 1. `couplings` is the
    largest entry of B, and `endless` that of the leads whose band may have no end.
    """

    traces: Array
    defects: Array
    couplings: Array
    endless: Array

    @staticmethod
    def of(
        equations: Equations, values: Sequence[Array], traces: Array, defects: Array
    ) -> "Samples":
        """`values` are those of the terms, of which the leads' come first."""
        sizes = np.array([abs(entries).max(axis=1, initial=0) for (entries,) in values])
        leads = equations.point.gauge.divided.device.leads
        endless = sizes[[lead.number for lead in leads if not lead.span]]
        return Samples(traces, defects, sizes.max(axis=0), endless.max(0, initial=0))


def _sample(equations: Equations, chosen: Sequence[Array], energies: Array) -> Samples:
    """Traces are taken over the `chosen` orbitals of each term."""
    window, times, count = equations.window, equations.time_count, len(energies)
    values, boundary = equations.at(energies, 1)
    solve = equations.solver.green(boundary).on_contacts
    leads = equations.point.gauge.divided.device.leads
    harmonics = np.zeros((count, len(leads), len(window)), complex)
    defects = np.zeros(count)
    for term, (entries,), orbitals in zip(equations.terms, values, chosen, strict=True):
        if not len(columns := np.arange(len(orbitals))):
            continue
        units = np.zeros((count, len(term.places), len(columns)), complex)
        rows = window.origin * len(term.orbitals) + orbitals
        units[:, rows, columns] = 1
        sources = np.zeros((count, equations.size, 2 * len(columns)), complex)
        sources[:, term.places] = np.dstack([units, term.times(entries, units)])
        plain, coupled = np.dsplit(solve(sources)[:, term.places], 2)
        flows = equations.by_sideband(term.times(entries, plain) - coupled)
        harmonics += term.weights[:, orbitals] @ flows[
            :, :, orbitals, columns
        ].swapaxes(1, 2)
        sums = 1j * energies.imag[:, None] * plain[:, rows, columns]
        defects = np.maximum(defects, abs(sums - 1).max(axis=1))
    if times == 1:
        traces = harmonics[..., [window.origin]]
    else:
        traces = window.at_times(harmonics, equations.grid, 2)
    return Samples.of(equations, values, traces, defects)


def _first_radius(equations: Equations, tol: float) -> float:
    """A guess of how far the complex energies of all levels reach, in all sidebands."""
    gauge = equations.point.gauge
    device, shift = gauge.divided.device, abs(gauge.reference) + gauge.divided.dynes
    leads = [max(map(abs, lead.span or [0])) + 2 * lead.rate for lead in device.leads]
    norm = max(device.energy_scale, device.hamiltonian.norm_bound)
    radius = norm + sum(leads) + shift + 3 * gauge.omega * len(equations.window.rungs)
    endless = [max(x.rate, x.energy_scale) for x in device.leads if not x.span]
    return float(max(radius, max(endless, default=0) ** 2 / tol))


def sea_steps(gauge: Gauge) -> Iterator[tuple[Array, Array]]:
    """Yield the level and the temperature of each F, and which orbitals have it."""
    steps = np.c_[gauge.offsets, gauge.relaxed]
    for step in np.unique(steps, axis=0):
        yield step, (steps == step).all(axis=1)[gauge.divided.parts]


def summed(
    equations: Equations,
    step: Array,
    sample: Callable[[Array], Samples],
    columns: float,
    tol: float,
) -> tuple[Array, Array]:
    """Return the terms of (J4) at a Fermi `step`, and their weights. G has to confirm
    that they reach far enough. A `sample` takes as much memory as so many `columns` of
    G. `tol` is for the flow into one orbital."""
    level, temperature = step
    radius, size = _first_radius(equations, tol), equations.point.gauge.divided.scale
    for _ in range(MOST_GROWTHS):
        heights, weights = matsubara_rule(temperature, radius, tol / size)
        runs = equations.batches(len(heights), columns)
        batches = (sample(level + 1j * heights[part]) for part in runs)
        found = Samples(*map(np.concatenate, zip(*batches, strict=True)))
        # The residues are about as large as B, but a pole of Σ as only its own root.
        residues = np.minimum(found.couplings, heights).max()
        # A band that lies still further out would change the current by Σ²/y.
        is_far_enough = found.endless[-1] ** 2 / heights[-1] <= tol
        is_far_enough &= found.defects[-1] <= SUM_RULE
        if is_far_enough and residues <= RULE_MARGIN * size:
            break
        radius, size = (
            radius * (1 if is_far_enough else RADIUS_GROWTH),
            max(size, residues),
        )
    else:
        warn_accuracy(
            "The sum over the filled states has not ended, since a lead's self-energy "
            "keeps growing with the energy. Give it a band of finite width."
        )
    return found.traces, weights


def sea_currents(equations: Equations, tol: float) -> tuple[Array, float]:
    """Return the currents on the axes (lead, time), and the share of a level that is
    too near the Fermi level to be called full or empty."""
    gauge, terms = equations.point.gauge, equations.terms
    divided = gauge.divided
    result, degeneracy_error = (
        np.zeros((len(gauge.potentials), equations.time_count)),
        0.0,
    )
    tol /= len(divided.region.contacts)
    for step, is_alike in sea_steps(gauge):
        chosen = [
            np.flatnonzero(is_alike[t.orbitals] & t.weights.any(axis=0)) for t in terms
        ]
        if not any(map(len, chosen)):
            continue
        sample = functools.partial(_sample, equations, chosen)
        columns = 2 * sum(map(len, chosen))
        traces, weights = summed(equations, step, sample, columns, tol)
        flows = 2 * np.pi * divided.device.share * traces.imag
        result += np.tensordot(weights, flows, 1)
        if equations.point.is_equilibrium and step[1] == gauge.coldest:
            # Only such a level tells the first two energies apart.
            degeneracy_error += 2 * weights[0] * abs(flows[0] - flows[1]).max()
    return result, degeneracy_error

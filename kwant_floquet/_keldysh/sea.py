"""The current of the filled sea, (J3) in docs/theory/junctions.md."""

from collections.abc import Sequence

import numpy as np

from .._accuracy.matsubara import matsubara_rule
from .._checks import Array
from .equations import Equations


def _traces(equations: Equations, energies: Array, chosen: Sequence[Array]) -> Array:
    """The weighted trace of B G - G B over the `chosen` orbitals of each term, on the
    axes (energy, lead, time)."""
    window, times, count = equations.window, equations.time_count, len(energies)
    values, solve = equations.at(energies, 1)
    leads = len(equations.case.frame.potentials)
    harmonics = np.zeros((count, leads, len(window)), complex)
    for term, (entries,), orbitals in zip(equations.terms, values, chosen, strict=True):
        if not len(columns := np.arange(len(orbitals))):
            continue
        units = np.zeros((count, len(term.places), len(columns)), complex)
        units[:, window.index(0) * len(term.orbitals) + orbitals, columns] = 1
        sources = np.zeros((count, equations.size, 2 * len(columns)), complex)
        sources[:, term.places] = np.dstack([units, term.times(entries, units)])
        plain, coupled = np.dsplit(solve(sources)[:, term.places], 2)
        flows = equations.by_sideband(term.times(entries, plain) - coupled)
        harmonics += term.weights[:, orbitals] @ flows[
            :, :, orbitals, columns
        ].swapaxes(1, 2)
    if times == 1:
        return harmonics[..., [window.index(0)]]
    turns = np.exp(-2j * np.pi * window.start * np.arange(times) / times)
    return np.asarray(np.fft.fft(harmonics, times) * turns)


def _radius(equations: Equations, error: float) -> float:
    """A bound of the complex energies of all levels, in all sidebands."""
    frame = equations.case.frame
    device, shift = frame.junction.device, abs(frame.reference) + frame.junction.dynes
    leads = [max(map(abs, lead.span or [0])) + 2 * lead.rate for lead in device.leads]
    radius = (
        device.energy_scale
        + sum(leads)
        + shift
        + 3 * frame.omega * len(equations.window)
    )
    # The user's own self-energy may have a band anywhere. What lies beyond adds 1/E².
    return float(radius if all(leads) else radius / np.sqrt(error))


def sea_currents(equations: Equations, tol: float) -> tuple[Array, float]:
    """Return the currents on the axes (lead, time), and the share of a level that is
    too near the Fermi level to be called full or empty."""
    frame, terms = equations.case.frame, equations.terms
    junction, steps = frame.junction, np.c_[frame.offsets, frame.relaxed]
    result, undecided = np.zeros((len(frame.potentials), equations.time_count)), 0.0
    error = tol / (
        junction.scale * len(junction.region.contacts) * junction.largest_value
    )
    radius = _radius(equations, error)
    for level, temperature in np.unique(steps, axis=0):
        is_alike = (steps == (level, temperature)).all(axis=1)[junction.zones]
        chosen = [
            np.flatnonzero(is_alike[t.orbitals] & t.weights.any(axis=0)) for t in terms
        ]
        if not (columns := 2 * sum(map(len, chosen))):
            continue
        heights, weights = matsubara_rule(temperature, radius, error)
        parts = equations.batches(len(heights), columns)
        traces = [
            _traces(equations, level + 1j * heights[part], chosen) for part in parts
        ]
        flows = 2 * np.pi * junction.device.share * np.concatenate(traces).imag
        result += np.tensordot(weights, flows, 1)
        if equations.case.is_equilibrium and temperature == junction.coldest:
            # Only such a level tells the first two energies apart.
            undecided += 2 * weights[0] * abs(flows[0] - flows[1]).max()
    return result, undecided

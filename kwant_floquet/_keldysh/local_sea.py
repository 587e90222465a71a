"""What the filled sea holds on each site and bond, (J16)."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .._arrays import probe
from .._checks import Array
from .._thresholds import SAMPLES
from .equations import Equations
from .sea import Samples, sea_steps, summed


def _requests(equations: Equations) -> Array:
    """The entries of G that fill the slots of the readout: their rows and columns in
    the Sambe matrix, their slots, and the orbital whose F each one takes."""
    readout, window = equations.readout, equations.window
    count, origin, each = len(window), window.origin, np.arange(len(window))
    (rows, cols), parts = readout.steady, []
    steady = count * rows + origin, count * cols + origin, np.arange(len(rows))
    parts.append((*steady, cols))
    first, second = readout.timed[..., None]
    slots = readout.harmonic_slots(window.numbers)
    parts.append((count * first + each, count * second + origin, slots, second))
    if not equations.point.has_local_source:
        # (J17) has F on both sides of G.
        slots = readout.harmonic_slots(-window.numbers)
        parts.append((*steady, rows))
        parts.append((count * first + origin, count * second + each, slots, first))
    flat = [np.reshape(np.broadcast_arrays(*part), (4, -1)) for part in parts]
    return np.hstack(flat)


def _ambiguity(equations: Equations, level: float, height: float) -> float:
    """The most that levels within about `height` of the Fermi `level` hold.

    Only those are left of any wave, once it is multiplied twice by `height` times G.
    """
    boundary = equations.at(np.array([level + 1j * height]), 1)[1]
    green = equations.solver.green(boundary).everywhere
    assert green is not None
    waves = np.array([probe(boundary.size, seed) for seed in range(SAMPLES)]).T[None]
    waves = (height**2 * green(green(waves))).T[..., None]
    return float(abs(equations.readout.of_waves(waves, waves)).max() / 2)


def _sampler(
    equations: Equations, rows: Array, cols: Array, slots: Array, owners: Array
) -> Callable[[Array], Samples]:
    """Return what reads these `_requests` at energies above the Fermi level."""
    readout, window = equations.readout, equations.window
    diagonal = len(window) * np.unique(owners) + window.origin
    entries = equations.solver.entries(np.r_[rows, diagonal], np.r_[cols, diagonal])
    weights = np.full(len(slots), 1 if equations.point.has_local_source else 0.5)
    shape = readout.slots, len(slots)
    into_slots = sp.csr_matrix((weights, (slots, np.arange(len(slots)))), shape)

    def sample(energies: Array) -> Samples:
        values, boundary = equations.at(energies, 1)
        green, own = np.hsplit(entries(boundary), [len(slots)])
        heights = 1j * energies.imag[:, None]
        # Matsubara's rule needs terms that fall faster than 1/y.
        green = (into_slots @ (green - (rows == cols) / heights).T).T
        defects = abs(heights * own - 1).max(axis=1)
        return Samples.of(equations, values, readout(green), defects)

    return sample


def local_sea(equations: Equations, tol: float) -> tuple[Array, float]:
    """As `sea_currents`, for the columns of the readout."""
    readout, point, requests = equations.readout, equations.point, _requests(equations)
    gauge, scale = point.gauge, point.gauge.divided.scale
    # A level adds up to the gain, where it would add up to a hopping to a current.
    tol *= scale / (readout.gains.sum(axis=1).max() or scale)
    result, degeneracy_error = np.zeros(readout.columns), 0.0
    for step, is_alike in sea_steps(gauge):
        if not (own := requests[:, is_alike[requests[3]]]).size:
            continue
        size = len(gauge.divided.parts) * len(equations.window)
        columns = 4 * (readout.slots + own.shape[1]) / size
        values, weights = summed(
            equations, step, _sampler(equations, *own), columns, tol
        )
        result += weights @ values
        if point.is_equilibrium and step[1] == gauge.coldest:
            degeneracy_error += _ambiguity(equations, step[0], np.pi * step[1])
    return result[:, None], degeneracy_error

"""What "reduced" would do for a problem, and what that would cost."""

import numpy as np
from numpy.typing import ArrayLike

from .._compression.ladder import block_width
from .._memory import COMPLEX_BYTES
from .._sambe.matrix import reach_of
from .._tuning import (
    DENSE,
    DOMAIN_LEVELS,
    FEW_CHANNELS,
    FEWEST_DOMAINS,
    LARGEST_BASIS,
    SIMILAR_WINDOWS,
    SPARE_REACH,
    SPARE_VECTORS,
    SPARSE,
    WAVE_REACH,
)
from .costs import Cost, factor_cost
from .problem import ScatteringProblem


def follows_steps(problem: ScatteringProblem) -> bool:
    """Whether the small device is followed in time, and not cut off in sidebands."""
    device = problem.device
    # A sum over all sidebands needs the leads at all of them.
    is_summed = problem.is_transfer and problem.span is not None
    is_truncated = problem.accuracy.sidebands is not None
    is_driven = device.is_driven and not device.has_voltages
    return device.is_stepped and is_driven and not is_summed and not is_truncated


def has_poles(problem: ScatteringProblem) -> bool:
    """Whether the poles of one zone serve all energies of an integral."""
    device = problem.device
    is_zone = 0 < np.ptp(problem.limits) < SIMILAR_WINDOWS * device.omega
    is_suited = (
        problem.is_integral and problem.has_cutoff and not follows_steps(problem)
    )
    is_narrow = len(device.contacts) <= FEW_CHANNELS and not device.biased_padding
    is_narrow &= problem.watched is None or len(problem.watched) == len(device.contacts)
    return bool(is_zone and is_suited and is_narrow)


def energy_range(problem: ScatteringProblem, margins: ArrayLike) -> tuple[float, float]:
    """The energies that the sidebands of all windows with those `margins` have."""
    if not problem.device.is_driven and not problem.has_cutoff:
        margins = 0
    ends = []
    for energy in problem.limits:
        window = problem.window(margins, None if problem.is_integral else energy)
        half = 0.5 * problem.device.is_driven
        photons = np.array([window[0] - half, window[-1] + half])
        ends += list(energy + problem.device.omega * photons)
    return min(ends), max(ends)


def guessed_levels(problem: ScatteringProblem, window: range) -> float:
    """A guess of the number of levels that the small device needs."""
    h = problem.device.hamiltonian
    width = np.ptp(problem.limits) + h.omega * (len(window) - 1)
    width = SPARE_REACH * max(
        width, problem.needs_waves * WAVE_REACH * np.ptp(problem.limits)
    )
    share = width / (max(np.ptp(h.reachable_bounds), width) or 1)
    # Levels are spread evenly, and crowd at the edge of a band along the device.
    return float(h.size * min(share + share**0.5 / h.cross_section, 1))


def reduced_cost(problem: ScatteringProblem, levels: float, window: range) -> Cost:
    device, h = problem.device, problem.device.hamiltonian
    count, contacts = float(len(window)), len(device.contacts)
    # Channels open as the root of the distance from the end of a band.
    (low, high), middle = h.reachable_bounds, sum(problem.limits) / 2
    depth = np.clip(min(middle - low, high - middle) / ((high - low) or 1), 0, 1)
    open_count = min(sum(map(len, device.interfaces)) * depth**0.5 + 4, 2 * contacts)
    size = 1.3 * levels + SPARE_VECTORS + 4 * open_count
    domains = levels / (DOMAIN_LEVELS * h.cross_section)
    domains = (
        domains if domains > FEWEST_DOMAINS / 2 and not follows_steps(problem) else 1
    )
    size = h.size if size > LARGEST_BASIS * h.size else size
    channels = count * open_count
    fed = min(problem.solve_size(window).columns, channels)
    static = factor_cost(h, range(1))
    solves = 3 * levels + 4 * size + contacts
    setup = 0.03 + static.per_energy + solves * SPARSE * static.memory / 100
    setup += (
        DENSE * h.size * (10 * levels**2 / domains**2 + (2 + 8 / domains) * size**2)
    )
    elements = h.size * (6 * levels + 6 * size + contacts)
    seconds = 4e-3 + DENSE * count * (contacts**3 / 4 + 4 * h.size * size)
    if follows_steps(problem):
        steps, modes = len(h.series.pieces), size + 4 * open_count
        setup += DENSE * modes**3 * (25 * (steps + 1) + 1.5 * steps**3)
        seconds += DENSE * steps * modes * fed * ((steps + 3) * modes + 2 * channels)
        seconds += DENSE * steps * 20 * modes * (steps * modes + count * (size + count))
        elements += (steps * modes) ** 2 * 3 + 6 * steps * modes * (modes + fed)
    else:
        reach = reach_of(h.series, window) if len(h.rows) else 0
        block, rows = size / domains, size * count
        block *= block_width(reach, len(window), block)
        products = block * (0.4 if block == rows else 1.5 + 2 * (reach > 1)) + contacts
        products += (domains > 1) * h.cross_section * count
        seconds += 1e-4 * count * domains + DENSE * rows * block * (
            products + 2 * fed * (reach > 0)
        )
        elements += rows * (3 * block + 2 * fed) + 24 * h.size * count
        if not device.is_smooth or device.has_voltages:
            seconds += 4 * static.per_energy * (1 if device.is_smooth else 10)
        if has_poles(problem) and domains == 1:
            setup += 20 * seconds + DENSE * rows * 100 * levels**2
            seconds = 3e-3 + 2 * DENSE * (contacts * count) ** 3
    if device.has_voltages and not has_poles(problem):
        seconds += DENSE * channels**2 * (2 * channels + 3 * fed)
        elements += 8 * channels**2
    elements += 4 * channels * fed + 4 * count * contacts**2
    return Cost(setup, seconds, static.memory + COMPLEX_BYTES * elements)

"""What a scattering observable asks of the solvers, and the windows that suit it."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._accuracy.correction import Correction
from .._accuracy.cutoff import last_strong_harmonic, typical_margin
from .._accuracy.tolerance import Accuracy
from .._checks import Array
from .._sambe.channels import Incoming
from .._sambe.sidebands import (
    covering_window,
    hull,
    require_countable,
    symmetric_window,
    widened,
)
from .._system.device import Device
from .._system.hamiltonian import PeriodicHamiltonian
from .._system.pulses import as_kicks, pulses_on
from .._thresholds import NARROWEST, SAME_NUMBER
from .._tuning import SIMILAR_WINDOWS
from .contract import AnySolver, Region
from .costs import SolveSize
from .scattering import Scattering


def sambe_hamiltonian(
    device: Device, sidebands: int | None
) -> tuple[PeriodicHamiltonian, float]:
    """H(t) for a Sambe matrix, and the phase per period by which it errs."""
    if sidebands is not None:
        return device.hamiltonian, 0.0
    return as_kicks(device.hamiltonian, max(lead.rate for lead in device.leads))


@dataclasses.dataclass(frozen=True)
class ScatteringProblem:
    """Scatter the `incoming` channels at about `count` energies in `limits`.

    If `span` is given, windows cover that range of energies. Otherwise they lie
    around the fed sidebands. `is_integral` says that the energies share one window,
    and `is_transfer` that only the probabilities of `Transfer` are wanted. `remainder`
    estimates what channels that are fed outside a window would add. It `needs_direct`
    once a solver that is not direct has given up, and `needs_waves` for results that
    hold the truncated problem's own amplitudes. A small device also gives the waves on
    the `watched` orbitals, which begin with the contacts.
    """

    device: Device
    accuracy: Accuracy
    incoming: Incoming
    limits: tuple[float, float]
    count: int = 1
    span: tuple[float, float] | None = None
    is_integral: bool = False
    is_transfer: bool = False
    remainder: Callable[[Scattering, Correction], Array] | None = None
    needs_direct: bool = False
    needs_waves: bool = False
    watched: Array | None = None

    @functools.cached_property
    def region(self) -> Region:
        device, h = self.device, self.sambe[0]
        # Diagonalizing moves a level by the rounding of the largest entry. A single
        # energy may notice that on a narrow resonance, and so may all beside a wall.
        may_diagonalize = self.is_integral and not h.walls.any()
        sectors = np.zeros(h.size, int) if may_diagonalize else None
        return Region(h, device.contacts, device.biased_padding, sectors)

    def solve_size(self, window: range) -> SolveSize:
        interfaces, incoming = self.device.interfaces, self.incoming
        fed = sum(len(interfaces[i]) for i in incoming.leads or range(len(interfaces)))
        columns = fed * float(len(incoming.sidebands or window))
        return SolveSize(
            len(window), len(window) * self.device.has_voltages, 1, columns
        )

    @property
    def has_cutoff(self) -> bool:
        """Whether a window has to be found."""
        is_static = not self.device.is_driven and self.span is None
        return self.accuracy.sidebands is None and not is_static

    @property
    def can_follow_time(self) -> bool:
        """Whether a propagator can answer. A truncated problem has none.

        A wall turns too fast to follow. Cutting it loose moves the levels a little, so
        that is done only under steps and kicks, where sidebands converge slowly.
        """
        device = self.device
        is_truncated = self.accuracy.sidebands is not None
        if is_truncated or (device.has_walls and device.is_smooth):
            return False
        allowed = self.accuracy.relative * NARROWEST * device.omega
        return device.without_walls[1] <= allowed

    def window(self, margins: ArrayLike, energy: float | None = None) -> range:
        """The sidebands to keep at `energy`, or anywhere in the first zone."""
        if self.accuracy.sidebands is not None:
            return symmetric_window(self.accuracy.sidebands)
        omega, core = self.device.omega, self.incoming.sidebands or range(1)
        if self.span is not None:
            slack = omega / 2 if energy is None else 0
            span = self.span[0] - slack, self.span[1] + slack
            core = covering_window(span, omega, energy or 0, 0)
        window = widened(core, margins)
        if window == core:
            return core
        # A Majorana stays at its quasienergy only in a window symmetric about zero.
        position = (energy or 0) / omega
        require_countable(abs(position))
        mirror = -round(2 * position)
        is_on_axis = abs(2 * position + mirror) < SAME_NUMBER
        both = hull(window, range(mirror + 1 - window.stop, mirror + 1 - window.start))
        is_cheap = len(both) <= SIMILAR_WINDOWS * (len(window) + 2)
        return both if self.device.has_holes and is_on_axis and is_cheap else window

    def weighs_sidebands(self, kind: type[AnySolver]) -> bool:
        """Whether a method's outer sidebands stand for the rest, as under kicks."""
        h = self.device.hamiltonian
        return h.is_sudden if kind.follows_time else bool(self.sambe[0].kicks)

    def window_for(
        self, kind: type[AnySolver], margins: ArrayLike, energy: float | None = None
    ) -> range:
        """The window in which a method can tell its own error."""
        if self.weighs_sidebands(kind):
            return self._kick_window(margins, energy)
        if not kind.follows_time:
            return self.window(margins, energy)
        # The window cuts off only the leads, so it holds all levels: each needs them.
        device = self.device.without_walls[0]
        first, last = self.limits if energy is None else (energy, energy)
        low, high = device.hamiltonian.bounds
        levels = covering_window((low - last, high - first), device.omega, 0, 0)
        core = hull(self.window(0, energy), levels)
        return widened(widened(core, margins), self.stride)

    def margins_of(self, kind: type[AnySolver], window: range, energy: float) -> Array:
        """The inverse of `window_for`."""
        core = self.window_for(kind, 0, None if self.is_integral else energy)
        return np.array([core.start - window.start, window.stop - core.stop])

    @functools.cached_property
    def stride(self) -> int:
        """So many sidebands in a row cannot all be skipped by the drive's harmonics."""
        if not self.device.is_smooth:
            return 1
        return last_strong_harmonic(self.device, self.accuracy.relative)

    def _kick_window(self, margins: ArrayLike, energy: float | None) -> range:
        """As `window`, but with all that a kick can reach in its middle third.

        That is the inner half of the shorter window, with which it is compared.
        """
        core = self.window(0, energy)
        if self.accuracy.sidebands is not None:
            return core
        omega = self.device.omega
        first, last = self.limits if energy is None else (energy, energy)
        low, high = self._kicked_span
        low, high = self.device.with_holes(
            min(low, first + omega * core.start),
            max(high, last + omega * (core.stop - 1)),
        )
        core = hull(core, covering_window((low - last, high - first), omega, 0, 0))
        return widened(widened(core, len(core)), margins)

    @functools.cached_property
    def _kicked_span(self) -> tuple[float, float]:
        """All levels, and the bands of the leads whose contact is kicked."""
        device = self.device
        spans = [device.level_span]
        for lead, interface in zip(device.leads, device.interfaces, strict=True):
            if lead.reachable_span and pulses_on(device.hamiltonian, interface):
                spans.append(lead.reachable_span)
        return np.min(spans) - device.omega / 2, np.max(spans) + device.omega / 2

    @functools.cached_property
    def sambe(self) -> tuple[PeriodicHamiltonian, float]:
        return sambe_hamiltonian(self.device, self.accuracy.sidebands)

    def relative(self, window: range) -> range:
        """The sidebands that `window` has, counted from any of the fed ones."""
        fed = self.incoming.sidebands or range(1)
        return range(window.start - fed[-1], window.stop - fed[0])

    @functools.cached_property
    def typical_margin(self) -> int:
        device = self.device
        if self.accuracy.sidebands is not None or not device.is_driven:
            return 0
        if device.hamiltonian.is_sudden:
            return math.ceil(self.accuracy.relative ** (-1 / 3) / 2)
        return typical_margin(device, self.accuracy.relative)

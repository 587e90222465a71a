"""Solve at one energy, and grow the basis until a bound of the error allows that.

"A small basis" in docs/theory/real_devices.md derives the bound (R2). Waves have the
axes (orbital, column, sideband).
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._accuracy.leak import narrowest_width
from .._accuracy.static import StaticSystem
from .._checks import Array
from .._sambe.contacts import Contacts
from .._system.singular import SingularEnergy
from .._thresholds import EPSILON, SUM_ROUNDING
from .._tuning import MOST_RESPONSES, NO_RESPONSE, RESPONSE_GAIN
from .basis import Basis
from .operator import HarmonicMatrices, OpenOperator, from_rows, to_rows
from .partition import partition
from .projected import Projected
from .shifts import Shifts, level_count, shift_count
from .tridiagonal import times


def _norm(waves: Array) -> float:
    return math.sqrt(np.vdot(waves, waves).real)


class Solution(NamedTuple):
    """`waves` is a mixture of the fed channels, whose square is that of them all on
    average. `error` bounds that of their probabilities."""

    projected: Projected
    operator: OpenOperator
    waves: Array
    error: float


class _Probe:
    """The projected `waves` of some channels, with their `residual` r.

    `respond` builds up a `response` z to it, which leaves the `rest` r - (E - H - Σ) z.
    """

    def __init__(
        self,
        projected: Projected,
        operator: OpenOperator,
        amplitudes: Array,
        is_adjoint: bool,
    ) -> None:
        self._operator, self._is_adjoint = operator, is_adjoint
        contacts, orbitals = operator.contacts, operator.contacts.device.contacts
        sources = from_rows(contacts.emit(amplitudes)[0], contacts.window)
        self.waves = projected.solve(sources, orbitals, None, is_adjoint)
        self.residual = self.rest = -operator(self.waves, is_adjoint)
        self.residual[orbitals] += sources
        self.response = np.zeros_like(self.waves)
        # Those of the first response, from which a basis grows.
        self.directions = np.zeros(0)

    @functools.cached_property
    def scattered(self) -> Array:
        contacts = self._operator.contacts
        return contacts.scattered(to_rows(self.waves[contacts.device.contacts])[None])

    def respond(self, shifts: Shifts, negligible: float) -> None:
        directions, mixtures = shifts(
            self.rest, self._operator.energies, self._is_adjoint, negligible
        )
        if self.rest is self.residual:
            self.directions = directions
        if len(mixtures):
            step = times(directions, mixtures)
            self.response += step
            self.rest = self.rest - self._operator(step, self._is_adjoint)


class Reduction:
    """A basis for waves whose sidebands lie mostly in the range of energies `inner`,
    and hardly beyond `outer`."""

    def __init__(
        self,
        static: StaticSystem,
        inner: tuple[float, float],
        outer: tuple[float, float],
    ) -> None:
        harmonics, levels = HarmonicMatrices(static), level_count(static, *outer)
        cuts = partition(static.device, levels, harmonics.is_real)
        count = shift_count(levels / len(cuts.domains) * np.ptp(inner) / np.ptp(outer))
        edges = np.r_[outer, np.linspace(*inner, count + 1)]
        self.shifts = Shifts(static, np.unique(edges))
        self.basis = Basis(harmonics, cuts)
        self._bare = functools.lru_cache(4)(
            functools.partial(harmonics.sambe_block, self.basis.kept)
        )
        self._random = np.random.default_rng(0)

    def _scrambled(self, amplitudes: Array) -> Array:
        """New phases each time, since a basis passes on those from which it grew."""
        phases = np.exp(2j * np.pi * self._random.random(len(amplitudes)))
        return np.asarray(amplitudes * phases)[:, None]

    def _probes(
        self, projected: Projected, operator: OpenOperator, fed: Array
    ) -> tuple[_Probe, _Probe]:
        """A wave that comes in, and the adjoint wave of what it sends out."""
        incoming = self._scrambled(fed)
        forth = _Probe(projected, operator, incoming, is_adjoint=False)
        outgoing = incoming + forth.scattered[0]
        return forth, _Probe(
            projected, operator, self._scrambled(outgoing[:, 0]), is_adjoint=True
        )

    def solve(
        self,
        contacts: Contacts,
        fed: Array,
        limits: tuple[float, float],
        on_growth: Callable[[], None],
    ) -> Solution | None:
        """Solve for the channels in the mask `fed`.

        `limits` are those of the bound, and of rounding; beyond that, return None.
        """
        tol, most_rounding = limits
        device, window = contacts.device, contacts.window
        operator = OpenOperator(self.basis.harmonics, contacts)
        while True:
            try:
                projected = Projected(self.basis, operator, self._bare(window))
            except SingularEnergy:
                return None
            forth, back = self._probes(projected, operator, fed)
            weight = _norm(forth.waves) ** 2
            rounding = 2 * abs(complex(np.vdot(back.waves, forth.residual)))
            rounding += EPSILON * device.energy_scale * weight
            if not rounding <= most_rounding:
                return None
            width = narrowest_width(device.omega, forth.scattered, np.array([weight]))[
                0
            ]
            bound = self._bound(forth, back, float(width), tol)
            sizes = [(_norm(p.residual), _norm(p.waves)) for p in (forth, back)]
            if all(r <= SUM_ROUNDING * device.energy_scale * wave for r, wave in sizes):
                bound = 0
            if bound <= tol:
                waves = forth.waves + forth.response
                return Solution(projected, operator, waves, bound + rounding)
            missing = np.hstack([forth.directions, back.directions])
            # They would stay in memory beside the next ones.
            del projected, forth, back
            if not self.basis.grow(missing):
                return None
            on_growth()

    def _bound(self, forth: _Probe, back: _Probe, width: float, tol: float) -> float:
        """The bound (R2), for levels of at least the half `width`."""
        for remaining in reversed(range(MOST_RESPONSES)):
            for probe in forth, back:
                probe.respond(self.shifts, 2 * NO_RESPONSE * tol * width)
            bound = 2 * _norm(back.residual) * _norm(forth.response)
            bound += 2 * _norm(back.response) * _norm(forth.rest)
            if rest := _norm(forth.rest) + _norm(back.rest):
                bound += 2 * rest**2 / width if width else math.inf
            if not tol < bound <= tol * RESPONSE_GAIN**remaining:
                break
        return bound

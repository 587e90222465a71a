"""The Green's function g of the mean Hamiltonian with its leads, and its levels."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import norms, overlaps, ratio
from .._checks import Array
from .._sambe.linear import resolvents
from .._sambe.matrix import factor_row
from .._system.device import Device
from .._system.pulses import Unseen
from .._thresholds import BASIS_ROUNDING, LEAST_ITERATIONS, MOST_ITERATIONS
from .couplings import Couplings


class Level(NamedTuple):
    """The level nearest to an energy, as one step of inverse iteration shows it.

    `distance` is that to its complex energy, and `width` is its half width.
    """

    state: Array
    distance: Array
    width: Array

    @staticmethod
    def of(source: Array, wave: Array, damping: Array | float = 0) -> "Level":
        """Read it from `wave` = G `source`, for a G with the uniform `damping`."""
        size = norms(wave)
        width = ratio(overlaps(wave, source).imag, size**2) - damping
        state = ratio(wave, size[..., None, :])
        return Level(state, ratio(norms(source), size), np.maximum(width, 0))

    def on_resonance(self, weight: Array, width: Array) -> tuple[Array, Array]:
        """Breit and Wigner's peak 2w/γ, and its largest |ψ|², for one column."""
        peak = ratio(2 * weight, width)
        return peak, ratio(peak * abs(self.state).max(axis=(-2, -1)) ** 2, 2 * width)


class StaticSystem:
    """The device with its drive averaged out, and the couplings that this leaves."""

    def __init__(self, device: Device) -> None:
        self.device, self.couplings = device, Couplings(device.hamiltonian)

    @functools.cached_property
    def unseen(self) -> Unseen:
        return Unseen(self.device.hamiltonian)

    @functools.cached_property
    def mean(self) -> sp.coo_matrix:
        return self.device.hamiltonian.harmonic(0).tocoo()

    def _shifted(self, low: float, high: float) -> tuple[float, float]:
        """Widen a range of levels by the most that a lattice lead can shift them."""
        shift = max((lead.rate for lead in self.device.leads if lead.span), default=0)
        return low - shift, high + shift

    @functools.cached_property
    def level_bounds(self) -> tuple[float, float]:
        """No level lies outside."""
        return self._shifted(*self.device.hamiltonian.bounds)

    @property
    def reachable_bounds(self) -> tuple[float, float]:
        """As `level_bounds`, but for the levels behind walls."""
        device = self.device
        return (
            self._shifted(*device.level_span) if device.has_walls else self.level_bounds
        )

    @property
    def state_bounds(self) -> tuple[float, float]:
        """Neither a level nor a band of a lead lies outside."""
        ends = [*self.level_bounds, *self.device.band_span]
        return min(ends), max(ends)

    def beyond_levels(self, energies: Array) -> Array:
        """How far each energy is from all levels, at least."""
        # The user's own self-energy may put a level anywhere.
        if not all(lead.rate for lead in self.device.leads):
            return np.zeros(energies.shape)
        low, high = self.level_bounds
        return np.asarray(np.maximum(np.maximum(low - energies, energies - high), 0))

    def selfenergies(self, energies: Array, is_far: bool) -> list[Array]:
        """Each lead's Σ. The user's own functions are not asked about energies that no
        level can have, unless those are next to the window."""
        inside = np.clip(energies, *self.level_bounds) if is_far else energies
        return [
            lead.selfenergies(energies if lead.span else inside, takes_limit=True)
            for lead in self.device.leads
        ]

    def lead_entries(
        self, selfenergies: list[Array], count: int
    ) -> tuple[Array, Array, Array]:
        """The rows and columns of all leads' Σ, and its values at `count` energies."""
        rows, cols = [np.zeros(0, int)], [np.zeros(0, int)]
        values = [np.zeros((count, 0))]
        for orbitals, selfenergy in zip(
            self.device.interfaces, selfenergies, strict=True
        ):
            rows.append(np.repeat(orbitals, len(orbitals)))
            cols.append(np.tile(orbitals, len(orbitals)))
            values.append(selfenergy.reshape(count, -1))
        return np.hstack(rows), np.hstack(cols), np.hstack(values)


class StaticGreen:
    """g at `energies` + i `broadening`. It acts on arrays with the axes of
    `energies`, which may be any, and then (orbital, column)."""

    def __init__(
        self, static: StaticSystem, energies: Array, broadening: float = 0
    ) -> None:
        self._static, self.energies, device = static, energies, static.device
        self.damping = broadening + BASIS_ROUNDING * device.energy_scale
        flat = energies.ravel()
        self._selfenergies = static.selfenergies(flat, is_far=broadening > 0)
        self._solve = resolvents(
            static.mean,
            flat + 1j * self.damping,
            static.lead_entries(self._selfenergies, len(flat)),
            factor_row(device.hamiltonian, range(1)),
            is_reused=True,
        )

    def __call__(self, sources: Array, is_adjoint: bool = False) -> Array:
        stacked = sources.reshape(self.energies.size, *sources.shape[-2:])
        if is_adjoint:
            return self._solve(stacked.conj(), True).conj().reshape(sources.shape)
        return self._solve(stacked).reshape(sources.shape)

    def mismatch(self, energies: Array) -> Callable[[Array], Array]:
        """Return the map g⁻¹ at `energies`, less that at its own."""
        interfaces = self._static.device.interfaces
        others = self._static.selfenergies(energies.ravel(), is_far=False)
        changes = [
            (other - own).reshape(*energies.shape, *own.shape[1:])
            for other, own in zip(others, self._selfenergies, strict=True)
        ]

        def apply(states: Array) -> Array:
            result = (energies - self.energies)[..., None, None] * states
            for orbitals, change in zip(interfaces, changes, strict=True):
                result[..., orbitals, :] -= change @ states[..., orbitals, :]
            return np.asarray(result)

        return apply

    def within_reach(
        self,
        source: Array,
        wave: Array,
        slack: Callable[[Array], Any],
        negligible: Array,
    ) -> tuple[Array, Level]:
        """Return the weight of `source` on the levels that the drive can tune in: (C6).

        Those lie within the drive's swing, plus `slack(state)`, of the energy. The
        nearest level stands for them. `wave` is g `source`. Weights that have fallen
        below `negligible` count as none.
        """
        weight = norms(source) ** 2
        for iteration in range(MOST_ITERATIONS):
            level = Level.of(source, wave, self.damping)
            reach = self._static.couplings.swing(level.state) + slack(level.state)
            weight = weight * np.minimum(ratio(reach, level.distance), 1) ** 2
            is_found = (level.distance <= reach) & (iteration >= LEAST_ITERATIONS)
            if (is_found | ~(weight > negligible)).all():
                break
            source, wave = level.state, self(level.state)
        return weight * (weight > negligible), level

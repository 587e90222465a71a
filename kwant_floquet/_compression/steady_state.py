"""The steady state of a small device under steps, with no integral over energy.

Once the leads are damped levels, the density matrix follows (Z11), and is a sum of
exponentials in each step: (Z12). It is counted in units of 1/2π, so that currents are
in e/h.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _memory
from .._accuracy.matsubara import matsubara_rule
from .._arrays import dagger, norms, overlaps, rate_matrix, ratio
from .._checks import Array
from .._thresholds import FINEST
from .flows import Flow, charge_flow
from .loewner import DampedLevels
from .stepping import Stepping


class _Sources(NamedTuple):
    """∫ f(E) g(E) Γ(E) dE = Σₙ g(`energies`ₙ) `left`ₙ `right`ₙ† + lim E g(E) `arc`, for
    a g that is analytic above the real axis. Columns of one energy are adjacent."""

    energies: Array
    left: Array
    right: Array
    arc: Array


def _sources(
    lead: DampedLevels, level: float, temperature: float, radius: float, error: float
) -> _Sources:
    """(Z10), from Matsubara's rule at the Fermi `level`."""
    heights, weights = matsubara_rule(temperature, radius, error)
    # The sum grows as the logarithm of where it ends. That cancels between the leads of
    # one site, but only if it ends at the same energy at every temperature.
    excess = np.pi * (weights / heights).sum() - np.log(radius / temperature)
    z, mirrored = level + 1j * heights, lead.poles.conj()
    rates = 1j * (lead(z) - dagger(lead(z.conj())))
    _, lengths, axes = np.linalg.svd(np.vstack(list(rates)), full_matrices=False)
    axes = dagger(axes[lengths >= FINEST * lengths[0]])
    terms = 1 / (z[:, None] - mirrored) + 1 / (z.conj()[:, None] - mirrored)
    # Γ has poles above the real axis too. This is 2π f at those.
    filled = np.pi * (1 + weights @ terms)
    left = -1j * np.pi * weights[:, None, None] * rates @ axes
    return _Sources(
        np.r_[z.repeat(axes.shape[1]), mirrored],
        np.hstack([*left, dagger(lead.into) * filled]),
        np.hstack([np.tile(axes, len(z)), lead.out]),
        (excess - 0.5j * np.pi) * rate_matrix(lead.constant),
    )


def _runs(energies: Array) -> tuple[Array, Array]:
    """The energy of each run of equal ones, and where that begins."""
    firsts = np.flatnonzero(np.r_[True, energies[1:] != energies[:-1]])
    return energies[firsts], firsts


class SteadyState:
    """Each lead is filled up to its `potentials`. Matsubara's sum errs by `precision`,
    and resolves times down to `shortest`."""

    def __init__(
        self,
        stepping: Stepping,
        potentials: Array,
        temperatures: Array,
        precision: float,
        shortest: float,
    ) -> None:
        self._stepping, steps, leads = stepping, stepping.steps, stepping.leads
        farthest = max(abs(x.energies).max() + abs(x.shifts).max() for x in steps)
        radius = farthest + abs(potentials).max() + 1 / shortest
        levels = [lead.charge * potentials[lead.lead] for lead in leads]
        self._sources = sources = [
            _sources(x.fit, level, temperatures[x.lead], radius, precision)
            for x, level in zip(leads, levels, strict=True)
        ]
        self._owners = np.arange(len(leads)).repeat([len(x.energies) for x in sources])
        z = np.concatenate([x.energies for x in sources])
        self._energies = [z + step.shifts[self._owners] for step in steps]
        forced = [self._forced(j) for j in range(len(steps))]
        self._stills = [self._still(j, x) for j, x in enumerate(forced)]
        self._statics = [self._static(j, np.mean(levels)) for j in range(len(steps))]
        jumps = [
            overlap @ forced[j] - forced[(j + 1) % len(steps)]
            for j, overlap in enumerate(stepping.overlaps)
        ]
        del forced
        self._waves = stepping.waves(self._energies, jumps)
        self._duals = [self._duals_in(j) for j in range(len(steps))]
        jumps = [
            overlap @ self._fed_part(j, stepping.durations[j]) @ dagger(overlap)
            - self._fed_part((j + 1) % len(steps), 0)
            for j, overlap in enumerate(stepping.overlaps)
        ]
        self._free = stepping.matrices(jumps)

    def _forced(self, j: int) -> Array:
        step = self._stepping.steps[j]
        waves = [fed @ x.left for fed, x in zip(step.fed, self._sources, strict=True)]
        return np.asarray(
            np.hstack(waves) / (self._energies[j] - step.energies[:, None])
        )

    def _still(self, j: int, forced: Array) -> list[Array]:
        """Each lead's Λ, had the step lasted for ever."""
        pairs = zip(self._stepping.steps[j].fed, self._sources, strict=True)
        return [
            forced[:, self._owners == i] @ dagger(x.right) + fed @ x.arc
            for i, (fed, x) in enumerate(pairs)
        ]

    def _static(self, j: int, level: float) -> Array:
        """The same for ρ. A state that no lead reaches is filled below the `level`."""
        step, size = self._stepping.steps[j], self._stepping.small.size
        source = np.hstack(self._stills[j]) @ dagger(np.hstack(step.fed))
        source = source - dagger(source)
        inside = step.right[:size]
        weights = ratio(
            overlaps(dagger(step.left[:, :size]), inside), norms(inside) ** 2
        )
        filled = 2 * np.pi * weights.real * (step.energies.real < level)
        source.flat[:: len(source) + 1] -= 2j * self._stepping.relaxation * filled
        return np.asarray(source / (step.energies[:, None] - step.energies.conj()))

    def _duals_in(self, j: int) -> Array:
        """Y is the waves times these."""
        step = self._stepping.steps[j]
        rights = [fed @ x.right for fed, x in zip(step.fed, self._sources, strict=True)]
        gaps = self._energies[j][:, None] - step.energies.conj()
        return np.asarray(dagger(np.hstack(rights)) / gaps)

    def _fed_part(self, j: int, delay: float) -> Array:
        """All of ρ but its free evolution, so long into a step."""
        part = self._waves[j] * np.exp(1j * self._energies[j] * delay) @ self._duals[j]
        part *= np.exp(-1j * self._stepping.steps[j].damped * delay)[:, None]
        return np.asarray(self._statics[j] + part + dagger(part))

    def _terms(
        self, j: int, flow: Flow, stored: Array | None = None
    ) -> tuple[float, Array, Array]:
        """A `flow` in a step: its constant, and the factors of the exponentials of each
        mode with each source, and of each pair of modes."""
        step, duals, waves = self._stepping.steps[j], self._duals[j], self._waves[j]
        counted, outgoing, operator = flow.counted, flow.outgoing, flow.operator
        weights = (
            duals @ dagger(counted) @ outgoing - duals @ dagger(outgoing) @ counted
        )
        constant = (operator * self._statics[j]).sum().real
        for i, direct in flow.direct.items():
            constant -= 2 * (direct.T * self._stills[j][i]).sum().imag
            weights[self._owners == i] -= dagger(self._sources[i].right) @ direct
        weights = -2j * weights.T
        if stored is not None:
            inside, damped = step.right[: len(stored)], step.damped[:, None]
            charge = dagger(inside) @ stored @ inside
            weights += 2j * (damped - self._energies[j]) * (duals @ charge).T
            operator = operator + 1j * (damped - step.damped.conj()) * charge.T
        return constant, weights * waves, operator * self._free[j]

    def means(self, flows: Sequence[Sequence[Flow]]) -> Array:
        """The mean over a period of each of the `flows`, which are given by step."""
        stepping, device = self._stepping, self._stepping.small.static.device
        result = np.zeros(len(flows[0]))
        for j, (step, duration) in enumerate(
            zip(stepping.steps, stepping.durations, strict=True)
        ):
            (z, firsts), damped = _runs(self._energies[j]), step.damped[:, None]
            turns = (
                -1j * duration * (damped - z),
                -1j * duration * (damped - damped.T.conj()),
            )
            of_fed, of_free = (np.expm1(x) / x for x in turns)
            for number, flow in enumerate(flows[j]):
                constant, fed, free = self._terms(j, flow)
                moving = (np.add.reduceat(fed, firsts, axis=1) * of_fed).sum()
                moving += (free * of_free).sum()
                result[number] += duration * (constant + moving.real)
        return np.asarray(device.share * result / stepping.period)

    def currents(
        self,
        places: Array,
        delays: Array,
        stored: Sequence[Array | None],
        per_charge: Array,
    ) -> Array:
        """Return the axes (time, lead), at `delays` into the steps at `places`.

        What a lead adds to its `stored` charge has not yet crossed its contact.
        `per_charge` is as for `charge_flow`.
        """
        result = np.zeros((len(delays), len(stored)))
        for j in np.unique(places):
            step, (z, firsts) = self._stepping.steps[j], _runs(self._energies[j])
            chosen, damped = np.flatnonzero(places == j), step.damped
            for number, charge in enumerate(stored):
                flow = charge_flow(step, self._stepping.leads, number, per_charge)
                constant, fed, free = self._terms(j, flow, charge)
                fed = np.add.reduceat(fed, firsts, axis=1)
                for part in _memory.batches(len(chosen), len(damped) + len(firsts)):
                    at = delays[chosen[part], None]
                    turns = np.exp(-1j * at * damped)
                    moving = (turns @ fed * np.exp(1j * at * z)).sum(axis=1)
                    moving += (turns @ free * turns.conj()).sum(axis=1)
                    result[chosen[part], number] = constant + moving.real
        return self._stepping.small.static.device.share * result

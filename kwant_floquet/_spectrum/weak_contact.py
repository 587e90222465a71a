"""The peaks of σ̃ to first order in the coupling, from the closed system: (F6)."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from .. import _memory
from .._calls import calculation
from .._checks import Array, Params
from .._evolution.period import Period
from .._sambe.contacts import wide_band_channels
from .._sambe.lift import FloquetSystem
from .._solvers.costs import period_cost
from .._system.charge import ELECTRON, HOLE
from .._system.decoupling import decoupled
from .._system.driven import require_driven
from .._thresholds import BASIS_ROUNDING, EPSILON
from .diagonalize import all_modes, evolution_of, fold


class Resonances(NamedTuple):
    """Lorentzian peaks: σ̃(V) ≈ height / (1 + ((V - position) / width)²).

    Attributes
    ----------
    positions : array
        The quasienergies, sorted, in (-Ω/2, Ω/2].
    widths : array
        The half widths δ, in energy units.
    heights : array
        In e²/h.
    """

    positions: Array
    widths: Array
    heights: Array


@calculation
def resonances(
    driven: FloquetSystem, *, lead: int = 0, params: Params = None
) -> Resonances:
    """Return the positions, widths and heights of the peaks of σ̃ at weak contact.

    The heights are (F6) of docs/theory.md; for one lead, Eqs. 7 and 9 of Kundu and
    Seradjeh. They hold for peaks that are much narrower than their spacing. Modes that
    lie within a width of each other, as Majoranas do, are first combined into those
    that decay independently.

    Parameters
    ----------
    driven : FloquetSystem
        A system with wide-band leads.
    lead : int
        The lead that is biased and measured.
    params : dict, optional
        The values of the static parameters, as in Kwant.

    Returns
    -------
    Resonances
        One peak per orbital.
    """
    require_driven(driven)._frequency("A sum over sidebands")
    device = driven._device(params)
    lead = device.normal_lead("lead", lead)
    if not all(each.constant_coupling for each in device.leads):
        raise ValueError(
            "Weak-contact theory needs wide-band leads, since a lattice lead's first "
            "cell is strongly coupled. Use kf.attach_wide_band_lead."
        )
    evolution, omega = evolution_of(decoupled(device.hamiltonian)), device.omega
    energies, states = all_modes(evolution)
    # Cut the zone in its widest gap, so that π modes stay next to each other.
    first = (np.diff(energies, append=energies[0] + omega).argmax() + 1) % len(energies)
    energies[:first] += omega
    energies, states = np.roll(energies, -first), np.roll(states, -first, axis=1)

    cure = "Use a larger `omega`, or fewer contacts"
    lowered = dataclasses.replace(device, hamiltonian=evolution.hamiltonian)
    cost = period_cost(lowered, evolution.centre, evolution.centre)[0]
    _memory.require(cost.memory, "Following the modes through a period", cure)
    period = Period(evolution, device.contacts, 0)
    coupling, channels = wide_band_channels(device)
    factors = np.sqrt(period.weights / device.hamiltonian.period)[:, None, None]
    leaks = coupling.conj().T @ period.read(states) * factors
    leaks *= np.exp(1j * period.times[:, None, None] * energies)
    electrons, holes = (
        (channels.leads == lead) & (channels.charges == q) for q in (ELECTRON, HOLE)
    )

    rates = (abs(leaks) ** 2).sum(axis=(0, 1))
    apart = np.diff(energies) > (rates[1:] + rates[:-1]) / 4 + BASIS_ROUNDING * omega
    for group in np.split(np.arange(len(energies)), np.flatnonzero(apart) + 1):
        if len(group) > 1:
            # Where total rates tie, the measured channels decide.
            biased = (leaks[..., group] * (1 + 0.005 * electrons)[:, None]).reshape(
                -1, len(group)
            )
            rotation = np.linalg.eigh(biased.conj().T @ biased)[1]
            leaks[..., group] = leaks[..., group] @ rotation
            energies[group] = energies[group] @ abs(rotation) ** 2

    by_channel = (abs(leaks) ** 2).sum(axis=0)
    total, own = by_channel.sum(axis=0), by_channel[electrons].sum(axis=0)
    other = by_channel[~electrons].sum(axis=0) + by_channel[holes].sum(axis=0)
    is_bright = total > EPSILON / 2 * abs(coupling).max() ** 2
    heights = np.divide(
        4 * own * other, total**2, out=np.zeros_like(total), where=is_bright
    )
    positions = fold(energies, omega)
    order = np.argsort(positions)
    return Resonances(positions[order], total[order] / 2, heights[order])

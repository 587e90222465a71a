"""All modes of the leads at one energy, as Kwant has them, and S between those.

`kwant_basis.py` explains their form.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from .._arrays import dagger, probe
from .._checks import Array
from .._sambe.channels import Channels
from .._sambe.linear import Solve
from .._sambe.sidebands import replica_indices
from .._sambe.system import is_partner, replicate_modes
from .._system.leads import StaticLead
from .._system.modes import Modes, selfenergy_from_modes
from .._system.singular import singular_energies
from .problem import ScatteringProblem
from .scattering import Scattering


class _Part(NamedTuple):
    """Some sidebands of one lead. Kwant sees each part as a lead of its own."""

    lead: int
    is_fed: bool
    modes: Modes
    incoming: Channels
    outgoing: Channels


class LeadModes:
    """With `in_kwant_basis` they are those of static Kwant. Otherwise they are those
    of each lead's blocks, which take less time to find. May raise `SingularEnergy`."""

    def __init__(
        self,
        problem: ScatteringProblem,
        energy: float,
        window: range,
        in_kwant_basis: bool,
    ) -> None:
        self._device, self._in_kwant_basis = problem.device, in_kwant_basis
        self.energy, self.window, incoming = energy, window, problem.incoming
        parts = []
        for lead in problem.device.leads:
            # Kwant solves for every mode of a lead, so the fed ones are set apart.
            fed = [n for n in window if n in (incoming.sidebands or window)]
            if incoming.leads is not None and lead.number not in incoming.leads:
                fed = []
            for sidebands in filter(None, (fed, sorted(set(window) - set(fed)))):
                parts.append(self._part(lead, sidebands, sidebands is fed))
        self.parts = [part for part in parts if len(part.modes[1].vecs)]
        self.fed = [i for i, part in enumerate(self.parts) if part.is_fed]
        nothing = Channels(*np.zeros((4, 0), int))
        self._outgoing = Channels.join([nothing, *(p.outgoing for p in self.parts)])
        sources = Channels.join([nothing, *(self.parts[i].incoming for i in self.fed)])
        # Which modes of the fed parts are wanted.
        self.chosen = incoming.select(sources)
        self._incoming = sources[self.chosen]

    def _part(self, lead: StaticLead, sidebands: list[int], is_fed: bool) -> _Part:
        energy, omega = self.energy, self._device.omega
        labelled = [
            lead.kwant_modes(energy + n * omega, is_partner(energy, n))
            if self._in_kwant_basis
            else lead.block_modes(energy + n * omega)
            for n in sidebands
        ]
        parts, blocks, charges = zip(*labelled, strict=True)
        by_sideband = dict(zip(sidebands, parts, strict=True))
        modes = replicate_modes(lead, omega, self.window, by_sideband)
        orders = np.repeat(sidebands, [part[1].nmodes for part in parts])
        channels = (
            Channels(np.full(len(orders), lead.number), orders, q, b)
            for q, b in zip(np.hstack(charges), np.hstack(blocks), strict=True)
        )
        return _Part(lead.number, is_fed, modes, *channels)

    @functools.cached_property
    def _matching(self) -> list[tuple[Array, Solve, Array]]:
        """For each part: its rows among the contacts, (u/λ)_out⁻¹, and a."""
        result, first, columns = [], 0, np.eye(len(self.chosen))[:, self.chosen]
        for part in self.parts:
            modes, device = part.modes[1], self._device
            orbitals = np.searchsorted(device.contacts, device.interfaces[part.lead])
            outgoing = sp.csc_matrix(
                modes.vecslmbdainv[:, modes.nmodes :], dtype=complex
            )
            with singular_energies():
                invert = scipy.sparse.linalg.splu(outgoing).solve
            fed = np.zeros((modes.nmodes, columns.shape[1]), complex)
            if part.is_fed:
                fed += columns[first : first + modes.nmodes]
                first += modes.nmodes
            result.append((replica_indices(orbitals, self.window), invert, fed))
        return result

    def sources(self) -> Array:
        """Return the source on the contacts of each chosen mode."""
        size = len(self._device.contacts) * len(self.window)
        result = np.zeros((size, self.chosen.sum()), complex)
        for i in self.fed:
            modes, (rows, invert, fed) = self.parts[i].modes[1], self._matching[i]
            echo = invert(modes.vecslmbdainv[:, : len(fed)] @ fed)
            result[rows] += modes.sqrt_hop @ (modes.vecs @ np.vstack([fed, -echo]))
        return result

    def amplitudes(self, waves: Array) -> Array:
        """Return what goes out, if the `sources` make these `waves` on the contacts."""
        result = []
        for part, (rows, invert, fed) in zip(self.parts, self._matching, strict=True):
            modes = part.modes[1]
            seen = dagger(modes.sqrt_hop) @ waves[rows]
            result.append(
                invert(seen - modes.vecslmbdainv[:, : len(fed)] @ fed)[: len(fed)]
            )
        return np.concatenate(result)

    def scattering(self, solve: Callable[[], Array]) -> Scattering:
        """Label the amplitudes that `solve` returns, unless no mode comes in."""
        amplitudes, probed = np.zeros((len(self._outgoing), 0), complex), 0j
        if self.chosen.any():
            amplitudes, overlaps = solve(), list(map(self._overlaps, self.parts))
            left = np.concatenate([out for _, out in overlaps])
            right = np.concatenate([overlaps[i][0] for i in self.fed])[self.chosen]
            probed = left @ amplitudes @ right.conj()
        channels = self._outgoing, self._incoming
        return Scattering(
            np.array([self.energy]), amplitudes[None], *channels, np.array([probed])
        )

    def _overlaps(self, part: _Part) -> list[Array]:
        """Overlaps of the probe with the incoming and with the outgoing modes."""
        propagating, stabilized = part.modes
        scale: Any = (lead := self._device.leads[part.lead]).rate
        if not lead.span:
            size = np.linalg.norm(selfenergy_from_modes(stabilized))
            scale = 2 * size / np.sqrt(len(self.window))
        waves = propagating.wave_functions * abs(propagating.velocities)
        return np.split(probe(len(waves), part.lead) @ waves / np.sqrt(scale or 1), 2)

"""Kwant's own solvers on the Sambe system: the reference."""

import dataclasses
from collections.abc import Iterator

import kwant
import numpy as np

from .._checks import Array
from .._sambe.leads import ReplicatedModes, replicate_modes
from .._sambe.matrix import sambe_matrix
from .._sambe.system import FrozenSystem
from .._system.device import Device
from .._system.modes import SINGULAR, selfenergy_from_modes
from .scattering import Channels, Incoming, Scattering, probe


@dataclasses.dataclass(frozen=True)
class _Part:
    """Some sidebands of one lead. Kwant sees each part as a lead of its own."""

    lead: int
    is_fed: bool
    replicated: ReplicatedModes

    @property
    def channels(self) -> Channels:
        sidebands = self.replicated.sidebands
        leads = np.full(len(sidebands), self.lead)
        return Channels(leads, sidebands, self.replicated.charges)


class KwantSolver:
    """Solves one energy at a time, in the basis of Kwant's lead modes."""

    conserves_flux = True

    def __init__(self, device: Device) -> None:
        self._device = device
        self._window, self._matrix = range(0), None

    def _system(
        self, energy: float, window: range, incoming: Incoming
    ) -> tuple[FrozenSystem, list[_Part]]:
        device = self._device
        if window != self._window:
            self._window = window
            self._matrix = sambe_matrix(device.hamiltonian, window)
        parts = []
        for lead in device.leads:
            # Kwant solves for every mode of a lead, so the fed ones are set apart.
            fed = [n for n in window if incoming.sideband in (None, n)]
            if incoming.leads is not None and lead.number not in incoming.leads:
                fed = []
            for sidebands in (fed, sorted(set(window) - set(fed))):
                if sidebands:
                    modes = replicate_modes(
                        lead, device.omega, energy, window, sidebands
                    )
                    if len(modes.modes[1].vecs):
                        parts.append(_Part(lead.number, sidebands is fed, modes))
        leads = [(device.interfaces[p.lead], p.replicated.modes) for p in parts]
        return FrozenSystem(self._matrix, window, leads), parts

    def scatter(
        self, energies: Array, window: range, incoming: Incoming
    ) -> Iterator[tuple[Array, Scattering]]:
        """Yield positions in `energies` with their result, but for singular ones."""
        for position, energy in enumerate(energies.tolist()):
            try:
                result = self._scatter(energy, window, incoming)
            except SINGULAR:
                continue
            yield np.array([position]), result

    def _scatter(self, energy: float, window: range, incoming: Incoming) -> Scattering:
        system, parts = self._system(energy, window, incoming)
        fed = [i for i, part in enumerate(parts) if part.is_fed]
        nothing = Channels(*np.zeros((3, 0), int))
        outgoing = Channels.join([nothing, *(part.channels for part in parts)])
        sources = Channels.join([nothing, *(parts[i].channels for i in fed)])
        chosen = incoming.select(sources)
        amplitudes, witness = np.zeros((len(outgoing), 0), complex), 0j
        if chosen.any():
            amplitudes = kwant.smatrix(system, energy, in_leads=fed).data[:, chosen]
            overlaps = [self._overlaps(part, len(window)) for part in parts]
            left = np.concatenate([out for _, out in overlaps])
            right = np.concatenate([overlaps[i][0] for i in fed])[chosen]
            witness = left @ amplitudes @ right.conj()
        return Scattering(
            np.array([energy]),
            amplitudes[None],
            outgoing,
            sources[chosen],
            np.array([witness]),
        )

    def _overlaps(self, part: _Part, replicas: int) -> list[Array]:
        """Overlaps of the probe with the incoming and with the outgoing modes."""
        propagating, stabilized = part.replicated.modes
        if bulks := self._device.leads[part.lead].bulks:
            scale = max(bulk.hopping_norm for bulk in bulks)
        else:
            scale = (
                2
                * np.linalg.norm(selfenergy_from_modes(stabilized))
                / np.sqrt(replicas)
            )
        waves = propagating.wave_functions * abs(propagating.velocities)
        return np.split(probe(len(waves), part.lead) @ waves / np.sqrt(scale or 1), 2)

    def waves(self, energy: float, window: range, incoming: Incoming) -> Array:
        """Return unit-current states on the axes (mode, sideband, orbital)."""
        system, parts = self._system(energy, window, incoming)
        size = self._device.hamiltonian.size
        fed = {
            i: chosen
            for i, part in enumerate(parts)
            if part.is_fed and (chosen := incoming.select(part.channels)).any()
        }
        if not fed:
            return np.zeros((0, len(window), size), complex)
        solve = kwant.wave_function(system, energy)
        states = np.concatenate([solve(i)[chosen] for i, chosen in fed.items()])
        return states.reshape(-1, size, len(window)).transpose(0, 2, 1)

"""Kwant's own solvers on the Sambe system: the reference."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import kwant
import numpy as np
from kwant.system import PrecalculatedLead

from .. import _memory
from .._arrays import probe
from .._checks import Array
from .._sambe.channels import Channels
from .._sambe.contacts import Contacts
from .._sambe.leads import is_partner, replicate_modes
from .._sambe.linear import dense_entries, threads_for
from .._sambe.matrix import factor_row, open_sambe_matrix
from .._sambe.system import FrozenSystem
from .._system.leads import StaticLead
from .._system.modes import Modes, in_unit, selfenergy_from_modes, working_unit
from .._system.singular import SingularEnergy, singular_energies
from .contract import Green, Solver
from .costs import Cost, direct_cost, factor_cost
from .problem import Problem
from .scattering import Scattering


@dataclasses.dataclass(frozen=True)
class _Part:
    """Some sidebands of one lead. Kwant sees each part as a lead of its own."""

    lead: int
    is_fed: bool
    modes: Modes
    incoming: Channels
    outgoing: Channels


class KwantSolver(Solver):
    """Solves one energy at a time.

    With `in_kwant_basis`, the channels are the modes of static Kwant. Otherwise they
    are those of each lead's blocks, which take less time to find.
    """

    name = "kwant"
    is_automatic = False

    def __init__(self, problem: Problem, in_kwant_basis: bool = False) -> None:
        super().__init__(problem)
        self._in_kwant_basis = in_kwant_basis
        self._window = range(0)
        self._matrix: Any = None
        # Kwant's linear system mixes energies with plain numbers.
        self._unit = working_unit(self._device.energy_scale)

    @classmethod
    def cost(cls, problem: Problem, window: range) -> Cost:
        factor = factor_cost(problem.sambe[0], window)
        return direct_cost(factor, *problem.channel_counts(window), blocks=1)

    @classmethod
    def elements(cls, problem: Problem, window: range) -> float:
        return _memory.BATCH_ELEMENTS

    def _frozen(self, window: range, leads: list[tuple[Array, Any]]) -> FrozenSystem:
        device = self._device
        if window != self._window:
            self._matrix = open_sambe_matrix(
                self._problem.sambe[0], device.biased_padding, window
            )
            self._window = window
        return FrozenSystem(self._matrix / self._unit, window, leads)

    @contextlib.contextmanager
    def _solving(self, window: range) -> Iterator[None]:
        front = factor_row(self._problem.sambe[0], window)
        with singular_energies(), threads_for(front):
            yield

    def green(self, contacts: Contacts) -> Green:
        """Kwant sees all leads as one, given by its self-energy."""
        leads = dense_entries(*contacts.selfenergy_entries, len(contacts.places))
        matrices = np.full(leads.shape, np.nan, complex)
        for i, energy in enumerate(contacts.energies):
            lead = PrecalculatedLead(selfenergy=leads[i] / self._unit)
            system = self._frozen(contacts.window, [(self._device.contacts, lead)])
            with contextlib.suppress(SingularEnergy), self._solving(contacts.window):
                matrices[i] = kwant.greens_function(system, energy / self._unit).data
        return Green(functools.partial(np.matmul, matrices / self._unit))

    def _part(
        self,
        lead: StaticLead,
        energy: float,
        window: range,
        sidebands: list[int],
        is_fed: bool,
    ) -> _Part:
        omega = self._device.omega
        labelled = [
            lead.kwant_modes(energy + n * omega, is_partner(energy, n))
            if self._in_kwant_basis
            else lead.block_modes(energy + n * omega)
            for n in sidebands
        ]
        parts, blocks, charges = zip(*labelled, strict=True)
        modes = replicate_modes(
            lead, omega, window, dict(zip(sidebands, parts, strict=True))
        )
        orders = np.repeat(sidebands, [part[1].nmodes for part in parts])
        channels = (
            Channels(np.full(len(orders), lead.number), orders, q, b)
            for q, b in zip(np.hstack(charges), np.hstack(blocks), strict=True)
        )
        return _Part(lead.number, is_fed, modes, *channels)

    def _system(self, energy: float, window: range) -> tuple[FrozenSystem, list[_Part]]:
        device, incoming = self._device, self._problem.incoming
        parts = []
        for lead in device.leads:
            # Kwant solves for every mode of a lead, so the fed ones are set apart.
            fed = [n for n in window if n in (incoming.sidebands or window)]
            if incoming.leads is not None and lead.number not in incoming.leads:
                fed = []
            for sidebands in (fed, sorted(set(window) - set(fed))):
                if sidebands:
                    part = self._part(lead, energy, window, sidebands, sidebands is fed)
                    if len(part.modes[1].vecs):
                        parts.append(part)
        leads = [
            (device.interfaces[p.lead], PrecalculatedLead(in_unit(p.modes, self._unit)))
            for p in parts
        ]
        return self._frozen(window, leads), parts

    def scatter(
        self, energies: Array, window: range
    ) -> Iterator[tuple[Array, Scattering]]:
        """Yield positions in `energies` with their result, but for singular ones."""
        for position, energy in enumerate(energies.tolist()):
            try:
                result = self._scatter(energy, window)
            except SingularEnergy:
                continue
            yield np.array([position]), result

    def _scatter(self, energy: float, window: range) -> Scattering:
        system, parts = self._system(energy, window)
        fed = [i for i, part in enumerate(parts) if part.is_fed]
        nothing = Channels(*np.zeros((4, 0), int))
        outgoing = Channels.join([nothing, *(part.outgoing for part in parts)])
        sources = Channels.join([nothing, *(parts[i].incoming for i in fed)])
        chosen = self._problem.incoming.select(sources)
        amplitudes, witness = np.zeros((len(outgoing), 0), complex), 0j
        if chosen.any():
            with self._solving(window):
                result = kwant.smatrix(system, energy / self._unit, in_leads=fed)
            amplitudes = result.data[:, chosen]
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
        propagating, stabilized = part.modes
        if (lead := self._device.leads[part.lead]).span:
            scale = lead.rate
        else:
            scale = (
                2
                * np.linalg.norm(selfenergy_from_modes(stabilized))
                / np.sqrt(replicas)
            )
        waves = propagating.wave_functions * abs(propagating.velocities)
        return np.split(probe(len(waves), part.lead) @ waves / np.sqrt(scale or 1), 2)

    def waves(self, energy: float, window: range) -> Array:
        """Return unit-current states on the axes (mode, sideband, orbital)."""
        system, parts = self._system(energy, window)
        size, incoming = self._device.hamiltonian.size, self._problem.incoming
        fed = {
            i: chosen
            for i, part in enumerate(parts)
            if part.is_fed and (chosen := incoming.select(part.incoming)).any()
        }
        if not fed:
            return np.zeros((0, len(window), size), complex)
        with self._solving(window):
            solve = kwant.wave_function(system, energy / self._unit)
            states = np.concatenate([solve(i)[chosen] for i, chosen in fed.items()])
        states /= np.sqrt(self._unit)
        return states.reshape(-1, size, len(window)).transpose(0, 2, 1)

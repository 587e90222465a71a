"""Turn amplitudes between our channels W into those between the modes of static Kwant.

In Kwant's stabilized form a lead acts on the region by V, and its modes have the
vectors u and u/λ. If the amplitudes a come in and c go out or decay,

    V†ψ = (u/λ)_in a + (u/λ)_out c    and    (E - H) ψ = V (u_in a + u_out c).

Eliminating c leaves the self-energy, and a source W A a. What goes out is Z W† ψ + R a.
Each sideband has its own matrices A, Z and R, which are found only when asked for.
"""

import contextlib
import itertools
from typing import NamedTuple

import numpy as np

from .._accuracy.limits import no_solution
from .._arrays import dagger
from .._checks import Array
from .._sambe.channels import Channels, Incoming
from .._sambe.contacts import Contacts
from .._sambe.system import is_partner
from .._system.singular import SingularEnergy, singular_energies
from .._thresholds import OFFSETS
from .scattering import Scattering

_NO_CHANNELS = Channels(*np.zeros((4, 0), int))


class _Turn(NamedTuple):
    """The modes of one lead in one sideband, and the matrices A, Z and R. The mask
    `own` selects their channels."""

    incoming: Channels
    outgoing: Channels
    own: Array
    into: Array
    out: Array
    reflection: Array


class KwantBasis:
    """The modes at the one energy of `contacts`."""

    def __init__(self, contacts: Contacts) -> None:
        self._device, self._energy = contacts.device, float(contacts.energies[0])
        self._channels, self._window = contacts.channels, contacts.window
        self._sources = [contact.own_sources[0] for contact in contacts.each]

    def _turn(self, number: int, sideband: int) -> _Turn:
        energy = self._energy + sideband * self._device.omega
        for offset in 0, *OFFSETS:
            nearby = energy + offset * max(self._device.energy_scale, abs(energy))
            with contextlib.suppress(SingularEnergy), singular_energies():
                return self._turn_at(number, sideband, nearby)
        raise no_solution(self._energy)

    def _turn_at(self, number: int, sideband: int, energy: float) -> _Turn:
        lead, channels = self._device.leads[number], self._channels
        (_, modes), blocks, charges = lead.kwant_modes(
            energy, is_partner(self._energy, sideband)
        )
        count, is_lead = modes.nmodes, channels.leads == number
        incoming, outgoing = (
            Channels(np.full(count, number), np.full(count, sideband), q, b)
            for q, b in zip(charges, blocks, strict=True)
        )
        own = is_lead & (channels.sidebands == sideband)
        inverse = np.linalg.pinv(self._sources[number][:, own[is_lead]])
        arriving, leaving = np.hsplit(modes.vecslmbdainv, [count])
        matched = np.linalg.solve(
            leaving, np.hstack([arriving, dagger(modes.sqrt_hop)])
        )
        echo, seen = np.hsplit(matched, [count])
        sources = modes.sqrt_hop @ modes.vecs @ np.vstack([np.eye(count), -echo])
        matrices = inverse @ sources, seen[:count] @ dagger(inverse), -echo[:count]
        return _Turn(incoming, outgoing, own, *matrices)

    def _places(self, wanted: Incoming) -> list[tuple[int, int]]:
        """The pairs of a lead and a sideband that have channels."""
        chosen = self._channels[wanted.select(self._channels)]
        return sorted(
            set(zip(chosen.leads.tolist(), chosen.sidebands.tolist(), strict=True))
        )

    def incoming(self, fed: Incoming) -> Array:
        """Return the amplitudes in all channels that make each of the `fed` modes."""
        columns = [np.zeros((len(self._channels), 0))]
        for turn in itertools.starmap(self._turn, self._places(fed)):
            chosen = turn.into[:, fed.select(turn.incoming)]
            columns.append(np.zeros((len(self._channels), chosen.shape[1]), complex))
            columns[-1][turn.own] = chosen
        return np.hstack(columns)

    def turned(self, scattering: Scattering, out: Incoming) -> Scattering:
        """Return what leaves in the modes `out`, if all of sideband 0 come in."""
        is_fed = self._channels.sidebands == 0
        fed = {x: self._turn(*x) for x in self._places(Incoming(None, range(1)))}
        # Kwant's own solver lists the fed sideband of each lead first.
        places = sorted(self._places(out), key=lambda x: (x[0], x[1] != 0, x[1]))
        turns = [fed.get(place) or self._turn(*place) for place in places]
        scattered = scattering.amplitudes[0] - np.eye(len(is_fed))[:, is_fed]
        blocks = [
            [
                1j
                * left.out
                @ scattered[np.ix_(left.own, right.own[is_fed])]
                @ right.into
                + (left.reflection if left is right else 0)
                for right in fed.values()
            ]
            for left in turns
        ]
        outgoing = Channels.join([_NO_CHANNELS, *(turn.outgoing for turn in turns)])
        incoming = Channels.join([_NO_CHANNELS, *(x.incoming for x in fed.values())])
        amplitudes = np.zeros((len(outgoing), len(incoming)), complex)
        if amplitudes.size:
            amplitudes = np.block(blocks)
        return Scattering(
            scattering.energies,
            amplitudes[None],
            outgoing,
            incoming,
            scattering.probe_amplitude,
        )

"""The methods that solve a small device. Each is made once, for all energies."""

import contextlib
import functools
from collections.abc import Sequence

import numpy as np

from .._arrays import dagger
from .._checks import Array
from .._sambe.contacts import Contacts
from .._sambe.sidebands import widened
from .._system.singular import SingularEnergy
from .._thresholds import LARGEST_ECHO
from .._tuning import CLOSED_SIZE, FEW_CHANNELS
from .domains import InDomains
from .krylov import principal_axes
from .ladder import Ladder, closed_ladder, shifted
from .lead_fit import LeadFit
from .loewner import strong_directions, wave_densities
from .open_device import OpenDevice, Rest, voltage_rest, whole_rest
from .small_device import SmallDevice
from .steps import Period, Steps
from .tridiagonal import times


class InSidebands:
    """Solves the problem truncated to a window. The leads are seen within `reach` of
    the centre, to about `precision` in the amplitudes."""

    def __init__(self, small: SmallDevice, reach: float, precision: float) -> None:
        self.small, self._reach, self._precision = small, reach, precision

    @functools.cached_property
    def _densities(self) -> Sequence[Array]:
        return wave_densities(self.small, self._reach)

    def _rests(self, contacts: Contacts) -> list[Rest]:
        rests = []
        for number, contact in enumerate(contacts.each):
            if contact.phase is None:
                rests.append(Rest.none(contact))
                continue
            strong = np.eye(len(contact.orbitals))
            if np.iscomplexobj(contacts.energies):
                # Far from the real axis, a wave reaches all that the basis holds.
                rows = self.small.contact_rows[contact.orbitals]
                strong = principal_axes(rows, self._precision**0.5)[0]
            elif len(strong) > FEW_CHANNELS:
                # The voltage changes Σ by about as much as the sidebands that it spans.
                selfenergy, middle = contact.selfenergy[0], len(contact.phase) // 2
                weights = abs(contact.phase[middle])[:, None, None]
                changes = weights * (selfenergy - selfenergy[middle])
                density = self._densities[number]
                strong = strong_directions(density, changes, self._precision).vectors
            rests.append(voltage_rest(contact, strong))
        return rests

    def _in_domains(self, contacts: Contacts) -> OpenDevice:
        device, window = contacts.device, contacts.window
        selfenergies = np.zeros((len(window), *[len(device.contacts)] * 2), complex)
        for contact in contacts.each:
            own = contact.orbitals
            selfenergies[:, own[:, None], own] += contact.selfenergy[0]
        energies = contacts.energies[0] + device.omega * np.array(window)
        base = InDomains(self.small, energies, selfenergies)
        return OpenDevice(self.small, contacts, base, window, self._rests(contacts))

    def opened(self, contacts: Contacts) -> OpenDevice:
        small, window = self.small, contacts.window
        energy, ports = contacts.energies[0].item(), len(contacts.places)
        if small.domains:
            return self._in_domains(contacts)
        parts = contacts.energies, small.closed, small.harmonics(len(window))
        is_real = all(map(np.isrealobj, parts))
        if is_real and len(small.shapes) and small.size > CLOSED_SIZE * ports:
            # Real blocks take a third of the time, and the leads are few.
            with contextlib.suppress(SingularEnergy):
                base = closed_ladder(small, energy, window)
                rests = list(map(whole_rest, contacts.each, small.shifts))
                opened = OpenDevice(small, contacts, base, window, rests)
                if opened.echo < LARGEST_ECHO:
                    return opened
        frames = [small.contact_rows[contact.orbitals] for contact in contacts.each]

        def diagonal(place: int) -> Array:
            hamiltonian = small.mean + 0j
            for rows, contact in zip(frames, contacts.each, strict=True):
                hamiltonian += times(dagger(rows), contact.selfenergy[0, place] @ rows)
            return shifted(hamiltonian, energy + contacts.device.omega * window[place])

        base = Ladder(small, diagonal, len(window))
        return OpenDevice(small, contacts, base, window, self._rests(contacts))


class InTime:
    """As `InSidebands`, but it follows steps exactly, so that a window cuts off only
    the leads. No lead may have a voltage."""

    def __init__(self, small: SmallDevice, reach: float, precision: float) -> None:
        self.small, self._fit = small, LeadFit(small, reach, precision)
        self.period = Period(small, self._fit)

    def opened(self, contacts: Contacts) -> OpenDevice:
        energy, window = float(contacts.energies[0]), contacts.window
        energies = energy + contacts.device.omega * np.array(window)
        rests = [
            Rest(*self._fit.misfit(number, energies, contact.selfenergy[0]))
            for number, contact in enumerate(contacts.each)
        ]
        # The check of the window reads the sidebands just outside it.
        sidebands = widened(window, len(window) // 4 + 2)
        base = Steps(self.period, energy, sidebands)
        return OpenDevice(self.small, contacts, base, sidebands, rests)

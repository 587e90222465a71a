"""The leak through the ac voltages of the leads, whose phase a window cuts off."""

import numpy as np

from .._checks import Array
from .._sambe.contacts import Contact, Contacts
from .._sambe.sidebands import widened
from .outside import near_depth


class VoltageLeak:
    """Compares the leads in a window with those in a wider one.

    Waves are on the contacts. In the window, they have the axes (energy, orbital and
    sideband, column). In the wider one, they have (energy, orbital, sideband, column).
    """

    def __init__(self, contacts: Contacts) -> None:
        depth = near_depth(contacts.device, contacts.window)
        self._contacts, self._depth = contacts, depth
        self._wider = widened(contacts.window, depth)
        self._pairs = [
            (narrow, Contact(contacts.device, number, contacts.energies, self._wider))
            for number, narrow in enumerate(contacts.each)
            if narrow.lead.voltage is not None
        ]

    def _padded(self, waves: Array) -> Array:
        """Carry waves into the wider window, with zeros outside."""
        split = waves.reshape(
            len(waves), -1, len(self._contacts.window), waves.shape[2]
        )
        return np.pad(split, ((0, 0), (0, 0), (self._depth, self._depth), (0, 0)))

    def inner(self, waves: Array) -> Array:
        """The inverse of `_padded`."""
        return _flat(waves[:, :, self._depth : -self._depth])

    def defect(self, waves: Array, incoming: Array) -> Array:
        """Return the sources that the truncated leads lack, in the wider window."""
        whole = self._padded(waves)
        total = np.zeros(_flat(whole).shape, complex)
        for narrow, wide in self._pairs:
            is_own = self._contacts.channels.leads == narrow.lead.number
            source = narrow.emit(incoming[..., is_own, :])
            exact = wide.to_region(_flat(self._padded(narrow.to_lead(source))))
            exact += wide.selfenergy_times(_flat(whole)[:, wide.indices])
            truncated = source + narrow.selfenergy_times(waves[:, narrow.indices])
            total[:, wide.indices] += exact - _flat(self._padded(truncated))
        return total.reshape(whole.shape)

    def returned(self, outer: Array) -> Array:
        """Return what the leads carry into the window from the wave `outer` outside."""
        total = np.zeros(_flat(outer).shape, complex)
        for _, wide in self._pairs:
            wave = _flat(outer)[:, wide.indices]
            total[:, wide.indices] += wide.selfenergy_times(wave)
        return self.inner(total.reshape(outer.shape))

    def outgoing(self, waves: Array, outer: Array | float = 0) -> tuple[Array, Array]:
        """Return how the waves on the contacts differ as the exact leads see them, and
        the flux that those take outside the window; NaN if a lead is singular there."""
        change, flux = np.zeros_like(waves), np.zeros(len(waves))
        for narrow, wide in self._pairs:
            wave = _flat(self._padded(waves) + outer)[:, wide.indices]
            shape = len(wave), -1, len(self._wider), wave.shape[2]
            seen = self.inner(wide.to_lead(wave).reshape(shape))
            change[:, narrow.indices] += (
                narrow.to_region(seen) - waves[:, narrow.indices]
            )
            is_outside = ~np.isin(wide.channels.sidebands, self._contacts.window)
            flux += (abs(wide.project(wave)[:, is_outside]) ** 2).sum(axis=(1, 2))
            flux[~wide.is_regular] = np.nan
        return change, flux


def _flat(waves: Array) -> Array:
    return waves.reshape(len(waves), -1, waves.shape[3])

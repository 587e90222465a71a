"""The leak through the ac voltages of the leads, whose phase a window cuts off."""

import numpy as np

from .._checks import Array
from .._sambe.contacts import Contact, Contacts
from .._sambe.sidebands import widened
from .outside import near_depth


class VoltageLeak:
    """Compares the leads in a window with those in a much wider one.

    Waves are on the contacts, with the axes (energy, orbital and sideband, column).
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
        count, _, columns = waves.shape
        split = waves.reshape(count, -1, len(self._contacts.window), columns)
        widths = (0, 0), (0, 0), (self._depth, self._depth), (0, 0)
        return np.pad(split, widths).reshape(count, -1, columns)

    def _split(self, waves: Array) -> Array:
        return waves.reshape(len(waves), -1, len(self._wider), waves.shape[2])

    def defect(self, waves: Array, incoming: Array) -> tuple[Array, Array]:
        """Return the sources that the truncated leads lack.

        The first part is in the window. The second is outside, on the axes (depth,
        side, energy, orbital, column); it is empty if no lead has a voltage.
        """
        if not self._pairs:
            return np.zeros_like(waves), np.zeros(0)
        contacts, depth, (count, _, columns) = self._contacts, self._depth, waves.shape
        size = len(contacts.device.contacts) * len(self._wider)
        total = np.zeros((count, size, columns), complex)
        for narrow, wide in self._pairs:
            wave = waves[:, narrow.indices]
            is_own = contacts.channels.leads == narrow.lead.number
            source = narrow.emit(incoming[..., is_own, :])
            exact = wide.to_region(self._padded(narrow.to_lead(source)))
            exact += wide.selfenergy_times(self._padded(wave))
            truncated = self._padded(source + narrow.selfenergy_times(wave))
            total[:, wide.indices] += exact - truncated
        total = self._split(total)
        sides = np.array([total[:, :, depth - 1 :: -1], total[:, :, -depth:]])
        inner = total[:, :, depth:-depth].reshape(waves.shape)
        return inner, sides.transpose(3, 0, 1, 2, 4)

    def outgoing(self, waves: Array) -> tuple[Array, Array]:
        """Return how the waves on the contacts differ as the exact leads see them, and
        the flux that those take outside the window; NaN if a lead is singular there."""
        contacts, depth = self._contacts, self._depth
        change, flux = np.zeros_like(waves), np.zeros(len(waves))
        for narrow, wide in self._pairs:
            wave = waves[:, narrow.indices]
            padded = self._padded(wave)
            seen = self._split(wide.to_lead(padded))[:, :, depth:-depth]
            change[:, narrow.indices] += (
                narrow.to_region(seen.reshape(wave.shape)) - wave
            )
            is_outside = ~np.isin(wide.channels.sidebands, contacts.window)
            flux += (abs(wide.project(padded)[:, is_outside]) ** 2).sum(axis=(1, 2))
            flux[~wide.is_regular] = np.nan
        return change, flux

"""What the filled sea adds to I(t) under a smooth drive: (Z15) and (Z16).

Results are harmonics on the axes (lead, order), whose real part is the current. The
orders run from -K to K. "Charge" stands for whatever a lead's `Counter` counts.
"""

import functools
from collections.abc import Sequence

import numpy as np

from .. import _memory
from .._accuracy.matsubara import matsubara_rule
from .._arrays import dagger
from .._checks import Array
from .._drives.waveforms import TURN
from .._sambe.contacts import Contacts
from .._sambe.linear import resolvents
from .._sambe.matrix import factor_row
from .._system.device import Device
from .._system.quantity import Counter
from .._thresholds import DIFFERENCE_STEP, GRAM_ROUNDING
from .._tuning import FAR_WARMTH
from .methods import InSidebands
from .small_device import SmallDevice, each_times


def watched_orbitals(device: Device, counters: Sequence[Counter]) -> Array:
    """The contacts, followed by the rest of the padding."""
    padding = np.concatenate([x.stored.nonzero()[0] for x in counters])
    return np.r_[device.contacts, np.setdiff1d(padding, device.contacts)]


def _radius(small: SmallDevice) -> float:
    """No level or band is further from the centre. A lead without a band may widen a
    level by its own size."""
    device = small.static.device
    ends = [*small.static.level_bounds]
    ends += [end for lead in device.leads for end in lead.span or ()]
    widths = [max(lead.rate, lead.energy_scale) for lead in device.leads]
    return float(max(abs(x - small.centre) for x in ends) + sum(widths))


def sea_harmonics(
    method: InSidebands,
    counters: Sequence[Counter],
    level: float,
    temperature: float,
    window: range,
    precision: float,
) -> Array:
    """Those of the small device, if it is filled up to `level`."""
    small, device = method.small, method.small.static.device
    # A trace needs sources only in the span of the orbitals that it counts.
    axes, lengths, _ = np.linalg.svd(
        dagger(small.basis[watched_orbitals(device, counters)]), full_matrices=False
    )
    axes = axes[:, lengths**2 > GRAM_ROUNDING]
    sources = np.zeros((len(window), *axes.shape), complex)
    sources[window.index(0)] = axes
    on_axes, orders = small.basis @ axes, np.array(window)
    charged = [
        counter.on_interface @ on_axes[orbitals]
        for counter, orbitals in zip(counters, device.interfaces, strict=True)
    ]
    kept = [dagger(small.basis) @ (x.stored @ on_axes) for x in counters]

    def traces(contacts: Contacts) -> Array:
        waves, result = method.opened(contacts).solve(sources), []
        for contact, ends, inner in zip(contacts.each, charged, kept, strict=True):
            own = each_times(small.contact_rows[contact.orbitals], waves).swapaxes(0, 1)
            flows = contact.selfenergy_times(own.reshape(1, -1, own.shape[2]))
            trace = np.einsum("oc,okc->k", ends.conj(), flows.reshape(own.shape))
            held = np.tensordot(waves, inner.conj(), 2)
            result.append(trace - orders * device.omega / 2 * held)
        return np.array(result)

    total = np.zeros((len(counters), len(window)), complex)
    radius = _radius(small) + device.omega * len(window) + abs(level - small.centre)
    rule = matsubara_rule(temperature, radius, precision)
    for height, weight in zip(*rule, strict=True):
        contacts = Contacts(device, np.array([level + 1j * height]), window)
        total += weight * (traces(contacts) + traces(contacts.advanced()))
    return np.asarray(-2j * np.pi * device.share * total)


class FarLevels:
    """The levels outside the basis follow the drive at once. So all that they add is
    the change of the charge that they hold in the leads, with the drive frozen."""

    def __init__(
        self, small: SmallDevice, counters: Sequence[Counter], precision: float
    ) -> None:
        self._small, self._device = small, small.static.device
        self._watched = watched = watched_orbitals(self._device, counters)
        self._stored = [x.stored[watched][:, watched].toarray() for x in counters]
        self._on_interfaces = [x.on_interface for x in counters]
        # No far level feels a temperature that is well below its distance.
        self._rule = matsubara_rule(
            FAR_WARMTH * small.reach, _radius(small), precision, fewest_digits=2
        )
        self._charges = functools.cache(self._frozen_charges)

    def _selfenergies(self, energies: Array, phase: float) -> list[Array]:
        result = []
        for lead in self._device.leads:
            voltage = lead.voltage.values(np.array([phase])) if lead.voltage else 0
            result.append(lead.selfenergies(energies, -float(np.sum(voltage).real)))
        return result

    def _missed(
        self, phase: float, energy: complex, selfenergies: list[Array]
    ) -> Array:
        """g on the watched orbitals, less that of the small device."""
        small, device, watched = self._small, self._device, self._watched
        values, static = small.series.values(np.array([phase]))[0].real, small.static
        shapes = zip(values, static.couplings.shapes, strict=True)
        matrix = sum((value * shape for value, shape in shapes), static.mean).tocoo()
        entries = static.lead_entries(selfenergies, 1)
        front = factor_row(device.hamiltonian, range(1))
        solve = resolvents(matrix, np.array([energy]), entries, front, is_reused=True)
        full = np.empty((len(watched),) * 2, complex)
        for part in _memory.batches(len(watched), matrix.shape[0]):
            units = np.zeros((1, matrix.shape[0], len(watched[part])), complex)
            units[0, watched[part], np.arange(units.shape[2])] = 1
            full[:, part] = solve(units)[0, watched]
        inverse = energy * np.eye(small.size) - small.mean
        inverse -= np.tensordot(values, small.shapes, 1)
        inverse -= small.lead_matrix(selfenergies)
        frame = small.basis[watched]
        return np.asarray(full - frame @ np.linalg.solve(inverse, dagger(frame)))

    def _frozen_charges(self, share: float) -> Array:
        """2π times the charge that the small device misses in each lead, at this
        `share` of the period."""
        device, phase, total = self._device, TURN * share, np.zeros(len(self._stored))
        for height, weight in zip(*self._rule, strict=True):
            energy, step = self._small.centre + 1j * height, DIFFERENCE_STEP * height
            values = self._selfenergies(energy + step * np.array([0, -1, 1]), phase)
            missed = self._missed(phase, energy, [x[0] for x in values])
            for i, (_, below, above) in enumerate(values):
                own = np.searchsorted(device.contacts, device.interfaces[i])
                inside = self._on_interfaces[i] @ (below - above) / (2 * step)
                trace = (inside.T * missed[np.ix_(own, own)]).sum()
                total[i] += weight * (trace + (self._stored[i].T * missed).sum()).real
        return 2 * np.pi * device.share * total

    def harmonics(self, count: int) -> Array:
        """From so many times in a period."""
        charges = np.array([self._charges(i / count) for i in range(count)])
        orders = np.arange(-((count - 1) // 2), (count + 1) // 2)
        rates = 1j * self._device.omega * orders[:, None]
        return np.asarray(rates * np.fft.ifft(charges, axis=0)[orders]).T

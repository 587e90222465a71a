"""The change that further sidebands would make, and the errors that follow from it."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import probe
from .._checks import Array
from .._sambe.channels import Incoming
from .._sambe.contacts import Contacts
from .._thresholds import MOST_PROBES, SAFETY


class Waves(NamedTuple):
    """Waves and their change, on the axes (energy, orbital, sideband, column), and
    the density that the sidebands outside would add, on the axes (energy, orbital)."""

    values: Array
    change: Array
    outside: Array


@dataclasses.dataclass(frozen=True)
class Correction:
    """What a few probing waves scatter into, and how that would change.

    `amplitudes` and `change` are on the axes (energy, channel, probe). A probe comes
    from the terminal that `origins` names, or else from -1. `escaped` is the flux that
    the sidebands outside would carry away, or scatter at a resonance. `shares` says,
    for each depth outside the window, about how much of the error it causes, on the
    axes (side, energy). Under kicks, the sidebands beyond the `plain` ones stand for
    all further ones.
    """

    contacts: Contacts
    origins: Array
    amplitudes: Array
    change: Array
    escaped: Array
    shares: dict[int, Array] = dataclasses.field(default_factory=dict)
    waves: Waves | None = None
    growth: float = 0
    plain: range | None = None

    @staticmethod
    def of_flux(
        contacts: Contacts, escaped: Array, shares: dict[int, Array] | None = None
    ) -> "Correction":
        """One that has no probes, and all its error in `escaped`."""
        none = np.zeros((len(escaped), len(contacts.channels), 0))
        empty = np.zeros((len(escaped), 1, len(contacts.window), 0))
        waves = Waves(empty, empty, np.zeros((len(escaped), 1)))
        origins = np.zeros(0, int)
        return Correction(contacts, origins, none, none, escaped, shares or {}, waves)

    def plus(self, error: Array | float) -> "Correction":
        return dataclasses.replace(self, escaped=self.escaped + error)

    def standing_in(self, sidebands: ArrayLike) -> Array:
        """Whether each sideband stands for others, so that its own value is off."""
        plain = self.contacts.window if self.plain is None else self.plain
        return ~np.isin(sidebands, plain)

    @property
    def outer_fluxes(self) -> Array:
        """The flux in each channel that stands for others, on (energy, channel)."""
        fluxes = (abs(self.amplitudes) ** 2).sum(axis=2)
        return np.asarray(fluxes * self.standing_in(self.contacts.channels.sidebands))

    def phase_error(self, phase: float) -> Array:
        """The probability that errs, if a wave turns wrongly by `phase` in each period
        that it stays."""
        if not phase:
            return np.zeros(len(self.escaped))
        assert self.waves is not None
        dwell = (abs(self.waves.values) ** 2).sum(axis=(1, 2, 3))
        return np.asarray(2 * phase * dwell / self.contacts.device.hamiltonian.period)


def still_to_come(growth: float, power: int) -> float:
    """The ratio of an error to the change that a window's `growth` has made.

    Under steps, the `power` of the sideband that leaves converges as N^(power - 3). A
    `growth` of 0 stands for faster convergence, where the change bounds the error.
    """
    return float(SAFETY / (growth ** (3 - power) - 1)) if growth else 1


# Gives the error at each energy, as a probability.
Norm = Callable[[Correction], Array]


def terminal_error(correction: Correction) -> Array:
    """The error of the probability to end in any terminal, by (C4).

    What a probe does not lose to other terminals returns to its own.
    """
    contacts, change = correction.contacts, correction.change
    sums = contacts.channels.by_terminal(len(contacts.each))
    errors = 2 * abs(sums @ (correction.amplitudes.conj() * change))
    errors += sums @ abs(change) ** 2
    is_other = np.arange(len(sums))[:, None] != correction.origins
    inside = (errors * is_other).sum(axis=(1, 2)) * still_to_come(correction.growth, 0)
    return np.asarray(inside + correction.escaped)


def amplitude_error(correction: Correction, power: int = 0, depths: float = 1) -> Array:
    """The error of anything that is quadratic in the amplitudes, by (C5).

    It may count each particle with a `power` of its sideband. What escapes may stand
    for that from so many `depths` below the Fermi level.
    """
    contacts = correction.contacts
    sizes, change = abs(correction.amplitudes), abs(correction.change)
    weights = (1.0 + abs(contacts.channels.sidebands)) ** power
    inside = (change * (2 * sizes + change)).sum(axis=2) @ weights
    inside *= still_to_come(correction.growth, power)
    # The channels that stand for others have those particles, but not their energy.
    outside = correction.escaped + bool(power) * correction.outer_fluxes.sum(axis=1)
    return np.asarray(inside + depths * len(contacts.window) ** power * outside)


def channel_error(correction: Correction) -> Array:
    """The same, if the probability of each channel counts too."""
    largest = correction.outer_fluxes.max(axis=1, initial=0)
    return np.asarray(amplitude_error(correction) + largest)


def _by_orbital(correction: Correction) -> Array:
    """The error of |ψ|², on the axes (energy, orbital)."""
    assert correction.waves is not None
    values, change, outside = map(abs, correction.waves)
    return np.asarray((change * (2 * values + change)).sum(axis=(2, 3)) + outside)


def density_error(correction: Correction) -> Array:
    """The largest error of |ψ|² on an orbital, in units of `Device.density_unit`."""
    unit = correction.contacts.device.density_unit
    return np.asarray(_by_orbital(correction).max(axis=1) / unit + correction.escaped)


def bond_error(correction: Correction) -> Array:
    """The largest error of |ψ|² on an orbital, times the hoppings of that place."""
    hoppings = correction.contacts.device.hamiltonian.hoppings_of_orbitals
    errors = _by_orbital(correction) * hoppings
    return np.asarray(errors.max(axis=1) + correction.escaped)


def wave_error(correction: Correction) -> Array:
    """The same, if |ψₙ|² of each sideband counts too."""
    assert correction.waves is not None
    contacts = correction.contacts
    outer = correction.waves.values[:, :, correction.standing_in(contacts.window)]
    largest = (abs(outer) ** 2).sum(axis=3).max(axis=(1, 2), initial=0)
    return np.asarray(
        density_error(correction) + largest / contacts.device.density_unit
    )


def spectral_error(correction: Correction) -> Array:
    """The same for Σ ψ₀ ψ₀† over all channels, which has probes of its own."""
    assert correction.waves is not None
    contacts = correction.contacts
    change = abs(correction.waves.change[:, :, contacts.window.index(0)])
    largest = change.sum(axis=2).max(axis=1) / np.sqrt(contacts.device.density_unit)
    return np.asarray(2 * largest + correction.escaped)


# These read the `waves` of a correction.
WAVE_NORMS = density_error, bond_error, wave_error, spectral_error


@dataclasses.dataclass(frozen=True)
class ErrorRequest:
    """Which error is wanted: `norm` of the waves from `incoming`, to within `tol`.

    `resolution` is the range of energies over which the result is averaged. If an
    integral feeds all sidebands, `core` holds those that matter most to it. It
    `has_edges` if its weight may jump, as occupations do. If the energy `may_wait`, a
    solver may leave it out, lest it slows down the others of a sweep.
    """

    incoming: Incoming
    norm: Norm
    tol: float
    resolution: float = 0
    core: range | None = None
    has_edges: bool = False
    may_wait: bool = False

    def probes(self, contacts: Contacts) -> tuple[Array, Array]:
        """Return incoming amplitudes on the axes (channel, probe), and their origins.

        Each fed channel is in one probe, with a scrambled phase. So a sum over the
        probes is, on average, the sum over those channels.
        """
        channels = contacts.channels
        fed = self.incoming.select(channels)
        if self.core is not None:
            fed &= np.isin(channels.sidebands, self.core)
        terminals = np.unique(channels.terminals[fed])
        groups = []
        for terminal in terminals:
            members = np.flatnonzero(fed & (channels.terminals == terminal))
            count = min(len(members), max(1, MOST_PROBES // len(terminals)))
            groups += [members[i::count] for i in range(count)]
        amplitudes = np.zeros((len(channels), max(len(groups), 1)), complex)
        origins = np.full(amplitudes.shape[1], -1)
        for column, members in enumerate(groups):
            amplitudes[members, column] = probe(len(members), column)
            origins[column] = channels.terminals[members[0]]
        return amplitudes, origins

"""A bound of the error of a cut-off, for solvers to which sidebands cost little.

It takes the whole leak (C1) to be on resonance with the narrowest level that counts.
That asks for a wider window, but needs no solve outside it.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import norms, ratio
from .._checks import Array
from .._sambe.contacts import Contacts
from .._system.device import Device
from .._thresholds import AVERAGED_OUT, FURTHER_DEPTH
from .correction import Correction, ErrorRequest
from .leak import narrowest_width
from .static import StaticSystem
from .voltages import VoltageLeak


def is_boundable(device: Device, request: ErrorRequest) -> bool:
    """Whether the leak ends within a few sidebands, and the fed waves show it all."""
    return device.is_smooth and not device.has_voltages and request.core is None


def has_spectral_bound(device: Device) -> bool:
    """Whether `bounded_spectral_leak` sees all that a window cuts off."""
    return device.is_smooth and not device.biased_padding


def bounded_leak(
    static: StaticSystem, contacts: Contacts, waves: Array, request: ErrorRequest
) -> Correction:
    """`waves` has the axes (sideband, energy, orbital, column), and the squares of its
    columns add up to those of the fed channels."""
    device, window = static.device, np.array(contacts.window)
    weights = (norms(waves) ** 2).sum(axis=-1)
    on_contacts = np.moveaxis(waves[:, :, device.contacts], 0, 2)
    on_contacts = on_contacts.reshape(len(contacts.energies), len(contacts.places), -1)
    scattered = contacts.scattered(on_contacts)
    width = narrowest_width(device.omega, scattered, weights.sum(axis=0))
    width += AVERAGED_OUT * request.tol * min(request.resolution, device.omega)

    reach, shares = len(device.strengths), {}
    for depth in range(1, reach + 1):
        pair = np.array([window[0] - depth, window[-1] + depth])
        leak = static.couplings.between(pair, window, waves)
        shares[depth] = ratio(2 * (norms(leak) ** 2).sum(axis=-1), width)
    peak = sum(shares.values(), np.zeros((2, len(width)))).sum(axis=0)
    return Correction.of_flux(contacts, peak, _extrapolated(shares, weights))


def _extrapolated(shares: dict[int, Array], weights: Array) -> dict[int, Array]:
    """Add further depths, to suggest a margin. The leak falls by half at least."""
    if (reach := len(shares)) and len(weights) > 1:
        decay = ratio(weights[[0, -1]], weights[[1, -2]]).clip(0, 0.5)
        for depth in range(reach + 1, reach + FURTHER_DEPTH):
            shares[depth] = shares[depth - 1] * decay
    return shares


def bounded_spectral_leak(
    static: StaticSystem,
    contacts: Contacts,
    waves: Array,
    lift: Callable[[Array], Array],
    on_contacts: Array,
    width: Array,
) -> Correction:
    """The bound (Z18) at one energy, if no level is narrower than `width`.

    `waves` holds G v and then G† v, on the axes (sideband, vector, column). `lift`
    carries them to all orbitals, and `on_contacts` has them on the places of those.
    """
    device, window = static.device, np.array(contacts.window)
    reach = len(device.hamiltonian.strengths)
    depths = np.arange(1, reach + 1)
    # The axes are: depth, side, column.
    squares = np.zeros((max(reach, 1), 2, waves.shape[2]))
    is_outer = (window < window[0] + reach) | (window > window[-1] - reach)
    if reach:
        outside = np.c_[window[0] - depths, window[-1] + depths].ravel()
        outer = lift(waves[is_outer])[:, None]
        leak = static.couplings.between(outside, window[is_outer], outer)
        squares += (norms(leak) ** 2).reshape(squares.shape)
    if device.has_voltages:
        none = np.zeros((len(contacts.channels), waves.shape[2]))
        defect = norms(
            VoltageLeak(contacts).defect(on_contacts, none)[0].swapaxes(0, 1)
        )
        squares[0] += [(half**2).sum(axis=0) for half in np.array_split(defect, 2)]
    forth, back = (half.sum(axis=2) for half in np.dsplit(squares, 2))
    # The spectral function is twice the imaginary part.
    error = ratio(2 * np.sqrt(forth.sum() * back.sum()), width)
    parts = ratio(forth + back, (forth + back).sum())[..., None] * error
    weights = (norms(waves) ** 2).sum(axis=1)[:, None]
    shares = _extrapolated(dict(enumerate(parts, 1)), weights)
    return Correction.of_flux(contacts, error, shares)

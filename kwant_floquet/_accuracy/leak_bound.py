"""A bound of the error of a cut-off, for solvers to which sidebands cost little.

It takes the whole leak (C1) to be on resonance with the narrowest level that counts.
That asks for a wider window, but needs no solve outside it.
"""

import numpy as np

from .._arrays import norms, ratio
from .._checks import Array
from .._sambe.contacts import Contacts
from .._system.device import Device
from .._thresholds import AVERAGED_OUT, FURTHER_DEPTH
from .correction import Correction, ErrorRequest
from .leak import narrowest_width
from .static import StaticSystem


def is_boundable(device: Device, request: ErrorRequest) -> bool:
    """Whether the leak ends within a few sidebands, and the fed waves show it all."""
    return device.is_smooth and not device.has_voltages and request.core is None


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
    if reach and len(window) > 1:
        # To suggest a margin, the leak is extrapolated. It falls by half at least.
        decay = ratio(weights[[0, -1]], weights[[1, -2]]).clip(0, 0.5)
        for depth in range(reach + 1, reach + FURTHER_DEPTH):
            shares[depth] = shares[depth - 1] * decay
    return Correction.of_flux(contacts, peak, shares)

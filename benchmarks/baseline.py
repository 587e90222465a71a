"""What a competent Kwant user writes without this package.

Replicas are orbitals in a Builder, a conservation law has a block per sideband
and charge, and `kwant.smatrix` is restricted to the lead that is needed.
"""

import kwant
import numpy as np
import tinyarray

TAU_Z = np.diag([1.0, -1.0])
I_TAU_Y = np.array([[0.0, 1.0], [-1.0, 0.0]])


def square_wave(first, second, sidebands):
    """Matrix of the harmonics m - n of a square wave with duty 1/2."""
    orders = np.arange(-sidebands, sidebands + 1)
    n = orders[:, None] - orders
    odd = n % 2 == 1
    harmonics = np.where(odd, 1j * (first - second) / (np.pi * np.where(odd, n, 1)), 0)
    return harmonics + (first + second) / 2 * np.eye(len(orders))


def wire(length, omega, sidebands, *, coupling=None, lead_hopping=None, contact=1):
    """The paper's wire, with wide-band leads or with chains."""
    count = 2 * sidebands + 1
    one = np.eye(count)
    ladder = np.kron(np.diag(-omega * np.arange(-sidebands, sidebands + 1)), np.eye(2))
    chain = kwant.lattice.chain(norbs=2 * count)
    syst = kwant.Builder()
    mu = square_wave(2.1, 4.8, sidebands)
    syst[map(chain, range(length))] = ladder - np.kron(mu, TAU_Z)
    syst[chain.neighbors()] = np.kron(one, -TAU_Z + 1.5 * I_TAU_Y)
    for end, direction in ((0, -1), (length - 1, 1)):
        if lead_hopping is None:
            modes = _band_centre_modes(2 * count, coupling)
            syst.leads.append(kwant.builder.ModesLead(modes, [chain(end)], []))
            continue
        syst[chain(end + direction)] = ladder
        syst[chain(end + direction), chain(end)] = np.kron(one, -contact * TAU_Z)
        lead = kwant.Builder(
            kwant.TranslationalSymmetry([direction]),
            conservation_law=np.diag(np.arange(2 * count)),
        )
        lead[chain(0)] = ladder
        lead[chain.neighbors()] = np.kron(one, -lead_hopping * TAU_Z)
        syst.attach_lead(lead)
    return syst.finalized()


def _band_centre_modes(orbitals, coupling):
    modes = kwant.physics.modes(
        np.zeros((orbitals, orbitals)), -coupling / 2 * np.eye(orbitals)
    )
    # The modes are degenerate: make each one a single orbital, and a block.
    norm = np.eye(orbitals) / np.sqrt(coupling)
    root = np.sqrt(coupling / 2)
    modes[0].block_nmodes = [1] * orbitals
    stabilized = kwant.physics.StabilizedModes(
        np.hstack([1j * root * norm, -1j * root * norm]),
        np.hstack([root * norm, root * norm]),
        orbitals,
        root * np.eye(orbitals),
    )
    return lambda energy, args=(), *, params=None: (modes[0], stabilized)


def summed_conductance(syst, bias):
    """Sum of N - R_ee + R_he over the sidebands of lead 0, from one solve."""
    result = kwant.smatrix(syst, bias, out_leads=[0], in_leads=[0])
    sizes = result.lead_info[0].block_nmodes
    charges = np.repeat(np.resize([1, -1], len(sizes)), sizes)
    reflection = abs(result.data[:, charges == 1]) ** 2
    return np.sum(charges == 1) - np.sum(charges @ reflection)


def strip(width, length, disorder, amplitude, omega, sidebands):
    """A square-lattice strip whose potential is disorder + amplitude cos(omega t)."""
    count = 2 * sidebands + 1
    one = tinyarray.identity(count)
    ladder = np.diag(4 - omega * np.arange(-sidebands, sidebands + 1))
    drive = amplitude / 2 * (np.eye(count, k=1) + np.eye(count, k=-1))
    square = kwant.lattice.square(norbs=count)
    syst = kwant.Builder()
    for x, y in np.ndindex(length, width):
        syst[square(x, y)] = tinyarray.array(ladder + drive) + disorder[x, y] * one
    syst[square.neighbors()] = -one
    lead = kwant.Builder(
        kwant.TranslationalSymmetry([-1, 0]),
        conservation_law=np.diag(np.arange(count)),
    )
    lead[(square(0, y) for y in range(width))] = ladder
    lead[square.neighbors()] = -one
    syst.attach_lead(lead)
    syst.attach_lead(lead.reversed())
    return syst.finalized()


def conductance(syst, bias, sidebands):
    """N - R for the electrons that enter a normal system from lead 0 at `bias`."""
    result = kwant.smatrix(syst, bias, out_leads=[0], in_leads=[0])
    reflection = result.submatrix(0, (0, sidebands))
    return reflection.shape[1] - np.sum(abs(reflection) ** 2)

"""Kicked devices, and their transport by methods of the tests' own."""

import kwant
import numpy as np
import scipy.linalg as la

import kwant_floquet as kf
from systems import NAMBU, X, Z, chain_lead, complex_matrix, hermitian

PAIR = kwant.lattice.chain(norbs=2)
OMEGA = 2.3
PERIOD = 2 * np.pi / OMEGA
LEAD_ONSITE, LEAD_HOPPING = 0.2, 1.1


def kicked_wire(seed, leads="wide", has_holes=False, hoppings=False, coupling=0.6):
    """Three sites, random and complex. `p` and `q` act linearly on all of them, and on
    the `hoppings` if asked. `leads` is "wide", "chain", "both" or None."""
    rng = np.random.default_rng(seed)

    def onsite():
        return rng.normal() * Z if has_holes else hermitian(rng, 2) / 2

    def hopping():
        m = complex_matrix(rng, 2) / 3
        return m - X @ m.conj() @ X if has_holes else m

    def driven_onsite(h0, h1, h2):
        return lambda site, p, q: h0 + p * h1 + q * h2

    def driven_hopping(h0, h1, h2):
        return lambda to, source, p, q: h0 + hoppings * (p * h1 + q * h2)

    syst = kwant.Builder()
    for i in range(3):
        syst[PAIR(i)] = driven_onsite(onsite(), onsite(), onsite())
    for i in range(2):
        syst[PAIR(i + 1), PAIR(i)] = driven_hopping(hopping(), hopping(), hopping())
    symmetries, sign = (NAMBU, Z) if has_holes else ({}, np.eye(2))
    for site, direction in ((0, -1), (2, 1)):
        if leads == "wide" or (leads == "both" and site):
            kf.attach_wide_band_lead(syst, PAIR(site), coupling, **symmetries)
        elif leads:
            values = LEAD_ONSITE * sign, -LEAD_HOPPING * sign
            syst.attach_lead(chain_lead(direction, *values, PAIR, **symmetries))
    return syst.finalized()


def matrices(syst):
    """H at p = q = 0, and the matrices that `p` and `q` multiply."""
    rest, p, q = (
        syst.hamiltonian_submatrix(params={"p": p, "q": q})
        for p, q in ((0, 0), (1, 0), (0, 1))
    )
    return rest, p - rest, q - rest


def stepped_pulse(strength, offset, width, at=0.5, period=PERIOD):
    """A step with the area of a kick, centred on it."""
    shares = [at - width / 2, width, 1 - at - width / 2]
    return kf.Steps([offset, offset + strength / (width * period), offset], shares)


def protocol(syst, name, strength=1.3):
    """A drive, and its period as a list of (H, duration) and of (K, None)."""
    h, p, q = matrices(syst)
    t, kick = PERIOD, (strength * p, None)
    return {
        "one": (
            {"p": kf.Kick(strength, 0.2), "q": kf.Steps([0], [1])},
            [kick, (h + 0.2 * p, t)],
        ),
        "on a jump": (
            {"p": kf.Kick(strength), "q": kf.Square(0.6, -0.3, 0.4)},
            [kick, (h + 0.6 * q, 0.4 * t), (h - 0.3 * q, 0.6 * t)],
        ),
        "two": (
            {"p": kf.Kick(strength, at=0.1), "q": kf.Kick(-0.8, at=0.45)},
            [(h, 0.1 * t), kick, (h, 0.35 * t), (-0.8 * q, None), (h, 0.55 * t)],
        ),
        "at once": (
            {"p": kf.Kick(strength, at=0.3), "q": kf.Kick(0.5, at=0.1 + 0.2)},
            [(h, 0.3 * t), (strength * p + 0.5 * q, None), (h, 0.7 * t)],
        ),
        "in a row": (
            {"p": kf.Kick(strength, at=0.3), "q": kf.Kick(0.5, at=0.3 + 1e-9)},
            [(h, 0.3 * t), kick, (0.5 * q, None), (h, 0.7 * t)],
        ),
        "nested": (
            {
                "p": kf.Kick(strength, kf.Kick(-0.4, kf.Square(0, 1), 0.75)),
                "q": kf.Kick(0),
            },
            [kick, (h, t / 2), (h + p, t / 4), (-0.4 * p, None), (h + p, t / 4)],
        ),
    }[name]


PROTOCOLS = ["one", "on a jump", "two", "at once", "in a row", "nested"]


def propagator(stages):
    result = np.eye(len(stages[0][0]))
    for h, duration in stages:
        result = la.expm(-1j * h * (duration or 1)) @ result
    return result


def levels(unitary, period=PERIOD):
    return np.sort(-np.angle(la.eigvals(unitary)) / period)


def wide_band_wave(stages, energy, coupling, orbital):
    """Follow the wave that lead 0 feeds into `orbital` through one period.

    Return it at Gauss nodes, without its exp(-iEt), and their shares of the period.
    """
    size = len(stages[0][0])
    loss = np.diag(coupling / 2 * np.isin(range(size), [0, 1, size - 2, size - 1]))

    def flow(h, duration):
        """A last component, which stays 1, is the source."""
        generator = np.zeros((size + 1, size + 1), complex)
        generator[:-1, :-1] = h
        if duration is None:
            return -1j * generator
        generator[:-1, :-1] -= energy * np.eye(size) + 1j * loss
        generator[orbital, -1] = np.sqrt(coupling)
        return -1j * generator * duration

    whole = propagator([(1j * flow(*stage), None) for stage in stages])
    state = np.r_[np.linalg.solve(np.eye(size) - whole[:-1, :-1], whole[:-1, -1]), 1]
    nodes, weights = np.polynomial.legendre.leggauss(30)
    waves, durations = [], []
    for stage in stages:
        if stage[1] is not None:
            waves += list(
                la.expm((nodes[:, None, None] + 1) / 2 * flow(*stage)) @ state
            )
            durations += list(weights * stage[1])
        state = la.expm(flow(*stage)) @ state
    return np.array(waves)[:, :-1], np.array(durations) / sum(durations)


def wide_band_conductance(stages, energy, coupling, has_holes):
    total = 0
    for orbital in [0] if has_holes else [0, 1]:
        waves, shares = wide_band_wave(stages, energy, coupling, orbital)
        reflected = np.eye(2)[orbital] - 1j * np.sqrt(coupling) * waves[:, :2]
        total += 1 - shares @ abs(reflected) ** 2 @ [1, -1 if has_holes else 1]
    return total


def chain_conductance(h, kick, energy, has_holes, last=4000):
    """One kick between chain leads. Only ψ at the kick couples the sidebands, so each
    takes one static solve. Sums over two ranges of them remove the error in 1/N."""
    sidebands = np.arange(-last, last + 1)
    at = energy + OMEGA * sidebands[:, None]
    z = (at - LEAD_ONSITE * np.array([1, -1 if has_holes else 1])) / 2 + 0j
    sigma = z - np.sqrt(z - LEAD_HOPPING) * np.sqrt(z + LEAD_HOPPING)
    diagonal = at - np.c_[sigma, 0 * sigma, sigma]
    green = np.linalg.inv(diagonal[:, :, None] * np.eye(6) - h)
    weights = np.where(abs(sidebands) > last / 2, 2, 1)
    tau = np.tensordot(weights, green, 1) / PERIOD
    # The wave after the kick is U times that before, and their mean is Σ ψₙ.
    unitary, roots = la.expm(-1j * kick), np.sqrt(-2 * sigma.imag.clip(max=0))
    mean, jump = (unitary + np.eye(6)) / 2, 1j * (unitary - np.eye(6))
    total = 0
    for orbital in [0] if has_holes else [0, 1]:
        direct = green[last, :, orbital] * roots[last, orbital]
        waves = green @ jump @ np.linalg.solve(mean - tau @ jump, direct) / PERIOD
        waves[last] += direct
        reflected = -1j * roots * waves[:, :2]
        reflected[last, orbital] += 1
        total += 1 - (abs(reflected) ** 2).sum(axis=0) @ [1, -1 if has_holes else 1]
    return total

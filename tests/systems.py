"""Systems that several test files share."""

import functools

import kwant
import numpy as np
from hypothesis import strategies as st

import kwant_floquet as kf

ONE = np.eye(2)
X = np.array([[0.0, 1.0], [1.0, 0.0]])
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1.0, -1.0])
NAMBU = {"conservation_law": -Z, "particle_hole": X}
SOLVERS = ["kwant", "sparse", "modes", "reduced"]
PAPER_DRIVE = {"mu": kf.Square(2.1, 4.8)}
CHAIN = kwant.lattice.chain(norbs=1)

seeds = st.integers(0, 2**32 - 1)


def paper_wire(length=40, omega=2.96, **options):
    return kf.lift(kf.models.wire(length, **options).finalized(), omega, PAPER_DRIVE)


def level(couplings=(0.3, 0.2)):
    """One orbital with the energy `level`, between wide-band leads."""
    syst = kwant.Builder()
    syst[CHAIN(0)] = lambda site, level: level
    for coupling in couplings:
        kf.attach_wide_band_lead(syst, [CHAIN(0)], coupling)
    return syst.finalized()


def chain_lead(direction, onsite=0, hopping=-1, lattice=CHAIN, **symmetries):
    lead = kwant.Builder(kwant.TranslationalSymmetry([direction]), **symmetries)
    lead[lattice(0)] = onsite
    lead[lattice(1), lattice(0)] = hopping
    return lead


def chain(onsites, hopping=-1):
    """A chain with the given onsite values, between perfect leads."""
    syst = kwant.Builder()
    for i, onsite in enumerate(onsites):
        syst[CHAIN(i)] = onsite
    syst[CHAIN.neighbors()] = hopping
    syst.attach_lead(chain_lead(-1))
    syst.attach_lead(chain_lead(1))
    return syst


def between_wide_bands(onsites, hopping=1, coupling=1):
    """A chain with the given onsite values, and a wide-band lead on each end."""
    syst = kwant.Builder()
    for i, onsite in enumerate(onsites):
        syst[CHAIN(i)] = onsite
    syst[CHAIN.neighbors()] = hopping
    for i in 0, len(onsites) - 1:
        kf.attach_wide_band_lead(syst, CHAIN(i), coupling)
    return syst.finalized()


def ns_junction(width=3, declare=True):
    """An s-wave junction. Lead 0 is normal, and lead 1 superconducting."""
    lattice = kwant.lattice.square(norbs=2)
    syst = kwant.Builder()
    for x, y in np.ndindex(4, width):
        syst[lattice(x, y)] = 2.2 * Z + 0.4 * X * (x > 1)
    syst[(lattice(1, y) for y in range(width))] = lambda site, barrier: (
        (2.2 + barrier + 0.1 * site.pos[1]) * Z
    )
    syst[lattice.neighbors()] = -Z
    for direction, delta in ((-1, 0), (1, 0.4)):
        symmetries = {"conservation_law": -Z, "particle_hole": Y}
        lead = kwant.Builder(
            kwant.TranslationalSymmetry([direction, 0]),
            **(symmetries if declare and not delta else {}),
        )
        lead[(lattice(0, y) for y in range(width))] = 2.2 * Z + delta * X
        lead[lattice.neighbors()] = -Z
        syst.attach_lead(lead)
    return syst.finalized()


def static_conductance(syst, energy, params):
    """N - R_ee + R_he of lead 0, from Kwant alone."""
    s = kwant.smatrix(syst, energy, params=params)
    modes = s.submatrix((0, 0), (0, 0)).shape[0]
    return modes - s.transmission((0, 0), (0, 0)) + s.transmission((0, 1), (0, 0))


def complex_matrix(rng, rows, cols=None):
    shape = rows, cols or rows
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def hermitian(rng, size):
    matrix = complex_matrix(rng, size)
    return (matrix + matrix.conj().T) / 2


def random_drive(rng, kind, shift=0.0):
    """Waveforms for `a` and `b` with no symmetry in time, delayed by `shift`."""
    values, phases = rng.uniform(-0.6, 0.6, 3), rng.uniform(0, 6, 2)
    fractions = rng.dirichlet([8, 8, 8])
    delay = shift * fractions[2]
    steps = kf.Steps(values, fractions)
    if delay:
        steps = kf.Steps(
            np.r_[values[2], values], np.r_[delay, fractions[:2], fractions[2] - delay]
        )
    angle = 2 * np.pi * delay
    first = kf.Cosine(0.5, 0.1, phases[0] - angle)
    second = kf.Cosine(0.3, 0, phases[1] - 2 * angle, harmonic=2)
    return {
        "steps": {"a": steps, "b": kf.Steps([0.2], [1])},
        "smooth": {"a": first, "b": second},
        "mixed": {"a": steps, "b": first},
    }[kind]


def random_wire(rng, superconducting, lattice_leads=False, length=3):
    """Random complex onsites and hoppings, in which `a` and `b` enter nonlinearly."""
    lattice = kwant.lattice.chain(norbs=2)

    def onsite():
        return rng.normal() * Z if superconducting else hermitian(rng, 2) / 2

    def hopping():
        m = complex_matrix(rng, 2) / 2
        return m - X @ m.conj() @ X if superconducting else m

    def driven_onsite(h0, h1):
        return lambda site, a: h0 + np.sin(a) * h1

    def driven_hopping(h0, h1):
        return lambda to, source, a, b: h0 + (b + a * b) * h1

    syst = kwant.Builder()
    for i in range(length):
        syst[lattice(i)] = driven_onsite(onsite(), onsite())
    for i in range(length - 1):
        syst[lattice(i + 1), lattice(i)] = driven_hopping(hopping(), hopping() / 2)
    symmetries = NAMBU if superconducting else {}
    for site, direction in ((0, -1), (length - 1, 1)):
        if not lattice_leads:
            coupling = rng.uniform(0.3, 1.5)
            kf.attach_wide_band_lead(syst, [lattice(site)], coupling, **symmetries)
        elif superconducting:
            syst.attach_lead(chain_lead(direction, 0.3 * Z, -1.5 * Z, lattice, **NAMBU))
        else:
            step = complex_matrix(rng, 2) / 4 - 1.5 * ONE
            syst.attach_lead(chain_lead(direction, onsite(), step, lattice))
    return syst.finalized()


def remembering(function):
    """Kwant's modes are slow, and several solvers ask a lead for the same energies."""
    known = functools.cache(function)
    return lambda energy, args=(), *, params=None: known(energy)

"""Driven lattices in two dimensions, and their edge states counted on ribbons."""

import kwant
import numpy as np
import pytest
import scipy.linalg as la
from kwant.wraparound import wraparound

import kwant_floquet as kf
from systems import complex_matrix, hermitian

needs_kwants_gauge = pytest.mark.skipif(
    np.lib.NumpyVersion(np.__version__) >= "2.5.0" and kwant.__version__ == "1.5.0",
    reason="Kwant's gauge in two dimensions needs an np.cross that NumPy has removed.",
)

CHECKERBOARD = kwant.lattice.general([(1, 1), (1, -1)], [(0, 0), (1, 0)], norbs=1)
HONEYCOMB = kwant.lattice.honeycomb(norbs=1)
# From a site A to its neighbours B: right, up, left and down.
_BONDS = [(0, 0), (0, -1), (-1, -1), (-1, 0)]


def five_step(periods=((1, 1), (1, -1)), inside=lambda pos: True, disorder=0):
    """Rudner, Lindner, Berg and Levin's model. `step` runs from 0 to 4."""
    a, b = CHECKERBOARD.sublattices
    syst = kwant.Builder(kwant.TranslationalSymmetry(*periods) if periods else None)

    def onsite(site, step, stagger):
        noise = disorder * (2 * kwant.digest.uniform(repr(site.pos)) - 1)
        return stagger * (1 if site.family == a else -1) + (step == 4) * noise

    def hopping(active):
        return lambda to, source, step, hop: hop * (step == active)

    syst[CHECKERBOARD.shape(inside, (0, 0))] = onsite
    for active, bond in enumerate(_BONDS):
        syst[kwant.HoppingKind(bond, b, a)] = hopping(active)
    return syst


FIVE_STEPS = {"step": kf.Steps(range(5), [0.2] * 5)}


def five_step_params(turn, stagger=np.pi / 2):
    """With Ω = 2π, each step turns by `turn` times π/2: 1 moves a particle for sure."""
    return {"hop": turn * 2.5 * np.pi, "stagger": stagger}


def graphene(periods=HONEYCOMB.prim_vecs, inside=lambda pos: True, mass=0.0):
    syst = kwant.Builder(kwant.TranslationalSymmetry(*periods))
    for sublattice, sign in zip(HONEYCOMB.sublattices, (1, -1), strict=True):
        syst[
            (s for s in HONEYCOMB.shape(inside, (0, 0))(syst) if s.family == sublattice)
        ] = sign * mass
    syst[HONEYCOMB.neighbors()] = -1
    return syst


def wrapped(builder, omega, drive):
    return kf.lift(wraparound(builder).finalized(), omega, drive)


def edge_flow(ribbon, omega, drive, quasienergy, params=None, momenta=60):
    """The net number of states that run along +x on the lower edge of a `ribbon`.

    Those run anticlockwise. U is a product of exponentials of Kwant's own matrices, and
    the count is the flow of the lower half's weight through `quasienergy`.
    """
    syst, count = ribbon.finalized(), 5 if "step" in drive else 24
    period, size = 2 * np.pi / omega, syst.cell_size
    sets = [
        {
            **(params or {}),
            **{name: w(2 * np.pi * (i + 0.5) / count) for name, w in drive.items()},
        }
        for i in range(count)
    ]
    cells = np.array([syst.cell_hamiltonian(params=p) for p in sets])
    hops = np.zeros_like(cells)
    for hop, p in zip(hops, sets, strict=True):
        block = syst.inter_cell_hopping(params=p)
        hop[:, : block.shape[1]] = block
    heights = np.repeat([s.pos[1] for s in syst.sites[:size]], len(cells[0]) // size)
    is_lower = heights < heights.mean()

    def lower_phase(k):
        """The eigenphases above the gap, summed by their weight in the lower half."""
        forward = hops * np.exp(-1j * k)
        values, vectors = np.linalg.eigh(
            cells + forward + forward.conj().swapaxes(1, 2)
        )
        steps = vectors * np.exp(-1j * values * period / count)[:, None]
        u = np.linalg.multi_dot((steps @ vectors.conj().swapaxes(1, 2))[::-1])
        triangle, states = la.schur(u, output="complex")
        phases = (-np.angle(triangle.diagonal()) - quasienergy * period) % (2 * np.pi)
        return phases @ (abs(states[is_lower]) ** 2).sum(axis=0) / (2 * np.pi)

    # A state that rises through the gap drops that sum by a whole turn.
    sums = [lower_phase(k) for k in 0.0123 + np.linspace(0, 2 * np.pi, momenta + 1)]
    return -int(np.rint(np.diff(sums)).sum())


def random_plane(rng, orbitals, reach=1, scale=1.0):
    """A square lattice with no symmetry, in which `p` enters linearly."""
    lattice = kwant.lattice.square(norbs=orbitals)
    syst = kwant.Builder(kwant.TranslationalSymmetry((1, 0), (0, 1)))
    onsites = scale * hermitian(rng, orbitals), hermitian(rng, orbitals)
    syst[lattice(0, 0)] = lambda site, p: onsites[0] + p * onsites[1]

    def hopping():
        first, second = (complex_matrix(rng, orbitals) / 4 for _ in range(2))
        return lambda to, source, p: scale * first + p * second

    for bond in (1, 0), (0, 1), (reach, -1):
        syst[lattice(0, 0), lattice(*bond)] = hopping()
    return syst

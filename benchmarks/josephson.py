"""Josephson junctions: ours against a plain dense Green's function, and a nanowire."""

import itertools
from functools import partial

import kwant
import numpy as np
from scipy.special import jv

import kwant_floquet as kf
from measuring import apart, in_turns, measure, report

ONE, X, Z = np.eye(2), np.array([[0.0, 1.0], [1.0, 0.0]]), np.diag([1.0, -1.0])
Y = np.array([[0, -1j], [1j, 0]])
DELTA, ONSITES = 0.2, (Z, 2 * Z, Z)
BIASES = DELTA * np.linspace(0.1, 3, 100)


def attach(syst, lattice, onsites, hopping):
    for direction, onsite in zip((-1, 1), onsites, strict=True):
        lead = kwant.Builder(kwant.TranslationalSymmetry([direction]))
        lead[lattice(0)], lead[lattice(1), lattice(0)] = onsite, hopping
        syst.attach_lead(lead)
    return syst.finalized()


def three_sites(tol=1e-4):
    lattice, syst = kwant.lattice.chain(norbs=2), kwant.Builder()
    for x, onsite in enumerate(ONSITES):
        syst[lattice(x)] = onsite
    syst[lattice.neighbors()] = -Z
    driven = kf.lift(attach(syst, lattice, [Z + DELTA * X] * 2, -Z), charge=Z)
    return kf.current(driven, np.c_[BIASES, 0 * BIASES], tol=tol)[:, 0]


def lead_selfenergy(energy):
    """From the two modes that decay, with (E - onsite) ψ = -τ_z (λ + 1/λ) ψ."""
    sums, modes = np.linalg.eig(Z @ (Z + DELTA * X - (energy + 1e-10j) * ONE))
    factors = 2 / (sums + np.sqrt(sums - 2) * np.sqrt(sums + 2))
    return -Z @ modes @ np.diag(factors) @ np.linalg.inv(modes)


def dense_current(bias, nodes=20):
    """G< = G Σ< G† in sidebands V apart, with Gauss's rule between the band edges."""
    side = int(2 * DELTA / bias) + 4
    sidebands = np.arange(-side, side + 1)
    count, site = len(sidebands), np.eye(3)
    static = sum(np.kron(np.diag(s), h) for s, h in zip(site, ONSITES, strict=True))
    static = static - np.kron(np.eye(3, k=1) + np.eye(3, k=-1), Z)
    sambe = np.kron(np.eye(count), static) - np.diag(np.repeat(bias * sidebands, 6))
    # The bias moves the electrons of lead 0 one sideband up, and its holes one down.
    up, down = (np.eye(count, count + 2, k) for k in (0, 2))
    contacts = [
        np.kron(up, np.kron(site[:, :1], (ONE + Z) / 2))
        + np.kron(down, np.kron(site[:, :1], (ONE - Z) / 2)),
        np.kron(np.eye(count, count + 2, 1), np.kron(site[:, 2:], ONE)),
    ]
    charges = np.tile([1, -1], 3 * count)

    def integrand(energy):
        energies = energy + bias * np.arange(-side - 1, side + 2)
        own = np.zeros((2 * count + 4,) * 2, complex)
        for n, at in enumerate(energies):
            own[2 * n : 2 * n + 2, 2 * n : 2 * n + 2] = lead_selfenergy(at)
        filled = (own.conj().T - own) * np.repeat(energies < 0, 2)
        retarded, lesser = ([u @ s @ u.T for u in contacts] for s in (own, filled))
        green = np.linalg.inv(energy * np.eye(6 * count) - sambe - sum(retarded))
        advanced = green.conj().T
        flow = (retarded[0] @ green @ sum(lesser) + lesser[0]) @ advanced
        return -(charges @ flow.diagonal()).real

    edges = np.array([DELTA, np.hypot(1, DELTA)])
    cuts = np.unique(np.r_[0, edges % bias, -edges % bias, bias])
    angles, weights = np.polynomial.legendre.leggauss(nodes)
    angles = np.pi / 4 * (angles + 1)
    return sum(
        (b - a)
        * np.pi
        / 4
        * weight
        * np.sin(2 * angle)
        * integrand(a + (b - a) * np.sin(angle) ** 2)
        for a, b in itertools.pairwise(cuts)
        for angle, weight in zip(angles, weights, strict=True)
    )


def dense_curve():
    return np.array([dense_current(bias) for bias in BIASES])


def rashba():
    """A wire of 2 µm between topological leads, in meV, with sites 10 nm apart."""
    hopping, spin_orbit, delta = 25.0, 1.0, 0.25
    lattice, syst = kwant.lattice.chain(norbs=4), kwant.Builder()
    charge = np.kron(Z, ONE)
    normal = (2 * hopping - 0.3) * charge + 0.6 * np.kron(ONE, X)
    bond = -hopping * charge + 1j * spin_orbit * np.kron(Z, Y)
    for x in range(200):
        syst[lattice(x)] = normal + 4.0 * (x == 100) * charge
    syst[lattice.neighbors()] = bond

    def right(site, phase):
        return normal + delta * np.kron(np.cos(phase) * X - np.sin(phase) * Y, ONE)

    onsites = normal + delta * np.kron(X, ONE), right
    return kf.lift(attach(syst, lattice, onsites, bond), charge=charge)


def rashba_phases(**options):
    driven, phases = rashba(), np.linspace(0, np.pi, 11)
    return np.array(
        [kf.current(driven, [0, 0], params={"phase": p}, **options) for p in phases]
    )


def rashba_biases(**options):
    biases = 0.25 * np.linspace(0.1, 3, 30)
    return kf.current(
        rashba(), np.c_[biases, 0 * biases], params={"phase": 0}, **options
    )


def tunnel_currents(biases, omega=None, swing=0):
    """Two electrodes of one site each. `swing` is V_ac / Ω."""
    lattice, syst, paired = kwant.lattice.chain(norbs=2), kwant.Builder(), Z + DELTA * X
    syst[lattice(0)] = syst[lattice(1)] = paired
    syst[lattice.neighbors()] = -0.01 * Z
    driven = kf.lift(
        attach(syst, lattice, [paired] * 2, -Z),
        omega,
        charge=Z,
        electrodes={0: [lattice(0)], 1: [lattice(1)]},
        lead_voltages={0: kf.Cosine(swing * omega)} if swing else None,
    )
    return kf.current(driven, np.c_[biases, 0 * biases])[:, 0]


def junction():
    """Current at 100 biases from 0.1 to 3 gaps, three-site junction, to 1e-4."""
    exact = apart(three_sites, 1e-8)
    ours, dense = in_turns(three_sites, dense_curve)
    print(f"  ours: {ours:.3g} s; dense: {dense:.3g} s")
    return [
        report("speed-up", dense / ours, "x", least=10),
        report("our error", abs(apart(three_sites) - exact).max(), most=1e-4),
        report("the dense one's", abs(apart(dense_curve) - exact).max(), most=1e-4),
    ]


def rashba_junction():
    """A Rashba junction of 200 sites: 11 phases, and 30 biases."""
    results = []
    for job in (rashba_phases, rashba_biases):
        run, exact = measure(job), apart(partial(job, tol=1e-7))
        print(f"  {job.__name__}: {run}")
        results.append(
            report("error, in meV e/h", abs(run.value - exact).max(), most=1e-4)
        )
    return results


def sis_microwaves():
    """A tunnel junction under microwaves, on its Shapiro step 11 and between two."""
    omega, swing, photons, results = 0.06, 2, np.arange(-7, 8), []
    for bias in 0.33, 0.3371:
        run = measure(tunnel_currents, np.array([bias]), omega, swing)
        dark = apart(tunnel_currents, bias + omega * photons)
        distance = abs(run.value[0] / (jv(photons, swing) ** 2 @ dark) - 1)
        results += [
            report(f"time at the bias {bias}", run.seconds, " s", most=10),
            report("relative distance from Tien and Gordon", distance, most=0.02),
        ]
    return results


BENCHMARKS = junction, rashba_junction, sis_microwaves

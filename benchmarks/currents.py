"""Currents against the conductances that they integrate, summed by hand."""

from functools import partial

import kwant
import numpy as np

import kwant_floquet as kf
from measuring import apart, in_turns, report

ONE, SX, SZ = np.eye(2), np.array([[0, 1], [1, 0]]), np.diag([1, -1])
SY = np.array([[0, -1j], [1j, 0]])


def ribbon(omega=8):
    """324 sites between zigzag leads, in circular light; dark with no `omega`."""
    lat, syst = kwant.lattice.honeycomb(norbs=1), kwant.Builder()
    lead = kwant.Builder(kwant.TranslationalSymmetry((-1, 0)))
    syst[lat.shape(lambda r: 0 <= r[0] < 14 and 0.1 <= r[1] < 7.9, (1, 1))] = 0
    lead[lat.shape(lambda r: 0.1 <= r[1] < 7.9, (0, 1))] = 0
    syst[lat.neighbors()] = lead[lat.neighbors()] = -1
    syst.attach_lead(lead)
    syst.attach_lead(lead.reversed())
    if omega is None:
        return kf.lift(syst.finalized())
    lit, drive = kf.illuminate(syst, (1.2, 1.2j))
    return kf.lift(lit.finalized(), omega, drive)


def five_steps():
    """An anomalous Floquet insulator of 6 × 6 sites, with disorder in its last step."""
    lat, syst = kwant.lattice.square(norbs=1), kwant.Builder()
    directions = [(1, 0), (0, 1), (-1, 0), (0, -1)]

    def hopping(a, b, strengths):
        return -strengths[directions.index(tuple((b.tag - a.tag) * (-1) ** sum(a.tag)))]

    syst[(lat(*xy) for xy in np.ndindex(6, 6))] = lambda site, disorder: (
        disorder * (2 * kwant.digest.uniform(site.tag) - 1)
    )
    syst[lat.neighbors()] = hopping
    for x in 0, 5:
        kf.attach_wide_band_lead(syst, [lat(x, y) for y in range(6)], 6)
    drive = {
        "strengths": kf.Steps(list(2.5 * np.pi * np.eye(5)[:, :4]), [0.2] * 5),
        "disorder": kf.Steps([0, 0, 0, 0, 5], [0.2] * 5),
    }
    return kf.lift(syst.finalized(), 2 * np.pi, drive)


def helical_edge():
    """A magnet precesses on one edge of a quantum spin Hall strip of 10 × 6 sites."""
    lat, mass = kwant.lattice.square(norbs=4), np.kron(ONE, SZ)
    syst, lead = kwant.Builder(), kwant.Builder(kwant.TranslationalSymmetry((-1, 0)))
    syst[(lat(*xy) for xy in np.ndindex(10, 6))] = lambda site, mx, my: (
        mass + (site.pos[1] < 3) * np.kron(mx * SX + my * SY, ONE)
    )
    lead[(lat(0, y) for y in range(6))] = mass
    for part in syst, lead:
        part[kwant.HoppingKind((1, 0), lat)] = (1j * np.kron(SZ, SX) - mass) / 2
        part[kwant.HoppingKind((0, 1), lat)] = (1j * np.kron(ONE, SY) - mass) / 2
    syst.attach_lead(lead)
    syst.attach_lead(lead.reversed())
    drive = {"mx": kf.Cosine(0.3), "my": kf.Cosine(0.3, phase=-np.pi / 2)}
    return kf.lift(syst.finalized(), 0.02, drive, charge=1)


def gated_strip():
    """20 × 8 sites with disorder, whose gate oscillates at a 500th of the hopping."""
    lat, syst = kwant.lattice.square(norbs=1), kwant.Builder()
    lead = kwant.Builder(kwant.TranslationalSymmetry([-1, 0]))
    syst[(lat(*xy) for xy in np.ndindex(20, 8))] = lambda site, gate: (
        4
        + gate * np.exp(-((site.pos[0] - 10) ** 2) / 20)
        + 0.3 * kwant.digest.uniform(site.tag)
    )
    lead[(lat(0, y) for y in range(8))] = 4
    syst[lat.neighbors()] = lead[lat.neighbors()] = -1
    syst.attach_lead(lead)
    syst.attach_lead(lead.reversed())
    return kf.lift(syst.finalized(), 0.002, {"gate": kf.Cosine(0.002, 0.3)})


def current(build, potentials, **options):
    return kf.current(build(), potentials, **options)[0]


def heat(build, potentials):
    return kf.heat_current(build(), potentials)


def by_hand(build, potentials, nodes):
    """Gauss's rule over the bias window. It leaves out what the drive pumps."""
    (x, weights), (high, low) = np.polynomial.legendre.leggauss(nodes), potentials
    matrix = kf.conductance_matrix(build(), (high + low + (high - low) * x) / 2)
    return -(high - low) / 4 * weights @ (matrix[:, 0, 1] + matrix[:, 1, 0])


def against_hand(label, build, potentials, nodes, most, distance):
    jobs = (
        partial(current, build, potentials),
        partial(by_hand, build, potentials, nodes),
    )
    ours, theirs = in_turns(*jobs)
    print(f"  {label}: {ours:.3g} s; {nodes} conductances: {theirs:.3g} s")
    return [
        report("ratio", ours / theirs, "x", most=most),
        report("distance", abs(apart(jobs[0]) - apart(jobs[1])), most=distance),
    ]


def heat_against_current(build, potentials):
    jobs = (partial(job, build, potentials) for job in (heat, current))
    ours, charge = in_turns(*jobs)
    return report(f"heat, {ours:.3g} s, over the current", ours / charge, "x", most=3)


def ribbon_current():
    """Current of a zigzag ribbon of 324 sites: lit, dark, and in equilibrium."""
    dark = partial(ribbon, None)
    still, building = in_turns(partial(current, dark, [0.3, 0.3]), dark)
    return [
        *against_hand("lit", ribbon, [0.05, -0.05], 20, 3, 1e-3),
        *against_hand("dark", dark, [1.0, 0.6], 100, 3, 1e-2),
        report("equilibrium, over building the system", still / building, "x", most=3),
    ]


def large_bias_steps():
    """Current and heat of 36 sites under five steps, at a bias of 4 photons."""
    potentials = [4 * np.pi, -4 * np.pi]
    return [
        *against_hand("current", five_steps, potentials, 96, 3, 0.02 * np.pi),
        heat_against_current(five_steps, potentials),
    ]


def large_bias_slow():
    """Current and heat of 160 sites under a slow cosine, at a bias of 50 photons."""
    return [
        *against_hand("current", gated_strip, [0.8, 0.7], 32, 4, 1e-4),
        heat_against_current(gated_strip, [0.8, 0.7]),
    ]


def spin_pump():
    """The spin that a magnet pumps along a helical edge, against the charge."""
    charge = partial(current, helical_edge, [0.05, 0.05])
    spin = partial(charge, quantity=np.kron(SZ, ONE))
    ours, theirs = in_turns(spin, charge)
    print(f"  spin: {ours:.3g} s; charge: {theirs:.3g} s")
    # Per cycle, from static Kwant in the frame that turns with the magnet.
    error = abs(apart(spin) / 0.02 + 0.988959)
    return [
        report("ratio", ours / theirs, "x", most=2),
        report("distance from the rotating frame", error, most=1e-3),
    ]


BENCHMARKS = ribbon_current, large_bias_steps, large_bias_slow, spin_pump

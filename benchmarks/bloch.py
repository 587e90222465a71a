"""Bands against a plain loop of exponentials, and narrow steps against a kick."""

from functools import partial

import kwant
import numpy as np
import scipy.linalg as la
from kwant.wraparound import wraparound

import kwant_floquet as kf
from measuring import apart, in_turns, report

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
OMEGA = 3.0
PERIOD = 2 * np.pi / OMEGA
MOMENTA = np.stack(np.meshgrid(*[np.linspace(-np.pi, np.pi, 50)] * 2), axis=-1)
MASSES = {2: [-1.5, 0.7], 5: [-1.5, 0.7, 2.2, -0.3, 1.1]}


def our_bands(steps):
    """A Chern insulator whose mass takes so many `steps`; building included."""
    lattice = kwant.lattice.square(norbs=2)
    syst = kwant.Builder(kwant.TranslationalSymmetry((1, 0), (0, 1)))
    syst[lattice(0, 0)] = lambda site, mass: mass * Z
    syst[lattice(0, 0), lattice(1, 0)] = (Z - 1j * X) / 2
    syst[lattice(0, 0), lattice(0, 1)] = (Z - 1j * Y) / 2
    drive = {"mass": kf.Steps(MASSES[steps], [1 / steps] * steps)}
    return kf.bands(kf.lift(wraparound(syst).finalized(), OMEGA, drive), MOMENTA)


def looped_bands(steps):
    rows = []
    for x, y in MOMENTA.reshape(-1, 2):
        kinetic = np.sin(x) * X + np.sin(y) * Y + (np.cos(x) + np.cos(y)) * Z
        u = np.eye(2)
        for mass in MASSES[steps]:
            u = la.expm(-1j * PERIOD / steps * (kinetic + mass * Z)) @ u
        rows.append(np.sort(-np.angle(np.linalg.eigvals(u)) / PERIOD))
    return np.reshape(rows, (*MOMENTA.shape[:2], 2))


def bands():
    """Bands at 50 x 50 momenta of a two-band model under steps."""
    results = []
    for steps in MASSES:
        ours, loop = in_turns(partial(our_bands, steps), partial(looped_bands, steps))
        error = abs(apart(our_bands, steps) - apart(looped_bands, steps)).max()
        print(f"  {steps} steps: ours {ours:.3g} s, a loop of expm {loop:.3g} s")
        results.append(report("speed-up", loop / ours, "x", least=10))
        results.append(report("difference", error, most=1e-12))
    return results


def pulsed_wire(width):
    """Spectrum, modes, invariants and conductances, under a kick or a narrow step."""
    mu = kf.Kick(1.2, 0.5)
    if width:
        mu = kf.Steps([0.5 + 1.2 / (width * PERIOD), 0.5], [width, 1 - width])

    def lifted(builder):
        return kf.lift(builder.finalized(), OMEGA, {"mu": mu})

    wire, bias = lifted(kf.models.wire(40)), np.linspace(-1, 1, 21)
    kf.floquet_modes(wire).harmonics(5)
    kf.bulk_invariants(lifted(kf.models.infinite_wire()))
    kf.summed_conductance(wire, bias)
    kf.conductance(lifted(kf.models.wire(40, lead_hopping=2)), bias, solver="modes")


def narrow_steps():
    """A wire of 40 sites under ever narrower and taller steps."""
    widths = 1e-2, 1e-4, 1e-7, 1e-10, 1e-15
    kick, *steps = in_turns(*(partial(pulsed_wire, width) for width in (0, *widths)))
    print(f"  a kick: {kick:.3g} s")
    return [
        report(f"width {width:g}, over the kick", seconds / kick, "x", most=2)
        for width, seconds in zip(widths, steps, strict=True)
    ]


BENCHMARKS = bands, narrow_steps

"""The work that is timed, as a user of kwant_floquet writes it."""

import kwant
import numpy as np

import kwant_floquet as kf

OMEGA = 2.96
COUPLING = 2 * np.pi / 25
STRIP = {"amplitude": 0.5, "omega": 0.4, "sidebands": 3}
STRIP_BIASES = np.array([1.53, 1.81, 2.17, 2.46, 2.74])
PUMP = {"omega": 0.4, "amplitude": 0.8, "barrier": 1.0, "fermi": -1.0}


def zone(points):
    return OMEGA * np.linspace(-0.5, 0.5, points)


def wire(length, points, **options):
    """σ̃ over one zone."""
    syst = kf.models.wire(length, **options).finalized()
    driven = kf.lift(syst, OMEGA, {"mu": kf.Square(2.1, 4.8)})
    return kf.summed_conductance(driven, zone(points))


def disorder_average():
    def sample(rng):
        return wire(40, 1001, mu_offset=0.28 * rng.normal(size=40))

    return kf.average(sample, 50, seed=0, progress=False).mean


def strip_disorder(width, length):
    return np.random.default_rng(0).uniform(-0.5, 0.5, (length, width))


def strip(width, length):
    """σ of a disordered strip under an oscillating gate."""
    square, disorder = kwant.lattice.square(norbs=1), strip_disorder(width, length)
    syst = kwant.Builder()
    syst[(square(*xy) for xy in np.ndindex(length, width))] = lambda site, gate: (
        4 + disorder[site.tag[0], site.tag[1]] + gate
    )
    syst[square.neighbors()] = -1
    lead = kwant.Builder(kwant.TranslationalSymmetry([-1, 0]))
    lead[(square(0, y) for y in range(width))] = 4
    lead[square.neighbors()] = -1
    syst.attach_lead(lead)
    syst.attach_lead(lead.reversed())
    drive = {"gate": kf.Cosine(STRIP["amplitude"])}
    driven = kf.lift(syst.finalized(), STRIP["omega"], drive)
    return kf.conductance(driven, STRIP_BIASES, sidebands=STRIP["sidebands"])


def pump(tol=1e-5, solver="auto"):
    """The current that two barriers, a quarter period apart, pump through a chain."""
    chain = kwant.lattice.chain(norbs=1)
    syst = kwant.Builder()
    syst[map(chain, range(7))] = 0
    syst[chain(1)] = lambda site, left: left
    syst[chain(5)] = lambda site, right: right
    syst[chain.neighbors()] = -1
    lead = kwant.Builder(kwant.TranslationalSymmetry([-1]))
    lead[chain(0)] = 0
    lead[chain.neighbors()] = -1
    syst.attach_lead(lead)
    syst.attach_lead(lead.reversed())
    drive = {
        name: kf.Cosine(PUMP["amplitude"], PUMP["barrier"], phase)
        for name, phase in (("left", 0), ("right", np.pi / 2))
    }
    driven = kf.lift(syst.finalized(), PUMP["omega"], drive)
    return kf.current(driven, [PUMP["fermi"]] * 2, tol=tol, solver=solver)[0]


def wire_integral(function, **options):
    """The current, noise or heat of 40 sites, with the potentials 0.3 and 0."""
    syst = kf.models.wire(40).finalized()
    driven = kf.lift(syst, OMEGA, {"mu": kf.Square(2.1, 4.8)})
    return function(driven, [0.3, 0], **options)

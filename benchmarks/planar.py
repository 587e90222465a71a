"""A planar Josephson junction of 30 x 16 sites, in static sweeps.

A static sweep is `kwant.smatrix` at 101 energies above the gap.
"""

import time
import tracemalloc
import warnings

import kwant
import numpy as np

import kwant_floquet as kf
from measuring import apart, peak_megabytes, report
from real_devices import STRETCH, X, Y, Z

# No bias is on a Shapiro step of the microwaves, which have 12 GHz.
BIASES, PHASES = STRETCH * np.linspace(0.05, 0.5, 10), np.linspace(0.1, 3, 11)
MICROWAVES = {"omega": 0.05, "lead_voltages": {0: kf.Cosine(0.03)}}


def planar_junction(width=30, length=16):
    """Disordered InAs on a grid of 10 nm, in meV, between leads with the gap 0.2."""
    hopping, lattice, syst = 25.4, kwant.lattice.square(norbs=2), kwant.Builder()
    level = 4 * hopping - 5
    syst[(lattice(*x) for x in np.ndindex(length, width))] = lambda site: (
        (level + kwant.digest.gauss(site.tag, "p")) * Z
    )
    syst[lattice.neighbors()] = -hopping * Z

    def paired(site, phase):
        return level * Z + 0.2 * (np.cos(phase) * X - np.sin(phase) * Y)

    for direction, onsite in (-1, paired(None, 0)), (1, paired):
        lead = kwant.Builder(kwant.TranslationalSymmetry((direction, 0)))
        lead[(lattice(0, y) for y in range(width))] = onsite
        lead[lattice.neighbors()] = -hopping * Z
        syst.attach_lead(lead)
    return syst.finalized()


def static_sweep(syst, drive):
    for energy in np.linspace(0.21, 0.6, 101):
        kwant.smatrix(syst, energy, params={"phase": 0})


def phases(syst, drive):
    driven = kf.lift(syst, charge=Z, **drive)
    return [kf.current(driven, [0, 0], params={"phase": phase}) for phase in PHASES]


def biases(syst, drive):
    driven = kf.lift(syst, charge=Z, **drive)
    return kf.current(driven, np.c_[BIASES, 0 * BIASES], params={"phase": 0})


def slopes(syst, drive):
    return kf.conductance(kf.lift(syst, charge=Z, **drive), BIASES, params={"phase": 0})


def on_all_bonds(syst, drive):
    operator = kwant.operator.Current(syst, Z)
    return kf.expectation(
        kf.lift(syst, charge=Z), operator, [0, 0], params={"phase": 2}
    )


def andreev_levels(syst, drive):
    energies, options = np.linspace(-0.25, 0.25, 101), {"params": {"phase": 2}}
    return kf.ldos(kf.lift(syst, charge=Z, **drive), energies, dynes=0.005, **options)


def _allocated(width, length):
    """The most bytes that `on_all_bonds` holds at once, for each bond."""
    syst = planar_junction(width, length)
    tracemalloc.start()
    bonds = len(on_all_bonds(syst, {}))
    return tracemalloc.get_traced_memory()[1] / bonds


def _timed(job, is_lit):
    syst, start = planar_junction(), time.process_time()
    with warnings.catch_warnings(action="error", category=kf.AccuracyWarning):
        job(syst, MICROWAVES if is_lit else {})
    return time.process_time() - start, peak_megabytes()


def _in_sweeps(is_lit, floors):
    unit, results = min(apart(_timed, static_sweep, False)[0] for _ in range(2)), []
    print(f"  a static sweep: {unit:.3g} s")
    for job, floor in floors.items():
        seconds, peak = apart(_timed, job, is_lit)
        label = f"{job.__name__}, {peak:.0f} MB"
        results.append(report(label, seconds / unit, " sweeps", most=floor))
    return results


def planar_dark():
    """The supercurrent at 11 phases, and I and dI/dV at 10 biases; 960 orbitals."""
    return _in_sweeps(False, {phases: 1, biases: 4, slopes: 16})


def planar_lit():
    """The currents of `planar_dark` under microwaves."""
    return _in_sweeps(True, {phases: 30, biases: 30})


def planar_local():
    """The supercurrent on all 1828 bonds, and the ldos at 101 energies, in the dark."""
    results, usual = _in_sweeps(False, {on_all_bonds: 2, andreev_levels: 2}), (30, 16)
    for shape in (30, 256), (90, 48):
        growth = apart(_allocated, *shape) / apart(_allocated, *usual)
        label = f"memory for each bond of {shape} sites, over that of {usual}"
        results.append(report(label, growth, most=1.5))
    return results


BENCHMARKS = planar_dark, planar_lit, planar_local

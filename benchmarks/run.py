"""Time kwant_floquet against static Kwant and replicas written by hand, on one thread.

Arguments name the benchmarks to run; by default all. The exit status is 1 if one
misses its floor.
"""

import argparse
import os
import sys
import time
from functools import partial

import numpy as np

import against_static
import baseline
import bloch
import cost_table
import currents
import jobs
import josephson
import planar
import real_devices
import steady_state
from measuring import apart, in_turns, measure, report

# Of the biases of `jobs.zone(201)`. Number 162 is 0.31 Ω, where σ̃ converges slowest.
CHECKED = np.array([100, 127, 162, 181, 200])


def wire_by_hand(sidebands, **leads):
    syst = baseline.wire(40, jobs.OMEGA, sidebands, **leads)
    start = time.process_time()
    values = [baseline.summed_conductance(syst, v) for v in jobs.zone(201)[CHECKED]]
    return np.array(values), (time.process_time() - start) / len(CHECKED)


def strip_by_hand():
    syst = baseline.strip(30, 60, jobs.strip_disorder(30, 60), **jobs.STRIP)
    sidebands = jobs.STRIP["sidebands"]
    return [baseline.conductance(syst, v, sidebands) for v in jobs.STRIP_BIASES]


def compare_wire(points, floor, exact_leads, timed_leads, **leads):
    ours = measure(jobs.wire, 40, points, **leads)
    _, per_bias = measure(wire_by_hand, 12, **timed_leads).value
    exact, _ = apart(wire_by_hand, 48, **exact_leads)
    error = abs(ours.value[CHECKED * (points // 200)] - exact).max()
    print(f"  ours: {ours}; by hand at N = 12: {per_bias:.3g} s per bias")
    return ours, [
        report("speed-up", per_bias * points / ours.seconds, "x", least=floor),
        report("distance from N = 48 by hand", error, most=1e-3),
    ]


def wide_band():
    """Summed conductance at 1001 biases, L = 40, wide-band leads."""
    # With Builder leads, the wide-band limit is a chain with a very large hopping.
    chains = {"lead_hopping": 1e3, "contact": np.sqrt(1e3 * jobs.COUPLING / 2)}
    ours, results = compare_wire(1001, 2000, {"coupling": jobs.COUPLING}, chains)
    _, per_bias = measure(wire_by_hand, 12, coupling=jobs.COUPLING).value
    print(
        f"  by hand with precomputed lead modes: {per_bias:.3g} s per bias, "
        f"speed-up {per_bias * 1001 / ours.seconds:.0f}x"
    )
    return [*results, report("peak memory", ours.megabytes, " MB", most=300)]


def chain_leads():
    """Summed conductance at 201 biases, L = 40, chain leads."""
    leads = {"lead_hopping": 8}
    return compare_wire(201, 50, leads, leads, **leads)[1]


def strip():
    """Conductance at 5 biases, 30 x 60 strip, sidebands=3; building included."""
    ours, theirs = measure(jobs.strip, 30, 60), measure(strip_by_hand)
    print(f"  ours: {ours}; by hand: {theirs}")
    return [
        report("speed-up", theirs.seconds / ours.seconds, "x", least=2.5),
        report("distance", abs(ours.value - theirs.value).max(), most=1e-8),
    ]


def disorder():
    """Mean of 50 disordered wires at 1001 biases."""
    return [report("time", measure(jobs.disorder_average).seconds, " s", most=15)]


def pump():
    """Pumped current of a seven-site chain, to 1e-5."""
    ours, exact = measure(jobs.pump), apart(jobs.pump, tol=1e-7, solver="kwant")
    print(f"  current: {ours.value:.7f}")
    return [
        report("time", ours.seconds, " s", most=3),
        report("distance from Kwant's solver", abs(ours.value - exact), most=1e-5),
    ]


def compare_cut_off(job, least, ample):
    """The default `tol` against `least`, the smallest `sidebands` that meets it."""
    exact, job = apart(job, sidebands=ample), partial(job, solver="sparse")
    too_few, enough = (
        abs(apart(job, sidebands=n, solver="auto") - exact).max()
        for n in (least - 1, least)
    )
    seconds, fixed = in_turns(job, partial(job, sidebands=least))
    print(f"  {job.func.__name__}: {seconds:.3g} s; N = {least}: {fixed:.3g} s")
    return [
        report("cost of finding the cut-off", seconds / fixed, "x", most=2),
        report(f"sidebands={least} from {ample}", enough, most=1e-3),
        report(f"sidebands={least - 1} from {ample}", too_few, least=1e-3),
    ]


def cut_off():
    """What the direct solver pays for its estimate of the error."""
    return [
        *compare_cut_off(real_devices.graphene, 3, 5),
        *compare_cut_off(real_devices.microwave_contact, 1, 2),
        *compare_cut_off(real_devices.microwave_wire, 11, 16),
    ]


def large():
    """Ten times the sites, and longer wires still."""
    print(f"  wide-band, L = 400, 1001 biases: {measure(jobs.wire, 400, 1001)}")
    chains = measure(jobs.wire, 400, 201, lead_hopping=8)
    print(f"  chain leads, L = 400, 201 biases: {chains}")
    for size in (30, 600), (95, 190):
        print(f"  strip {size[0]} x {size[1]}, 5 biases: {measure(jobs.strip, *size)}")
    lengths = 1000, 4000
    runs = [measure(jobs.wire, length, 3, lead_hopping=8) for length in lengths]
    for length, run in zip(lengths, runs, strict=True):
        print(f"  chain leads, L = {length}, 3 biases: {run}")
    power = np.log(runs[1].seconds / runs[0].seconds) / np.log(lengths[1] / lengths[0])
    return [report("time grows as L to the power", power, most=1.3)]


def main():
    by_hand = wide_band, chain_leads, strip, disorder, pump, cut_off, large
    known = {
        f.__name__: f
        for f in (
            *cost_table.BENCHMARKS,
            *against_static.BENCHMARKS,
            *by_hand,
            *currents.BENCHMARKS,
            *josephson.BENCHMARKS,
            *planar.BENCHMARKS,
            *steady_state.BENCHMARKS,
            *bloch.BENCHMARKS,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(known))
    names = parser.parse_args().names or list(known)
    if not set(names) <= set(known):
        parser.error(f"choose from {', '.join(known)}")
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    results = []
    for name in names:
        print(f"{name}: {known[name].__doc__}", flush=True)
        results += known[name]()
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())

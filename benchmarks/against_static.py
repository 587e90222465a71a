"""Real devices against `kwant.smatrix` of the undriven system, at the same biases.

Work that has no static twin is measured against that of the nanowire.
"""

from functools import partial

import numpy as np

import jobs
import kwant_floquet as kf
import real_devices as devices
from measuring import apart, in_turns, measure, report


def against(static, *floors):
    """Each of `floors` is a label, a job, and the most that it may take of `static`."""
    unit, *times = in_turns(static, *(job for _, job, _ in floors))
    print(f"  {static.__name__}: {unit:.3g} s")
    return [
        report(f"{label}, {seconds:.3g} s", seconds / unit, "x static", most=most)
        for (label, _, most), seconds in zip(floors, times, strict=True)
    ]


def on_both_grids(static, job, most):
    stretched = partial(job, stretch=devices.STRETCH)
    return against(
        static, ("round biases", job, most), ("other biases", stretched, most)
    )


def distance(job, most, **reference):
    error = abs(np.subtract(apart(job), apart(job, **reference))).max()
    return report(f"distance from {reference}", error, most=most)


def microwave_wire():
    """Conductance at 101 biases, Majorana wire of 804 orbitals."""
    job = devices.microwave_wire
    return [
        *on_both_grids(devices.static_wire, job, 4),
        distance(job, 1e-3, sidebands=16, solver="sparse"),
    ]


def microwave_contact():
    """Conductance at 21 biases, point contact of 6000 sites."""
    job = devices.microwave_contact
    return [
        *on_both_grids(devices.static_contact, job, 3),
        report("peak memory", measure(job).megabytes, " MB", most=600),
        distance(job, 1e-3, sidebands=2, solver="sparse"),
    ]


def graphene():
    """Conductance of lit zigzag ribbons: 4000 sites cold, and 60 sites warm."""
    return [
        *against(
            devices.static_wire,
            ("cold", devices.graphene, 2.5),
            ("warm", devices.warm_graphene, 1.6),
        ),
        distance(devices.graphene, 1e-3, sidebands=5),
        distance(devices.warm_graphene, 1e-3, tol=1e-5),
    ]


def integrals():
    """Current, noise and heat of the paper's wire, and the current of a dot."""
    current, noise, heat = (
        partial(jobs.wire_integral, function)
        for function in (kf.current, kf.noise, kf.heat_current)
    )
    return [
        *against(
            devices.static_wire,
            ("current", current, 0.4),
            ("noise", noise, 0.45),
            ("heat", heat, 1.55),
            ("ac_dot", devices.ac_dot, 2.6),
        ),
        # The default tol of each.
        distance(current, 1.5e-3, tol=1e-5),
        distance(noise, 1.5e-3, tol=1e-5),
        distance(heat, 2.25e-3, tol=3e-4),
        distance(devices.ac_dot, 5e-5, tol=1e-6),
    ]


def spectrum():
    """All quasienergies of 25 sites of the nanowire, and six modes of 200 sites."""
    ours, by_hand = devices.short_wire_spectrum, devices.split_steps
    seconds, unit = in_turns(ours, by_hand)
    six = measure(devices.six_modes)
    error = abs(six.value - apart(devices.six_modes, tol=1e-11)).max()
    print(f"  25 sites: {seconds:.3g} s; split steps: {unit:.3g} s; six modes: {six}")
    return [
        report("speed-up", unit / seconds, "x", least=1),
        report("distance", abs(apart(ours) - apart(by_hand)).max(), most=1e-6),
        report("time of six modes", six.seconds, " s", most=10),
        report("their distance from tol=1e-11", error, most=5e-7),
    ]


def tenfold():
    """Ten times the length of the nanowire, and the area of the point contact."""
    results = []
    for static, job, size, most in (
        (devices.static_wire, devices.microwave_wire, 2000, 12),
        (devices.static_contact, devices.microwave_contact, (190, 316), 20),
    ):
        for each in static, job:
            small, large = measure(each), measure(each, size)
            growth = large.seconds / small.seconds
            print(f"  {each.__name__}: {small} -> {large}; {growth:.1f} times as long")
        results.append(report("our time grows by", growth, most=most))
    return results


BENCHMARKS = (
    microwave_wire,
    microwave_contact,
    graphene,
    integrals,
    spectrum,
    tenfold,
)

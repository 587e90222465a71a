"""`expectation` on all sites or bonds of the wire and the contact, in static sweeps."""

import warnings

import kwant
import numpy as np

import kwant_floquet as kf
from cost_table import CONTACT, WIRE, static_sweep
from measuring import apart, measure, report
from real_devices import ONE, Z


def _everywhere(table, kind, charge, potentials):
    syst = table.build()
    operator, params = kind(syst, charge), table.params | {table.name: table.mean}
    with warnings.catch_warnings(action="error", category=kf.AccuracyWarning):
        kf.expectation(kf.lift(syst), operator, potentials, params=params)


def local_neighbours():
    """The density in equilibrium, and the currents under a bias, with no drive."""
    results = []
    for name, table, charge, level, biased in (
        ("wire", WIRE, np.kron(Z, ONE), [0], [0.2]),
        ("contact", CONTACT, 1, [0.1, 0.1], [0.11, 0.1]),
    ):
        unit = apart(static_sweep, table)
        for kind, potentials, floor in (
            (kwant.operator.Density, level, 4),
            (kwant.operator.Current, biased, 12),
        ):
            run = measure(_everywhere, table, kind, charge, potentials)
            label = f"{name}, {kind.__name__}, {run}"
            results.append(report(label, run.seconds / unit, " sweeps", most=floor))
    return results


BENCHMARKS = (local_neighbours,)

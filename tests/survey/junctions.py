"""Does `tol` hold for random junctions? Run `python -m survey.junctions FIRST STOP`.

The reference is the package's own, in a wider window and at a hundredth of `tol`.
"""

import sys
import warnings

import numpy as np

import kwant_floquet as kf
from junctions import RandomJunction


def error_over_tol(seed):
    device = RandomJunction(seed, weakest=0.03)
    rng = device.rng
    is_driven, tol = rng.random() < 0.4, 10 ** rng.uniform(-6, -2)
    times = np.array([0, 3.3]) if rng.random() < 0.4 else None
    if not is_driven:
        device.potentials *= rng.uniform(0.1, 1)
    driven = device.lifted(is_driven)
    with kf.reports() as log:
        result = device.current(driven, times=times, tol=tol)
    with warnings.catch_warnings(action="ignore"):
        wider = 5 + 3 * log[0].sidebands // 2
        exact = device.current(driven, times=times, tol=tol / 100, sidebands=wider)
    return abs(result - exact).max() / tol


if __name__ == "__main__":
    warnings.simplefilter("error", kf.AccuracyWarning)
    for seed in range(*map(int, sys.argv[1:])):
        try:
            print(seed, f"{error_over_tol(seed):.2g}", flush=True)
        except kf.AccuracyWarning as warning:
            print(seed, "warned:", warning, flush=True)

"""Does `tol` hold under kicks? Run `python -m survey.kicked FIRST LAST` in tests/."""

import sys
import warnings

import numpy as np

import kicks
import kwant_floquet as kf


def trial(seed):
    """Return the error of each solver over `tol`; NaN if it has warned."""
    rng = np.random.default_rng(seed)
    has_holes, hoppings, is_wide = (bool(x) for x in rng.random(3) < [0.5, 0.3, 0.7])
    coupling, tol = 10 ** rng.uniform(-5, 0.5), 10 ** rng.uniform(-4, -2)
    leads = "wide" if is_wide else "chain"
    syst = kicks.kicked_wire(seed, leads, has_holes, hoppings, coupling)
    name = rng.choice(kicks.PROTOCOLS) if is_wide else "one"
    drive, stages = kicks.protocol(syst, name, rng.uniform(0.1, 4))
    # Half of the biases lie on a resonance, in one of three zones.
    bias = rng.uniform(-2, 2)
    if is_wide and rng.random() < 0.5:
        bias = rng.choice(kicks.levels(kicks.propagator(stages)))
        bias += kicks.OMEGA * rng.integers(-1, 2) + coupling * rng.normal() / 4
    if is_wide:
        exact = kicks.wide_band_conductance(stages, bias, coupling, has_holes)
    else:
        exact = kicks.chain_conductance(stages[1][0], stages[0][0], bias, has_holes)
    driven = kf.lift(syst, kicks.OMEGA, drive, charge=None if has_holes else 1)
    errors = []
    for solver in "modes", "sparse":
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            value = kf.conductance(driven, bias, tol=tol, solver=solver)
        errors.append(np.nan if caught else abs(value - exact) / tol)
    return errors


if __name__ == "__main__":
    results = []
    for seed in range(*map(int, sys.argv[1:])):
        results.append(trial(seed))
        print(seed, *np.round(results[-1], 3), flush=True)
    print(
        f"{np.size(results)} calls, of which {np.isnan(results).sum()} warned. The "
        f"largest silent error is {np.nanmax(results):.2f} tol."
    )

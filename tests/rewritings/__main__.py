"""Write random devices in two ways, and compare all that the package computes.

The exit status is 1 if two results differ without a warning, if a call fails, or if
warnings are common.
"""

import sys

import numpy as np

from seeds import print_groups, run_seeds

from .trials import trials

# The share of comparisons that may warn.
RARE = 0.02


def summary(name, results):
    silent = [t.difference for t in results if not t.remark]
    print(
        f"{name:24} {len({trial.seed for trial in results}):7} {len(results):8} "
        f"{sum(bool(trial.remark) for trial in results):7} "
        f"{sum(trial.has_failed for trial in results):7} {max(silent, default=0):10.2f}"
    )


def main():
    results = run_seeds(
        "rewritings", __doc__, trials, 510, lambda t: t.has_failed or t.remark
    )
    print(f"{'':24} devices compared  warned  failed  difference/allowed")
    print_groups(results, ("kind", "rewriting", "quantity"), summary)
    is_rare = np.mean([bool(trial.remark) for trial in results]) <= RARE
    return any(trial.has_failed for trial in results) or not is_rare


if __name__ == "__main__":
    sys.exit(main())

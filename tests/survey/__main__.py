"""Compare results on random devices with independent references.

The exit status is 1 if one misses `tol` without a warning, or if warnings are common.
"""

import argparse
import collections
import multiprocessing
import sys

import numpy as np
from tqdm import tqdm

from .trials import trials

# The share of calls that may warn.
RARE = 0.01


def summary(name, results):
    errors = np.array([trial.error for trial in results])
    checked = errors[np.isfinite(errors)]
    silent = [t.error for t in results if t.error >= 0 and not t.has_warned]
    print(
        f"{name:20} {len({trial.seed for trial in results}):7} {len(results):6} "
        f"{len(checked):8} {sum(trial.has_warned for trial in results):7} "
        f"{sum(trial.is_silent_miss for trial in results):7} "
        f"{max(silent, default=0):10.2f}"
    )


def main():
    parser = argparse.ArgumentParser(prog="survey", description=__doc__)
    parser.add_argument("--devices", type=int, default=1000)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--workers", type=int, default=None)
    options = parser.parse_args()
    seeds, results = range(options.first, options.first + options.devices), []
    with multiprocessing.Pool(options.workers) as pool:
        for found in tqdm(
            pool.imap_unordered(trials, seeds), total=len(seeds), disable=None
        ):
            results += found
            for trial in found:
                if trial.is_silent_miss or trial.has_warned:
                    print(trial, flush=True)
    print(f"{'':20} devices  calls compared  warned  missed  error/tol")
    for field in ("family", "function", "solver"):
        groups = collections.defaultdict(list)
        for trial in results:
            groups[getattr(trial, field)].append(trial)
        for name in sorted(groups):
            summary(name, groups[name])
        print()
    summary("all", results)
    is_rare = np.mean([trial.has_warned for trial in results]) <= RARE
    return any(trial.is_silent_miss for trial in results) or not is_rare


if __name__ == "__main__":
    sys.exit(main())

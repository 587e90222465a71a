"""Run a survey of `tol`, and print its table."""

import numpy as np

from seeds import print_groups, run_seeds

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


def survey(name, description, trials, devices):
    """Return whether it has failed."""
    results = run_seeds(
        name, description, trials, devices, lambda t: t.is_silent_miss or t.has_warned
    )
    print(f"{'':20} devices  calls compared  warned  missed  error/tol")
    print_groups(results, ("family", "function", "solver"), summary)
    is_rare = np.mean([trial.has_warned for trial in results]) <= RARE
    return any(trial.is_silent_miss for trial in results) or not is_rare

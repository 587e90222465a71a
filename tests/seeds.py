"""Run the trials of a survey for many seeds, as its command line asks."""

import argparse
import collections
import multiprocessing

from tqdm import tqdm


def run_seeds(name, description, trials, devices, is_shown):
    """Return all `trials(seed)`, and print each one that `is_shown` as it comes."""
    parser = argparse.ArgumentParser(prog=name, description=description)
    parser.add_argument("--devices", type=int, default=devices)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--workers", type=int, default=None)
    options = parser.parse_args()
    seeds, results = range(options.first, options.first + options.devices), []
    with multiprocessing.Pool(options.workers) as pool:
        each = pool.imap_unordered(trials, seeds)
        for found in tqdm(each, total=len(seeds), disable=None):
            results += found
            for trial in filter(is_shown, found):
                print(trial, flush=True)
    return results


def print_groups(results, fields, summary):
    """Call `summary(name, trials)` for each value of each of the `fields`, and for all.

    A trial whose value is "a+b" counts under both names.
    """
    for field in fields:
        groups = collections.defaultdict(list)
        for trial in results:
            for name in getattr(trial, field).split("+"):
                groups[name].append(trial)
        for name in sorted(groups):
            summary(name, groups[name])
        print()
    summary("all", results)

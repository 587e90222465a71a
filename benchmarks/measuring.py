"""CPU time and peak memory, each in a process of its own."""

import multiprocessing
import resource
import sys
import time
from typing import Any, NamedTuple

import numpy as np


class Run(NamedTuple):
    value: Any
    seconds: float
    megabytes: float

    def __str__(self):
        return f"{self.seconds:.3g} s, {self.megabytes:.0f} MB"


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def _timed(function, args, options):
    times = []
    while len(times) < 3 and sum(times) < 10:
        start = time.process_time()
        value = function(*args, **options)
        times.append(time.process_time() - start)
    return Run(value, min(times), peak_megabytes())


def apart(function, *args, **options):
    """Call in a new process, since children inherit the peak memory of this one."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, args, options)


def measure(function, *args, **options):
    """The best CPU time of up to three calls, and the peak of their own process."""
    return apart(_timed, function, args, options)


def report(label, value, unit="", *, least=-np.inf, most=np.inf):
    limit = f"at least {least:g}" if least > -np.inf else f"at most {most:g}"
    holds = least <= value <= most
    print(f"  {label}: {value:.4g}{unit} ({limit}{'' if holds else ': MISSED'})")
    return holds


def _in_turns(jobs):
    rounds = []
    while len(rounds) < 3 and np.sum(rounds) < 60:
        rounds.append([])
        for job in jobs:
            start = time.process_time()
            job()
            rounds[-1].append(time.process_time() - start)
    return np.min(rounds, axis=0)


def in_turns(*jobs):
    """The best time of each. They alternate, so that a slow spell hits them all."""
    return apart(_in_turns, jobs)

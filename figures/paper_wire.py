"""The wire of arXiv:1301.4433, and what its figures share. Energies are in w."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import kwant_floquet as kf


class Drive(NamedTuple):
    """The pairing, and the values of μ in the two halves of a period."""

    delta: float
    mu_1: float
    mu_2: float


# Inferred, not quoted from the paper: see docs/paper.md.
DRIVE = Drive(1.5, 2.1, 4.8)
# Length and Ω of the columns of Fig. 3, by the Majoranas that they hold.
CASES = {"0": (40, 2.96), "0 and π": (70, 3.92), "π": (40, 6.0)}
COUPLING = 2 * np.pi / 25
# In units of Ω. This zone keeps both places of a Majorana, 0 and 1/2, off the frame.
ZONE = (-0.25, 0.75)
ZONE_TICKS = np.linspace(*ZONE, 5)


def driven_wire(length, omega, drive=DRIVE, coupling=COUPLING, **options):
    wire = kf.models.wire(length, delta=drive.delta, coupling=coupling, **options)
    return kf.lift(wire.finalized(), omega, {"mu": kf.Square(drive.mu_1, drive.mu_2)})


def disordered_wire(rng, strength, length, omega, **options):
    offsets = strength * rng.normal(size=length)
    return driven_wire(length, omega, mu_offset=offsets, **options)


def driven_bulk(omega, drive=DRIVE):
    bulk = kf.models.infinite_wire(delta=drive.delta).finalized()
    return kf.lift(bulk, omega, {"mu": kf.Square(drive.mu_1, drive.mu_2)})


def bulk_gaps(omega, drive=DRIVE, momenta=301):
    """The distances of the bulk bands from 0 and from Ω/2."""
    levels = abs(kf.bands(driven_bulk(omega, drive), np.linspace(0, np.pi, momenta)))
    return levels.min(), omega / 2 - levels.max()


def resolving_grid(driven, low, high, period=None, points=1001):
    """Even steps from `low` to `high`, with more points on every resonance."""
    peaks = kf.resonances(driven)
    offsets = np.array([-8, -4, -2, -1, -0.5, -0.2, 0, 0.2, 0.5, 1, 2, 4, 8])
    extra = (peaks.positions[:, None] + peaks.widths[:, None] * offsets).ravel()
    if period is not None:
        copies = np.arange(np.floor(low / period), np.ceil(high / period) + 1)
        extra = (extra + period * copies[:, None]).ravel()
    inside = extra[(low < extra) & (extra < high)]
    return np.union1d(np.linspace(low, high, points), inside)


def subplots(rows=1, columns=1, *, size, **options):
    # Not pyplot, so that no display is needed.
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def save(figure, script):
    figure.savefig(Path(script).with_suffix(".png"), dpi=120)

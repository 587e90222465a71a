"""Beside Fig. 3: the Majoranas of a short wire overlap, and their peak splits."""

import numpy as np

import kwant_floquet as kf
from paper_wire import CASES, driven_wire, save, subplots

OMEGA = CASES["π"][1]
# Weak, so that the splitting can exceed the width and still lie deep in the gap.
COUPLING = np.pi / 250
LONG, SHORT = 60, 16


def splitting(length):
    """λ, the distance of the closed wire's end modes from Ω/2."""
    return OMEGA / 2 - kf.quasienergies(driven_wire(length, OMEGA, leads=0)).max()


def peak(length, offsets, leads=2):
    driven = driven_wire(length, OMEGA, coupling=COUPLING, leads=leads)
    return kf.summed_conductance(driven, OMEGA / 2 + offsets)


def plot_peaks(ax, leads):
    offsets = 2 * splitting(SHORT) * np.linspace(-1, 1, 2000)
    for length in LONG, SHORT:
        sigma = peak(length, offsets, leads)
        kf.plotting.plot_conductance(
            offsets, sigma, summed=True, ax=ax, label=f"$L$ = {length}"
        )
    distance = splitting(SHORT)
    ax.vlines([-distance, distance], 0, 2.1, color="0.6", linestyle="--", lw=0.7)
    ax.locator_params(axis="x", nbins=4)
    ax.set_xlabel(r"bias $(V - \Omega/2)/w$")
    ax.set_title(("one lead", "two leads")[leads - 1] + r"; dashes at $\pm\lambda$")
    ax.set_ylim(0, 2.5)
    ax.legend(ncols=2, loc="upper center")


def plot_lengths(ax):
    lengths = np.arange(6, 61)
    ax.semilogy(lengths, [splitting(n) for n in lengths], ".-", linewidth=0.5)
    ax.set(xlabel="length $L$ (sites)", ylabel=r"splitting $\lambda/w$")
    ax.set_title("closed wire")


def main():
    figure, axes = subplots(1, 3, size=(12, 3.8))
    plot_peaks(axes[0], leads=1)
    plot_peaks(axes[1], leads=2)
    plot_lengths(axes[2])
    figure.suptitle(r"π Majoranas at $\Omega = 6w$, $\nu = \pi w/250$")
    save(figure, __file__)


if __name__ == "__main__":
    main()

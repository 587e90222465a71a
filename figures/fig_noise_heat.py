"""Current, noise and heat as the bias crosses the sidebands of a π Majorana.

Lead 0 is biased, lead 1 is grounded, and both are at zero temperature.
"""

import numpy as np

import kwant_floquet as kf
from paper_wire import CASES, driven_wire, save, subplots

LENGTH, OMEGA = CASES["π"]
PEAKS = OMEGA * np.array([-1.5, -0.5, 0.5])
# About the width of a line in the plot.
TOL = 0.01


def transport(driven, bias):
    """The current, noise matrix and heat currents at each bias."""
    potentials = np.c_[bias, 0 * bias]
    return (
        kf.current(driven, potentials, tol=TOL),
        kf.noise(driven, potentials, tol=TOL),
        # Heat is of order Ω times the current, and so is its error.
        kf.heat_current(driven, potentials, tol=TOL * OMEGA),
    )


def majorana_width(driven):
    return kf.resonances(driven).widths[-1]


def even_part(values):
    """[S(V + u) + S(V - u)]/2 - S(V), from S on a grid that is symmetric about V."""
    return (values + values[::-1]) / 2 - values[len(values) // 2]


def noise_dip(offset, height, width):
    """The `even_part` of the noise of a lone Majorana, at a peak of σ.

    It is the noise of a static Majorana, times the square of the peak's share of 2.
    """
    x = abs(offset) / width
    return height**2 * width * (np.arctan(x) - x / (1 + x**2))


def plot(ax, bias, curves, ylabel):
    for label, values in curves.items():
        ax.plot(bias / OMEGA, values, linewidth=1.2, label=label)
    for peak in PEAKS:
        ax.axvline(peak / OMEGA, color="0.6", linestyle=":", linewidth=1)
    ax.set(xlabel=r"bias $V/\Omega$", ylabel=ylabel)
    ax.margins(x=0)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def main():
    bias = OMEGA * np.linspace(-1.7, 0.7, 481)
    driven = driven_wire(LENGTH, OMEGA)
    current, noise, heat = transport(driven, bias)
    figure, axes = subplots(2, 2, size=(11, 7))
    plot(axes[0, 0], bias, {"$I_0$": current[:, 0]}, "current ($w\\,e/h$)")
    curves = {"$S_{00}$": noise[:, 0, 0], "$S_{01}$": noise[:, 0, 1]}
    plot(axes[0, 1], bias, curves, "noise ($w\\,e^2/h$)")
    curves = {"from lead 0": heat[:, 0], "from lead 1": heat[:, 1]}
    plot(axes[1, 0], bias, curves, "heat current into the wire ($w^2/h$)")

    centre = abs(bias - PEAKS[1]).argmin()
    near = np.arange(centre - 15, centre + 16)
    offsets, rise = bias[near] - PEAKS[1], even_part(noise[near, 0, 0])
    fine = np.linspace(offsets[0], offsets[-1], 301)
    law = noise_dip(fine, kf.conductance(driven, PEAKS[1]), majorana_width(driven))
    axes[1, 1].plot(offsets / OMEGA, rise, "o", markersize=3, label="wire")
    axes[1, 1].plot(fine / OMEGA, law, "k", linewidth=1, label="lone Majorana")
    axes[1, 1].set_xlabel(r"bias $V/\Omega + 1/2$")
    axes[1, 1].set_ylabel("even part of the dip in $S_{00}$ ($w\\,e^2/h$)")
    axes[1, 1].legend(loc="upper center")
    figure.suptitle(rf"$L$ = {LENGTH}, $\Omega = 6w$; dotted: the π Majorana's peaks")
    save(figure, __file__)


if __name__ == "__main__":
    main()

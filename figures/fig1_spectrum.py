"""Fig. 1: quasienergies of the closed wire against the drive frequency."""

import numpy as np

import kwant_floquet as kf
from paper_wire import CASES, ZONE, ZONE_TICKS, driven_wire, save, subplots

LENGTH = 50


def spectrum(omegas):
    return np.array([kf.quasienergies(driven_wire(LENGTH, o, leads=0)) for o in omegas])


def plot(ax, omegas, levels):
    kf.plotting.plot_quasienergies(
        omegas, levels, omegas, zone_centre=np.mean(ZONE), ax=ax, markersize=1
    )
    top = ax.get_ylim()[1]
    for name, (_, omega) in CASES.items():
        ax.annotate(
            name,
            (omega, top),
            (omega, top + 0.07),
            ha="center",
            color="C3",
            arrowprops={"arrowstyle": "->", "color": "C3"},
            annotation_clip=False,
        )
    for place, label in ((4.2, 0), "0 Majoranas"), ((6, 0.5), "π Majoranas"):
        ax.annotate(label, place, (0, 3), textcoords="offset points", ha="right")
    ax.set(xlabel=r"drive frequency $\Omega/w$", yticks=ZONE_TICKS)
    ax.set_title(
        f"$L$ = {LENGTH}; arrows: the wires of Fig. 3, by their Majoranas",
        loc="right",
        fontsize=10,
    )


def main():
    omegas = np.linspace(2, 13, 331)
    figure, ax = subplots(size=(8, 4.8))
    plot(ax, omegas, spectrum(omegas))
    save(figure, __file__)


if __name__ == "__main__":
    main()

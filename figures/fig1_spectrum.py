"""Fig. 1: quasienergies of the closed wire against the drive frequency."""

import numpy as np

import kwant_floquet as kf
from paper_wire import CASES, driven_wire, save, subplots

LENGTH = 50


def spectrum(omegas):
    return np.array([kf.quasienergies(driven_wire(LENGTH, o, leads=0)) for o in omegas])


def plot(ax, omegas, levels):
    kf.plotting.plot_quasienergies(omegas, levels, omegas, ax=ax, markersize=1)
    for name, (_, omega) in CASES.items():
        ax.annotate(
            name,
            (omega, 0.52),
            (omega, 0.59),
            ha="center",
            color="C3",
            arrowprops={"arrowstyle": "->", "color": "C3"},
            annotation_clip=False,
        )
    ax.set_xlabel(r"drive frequency $\Omega/w$")
    ax.set_title(f"$L$ = {LENGTH}; arrows mark Fig. 3", loc="right", fontsize=10)


def main():
    omegas = np.linspace(2, 13, 331)
    figure, ax = subplots(size=(8, 4.8))
    plot(ax, omegas, spectrum(omegas))
    save(figure, __file__)


if __name__ == "__main__":
    main()

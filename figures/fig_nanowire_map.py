"""The conductance of a Majorana nanowire over field and bias, under microwaves.

The device and the calculation are those of docs/recipes/real_units.md.
"""

import numpy as np

from pages import run_page
from paper_wire import save, subplots

FIELDS = np.linspace(0, 1.2, 49)
CUT = 40  # The index of 1 T.
PHOTONS, STEPS_PER_PHOTON = 6, 12


def draw(voltages, maps):
    from matplotlib.colors import PowerNorm

    figure, (*panels, cut) = subplots(
        1, 3, size=(12, 4.4), sharey=True, width_ratios=[3, 3, 2]
    )
    # The square root keeps the faint edges of the gap visible.
    style = {"norm": PowerNorm(0.5, 0, 2), "cmap": "magma"}
    for ax, (title, sigma) in zip(panels, maps.items(), strict=True):
        mesh = ax.pcolormesh(FIELDS, voltages, sigma.T, **style)
        ax.set(title=title, xlabel="field $B$ (T)")
        ax.axvline(FIELDS[CUT], color="white", linestyle=":", linewidth=1)
        cut.plot(sigma[CUT], voltages, linewidth=1.2, label=title)
    panels[0].set_ylabel("bias $V$ (µV)")
    figure.colorbar(mesh, ax=panels, label=r"$\sigma$ ($e^2/h$)", pad=0.02)
    cut.set(title=f"$B$ = {FIELDS[CUT]:g} T", xlabel=r"$\sigma$ ($e^2/h$)")
    cut.legend()
    return figure


def main():
    page = run_page("docs/recipes/real_units.md")
    steps = PHOTONS * STEPS_PER_PHOTON
    voltages = page.photon * np.arange(-steps, steps + 1) / STEPS_PER_PHOTON
    devices = {"no microwaves": page.dark, f"{page.omega / page.GHz:g} GHz": page.lit}
    maps = {
        title: page.conductance_map(driven, FIELDS, voltages)
        for title, driven in devices.items()
    }
    save(draw(voltages, maps), __file__)


if __name__ == "__main__":
    main()

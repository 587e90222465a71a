"""Fig. 3: σ has no quantized peak, while σ̃ is 2 e²/h at each Floquet Majorana."""

import kwant_floquet as kf
from paper_wire import (
    CASES,
    ZONE,
    ZONE_TICKS,
    driven_wire,
    resolving_grid,
    save,
    subplots,
)

MAJORANAS = {"0": [0], "0 and π": [0, 0.5], "π": [0.5]}


def curve(name, low, high, summed):
    """Biases from `low`·Ω to `high`·Ω, and σ̃ or σ there."""
    length, omega = CASES[name]
    driven = driven_wire(length, omega)
    bias = resolving_grid(driven, low * omega, high * omega, omega)
    return bias, (kf.summed_conductance if summed else kf.conductance)(driven, bias)


def plot_conductance(ax, name):
    length, omega = CASES[name]
    bias, sigma = curve(name, -2.25, 1.25, summed=False)
    kf.plotting.plot_conductance(bias, sigma, omega=omega, ax=ax, linewidth=0.6)
    ax.axhline(2, color="0.6", linestyle=":", linewidth=1)
    ax.set_title(rf"Majoranas at {name}: $L$ = {length}, $\Omega = {omega:g}w$")


def plot_sum(ax, name):
    length, omega = CASES[name]
    bias, sigma = curve(name, *ZONE, summed=True)
    kf.plotting.plot_conductance(
        bias, sigma, omega=omega, summed=True, ax=ax, linewidth=0.8
    )
    for position in MAJORANAS[name]:
        height = kf.summed_conductance(driven_wire(length, omega), position * omega)
        ax.plot(position, height, "o", color="C3", markersize=4)
        ax.text(position, height + 0.08, f"{height:.3f}", color="C3", ha="center")
    ax.set(ylim=(0, 2.4), xticks=ZONE_TICKS)


def main():
    figure, axes = subplots(2, 3, size=(12, 6.4), sharey=True)
    for name, top, bottom in zip(CASES, *axes, strict=True):
        plot_conductance(top, name)
        plot_sum(bottom, name)
    for letter, ax in zip("abcdef", axes.flat, strict=True):
        ax.text(0.02, 0.93, f"({letter})", transform=ax.transAxes)
    save(figure, __file__)


if __name__ == "__main__":
    main()

"""Fig. S1: the terms σ(V + nΩ) that add up to the quantized peak."""

import numpy as np

import kwant_floquet as kf
from paper_wire import CASES, driven_wire, resolving_grid, save, subplots

LENGTH, OMEGA = CASES["0"]
ORDERS = np.arange(-2, 2)


def terms(driven, bias, orders=ORDERS):
    """σ(V + nΩ) with a row for each of `orders`, and then σ̃(V)."""
    parts = kf.conductance(driven, np.add.outer(OMEGA * orders, bias))
    return np.array([*parts, kf.summed_conductance(driven, bias)])


def plot(ax, bias, rows):
    style = {"omega": OMEGA, "summed": True, "ax": ax}
    kf.plotting.plot_conductance(bias, rows[-1], color="k", label="all $n$", **style)
    for n, row in zip(ORDERS, rows[:-1], strict=True):
        kf.plotting.plot_conductance(bias, row, label=f"$n = {n}$", **style)
    ax.set_ylabel(r"$\sigma(V + n\Omega)$ and $\tilde\sigma(V)$ ($e^2/h$)")
    ax.set_ylim(0, 2.4)
    ax.legend(ncols=5, loc="upper center", columnspacing=0.8, handlelength=1.2)


def main():
    driven = driven_wire(LENGTH, OMEGA)
    bias = resolving_grid(driven, -0.2 * OMEGA, 0.2 * OMEGA)
    figure, ax = subplots(size=(8, 4.5))
    plot(ax, bias, terms(driven, bias))
    ax.set_title(rf"$L$ = {LENGTH}, $\Omega = {OMEGA}w$")
    save(figure, __file__)


if __name__ == "__main__":
    main()

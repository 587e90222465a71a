"""Fig. S2: weak disorder spares other peaks, and strong disorder hits the Majorana."""

import numpy as np

import kwant_floquet as kf
from figS1_sidebands import LENGTH, OMEGA, ORDERS
from paper_wire import ZONE, ZONE_TICKS, disordered_wire, save, subplots

BIAS = OMEGA * np.linspace(*ZONE, 2001)
# The terms cost far more per bias than their sum, so they cover the peak only.
NEAR = OMEGA * np.linspace(-0.06, 0.06, 41)
# The caption gives each strength in w and in Ω, which differ at our Ω: show both.
STRENGTHS = {
    "0.2w": 0.2,
    "0.44w": 0.44,
    r"0.26\Omega = 0.77w": 0.26 * OMEGA,
    r"0.6\Omega = 1.78w": 0.6 * OMEGA,
}


def averaged(strength, observable=kf.summed_conductance, bias=BIAS, samples=50):
    def sample(rng):
        driven = disordered_wire(rng, strength, LENGTH, OMEGA, coupling=2 * np.pi / 17)
        return observable(driven, bias)

    return kf.average(sample, samples, seed=0)


def plot(ax, strength):
    total, style = averaged(strength), {"omega": OMEGA, "summed": True, "ax": ax}
    kf.plotting.plot_conductance(
        BIAS, total.mean, error=total.error, color="k", label="all $n$", **style
    )
    terms = averaged(strength, kf.conductance, np.add.outer(OMEGA * ORDERS, NEAR))
    for n, term in zip(ORDERS, terms.mean, strict=True):
        kf.plotting.plot_conductance(NEAR, term, label=f"$n = {n}$", **style)
    ax.set_ylabel(r"$\sigma(V + n\Omega)$ and $\tilde\sigma(V)$ ($e^2/h$)")
    ax.set(ylim=(0, 2.4), xticks=ZONE_TICKS)
    ax.legend(ncols=5, loc="upper center", columnspacing=0.8, handlelength=1.2)


def main():
    figure, axes = subplots(2, 2, size=(11, 7))
    for ax, (label, strength) in zip(axes.flat, STRENGTHS.items(), strict=True):
        plot(ax, strength)
        ax.set_title(rf"$\mu_d = {label}$")
    figure.suptitle(
        rf"Means of 50 wires: $L$ = {LENGTH}, $\Omega = {OMEGA}w$, $\nu = 2\pi w/17$. "
        "Single terms are drawn near $V = 0$ only."
    )
    save(figure, __file__)


if __name__ == "__main__":
    main()

"""Fig. S4: the peak falls as 1/τ and then saturates, while the weight stays."""

import numpy as np

import kwant_floquet as kf
from paper_wire import (
    CASES,
    COUPLING,
    ZONE,
    ZONE_TICKS,
    bulk_gaps,
    driven_wire,
    save,
    subplots,
)

LENGTH, OMEGA = CASES["0"]
# The paper's ν is as large as the gap, so only a weaker one has room for ν ≪ τ < gap.
COUPLINGS = {r"2\pi w/25": COUPLING, r"2\pi w/2500": COUPLING / 100}


def summed(bias, temperature, coupling=COUPLING):
    driven = driven_wire(LENGTH, OMEGA, coupling=coupling)
    # Heights scale with ν, and so must their absolute error.
    tol = 1e-3 * coupling / COUPLING
    return kf.summed_conductance(driven, bias, temperature=temperature, tol=tol)


def zone(temperature):
    """Even steps over one period: the mean of σ̃ there is the weight over Ω."""
    points = 600 if temperature else 20000
    bias = OMEGA * np.linspace(*ZONE, points, endpoint=False)
    return bias, summed(bias, temperature)


def weight(temperature):
    return OMEGA * zone(temperature)[1].mean()


def inverse_law(temperature, coupling):
    """A Lorentzian of area 2πδ, times the top 1/4τ of the thermal window."""
    peaks = kf.resonances(driven_wire(LENGTH, OMEGA, coupling=coupling))
    return np.pi * peaks.widths[abs(peaks.positions).argmin()] / (2 * temperature)


def plot_height(ax):
    temperatures = np.geomspace(1e-5, 10, 19)
    for label, coupling in COUPLINGS.items():
        heights = [summed(0, t, coupling) for t in temperatures]
        ax.loglog(temperatures, heights, ".-", label=rf"$\nu = {label}$")
        law = inverse_law(temperatures, coupling)
        shown = (min(heights) / 2 < law) & (law < 2)
        ax.loglog(temperatures[shown], law[shown], "k--", lw=0.7)
    ax.lines[-1].set_label(r"$\pi\delta/2\tau$")
    # Wider than the weak contact's peak, which is therefore split, and lower than 2.
    splitting = abs(kf.quasienergies(driven_wire(LENGTH, OMEGA))).min()
    for scale, label in (
        (splitting, r"splitting $\lambda$"),
        (bulk_gaps(OMEGA)[0], "gap"),
    ):
        ax.vlines(scale, 0.02, 2.6, color="0.5", linestyle=":")
        ax.text(scale, 2.8, label, ha="center")
    ax.set(xlabel=r"temperature $\tau/w$", ylabel=r"$\tilde\sigma(0)$ ($e^2/h$)")
    ax.set_ylim(2e-3, 4.5)
    ax.legend(loc="lower left")


def plot_curves(ax):
    for t in 0, 0.03, 0.1, 1:
        kf.plotting.plot_conductance(
            *zone(t), omega=OMEGA, summed=True, ax=ax, label=rf"$\tau/w = {t}$"
        )
    ax.lines[0].set(color="0.7")
    ax.set(ylim=(0, 2.7), xticks=ZONE_TICKS, title=r"$\nu = 2\pi w/25$")
    ax.legend(ncols=2, loc="upper center")


def plot_weight(ax):
    temperatures = np.geomspace(1e-2, 10, 4)
    ax.semilogx(
        temperatures, [weight(t) for t in temperatures], "o", label=r"$\tau > 0$"
    )
    ax.axhline(weight(0), color="k", linewidth=0.7, label=r"$\tau = 0$")
    ax.set_ylabel(r"weight $\int_0^\Omega \tilde\sigma\,dV$ ($w\,e^2/h$)")
    ax.set(xlabel=r"temperature $\tau/w$", ylim=(0, 1.5), title=r"$\nu = 2\pi w/25$")
    ax.legend(loc="lower left")


def main():
    figure, axes = subplots(1, 3, size=(13, 4.2), width_ratios=[4, 4, 3])
    plot_height(axes[0])
    plot_curves(axes[1])
    plot_weight(axes[2])
    axes[0].set_title(rf"$L$ = {LENGTH}, $\Omega = {OMEGA}w$")
    save(figure, __file__)


if __name__ == "__main__":
    main()

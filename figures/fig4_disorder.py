"""Fig. 4: disorder keeps the Majorana peak of σ̃, and lowers the others."""

import numpy as np

import kwant_floquet as kf
from paper_wire import (
    CASES,
    ZONE,
    ZONE_TICKS,
    disordered_wire,
    driven_wire,
    resolving_grid,
    save,
    subplots,
)

LENGTH, OMEGA = CASES["0"]
BIAS = OMEGA * np.linspace(*ZONE, 4001)
STRENGTH, SAMPLES = 0.28, 50


def averaged():
    def sample(rng):
        driven = disordered_wire(rng, STRENGTH, LENGTH, OMEGA)
        return kf.summed_conductance(driven, BIAS)

    return kf.average(sample, SAMPLES, seed=0)


def clean():
    driven = driven_wire(LENGTH, OMEGA)
    bias = resolving_grid(driven, BIAS[0], BIAS[-1], OMEGA, points=len(BIAS))
    return bias, kf.summed_conductance(driven, bias)


def plot(ax, reference, result):
    style = {"omega": OMEGA, "summed": True, "ax": ax}
    kf.plotting.plot_conductance(*reference, color="0.7", label="clean", **style)
    label = rf"$\mu_d = {STRENGTH}w$: mean of {SAMPLES} $\pm$ its error"
    kf.plotting.plot_conductance(
        BIAS, result.mean, error=result.error, color="C0", label=label, **style
    )
    ax.set(
        ylim=(0, 2.6), xticks=ZONE_TICKS, title=rf"$L$ = {LENGTH}, $\Omega = {OMEGA}w$"
    )
    ax.text(0, 2.05, "Majorana", ha="center")
    ax.text(0.5, 1.53, "trivial", ha="center")
    ax.legend(ncols=2, loc="upper center")


def main():
    figure, ax = subplots(size=(8, 4.5))
    plot(ax, clean(), averaged())
    save(figure, __file__)


if __name__ == "__main__":
    main()

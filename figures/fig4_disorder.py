"""Fig. 4: disorder keeps the Majorana peak of σ̃, and lowers the others."""

import numpy as np

import kwant_floquet as kf
from paper_wire import (
    CASES,
    disordered_wire,
    driven_wire,
    resolving_grid,
    save,
    subplots,
)

LENGTH, OMEGA = CASES["0"]
BIAS = OMEGA * np.linspace(-0.5, 0.5, 4001)


def averaged(strength=0.28, samples=50):
    def sample(rng):
        driven = disordered_wire(rng, strength, LENGTH, OMEGA)
        return kf.summed_conductance(driven, BIAS)

    return kf.average(sample, samples, seed=0)


def clean():
    driven = driven_wire(LENGTH, OMEGA)
    bias = resolving_grid(driven, BIAS[0], BIAS[-1], points=len(BIAS))
    return bias, kf.summed_conductance(driven, bias)


def plot(ax, reference, result):
    style = {"omega": OMEGA, "summed": True, "ax": ax}
    kf.plotting.plot_conductance(*reference, color="0.7", label="clean", **style)
    label = r"$\mu_d = 0.28w$: mean of 50 $\pm$ its error"
    kf.plotting.plot_conductance(
        BIAS, result.mean, error=result.error, color="C0", label=label, **style
    )
    ax.set(ylim=(0, 2.4), title=rf"$L$ = {LENGTH}, $\Omega = {OMEGA}w$")
    ax.legend(ncols=2, loc="upper center")


def main():
    figure, ax = subplots(size=(8, 4.5))
    plot(ax, clean(), averaged())
    save(figure, __file__)


if __name__ == "__main__":
    main()

"""Fig. S3: at low frequency, σ̃(Ω/2) has a peak if odd, and a dip if even.

That holds for a weaker contact and weaker disorder than the paper's, and fails for
the paper's. The script prints σ̃(Ω/2) of every sample.
"""

from typing import NamedTuple

import numpy as np

import kwant_floquet as kf
from paper_wire import Drive, disordered_wire, driven_wire, save, subplots


class Setting(NamedTuple):
    """The disorder strength, π/ν, and the number of samples."""

    strength: float
    divisor: int
    samples: int


LENGTH = 200
OMEGAS = {"odd": 0.76, "even": 0.848}
# The result of survey_low_frequency.py.
WIDEST_GAP = Drive(1.5, 2.3, 6.2)
# Rare samples fill the dip of the weak setting, so its mean needs more of them.
WEAK, PAPER = Setting(0.1, 100, 40), Setting(0.28, 25, 25)
# The distances of the biases from Ω/2, in units of Ω.
OFFSETS = np.linspace(-0.04, 0.04, 1601)
CENTRE = len(OFFSETS) // 2


def curve(driven):
    return kf.summed_conductance(driven, driven.omega * (0.5 + OFFSETS))


def clean_wire(omega, setting):
    return driven_wire(LENGTH, omega, WIDEST_GAP, np.pi / setting.divisor)


def sample_wire(rng, omega, setting):
    options = {"drive": WIDEST_GAP, "coupling": np.pi / setting.divisor}
    return disordered_wire(rng, setting.strength, LENGTH, omega, **options)


def averaged(omega, setting):
    return kf.average(
        lambda rng: curve(sample_wire(rng, omega, setting)), setting.samples, seed=0
    )


def plot(ax, parity, setting):
    omega = OMEGAS[parity]
    clean, result = curve(clean_wire(omega, setting)), averaged(omega, setting)
    heights = result.samples[:, CENTRE]
    print(parity, setting, heights.round(2), sep="\n", flush=True)

    bias, style = omega * (0.5 + OFFSETS), {"omega": omega, "summed": True, "ax": ax}
    kf.plotting.plot_conductance(bias, clean, color="0.6", label="clean", **style)
    label = f"mean of {setting.samples} ± its error"
    kf.plotting.plot_conductance(
        bias, result.mean, error=result.error, color="C0", label=label, **style
    )
    ax.plot(np.full_like(heights, 0.5), heights, "C3_", mew=0.7, label="each sample")
    ax.set_title(
        rf"{parity}: $\Omega = {omega}w$, $\nu = \pi w/{setting.divisor}$, "
        rf"$\mu_d = {setting.strength}w$; $\tilde\sigma(\Omega/2)$ = "
        f"{result.mean[CENTRE]:.2f} ± {result.error[CENTRE]:.2f}",
        fontsize=11,
    )
    # With room for the legend.
    ax.set_ylim(0, 1.25 * max(clean.max(), heights.max()))
    ax.legend(ncols=3, loc="upper center", columnspacing=1, handlelength=1.2)


def main():
    figure, axes = subplots(2, 2, size=(11, 7))
    for parity, (left, right) in zip(OMEGAS, axes, strict=True):
        plot(left, parity, WEAK)
        plot(right, parity, PAPER)
    delta, mu_1, mu_2 = WIDEST_GAP
    figure.suptitle(
        "Left: weak contact and disorder. Right: the paper's.\n"
        rf"$L$ = {LENGTH}, $\Delta = {delta}w$, $\mu = {mu_1}w$ and ${mu_2}w$"
    )
    save(figure, __file__)


if __name__ == "__main__":
    main()

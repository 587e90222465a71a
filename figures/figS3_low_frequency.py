"""Fig. S3: at low frequency, σ̃(Ω/2) has a peak if odd, and a dip if even.

That holds for a weaker contact and weaker disorder than the paper's, and fails for
the paper's. survey_low_frequency.py chooses the parameters.
"""

import numpy as np

import kwant_floquet as kf
from paper_wire import Drive, save, subplots
from survey_low_frequency import EVEN, LENGTH, ODD, average

CHOSEN = Drive(1.5, 2.3, 6.2)
# The disorder strength, and π/ν.
HOLDS, FAILS = (0.1, 100), (0.28, 25)
OFFSETS = np.linspace(-0.04, 0.04, 1601)
# Fewer than the paper's 20 to 25, since each takes several seconds.
SAMPLES = 4


def curve(omega, strength, divisor, samples=SAMPLES):
    return average(omega, CHOSEN, np.pi / divisor, strength, samples, 0, OFFSETS)


def plot(ax, omega, strength, divisor):
    clean, result = curve(omega, 0, divisor, 1), curve(omega, strength, divisor)
    bias, centre = omega * (0.5 + OFFSETS), abs(OFFSETS).argmin()
    style = {"omega": omega, "summed": True, "ax": ax}
    kf.plotting.plot_conductance(bias, clean.mean, color="0.6", label="clean", **style)
    value = rf"{result.mean[centre]:.2f} $\pm$ {result.error[centre]:.2f}"
    label = rf"$\mu_d = {strength}w$: {value} at $\Omega/2$"
    kf.plotting.plot_conductance(
        bias, result.mean, error=result.error, color="C0", label=label, **style
    )
    parity = "odd" if omega == ODD else "even"
    ax.set_title(rf"{parity}: $\Omega = {omega}w$, $\nu = \pi w/{divisor}$")
    ax.set_ylim(0, 4.6)
    ax.legend(ncols=2, loc="upper center")


def main():
    figure, axes = subplots(2, 2, size=(11, 7))
    for omega, (left, right) in zip((ODD, EVEN), axes, strict=True):
        plot(left, omega, *HOLDS)
        plot(right, omega, *FAILS)
    figure.suptitle(
        "Right: the paper's contact and disorder. Left: weaker ones.\n"
        f"Means of {SAMPLES} wires: $L$ = {LENGTH}, "
        rf"$\Delta = {CHOSEN.delta}w$, $\mu = {CHOSEN.mu_1}w$ and ${CHOSEN.mu_2}w$"
    )
    save(figure, __file__)


if __name__ == "__main__":
    main()

"""Fig. 2: σ of the static wire with one lead, and the weak-contact peak heights."""

import numpy as np

import kwant_floquet as kf
from paper_wire import resolving_grid, save, subplots

# Between the Majorana and the lowest bulk level.
BAND_BOTTOM = 1.1


def static_wire(coupling=np.pi / 25):
    wire = kf.models.wire(80, delta=0.6, leads=1, coupling=coupling)
    # A constant waveform; Ω only has to be too large to fold the spectrum.
    return kf.lift(wire.finalized(), 10.0, {"mu": kf.Square(0.25, 0.25)})


def plot(ax, driven, low, high):
    bias, peaks = resolving_grid(driven, low, high), kf.resonances(driven)
    sigma = kf.conductance(driven, bias)
    kf.plotting.plot_conductance(
        bias, sigma, ax=ax, color="k", linewidth=0.6, label="exact"
    )
    # The far Majorana does not reach the lead, and so has no peak.
    shown = peaks.widths > 1e-12
    ax.plot(peaks.positions[shown], peaks.heights[shown], "o", ms=3, label="Eq. 7")
    ax.set(xlim=(low, high), xlabel="bias $V/w$")


def mark_overlap(ax, driven):
    """Point at the positive level that Eq. 7 misses most."""
    peaks = kf.resonances(driven)
    upper = peaks.positions > BAND_BOTTOM
    positions, heights = peaks.positions[upper], peaks.heights[upper]
    worst = abs(kf.conductance(driven, positions) - heights).argmax()
    ax.annotate(
        "two levels overlap",
        (positions[worst], heights[worst]),
        (0, 20),
        textcoords="offset points",
        ha="center",
        arrowprops={"arrowstyle": "->", "shrinkB": 3},
    )
    ax.set_ylim(top=2.5)


def main():
    figure, (whole, band) = subplots(2, size=(8, 6))
    plot(whole, static_wire(), -2.5, 2.5)
    plot(band, static_wire(), BAND_BOTTOM, 2.3)
    whole.set_title(r"$L$ = 80, $\Delta = 0.6w$, $\mu = 0.25w$, $\nu = \pi w/25$")
    band.set_title("the upper band, enlarged")
    mark_overlap(band, static_wire())
    band.legend()
    save(figure, __file__)


if __name__ == "__main__":
    main()

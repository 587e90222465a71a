"""Plots with labelled axes. Each function draws on `ax`, and returns it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks

__all__ = ["plot_conductance", "plot_quasienergies"]

# Half a zone in units of Ω, and room for the dots on its edge.
_HALF_HEIGHT = 0.52


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots()[1]


def _style(given: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    from matplotlib import cbook, lines

    return {**defaults, **cbook.normalize_kwargs(given, lines.Line2D)}


def plot_conductance(
    bias: ArrayLike,
    conductance: ArrayLike,
    *,
    omega: float | None = None,
    summed: bool = False,
    error: ArrayLike | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Plot σ or σ̃ against the bias.

    Parameters
    ----------
    bias : array
        In energy units.
    conductance : array
        In e²/h.
    omega : float, optional
        If given, the bias is shown in units of Ω.
    summed : bool
        Label the curve as σ̃, and mark 2 e²/h.
    error : array, optional
        Shade this much on both sides of the curve.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    **style
        Passed on to `ax.plot`.
    """
    x = _checks.real_array("bias", bias) / (
        1 if omega is None else _checks.positive("omega", omega)
    )
    y, ax = np.asarray(conductance), _axes(ax)
    (line,) = ax.plot(x, y, **_style(style, linewidth=1))
    if error is not None:
        ax.fill_between(
            x,
            y - np.asarray(error),
            y + np.asarray(error),
            color=line.get_color(),
            alpha=0.3,
            lw=0,
        )
    if summed:
        ax.axhline(2, color="0.6", linestyle=":", linewidth=1, zorder=0)
    ax.set_xlabel(r"bias $V$ (energy units)" if omega is None else r"bias $V/\Omega$")
    ax.set_ylabel((r"$\tilde\sigma$" if summed else r"$\sigma$") + r" ($e^2/h$)")
    ax.margins(x=0)
    return ax


def plot_quasienergies(
    x: ArrayLike,
    quasienergies: ArrayLike,
    omega: ArrayLike,
    *,
    zone_centre: float | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Plot quasienergies, in units of Ω, as dots against a parameter.

    Parameters
    ----------
    x : array
        The parameter, such as a momentum. Label its axis yourself.
    quasienergies : array
        In energy units, with one row for each `x`.
    omega : float or array
        Ω, or one Ω for each `x`.
    zone_centre : float, optional
        Fold the levels into the zone of width Ω around this value, in units of Ω.
        With 0.25, the gaps at 0 and at Ω/2 both lie inside the plot. By default the
        levels are drawn as they are, and the plot spans -Ω/2 to Ω/2.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    **style
        Passed on to `ax.plot`.
    """
    levels = _checks.real_array("quasienergies", quasienergies)
    points = _checks.real_array("x", x)
    if levels.ndim != 2 or points.shape != levels.shape[:1]:
        raise ValueError("`quasienergies` must have one row for each value of `x`.")
    levels = levels / _checks.real_array("omega", omega).reshape(-1, 1)
    centre = 0.0
    if zone_centre is not None:
        centre = _checks.real("zone_centre", zone_centre)
        levels = levels - np.ceil(levels - centre - 0.5)
    ax = _axes(ax)
    dots = _style(style, linestyle="none", marker=".", markersize=1.5, color="C0")
    ax.plot(np.repeat(points, levels.shape[1]), levels.ravel(), **dots)
    ax.set_ylabel(r"quasienergy $\epsilon/\Omega$")
    ax.set_ylim(centre - _HALF_HEIGHT, centre + _HALF_HEIGHT)
    ax.margins(x=0)
    return ax

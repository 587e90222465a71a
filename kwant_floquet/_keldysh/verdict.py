"""Add up the errors of one bias, and warn if they exceed `tol`."""

import numpy as np

from .._checks import Array, warn_accuracy
from .._thresholds import EPSILON, KELDYSH_SHARE, RELAXATION_ERROR
from .attempt import Currents
from .bias_point import BiasPoint
from .slopes import Sweep


def judge(
    point: BiasPoint,
    result: Currents,
    times: Array,
    sweep: Sweep | None,
    cutoff: float,
    stop: str,
) -> None:
    """Report the error, and name its largest cause if it misses `tol`. That of the
    window is `cutoff`, and `stop` says where and why it has stopped growing."""
    accuracy, divided = point.accuracy, point.gauge.divided
    rounding = result.rounding + RELAXATION_ERROR * point.gauge.relaxation
    # The phase of a late time has a rounding of its own.
    turns = abs(result.frequencies) * abs(times).max()
    rounding += (abs(result.harmonics) @ np.minimum(EPSILON * turns, 2)).max()
    kick_error = divided.phase_error * divided.device.omega
    error = (
        result.integral_error
        + cutoff
        + result.bound_state_error
        + result.degeneracy_error
        + rounding
        + kick_error
    )
    accuracy.report(error)
    if error <= accuracy.tol:
        return
    unit, subject = accuracy.asked / accuracy.tol, "conductance" if sweep else "current"
    share = "current"
    if point.is_local:
        subject, share = "expectation value", "a value of `operator`"
    missed = f"the {subject} has an estimated error of {unit * error:.1g}"
    causes = [
        (
            # The rounding of a bound state is about as large as its own error.
            rounding - result.bound_state_error,
            f"{missed}, from rounding. Loosen `tol`, or give a small `dynes`."
            + " Or ask for `times` within the first periods." * (not point.is_mean),
        ),
        (
            kick_error,
            f"{missed}, since a very narrow step is taken as a kick. Loosen `tol`.",
        ),
        (
            result.degeneracy_error,
            f"the ground state is not unique: a level that carries {share} lies at "
            "the Fermi level, up to rounding. The result is between those of its "
            "two occupations. Move the phase or the level slightly, or give a "
            "`temperature`.",
        ),
        (
            result.bound_state_error,
            f"the steady state is not unique: a bound state changes the {subject} by "
            f"up to {unit * result.bound_state_error:.1g}, and no lead "
            "reaches it, or too slowly to be resolved. Its occupation then depends on "
            "its past. Say how it relaxes, with `dynes` or with a weak normal lead.",
        ),
    ]
    if cutoff > KELDYSH_SHARE * accuracy.tol:
        cure = "Loosen `tol`" + ", or set `sidebands`" * (not point.is_local)
        causes.append((cutoff, f"{missed} {stop}. {cure}."))
    # The quadrature warns of its own failure.
    if (
        result.integral_error <= KELDYSH_SHARE * accuracy.tol
        or max(causes)[0] > result.integral_error
    ):
        # A system with no leads has a bath in their place, whose coupling is zero.
        is_closed = divided.leads[0].constant_coupling == 0
        case = f"At the potentials {point.gauge.potentials.tolist()}"
        warn_accuracy(f"{'With no leads' if is_closed else case}, {max(causes)[1]}")

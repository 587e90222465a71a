"""Current, heat, absorbed power and noise."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._calls import calculation
from .._checks import Array, OutOfReach, Params
from .._sambe.lift import FloquetSystem
from .._solvers.registry import checked_accuracy
from .._thresholds import FINEST
from .bias_window import integral_over_bias
from .circuit import Circuit
from .integrands import AbsorbedPower, ChargeCurrent, HeatCurrent, Noise


@calculation
def current(
    driven: FloquetSystem,
    potentials: ArrayLike,
    *,
    temperature: ArrayLike = 0,
    params: Params = None,
    tol: float | None = None,
    sidebands: int | None = None,
    solver: str = "auto",
    dynes: float = 0,
    quantity: Any = None,
) -> Array:
    """Return the dc current from each lead into the system, pumping included.

    Between superconductors, that is the supercurrent, or the current of multiple
    Andreev reflection under a bias. Any bias may come with a drive. Where twice the
    bias is a fraction p/q of Ω, it is that of the Shapiro step at the system's phase.

    Parameters
    ----------
    driven : FloquetSystem
        The result of `lift`.
    potentials : array
        The last axis holds each lead's potential, in energy units. Further axes
        make an I-V curve, whose points share work. A potential sets the Fermi level
        of a normal lead, and shifts a superconducting one as a whole.
    temperature : float or array
        One for all leads, or one per lead; broadcast with `potentials`.
    params : dict, optional
        The values of the static parameters, as in Kwant.
    tol : float, optional
        The absolute error allowed, in the units of the result. The default is 1e-3
        times an energy: Ω plus the bias plus the temperature, or the largest hopping
        if that is less. With no Ω, the gap takes its place. For heat and power the
        default is 1e-3 times the square.
    sidebands : int, optional
        Keep only the energies within (`sidebands` + 1/2)·Ω of zero, and warn if the
        Fermi levels lie outside. For junctions and `quantity`, see docs/solvers.md. By
        default the cut-off is chosen, and checked, from `tol`.
    solver : str
        As for `conductance`.
    dynes : float
        A broadening of the superconducting leads and their electrodes, in energy
        units: their energy E becomes E + i `dynes`. If no lead is superconducting, it
        broadens the sites with pairing.
    quantity : matrix, dict by site family, or function of the site, optional
        What is counted in place of the charge, such as σ_z for a spin current. With
        holes, give it as it would enter H. A lead that does not conserve it gets NaN.

    Returns
    -------
    array
        The currents in e/h times energy, with the leads on the last axis. One
        charge per cycle is a current of Ω.

    Warns
    -----
    AccuracyWarning
        If `tol` is out of reach, or the steady state is not unique.

    Examples
    --------
    Within the bias window, a narrow level carries π times its `coupling`.

    >>> import kwant_floquet as kf
    >>> level = kf.lift(kf.models.wire(1, coupling=0.01).finalized())
    >>> kf.current(level, [2, -2], params={"mu": 0.5}, tol=1e-5).round(3)
    array([ 0.031, -0.031])
    """
    circuit = Circuit(driven, potentials, temperature, params, allows_junction=True)
    dynes, reason = _checks.non_negative("dynes", dynes), ""
    is_grounded = not dynes and not circuit.biased
    # With `sidebands`, a `quantity` is counted in the window of Keldysh's formula.
    if quantity is not None and is_grounded and sidebands is None:
        return circuit.conserved_currents(quantity, tol, solver)
    is_plain = quantity is None and is_grounded
    if circuit.shares_supercurrent or not is_plain:
        try:
            accuracy_in = functools.partial(checked_accuracy, tol, sidebands, solver)
            result = circuit.keldysh_currents(None, quantity, dynes, accuracy_in)
            return result.reshape(*circuit.shape, circuit.count)
        except OutOfReach as error:
            # Scattering amplitudes still give the currents of the normal leads.
            if not is_plain or len(circuit.superconductors) < 2:
                raise
            reason = str(error)
    accuracy = circuit.accuracy(tol, sidebands, solver, ChargeCurrent.energy_power)
    result = np.zeros((*circuit.shape, circuit.count))
    if circuit.conservation().any():
        result = circuit.integral(
            ChargeCurrent(circuit.device), circuit.summed(accuracy)
        )
    result = result @ circuit.conservation().T
    result[..., circuit.unknown(reason)] = np.nan
    return np.asarray(result)


@calculation
def instantaneous_current(
    driven: FloquetSystem,
    potentials: ArrayLike,
    times: ArrayLike,
    *,
    temperature: ArrayLike = 0,
    params: Params = None,
    tol: float | None = None,
    sidebands: int | None = None,
    solver: str = "auto",
    dynes: float = 0,
    quantity: Any = None,
) -> Array:
    """Return I(t) from each lead into the system, in the steady state.

    Its mean is `current`. It counts the particles that cross each contact, with no
    displacement current, so the sum over leads is the rate at which charge builds up.
    Cells that `attach_lead` has added belong to the lead.

    Parameters
    ----------
    driven, potentials, temperature, params, sidebands, solver, dynes
        As for `current`.
    times : float or array
        In inverse energy units. Superconductors have their own phases at t = 0.
    tol : float, optional
        The absolute error allowed at each time, with the default of `current`.
    quantity : matrix, dict by site family, or function of the site, optional
        What is counted in place of the charge, as for `current`: σ_x, for one, gives
        the ac spin current of a precessing magnet. It is counted as it leaves the lead
        itself, and not where an electrode ends, which need not conserve it. A lead that
        does not conserve it gets NaN.

    Returns
    -------
    array
        In e/h times energy, or in the unit of `quantity` times energy/h. Its axes are
        those of `potentials` less the last, those of `times`, and the lead. A single
        time counts as an axis of length 1.

    Warns
    -----
    AccuracyWarning
        If `tol` is out of reach, as it may be at a jump of the drive; or if the
        steady state is not unique.
    """
    times = np.atleast_1d(_checks.real_array("times", times))
    circuit = Circuit(driven, potentials, temperature, params, allows_junction=True)
    dynes = _checks.non_negative("dynes", dynes)
    # Either way may ask for it, and a `tol` below rounding should warn once.
    accuracy_in = functools.cache(
        functools.partial(checked_accuracy, tol, sidebands, solver)
    )
    wanted = times.ravel(), quantity
    result = None if dynes else circuit.compressed_currents(*wanted, accuracy_in)
    if result is None:
        result = circuit.keldysh_currents(*wanted, dynes, accuracy_in)
    return result.reshape(*circuit.shape, *times.shape, circuit.count)


@calculation
def heat_current(
    driven: FloquetSystem,
    potentials: ArrayLike,
    *,
    temperature: ArrayLike = 0,
    params: Params = None,
    tol: float | None = None,
    sidebands: int | None = None,
    solver: str = "auto",
) -> Array:
    """Return the heat current from each lead into the system.

    It is the energy current minus V·I, so a lead that warms up has a negative one.

    Parameters
    ----------
    driven, potentials, temperature, params, tol, sidebands, solver
        As for `current`.

    Returns
    -------
    array
        In energy²/h, with the leads on the last axis.

    Raises
    ------
    OutOfReach
        If a `Kick` acts on the contact of a wide-band lead, so that it diverges.
    """
    circuit = Circuit(driven, potentials, temperature, params)
    circuit.require_finite("heat current")
    accuracy = circuit.accuracy(tol, sidebands, solver, HeatCurrent.energy_power)
    return circuit.integral(HeatCurrent(circuit.device), accuracy)


@calculation
def absorbed_power(
    driven: FloquetSystem,
    potentials: ArrayLike,
    *,
    temperature: ArrayLike = 0,
    params: Params = None,
    tol: float | None = None,
    sidebands: int | None = None,
    solver: str = "auto",
) -> Any:
    """Return the mean power P that the electrons take from the drive.

    The first law reads P + Σ V·`current` + Σ `heat_current` = 0.

    Parameters
    ----------
    driven, potentials, temperature, params, tol, sidebands, solver
        As for `current`.

    Returns
    -------
    float or array
        In energy²/h, with the shape of `potentials` less its last axis.

    Raises
    ------
    OutOfReach
        If a `Kick` acts on the contact of a wide-band lead, so that it diverges.
    """
    circuit = Circuit(driven, potentials, temperature, params)
    circuit.require_finite("absorbed power")
    accuracy = circuit.accuracy(tol, sidebands, solver, AbsorbedPower.energy_power)
    return circuit.integral(AbsorbedPower(circuit.device), accuracy)[..., 0][()]


@calculation
def noise(
    driven: FloquetSystem,
    potentials: ArrayLike,
    *,
    temperature: ArrayLike = 0,
    params: Params = None,
    tol: float | None = None,
    sidebands: int | None = None,
    solver: str = "auto",
) -> Array:
    """Return the zero-frequency noise S_κλ = 2 ∫ dt ⟨δI_κ(t) δI_λ(0)⟩.

    It holds the thermal, shot and photon-assisted parts. In this convention
    Poisson noise is ``2|I|``, and Johnson-Nyquist noise is 4 G times the temperature.

    Parameters
    ----------
    driven, potentials, temperature, params, tol, sidebands, solver
        As for `current`.

    Returns
    -------
    array
        In e²/h times energy, with the leads κ and λ on the last two axes.
    """
    circuit = Circuit(driven, potentials, temperature, params)
    accuracy = circuit.accuracy(tol, sidebands, solver, Noise.energy_power)
    integrand = Noise(circuit.device, circuit.conservation())
    rows, cols = integrand.pairs
    result = np.empty((*circuit.shape, circuit.count, circuit.count))
    result[..., rows, cols] = result[..., cols, rows] = circuit.integral(
        integrand, accuracy
    )
    unknown = circuit.unknown()
    result[..., unknown, :] = result[..., unknown] = np.nan
    return result


@calculation
def fano_factor(
    driven: FloquetSystem,
    potentials: ArrayLike,
    *,
    lead: int = 0,
    temperature: ArrayLike = 0,
    params: Params = None,
    tol: float = 1e-3,
    sidebands: int | None = None,
    solver: str = "auto",
) -> Any:
    """Return the Fano factor ``S / 2|I|`` of one normal lead.

    Parameters
    ----------
    driven, potentials, temperature, params, sidebands, solver
        As for `current`.
    lead : int
        Where the current and its noise are measured.
    tol : float
        The error allowed: absolute up to a Fano factor of 1, and relative beyond.

    Returns
    -------
    float or array
        With the shape of `potentials` less its last axis. It is NaN, with a
        warning, where no current flows.
    """
    circuit = Circuit(driven, potentials, temperature, params)
    accuracy = circuit.accuracy(tol, sidebands, solver, energy_power=0)
    device = circuit.device
    lead = device.measured_lead(lead)
    result = np.full(len(circuit.reservoirs.potentials), np.nan)
    todo = np.arange(len(result))
    unit = driven.omega or circuit.energy_unit()
    error, floor = accuracy.tol * unit / 30, FINEST * unit
    # A small current needs a smaller absolute error, which only a first pass tells.
    while len(todo):
        absolute = dataclasses.replace(accuracy, tol=error, unit=unit)
        reservoirs = circuit.reservoirs[todo]
        flow = abs(
            integral_over_bias(device, ChargeCurrent(device), reservoirs, absolute)[
                :, lead
            ]
        )
        needed = accuracy.tol * flow / 1.5
        done = (needed >= error) | ((error <= floor) & (flow > 100 * floor))
        if done.any():
            integrand = Noise(device, np.eye(circuit.count)[[lead]])
            result[todo[done]] = integral_over_bias(
                device, integrand, reservoirs[done], absolute
            )[:, 0] / (2 * flow[done])
        if error <= floor:
            if (needed < error).any():
                _checks.warn_accuracy(
                    f"The current in lead {lead} is as small as {flow.min():.1g}, and "
                    f"known to {floor:.1g} only. The Fano factor misses `tol` there, "
                    f"and is NaN where the current may be zero."
                )
            break
        todo = todo[~done]
        error = max(needed[~done].max(initial=0) / 10, error * 1e-4, floor)
    return result.reshape(circuit.shape)[()]

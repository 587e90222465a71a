"""Kwant's own operators in the steady state."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _memory
from .._accuracy.panels import ORDER
from .._calls import calculation
from .._checks import Array, Params
from .._drives.waveforms import TURN
from .._keldysh.currents import KeldyshCurrents
from .._keldysh.divided import DividedDevice
from .._keldysh.observable import Observable
from .._sambe.lift import FloquetSystem
from .._solvers.registry import checked_accuracy
from .._system.closed import is_closed
from .._system.driven import require_driven
from .._system.operators import LocalOperator, read_operator, require_operator
from .._thresholds import SINGULAR_ROUNDING
from .circuit import Circuit

# A panel of an integral, and the sum over the sea, each hold about so many results.
_COPIES = 8 * ORDER


def _half_filled(operator: LocalOperator, omega: float, times: Array | None) -> Array:
    """Tr O / 2, the value where every orbital is half full, on (time, output)."""
    if times is None:
        traces = operator.traces.harmonics(np.zeros(1, int))
    else:
        traces = operator.traces.values(omega * times % TURN)
    traces = traces / 2 * (not operator.is_flow)
    return traces.sum(axis=1, keepdims=True) if operator.is_summed else traces


def _steady_values(
    circuit: Circuit,
    divided: DividedDevice,
    operator: LocalOperator,
    times: Array | None,
    tol: Any,
) -> Array:
    """Return the axes (case, time, output)."""
    device, cases = circuit.device, len(circuit.reservoirs.potentials)
    energy = circuit.energy_unit(circuit.natural_gap(divided))
    # Keldysh's formula counts errors as currents. This `weight` makes one of a value.
    weight = TURN
    if not operator.is_flow:
        weight = energy = max(energy, SINGULAR_ROUNDING * divided.scale)
    unit = operator.unit / weight
    accuracy = checked_accuracy(tol, None, "auto", energy * unit).in_unit(unit)
    shape = cases, 1 if times is None else len(times), operator.count
    size = _memory.COMPLEX_BYTES * (cases + _COPIES) * float(shape[1] * shape[2])
    _memory.require(size, "This result", "Ask for fewer `times`, or a smaller `where`")
    result = np.zeros(shape, complex)
    if not result.size:
        return result
    result += device.share * _half_filled(operator, device.omega, times)
    # The errors of the real and the imaginary part add in squares.
    accuracy = dataclasses.replace(
        accuracy, tol=accuracy.tol / len(operator.parts) ** 0.5
    )
    reservoirs = circuit.rounded_potentials(), circuit.reservoirs.temperatures
    for part in range(len(operator.parts)):
        observable = Observable(divided, operator, part, device.share * weight, times)
        if observable.is_empty:
            accuracy.report(0)
            continue
        engine = KeldyshCurrents(
            divided, *reservoirs, times, accuracy, None, observable
        )
        result += 1j**part * unit * engine.solve().reshape(shape)
    return result


@calculation
def expectation(
    driven: FloquetSystem,
    operator: Any,
    potentials: ArrayLike,
    *,
    times: ArrayLike | None = None,
    temperature: ArrayLike = 0,
    params: Params = None,
    tol: float | None = None,
    dynes: float = 0,
) -> Any:
    """Return the value of one of Kwant's operators in the steady state, s Tr(ρ O).

    The state holds the filled sea and the bound states. The factor s is ½ in a system
    with holes, and 1 otherwise. A current has the hoppings of each moment, in the gauge
    that you wrote. So 2π times a `Current` of the charge through a cut is `current`.

    Parameters
    ----------
    driven : FloquetSystem
        The result of `lift`.
    operator : kwant.operator.Density, Current or Source
        Made from ``driven.system``, with any `onsite`, `where` and `sum`. An `onsite`
        that takes a driven parameter, or the time, follows it.
    potentials : array
        As for `current`. Give ``[]`` for a system with no leads. That is in
        equilibrium at the Fermi level 0. If it is driven, it needs pairing and `dynes`.
    times : float or array, optional
        In inverse energy units. By default the result is the mean over time.
    temperature, params, dynes
        As for `current`.
    tol : float, optional
        The absolute error allowed in each value, in the units of the result. The
        default is 1e-3 times the largest entry of `onsite`. For a `Current` or a
        `Source`, that is multiplied by the energy in the default of `current`, over 2π.

    Returns
    -------
    float or array
        In Kwant's units: those of `onsite` for a `Density`, and those times energy/ħ
        otherwise. The axes are those of `potentials` less the last, those of `times`,
        and that of `where` unless the operator has `sum`. A single time counts as an
        axis of length 1. As in Kwant, it is complex with ``check_hermiticity=False``.

    Warns
    -----
    AccuracyWarning
        If `tol` is out of reach, or the state is not unique.

    Examples
    --------
    Two sites with no leads share one particle, which prefers the lower one.

    >>> import kwant
    >>> import kwant_floquet as kf
    >>> lat, syst = kwant.lattice.chain(norbs=1), kwant.Builder()
    >>> syst[lat(0)], syst[lat(1)], syst[lat(0), lat(1)] = -3, 3, 4
    >>> dimer = kf.lift(syst.finalized())
    >>> kf.expectation(dimer, kwant.operator.Density(dimer.system), []).round(3)
    array([0.8, 0.2])
    """
    require_operator(operator, require_driven(driven))
    dynes = _checks.non_negative("dynes", dynes)
    if times is not None:
        times = np.atleast_1d(_checks.real_array("times", times))
    circuit = Circuit.of_any(driven, potentials, temperature, params)
    if is_closed(driven) and circuit.device.is_driven and not dynes:
        raise ValueError(
            "The steady state of a driven system with no leads is not unique: it "
            "depends on how the drive was switched on. Say how the system relaxes, "
            "with a weak lead from kf.attach_wide_band_lead or, if it has pairing, "
            "with `dynes`."
        )
    divided = circuit.divided(circuit.biased, None, dynes)
    h = circuit.device.hamiltonian
    local = read_operator(operator, driven, h, params, divided.particle_hole)
    moments = None if times is None else times.ravel()
    result = _steady_values(circuit, divided, local, moments, tol)
    shape = *circuit.shape, *(() if times is None else times.shape)
    result = result.reshape(*shape, local.count)
    result = result.real if len(local.parts) == 1 else result
    return (result[..., 0] if local.is_summed else result)[()]

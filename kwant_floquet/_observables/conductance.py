"""Differential conductance, and its sum over sidebands."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _memory
from .._accuracy.tolerance import Accuracy
from .._arrays import first_zone
from .._calls import calculation
from .._checks import Array, OutOfReach, Params
from .._sambe.channels import CHARGES
from .._sambe.lift import FloquetSystem
from .._sambe.sidebands import covering_window
from .._solvers.registry import checked_accuracy
from .._system.device import Device
from .._system.driven import require_driven
from .._thresholds import SAME_NUMBER, SUM_ROUNDING
from .circuit import Circuit, lead_potentials
from .thermal import ThermalAverage
from .transfer import Transfer


def _matrix(
    device: Device,
    biases: Array,
    temperature: float,
    leads: Sequence[int],
    accuracy: Accuracy,
    summed: bool,
    terms: int = 1,
) -> Array:
    """G[κ, λ] of (F5), for κ and λ in `leads`. A sum of so many `terms`, which are
    whole photons apart, is within `tol` too."""
    shape = (*biases.shape, len(leads), len(leads))
    if not biases.size or not leads:
        return np.zeros(shape)
    # Each entry adds the errors of electrons and holes.
    accuracy = dataclasses.replace(accuracy, tol=accuracy.tol / (1 + device.has_holes))
    accuracy = dataclasses.replace(accuracy, tol=accuracy.tol / terms)
    transfer = Transfer(device, accuracy, leads, summed, terms)
    energies = transfer.reduce(biases.ravel())
    # Below this, Fermi tails are narrower than the rounding of the bias.
    if temperature <= SUM_ROUNDING * max(abs(energies).max(), device.energy_scale):
        net = transfer.at(energies)
    else:
        period = device.omega if transfer.is_periodic else None
        net = transfer.averaged(
            ThermalAverage(energies, temperature, period, accuracy.tol)
        )
    return np.asarray(
        0.0 - np.einsum("q,ekql->ekl", CHARGES, net[:, leads]).reshape(shape)
    )


def _checked(
    driven: Any,
    bias: Any,
    temperature: Any,
    params: Params,
    allows_junction: bool = False,
) -> tuple[Device, Array, float]:
    require_driven(driven)
    biases = _checks.real_array("bias", bias)
    temperature = _checks.real("temperature", _checks.temperatures(temperature))
    return driven._device(params, allows_junction), biases, temperature


def _levels(biases: Array, lead: int, potentials: Any, count: int) -> Array:
    """The potentials of `count` leads, with the `biases` added to that of `lead`."""
    given = (
        np.zeros(count) if potentials is None else lead_potentials(potentials, count)
    )
    try:
        return np.asarray(given + biases[..., None] * np.eye(count)[lead])
    except ValueError:
        raise ValueError(
            f"`bias` has the shape {biases.shape}, which does not broadcast with the "
            f"shape {given.shape[:-1]} that `potentials` has before its last axis. For "
            "a map, give `bias` a further axis, as in bias[:, None]."
        ) from None


def _checked_range(within: Any) -> tuple[float, float]:
    ends = _checks.real_array("within", within)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise ValueError(
            f"`within` must be a pair (low, high) of biases, with low ≤ high, and not "
            f"{within!r}."
        )
    return float(ends[0]), float(ends[1])


def _summed_within(
    device: Device,
    biases: Array,
    limits: tuple[float, float],
    temperature: float,
    lead: int,
    accuracy: Accuracy,
) -> Array:
    """The sum of σ over the biases V + nΩ that lie within the `limits`."""
    omega = device.omega
    rests = first_zone(biases.ravel(), omega)
    zones = covering_window(limits, omega, 0, 1)
    what = f"Summing {len(zones)} biases for each of {rests.size}"
    _memory.require(500.0 * len(zones) * rests.size, what, "Use a narrower `within`")
    terms = rests[:, None] + omega * np.array(zones)
    # A bias that misses an end by rounding was meant to lie on it.
    slack = SAME_NUMBER * omega
    is_summed = (terms >= limits[0] - slack) & (terms <= limits[1] + slack)
    values, count = np.zeros(terms.shape), is_summed.sum(axis=1).max(initial=1)
    values[is_summed] = _matrix(
        device, terms[is_summed], temperature, [lead], accuracy, False, count
    )[:, 0, 0]
    return np.asarray(values.sum(axis=1).reshape(biases.shape))


@calculation
def conductance(
    driven: FloquetSystem,
    bias: ArrayLike,
    *,
    lead: int = 0,
    temperature: float = 0,
    params: Params = None,
    tol: float = 1e-3,
    sidebands: int | None = None,
    solver: str = "auto",
    potentials: ArrayLike | None = None,
    dynes: float = 0,
) -> Any:
    """Return the differential conductance σ(V) = ∂I/∂V of one lead.

    For a normal lead it is (F5) of docs/theory.md. If a sideband lies exactly on a band
    edge, the result is the limit from above. For a superconducting lead it is the slope
    of `current`, without the jumps of Shapiro steps: see docs/junctions.md.

    Parameters
    ----------
    driven : FloquetSystem
        The result of `lift`.
    bias : float or array
        The lead's potential V, in energy units. The scattering region is at 0.
    lead : int
        The lead that is biased and measured. It may be superconducting.
    temperature : float
        The temperature of the leads, in energy units.
    params : dict, optional
        The values of the static parameters, as in Kwant.
    tol : float
        The absolute error allowed, in e²/h.
    sidebands : int, optional
        Solve exactly the problem truncated to -`sidebands`..`sidebands` around each
        bias. By default the cut-off is chosen, and checked, from `tol`.
    solver : {"auto", "kwant", "modes", "reduced", "sparse"}
        "kwant" is Kwant's S-matrix solver, the reference. "modes" diagonalizes the
        one-period propagator once for all biases. "sparse" solves with batched
        self-energies. "reduced" compresses a large device into a small one, as suits a
        slow drive. "auto" takes the cheapest of the last three.
    potentials : array, optional
        The potentials of all leads on the last axis, as for `current`; by default 0.
        `bias` adds to that of `lead`, and broadcasts with the other axes.
    dynes : float
        A broadening of the superconducting leads, in energy units, as for `current`.

    Returns
    -------
    float or array
        σ in e²/h, with the shape of `bias`, or that of its broadcast. It is NaN, with a
        warning, for a superconductor of an undriven junction where all of those have
        one potential.

    Warns
    -----
    AccuracyWarning
        If `tol` is out of reach.

    Examples
    --------
    A driven level has a peak at each sideband, as high as a Bessel function squared.

    >>> import kwant_floquet as kf
    >>> level = kf.models.wire(1, coupling=0.01).finalized()
    >>> driven = kf.lift(level, 1, {"mu": kf.Cosine(1.5)})
    >>> kf.conductance(driven, [0, 1, 2]).round(2)
    array([0.26, 0.31, 0.05])
    """
    accuracy = checked_accuracy(tol, sidebands, solver)
    dynes = _checks.non_negative("dynes", dynes)
    device, biases, temperature = _checked(driven, bias, temperature, params, True)
    lead = _checks.lead_number("lead", lead, len(device.leads))
    levels = _levels(biases, lead, potentials, len(device.leads))
    is_junction = dynes or any(
        x.number == lead or x.voltage is not None or levels[..., x.number].any()
        for x in device.leads
        if x.is_superconducting
    )
    if not device.leads[lead].is_superconducting:
        device.measured_lead(lead)
    if is_junction:
        circuit = Circuit(driven, levels, temperature, params, allows_junction=True)
        return circuit.keldysh_conductance(lead, dynes, accuracy)[()]
    own = levels[..., lead]
    return _matrix(device, own, temperature, [lead], accuracy, False)[..., 0, 0][()]


@calculation
def summed_conductance(
    driven: FloquetSystem,
    bias: ArrayLike,
    *,
    lead: int = 0,
    temperature: float = 0,
    params: Params = None,
    tol: float = 1e-3,
    sidebands: int | None = None,
    solver: str = "auto",
    within: tuple[float, float] | None = None,
) -> Any:
    """Return σ̃(V) = Σₙ σ(V + nΩ), which is 2 e²/h at a Floquet Majorana.

    Parameters
    ----------
    driven, bias, lead, temperature, params, tol, sidebands, solver
        As for `conductance`. With `sidebands`, the sum runs over the sidebands of
        one truncated problem around each bias.
    within : (float, float), optional
        Sum only the biases V + nΩ from `low` to `high`, in energy units and with both
        ends, as an experiment does. By default the sum runs over the lead's whole
        band, which is out of reach if that is thousands of photons wide. With
        `sidebands`, each term is then that of `conductance`.

    Returns
    -------
    float or array
        σ̃ in e²/h, with the shape of `bias`.

    Examples
    --------
    >>> import kwant_floquet as kf
    >>> driven = kf.lift(kf.models.wire(40).finalized(), 6, {"mu": kf.Square(2.1, 4.8)})
    >>> kf.summed_conductance(driven, [0, 3]).round(2)  # a Majorana at Ω/2
    array([0., 2.])
    """
    accuracy = checked_accuracy(tol, sidebands, solver)
    require_driven(driven)._frequency("A sum over sidebands")
    limits = None if within is None else _checked_range(within)
    device, biases, temperature = _checked(driven, bias, temperature, params)
    lead = device.measured_lead(lead)
    if limits:
        return _summed_within(device, biases, limits, temperature, lead, accuracy)[()]
    try:
        return _matrix(device, biases, temperature, [lead], accuracy, True)[..., 0, 0][
            ()
        ]
    except OutOfReach as error:
        raise OutOfReach(
            "This sum runs over the whole band of the lead. To sum only the biases "
            f"that are measured, give `within=(low, high)`. {error}"
        ) from None


@calculation
def conductance_matrix(
    driven: FloquetSystem,
    bias: ArrayLike,
    *,
    leads: Sequence[int] | None = None,
    temperature: float = 0,
    params: Params = None,
    tol: float = 1e-3,
    sidebands: int | None = None,
    solver: str = "auto",
) -> Array:
    """Return G[κ, λ] = ∂I_κ/∂V_λ, at V_λ = `bias`.

    Currents are positive from a lead into the system.

    Parameters
    ----------
    driven, bias, temperature, params, tol, sidebands, solver
        As for `conductance`.
    leads : sequence of int, optional
        The leads of the rows and columns; by default all. Use it to leave out
        superconducting leads, which only `conductance` can bias.

    Returns
    -------
    array
        G in e²/h, with the shape of `bias` followed by the axes κ and λ.
    """
    accuracy = checked_accuracy(tol, sidebands, solver)
    device, biases, temperature = _checked(driven, bias, temperature, params)
    count = len(device.leads)
    if leads is not None and not np.iterable(leads):
        raise TypeError(f"`leads` must be a list of lead numbers, such as [{leads}].")
    chosen = [
        device.normal_lead("leads", i)
        for i in (range(count) if leads is None else leads)
    ]
    return _matrix(device, biases, temperature, chosen, accuracy, summed=False)

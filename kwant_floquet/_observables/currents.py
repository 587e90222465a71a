"""Dc current, heat, absorbed power and noise."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._accuracy.tolerance import Accuracy
from .._calls import calculation
from .._checks import Array, Params
from .._sambe.lift import FloquetSystem
from .._solvers.registry import checked_accuracy
from .._system.driven import require_driven
from .integrands import AbsorbedPower, ChargeCurrent, HeatCurrent, Noise
from .reservoirs import Integrand, Reservoirs, check_window, integrate_zone


class _Circuit:
    """A device with checked potentials and temperatures."""

    def __init__(
        self, driven: Any, potentials: Any, temperature: Any, params: Params
    ) -> None:
        require_driven(driven)
        potentials = _checks.real_array("potentials", potentials)
        temperature = _checks.temperatures(temperature)
        self.device = device = driven._device(params)
        self.count = count = len(device.leads)
        if potentials.shape == (0,):
            potentials = potentials.reshape(0, count)
        if potentials.shape[-1:] != (count,):
            raise ValueError(
                f"`potentials` has the shape {potentials.shape}, but its last axis "
                f"must hold one value for each of the {count} leads, as in "
                f"{[0.1] + [0] * (count - 1)}."
            )
        try:
            potentials, temperature = np.broadcast_arrays(potentials, temperature)
        except ValueError:
            temperature = None
        if temperature is None or potentials.shape[-1] != count:
            raise ValueError(
                "`temperature` must be one number, or have one value for each of the "
                f"{count} leads on its last axis, and broadcast with `potentials`."
            )
        self.shape = potentials.shape[:-1]
        self.reservoirs = Reservoirs(
            potentials.reshape(-1, count), temperature.reshape(-1, count)
        )
        self.grounded = [
            lead.number for lead in device.leads if lead.is_superconducting
        ]
        for lead in device.leads:
            if not lead.is_superconducting or potentials[..., lead.number].any():
                lead.require_charge(
                    "A biased superconductor is not a stationary reservoir. Set its "
                    "entry of `potentials` to 0, and count the others from it."
                )
        self._check_particle_hole()

    def _check_particle_hole(self) -> None:
        device = self.device
        # A declared symmetry has been checked already, site by site.
        if device.has_holes and not device.declares_particle_hole:
            trace = device.hamiltonian.onsite_traces().sum(axis=0)
            if abs(trace).max() > 1e-9 * device.hamiltonian.size:
                _checks.warn_accuracy(
                    "H(t) has holes but no particle-hole symmetry, which current, "
                    "noise and heat assume. Let potentials act on holes with the "
                    "opposite sign, and include both spins if a field splits them."
                )

    @functools.cached_property
    def energy_unit(self) -> float:
        """The range of energies that carries current, or the hopping if less."""
        device, reservoirs = self.device, self.reservoirs
        levels = reservoirs.potentials
        if device.has_holes:
            levels = np.hstack([levels, -levels])
        ranges = (
            device.omega + np.ptp(levels, axis=1) + reservoirs.temperatures.max(axis=1)
        )
        hopping = device.hamiltonian.largest_hopping or device.lead_hopping
        return float(ranges.min(initial=hopping or device.omega))

    def accuracy(
        self, tol: Any, sidebands: Any, solver: Any, energy_power: int
    ) -> Accuracy:
        accuracy = checked_accuracy(
            tol, sidebands, solver, self.energy_unit**energy_power
        )
        if accuracy.sidebands is not None and len(self.reservoirs.potentials):
            check_window(self.device, self.reservoirs, accuracy.sidebands)
        return accuracy

    def integral(self, integrand: Integrand, accuracy: Accuracy, size: int) -> Array:
        if not len(self.reservoirs.potentials):
            return np.zeros((*self.shape, size))
        result = integrate_zone(self.device, integrand, self.reservoirs, accuracy)
        return result.reshape(*self.shape, size)

    def conservation(self) -> Array:
        """Each lead's current as a sum over normal leads; zero if it is unknown."""
        combinations = np.eye(self.count)
        combinations[self.grounded] = -1 if len(self.grounded) == 1 else 0
        combinations[:, self.grounded] = 0
        return combinations

    def unknown(self) -> list[int]:
        """The leads whose share of the current scattering theory cannot tell."""
        if len(self.grounded) < 2:
            return []
        _checks.warn_user(
            f"The superconducting leads {self.grounded} share a supercurrent that "
            "scattering amplitudes do not give, so their entries are NaN. Their total "
            "current is minus that of the normal leads.",
            RuntimeWarning,
        )
        return self.grounded

    def summed(self, accuracy: Accuracy) -> Accuracy:
        """The accuracy that each term of `conservation` needs."""
        terms = max(abs(self.conservation()).sum(axis=1).max(), 1)
        return dataclasses.replace(accuracy, tol=accuracy.tol / terms)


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
) -> Array:
    """Return the dc current from each lead into the system, pumping included.

    A superconducting lead must have the potential 0. Its current follows from
    conservation, if it is the only one.

    Parameters
    ----------
    driven : FloquetSystem
        The result of `lift`.
    potentials : array
        The last axis holds each lead's potential, in energy units. Further axes
        make an I-V curve, whose points share all scattering solves.
    temperature : float or array
        One for all leads, or one per lead; broadcast with `potentials`.
    params : dict, optional
        The values of the static parameters, as in Kwant.
    tol : float, optional
        The absolute error allowed, in the units of the result. The default is 1e-3
        times an energy: Ω plus the bias plus the temperature, or the largest hopping
        if that is less. For heat and power it is 1e-3 times the square.
    sidebands : int, optional
        Keep only the energies within (`sidebands` + 1/2)·Ω of zero, and warn if
        the Fermi levels lie outside. By default the cut-off is chosen, and checked,
        from `tol`.
    solver : str
        As for `conductance`.

    Returns
    -------
    array
        The currents in e/h times energy, with the leads on the last axis. One
        charge per cycle is a current of Ω.
    """
    circuit = _Circuit(driven, potentials, temperature, params)
    accuracy = circuit.accuracy(tol, sidebands, solver, ChargeCurrent.energy_power)
    normal = circuit.integral(
        ChargeCurrent(circuit.device), circuit.summed(accuracy), circuit.count
    )
    result = normal @ circuit.conservation().T
    result[..., circuit.unknown()] = np.nan
    return np.asarray(result)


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
    """
    circuit = _Circuit(driven, potentials, temperature, params)
    accuracy = circuit.accuracy(tol, sidebands, solver, HeatCurrent.energy_power)
    return circuit.integral(HeatCurrent(circuit.device), accuracy, circuit.count)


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
    """
    circuit = _Circuit(driven, potentials, temperature, params)
    accuracy = circuit.accuracy(tol, sidebands, solver, AbsorbedPower.energy_power)
    return circuit.integral(AbsorbedPower(circuit.device), accuracy, 1)[..., 0][()]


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
    Poisson noise is 2|I|, and Johnson-Nyquist noise is 4 G times the temperature.

    Parameters
    ----------
    driven, potentials, temperature, params, tol, sidebands, solver
        As for `current`.

    Returns
    -------
    array
        In e²/h times energy, with the leads κ and λ on the last two axes.
    """
    circuit = _Circuit(driven, potentials, temperature, params)
    accuracy = circuit.accuracy(tol, sidebands, solver, Noise.energy_power)
    integrand = Noise(circuit.device, circuit.conservation())
    rows, cols = integrand.pairs
    result = np.empty((*circuit.shape, circuit.count, circuit.count))
    result[..., rows, cols] = result[..., cols, rows] = circuit.integral(
        integrand, accuracy, len(rows)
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
    """Return the Fano factor S / 2|I| of one normal lead.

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
    circuit = _Circuit(driven, potentials, temperature, params)
    accuracy = circuit.accuracy(tol, sidebands, solver, energy_power=0)
    device = circuit.device
    lead = device.measured_lead(lead)
    result = np.full(len(circuit.reservoirs.potentials), np.nan)
    todo = np.arange(len(result))
    error = accuracy.tol * device.omega / 30
    floor = 1e-12 * device.omega
    # A small current needs a smaller absolute error, which only a first pass tells.
    while len(todo):
        absolute = dataclasses.replace(accuracy, tol=error, unit=device.omega)
        reservoirs = circuit.reservoirs[todo]
        flow = abs(
            integrate_zone(device, ChargeCurrent(device), reservoirs, absolute)[:, lead]
        )
        needed = accuracy.tol * flow / 1.5
        done = (needed >= error) | ((error <= floor) & (flow > 100 * floor))
        if done.any():
            integrand = Noise(device, np.eye(circuit.count)[[lead]])
            result[todo[done]] = integrate_zone(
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

"""A device with its potentials and temperatures, and who finds its currents."""

import dataclasses
import itertools
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _checks
from .._accuracy.tolerance import Accuracy
from .._checks import Array, OutOfReach, Params
from .._keldysh.currents import KeldyshCurrents
from .._keldysh.divided import DividedDevice
from .._keldysh.slopes import Sweep
from .._solvers.registry import checked_accuracy
from .._system.closed import is_closed, with_bath
from .._system.driven import NO_BIASED_SUPERCONDUCTOR, require_driven
from .._system.nambu import check_given_holes
from .._system.quantity import split_leads, warn_unless_conserved
from .._system.reading import sites_of
from .._thresholds import SAME_NUMBER, SUM_ROUNDING
from .bias_window import check_window, integral_over_bias
from .in_time import small_device_currents
from .integrands import ConservedCurrent
from .reservoirs import Integrand, Reservoirs


def lead_potentials(given: Any, count: int) -> Array:
    """Check that the last axis holds a potential for each of `count` leads."""
    potentials = _checks.real_array("potentials", given)
    if potentials.shape == (0,):
        potentials = potentials.reshape(0, count)
    if potentials.shape[-1:] != (count,):
        raise ValueError(
            f"`potentials` has the shape {potentials.shape}, but its last axis "
            f"must hold one value for each of the {count} leads, as in "
            f"{[0.1] + [0] * (count - 1)}."
        )
    return potentials


class Circuit:
    """Checks potentials and temperatures. Superconductors may be biased if it
    `allows_junction`."""

    def __init__(
        self,
        driven: Any,
        potentials: Any,
        temperature: Any,
        params: Params,
        allows_junction: bool = False,
    ) -> None:
        self._driven, self._params = require_driven(driven), params
        temperature = _checks.temperatures(temperature)
        self.device = device = driven._device(params, allows_junction)
        self.count = count = len(device.leads)
        potentials = lead_potentials(potentials, count)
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
        self.superconductors = [
            lead.number for lead in device.leads if lead.is_superconducting
        ]
        self.biased = [
            number
            for number in self.superconductors
            if potentials[..., number].any() or device.leads[number].voltage is not None
        ]
        for lead in device.leads:
            is_refused = lead.number in self.biased and not allows_junction
            if is_refused or not lead.is_superconducting:
                lead.require_charge(NO_BIASED_SUPERCONDUCTOR)
        # A declared symmetry has been checked already.
        if device.has_holes and not device.declares_particle_hole:
            check_given_holes(device, sites_of(driven.system))

    @staticmethod
    def of_any(
        driven: Any, potentials: Any, temperature: Any, params: Params
    ) -> "Circuit":
        """That of a junction, or of a system with no leads at the Fermi level 0."""
        if is_closed(require_driven(driven)):
            if np.shape(potentials)[-1:] != (0,):
                raise ValueError(
                    "The system has no leads, and its Fermi level is 0. Give [] as "
                    "`potentials`, and put a chemical potential into the onsite values."
                )
            if np.shape(_checks.temperatures(temperature))[-1:] not in ((), (1,)):
                raise ValueError(
                    "The system has no leads, so it has one `temperature`. For several "
                    "in turn, add a last axis of length 1, as in temperature[:, None]."
                )
            potentials = np.zeros((*np.shape(potentials)[:-1], 1))
            driven = with_bath(driven)
        return Circuit(driven, potentials, temperature, params, allows_junction=True)

    def energy_unit(self, gap: float = 0) -> float:
        """The range of energies that carries current, or the hopping if less."""
        device = self.device
        ranges = np.ptp(self.reservoirs.levels(device.has_holes), axis=1)
        ranges += self.reservoirs.temperatures.max(axis=1) + (
            self._driven._omega or gap
        )
        hopping = device.hamiltonian.largest_hopping or device.lead_hopping
        return float(ranges[ranges > 0].min(initial=hopping or device.omega))

    def natural_gap(self, divided: DividedDevice) -> float:
        """What `energy_unit` takes. The supercurrent needs no band edges, which are
        slow to find in a wide lead."""
        is_plain = self.superconductors and not self.biased
        return divided.pairing if is_plain else divided.gap

    def accuracy(
        self, tol: Any, sidebands: Any, solver: Any, energy_power: int
    ) -> Accuracy:
        accuracy = checked_accuracy(
            tol, sidebands, solver, self.energy_unit() ** energy_power
        )
        if self._driven._omega is None:
            return dataclasses.replace(accuracy, sidebands=None)
        if accuracy.sidebands is not None and len(self.reservoirs.potentials):
            check_window(self.device, self.reservoirs, accuracy.sidebands)
        return accuracy

    def integral(self, integrand: Integrand, accuracy: Accuracy) -> Array:
        result = integral_over_bias(self.device, integrand, self.reservoirs, accuracy)
        return result.reshape(*self.shape, integrand.size)

    def require_finite(self, subject: str) -> None:
        """Refuse a flow of energy that kicks make infinite: see docs/limits.md."""
        device = self.device
        identity = sp.identity(device.hamiltonian.size, format="csr")
        for kick, lead in itertools.product(device.hamiltonian.kicks, device.leads):
            orbitals = device.interfaces[lead.number]
            jump = abs(kick.unitary[orbitals] - identity[orbitals]).max()
            if lead.constant_coupling and jump > SAME_NUMBER:
                raise OutOfReach(
                    f"The {subject} diverges: a kick acts on the contact of the "
                    f"wide-band lead {lead.number}, and lifts particles across its "
                    "endless band. Use a lattice lead, leave that site unkicked, or "
                    "give the pulse a width with kf.Steps."
                )

    def conservation(self) -> Array:
        """Each lead's current as a sum over normal leads; zero if it is unknown."""
        combinations = np.eye(self.count)
        combinations[self.superconductors] = -1 * (len(self.superconductors) == 1)
        combinations[:, self.superconductors] = 0
        return combinations

    def unknown(self, reason: str = "") -> list[int]:
        """The leads whose share of the current scattering theory cannot tell."""
        if len(self.superconductors) < 2:
            return []
        _checks.warn_user(
            f"The superconducting leads {self.superconductors} share a supercurrent "
            "that scattering amplitudes do not give, so their entries are NaN. Their "
            f"total current is minus that of the normal leads. {reason}".strip(),
            RuntimeWarning,
        )
        return self.superconductors

    def summed(self, accuracy: Accuracy) -> Accuracy:
        """The accuracy that each term of `conservation` needs."""
        terms = max(abs(self.conservation()).sum(axis=1).max(), 1)
        return dataclasses.replace(accuracy, tol=accuracy.tol / terms)

    @property
    def shares_supercurrent(self) -> bool:
        """Whether a grounded condensate does more than take what normal leads send."""
        owners = {owner for owner, _ in self._driven._electrodes}
        return len(self.superconductors) > 1 or not owners <= {*self.superconductors}

    def rounded_potentials(self) -> Array:
        """Give superconductors exactly the same potential where they nearly have it.

        The middle of a symmetric np.linspace, for one, differs from 0 by rounding.
        """
        potentials = self.reservoirs.potentials.copy()
        close = SUM_ROUNDING * abs(potentials).max(initial=0)
        levels = np.c_[np.zeros(len(potentials)), potentials[:, self.superconductors]]
        for number in self.superconductors:
            first = (abs(levels - potentials[:, [number]]) <= close).argmax(axis=1)
            potentials[:, number] = levels[np.arange(len(first)), first]
        return potentials

    def conserved_currents(self, quantity: Any, tol: Any, solver: Any) -> Array:
        """Return the currents of `quantity`, with no biased superconductor.

        Bound states carry none of it into a lead, so scattering amplitudes tell it all.
        """
        readers = self._driven._lead_readers(self._params)
        leads, is_conserved = split_leads(
            readers, self._driven._bound(readers), quantity
        )
        self.device = dataclasses.replace(self.device, leads=tuple(leads))
        integrand = ConservedCurrent(self.device)
        accuracy = checked_accuracy(
            tol, None, solver, self.energy_unit() * integrand.unit
        )
        result = self.integral(integrand, accuracy.in_unit(integrand.unit))
        return np.where(is_conserved, integrand.unit * result, np.nan)

    def compressed_currents(
        self, times: Array, quantity: Any, accuracy_in: Callable[[float], Accuracy]
    ) -> Array | None:
        """As `keldysh_currents`, from a small device; None if that is unsuited."""
        if self.superconductors or self._driven._electrodes:
            return None
        device, unit, is_conserved = self.device, 1.0, np.full(self.count, True)
        if quantity is not None:
            readers = self._driven._lead_readers(self._params)
            leads, is_conserved = split_leads(
                readers, self._driven._bound(readers), quantity, warns=False
            )
            device = dataclasses.replace(device, leads=tuple(leads))
            unit = ConservedCurrent(device).unit
        accuracy = accuracy_in(self.energy_unit() * unit).in_unit(unit)
        result = small_device_currents(
            self._driven, device, self.reservoirs, times, accuracy, quantity, unit
        )
        if result is None:
            return None
        # Only now, since Keldysh's formula has the same warning.
        warn_unless_conserved(is_conserved)
        return np.where(is_conserved, unit * result, np.nan)

    def keldysh_currents(
        self,
        times: Array | None,
        quantity: Any,
        dynes: float,
        accuracy_in: Callable[[float], Accuracy],
    ) -> Array:
        """Return the currents at `times`, or their mean, on (case, time, lead).

        `accuracy_in` takes their natural size.
        """
        divided = self.divided(self.biased, quantity, dynes)
        # Between normal leads, the bias sets the current, whatever the region's gap.
        gap = self.natural_gap(divided) if self.superconductors or dynes else 0
        accuracy = accuracy_in(self.energy_unit(gap) * divided.value_unit)
        accuracy = accuracy.in_unit(divided.value_unit)
        temperatures = self.reservoirs.temperatures
        shape = len(temperatures), 1 if times is None else len(times), self.count
        if not all(shape):
            return np.zeros(shape)
        potentials = self.rounded_potentials()
        result = KeldyshCurrents(
            divided, potentials, temperatures, times, accuracy
        ).solve()
        result[..., ~divided.measured] = np.nan
        return result * divided.value_unit

    def keldysh_conductance(self, lead: int, dynes: float, accuracy: Accuracy) -> Array:
        """Return the slope of the current of `lead` by its own potential."""
        is_paired = lead in self.superconductors
        divided = self.divided({*self.biased, *[lead] * is_paired}, None, dynes)
        potentials = self.rounded_potentials()
        result, is_solved = (
            np.full(len(potentials), np.nan),
            np.ones(len(potentials), bool),
        )
        if is_paired and divided.condensates > 1 and not divided.is_driven:
            levels = potentials[:, self.superconductors]
            levels = np.c_[levels, levels[:, :1] * (not divided.has_island)]
            is_solved = np.ptp(levels, axis=1) > 0
        if not is_solved.all():
            _checks.warn_user(
                "With no voltage between the superconductors, the current jumps to the "
                "supercurrent, and has no slope. Those entries are NaN: leave out that "
                "bias.",
                RuntimeWarning,
            )
        if is_solved.any():
            sweep = Sweep(lead, self.energy_unit(divided.gap))
            cases = potentials[is_solved], self.reservoirs.temperatures[is_solved]
            accuracy = accuracy.in_unit(1 / sweep.unit)
            slopes = KeldyshCurrents(divided, *cases, None, accuracy, sweep).solve()
            result[is_solved] = slopes[:, 0, lead] / sweep.unit
        return result.reshape(self.shape)

    def divided(
        self, biased: Collection[int], quantity: Any, dynes: float
    ) -> DividedDevice:
        return DividedDevice(
            self._driven, self.device, self._params, biased, quantity, dynes
        )

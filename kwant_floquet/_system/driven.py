"""A finalized Kwant system together with what drives it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import kwant
import numpy as np

from .. import _checks
from .._checks import Params
from .._drives.sampling import follow
from .._drives.series import Series
from .._drives.waveforms import Waveform, require_waveform
from .._thresholds import INPUT_ROUNDING, SAME_NUMBER
from .charge import HOLE, declared_charge, require_charge, site_matrix
from .device import BiasedPadding, Device
from .electrodes import Electrodes, checked_electrodes
from .hamiltonian import PeriodicHamiltonian
from .lead_charges import bind_leads, family_charges, has_own_particle_hole
from .lead_reader import LeadReader, lattice_symmetries
from .leads import StaticLead
from .nambu import (
    check_declared_holes,
    check_for_spin_blocks,
    check_for_undeclared_holes,
)
from .padding import Padding, voltage_name
from .reading import Reader, require_resolved, sites_of
from .still_leads import USE_LEAD_VOLTAGES, check_still_phases, require_lead_parameters
from .wide_band import WideBandLead

NO_BIASED_SUPERCONDUCTOR = (
    "Only kf.current and kf.instantaneous_current, kf.conductance, kf.expectation and "
    "kf.ldos take a biased superconductor. Here, set its entry of `potentials` to 0, "
    "and give it no ac voltage."
)


class DrivenSystem:
    """Checks a description once, and evaluates it anew for each solve.

    Nothing is cached between solves, since value functions and `params` may hold
    arrays that the user changes in place. `_omega` is None if nothing oscillates.
    """

    # Systems that were pickled by earlier releases have none.
    _electrodes: Electrodes = ()

    def __init__(
        self,
        syst: Any,
        omega: float | None,
        drive: Mapping[str, Waveform] | None,
        charge: Any,
        time_name: str,
        lead_voltages: Mapping[int, Waveform] | None,
        electrodes: Any = None,
    ) -> None:
        self._syst = _require_finalized(syst)
        self._omega = None if omega is None else _checks.positive("omega", omega)
        if not isinstance(time_name, str):
            raise TypeError(f"`time_name` must be a string, not {time_name!r}.")
        known = getattr(syst, "parameters", None)
        if known is not None and time_name not in {"time", *known}:
            raise ValueError(
                f"`time_name` is {time_name!r}, which is not among the system's "
                f"parameters {sorted(known)}. Name one of them, or leave it out."
            )
        self._time_name, self._charge = time_name, charge
        self._kwant_leads = list(getattr(syst, "leads", ()))
        self._drive = self._checked_drive(drive)
        self._lead_voltages = self._checked_voltages(lead_voltages)
        self._voltages = {
            number: _voltage_series(f"lead_voltages[{number}]", waveform)
            for number, waveform in self._lead_voltages.items()
        }
        if omega is None and (drive or lead_voltages or time_name in (known or ())):
            raise ValueError(
                f"`omega` must be given with `drive`, `lead_voltages` or value "
                f"functions of {time_name!r}: it is their angular frequency."
            )
        for series in self._voltages.values():
            require_resolved(series.scale, self._omega or 0, "a voltage that reaches")
        self._electrodes = checked_electrodes(electrodes, syst)
        for number, lead in enumerate(self._kwant_leads):
            self._check_lead(number, lead)
        if (
            charge is not None
            and not callable(charge)
            and not isinstance(charge, Mapping)
        ):
            size = len(np.atleast_2d(charge))
            require_charge(site_matrix("charge", charge, "that it is for", size))

    def _checked_drive(self, drive: Any) -> dict[str, Waveform]:
        contents = "parameter names to waveforms, such as {'mu': kf.Cosine(1)}"
        checked = _checks.mapping("drive", drive, contents)
        known = Padding(self._syst).region_parameters()
        for name, waveform in checked.items():
            if name == self._time_name:
                raise ValueError(
                    f"`drive` names {name!r}, which is the time and runs by itself. "
                    "Leave it out, or choose another `time_name`."
                )
            if known is not None and name not in known:
                raise ValueError(
                    f"`drive` names {name!r}, which is not a parameter of the "
                    f"scattering region. Its parameters are {sorted(known)}: drive "
                    "one of them, or add an argument to a value function. Leads stay "
                    f"static. {USE_LEAD_VOLTAGES}"
                )
            require_waveform(f"drive[{name!r}]", waveform)
        return checked

    def _checked_voltages(self, voltages: Any) -> dict[int, Waveform]:
        contents = "lead numbers to waveforms, such as {0: kf.Cosine(1)}"
        given, checked = _checks.mapping("lead_voltages", voltages, contents), {}
        for key, waveform in given.items():
            number = _checks.lead_number("lead_voltages", key, len(self._kwant_leads))
            require_waveform(f"lead_voltages[{number}]", waveform)
            checked[number] = waveform
        return checked

    def _check_lead(self, number: int, lead: Any) -> None:
        if isinstance(lead, kwant.system.PrecalculatedLead):
            raise ValueError(
                f"Lead {number} is precalculated for one energy, but each sideband "
                "has its own. Lift the system without calling precalculate()."
            )
        if self._time_name in (_parameter_names(lead, f"Lead {number}") or ()):
            raise ValueError(
                f"Lead {number} depends on {self._time_name!r}, but leads must be "
                f"static. {USE_LEAD_VOLTAGES} Move any other time dependence into the "
                "scattering region."
            )
        if self._charge is not None:
            return
        try:
            if isinstance(lead, WideBandLead):
                symmetries = lead.symmetries(lead._sizes(None))
            elif isinstance(lead, kwant.system.InfiniteSystem):
                symmetries = lattice_symmetries(lead.discrete_symmetry())
            else:
                return
        except (TypeError, kwant.UserCodeError):
            return  # They need `params`, and are checked when those are known.
        if symmetries[0]:
            declared_charge(number, *symmetries)

    def _frequency(self, subject: str) -> float:
        """Return Ω, for a `subject` that has no meaning without it."""
        if self._omega is None:
            raise ValueError(
                f"{subject} needs a frequency, but the system was lifted without one. "
                "Give `omega` to kf.lift."
            )
        return self._omega

    def _plain_reader(self, params: Params) -> Reader:
        """Reads the system as Kwant has it, where the padding follows the drive."""
        static = _checks.parameters(params)
        omega = self._omega or math.inf
        return Reader(self._syst, omega, self._drive, self._time_name, static)

    def _closed(
        self, params: Params, copies: Sequence[dict[str, Any]] = ({},)
    ) -> tuple[PeriodicHamiltonian, _checks.Array]:
        """Return H(t) without the leads' padding, and which orbitals are left.

        It holds one copy of the system for each of `copies`, which change `params`.
        """
        self._frequency("A Floquet spectrum")
        reader = self._plain_reader({**_checks.parameters(params), **copies[0]})
        whole = reader.hamiltonian(self._charge, copies)
        count = self._syst.graph.num_nodes
        padding = [
            i + count * n for i in Padding(self._syst).leads for n in range(len(copies))
        ]
        is_kept = np.ones(whole.size, bool)
        is_kept[whole.orbitals(padding)] = False
        return whole.without(padding), is_kept

    def _open_reader(
        self,
        params: Params,
        leads: Sequence[StaticLead] = (),
        among: Sequence[int] | None = None,
        moves_padding: bool = True,
    ) -> tuple[Reader, BiasedPadding]:
        """Reads the system with its padding as a part of the `leads`.

        If only the blocks `among` some sites are read, the rest is not prepared.
        The padding of a normal lead follows its ac voltage, if it `moves_padding`.
        """
        syst, static = self._syst, _checks.parameters(params)
        self._plain_reader(params)  # It names the parameters that are missing.
        padding, drive = Padding(syst, among), dict(self._drive)
        biased: BiasedPadding = {}
        for i, number in padding.leads.items():
            if moves_padding and number in self._voltages:
                leads = leads or self._leads(params)
                if leads[number].is_superconducting:
                    continue
                twin = self._kwant_leads[number].symmetry.to_fd(syst.sites[i])
                biased[i] = leads[number], leads[number].site_charges[twin]
                drive[voltage_name(number)] = self._lead_voltages[number]
        for number in set(padding.leads.values()):
            require_lead_parameters(
                number, self._kwant_leads[number], static, self._drive
            )
        charges = {i: charge for i, (_, charge) in biased.items()}
        still = padding.held_still(self._drive, static, charges)
        omega = self._omega or math.inf
        return Reader(still, omega, drive, self._time_name, static), biased

    def _lead_readers(self, params: Params) -> list[LeadReader]:
        syst, static = self._syst, _checks.parameters(params)
        reader, padding = self._plain_reader(params), Padding(self._syst)
        readers = []
        for number, lead in enumerate(self._kwant_leads):
            require_lead_parameters(number, lead, static, self._drive)
            ids = [int(i) for i in syst.lead_interfaces[number]]
            sites = [sites_of(syst)[i] for i in ids]
            sizes = [reader.orbital_count(i, i in padding.leads) for i in ids]
            unit, is_typical = (
                (self._omega, True) if self._omega else reader.energy_scale_near(ids)
            )
            readers.append(
                LeadReader(number, lead, sites, sizes, static, unit or 1.0, is_typical)
            )
        return readers

    def _leads(self, params: Params) -> list[StaticLead]:
        return self._bound(self._lead_readers(params))

    def _bound(
        self, readers: Sequence[LeadReader], allows_junction: bool = False
    ) -> list[StaticLead]:
        leads = bind_leads(readers, self._charge, has_own_particle_hole(self._syst))
        for number, voltage in self._voltages.items():
            if not (allows_junction and leads[number].is_superconducting):
                leads[number].require_charge(NO_BIASED_SUPERCONDUCTOR)
            leads[number] = dataclasses.replace(leads[number], voltage=voltage)
        return leads

    def _region_charge(self, leads: Sequence[StaticLead]) -> Any:
        """`charge`, as given or as the leads declare it; None in a normal system."""
        if self._charge is None and any(HOLE in lead.charges for lead in leads):
            return family_charges([(x.number, x.site_charges) for x in leads])
        return self._charge

    def _device(self, params: Params, allows_junction: bool = False) -> Device:
        """Only a device that `allows_junction` may have a superconducting lead with an
        ac voltage, which the scattering solvers do not know."""
        if not self._kwant_leads:
            raise ValueError(
                "The system has no leads, so nothing can flow. Attach some to a "
                "finite Builder, with attach_lead or kf.attach_wide_band_lead."
            )
        readers = self._lead_readers(params)
        leads = self._bound(readers, allows_junction)
        charge = self._region_charge(leads)
        reader, biased = self._open_reader(params, leads)
        hamiltonian = reader.hamiltonian(charge)
        interfaces = tuple(map(hamiltonian.orbitals, self._syst.lead_interfaces))
        device = Device(hamiltonian, tuple(leads), interfaces, biased)
        if self._omega is None:
            # No result depends on this frequency, but thresholds scale with it.
            scale = hamiltonian.largest_hopping or device.lead_hopping
            device = device.with_frequency(scale or device.energy_scale)
        size = max(device.energy_scale, device.lead_hopping, hamiltonian.norm_bound)
        if size < INPUT_ROUNDING * device.omega:
            _checks.warn_accuracy(
                f"The system's energies reach only {size:.1g}, and are lost in the "
                f"rounding of `omega` = {device.omega:g}. Give both in the same unit."
            )
        if all(block.charge == HOLE for lead in leads for block in lead.blocks):
            raise ValueError(
                "`charge` leaves no electrons: give 1 for a normal system."
            )
        sites = sites_of(self._syst)
        check_still_phases(
            leads, self._kwant_leads, _checks.parameters(params), self._drive
        )
        if self._charge is None and device.has_holes:
            check_for_spin_blocks(device, sites, readers, charge)
        if device.has_holes and device.declares_particle_hole:
            check_declared_holes(hamiltonian, sites)
        if charge is None and not device.has_holes:
            # A voltage on the padding has acted on any holes as on electrons.
            kept = [site for i, site in enumerate(sites) if i not in biased]
            check_for_undeclared_holes(hamiltonian.without(biased), kept, readers)
        return device


def require_driven(driven: Any) -> DrivenSystem:
    if not isinstance(driven, DrivenSystem):
        raise TypeError(
            f"`driven` must come from kf.lift, but it is a {type(driven).__name__}. "
            "Pass kf.lift(syst.finalized(), omega, drive) as the first argument."
        )
    return driven


def _require_finalized(syst: Any) -> Any:
    if isinstance(syst, kwant.Builder):
        raise TypeError("`syst` is an unfinalized Builder: pass syst.finalized().")
    if not isinstance(syst, kwant.system.FiniteSystem | kwant.system.InfiniteSystem):
        raise TypeError(
            f"`syst` must be a finalized Kwant system, not {type(syst).__name__}: "
            "pass builder.finalized()."
        )
    _parameter_names(syst, "The system")
    return syst


def _parameter_names(syst: Any, subject: str) -> Any:
    names = getattr(syst, "parameters", None)
    if names is None and isinstance(
        syst, kwant.builder.FiniteSystem | kwant.builder.InfiniteSystem
    ):
        raise ValueError(
            f"{subject} has a value function with default values, *args or "
            "**kwargs, so Kwant cannot pass it `params`. Give it plain named "
            "arguments, and bind constants in a closure."
        )
    return names


def _voltage_series(name: str, waveform: Waveform) -> Series:
    if waveform._kicks()[1]:
        raise ValueError(
            f"{name} is a kf.Kick, but a lead's voltage must stay finite. Give the "
            "pulse a width with kf.Steps, or kick the scattering region in `drive`."
        )
    series = follow(
        lambda values, _: np.array([_checks.real(name, values[name])], complex),
        {name: waveform},
    )
    mean = series.harmonics(np.array([0]))[0, 0].real
    if abs(mean) > SAME_NUMBER * series.scale:
        raise ValueError(
            f"{name} has the mean {mean:g}. Subtract it, and give the dc part as "
            "`bias` or `potentials`."
        )
    return series

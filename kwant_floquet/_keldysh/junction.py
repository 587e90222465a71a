"""A device, cut into zones that each follow one potential. No bias enters here."""

import dataclasses
import functools
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import kwant
import numpy as np
import scipy.sparse as sp

from .._arrays import norm_bound
from .._checks import Array, OutOfReach, Params, warn_user
from .._solvers.resolvent import Region
from .._system.charge import site_operator
from .._system.device import Device
from .._system.driven import DrivenSystem
from .._system.electrodes import MIDDLE
from .._system.hamiltonian import PeriodicHamiltonian
from .._system.lead_reader import LeadReader
from .._system.pulses import Unseen, as_kicks
from .orbitals import read_orbitals, selected
from .phases import Phases
from .reservoir import Reservoir
from .unkicked import require_own_zones, unkicked

# Driven orbitals count as contacts, if they are at most this many times as many.
_FEW_DRIVEN = 3


class Bonds(NamedTuple):
    """The part of H(t) that joins two zones, or that is driven within one."""

    zones: tuple[int, int]
    hamiltonian: PeriodicHamiltonian


def _pairing_bound(reader: LeadReader, charge: Any) -> float:
    q = site_operator("charge", charge, reader.sites, reader.sizes)
    norms = [np.linalg.norm(m - q @ m @ q, 2) / 2 for m in reader.matrices]
    return float(norms[0] + 2 * sum(norms[1:]))


def _conserving(readers: Sequence[LeadReader], quantity: Any) -> Array:
    """Whether each lead conserves `quantity`."""
    operators = (site_operator("quantity", quantity, r.sites, r.sizes) for r in readers)
    pairs = zip(readers, operators, strict=True)
    is_conserved = np.array([reader.conserves(operator) for reader, operator in pairs])
    cure = "For the charge current, leave `quantity` out."
    if not is_conserved.any():
        raise ValueError(f"No lead conserves `quantity`, so it has no current. {cure}")
    if not is_conserved.all():
        warn_user(
            f"The leads {np.flatnonzero(~is_conserved).tolist()} do not conserve "
            f"`quantity`, so their entries are NaN. {cure}",
            RuntimeWarning,
        )
    return is_conserved


def _require_lattice(reader: LeadReader) -> None:
    if not isinstance(reader.lead, kwant.system.InfiniteSystem):
        raise OutOfReach(
            f"A kick, or a very narrow step, acts on the contact of lead "
            f"{reader.number}, whose current in time may then diverge. For I(t), "
            "`quantity` and junctions, use a lattice lead, or leave that site unkicked."
        )


class Junction:
    """`charges`, `zones` and `is_inside` a superconductor describe each orbital.

    The `biased` superconductors have a potential. `quantity` is measured in place of
    the charge, in the `measured` leads that conserve it. It is counted in multiples of
    `value_unit`, the most that one particle carries. The contacts of `region` are
    the orbitals on the leads' `interfaces` and on the `bonds`, which it lacks.
    Kicks are gone from both, and from `device`. That errs by `phase_error` a period.
    """

    def __init__(
        self,
        driven: DrivenSystem,
        device: Device,
        params: Params,
        biased: Collection[int],
        quantity: Any,
        dynes: float,
    ) -> None:
        self.dynes, self.is_charge = dynes, quantity is None
        leads = device.leads
        h = device.hamiltonian
        readers = driven._lead_readers(params)
        self.superconductors = [x.number for x in leads if x.is_superconducting]
        self.scale = max(h.largest_hopping, device.lead_hopping) or device.energy_scale
        self.phases = Phases([lead.voltage for lead in leads], device.omega)
        self.measured = np.ones(len(leads), bool)
        if quantity is not None:
            self.measured = _conserving(readers, quantity)
        charge = driven._region_charge(leads)
        rate = max(lead.rate for lead in leads)
        h, self.phase_error = as_kicks(h, rate)
        self.device = dataclasses.replace(device, hamiltonian=unkicked(h))
        self.unseen = Unseen(self.device.hamiltonian)
        if device.biased_padding:
            h = driven._open_reader(params, moves_padding=False)[0].hamiltonian(charge)
            h = as_kicks(h, rate)[0]
        charge = 1 if charge is None else charge
        orbitals, rotation, self.has_island = read_orbitals(
            driven, h, charge, quantity, self.superconductors, biased
        )

        ends = []
        for reader, own in zip(readers, device.interfaces, strict=True):
            turn = rotation[own][:, own].toarray()
            if any(kick.generator[own].nnz for kick in h.kicks):
                # The frame of the kicks must not turn what a lead's Σ acts on.
                _require_lattice(reader)
                orbitals, own, turn = orbitals.with_cell(
                    own, turn, reader, charge, quantity
                )
            ends.append((own, turn))
        require_own_zones(orbitals.hamiltonian, orbitals.zones, orbitals.charges)
        orbitals = orbitals._replace(hamiltonian=unkicked(orbitals.hamiltonian))

        self.reservoirs, self.interfaces = [], []
        for lead, reader, (own, turn) in zip(leads, readers, ends, strict=True):
            is_known = lead.is_superconducting and not reader.custom
            pairing = _pairing_bound(reader, charge) if is_known else 0
            self.reservoirs.append(Reservoir(lead, turn, pairing, self.scale, dynes))
            if shield := self.reservoirs[-1].shield:
                orbitals = orbitals.with_copies(own, lead.number, shield)
                own = np.arange(len(orbitals.zones))[-len(own) :]
            self.interfaces.append(own)
        h, self.charges, values, self.zones = orbitals
        self.value_unit = (
            float(abs(values[np.concatenate(self.interfaces)]).max()) or 1.0
        )
        self._values = values / self.value_unit
        self.is_inside = np.isin(self.zones, self.superconductors)
        self.is_driven = bool(len(h.rows)) or device.has_voltages
        self.region, self.bonds = self._split(h)

    def _split(self, h: PeriodicHamiltonian) -> tuple[Region, list[Bonds]]:
        static, zones = h.static.tocoo(), self.zones
        rows, cols = np.r_[static.row, h.rows], np.r_[static.col, h.cols]
        is_bond = zones[rows] != zones[cols]
        contacts = np.union1d(np.concatenate(self.interfaces), rows[is_bond])
        # (J6) would miss what the broadening of an electrode fills.
        is_damped = self.dynes and self.is_inside.any()
        if is_damped or len(np.unique(h.rows)) <= _FEW_DRIVEN * len(contacts):
            is_bond[static.nnz :], contacts = True, np.union1d(contacts, h.rows)

        def part(mask: Array) -> PeriodicHamiltonian:
            return selected(h, mask[: static.nnz], mask[static.nnz :])

        ends = np.sort(np.c_[zones[rows], zones[cols]], axis=1)
        bonds = [
            Bonds((a, b), part(is_bond & (ends == (a, b)).all(axis=1)))
            for a, b in np.unique(ends[is_bond], axis=0).tolist()
        ]
        is_paired = self.is_inside | self.has_island
        sectors = 3 * (zones - MIDDLE) + 1 + self.charges * ~is_paired
        has_shields = any(reservoir.shield for reservoir in self.reservoirs)
        return Region(part(~is_bond), contacts, sectors, is_paired, has_shields), bonds

    @property
    def condensates(self) -> int:
        return len(self.superconductors) + self.has_island

    @functools.cached_property
    def gap(self) -> float:
        """A guess, from which windows start: the widest gap of the leads, or the
        largest pairing on a site of the region."""
        h, q = self.region.hamiltonian, self.charges
        static = h.static.tocoo()
        sites = np.searchsorted(h.offsets, [static.row, static.col], "right")
        is_pairing = (q[static.row] != q[static.col]) & (sites[0] == sites[1])
        widest = max(reservoir.widest_gap for reservoir in self.reservoirs)
        return float(abs(static.data[is_pairing]).max(initial=widest))

    @property
    def pairing(self) -> float:
        """A bound of the leads' pairing."""
        return max(r.pairing or r.gap for r in self.reservoirs)

    @functools.cached_property
    def widest_possible_gap(self) -> float:
        """Twice the norm of all pairing, which a custom lead does not tell."""
        if any(r.lead.custom and r.lead.is_superconducting for r in self.reservoirs):
            return np.inf
        total, charge = 0.0, sp.diags(1.0 * self.charges)
        for h in (
            self.region.hamiltonian,
            *(bonds.hamiltonian for bonds in self.bonds),
        ):
            sizes = abs(h.static) + h.driven_part(abs(h.series.samples()).max(axis=0))
            total += norm_bound(sizes - charge @ sizes @ charge)
        return max(total, 2 * self.pairing)

    def lead_weights(self, lead: int) -> Array:
        """What a flow from `lead` into each orbital of its interface adds to the
        current of each lead. Charge is counted where an electrode ends, and a conserved
        quantity where the lead does."""
        numbers = np.arange(len(self.measured))[:, None]
        orbitals = self.interfaces[lead]
        is_absorbed = self.is_charge & (numbers == self.zones[orbitals])
        counts = (1 * (numbers == lead) - is_absorbed) * self.measured[:, None]
        return np.asarray(counts * self._values[orbitals])

    def bond_weights(self, zones: tuple[int, int], orbitals: Array) -> Array:
        """The same for a flow along the bonds between two `zones`."""
        numbers = np.arange(len(self.measured))[:, None]
        is_counted = np.isin(numbers, zones) & (numbers != self.zones[orbitals])
        return np.asarray(self.is_charge * is_counted * self._values[orbitals])

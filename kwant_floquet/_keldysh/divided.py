"""A device, cut into parts that each follow one potential. No bias enters here."""

import copy
import dataclasses
import functools
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import kwant
import numpy as np
import scipy.sparse as sp

from .._arrays import dagger, norm_bound
from .._checks import Array, OutOfReach, Params
from .._compression.wide_leads import Ports
from .._solvers.contract import Region
from .._system.device import Device
from .._system.driven import DrivenSystem
from .._system.electrodes import MIDDLE
from .._system.hamiltonian import PeriodicHamiltonian
from .._system.lead_reader import LeadReader
from .._system.nambu import has_usual_particle_hole, particle_hole_of_sites
from .._system.pulses import Unseen, as_kicks
from .._system.quantity import conserving_leads
from .._system.reading import sites_of
from .._thresholds import BASIS_ROUNDING
from .._tuning import FEW_DRIVEN
from .gaps import pairing_bound, smallest_gap
from .orbitals import padding_leads, read_orbitals, selected
from .phases import Phases
from .unkicked import kick_frame, require_own_parts, unkicked


class Bonds(NamedTuple):
    """The part of H(t) that joins two parts, or that is driven within one."""

    parts: tuple[int, int]
    hamiltonian: PeriodicHamiltonian


def _require_lattice(reader: LeadReader) -> None:
    if not isinstance(reader.lead, kwant.system.InfiniteSystem):
        raise OutOfReach(
            f"A kick, or a very narrow step, acts on the contact of lead "
            f"{reader.number}, whose current in time may then diverge. For I(t), "
            "`quantity`, `dynes`, junctions and kf.expectation, use a lattice lead, or "
            "leave that site unkicked."
        )


class DividedDevice:
    """Each orbital has `charges`, one of the `parts`, and may lie `is_inside` a
    superconductor. A part is the number of the lead that it follows, or `MIDDLE`.

    The `biased` superconductors have a potential. `quantity` is measured in place of
    the charge, in the `measured` leads that conserve it. It is counted in multiples of
    `value_unit`, the most that one particle carries. The contacts of `region` are
    the orbitals on the leads' `interfaces` and on the `bonds`, which it lacks. Its
    orbitals have a definite charge, and `rotations` carry the `leads` into that basis.
    Kicks are gone from both, and from `device`. That errs by `phase_error` a period.

    `as_read` is H(t) with its kicks, and `rotation` holds its orbitals in the user's
    basis. `dynes` acts on the orbitals that it `is_broadened`.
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
        self._as_given = h, sites_of(driven._syst), readers
        self.superconductors = [x.number for x in leads if x.is_superconducting]
        self.scale = max(h.largest_hopping, device.lead_hopping) or device.energy_scale
        self.phases = Phases([lead.voltage for lead in leads], device.omega)
        self.measured = np.ones(len(leads), bool)
        if quantity is not None:
            self.measured = conserving_leads(readers, quantity)
        charge = driven._region_charge(leads)
        rate = max(lead.rate for lead in leads)
        h, self.phase_error = as_kicks(h, rate)
        self.device = dataclasses.replace(device, hamiltonian=unkicked(h))
        self.unseen = Unseen(self.device.hamiltonian)
        if device.biased_padding:
            h = driven._open_reader(params, moves_padding=False)[0].hamiltonian(charge)
            h = as_kicks(h, rate)[0]
        charge = 1 if charge is None else charge
        orbitals, rotation, self.has_island, paired = read_orbitals(
            driven, h, charge, quantity, self.superconductors, biased
        )
        self.as_read, self.rotation = orbitals.hamiltonian, rotation
        if dynes and not self.condensates:
            raise ValueError(
                "`dynes` broadens superconducting leads, or else the sites with "
                "pairing, but there are none. Leave it out, or give `charge` to "
                "kf.lift if there is pairing."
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
        require_own_parts(orbitals.hamiltonian, orbitals.parts, orbitals.charges)
        padding = padding_leads(driven, orbitals)
        orbitals = orbitals._replace(hamiltonian=unkicked(orbitals.hamiltonian))

        self.leads, self.interfaces, self._pairings = [], [], []
        self.rotations = [turn for _, turn in ends]
        for lead, reader, (own, _) in zip(leads, readers, ends, strict=True):
            is_known = lead.is_superconducting and not reader.custom
            self._pairings.append(pairing_bound(reader, charge) if is_known else 0)
            lead = dataclasses.replace(lead, dynes=dynes * lead.is_superconducting)
            self.leads.append(lead.behind_copies() if is_known else lead)
            if copy_hopping := self.leads[-1].copy_hopping:
                orbitals = orbitals.with_copies(own, lead.number, copy_hopping)
                own = np.arange(len(orbitals.parts))[-len(own) :]
            self.interfaces.append(own)
        self.orbitals = orbitals
        h, self.charges, values, self.parts = orbitals
        self.value_unit = (
            float(abs(values[np.concatenate(self.interfaces)]).max()) or 1.0
        )
        self._values = values / self.value_unit
        # The lead that holds what lies on each orbital. An electrode need not conserve
        # a quantity, so only the padding and the copies hold that.
        holders = np.r_[padding, self.parts[len(padding) :]]
        holders[~self.measured[holders]] = MIDDLE
        self._holders = self.parts if self.is_charge else holders
        self._first_copy = len(padding)
        self.is_inside = np.isin(self.parts, self.superconductors)
        self.is_broadened = self.is_inside.copy()
        self.is_broadened[paired] |= bool(dynes) and not self.superconductors
        self.is_driven = bool(len(h.rows)) or device.has_voltages
        self.region, self.bonds = self._split(h)

    def _split(self, h: PeriodicHamiltonian) -> tuple[Region, list[Bonds]]:
        static, parts = h.static.tocoo(), self.parts
        rows, cols = np.r_[static.row, h.rows], np.r_[static.col, h.cols]
        is_bond = parts[rows] != parts[cols]
        if not self.is_charge:
            # So is all else that may change the quantity in a padding.
            holders, values = self._holders, self._values
            changes = abs(static.data * (values[static.row] - values[static.col]))
            may_change = np.r_[changes, np.full(len(h.rows), np.inf)]
            is_held = holders[rows] != MIDDLE
            is_bond |= is_held & (may_change > BASIS_ROUNDING * self.scale)
            is_bond |= holders[rows] != holders[cols]
            # The bonds to a lead's copies are kept apart, as if to a further lead.
            parts = parts + len(self.leads) * (np.arange(h.size) >= self._first_copy)
        contacts = np.union1d(np.concatenate(self.interfaces), rows[is_bond])
        # (J6) would miss what the broadening of an electrode fills.
        is_damped = self.dynes and self.is_broadened.any()
        if is_damped or len(np.unique(h.rows)) <= FEW_DRIVEN * len(contacts):
            is_bond[static.nnz :], contacts = True, np.union1d(contacts, h.rows)

        def part(mask: Array) -> PeriodicHamiltonian:
            return selected(h, mask[: static.nnz], mask[static.nnz :])

        ends = np.sort(np.c_[parts[rows], parts[cols]], axis=1)
        bonds = [
            Bonds((a, b), part(is_bond & (ends == (a, b)).all(axis=1)))
            for a, b in np.unique(ends[is_bond], axis=0).tolist()
        ]
        is_paired = self.is_inside | self.has_island
        sectors = 3 * (self.parts - MIDDLE) + 1 + self.charges * ~is_paired
        if (self.is_broadened != self.is_inside).any():
            # The levels of a sector must all have one broadening.
            sectors = None
        has_copies = any(lead.copy_hopping for lead in self.leads)
        return Region(part(~is_bond), contacts, {}, sectors, has_copies), bonds

    def narrowed(self, ports: Mapping[int, tuple[Ports, Array]]) -> "DividedDevice":
        """The same, where some leads act on the `ports` that a mask keeps."""
        new, h = copy.copy(self), self.orbitals.hamiltonian
        # Guesses and bounds stay those of the whole device.
        new.gap, new.widest_possible_gap = self.gap, self.widest_possible_gap
        new.leads, new.interfaces, new.rotations = (
            [*x] for x in (self.leads, self.interfaces, self.rotations)
        )
        static, units = h.static, sp.identity(h.size, format="csr")
        for number, ((vectors, constant, _), is_kept) in ports.items():
            own = units[self.interfaces[number]]
            turn = units + own.T @ sp.csr_matrix(vectors - np.eye(len(vectors))) @ own
            frozen = dagger(vectors) @ constant @ vectors * ~np.outer(is_kept, is_kept)
            static = turn.conj().T @ static @ turn + own.T @ sp.csr_matrix(frozen) @ own
            seen = self.rotations[number] @ vectors[:, is_kept]
            new.leads[number] = self.leads[number].seen_by(seen)
            new.interfaces[number] = self.interfaces[number][is_kept]
            new.rotations[number] = np.eye(is_kept.sum())
        new.region, new.bonds = new._split(
            dataclasses.replace(h, static=static.tocsr())
        )
        return new

    @property
    def condensates(self) -> int:
        return len(self.superconductors) + self.has_island

    @functools.cached_property
    def has_particle_hole(self) -> bool:
        """A symmetry in an unusual basis is overlooked, which only costs time."""
        is_known = self.device.has_holes and not any(x.custom for x in self.leads)
        return is_known and has_usual_particle_hole(*self._as_given)

    @property
    def particle_hole(self) -> dict[int, Array]:
        """That symmetry in the user's basis, for each size of site; or else empty."""
        if not self.device.has_holes or any(x.custom for x in self.leads):
            return {}
        charges = sp.diags(1.0 * self.charges[: self.as_read.size])
        charge = self.rotation @ charges @ self.rotation.conj().T
        return particle_hole_of_sites(*self._as_given, charge)

    @functools.cached_property
    def kick_frame(self) -> PeriodicHamiltonian:
        return kick_frame(self.as_read)

    @functools.cached_property
    def lead_gaps(self) -> list[float]:
        return [smallest_gap(lead, self.scale) for lead in self.device.leads]

    @functools.cached_property
    def gap(self) -> float:
        """A guess, from which windows start: the widest gap of the leads, or the
        largest pairing on a site of the region."""
        h, q = self.region.hamiltonian, self.charges
        static = h.static.tocoo()
        sites = np.searchsorted(h.offsets, [static.row, static.col], "right")
        is_pairing = (q[static.row] != q[static.col]) & (sites[0] == sites[1])
        widest = max(self.lead_gaps)
        for lead, pairing in zip(self.leads, self._pairings, strict=True):
            # Up to there, pairing may close some of the lead's channels.
            edges = abs(lead.edges()) if pairing else np.zeros(0)
            widest = edges[edges <= 1.01 * pairing].max(initial=widest)
        return float(abs(static.data[is_pairing]).max(initial=widest))

    @property
    def pairing(self) -> float:
        """A bound of the leads' pairing."""
        pairs = zip(self.device.leads, self._pairings, strict=True)
        return max(pairing or smallest_gap(lead, self.scale) for lead, pairing in pairs)

    @functools.cached_property
    def widest_possible_gap(self) -> float:
        """Twice the norm of all pairing, which a custom lead does not tell."""
        if any(lead.custom and lead.is_superconducting for lead in self.leads):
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
        quantity where the padding does."""
        numbers = np.arange(len(self.measured))[:, None]
        orbitals = self.interfaces[lead]
        is_absorbed = numbers == self._holders[orbitals]
        counts = (1 * (numbers == lead) - is_absorbed) * self.measured[:, None]
        return np.asarray(counts * self._values[orbitals])

    def bond_weights(self, parts: tuple[int, int], orbitals: Array) -> Array:
        """The same for a flow along the bonds between two `parts`."""
        numbers = np.arange(len(self.measured))[:, None]
        if not self.is_charge:
            # It is counted inside the padding, whose last bond need not conserve it.
            # Copies stand for their lead: G on them would fail the check of the sea.
            is_fed = (numbers + len(numbers) == parts[1]) & self.measured[:, None]
            counts = 1 * is_fed - (numbers == self._holders[orbitals])
            return np.asarray(counts * self._values[orbitals])
        is_counted = np.isin(numbers, parts) & (numbers != self.parts[orbitals])
        return np.asarray(is_counted * self._values[orbitals])

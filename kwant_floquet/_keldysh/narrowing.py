"""A junction whose wide leads act through a few ports."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._accuracy.tolerance import Accuracy
from .._arrays import dagger
from .._compression.wide_leads import Contact, Ports, ranked_ports
from .._thresholds import FERMI_TAIL, OVERLOOKED_SHARE, PORT_REFINEMENT
from .._tuning import FEW_CHANNELS, FIRST_PORTS
from .bias_point import BiasPoint
from .divided import DividedDevice


def _wide_leads(divided: DividedDevice) -> list[int]:
    """The lattice leads whose interface would be no contact without them."""
    if not divided.is_charge or any(lead.custom for lead in divided.leads):
        return []
    h = divided.region.hamiltonian
    others = [h.rows, *(np.r_[b.hamiltonian.pattern.nonzero()] for b in divided.bonds)]
    uses = np.bincount(np.concatenate([*divided.interfaces, *map(np.unique, others)]))
    return [
        lead.number
        for lead, own in zip(divided.leads, divided.interfaces, strict=True)
        if lead.span and not lead.copy_hopping and len(own) > FEW_CHANNELS
        if uses[own].max() == 1 and not np.ptp(divided.parts[own])
    ]


class Narrowing:
    """Makes ever better stand-ins for the `whole` junction."""

    def __init__(self, whole: DividedDevice, accuracy: Accuracy) -> None:
        self._whole, self._tol = whole, accuracy.tol
        # With no second attempt, nothing would check a stand-in.
        is_allowed = accuracy.sidebands is None and accuracy.solver != "kwant"
        self._leads = _wide_leads(whole) if is_allowed else []
        self._ports: dict[float, list[Ports]] = {}
        self._made: dict[tuple[float, float], DividedDevice] = {}

    def _contact(self, number: int) -> Contact:
        lead, turn = self._whole.leads[number], self._whole.rotations[number]
        return Contact(
            self._whole.interfaces[number],
            lambda energies: dagger(turn) @ lead.selfenergies(energies) @ turn,
            self._whole.parts == number,
        )

    def applies_to(self, point: BiasPoint) -> bool:
        """I(t) and local quantities also hold the charge in all closed channels, and a
        supercurrent takes too few solves to gain."""
        is_flow = point.is_mean and not point.is_local and not point.is_equilibrium
        return bool(self._leads) and is_flow

    def _reach(self, point: BiasPoint) -> float:
        """How far from zero its energies lie. Similar biases get the same."""
        whole, device = self._whole, self._whole.device
        reach = max(*map(abs, point.span(FERMI_TAIL)), whole.gap)
        reach += abs(point.gauge.reference)
        reach += whole.is_driven * (device.omega + device.strengths.sum())
        return float(whole.scale * 2 ** math.ceil(math.log2(reach / whole.scale)))

    def _without(self, reach: float, weakest: float) -> DividedDevice:
        """The stand-in that lacks the ports with errors below `weakest`."""
        if (reach, weakest) not in self._made:
            ports = {
                number: (own, own.errors >= min(weakest, own.errors.max()))
                for number, own in zip(self._leads, self._ports[reach], strict=True)
            }
            self._made[reach, weakest] = self._whole.narrowed(ports)
        return self._made[reach, weakest]

    def stages(self, point: BiasPoint) -> Iterator[DividedDevice]:
        """Each one leaves out so much less than the one before, that their difference
        is more than its error. The last is repeated."""
        whole = self._whole
        if not self.applies_to(point):
            yield from itertools.repeat(whole)
        if (reach := self._reach(point)) not in self._ports:
            contacts = [self._contact(lead.number) for lead in whole.leads]
            own = whole.orbitals.hamiltonian, whole.charges, contacts, self._leads
            self._ports[reach] = ranked_ports(*own, reach)
        errors = np.sort(np.concatenate([own.errors for own in self._ports[reach]]))
        allowed = FIRST_PORTS * self._tol
        while True:
            count = int(np.searchsorted(errors[:-1].cumsum(), allowed))
            yield self._without(reach, errors[count]) if count else whole
            missed = errors[:count].sum() / PORT_REFINEMENT
            allowed = max(missed, OVERLOOKED_SHARE * self._tol)

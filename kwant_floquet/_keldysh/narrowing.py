"""A junction whose wide leads act through a few ports."""

import math
from collections.abc import Iterator

import numpy as np

from .._arrays import dagger
from .._checks import Array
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
    """Makes ever better stand-ins for a junction, with the error `tol` in mind."""

    def __init__(self, whole: DividedDevice, tol: float) -> None:
        self._whole, self._tol, self.leads = whole, tol, _wide_leads(whole)
        self._ports: dict[float, list[Ports]] = {}
        self._made: dict[tuple[float, int], DividedDevice] = {}

    def _contact(self, number: int) -> Contact:
        lead, turn = self._whole.leads[number], self._whole.rotations[number]
        return Contact(
            self._whole.interfaces[number],
            lambda energies: dagger(turn) @ lead.selfenergies(energies) @ turn,
            self._whole.parts == number,
        )

    def _reach(self, point: BiasPoint) -> float:
        """How far from zero its energies lie. Similar biases get the same."""
        whole, gauge = self._whole, point.gauge
        reach = max(map(abs, point.span(FERMI_TAIL))) + abs(gauge.reference)
        reach += whole.gap + whole.is_driven * (whole.device.omega + whole.device.strengths.sum())
        return float(whole.scale * 2 ** math.ceil(math.log2(reach / whole.scale)))

    def stages(self, point: BiasPoint) -> Iterator[DividedDevice]:
        """Each one leaves out so much less than the one before, that their difference
        is more than its error. The last is repeated."""
        whole, reach = self._whole, self._reach(point)
        if reach not in self._ports:
            contacts = [self._contact(lead.number) for lead in whole.leads]
            own = whole.orbitals.hamiltonian, whole.charges, contacts, self.leads
            self._ports[reach] = ranked_ports(*own, reach)
        ports = self._ports[reach]
        errors = np.sort(np.concatenate([own.errors for own in ports]))
        allowed = FIRST_PORTS * self._tol
        while True:
            count = int(np.searchsorted(errors.cumsum(), allowed))
            if (reach, count) not in self._made:
                weakest = np.r_[errors, np.inf][count]
                masks = {j: (own, own.errors >= min(weakest, own.errors.max())) for j, own in zip(self.leads, ports, strict=True)}
                self._made[reach, count] = whole.narrowed(masks) if count else whole
            yield self._made[reach, count]
            allowed = max(errors[:count].sum() / PORT_REFINEMENT, OVERLOOKED_SHARE * self._tol)

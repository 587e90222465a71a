"""Conserved blocks of a static lead: each has a charge, modes and a self-energy.

`selfenergies` takes real energies, and `continued` those above the real axis.
"""

import dataclasses
import functools

import numpy as np

from .._arrays import dagger, rate_matrix
from .._checks import Array
from .bulk import Bulk
from .charge import commutes
from .custom_lead import CustomLead
from .modes import Modes, embed_modes, modes_from_selfenergy
from .singular import SingularEnergy


@dataclasses.dataclass(frozen=True)
class LatticeBlock:
    """The part of a lattice lead that `basis` spans in its unit cell."""

    charge: int
    basis: Array
    interface_size: int
    bulk: Bulk

    def modes(self, energy: float) -> Modes:
        interface = self.basis[: self.interface_size]
        return embed_modes(self.bulk.modes(energy), self.basis, interface)

    def selfenergies(self, energies: Array, asks_kwant: bool = True) -> Array:
        interface = self.basis[: self.interface_size]
        values = self.bulk.selfenergies(energies, asks_kwant)
        return interface @ values @ dagger(interface)

    def continued(self, energies: Array, shield: float = 0) -> Array:
        interface = self.basis[: self.interface_size]
        return interface @ self.bulk.continued(energies, shield) @ dagger(interface)


@dataclasses.dataclass(frozen=True)
class WideBandBlock:
    """The part of a wide-band lead that `basis` spans on its interface."""

    charge: int
    basis: Array
    coupling: float

    @functools.cached_property
    def _modes(self) -> Modes:
        selfenergy = -0.5j * self.coupling * np.eye(self.basis.shape[1])
        return modes_from_selfenergy(selfenergy, self.basis)

    def modes(self, energy: float) -> Modes:
        return self._modes

    def selfenergies(self, energies: Array) -> Array:
        selfenergy = -0.5j * self.coupling * self.basis @ dagger(self.basis)
        return np.broadcast_to(selfenergy, (len(energies), *selfenergy.shape))

    continued = selfenergies


@dataclasses.dataclass(frozen=True)
class CustomBlock:
    """The part that `basis` spans of a lead given by the user's own functions."""

    charge: int
    basis: Array
    lead: CustomLead

    def _projected(self, energy: float) -> Array:
        selfenergy, number = self.lead.selfenergy(energy), self.lead.number
        rates = np.linalg.eigvalsh(rate_matrix(selfenergy))
        if not self.lead.has_modes and rates[0] < -1e-6 * abs(selfenergy).max():
            raise ValueError(
                f"The self-energy of lead {number} amplifies at the energy "
                f"{energy:g}. Return the retarded one, whose imaginary part is "
                "negative, at every energy that a sideband can have."
            )
        projector = self.basis @ dagger(self.basis)
        if not commutes(projector, [selfenergy], 1e-7):
            raise ValueError(
                f"Lead {number} conserves `charge` at some energies but not at "
                f"{energy:g}. Describe a superconducting lead with a kwant.Builder."
            )
        return dagger(self.basis) @ selfenergy @ self.basis

    def modes(self, energy: float) -> Modes:
        if self.lead.has_modes and self.basis.shape[1] == len(self.basis):
            return self.lead.modes(energy)
        return modes_from_selfenergy(self._projected(energy), self.basis)

    def selfenergies(self, energies: Array) -> Array:
        size = self.basis.shape[1]
        result = np.full((len(energies), size, size), np.nan, complex)
        for i, energy in enumerate(energies.tolist()):
            try:
                result[i] = self._projected(energy)
            except SingularEnergy:
                continue
        return self.basis @ result @ dagger(self.basis)

    def continued(self, energies: Array) -> Array:
        projector = self.basis @ dagger(self.basis)
        values = np.array([self.lead.continued(z) for z in energies.tolist()])
        return np.asarray(projector @ values @ projector)


Block = LatticeBlock | WideBandBlock | CustomBlock

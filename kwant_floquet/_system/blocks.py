"""Conserved blocks of a static lead: each has a charge, modes and a self-energy.

`selfenergies` takes real energies, and gives NaN at a singular one. `continued` takes
those above the real axis. Only `StaticLead` calls them.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from .._arrays import dagger, rate_matrix
from .._checks import Array
from .._thresholds import EDGE_ROUNDING
from .bulk import Bulk
from .custom_lead import CustomLead
from .modes import Modes, embed_modes, modes_from_selfenergy, open_rates
from .walls import entry_scales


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

    def chain_channels(self, energies: Array) -> tuple[Array, Array]:
        """As `StaticLead.block_channels`, for a bulk that has a closed form."""
        basis, values = self.bulk.chain_selfenergies(energies)
        chains = self.basis[: self.interface_size] @ basis
        weighted = (chains * values[:, None]).reshape(-1, len(basis))
        shape = len(energies), len(chains), len(chains)
        rates = open_rates(-2 * values.imag, np.linalg.norm(values, axis=1))
        is_used = rates.any(axis=0)
        coupling = chains[:, is_used] * np.sqrt(rates[:, None, is_used])
        return (weighted @ dagger(chains)).reshape(shape), coupling

    def selfenergies(self, energies: Array, asks_kwant: bool = True) -> Array:
        interface = self.basis[: self.interface_size]
        values = self.bulk.selfenergies(energies, asks_kwant)
        return interface @ values @ dagger(interface)

    @functools.cached_property
    def _closed_form(self) -> Callable[[Array], Array] | None:
        pairs = self.bulk.pairs
        return pairs.seen_by(self.basis[: self.interface_size]) if pairs else None

    def continued(self, energies: Array, copy_hopping: float = 0) -> Array:
        if self._closed_form and not copy_hopping:
            return self._closed_form(energies)
        interface = self.basis[: self.interface_size]
        return (
            interface @ self.bulk.continued(energies, copy_hopping) @ dagger(interface)
        )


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

    def _projected(self, energies: Array, values: Array) -> Array:
        """Check the user's Σ at some energies, and return its part in this block."""
        number, known = self.lead.number, ~np.isnan(values).any(axis=(1, 2))
        projector, energies = self.basis @ dagger(self.basis), energies[known]
        if self.basis.shape[1] < len(self.basis):
            mixing = abs(projector @ values[known] - values[known] @ projector)
            is_mixed = mixing > EDGE_ROUNDING * entry_scales([values[known]])
            for energy in energies[is_mixed.any(axis=(1, 2))]:
                raise ValueError(
                    f"Lead {number} conserves `charge` at some energies but not at "
                    f"{energy:g}. Describe a superconducting lead with a kwant.Builder."
                )
        if np.isrealobj(energies) and not self.lead.has_modes:
            least = np.linalg.eigvalsh(rate_matrix(values[known]))[:, 0]
            sizes = abs(values[known]).max(axis=(1, 2))
            for energy in energies[least < -10 * EDGE_ROUNDING * sizes]:
                raise ValueError(
                    f"The self-energy of lead {number} amplifies at the energy "
                    f"{energy:g}. Return the retarded one, whose imaginary part is "
                    "negative, at every energy that a sideband can have."
                )
        return np.asarray(dagger(self.basis) @ values @ self.basis)

    def modes(self, energy: float) -> Modes:
        if self.lead.has_modes and self.basis.shape[1] == len(self.basis):
            return self.lead.modes(energy)
        own = self._projected(np.array([energy]), self.lead.selfenergy(energy)[None])
        return modes_from_selfenergy(own[0], self.basis)

    def selfenergies(self, energies: Array) -> Array:
        own = self._projected(energies, self.lead.selfenergies(energies))
        return np.asarray(self.basis @ own @ dagger(self.basis))

    def continued(self, energies: Array) -> Array:
        values = np.array([self.lead.continued(z) for z in energies.tolist()])
        own = self._projected(energies, values)
        return np.asarray(self.basis @ own @ dagger(self.basis))


Block = LatticeBlock | WideBandBlock | CustomBlock

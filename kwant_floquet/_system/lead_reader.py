"""Read one of Kwant's leads for given parameters."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import kwant
import numpy as np
from scipy.sparse.csgraph import connected_components

from .._arrays import dagger
from .._checks import Array
from .._thresholds import FINEST, INPUT_ROUNDING, LARGEST_NORM, SAME_NUMBER
from .blocks import Block, CustomBlock, LatticeBlock, WideBandBlock
from .bulk import Bulk
from .charge import (
    UNKNOWN_BLOCK,
    charged_blocks,
    commutes,
)
from .custom_lead import PROBE_ENERGIES, CustomLead
from .declared import DeclaredModes
from .leads import OwnModes, StaticLead
from .modes import Modes, block_counts
from .walls import entry_scales
from .wide_band import WideBandLead


class LeadReader:
    """Reads one of Kwant's leads. `sites` and `sizes` are those of its interface, or of
    a whole cell if it is a lattice. That cell is the one which holds the interface.

    `bases` and `particle_hole` are as declared, whether the lead keeps them or not.
    `omega` is Ω or a hopping if it `is_typical`, and else any energy to start from.
    """

    def __init__(
        self,
        number: int,
        lead: Any,
        sites: Sequence[Any],
        sizes: Sequence[int],
        params: dict[str, Any],
        omega: float,
        is_typical: bool,
    ) -> None:
        self.number, self.lead, self._params = number, lead, params
        self._interface_size = sum(sizes)
        self.sites, self.sizes = list(sites), list(sizes)
        self._own_sites = self.sites
        self.bases = [np.eye(sum(sizes))]
        self.particle_hole: Array | None = None
        # The charge operator on `sites`, once the lead is bound.
        self.charge: Array | None = None
        self.custom: CustomLead | None = None
        self._own_modes: OwnModes | None = None
        self.block_count = 1
        if isinstance(lead, WideBandLead):
            self._read_wide_band()
        elif isinstance(lead, kwant.system.InfiniteSystem):
            self._read_lattice()
        else:
            self._read_custom(omega, is_typical)

    def _require_fit(self, orbitals: int) -> None:
        if orbitals != self._interface_size:
            raise ValueError(
                f"Lead {self.number} couples to {orbitals} orbitals, but its interface "
                f"has {self._interface_size}. Give the values on both sides the same "
                "size: a number does not stand for a multiple of the unit matrix."
            )

    def _read_wide_band(self) -> None:
        lead, sizes = self.lead, self.sizes
        pairs = zip(lead.interface, sizes, strict=True)
        self._require_fit(sum(site.family.norbs or size for site, size in pairs))
        self.bases, self.particle_hole = lead.symmetries(sizes)
        self.matrices = [np.eye(sum(sizes))]
        self.block_count = len(self.bases)
        self._own_modes = functools.partial(
            _at_every_energy, lead.constant_modes(sizes)
        )

    def _read_custom(self, omega: float, is_typical: bool) -> None:
        custom = self.custom = CustomLead(
            self.number, self.lead, self._interface_size, self._params, omega
        )
        if not is_typical:
            custom.sample_at_own_energy()
        self.matrices = custom.samples
        if custom.has_modes:
            self._own_modes = custom.modes
            modes = custom.modes(omega * PROBE_ENERGIES[0])
            self.block_count = len(block_counts(modes))

    def _read_lattice(self) -> None:
        lead, params = self.lead, self._params
        cell_sites = range(lead.cell_size)
        cell, sizes, _ = lead.hamiltonian_submatrix(
            to_sites=cell_sites, from_sites=cell_sites, return_norb=True, params=params
        )
        hopping = np.zeros_like(cell)
        inter_cell = lead.inter_cell_hopping(params=params)
        self._require_fit(inter_cell.shape[1])
        hopping[:, : inter_cell.shape[1]] = inter_cell
        self.matrices = [cell, hopping]
        if not np.isfinite(self.matrices).all():
            raise ValueError(
                f"Lead {self.number} holds a NaN or an infinity: check `params`."
            )
        if (
            abs(cell - dagger(cell)) > INPUT_ROUNDING * entry_scales(self.matrices)
        ).any():
            raise ValueError(
                f"Lead {self.number} is not Hermitian: correct its onsite values."
            )
        self.sizes = list(sizes)
        touched = self.sites[0]
        self._own_sites = list(getattr(lead, "sites", cell_sites)[: lead.cell_size])
        self.sites = self._own_sites
        if hasattr(lead, "symmetry") and isinstance(touched, kwant.builder.Site):
            # Kwant keeps a lead's own sites at the origin, wherever it is attached.
            shift = lead.symmetry.which(touched)
            self.sites = [lead.symmetry.act(shift, site) for site in self._own_sites]
        symmetry = lead.discrete_symmetry(params=params)
        bases, self.particle_hole = lattice_symmetries(symmetry)
        self.bases = bases or [np.eye(len(cell))]
        declared = DeclaredModes(self.number, cell, inter_cell, symmetry)
        self._own_modes, self.block_count = declared, len(declared.bases)

    def conserves(self, operator: Array) -> bool:
        return commutes(operator, self.matrices, SAME_NUMBER if self.custom else FINEST)

    def by_site(self, operator: Array) -> dict[Any, Array]:
        """Cut an operator into its blocks, under the lead's own names of the sites."""
        places = zip(self._own_sites, self.sizes, np.cumsum(self.sizes), strict=True)
        return {s: operator[stop - n : stop, stop - n : stop] for s, n, stop in places}

    def _by_scale(self, basis: Array) -> list[Array]:
        """Split a block if it holds independent lattices of very different hoppings.

        Each then gets thresholds of its own.
        """
        cell, hopping = (abs(dagger(basis) @ m @ basis) for m in self.matrices)
        count, labels = connected_components(cell + hopping > 0, directed=False)
        rates = np.zeros(count)
        np.maximum.at(rates, labels, hopping.max(axis=1))
        rates = np.where(rates, rates, rates.max() or 1)
        classes = np.floor(np.log(rates.max() / rates) / np.log(LARGEST_NORM))[labels]
        if not classes.any():
            return [basis]
        return [basis[:, classes == each] for each in np.unique(classes)]

    def bind(
        self,
        charge: Array | None,
        share: Callable[[Array, Array], Bulk],
        bases: list[Array] | None = None,
    ) -> StaticLead:
        """Conserved `bases` take the place of those that the lead declares."""
        self.charge, count = charge, len(bases) if bases else self.block_count
        is_superconducting = charge is not None and not self.conserves(charge)
        conserved = None if is_superconducting else charge
        if not bases:
            is_kept = all(self.conserves(x @ dagger(x)) for x in self.bases)
            bases = self.bases if is_kept else [np.eye(len(self.bases[0]))]
        size = self._interface_size
        blocks: list[Block] = []
        declared: list[int] = []
        for index, q, basis in charged_blocks(conserved, bases):
            if self.custom:
                blocks.append(CustomBlock(q, basis, self.custom))
            elif isinstance(self.lead, WideBandLead):
                blocks.append(WideBandBlock(q, basis, self.lead.coupling))
            else:
                for part in self._by_scale(basis):
                    cell, hopping = (dagger(part) @ m @ part for m in self.matrices)
                    blocks.append(LatticeBlock(q, part, size, share(cell, hopping)))
            if count == 1:
                index = 0
            elif count != len(bases):
                index = UNKNOWN_BLOCK
            declared += [index] * (len(blocks) - len(declared))
        return StaticLead(
            self.number,
            tuple(blocks),
            None if charge is None else charge[:size, :size],
            is_superconducting,
            self.particle_hole is not None,
            {} if conserved is None else self.by_site(conserved),
            self._own_modes,
            count,
            tuple(declared),
        )


def _at_every_energy(modes: Modes, energy: float, *_: bool) -> Modes:
    return modes


def lattice_symmetries(symmetry: Any) -> tuple[list[Array], Array | None]:
    """Return the blocks, and the particle-hole matrix, of a `DiscreteSymmetry`."""
    bases = [projector.toarray() for projector in symmetry.projectors or ()]
    particle_hole = symmetry.particle_hole
    return bases, None if particle_hole is None else particle_hole.toarray()

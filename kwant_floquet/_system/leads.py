"""Static leads with their parameters filled in and their charge resolved."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._drives.series import Series
from .blocks import Block, CustomBlock, LatticeBlock, WideBandBlock
from .bulk import Bulk
from .charge import ASK_FOR_CHARGE, ELECTRON, HOLE, MIXED
from .custom_lead import CustomLead
from .modes import Modes, block_counts, join_modes

# Takes the arguments of `DeclaredModes`.
OwnModes = Callable[[float, bool, bool], Modes]
# The largest amplitude of the opposite charge in a mode that has a definite one.
_CHARGE_ADMIXTURE = 1e-9


def _hull(spans: list[tuple[float, float]]) -> tuple[float, float] | None:
    return (float(np.min(spans)), float(np.max(spans))) if spans else None


class LabelledModes(NamedTuple):
    """Modes, with the declared block and the charge of each propagating one.

    The labels are on the axes (incoming or outgoing, mode).
    """

    modes: Modes
    blocks: Array
    charges: Array


@dataclasses.dataclass(frozen=True)
class StaticLead:
    """One lead, as the solvers see it. They need not know its kind.

    The contract: `selfenergies` is all that it does to the system, and `block_modes`
    is the same in Kwant's form. `span`, `edges`, `rate` and `constant_coupling` say
    how that depends on energy. `_sambe.contacts` carries it into Sambe space.

    `charge` is the charge operator on the interface, or None if nothing tells. A
    superconducting lead has one without conserving it. `site_charges` is empty unless
    the lead conserves charge. `voltage` is the lead's ac potential.

    `blocks` have a charge each, and any basis. Static Kwant has `own_modes` instead,
    in `block_count` declared blocks, of which `declared_blocks` names the one that
    holds each of `blocks`. A lead given by a self-energy has no modes of its own.
    """

    number: int
    blocks: tuple[Block, ...]
    charge: Array | None
    is_superconducting: bool
    declares_particle_hole: bool
    site_charges: dict[Any, Array]
    own_modes: OwnModes | None
    block_count: int
    declared_blocks: tuple[int, ...]
    voltage: Series | None = None

    @property
    def conserves_charge(self) -> bool:
        return self.charge is not None and not self.is_superconducting

    @property
    def _bulks(self) -> list[Bulk]:
        return [b.bulk for b in self.blocks if isinstance(b, LatticeBlock)]

    @property
    def custom(self) -> CustomLead | None:
        """The user's own function, if that describes the lead."""
        first = self.blocks[0]
        return first.lead if isinstance(first, CustomBlock) else None

    @property
    def constant_coupling(self) -> float | None:
        """Γ, if the self-energy is -iΓ/2 at all energies and on all orbitals."""
        first = self.blocks[0]
        return first.coupling if isinstance(first, WideBandBlock) else None

    @property
    def rate(self) -> float:
        """The usual size of the self-energy; 0 if that is unknown."""
        norms = (bulk.hopping_norm for bulk in self._bulks)
        return max(norms, default=self.constant_coupling or 0.0)

    @property
    def largest_hopping(self) -> float:
        """The largest entry of the hopping, or else `rate`."""
        entries = (abs(bulk.hopping).max() for bulk in self._bulks)
        return float(max(entries, default=self.rate))

    @property
    def energy_scale(self) -> float:
        """The size of the lead's Hamiltonian, or of a custom Σ; 0 if it has neither."""
        if self.custom:
            return self.custom.scale
        return max((bulk.scale for bulk in self._bulks), default=0.0)

    @property
    def span(self) -> tuple[float, float] | None:
        """An interval outside which the lead is closed; None if there may be none."""
        return _hull([bulk.span for bulk in self._bulks])

    @property
    def reachable_span(self) -> tuple[float, float] | None:
        """As `span`, but for the bands behind walls."""
        return _hull([bulk.reachable_span for bulk in self._bulks])

    @property
    def edges(self) -> Array:
        """The energies at which the self-energy is known to have a kink."""
        return np.concatenate([[], *(bulk.edges for bulk in self._bulks)])

    def selfenergies(self, energies: Array) -> Array:
        """Return the retarded Σ on the interface, for each energy; NaN at a pole."""
        return np.asarray(sum(block.selfenergies(energies) for block in self.blocks))

    @property
    def charges(self) -> set[int]:
        return {block.charge for block in self.blocks}

    def block_modes(self, energy: float) -> LabelledModes:
        """Return the modes of `blocks`, one after another."""
        parts = [block.modes(energy) for block in self.blocks]
        labels = np.array([self.declared_blocks, [b.charge for b in self.blocks]])
        labels = np.repeat(labels, [part[1].nmodes for part in parts], axis=1)
        modes = parts[0] if len(parts) == 1 else join_modes(parts)
        return LabelledModes(modes, *np.stack([labels, labels], axis=1))

    def kwant_modes(self, energy: float, is_partner: bool = False) -> LabelledModes:
        """Return static Kwant's modes, unless they mix electrons with holes."""
        if self.own_modes is None:
            return self.block_modes(energy)
        modes = self.own_modes(energy, is_partner, True)
        counts, stabilized = block_counts(modes), modes[1]
        blocks = np.tile(np.repeat(np.arange(len(counts)), counts), (2, 1))
        if self.charge is None or self.is_superconducting:
            return LabelledModes(modes, blocks, np.full(blocks.shape, MIXED))
        waves = stabilized.sqrt_hop @ stabilized.vecs[:, : blocks.size]
        electron, hole = (
            np.linalg.norm(waves + q * self.charge @ waves, axis=0)
            for q in (ELECTRON, HOLE)
        )
        if (np.minimum(electron, hole) > _CHARGE_ADMIXTURE * (electron + hole)).any():
            return self.block_modes(energy)
        charges = np.where(electron > hole, ELECTRON, HOLE)
        return LabelledModes(modes, blocks, charges.reshape(blocks.shape))

    def on_edge(self, energies: Array) -> Array:
        """Whether each energy is a band edge, up to rounding."""
        hit = np.zeros(energies.shape, bool)
        for bulk in self._bulks:
            if bulk.hopping_norm:
                ends = energies + 1e-13 * bulk.scale * np.array([-1, 1]).reshape(
                    2, *[1] * energies.ndim
                )
                below, above = np.searchsorted(bulk.plain_edges, ends)
                hit |= below != above
        return hit

    def require_charge(self, cure: str) -> None:
        """Refuse a lead in which electrons cannot be told from holes."""
        if self.is_superconducting:
            raise ValueError(
                f"Lead {self.number} does not conserve `charge`: it is "
                f"superconducting, or `charge` is not its charge operator. {cure}"
            )
        if self.charge is None:
            raise ValueError(
                f"The system has particle-hole symmetry, but lead {self.number} does "
                f"not say which of its modes are electrons. {ASK_FOR_CHARGE}"
            )

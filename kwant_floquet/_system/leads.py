"""Static leads with their parameters filled in and their charge resolved."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import dagger, solve_each
from .._checks import Array
from .._drives.series import Series
from .._thresholds import BASIS_ROUNDING, EPSILON, MAJORANA_POLE, SAME_EDGE, SAME_NUMBER
from .blocks import Block, CustomBlock, LatticeBlock, WideBandBlock
from .bulk import Bulk
from .charge import ASK_FOR_CHARGE, ELECTRON, HOLE, MIXED
from .custom_lead import CustomLead
from .modes import Modes, block_counts, join_modes, open_channels
from .selfenergy_table import SelfEnergyTable

# Takes the arguments of `DeclaredModes`.
OwnModes = Callable[[float, bool, bool], Modes]
# Copies of an interface are joined by this share of the lead's hopping. A round one
# would put their own poles at round energies, which users tend to hit.
_COPY_SHARE = 0.7548776662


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
    `block_values` is what a particle of each declared block carries, such as its spin,
    if a current of that is wanted. `dynes` broadens the lead's energies. A lead that is
    `seen_by` some vectors keeps them, and the lead that it stands for, as its `origin`.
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
    block_values: tuple[float, ...] = ()
    dynes: float = 0
    copy_hopping: float = 0
    table_tol: float = 0
    keeps_rank: bool = True
    origin: "tuple[StaticLead, Array] | None" = None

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

    def edges(self, shift: float = 0) -> Array:
        """The energies at which `selfenergies` is known to have a kink."""
        lattices = (b for b in self.blocks if isinstance(b, LatticeBlock))
        return np.concatenate(
            [[], *(b.bulk.edges - b.charge * shift for b in lattices)]
        )

    def selfenergies(
        self, energies: Array, shift: float = 0, takes_limit: bool = False
    ) -> Array:
        """Return the retarded Σ on the interface, at real or complex `energies`, plus
        the charge times `shift`. It is NaN at a singular energy, unless this
        `takes_limit`."""
        total = sum(
            self.block_selfenergies(block, energies + block.charge * shift, takes_limit)
            for block in self.blocks
        )
        if self.copy_hopping:
            own = energies + 1j * self.dynes - self.copy_hopping
            total = total + own[:, None, None] * np.eye(np.shape(total)[-1])
        return np.asarray(total)

    def block_selfenergies(
        self, block: Block, energies: Array, takes_limit: bool = False
    ) -> Array:
        """The part of `selfenergies` in one of the `blocks`."""
        if np.isrealobj(energies) and (table := self._tables.get(id(block))):
            return table(energies)
        return self._computed(block, energies, takes_limit)

    def block_channels(self, block: Block, energies: Array) -> tuple[Array, Array]:
        """Return `block_selfenergies`, and W with W W† = Γ. That has a column for each
        channel that is open at any of the energies, and is 0 where Σ is NaN. Above the
        real axis there are no channels."""
        if np.iscomplexobj(energies):
            selfenergy = self.block_selfenergies(block, energies)
            return selfenergy, selfenergy[..., :0]
        is_plain = not self.dynes and not self.copy_hopping
        if is_plain and isinstance(block, LatticeBlock) and block.bulk.has_closed_form:
            return block.chain_channels(energies)
        selfenergy = self.block_selfenergies(block, energies)
        distinct = selfenergy[:1] if self.constant_coupling else selfenergy
        rates, vectors = open_channels(np.nan_to_num(distinct))
        coupling = (vectors * np.sqrt(rates)[:, None])[..., rates.any(axis=0)]
        shape = len(energies), *coupling.shape[1:]
        return selfenergy, np.broadcast_to(coupling, shape)

    def _computed(
        self, block: Block, energies: Array, takes_limit: bool, asks_kwant: bool = True
    ) -> Array:
        if not isinstance(block, LatticeBlock):
            if np.iscomplexobj(energies) or self.dynes:
                return block.continued(energies + 1j * self.dynes)
            values = block.selfenergies(energies)
        elif np.iscomplexobj(energies) or self.dynes:
            return block.continued(energies + 1j * self.dynes, self.copy_hopping)
        elif takes_limit and block.bulk.pairs:
            # A closed form keeps its digits right beside the edge of the gap.
            above = energies + 1j * EPSILON * self.rate
            return block.continued(above, self.copy_hopping)
        else:
            values = block.selfenergies(energies, asks_kwant)
        if self.copy_hopping:
            values = solve_each(
                np.eye(values.shape[-1]) + values / self.copy_hopping, values
            )
        if takes_limit and (is_singular := np.isnan(values).any(axis=(1, 2))).any():
            at = energies[is_singular]
            if isinstance(block, CustomBlock):
                # The user's function may not take complex energies.
                values[is_singular] = block.selfenergies(block.lead.beside(at))
            else:
                step = 1j * SAME_EDGE * self.rate
                near, far = (
                    self._computed(block, at + n * step, False) for n in (1, 2)
                )
                values[is_singular] = 2 * near - far
        return values

    @functools.cached_property
    def _tabulated_copies(self) -> "dict[tuple[float, bool], StaticLead]":
        return {}

    def _for_table(self, number: int, energies: Array) -> Array:
        """What the table of one of the `blocks` is fitted to."""
        if self.origin is None:
            return self._computed(self.blocks[number], energies, True, asks_kwant=False)
        # The modes of a wide lead are slow to find, so its stand-ins share one table.
        whole, vectors = self.origin
        key = self.table_tol, self.keeps_rank
        whole = whole._tabulated_copies.setdefault(key, whole.tabulated(*key))
        values = whole.block_selfenergies(whole.blocks[number], energies)
        return np.asarray(dagger(vectors) @ values @ vectors)

    @functools.cached_property
    def _tables(self) -> dict[int, SelfEnergyTable]:
        """By the id of each block whose Σ is slow to compute."""
        return {
            id(block): SelfEnergyTable(
                functools.partial(self._for_table, number),
                block.bulk,
                self.table_tol,
                self.dynes > 0,
                self.keeps_rank,
            )
            for number, block in enumerate(self.blocks)
            if self.table_tol
            and isinstance(block, LatticeBlock)
            and not (block.bulk.has_closed_form or block.bulk.pairs)
        }

    def tabulated(self, tol: float, keeps_rank: bool = True) -> "StaticLead":
        """The same lead for an integral over energy, to which Σ may add the relative
        error `tol`. It is then interpolated on the real axis, unless `tol` is 0."""
        return dataclasses.replace(self, table_tol=tol, keeps_rank=keeps_rank)

    def seen_by(self, vectors: Array) -> "StaticLead":
        """A lattice lead whose `selfenergies` are those between some `vectors` on its
        interface. Its modes are no longer of use."""
        blocks = tuple(
            LatticeBlock(
                b.charge,
                dagger(vectors) @ b.basis[: b.interface_size],
                vectors.shape[1],
                b.bulk,
            )
            for b in self.blocks
            if isinstance(b, LatticeBlock)
        )
        return dataclasses.replace(self, blocks=blocks, origin=(self, vectors))

    def behind_copies(self) -> "StaticLead":
        """If the lead ends in a Majorana, Σ has a pole at zero, whose rounding would
        swamp a narrow resonance. Return one that acts on copies of the interface
        instead, with the Σ of (J8) in docs/theory/junctions.md."""
        near_zero = self.selfenergies(np.array([1j * SAME_NUMBER * self.rate]))
        if abs(near_zero).max() <= MAJORANA_POLE * self.rate:
            return self
        return dataclasses.replace(self, copy_hopping=_COPY_SHARE * self.rate)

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
        if (np.minimum(electron, hole) > SAME_NUMBER * (electron + hole)).any():
            return self.block_modes(energy)
        charges = np.where(electron > hole, ELECTRON, HOLE)
        return LabelledModes(modes, blocks, charges.reshape(blocks.shape))

    def on_edge(self, energies: Array) -> Array:
        """Whether each energy is a band edge, up to rounding."""
        hit = np.zeros(energies.shape, bool)
        for bulk in self._bulks:
            if bulk.hopping_norm:
                ends = energies + BASIS_ROUNDING * bulk.scale * np.array(
                    [-1, 1]
                ).reshape(2, *[1] * energies.ndim)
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

"""A lead in its own gauge: its self-energy at any energy, and its gap."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from .._arrays import dagger
from .._checks import Array
from .._sambe.linear import solve_each
from .._system.blocks import Block, CustomBlock, LatticeBlock
from .._system.leads import StaticLead
from .._system.selfenergy_table import SelfEnergyTable

# Where a lattice's Σ is missing, it is extrapolated from this far above the real axis.
# The user's own is taken this far beside. Both are relative to the hopping.
_ABOVE_AXIS, _BESIDE_POLE = 1e-11, 1e-9
# A lead is open where Im Σ is this share of Σ. The user's own function may hold a
# broadening, and needs the larger.
_OPEN, _OPEN_CUSTOM = 1e-7, 0.1
# The energies at which the user's own function is asked for its gap, and the steps of
# the bisection that follows.
_GAP_SEARCH, _BISECTIONS = np.geomspace(1e-7, 1e5, 120), 45
# Σ has a pole at zero if it exceeds the hopping this many times at the height of the
# second number, which is far above the rounding of the pole's position.
_POLE_SIZE, _POLE_HEIGHT = 30, 1e-9
# A shield has this share of the hopping: no round one, lest its own poles be round too.
_SHIELD_SHARE = 0.7548776662


class Reservoir:
    """Σ is in the basis `rotation`. `pairing` bounds the norm of the lead's own.

    A lead that ends in a Majorana has a `shield`: it then acts on copies of its
    interface, with the Σ of (J8) in docs/theory/junctions.md.
    """

    def __init__(
        self,
        lead: StaticLead,
        rotation: Array,
        pairing: float,
        scale: float,
        dynes: float,
    ) -> None:
        self.lead, self.pairing, self._scale = lead, pairing, scale
        self.dynes, self.shield = dynes * lead.is_superconducting, 0.0
        is_identity = np.array_equal(rotation, np.eye(len(rotation)))
        self._rotation = None if is_identity else rotation
        self._on_axis: list[Callable[[Array], Array]] = [
            functools.partial(self._exact, block) for block in lead.blocks
        ]
        if pairing:
            near_zero = self.selfenergies(np.array([1j * _POLE_HEIGHT * lead.rate]), 0)
            if abs(near_zero).max() > _POLE_SIZE * lead.rate:
                self.shield = _SHIELD_SHARE * lead.rate

    def _continued(self, block: Block, energies: Array) -> Array:
        if isinstance(block, LatticeBlock):
            return block.continued(energies + 1j * self.dynes, self.shield)
        return block.continued(energies + 1j * self.dynes)

    def _exact(self, block: Block, energies: Array, asks_kwant: bool = True) -> Array:
        if self.dynes:
            return self._continued(block, energies)
        if isinstance(block, LatticeBlock):
            values = block.selfenergies(energies, asks_kwant)
        else:
            values = block.selfenergies(energies)
        if self.shield:
            values = solve_each(np.eye(values.shape[-1]) + values / self.shield, values)
        if (is_missing := np.isnan(values).any(axis=(1, 2))).any():
            at = energies[is_missing]
            if isinstance(block, CustomBlock):
                beside = block.selfenergies(at + _BESIDE_POLE * self._scale)
            else:
                step = 1j * _ABOVE_AXIS * self.lead.rate
                near, far = (self._continued(block, at + n * step) for n in (1, 2))
                beside = 2 * near - far
            values[is_missing] = beside
        return values

    def tabulate(self, tol: float, keeps_rank: bool) -> None:
        """From now on, interpolate Σ on the real axis where that is faster."""
        for i, block in enumerate(self.lead.blocks):
            if isinstance(block, LatticeBlock) and not block.bulk.has_closed_form:
                exact = functools.partial(self._exact, block, asks_kwant=False)
                self._on_axis[i] = SelfEnergyTable(
                    exact, block.bulk, tol, self.dynes > 0, keeps_rank
                )

    def selfenergies(self, energies: Array, shift: float) -> Array:
        """Return Σ at `energies`, real or above the axis, plus charge times `shift`."""
        total: Array = np.zeros(())
        is_real = np.isrealobj(energies)
        for block, on_axis in zip(self.lead.blocks, self._on_axis, strict=True):
            at = energies + block.charge * shift
            total = total + (on_axis(at) if is_real else self._continued(block, at))
        if self.shield:
            own = energies + 1j * self.dynes - self.shield
            total = total + own[:, None, None] * np.eye(total.shape[-1])
        if self._rotation is None:
            return total
        return np.asarray(dagger(self._rotation) @ total @ self._rotation)

    def edges(self, shift: float) -> Array:
        """The energies at which `selfenergies` has a kink."""
        lattices = [b for b in self.lead.blocks if isinstance(b, LatticeBlock)]
        if not lattices and self.gap:
            return np.array([-self.gap, self.gap])
        return np.concatenate(
            [[], *(b.bulk.edges - b.charge * shift for b in lattices)]
        )

    def _is_open(self, energies: Array, share: float) -> Array:
        values = self.lead.selfenergies(energies)
        rates, sizes = (
            abs(x).max(axis=(1, 2)) for x in (values - dagger(values), values)
        )
        return np.asarray(rates > 2 * share * sizes)

    @property
    def is_closed_at_zero(self) -> bool:
        """Whether the lead is known to have no states around its Fermi level."""
        return bool(self.gap and self.lead.span and not self.dynes)

    @functools.cached_property
    def gap(self) -> float:
        """A guess of the energy at which a superconductor opens."""
        if not self.lead.is_superconducting:
            return 0.0
        if self.lead.span:
            nearest = float(abs(self.lead.edges).min())
            inside = nearest * np.array([-0.37, 0.61])
            return 0.0 if self._is_open(inside, _OPEN).any() else nearest
        # One by one, since the user's function may not expect the highest.
        energies = self._scale * _GAP_SEARCH
        is_open = (self._is_open(at, _OPEN_CUSTOM)[0] for at in energies[:, None])
        first = next(itertools.compress(itertools.count(), is_open), 0)
        low, high = energies[[first - 1, first]] * (first > 0)
        for _ in range(_BISECTIONS * (first > 0)):
            middle = (low + high) / 2
            is_open = self._is_open(np.array([middle]), _OPEN_CUSTOM)[0]
            low, high = (low, middle) if is_open else (middle, high)
        return float(high)

    @functools.cached_property
    def widest_gap(self) -> float:
        """The energy up to which pairing may close some of the channels."""
        edges = abs(self.lead.edges) if self.pairing else np.zeros(0)
        return float(edges[edges <= 1.01 * self.pairing].max(initial=self.gap))

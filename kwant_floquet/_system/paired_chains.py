"""A superconducting lead that falls apart into chains of an electron and a hole.

That holds for s-wave pairing in a clean strip of any width, with real hoppings along it
and no spin-orbit coupling. Each chain has the self-energy (J13) of
docs/theory/junctions.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import dagger, norms
from .._checks import Array
from .._thresholds import FINEST
from .._tuning import FEW_CHANNELS


class PairedChains(NamedTuple):
    """In the vectors `first` and `second`, a chain has the hopping `hoppings` τ_z and
    the onsite `centres` + `levels` τ_z + `pairings` τ_x."""

    first: Array
    second: Array
    hoppings: Array
    centres: Array
    levels: Array
    pairings: Array

    def _decays(self, energies: Array) -> Array:
        """The factor from cell to cell with no pairing, on or above the real axis."""
        x, t = energies / 2, self.hoppings
        return np.asarray(t / (x + np.sqrt(x - t) * np.sqrt(x + t)))

    def _entries(self, energies: Array) -> Array:
        """Σ of all chains on the axes (energy, entry): the two diagonal entries, and
        then the other two."""
        w = energies[:, None] - self.centres + 0j
        root = np.sqrt(w - self.pairings) * np.sqrt(w + self.pairings)
        plus, minus = (
            self._decays(root - self.levels),
            -self._decays(root + self.levels),
        )
        difference, product = plus - minus, plus * minus
        # The two forms are equal. Where one cancels, the other does not.
        is_open = abs(product - 1) < abs(difference)
        slope = np.where(is_open, self.hoppings * difference, product)
        slope /= np.where(is_open, 2 * root, product - 1)
        mean, both = self.hoppings * (plus + minus) / 2, -slope * self.pairings
        return np.hstack([slope * w + mean, slope * w - mean, both, both])

    def seen_by(self, frame: Array) -> Callable[[Array], Array]:
        """Return `frame` Σ `frame`† as a function of energies on or above the real
        axis. It is not finite at the very edge of a gap."""
        first, second, size = frame @ self.first, frame @ self.second, len(frame)
        left = np.hstack([first, second, first, second])
        right = np.hstack([first, second, second, first]).conj()
        if is_few := size <= FEW_CHANNELS:
            right = (left[:, None] * right).reshape(size**2, -1)

        @np.errstate(all="ignore")
        def selfenergies(energies: Array) -> Array:
            entries = self._entries(energies)
            rows = entries if is_few else (left * entries[:, None])
            product = rows.reshape(-1, left.shape[1]) @ right.T
            return np.asarray(product).reshape(-1, size, size)

        return selfenergies

    @property
    def edges(self) -> Array:
        """A band ends where the normal one does, and turns at the Fermi momentum."""
        ends = self.levels + 2 * self.hoppings * np.array([[-1], [1]])
        crosses = ends.prod(axis=0) < 0
        heights = np.r_[np.hypot(ends, self.pairings).ravel(), self.pairings[crosses]]
        centres = np.r_[self.centres, self.centres, self.centres[crosses]]
        return np.sort(np.r_[centres - heights, centres + heights])


def paired_chains(cell: Array, hopping: Array, scale: float) -> PairedChains | None:
    """Return None unless the lattice is such chains, up to the rounding of `scale`."""
    signs, vectors = np.linalg.eigh(hopping)
    floor, upper = FINEST * scale, vectors[:, signs > 0]
    if 2 * upper.shape[1] != len(cell) or abs(signs).min() <= floor:
        return None
    partners = cell @ upper - upper @ (dagger(upper) @ cell @ upper)
    # Generic weights leave no two different chains with the same eigenvalue.
    mixed = dagger(upper) @ (cell + 0.754877666 * hopping) @ upper
    squares = dagger(partners) @ partners
    mixed = mixed + 0.569840291 * squares / (abs(squares).max() ** 0.5 or 1)
    axes = np.linalg.eigh(mixed)[1]
    first, pairings = upper @ axes, norms(partners @ axes)
    if pairings.min() <= floor:
        return None
    # The nearest orthonormal vectors, since a weak pairing enlarges their rounding.
    lower = vectors[:, signs < 0]
    left, _, right = np.linalg.svd(dagger(lower) @ partners @ axes / pairings)
    second = lower @ left @ right
    basis = np.hstack([first, second])
    onsite, bond = (dagger(basis) @ m @ basis for m in (cell, hopping))
    own, other = onsite.diagonal().real.reshape(2, -1)
    hoppings = bond.diagonal().real[: len(own)]
    onsite = (
        onsite
        - np.diag(np.r_[own, other])
        - np.kron([[0, 1], [1, 0]], np.diag(pairings))
    )
    bond = bond - np.diag(np.r_[hoppings, -hoppings])
    if max(abs(onsite).max(), abs(bond).max()) > floor:
        return None
    return PairedChains(
        first, second, hoppings, (own + other) / 2, (own - other) / 2, pairings
    )

"""A lattice lead's modes in Kwant's own basis, with the symmetries that it declares."""

import functools
import itertools
from typing import Any

import numpy as np
from kwant.physics import PropagatingModes, StabilizedModes

from .._arrays import dagger
from .._checks import Array, warn_user
from .._thresholds import BASIS_ROUNDING
from .lattice_modes import lattice_modes
from .modes import Modes, block_counts, embed_modes, join_modes, working_unit

# Kwant's names in `DiscreteSymmetry.validate`, and its attributes.
_SYMMETRIES = {
    "Conservation law": "projectors",
    "Time reversal": "time_reversal",
    "Particle-hole": "particle_hole",
    "Chiral": "chiral",
}


class DeclaredModes:
    """What `lead.modes` gives in static Kwant, in any unit of energy.

    `hopping` has a column for each orbital of the interface.
    """

    def __init__(self, number: int, cell: Array, hopping: Array, symmetry: Any) -> None:
        self._number, self._cell, self._hopping = number, cell, hopping
        self._unit = working_unit(abs(hopping).max(initial=0))
        self._symmetries = {key: getattr(symmetry, key) for key in _SYMMETRIES.values()}
        broken = {x for m in (cell, hopping) for x in symmetry.validate(m / self._unit)}
        for name in sorted(broken):
            warn_user(
                f"Lead {number} breaks a symmetry that it declares ({name.lower()}), "
                "which is ignored, as in Kwant. Correct the lead, or do not declare it."
            )
            self._symmetries[_SYMMETRIES[name]] = None
        projectors = self._symmetries["projectors"] or ()
        self.bases = [p.toarray() for p in projectors] or [np.eye(len(cell))]

    def __call__(self, energy: float, is_partner: bool, is_strict: bool) -> Modes:
        """Return the modes; for a partner, as the image of those at -`energy`.

        `is_strict` is that of `lattice_modes`.
        """
        if is_partner and self._symmetries["particle_hole"] is not None:
            return self._particle_hole_image(self(-energy, False, is_strict))
        if self._has_nearly_equal_blocks(energy):
            size = self._hopping.shape[1]
            return join_modes(
                [
                    embed_modes(lattice_modes(*block, energy, is_strict), b, b[:size])
                    for b, block in zip(self.bases, self._blocks, strict=True)
                ]
            )
        lead = self._cell, self._hopping
        if energy == 0:
            try:
                return lattice_modes(*lead, energy, is_strict, **self._symmetries)
            except AssertionError:  # Kwant expects modes at k = 0 or π to be in pairs.
                warn_user(
                    f"Kwant finds no particle-hole symmetric basis for the modes of "
                    f"lead {self._number}. Probabilities hold, but do not use det r."
                )
        symmetries = {**self._symmetries, "particle_hole": None, "chiral": None}
        return lattice_modes(*lead, energy, is_strict, **symmetries)

    @functools.cached_property
    def _blocks(self) -> list[tuple[Array, Array]]:
        """The cell and the hopping within each of `bases`."""
        size = self._hopping.shape[1]
        return [
            (dagger(b) @ self._cell @ b, dagger(b) @ self._hopping @ b[:size])
            for b in self.bases
        ]

    def _has_nearly_equal_blocks(self, energy: float) -> bool:
        """Kwant gives two blocks the same modes if they agree to five digits.

        That would lose a Zeeman energy on a fine grid.
        """
        if len(self.bases) == 1:
            return False
        blocks = [
            np.array([cell - energy * np.eye(len(cell)), hopping]) / self._unit
            for cell, hopping in self._blocks
        ]
        return any(
            a.shape == b.shape
            and np.allclose(a, b)
            and abs(a - b).max() > BASIS_ROUNDING
            for a, b in itertools.combinations(blocks, 2)
        )

    def _particle_hole_image(self, modes: Modes) -> Modes:
        """ψ → Pψ* reverses energy and momentum, and keeps the velocity."""
        propagating, stabilized = modes
        symmetry = self._symmetries["particle_hole"].toarray()
        size = self._hopping.shape[1]
        if not stabilized.vecs.size:
            return modes
        images = [
            np.argmax(
                [abs(dagger(to) @ symmetry @ b.conj()).max() for to in self.bases]
            )
            for b in self.bases
        ]
        blocks, count = np.repeat(images, block_counts(modes)), stabilized.nmodes
        half = np.lexsort([-np.arange(count), blocks])
        moving = np.r_[half, half + count]
        order = np.r_[moving, 2 * count : stabilized.vecs.shape[1]]
        image = PropagatingModes(
            symmetry @ propagating.wave_functions[:, moving].conj(),
            propagating.velocities[moving],
            -propagating.momenta[moving],
        )
        image.block_nmodes = np.bincount(blocks, minlength=len(images)).tolist()
        return image, StabilizedModes(
            -stabilized.vecs[:, order].conj(),
            stabilized.vecslmbdainv[:, order].conj(),
            count,
            symmetry[:size, :size] @ stabilized.sqrt_hop.conj(),
        )

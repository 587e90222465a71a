"""Leads as a few damped levels, so that a small device can be followed in time.

Where the fit misses, as at a band edge, Dyson's equation adds the rest of Σ.
"""

import numpy as np

from .._accuracy.quadrature import zone_nodes
from .._arrays import dagger
from .._checks import Array
from .._tuning import FIT_SAMPLES, FIT_WEIGHT
from .loewner import damped_levels, extended, wave_densities
from .small_device import SmallDevice


class LeadFit:
    """All leads within `reach` of the centre of a small device, to about `precision`
    in the amplitudes."""

    def __init__(self, small: SmallDevice, reach: float, precision: float) -> None:
        self._small, self.precision = small, precision
        # The samples are closer in the middle, where a window has most of its waves.
        x = 2 * zone_nodes(1, FIT_SAMPLES)
        energies = small.centre + reach * np.r_[0, x * (1 + 2 * x**4) / 3]
        samples = small.static.selfenergies(energies, is_far=False)
        self.leads = [
            damped_levels(energies, *pair, precision, FIT_WEIGHT)
            for pair in zip(samples, wave_densities(small, reach), strict=True)
        ]

    def extended(self, hamiltonian: Array) -> Array:
        """Return a Hamiltonian of the small device, with the levels of the leads."""
        small = self._small
        frames = [small.basis[orbitals] for orbitals in small.static.device.interfaces]
        return extended(hamiltonian, self.leads, frames)[0]

    def misfit(
        self, number: int, energies: Array, selfenergy: Array
    ) -> tuple[Array, Array, Array]:
        """Return the part of a lead's true Σ that is missed and matters: the place of
        each port among the `energies`, its vector, and the matrix between the ports."""
        lead = self.leads[number]
        vectors, weights = lead.directions
        missed = lead.directions.weighted(selfenergy - lead(energies))
        places = np.flatnonzero(np.linalg.norm(missed, axis=(1, 2)) > self.precision)
        missed = missed[places]
        squares, axes = np.linalg.eigh(
            missed @ dagger(missed) + dagger(missed) @ missed
        )
        which, columns = np.nonzero(squares > 2 * self.precision**2)
        blocks = dagger(axes) @ missed @ axes
        matrix = blocks[which[:, None], columns[:, None], columns] * (
            which[:, None] == which
        )
        return places[which], vectors / weights @ axes[which, :, columns].T, matrix

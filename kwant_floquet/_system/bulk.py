"""Modes, band edges and batched self-energies of a semi-infinite lattice."""

import functools

import numpy as np
import scipy.optimize

from .. import _memory
from .._arrays import dagger
from .._checks import Array
from .._thresholds import (
    BASIS_ROUNDING,
    FINEST,
    ON_POLE,
    SAME_NUMBER,
    SINGULAR_ROUNDING,
)
from .._tuning import BATCH_ELEMENTS, EDGE_MOMENTA, FEW_CHANNELS
from .lattice_modes import bloch_energies, lattice_modes
from .modes import Modes, selfenergy_from_modes
from .paired_chains import PairedChains, paired_chains
from .singular import SingularEnergy
from .transfer_matrix import continued_selfenergies, transfer_selfenergies
from .walls import cell_scale, cell_walls


class Bulk:
    """Cells with the Hamiltonian `cell`, joined by the square matrix `hopping`."""

    def __init__(self, cell: Array, hopping: Array) -> None:
        self.cell, self.hopping = cell, hopping
        self.hopping_norm = float(np.linalg.norm(hopping, 2))
        self.scale = self.hopping_norm + cell_scale(cell, hopping)
        # Successive cut-offs, and equal leads, ask for the modes at the same energies.
        self._modes: dict[float, Modes] = {}

    def modes(self, energy: float) -> Modes:
        if energy not in self._modes:
            if len(self._modes) * (self.cell.size + 64) > 4 * BATCH_ELEMENTS:
                self._modes.clear()
            self._modes[energy] = lattice_modes(self.cell, self.hopping, energy)
        return self._modes[energy]

    def selfenergies(self, energies: Array, asks_kwant: bool = True) -> Array:
        """Return Σ at each energy; NaN where it is singular, or where only Kwant's
        slower solver could tell and this never `asks_kwant`."""
        if self.has_closed_form:
            basis, values = self.chain_selfenergies(energies)
            return (basis * values[:, None, :]) @ dagger(basis)
        result = np.full((len(energies), *self.cell.shape), np.nan, complex)
        if self.pairs:
            result = self.pairs.seen_by(np.eye(len(self.cell)))(energies)
        elif self._is_narrow:
            for part in _memory.batches(len(energies), 4 * self.cell.size):
                at = energies[part]
                result[part] = transfer_selfenergies(self.cell, self.hopping, at)
        for i in np.flatnonzero(np.isnan(result[:, 0, 0]) & asks_kwant):
            try:
                result[i] = selfenergy_from_modes(self.modes(energies[i])[1])
            except SingularEnergy:
                continue
        sizes = abs(result).max(axis=(1, 2), initial=0)
        result[~(sizes <= ON_POLE * self.scale)] = np.nan
        return result

    def continued(self, energies: Array, copy_hopping: float = 0) -> Array:
        """As `continued_selfenergies`."""
        if self._chains is not None:
            basis, onsites, hoppings = self._chains
            x = (energies[:, None] - onsites) / 2
            values = hoppings**2 / (x + np.sqrt(x - hoppings) * np.sqrt(x + hoppings))
            values /= 1 + values / (copy_hopping or np.inf)
            return np.asarray((basis * values[:, None, :]) @ dagger(basis))
        parts = _memory.batches(len(energies), 4 * self.cell.size)
        solve = functools.partial(continued_selfenergies, self.cell, self.hopping)
        return np.concatenate([solve(energies[part], copy_hopping) for part in parts])

    @property
    def has_closed_form(self) -> bool:
        return self._chains is not None

    @functools.cached_property
    def pairs(self) -> PairedChains | None:
        return paired_chains(self.cell, self.hopping, self.scale)

    @functools.cached_property
    def _is_narrow(self) -> bool:
        return bool(np.linalg.matrix_rank(self.hopping) <= FEW_CHANNELS)

    @functools.cached_property
    def _chains(self) -> tuple[Array, Array, Array] | None:
        """Basis, onsites and hoppings, if the lattice is decoupled chains."""
        mixed = (0.754877666 + 0.569840291j) * self.hopping
        basis = np.linalg.eigh(self.cell + mixed + dagger(mixed))[1]
        cell, hopping = (dagger(basis) @ m @ basis for m in (self.cell, self.hopping))
        off_diagonal = ~np.eye(len(basis), dtype=bool)
        if (abs(cell) + abs(hopping))[off_diagonal].max(
            initial=0
        ) > FINEST * self.scale:
            return None
        return basis, cell.diagonal().real, abs(hopping.diagonal())

    def chain_selfenergies(self, energies: Array) -> tuple[Array, Array]:
        """Return the chains of a lattice that `has_closed_form`, as columns, and the Σ
        of each on the axes (energy, chain)."""
        assert self._chains is not None
        basis, onsites, hoppings = self._chains
        x = (energies[:, None] - onsites) / 2
        root = np.sqrt(abs((x - hoppings) * (x + hoppings)))
        decaying = hoppings**2 / np.where(x, x + np.sign(x) * root, 1)
        return basis, np.where(abs(x) < hoppings, x - 1j * root, decaying)

    def _bands(self, momenta: Array) -> Array:
        return bloch_energies(self.cell, self.hopping, momenta)

    @functools.cached_property
    def plain_edges(self) -> Array:
        """The band edges that cost nothing to find, which round numbers tend to hit."""
        if self._chains is not None:
            _, onsites, hoppings = self._chains
            return np.sort(np.r_[onsites - 2 * hoppings, onsites + 2 * hoppings])
        momenta = np.array([0, np.pi])
        energies = self._bands(momenta)
        flat = (
            abs(self._bands(momenta + SINGULAR_ROUNDING) - energies)
            < SAME_NUMBER * self.scale
        )
        return np.sort(energies[flat])

    @functools.cached_property
    def _band_spans(self) -> Array:
        """The ends of each band. The slack bounds how far the outermost ones can
        curve between the momenta."""
        momenta = np.linspace(-np.pi, np.pi, 32, endpoint=False)
        bands, slack = self._bands(momenta), 0.02 * self.hopping_norm
        return np.asarray(np.c_[bands.min(axis=0) - slack, bands.max(axis=0) + slack])

    @property
    def span(self) -> tuple[float, float]:
        """An interval that holds all bands."""
        return float(self._band_spans.min()), float(self._band_spans.max())

    @property
    def reachable_span(self) -> tuple[float, float]:
        """As `span`, but for the bands behind walls."""
        order = np.argsort(self.cell.diagonal().real)
        spans = self._band_spans[~cell_walls(self.cell, self.hopping)[order]]
        return float(spans.min()), float(spans.max())

    @functools.cached_property
    def edges(self) -> Array:
        """The energies of the band extrema. Two that are very close in momentum may be
        missed, so these only tell integrals and windows where to start."""
        if self._chains is not None:
            return self.plain_edges
        if self.pairs:
            return self.pairs.edges
        momenta, step = np.linspace(
            -np.pi, np.pi, EDGE_MOMENTA, endpoint=False, retstep=True
        )
        bands = self._bands(momenta)
        found = list(self.plain_edges)
        for sign in (1, -1):
            values = sign * bands
            lowest = (values < np.roll(values, 1, 0)) & (
                values <= np.roll(values, -1, 0)
            )
            for i, band in np.argwhere(lowest):
                # A flat band has an extremum wherever rounding makes one.
                if np.ptp(values[np.arange(i - 1, i + 2) % len(values), band]) < (
                    BASIS_ROUNDING * max(self.scale, abs(values[i, band]))
                ):
                    found.append(bands[i, band])
                    continue
                best = scipy.optimize.minimize_scalar(
                    lambda k, s=sign, b=band: s * self._bands(np.array([k]))[0, b],
                    bounds=(momenta[i] - step, momenta[i] + step),
                    options={"xatol": SAME_NUMBER},
                )
                found.append(sign * best.fun)
        return np.sort(found)

"""A driven system with all its parameters filled in."""

import dataclasses
import functools
from typing import Any

import numpy as np

from .._checks import Array, lead_number, warn_accuracy
from .._thresholds import LARGEST_NORM
from .charge import ELECTRON, HOLE
from .decoupling import decoupled
from .hamiltonian import PeriodicHamiltonian
from .leads import StaticLead

BiasedPadding = dict[int, tuple[StaticLead, Array]]


@dataclasses.dataclass(frozen=True)
class Device:
    """H(t) and its leads. `interfaces` holds the orbitals that each lead touches.

    `biased_padding` holds the lead and the charge of each site in the padding of a
    lead with an ac voltage. That voltage is part of H(t) there.
    """

    hamiltonian: PeriodicHamiltonian
    leads: tuple[StaticLead, ...]
    interfaces: tuple[Array, ...]
    biased_padding: BiasedPadding

    @property
    def omega(self) -> float:
        return self.hamiltonian.omega

    def with_frequency(self, omega: float) -> "Device":
        """Set Ω in a device in which nothing oscillates."""
        hamiltonian = dataclasses.replace(self.hamiltonian, omega=omega)
        return dataclasses.replace(self, hamiltonian=hamiltonian)

    def tabulated(self, tol: float) -> "Device":
        """See `StaticLead.tabulated`."""
        return dataclasses.replace(
            self, leads=tuple(x.tabulated(tol) for x in self.leads)
        )

    def normal_lead(self, name: str, value: Any) -> int:
        """Check that the argument `name` numbers a lead that can send electrons in."""
        number = lead_number(name, value, len(self.leads))
        self.leads[number].require_charge(f"Name only normal leads in `{name}`.")
        return number

    def measured_lead(self, value: Any) -> int:
        """As `normal_lead`, for an observable of the one lead `lead`."""
        number = self.normal_lead("lead", value)
        if self.has_holes and self.leads[number].charges != {ELECTRON, HOLE}:
            warn_accuracy(
                f"Lead {number} holds only electrons or only holes, so this is not "
                "what its contact measures. Put both lattices into one lead. Or, for "
                "the leads e and h of one contact, add G[e, e] + G[h, e] of "
                "kf.conductance_matrix, or both entries of kf.current."
            )
        return number

    @functools.cached_property
    def contacts(self) -> Array:
        """The orbitals that any lead touches, sorted."""
        return np.unique(np.concatenate(self.interfaces))

    @property
    def has_custom_leads(self) -> bool:
        """Whether the user's own function gives the Σ or the modes of a lead."""
        return any(lead.custom for lead in self.leads)

    @property
    def has_holes(self) -> bool:
        return any(b.charge != ELECTRON for lead in self.leads for b in lead.blocks)

    @property
    def share(self) -> float:
        """The factor s: electrons and holes describe the same particles twice."""
        return 0.5 if self.has_holes else 1.0

    @property
    def declares_particle_hole(self) -> bool:
        return any(lead.declares_particle_hole for lead in self.leads)

    @functools.cached_property
    def strengths(self) -> Array:
        """Upper bounds of the harmonics 1, 2, ... of all that oscillates, but kicks."""
        parts = [self.hamiltonian.strengths]
        for lead in self.leads:
            if lead.voltage is not None:
                orders = np.arange(1, lead.voltage.highest_order + 1)
                parts.append(abs(lead.voltage.harmonics(orders)[:, 0]))
        length = max(map(len, parts))
        drive, *voltages = (np.pad(part, (0, length - len(part))) for part in parts)
        return np.trim_zeros(drive + sum(voltages), "b")

    @property
    def is_driven(self) -> bool:
        return bool(len(self.strengths) or self.hamiltonian.kicks)

    @property
    def has_voltages(self) -> bool:
        return any(lead.voltage is not None for lead in self.leads)

    @property
    def is_wide_band(self) -> bool:
        """Whether the self-energy is the same at all energies and times."""
        is_constant = all(lead.constant_coupling for lead in self.leads)
        return is_constant and not self.has_voltages

    @property
    def is_smooth(self) -> bool:
        """Whether the harmonics of all that oscillates end, or nearly so."""
        voltages = [lead.voltage for lead in self.leads if lead.voltage is not None]
        return self.hamiltonian.is_smooth and all(v.is_smooth for v in voltages)

    @property
    def is_stepped(self) -> bool:
        """Whether all that oscillates is constant between jumps, with no kick."""
        voltages = [lead.voltage for lead in self.leads if lead.voltage is not None]
        pieces = [
            x for each in (self.hamiltonian.series, *voltages) for x in each.pieces
        ]
        is_constant = all(piece.is_constant for piece in pieces)
        return is_constant and not self.is_smooth and not self.hamiltonian.is_sudden

    @functools.cached_property
    def energy_scale(self) -> float:
        """The size of the numbers whose rounding matters: the norm of H, less walls."""
        h, scales = self.hamiltonian, [lead.energy_scale for lead in self.leads]
        ordinary = max(
            [h.ordinary_energy, *(lead.rate for lead in self.leads), *scales]
        )
        scale = max([min(h.norm_bound, LARGEST_NORM * ordinary or np.inf), *scales])
        # A device with no energy at all has no unit either.
        return scale or (self.omega if np.isfinite(self.omega) else 1.0)

    @functools.cached_property
    def has_walls(self) -> bool:
        """Whether some levels are so far away that no particle reaches them.

        Leads without a band do feed a far level, and two of them pass current by it.
        """
        walls, pairs = (
            self.hamiltonian.walls,
            zip(self.leads, self.interfaces, strict=True),
        )
        feeding = sum(
            walls[orbitals].any() for lead, orbitals in pairs if not lead.span
        )
        return bool(walls.any() and feeding < 2)

    @functools.cached_property
    def without_walls(self) -> "tuple[Device, float]":
        """This device with its walls cut loose, and how far that may move a level.

        The error is infinite if a lead touches a wall, or a wall cannot be cut loose.
        """
        h = self.hamiltonian
        if not self.has_walls:
            return self, 0.0
        if h.walls[self.contacts].any():
            return self, np.inf
        cut = decoupled(h, np.inf)
        if (h.walls != (cut.photons != 0)).any():
            return self, np.inf
        return dataclasses.replace(self, hamiltonian=cut.hamiltonian), cut.error

    @property
    def level_span(self) -> tuple[float, float]:
        """An interval that holds all levels which particles can reach."""
        h = self.hamiltonian
        return h.reachable_bounds if self.has_walls else h.lasting_bounds

    @functools.cached_property
    def lead_hopping(self) -> float:
        """The largest hopping or wide-band coupling of the leads; 0 for custom ones."""
        return max((lead.largest_hopping for lead in self.leads), default=0.0)

    @property
    def density_unit(self) -> float:
        """About the |ψ|² of a fast mode that carries unit current."""
        return 1 / (
            max(self.hamiltonian.largest_hopping, self.lead_hopping) or self.omega
        )

    def span(self, leads: list[int]) -> tuple[float, float]:
        """The energies at which the system can scatter what comes from `leads`."""
        spans = [self.leads[i].reachable_span or self.level_span for i in leads]
        return self.with_holes(min(s[0] for s in spans), max(s[1] for s in spans))

    def with_holes(self, low: float, high: float) -> tuple[float, float]:
        """Widen a range of energies by its mirror image, if there are holes."""
        return (min(low, -high), max(high, -low)) if self.has_holes else (low, high)

    @property
    def band_span(self) -> tuple[float, float]:
        """An interval beyond which all leads are closed, even behind walls."""
        lows, highs = zip(
            *(x.span or (-np.inf, np.inf) for x in self.leads), strict=True
        )
        return self.with_holes(min(lows), max(highs))

    def on_edge(self, energies: Array, window: range) -> Array:
        """Whether a sideband of each energy lies on a band edge, up to rounding."""
        shifted = energies[:, None] + self.omega * np.array(window)
        return np.any([lead.on_edge(shifted) for lead in self.leads], axis=(0, 2))

    def band_edges(
        self, window: range, limits: tuple[float, float], negligible: float
    ) -> Array:
        """The energies at which a sideband of `window` meets a lead's band edge.

        A custom lead is searched within `limits`, for bands that carry more than the
        current `negligible`.
        """
        low, high = (
            limits[0] + self.omega * window[0],
            limits[1] + self.omega * window[-1],
        )
        each = [
            x.custom.edges(low, high, negligible) if x.custom else x.edges()
            for x in self.leads
        ]
        edges = np.unique(np.concatenate(each))
        return np.ravel(edges[:, None] - self.omega * np.array(window))

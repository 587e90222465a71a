"""One set of potentials: the sidebands, the cuts and the formulas that it needs."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from .. import _memory
from .._accuracy.cutoff import last_strong_harmonic, typical_margin
from .._accuracy.panels import STEP_CUTS, Stretch, stretches
from .._accuracy.tolerance import Accuracy, thermal_reach
from .._checks import Array
from .._sambe.boundary import Boundary
from .._sambe.linear import Solve
from .._sambe.matrix import reach_of
from .._sambe.sidebands import evenly_spaced, require_countable
from .._solvers.contract import AnySolver
from .._solvers.costs import SolveSize
from .._system.electrodes import MIDDLE
from .._thresholds import LONGEST_CLIMB, OVERLOOKED_SHARE, SAME_NUMBER
from .gauge import Gauge
from .terms import Term


class BiasPoint:
    """The `Problem` of one set of potentials. Only the dc current is wanted if it
    `is_mean`, as is all that there is where nothing oscillates."""

    def __init__(self, gauge: Gauge, accuracy: Accuracy, is_mean: bool) -> None:
        self.gauge, self.accuracy, self.region = gauge, accuracy, gauge.divided.region
        self.is_mean = is_mean or not gauge.omega
        self._divided = divided = gauge.divided
        self._device, charges = divided.device, np.unique(divided.charges)
        # Each Fermi step has a lead, a level and a temperature. That of F comes first.
        steps = [(MIDDLE, 0.0, gauge.relaxed[MIDDLE])]
        for lead, temperature in enumerate(gauge.temperatures):
            steps += [(lead, x, temperature) for x in gauge.fermi_levels(lead, charges)]
        self._steps = steps
        _, self._levels, self._temperatures = np.transpose(steps)
        hottest = max(self._temperatures.max(), accuracy.tol)
        self._tails = thermal_reach(accuracy.tol / hottest)

    @property
    def is_equilibrium(self) -> bool:
        return not self.gauge.omega and len({step[1:] for step in self._steps}) == 1

    @property
    def is_chain(self) -> bool:
        """Whether two superconductors have a dc bias and no drive, and their mean
        current is wanted. Sidebands then form a chain, in which no phase matters."""
        divided = self._divided
        is_pair = len(divided.superconductors) == divided.condensates == 2
        is_plain = self.is_mean and divided.is_charge and not divided.is_driven
        return bool(is_pair and is_plain and self.gauge.omega)

    @property
    def is_carried_by_flux(self) -> bool:
        """Whether bound states have no share in the result."""
        is_conserved = not self._divided.is_charge or self._divided.condensates <= 1
        return self.is_mean and (is_conserved or self.is_chain)

    def has_sea(self, terms: Sequence[Term]) -> bool:
        """False where the integrand of (J3) vanishes."""
        gauge, divided = self.gauge, self._divided
        if not self.is_mean or self._device.has_voltages:
            return True
        if not divided.is_charge:
            return bool(gauge.windings.any()) or len(set(gauge.relaxed)) > 1
        if not self.is_chain:
            return bool(gauge.omega) or divided.condensates > 1
        # Each link of the chain has to be counted with one F.
        parts = np.where(divided.is_inside, divided.parts, MIDDLE)
        parts = parts[np.concatenate([term.orbitals for term in terms])]
        is_counted = np.hstack([term.weights for term in terms]) != 0
        return any(len(set(parts[row])) > 1 for row in is_counted)

    @property
    def _gap(self) -> float:
        """A guess of where bound states, and waves between two condensates, escape."""
        divided = self._divided
        if divided.condensates > 1 and self.gauge.omega:
            return divided.gap
        return 0.0

    @functools.cached_property
    def _edges(self) -> Array:
        gauge, edges = self.gauge, []
        for lead, gap in zip(self._device.leads, self._divided.lead_gaps, strict=True):
            own = lead.edges(gauge.band_shift(lead.number))
            if lead.custom and gap:
                own = np.array([-gap, gap])
            edges.append(own + gauge.offsets[lead.number])
        return np.concatenate(edges)

    def _is_closed_at_zero(self, lead: int) -> bool:
        """Whether a lead is known to have no states around its Fermi level."""
        own = self._divided.leads[lead]
        return bool(self._divided.lead_gaps[lead] and own.span and not own.dynes)

    def span(self, tails: float) -> tuple[float, float]:
        """The energies at which a superconductor reflects, or occupations differ, with
        Fermi `tails` of so many temperatures."""
        device, offset = self._device, abs(self.gauge.offsets).max()
        widths = tails * self._temperatures + STEP_CUTS[-1] * self.gauge.coldest
        low, high = (self._levels - widths).min(), (self._levels + widths).max()
        reach = max(*map(abs, device.band_span), device.hamiltonian.norm_bound)
        reach += abs(self.gauge.reference) + offset
        low, high = np.clip([low, high], -reach, reach)
        gap = self._gap + offset
        return float(min(low, -gap)), float(max(high, gap))

    @functools.cached_property
    def zone(self) -> tuple[float, float]:
        """The range of the integral. One that begins at an edge needs a cut less."""
        omega, (low, high) = self.gauge.omega, self.span(self._tails)
        if not omega:
            return low, high
        start = -omega / 2
        if self.accuracy.sidebands is None:
            near = self._edges[(self._edges >= low) & (self._edges <= high)]
            starts = (near % omega - omega).tolist()
            start = min(starts, key=lambda x: abs(x + omega / 2), default=start)
        return start, start + omega

    @functools.cached_property
    def core(self) -> range:
        if not (omega := self.gauge.omega):
            return range(1)
        low, high = ((end - self.zone[0]) / omega for end in self.span(self._tails))
        require_countable(
            max(-low, high),
            "Use a larger bias or `omega`, or equal potentials for the supercurrent",
        )
        first, stop = math.floor(low + SAME_NUMBER), math.ceil(high - SAME_NUMBER)
        return range(min(first, 0), max(stop, 1))

    @property
    def first_margin(self) -> int:
        """A guess, which only saves time."""
        gauge, device, tol = self.gauge, self._device, self.accuracy.relative
        margin = 0
        if turns := int(np.ptp(gauge.windings)):
            # An Andreev reflection at E has the probability exp(-2 arccosh(E / Δ)), and
            # two of them climb `turns` sidebands.
            exponent = 0.75 * math.log(1 / min(tol, 0.1))
            reflections = np.cbrt(exponent**2 * self._gap / (turns * gauge.omega))
            margin = math.ceil(turns * (reflections + 1) / 2)
        if self._divided.is_driven:
            photons = typical_margin(device, tol)
            margin = max(margin, gauge.photon * photons)
        return margin

    @functools.cached_property
    def stride(self) -> int:
        """So many sidebands in a row cannot all be skipped."""
        device, photons = self._device, 2 * self._divided.is_driven
        if photons and device.is_smooth:
            photons = last_strong_harmonic(device, self.accuracy.relative) or 1
        return max(int(np.ptp(self.gauge.windings)), photons * self.gauge.photon)

    @property
    def may_end_in_gap(self) -> bool:
        """Whether particles may climb out of the window without leaving into a lead.

        The harmonics of a step reach beyond any gap at once.
        """
        is_climbing = self.gauge.windings.any() or self._device.is_smooth
        has_gaps = not all(lead.constant_coupling for lead in self._device.leads)
        return bool(self.gauge.omega and is_climbing and has_gaps)

    @property
    def further_charge(self) -> float:
        """The most charge that a particle may yet carry once it has left the window.

        Inside a gap it goes on to the gap's end, with one charge for each bias that it
        climbs. It is not known where the gaps end, so this takes the widest possible.
        """
        if not (turns := np.ptp(self.gauge.windings)):
            return 1.0
        climb = self._divided.widest_possible_gap / (turns * self.gauge.omega / 2)
        return float(1 + min(climb, LONGEST_CLIMB))

    def solve_size(self, window: range) -> SolveSize:
        gauge, divided, count = self.gauge, self._divided, len(window)
        photons = range(count // gauge.photon + 1)
        drives = (b.hamiltonian for b in divided.bonds if len(b.hamiltonian.rows))
        reach = max((reach_of(h.series, photons) for h in drives), default=0)
        reach = gauge.photon * (reach + 2 * divided.phases.reach)
        reach, fed = min(reach + int(np.ptp(gauge.windings)), count), float(count)
        if divided.region.is_static and gauge.omega:
            spread = np.ptp(self._levels) + np.ptp(STEP_CUTS) * self._temperatures.max()
            fed = min(fed, 1 + reach + spread / gauge.omega)
        return SolveSize(count, reach, gauge.photon, fed * len(divided.region.contacts))

    def domain(self, window: range, has_sea: bool) -> list[Stretch]:
        """The zone, cut at the band edges that `window` holds, and at Fermi steps.

        With no sea, the integrand depends neither on F nor on occupations in a gap.
        """
        omega, (low, high) = self.gauge.omega, self.zone
        hidden = self._custom_edges(window)
        if self.is_chain:
            # Little climbs beyond the core, so the kinks there are faint.
            window = self.core
        cuts = [np.zeros(0)]
        for lead, level, temperature in self._steps:
            if has_sea or (lead != MIDDLE and not self._is_closed_at_zero(lead)):
                # A step that is cold needs one panel, unless a resonance lies on it.
                is_cold = temperature < OVERLOOKED_SHARE * self.accuracy.tol
                distances = temperature * (STEP_CUTS[[0, -1]] if is_cold else STEP_CUTS)
                cuts.append(level + distances[abs(distances) <= (high - low) / 2])
        edges, steps = self._edges, np.concatenate(cuts)
        if omega:
            # Holes meet an edge some sidebands away from their electrons.
            slack, places = abs(self.gauge.windings).max(), (edges - low) / omega
            is_held = (places >= window.start - slack) & (places <= window.stop + slack)
            edges = edges[is_held]
        edges = np.r_[edges, hidden]
        if omega:
            edges, steps = (low + (x - low) % omega for x in (edges, steps))
            edges = np.r_[edges - omega, edges, edges + omega]
        return stretches([self.zone], edges, steps)

    def _custom_edges(self, window: range) -> Array:
        """The band edges within `window` of the leads that have to be searched."""
        gauge, found = self.gauge, [np.zeros(0)]
        slack = abs(gauge.windings).max()
        ends = (
            np.array([window[0] - slack, window[-1] + slack]) * gauge.omega + self.zone
        )
        carried = len(window) if slack else 1
        negligible = OVERLOOKED_SHARE * self.accuracy.tol / carried
        for lead in self._device.leads:
            if not lead.custom:
                continue
            for charge in lead.charges:
                shift = (
                    charge * gauge.band_shift(lead.number) - gauge.offsets[lead.number]
                )
                low, high = ends + shift
                edges = lead.custom.edges(low, high, negligible)
                found.append(edges[(edges >= low) & (edges <= high)] - shift)
        return np.concatenate(found)


@dataclasses.dataclass(frozen=True)
class Equations:
    """Currents are found at `time_count` times, spread evenly over a period. A single
    time stands for the mean."""

    point: BiasPoint
    window: range
    terms: Sequence[Term]
    solver: AnySolver
    time_count: int

    @property
    def size(self) -> int:
        return len(self.point.gauge.divided.region.contacts) * len(self.window)

    def batches(self, count: int, columns: float) -> list[slice]:
        """Split `count` energies, each with so many sources."""
        entries = sum(len(term.rows) for term in self.terms)
        whole = len(self.point.gauge.divided.parts) * len(self.window)
        return _memory.batches(count, max(4 * entries, self.size * columns, whole))

    def at(self, energies: Array, kinds: int) -> tuple[list[Array], Solve]:
        """Return `Term.values` of all terms, and G."""
        gauge, terms = self.point.gauge, self.terms
        values = [term.values(gauge, energies, self.window, kinds) for term in terms]
        entries = [(t.rows, t.cols, v[0]) for t, v in zip(terms, values, strict=True)]
        region, count = self.point.region, len(self.window)
        boundary = Boundary(
            energies,
            evenly_spaced(self.window, gauge.omega, gauge.photon),
            region.hamiltonian.size * count,
            # The contacts of each sideband are adjacent.
            (count * region.contacts + np.arange(count)[:, None]).ravel(),
            entries,
            gauge.shifts,
        )
        return values, self.solver.green(boundary).on_contacts

    def by_sideband(self, waves: Array) -> Array:
        """Return the axes (energy, sideband, orbital, column)."""
        count, rows, columns = waves.shape
        return waves.reshape(count, len(self.window), rows // len(self.window), columns)

"""One set of potentials: the sidebands, the cuts and the formulas that it needs."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from .._accuracy.cutoff import last_strong_harmonic, typical_margin
from .._accuracy.panels import STEP_CUTS, Stretch, stretches
from .._accuracy.tolerance import MISSED_BAND_SHARE, Accuracy, thermal_reach
from .._checks import Array
from .._sambe.matrix import reach_of, require_countable
from .._solvers.resolvent import Load
from .._system.electrodes import MIDDLE
from .frame import Frame
from .terms import Term

# An end of a span that is this near the end of a zone, relative to it, lies on it.
_SAME_ENERGY = 1e-9
# A Fermi step is cold if `tol` is this many times its temperature.
_COLD_RATIO = 100
# No gap is taken to be wider than so many biases: a window across it is out of reach.
_LONGEST_CLIMB = 1e5


class Case:
    """Only the dc current is wanted if it `is_mean`."""

    def __init__(self, frame: Frame, accuracy: Accuracy, is_mean: bool) -> None:
        self.frame, self._accuracy, self.is_mean = frame, accuracy, is_mean
        self._junction = junction = frame.junction
        self._device, charges = junction.device, np.unique(junction.charges)
        # Each Fermi step has a lead, a level and a temperature. That of F comes first.
        steps = [(MIDDLE, 0.0, frame.relaxed[MIDDLE])]
        for lead, temperature in enumerate(frame.temperatures):
            steps += [(lead, x, temperature) for x in frame.fermi_levels(lead, charges)]
        self._steps = steps
        _, self._levels, self._temperatures = np.transpose(steps)
        hottest = max(self._temperatures.max(), accuracy.tol)
        self._tails = thermal_reach(accuracy.tol / hottest)

    @property
    def is_equilibrium(self) -> bool:
        return not self.frame.omega and len({step[1:] for step in self._steps}) == 1

    @property
    def is_chain(self) -> bool:
        """Whether two superconductors have a dc bias and no drive, and their mean
        current is wanted. Sidebands then form a chain, in which no phase matters."""
        junction = self._junction
        is_pair = len(junction.superconductors) == junction.condensates == 2
        is_plain = self.is_mean and junction.is_charge and not junction.is_driven
        return bool(is_pair and is_plain and self.frame.omega)

    @property
    def is_carried_by_flux(self) -> bool:
        """Whether bound states have no share in the result."""
        is_conserved = not self._junction.is_charge or self._junction.condensates <= 1
        return self.is_mean and (is_conserved or self.is_chain)

    def has_sea(self, terms: Sequence[Term]) -> bool:
        """False where the integrand of (J3) vanishes."""
        frame, junction = self.frame, self._junction
        if not self.is_mean or self._device.has_voltages:
            return True
        if not junction.is_charge:
            return bool(frame.windings.any()) or len(set(frame.relaxed)) > 1
        if not self.is_chain:
            return bool(frame.omega) or junction.condensates > 1
        # Each link of the chain has to be counted with one F.
        zones = np.where(junction.is_inside, junction.zones, MIDDLE)
        zones = zones[np.concatenate([term.orbitals for term in terms])]
        is_counted = np.hstack([term.weights for term in terms]) != 0
        return any(len(set(zones[row])) > 1 for row in is_counted)

    @property
    def _gap(self) -> float:
        """A guess of where bound states, and waves between two condensates, escape."""
        junction = self._junction
        if junction.condensates > 1 and self.frame.omega:
            return junction.gap
        return 0.0

    @functools.cached_property
    def _edges(self) -> Array:
        frame, reservoirs = self.frame, enumerate(self._junction.reservoirs)
        edges = [r.edges(frame.band_shift(j)) + frame.offsets[j] for j, r in reservoirs]
        return np.concatenate(edges)

    def span(self, tails: float) -> tuple[float, float]:
        """The energies at which a superconductor reflects, or occupations differ, with
        Fermi `tails` of so many temperatures."""
        device, offset = self._device, abs(self.frame.offsets).max()
        widths = tails * self._temperatures + STEP_CUTS[-1] * self.frame.coldest
        low, high = (self._levels - widths).min(), (self._levels + widths).max()
        reach = max(*map(abs, device.band_span), device.hamiltonian.norm_bound)
        reach += abs(self.frame.reference) + offset
        low, high = np.clip([low, high], -reach, reach)
        gap = self._gap + offset
        return float(min(low, -gap)), float(max(high, gap))

    @functools.cached_property
    def zone(self) -> tuple[float, float]:
        """The range of the integral. One that begins at an edge needs a cut less."""
        omega, (low, high) = self.frame.omega, self.span(self._tails)
        if not omega:
            return low, high
        start = -omega / 2
        if self._accuracy.sidebands is None:
            near = self._edges[(self._edges >= low) & (self._edges <= high)]
            starts = (near % omega - omega).tolist()
            start = min(starts, key=lambda x: abs(x + omega / 2), default=start)
        return start, start + omega

    @functools.cached_property
    def core(self) -> range:
        if not (omega := self.frame.omega):
            return range(1)
        low, high = ((end - self.zone[0]) / omega for end in self.span(self._tails))
        require_countable(
            max(-low, high),
            "Use a larger bias or `omega`, or equal potentials for the supercurrent",
        )
        first, stop = math.floor(low + _SAME_ENERGY), math.ceil(high - _SAME_ENERGY)
        return range(min(first, 0), max(stop, 1))

    @property
    def first_margin(self) -> int:
        """A guess, which only saves time."""
        frame, device, tol = self.frame, self._device, self._accuracy.relative
        margin = 0
        if turns := int(np.ptp(frame.windings)):
            # An Andreev reflection at E has the probability exp(-2 arccosh(E / Δ)), and
            # two of them climb `turns` sidebands.
            exponent = 0.75 * math.log(1 / min(tol, 0.1))
            reflections = np.cbrt(exponent**2 * self._gap / (turns * frame.omega))
            margin = math.ceil(turns * (reflections + 1) / 2)
        if self._junction.is_driven:
            photons = typical_margin(device, tol)
            margin = max(margin, frame.photon * photons)
        return margin

    @functools.cached_property
    def stride(self) -> int:
        """So many sidebands in a row cannot all be skipped."""
        device, photons = self._device, 2 * self._junction.is_driven
        if photons and device.is_smooth:
            photons = last_strong_harmonic(device, self._accuracy.relative) or 1
        return max(int(np.ptp(self.frame.windings)), photons * self.frame.photon)

    @property
    def may_end_in_gap(self) -> bool:
        """Whether particles may climb out of the window without leaving into a lead.

        The harmonics of a step reach beyond any gap at once.
        """
        is_climbing = self.frame.windings.any() or self._device.is_smooth
        has_gaps = not all(lead.constant_coupling for lead in self._device.leads)
        return bool(self.frame.omega and is_climbing and has_gaps)

    @property
    def further_charge(self) -> float:
        """The most charge that a particle may yet carry once it has left the window.

        Inside a gap it goes on to the gap's end, with one charge for each bias that it
        climbs. It is not known where the gaps end, so this takes the widest possible.
        """
        if not (turns := np.ptp(self.frame.windings)):
            return 1.0
        climb = self._junction.widest_possible_gap / (turns * self.frame.omega / 2)
        return float(1 + min(climb, _LONGEST_CLIMB))

    def load(self, window: range) -> Load:
        frame, junction, count = self.frame, self._junction, len(window)
        photons = range(count // frame.photon + 1)
        drives = (b.hamiltonian for b in junction.bonds if len(b.hamiltonian.rows))
        reach = max((reach_of(h.series, photons) for h in drives), default=0)
        reach = frame.photon * (reach + 2 * junction.phases.reach)
        reach, fed = min(reach + int(np.ptp(frame.windings)), count), float(count)
        if junction.region.is_static and frame.omega:
            spread = np.ptp(self._levels) + np.ptp(STEP_CUTS) * self._temperatures.max()
            fed = min(fed, 1 + reach + spread / frame.omega)
        return Load(count, reach, frame.photon, fed * len(junction.region.contacts))

    def domain(self, window: range, has_sea: bool) -> list[Stretch]:
        """The zone, cut at the band edges that `window` holds, and at Fermi steps.

        With no sea, the integrand depends neither on F nor on occupations in a gap.
        """
        omega, (low, high) = self.frame.omega, self.zone
        hidden = self._custom_edges(window)
        if self.is_chain:
            # Little climbs beyond the core, so the kinks there are faint.
            window = self.core
        cuts = [np.zeros(0)]
        for lead, level, temperature in self._steps:
            reservoir = self._junction.reservoirs[lead]
            if has_sea or (lead != MIDDLE and not reservoir.is_closed_at_zero):
                # A step that is cold needs one panel, unless a resonance lies on it.
                is_cold = _COLD_RATIO * temperature < self._accuracy.tol
                distances = temperature * (STEP_CUTS[[0, -1]] if is_cold else STEP_CUTS)
                cuts.append(level + distances[abs(distances) <= (high - low) / 2])
        edges, steps = self._edges, np.concatenate(cuts)
        if omega:
            # Holes meet an edge some sidebands away from their electrons.
            slack, places = abs(self.frame.windings).max(), (edges - low) / omega
            is_held = (places >= window.start - slack) & (places <= window.stop + slack)
            edges = edges[is_held]
        edges = np.r_[edges, hidden]
        if omega:
            edges, steps = (low + (x - low) % omega for x in (edges, steps))
            edges = np.r_[edges - omega, edges, edges + omega]
        return stretches([self.zone], edges, steps)

    def _custom_edges(self, window: range) -> Array:
        """The band edges within `window` of the leads that have to be searched."""
        frame, found = self.frame, [np.zeros(0)]
        slack = abs(frame.windings).max()
        ends = (
            np.array([window[0] - slack, window[-1] + slack]) * frame.omega + self.zone
        )
        carried = len(window) if slack else 1
        negligible = MISSED_BAND_SHARE * self._accuracy.tol / carried
        for lead in self._device.leads:
            if not lead.custom:
                continue
            for charge in lead.charges:
                shift = (
                    charge * frame.band_shift(lead.number) - frame.offsets[lead.number]
                )
                low, high = ends + shift
                edges = lead.custom.edges(low, high, negligible)
                found.append(edges[(edges >= low) & (edges <= high)] - shift)
        return np.concatenate(found)

"""One set of potentials: the sidebands and the formulas that it needs."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from .._accuracy.cutoff import last_strong_harmonic, typical_margin
from .._accuracy.panels import STEP_CUTS
from .._accuracy.tolerance import Accuracy, thermal_reach
from .._checks import Array
from .._sambe.matrix import reach_of
from .._sambe.sidebands import require_countable
from .._solvers.costs import SolveSize
from .._system.electrodes import MIDDLE
from .._thresholds import (
    FAINTEST_LINK,
    FAR_PHOTONS,
    LONGEST_CLIMB,
    SAME_EDGE,
    SAME_NUMBER,
)
from .._tuning import FIRST_ROWS
from .cuts import band_edges, fermi_steps
from .divided import DividedDevice
from .gauge import Gauge
from .observable import Observable
from .terms import Term
from .window import Window


class BiasPoint:
    """The `Problem` of one set of potentials. Only the dc current is wanted if it
    `is_mean`, as is all that there is where nothing oscillates.

    If it `is_local`, G is wanted on all orbitals, and not the leads' currents. An
    `observable` is then measured in the steady state.
    """

    def __init__(
        self,
        gauge: Gauge,
        accuracy: Accuracy,
        is_mean: bool,
        is_local: bool = False,
        observable: Observable | None = None,
    ) -> None:
        self.is_local, self.observable = is_local, observable
        self.gauge, self.accuracy, self.region = gauge, accuracy, gauge.divided.region
        self.is_mean = is_mean or not gauge.omega
        self._divided, self._device = gauge.divided, gauge.divided.device
        _, self._levels, self._temperatures = fermi_steps(gauge)
        hottest = max(self._temperatures.max(), accuracy.tol)
        self._tails = thermal_reach(accuracy.tol / hottest)

    def of(self, divided: DividedDevice) -> "BiasPoint":
        """The same potentials on a stand-in for the device."""
        if divided is self._divided:
            return self
        gauge = dataclasses.replace(self.gauge, divided=divided)
        return BiasPoint(gauge, self.accuracy, self.is_mean)

    def around(self, interval: float) -> tuple["BiasPoint", "BiasPoint"]:
        """The points at the ends of an `interval` of the swept superconductor's
        potential. The second takes the zone and the core of the first."""
        low, high = (
            BiasPoint(self.gauge.moved(x), self.accuracy, True)
            for x in (-interval / 2, interval / 2)
        )
        low.zone, low.core = self._zone_like(low), self.core
        high.zone, high.core = low.zone, low.core
        return low, high

    def _zone_like(self, near: "BiasPoint") -> tuple[float, float]:
        """This zone for a point that is `near`. It begins at the same edge, if any."""
        (start, stop), omega = self.zone, near.gauge.omega
        if not omega:
            return start, stop
        edges = band_edges(self.gauge)
        zones = np.rint((edges - start) / self.gauge.omega)
        gaps = abs(edges - zones * self.gauge.omega - start)
        for i in np.flatnonzero(gaps <= SAME_EDGE * omega)[:1]:
            start = float(band_edges(near.gauge)[i] - zones[i] * omega)
        return start, start + omega

    @property
    def is_equilibrium(self) -> bool:
        is_level = not np.ptp(self._levels) and not np.ptp(self._temperatures)
        return is_level and not self.gauge.omega and self.gauge.swept is None

    @property
    def has_local_source(self) -> bool:
        """Whether X of (J2) lies on the contacts alone."""
        return self.region.is_static or self.gauge.has_probe

    @property
    def is_chain(self) -> bool:
        """Whether two superconductors have a dc bias and no drive, and their mean
        current is wanted. Sidebands then form a chain, in which no phase matters."""
        divided = self._divided
        is_pair = len(divided.superconductors) == divided.condensates == 2
        is_plain = self.is_mean and divided.is_charge and not divided.is_driven
        is_plain &= not self.is_local
        return bool(is_pair and is_plain and self.gauge.omega)

    @property
    def is_carried_by_flux(self) -> bool:
        """Whether bound states have no share in the result."""
        is_conserved = not self._divided.is_charge or self._divided.condensates <= 1
        is_flux = is_conserved or self.is_chain or self.gauge.has_probe
        return self.is_mean and is_flux and not self.is_local

    def has_sea(self, terms: Sequence[Term]) -> bool:
        """False where the integrand of (J3) vanishes."""
        gauge, divided = self.gauge, self._divided
        if gauge.has_probe:
            return False
        if not self.is_mean or self.is_local or self._device.has_voltages:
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
        if divided.condensates + self.is_local > 1 and self.gauge.omega:
            return divided.gap
        return 0.0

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
        """The range of the integral. One that begins at an edge needs a cut less, but
        that of a plane has its mirror in the middle."""
        omega, (low, high) = self.gauge.omega, self.span(self._tails)
        if not omega:
            return low, high
        start = -omega / 2
        if self.accuracy.sidebands is None and len(self.gauge.frequencies) == 1:
            edges = band_edges(self.gauge)
            near = edges[(edges >= low) & (edges <= high)]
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

    def rungs_for(self, energy: float) -> int:
        """The number of rungs that span this `energy`."""
        return math.ceil(energy / self.gauge.omega * (1 - SAME_NUMBER))

    @property
    def _josephson(self) -> float:
        """The highest Josephson frequency."""
        return float(2 * np.ptp(self.gauge.offsets))

    def _reflections(self, frequency: float) -> float:
        """A guess of how many Andreev reflections beyond a gap matter, if two of them
        climb by this `frequency`. One at E has the probability exp(-2 arccosh(E / Δ)).
        """
        exponent = 0.75 * math.log(1 / min(self.accuracy.relative, 0.1))
        return float(np.cbrt(exponent**2 * self._gap / frequency))

    @property
    def first_margin(self) -> int:
        """A guess, which only saves time."""
        device, energy = self._device, 0.0
        if frequency := self._josephson:
            energy = frequency * (self._reflections(frequency) + 1) / 2
        if self._divided.is_driven:
            photons = typical_margin(device, self.accuracy.relative)
            energy = max(energy, photons * device.omega)
        return self.rungs_for(energy)

    def far_margin(self, low: float, high: float) -> int:
        """The rungs beyond the energies from `low` to `high` that a local quantity
        needs, since a level counts in it however narrow it is.

        A level further out is joined to those energies by less than `FAINTEST_LINK`.
        """
        device, strengths = self._device, self._device.strengths
        if not self.is_local or not self._divided.is_driven:
            return 0
        photons = FAR_PHOTONS
        if device.is_smooth:
            # Bessel's Jₙ(x) is below (x/2)ⁿ/n!, for a level that swings by xΩ.
            swing = (strengths / np.arange(1, len(strengths) + 1)).sum() / device.omega
            steps, amplitude = 0, 0.0
            while swing and amplitude > math.log(FAINTEST_LINK):
                steps += 1
                amplitude += math.log(swing / steps)
            photons = steps * self._strong_photons
        ends = device.with_holes(*device.level_span)
        shift = abs(self.gauge.reference) + abs(self.gauge.offsets).max()
        beyond = max(low - ends[0], ends[1] - high) + shift + device.omega
        return self.rungs_for(float(np.clip(beyond, 0, photons * device.omega)))

    def growth(self, window: Window) -> Array:
        """How many rungs, and how many strides of rows, the next window adds."""
        if not self.gauge.omega:
            return np.zeros(2, int)
        # Under steps, errors fall as 1/N or faster: doubling shows half of them.
        rungs = len(window.rungs) // 2
        if self._device.is_smooth:
            rungs = (len(window.rungs) - len(self.core)) // 6 // len(window.frequencies)
        rows = (window.across / self.row_strides).max(initial=0) // 12
        return np.array([max(rungs + 1, self.stride), int(rows) + 1])

    @property
    def rim_depths(self) -> Array:
        """So many outermost rows are a single step from those that are left out."""
        gauge = self.gauge
        return np.asarray(np.maximum(np.ptp(gauge.windings, axis=0), gauge.photon)[1:])

    @property
    def first_rows(self) -> Array:
        """The same guess for the rows on each side, for each further frequency."""
        gauge, divided = self.gauge, self._divided
        turns = np.ptp(gauge.windings, axis=0)
        climbs = self._gap / np.maximum(abs(gauge.frequencies), gauge.coldest)
        rows = turns * np.minimum(np.ceil(climbs) + 1, FIRST_ROWS).astype(int)
        if divided.is_driven:
            photons = typical_margin(self._device, self.accuracy.relative)
            rows = np.maximum(rows, gauge.photon * (photons - 1))
        return np.asarray(rows[1:])

    @functools.cached_property
    def _strong_photons(self) -> int:
        device, photons = self._device, 2 * self._divided.is_driven
        if photons and device.is_smooth:
            photons = last_strong_harmonic(device, self.accuracy.relative) or 1
        return photons

    @functools.cached_property
    def stride(self) -> int:
        """So many rungs in a row cannot all be skipped."""
        energy = max(self._josephson, self._strong_photons * self._device.omega)
        return self.rungs_for(energy) if energy else 0

    @property
    def row_strides(self) -> Array:
        """The same for the rows, for each further frequency."""
        photons = self._strong_photons * self.gauge.photon
        return np.asarray(np.maximum(np.ptp(self.gauge.windings, axis=0), photons)[1:])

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
        if not self._josephson:
            return 1.0
        # A slower bias climbs across the rows, whose rim has its own estimate.
        return self.charge_across_gap(max(self._josephson, self.gauge.omega))

    def charge_across_gap(self, frequency: float) -> float:
        """The same, if two Andreev reflections climb by this `frequency`."""
        climb = self._divided.widest_possible_gap / (frequency / 2)
        return float(1 + min(climb, LONGEST_CLIMB))

    def solve_size(self, window: range) -> SolveSize:
        """`window` has the length of a `Window`."""
        gauge, divided, count = self.gauge, self._divided, len(window)
        contacts, per_photon = len(divided.region.contacts), int(gauge.photon.max())
        if (frequencies := len(gauge.frequencies)) > 1:
            # A plane is solved in layers, which hold a part of the contacts.
            side = count ** (1 / frequencies)
            layer = math.ceil(count / side / 4)
            return SolveSize(count, layer, math.ceil(count / side), side * contacts)
        photons = range(count // per_photon + 1)
        drives = (b.hamiltonian for b in divided.bonds if len(b.hamiltonian.rows))
        reach = max((reach_of(h.series, photons) for h in drives), default=0)
        reach = per_photon * (reach + 2 * divided.phases.reach)
        reach, fed = min(reach + int(np.ptp(gauge.windings)), count), float(count)
        if self.has_local_source and gauge.omega:
            spread = np.ptp(self._levels) + np.ptp(STEP_CUTS) * self._temperatures.max()
            fed = min(fed, 1 + reach + spread / gauge.omega)
        return SolveSize(count, reach, per_photon, fed * contacts)

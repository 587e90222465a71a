"""The gauge and the frequencies of one set of potentials, (J1)."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._sambe.channels import fermi
from .._sambe.sidebands import require_countable
from .._system.charge import HOLE
from .._thresholds import (
    FAINT_HARMONIC,
    FINEST,
    OVERLOOKED_SHARE,
    SAME_NUMBER,
    SMALL_SHARE,
)
from .._tuning import SMOOTH_EDGE
from .divided import DividedDevice
from .phases import Harmonics


@dataclasses.dataclass(frozen=True)
class Gauge:
    """Energies count from the potential `reference`.

    All that oscillates does so at integer combinations of the `frequencies`. The first
    is `omega`, which is 0 if nothing oscillates. Ω has the integers `photon`. The other
    arrays have an entry for each part, the middle last: the frequency of a condensate
    has the integers `windings`, its own energies count from `offsets`, and the orbitals
    of a part are compared with a Fermi function there, of the temperature `relaxed`.
    None is below `coldest`. A phase has no harmonics below `faintest`.

    If the current's slope is wanted, that is by the potential of the lead `swept`.
    If it `has_smooth_edges`, no integral is cut at those of the superconductors.
    """

    divided: DividedDevice
    reference: float
    frequencies: Array
    photon: Array
    windings: Array
    relaxed: Array
    potentials: Array
    temperatures: Array
    coldest: float
    faintest: float
    swept: int | None
    has_smooth_edges: bool

    @property
    def omega(self) -> float:
        return float(self.frequencies[0])

    @functools.cached_property
    def offsets(self) -> Array:
        return np.asarray(self.windings @ self.frequencies / 2)

    @property
    def relaxation(self) -> float:
        """Every orbital relaxes at this rate: rounding hides a narrower resonance."""
        return FINEST * max(self.divided.scale, self.omega)

    @property
    def shifts(self) -> Array:
        """What the gauge and the relaxation add to the diagonal of H."""
        divided = self.divided
        inside = self.offsets[divided.parts]
        shifts = np.where(divided.is_inside, inside, -self.reference * divided.charges)
        rates = self.relaxation + divided.dynes * divided.is_broadened
        return np.asarray(shifts - 1j * rates)

    @property
    def has_probe(self) -> bool:
        """Whether the swept lead is normal. Its potential then changes no G, and
        `occupations` are the derivatives by it, as in (J11)."""
        return self.swept not in (None, *self.divided.superconductors)

    def counted_leads(self, is_mean: bool) -> Array:
        """Whose currents are worked out. Each one adds to the cost, so the mean in one
        of two leads is taken from charge conservation."""
        divided, leads = self.divided, np.arange(len(self.potentials))
        if self.swept is not None:
            return np.asarray(leads == self.swept)
        is_conserved = is_mean and divided.is_charge and not divided.has_island
        if is_conserved and len(leads) == 2:
            return np.asarray(leads == abs(self.offsets[:2]).argmax())
        return np.ones(len(leads), bool)

    def fermi_levels(self, lead: int, charges: Array) -> Array:
        if lead in self.divided.superconductors:
            return np.full(len(charges), self.offsets[lead])
        return np.asarray(charges * (self.potentials[lead] - self.reference))

    def occupations(self, lead: int, charges: Array, energies: Array) -> Array:
        """How full a lead is, on the axes (energy, charge)."""
        above = energies[:, None] - self.fermi_levels(lead, charges)
        temperature = self.temperatures[lead]
        if not self.has_probe:
            return fermi(above, temperature)
        slope = fermi(above, temperature) * fermi(-above, temperature) / temperature
        if temperature == self.coldest:
            # The weight of a delta function, which is sampled at the level alone.
            slope = abs(above) < self.coldest / 2
        return np.asarray(slope * charges * (lead == self.swept))

    def band_shift(self, lead: int) -> float:
        """The bands of a normal lead stay where they are, whatever its potential."""
        return 0.0 if lead in self.divided.superconductors else self.reference

    def photons_within(self, extents: Array) -> int:
        """The number of photons that a window of these `extents` spans."""
        return int(extents[self.photon.argmax()] // self.photon.max())

    def phase(self, first: int, second: int, charge: int, extents: Array) -> Harmonics:
        """What carries a wave from the gauge of the part `second` to that of `first`,
        as far as a window of these `extents` can tell. Each order is a row of integers.
        """
        orders, values = self.divided.phases.between(first, second, charge)
        step, count = self.photon.max(), extents[self.photon.argmax()]
        is_kept = abs(orders) * step < max(count, 2 * step)
        is_kept &= abs(values) > self.faintest
        turns = (self.windings[first] - self.windings[second]) * (charge == HOLE)
        return Harmonics(orders[is_kept, None] * self.photon + turns, values[is_kept])

    def moved(self, change: float) -> "Gauge":
        """The gauge in which the swept superconductor is higher by `change`."""
        assert self.swept is not None
        potentials, winding = self.potentials.copy(), self.windings[self.swept]
        potentials[self.swept] += change
        return dataclasses.replace(
            self,
            reference=self.reference + change * (not winding.any()),
            frequencies=self.frequencies + 2 * change * winding,
            potentials=potentials,
        )


class Ratios(NamedTuple):
    """Frequencies count as commensurate in ratios p/q up to these integers."""

    numerator: float
    denominator: int


def _combination(
    frequency: float, basis: Sequence[float], ratios: Ratios
) -> list[Fraction] | None:
    """The simplest fractions of the `basis` that add up to `frequency`, if any do."""
    if not basis:
        return None
    side, count = int(min(ratios)), len(basis) - 1
    others = np.indices([2 * side + 1] * count).reshape(count, (2 * side + 1) ** count)
    others = others.T[np.argsort(abs(others - side).sum(axis=0))] - side
    for q in range(1, ratios.denominator + 1):
        rests = (q * frequency - others @ basis[1:]) / basis[0]
        errors = abs(rests - np.rint(rests)) * basis[0] / abs(q * frequency)
        is_hit = (errors <= SAME_NUMBER) & (abs(rests) < ratios.numerator + 0.5)
        for i in np.flatnonzero(is_hit)[:1]:
            return [Fraction(round(p), q) for p in (rests[i], *others[i])]
    return None


def _lattice(
    frequencies: Sequence[float], is_last_free: bool, ratios: Ratios
) -> tuple[Array, Array]:
    """Return as few frequencies as make up all given ones, and the integers of each.

    The last one is made up of no others if it `is_last_free`.
    """
    basis: list[float] = []
    shares: list[list[Fraction]] = []
    for i, frequency in enumerate(frequencies, 1):
        is_free = is_last_free and i == len(frequencies)
        found = None if is_free else _combination(frequency, basis, ratios)
        if found is None:
            found = [Fraction(0)] * len(basis) + [Fraction(-1 if frequency < 0 else 1)]
            basis.append(abs(frequency))
        shares.append(found)
    shares = [row + [Fraction(0)] * (len(basis) - len(row)) for row in shares]
    parts = [
        math.lcm(*(x.denominator for x in col)) for col in zip(*shares, strict=True)
    ]
    integers = np.array(shares) * parts
    require_countable(
        abs(integers).max(),
        "Bring the potentials of the superconductors and `omega` closer together",
    )
    return np.divide(basis, parts), integers.astype(int)


def make_gauge(
    divided: DividedDevice,
    potentials: Array,
    temperatures: Array,
    tol: float,
    ratios: Ratios,
    swept: int | None = None,
) -> Gauge:
    """A `swept` superconductor gets a frequency of its own, and so is on no step."""
    leads, device = divided.superconductors, divided.device
    # Rounding must not decide how full a level is, so there is a lowest temperature. It
    # changes a current by up to about itself.
    limits = FINEST * divided.scale, SAME_NUMBER * divided.scale
    coldest = float(np.clip(SMALL_SHARE * tol, *limits))
    temperatures = np.maximum(temperatures, coldest)
    # The middle follows the superconductor nearest to the ground, unless it is one.
    anchor = min(leads, key=lambda j: (j == swept, abs(potentials[j])), default=None)
    if anchor is None:
        reference = 0.0 if device.has_holes else float(potentials.mean())
    else:
        reference = 0.0 if divided.has_island else float(potentials[anchor])
    relaxed = np.full(len(potentials) + 1, temperatures[anchor or 0])
    relaxed[leads] = temperatures[leads]

    is_free = swept in leads and divided.condensates > 1
    turning = [j for j in leads if potentials[j] != reference and j != swept]
    turning.sort(key=lambda j: abs(potentials[j] - reference))
    turning += [j for j in leads if j == swept and is_free]
    given = [device.omega] * divided.is_driven
    given += [2 * (potentials[j] - reference) for j in turning]
    frequencies, integers = _lattice(given or [0.0], is_free, ratios)
    # A row has the fewest sidebands if they are the fastest frequency apart. But the
    # harmonics of a step reach across all energies, as a row does.
    order = np.argsort(-frequencies) if device.is_smooth else range(len(frequencies))
    frequencies, integers = frequencies[order], integers[:, order]
    windings = np.zeros((len(relaxed), len(frequencies)), int)
    windings[turning] = integers[len(integers) - len(turning) :]
    return Gauge(
        divided,
        reference,
        frequencies,
        abs(integers[0]),
        windings,
        relaxed,
        potentials,
        temperatures,
        coldest,
        min(OVERLOOKED_SHARE * tol / divided.scale, FAINT_HARMONIC),
        swept,
        # A plane has so many edges that it pays to leave out the broadened ones.
        len(frequencies) > 1 and divided.dynes > SMOOTH_EDGE * frequencies[0],
    )

"""The gauge and the common frequency of one set of potentials, (J1)."""

import dataclasses
import math
from fractions import Fraction

import numpy as np

from .._checks import Array, OutOfReach
from .._sambe.sidebands import require_countable
from .._system.charge import HOLE
from .._thresholds import FINEST, SAME_NUMBER, SMALL_SHARE
from .._tuning import LARGEST_DENOMINATOR
from .divided import DividedDevice
from .phases import Harmonics


@dataclasses.dataclass(frozen=True)
class Gauge:
    """Energies count from the potential `reference`, and sidebands are `omega` apart.

    That is 0 if nothing oscillates. Ω is `photon` sidebands. The arrays have an entry
    for each part, the middle last: a condensate turns at `windings` times `omega`, its
    own energies count from `offsets`, and the orbitals of a part are compared with a
    Fermi function there, of the temperature `relaxed`. None is below `coldest`.
    """

    divided: DividedDevice
    reference: float
    omega: float
    photon: int
    windings: Array
    relaxed: Array
    potentials: Array
    temperatures: Array
    coldest: float

    @property
    def offsets(self) -> Array:
        return np.asarray(self.windings * self.omega / 2)

    @property
    def relaxation(self) -> float:
        """Every orbital relaxes at this rate: rounding hides a narrower resonance."""
        return FINEST * max(self.divided.scale, self.omega)

    @property
    def shifts(self) -> Array:
        """What the gauge and the relaxation add to the diagonal of H."""
        divided = self.divided
        inside = self.offsets[divided.parts] - 1j * divided.dynes
        shifts = np.where(divided.is_inside, inside, -self.reference * divided.charges)
        return np.asarray(shifts - 1j * self.relaxation)

    def fermi_levels(self, lead: int, charges: Array) -> Array:
        if lead in self.divided.superconductors:
            return np.full(len(charges), self.offsets[lead])
        return np.asarray(charges * (self.potentials[lead] - self.reference))

    def band_shift(self, lead: int) -> float:
        """The bands of a normal lead stay where they are, whatever its potential."""
        return 0.0 if lead in self.divided.superconductors else self.reference

    def phase(self, first: int, second: int, charge: int, count: int) -> Harmonics:
        """What carries a wave from the gauge of the part `second` to that of `first`,
        as far as `count` sidebands can tell."""
        orders, values = self.divided.phases.between(first, second, charge)
        is_kept = abs(orders) * self.photon < max(count, 2 * self.photon)
        turns = (self.windings[first] - self.windings[second]) * (charge == HOLE)
        return Harmonics(self.photon * orders[is_kept] + turns, values[is_kept])


def _ratio(
    frequency: float, base: float, lead: int, reference: float, source: str
) -> Fraction:
    exact = frequency / base
    nearest = Fraction(exact).limit_denominator(LARGEST_DENOMINATOR)
    if abs(nearest - exact) <= SAME_NUMBER * abs(exact):
        return nearest
    denominators = np.arange(1, LARGEST_DENOMINATOR + 1)
    below = (np.floor(exact * denominators) / denominators).max()
    above = (np.ceil(exact * denominators) / denominators).min()
    low, own, high = (reference + x * base / 2 for x in (below, exact, above))
    raise OutOfReach(
        f"At the potential {own:.12g}, the Josephson frequency {abs(frequency):.12g} "
        f"of lead {lead} has no common period with {source}. Their ratio must be p/q "
        f"with q ≤ {LARGEST_DENOMINATOR}, and a small q is far faster. The nearest "
        f"allowed potentials are {low:.12g} and {high:.12g}."
    )


def make_gauge(
    divided: DividedDevice, potentials: Array, temperatures: Array, tol: float
) -> Gauge:
    leads, device = divided.superconductors, divided.device
    # Rounding must not decide how full a level is, so there is a lowest temperature. It
    # changes a current by up to about itself.
    limits = FINEST * divided.scale, SAME_NUMBER * divided.scale
    coldest = float(np.clip(SMALL_SHARE * tol, *limits))
    temperatures = np.maximum(temperatures, coldest)
    # The middle follows the superconductor nearest to the ground, unless it is one.
    anchor = min(leads, key=lambda lead: abs(potentials[lead]), default=None)
    if anchor is None:
        reference = 0.0 if device.has_holes else float(potentials.mean())
    else:
        reference = 0.0 if divided.has_island else float(potentials[anchor])
    relaxed = np.full(len(potentials) + 1, temperatures[anchor or 0])
    relaxed[leads] = temperatures[leads]

    turning = {
        j: 2 * (potentials[j] - reference) for j in leads if potentials[j] != reference
    }
    base, source = device.omega, f"omega = {device.omega:.12g}"
    if not divided.is_driven:
        base = min(map(abs, turning.values()), default=0.0)
        source = f"the slowest one, {base:.12g}"
    ratios = {j: _ratio(f, base, j, reference, source) for j, f in turning.items()}
    photon = math.lcm(*(ratio.denominator for ratio in ratios.values()))
    require_countable(
        photon * max(map(abs, ratios.values()), default=1),
        "Bring the potentials of the superconductors and `omega` closer together",
    )
    windings = np.zeros(len(relaxed), int)
    windings[list(ratios)] = [int(ratio * photon) for ratio in ratios.values()]
    return Gauge(
        divided,
        reference,
        base / photon,
        photon,
        windings,
        relaxed,
        potentials,
        temperatures,
        coldest,
    )

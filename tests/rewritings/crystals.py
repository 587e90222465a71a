"""Random driven wires and planes: their spectra and invariants in each `Style`."""

import dataclasses
import functools
import itertools

import kwant
import numpy as np
import tinyarray

import kwant_floquet as kf
from systems import X, Y, Z

# A spectrum is accurate to this share of its largest energy that is no wall.
ROUNDING = 1e-10
# Invariants of finite wires, and their peaks, use so many cells.
CELLS = 24


@dataclasses.dataclass(frozen=True)
class Crystal:
    """A p-wave wire or a Chern insulator, whose mass is driven."""

    seed: int
    kind: str
    drive: str

    @staticmethod
    def random(seed, kind):
        drive = np.random.default_rng([seed, 0]).choice(["cosine", "steps", "kick"])
        return Crystal(seed, kind, str(drive))

    @property
    def dimension(self):
        return 1 + (self.kind == "plane")

    @functools.cached_property
    def numbers(self):
        """Ω, the mean mass, its amplitude, and the hopping in each direction."""
        rng = np.random.default_rng([self.seed, 1])
        twists = rng.uniform(0.6, 1.2, 2) * rng.choice([-1, 1], 2)
        hoppings = [
            (Z + 1j * x * pauli) / 2 for x, pauli in zip(twists, (Y, X), strict=True)
        ]
        # Round frequencies put the level of a round wall into a gap.
        omega = rng.choice([2.5, 4, 5, 10])
        mass = rng.choice([-1.6, -0.5, 0.6, 1.5]) + rng.uniform(-0.1, 0.1)
        return omega, mass, rng.uniform(0.6, 1.5), hoppings[: self.dimension]

    def waveform(self, unit):
        _, mass, size, _ = self.numbers
        return {
            "cosine": kf.Cosine(unit * size, unit * mass, 0.7),
            "steps": kf.Square(unit * (mass - size), unit * (mass + size)),
            "kick": kf.Kick(size / 2, offset=unit * mass, at=0.2),
        }[self.drive]


class Written:
    """A `Crystal` in one `Style`, with the copies of the relative `scales`, 0 being its
    own. The rows of `periods` are in units of the lattice vectors."""

    def __init__(self, crystal, style, scales, is_finite=False):
        self.crystal, self.style, self.unit = crystal, style, style.energy
        self.periods = np.eye(crystal.dimension, dtype=int)
        self.periods[0, 0] = style.period
        if crystal.dimension == 2 and style.naming:
            # Clockwise, or oblique.
            self.periods = (
                np.array([[[0, 1], [1, 0]], [[1, 0], [1, 1]]][style.naming - 1])
                @ self.periods
            )
        self._families, self._orbitals = (
            {},
            np.split(np.arange(2), 1 + style.hole_lattice),
        )
        vectors = style.length * self.periods
        self.builder = kwant.Builder(kwant.TranslationalSymmetry(*vectors))
        self._cell = [
            (style.origin + n, 0)[: crystal.dimension] for n in range(style.period)
        ]
        for scale in scales:
            self._add(scale)
        self.driven = self._lifted(
            self._finite(_name(scales[0])) if is_finite else self._infinite()
        )

    def _sites(self, name, tag):
        vectors = self.style.length * np.eye(self.crystal.dimension)
        for part, own in zip("eh", self._orbitals, strict=False):
            lattice = kwant.lattice.general(vectors, name=name + part, norbs=len(own))
            self._families[lattice] = own
            yield lattice(*tag)

    def by_family(self, matrix):
        return {f: matrix[np.ix_(own, own)] for f, own in self._families.items()}

    def _join(self, to, source, matrix):
        ends = (zip(sites, self._orbitals, strict=True) for sites in (to, source))
        for (a, rows), (b, cols) in itertools.product(*ends):
            if (block := matrix[np.ix_(rows, cols)]).any():
                self.builder[a, b] = tinyarray.array(self.unit * block)

    def _put(self, name, tag, level, shape):
        for site, own in zip(self._sites(name, tag), self._orbitals, strict=True):
            block = Z[np.ix_(own, own)]
            self.builder[site] = _massive(self.unit * level * block, shape * block)

    def _add(self, scale):
        name, wall = _name(scale), 0 if scale else self.style.wall
        scale = scale or 1
        for tag in self._cell:
            # A wall shifts its neighbour by -t²/W, which is made up for.
            self._put(name, tag, wall and 1 / wall, min(scale, 1))
            if wall:
                self._put("wall", tag, wall, 1)
                self._join(self._sites("wall", tag), self._sites(name, tag), -Z)
        steps = np.eye(self.crystal.dimension, dtype=int)
        for tag in self._cell:
            for step, hopping in zip(steps, self.crystal.numbers[3], strict=True):
                self._join(
                    self._sites(name, tag + step),
                    self._sites(name, tag),
                    scale * hopping,
                )

    def _infinite(self):
        if self.crystal.dimension == 1 and not self.style.naming:
            return self.builder
        names = "uv" if self.style.naming == 2 else "xy"
        return self._renamed(
            kwant.wraparound.wraparound(self.builder, coordinate_names=names)
        )

    def _renamed(self, builder):
        return builder.substituted(mass="M") if self.style.naming else builder

    def _finite(self, name):
        """A piece of the wire, between wide-band leads."""
        first, syst = self.style.origin, kwant.Builder()
        cells = range(first, first + CELLS)
        starts = [family(first) for family in self._families]
        syst.fill(self.builder, lambda site: site.tag[0] in cells, starts)
        syst = self._renamed(syst)
        self.ends = [list(self._sites(name, (x,))) for x in (cells[0], cells[-1])]
        rate = 0.7 * self.unit
        for sites in self.ends:
            if self.style.self_energy:
                lead = kwant.builder.SelfEnergyLead(
                    lambda *_, **__: -0.5j * rate * np.eye(2), sites, []
                )
                syst.leads.append(lead)
            else:
                kf.attach_wide_band_lead(syst, sites, rate)
        return syst

    def _lifted(self, builder):
        name = "M" if self.style.naming else "mass"
        omega, drive = (
            self.unit * self.crystal.numbers[0],
            self.crystal.waveform(self.unit),
        )
        return kf.lift(
            builder.finalized(), omega, {name: drive}, charge=self.by_family(Z)
        )

    def end_orbitals(self):
        syst = self.driven.system
        size = 2 // len(self._orbitals)
        return [
            size * syst.id_by_site[site] + n
            for site in self.ends[0]
            for n in range(size)
        ]


def _name(scale):
    return "partner" if scale else "own"


def _massive(onsite, shape):
    return lambda site, mass: onsite + mass * shape


def _bands(w):
    momenta = np.random.default_rng(0).uniform(-3, 3, (30, w.crystal.dimension))
    own = momenta @ w.periods.T
    return kf.bands(w.driven, own if w.crystal.dimension == 2 else own[:, 0]) / w.unit


def _chern_numbers(w):
    """The bands behind a wall add zeros."""
    return [number for number in kf.chern_numbers(w.driven) if number]


def _propagator(w):
    """U(t, 0) between the orbitals at one end, from the modes at two times."""
    modes, time = kf.floquet_modes(w.driven), 0.9 / w.unit
    first, later = modes.at([0, time])[:, w.end_orbitals()]
    return (later * np.exp(-1j * modes.quasienergies * time)) @ first.conj().T


def _floquet_hamiltonian(w):
    """exp(-iH_F T), since a mode at Ω/2 may be counted on either side of the zone."""
    levels, states = np.linalg.eigh(kf.floquet_hamiltonian(w.driven))
    ends = states[w.end_orbitals()]
    return (ends * np.exp(-2j * np.pi * levels / w.driven.omega)) @ ends.conj().T


def _resonances(w):
    """The area under all peaks, and a moment of their positions."""
    positions, widths, heights = kf.resonances(w.driven)
    areas = widths * heights / w.unit
    return [areas.sum(), areas @ np.cos(2 * np.pi * positions / w.driven.omega)]


INFINITE = {
    "bands": _bands,
    "bulk_invariants": lambda w: kf.bulk_invariants(w.driven, particle_hole=X),
    "chiral_invariants": lambda w: kf.chiral_invariants(w.driven, chiral=X),
    "winding_number": lambda w: kf.winding_number(w.driven, 0),
    "chern_numbers": _chern_numbers,
}
FINITE = {
    "quasienergies": lambda w: kf.quasienergies(w.driven)[None] / w.unit,
    "floquet_modes": _propagator,
    "floquet_hamiltonian": _floquet_hamiltonian,
    "resonances": _resonances,
    "reflection_invariants": lambda w: kf.reflection_invariants(w.driven),
}
SPECTRA = INFINITE | FINITE
_LEVELS = "bands", "quasienergies"


def suits(crystal, style, name):
    is_planar = name in ("winding_number", "chern_numbers")
    return not (
        (name != "bands" and is_planar != (crystal.kind == "plane"))
        or style.electrode
        or (style.self_energy and name != "reflection_invariants")
        # A partner fills the gaps, and a larger cell folds the bands.
        or (
            style.partner
            and name not in (*_LEVELS, "floquet_modes", "floquet_hamiltonian")
        )
        or (style.period > 1 and name in ("bands", "chern_numbers"))
        # A site matrix cannot exchange two lattices.
        or (style.hole_lattice and name in ("bulk_invariants", "chiral_invariants"))
    )


def compare(crystal, style, name):
    """Return the difference between the styles, as a share of their rounding."""

    def measured(style, scales):
        return np.array(SPECTRA[name](Written(crystal, style, scales, name in FINITE)))

    plain, scales = type(style)(), [0, style.partner][: 1 + bool(style.partner)]
    result, omega = measured(style, scales), crystal.numbers[0]
    allowed = ROUNDING * max(style.partner, 1)
    if name in _LEVELS:
        # The levels of the walls come on top.
        expected = np.hstack([measured(plain, [scale]) for scale in scales])
        gaps = (result[:, :, None] - expected[:, None] + omega / 2) % omega - omega / 2
        count = expected.shape[1] + bool(style.wall) * expected.shape[1] // len(scales)
        return (
            abs(gaps).min(axis=1).max() / allowed
            if result.shape[1] == count
            else np.inf
        )
    expected = measured(plain, [0])
    if result.shape != expected.shape:
        return np.inf
    # Peaks that overlap are combined, which takes the root of the rounding.
    return abs(result - expected).max(initial=0) / (
        allowed**0.5 if name == "resonances" else allowed
    )

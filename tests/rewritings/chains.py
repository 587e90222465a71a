"""Random short chains between two leads, and how each `Style` writes them in Kwant."""

import cmath
import dataclasses
import functools
from typing import NamedTuple

import kwant
import numpy as np
import tinyarray

import kwant_floquet as kf
from systems import complex_matrix, hermitian

LENGTH = 3
# The rows of a chain, of its wall and of its partner.
ROW, WALL_ROW, PARTNER_ROW = 0, 1, 3


def nambu(normal, pairing):
    return np.block([[normal, pairing], [pairing.conj().T, -normal.conj()]])


class Lead(NamedTuple):
    """A chain with the `hopping` away from the region, or a wide band of `rate`."""

    onsite: np.ndarray
    hopping: np.ndarray
    rate: float
    is_superconducting: bool

    def selfenergy(self, energy):
        """The closed form, with the tiny broadening that users add."""
        size, hopping = len(self.onsite), abs(self.hopping[0, 0])
        if self.rate:
            return -0.5j * self.rate * np.eye(size)
        z, result = energy / hopping + 1e-13j, np.zeros((size, size), complex)
        onsite, bands = (self.onsite / hopping).tolist(), size // 2
        if not self.is_superconducting:
            for i in range(size):
                result[i, i] = _decay((z - onsite[i][i]) / 2)
            return hopping * result
        for e, h in ((band, band + bands) for band in range(bands)):
            level, gap = onsite[e][e], onsite[e][h]
            root = cmath.sqrt(z - abs(gap)) * cmath.sqrt(z + abs(gap))
            plus, minus = _decay((level + root) / 2), _decay((level - root) / 2)
            even, odd = (plus + minus) / 2, (plus - minus) / (2 * root)
            result[e, e], result[h, h] = odd * z - even, odd * z + even
            result[e, h], result[h, e] = -odd * gap, -odd * gap.conjugate()
        return hopping * result


def _decay(x):
    """The smaller λ with λ + 1/λ = 2x."""
    return 1 / (x + cmath.sqrt(x - 1) * cmath.sqrt(x + 1))


class Strand(NamedTuple):
    """H on the site x is onsites[x] + gate·shapes[x], and bonds[x] leads to x + 1."""

    onsites: np.ndarray
    shapes: np.ndarray
    bonds: np.ndarray
    leads: list[Lead]


@dataclasses.dataclass(frozen=True)
class Chain:
    """`kind` is "normal", "hybrid" or "junction". `drive` is a sort of waveform."""

    seed: int
    kind: str
    drive: str
    bands: int
    is_wide_band: bool

    @staticmethod
    def random(seed, kind):
        rng = np.random.default_rng([seed, 0])
        drives = ["cosine", "cosine", "voltage", "steps", "kick", "none"]
        if kind == "junction":
            drives = ["bias", "bias", "bias", "none", "cosine", "voltage"]
        is_wide_band = kind != "junction" and rng.random() < 0.3
        drive, bands = str(rng.choice(drives)), int(rng.integers(1, 3))
        if kind == "junction":
            # Each band has a gap of its own. Under a drive, two take many seconds.
            bands = 1 + (drive in ("bias", "none") and rng.random() < 0.75)
        elif kind == "hybrid" and drive in ("steps", "kick"):
            bands = 1
        return Chain(seed, kind, drive, bands, is_wide_band)

    @property
    def has_holes(self):
        return self.kind != "normal"

    @property
    def is_driven(self):
        return self.drive not in ("none", "bias")

    @functools.cached_property
    def numbers(self):
        """Ω, the potentials, the temperature, and the energy of a conductance."""
        rng = np.random.default_rng([self.seed, 1])
        omega, potentials = rng.uniform(0.7, 1.6), rng.uniform(-0.5, 0.5, 2)
        if self.kind == "junction":
            omega = rng.uniform(0.5, 0.9)
            bias = {"bias": 10 ** rng.uniform(-1.5, -0.3), "none": 0}
            potentials = np.array([bias.get(self.drive, omega / 2), 0])
        elif self.has_superconducting_lead:
            potentials[1] = 0
        return omega, potentials, rng.choice([0, 0.03]), rng.uniform(-0.6, 0.6)

    @property
    def has_superconducting_lead(self):
        return self.kind == "junction" or (
            self.kind == "hybrid" and not self.is_wide_band and self.seed % 2 == 0
        )

    @property
    def charge(self):
        return np.diag(np.repeat([1.0, -1.0][: 1 + self.has_holes], self.bands))

    def strand(self, scale=0):
        """The chain itself, or a partner whose energies are `scale` times as large.

        A large partner keeps drive and gaps of order 1, unless it is in equilibrium.
        """
        rng, size = np.random.default_rng([self.seed, 2, bool(scale)]), self.bands
        scale = scale or 1
        is_still = self.kind == "junction" and self.drive == "none"
        small = scale if is_still else min(scale, 1)
        zero = np.zeros((size, size))

        def matrix(normal, pairing=zero):
            return nambu(normal, pairing) if self.has_holes else normal

        def gaps():
            phase = np.exp(2j * np.pi * rng.random())
            return small * phase * np.diag(10 ** rng.uniform(-1.2, -0.4, size))

        def lead(is_superconducting):
            # Spin is conserved, and each band has its own gap and Fermi momentum.
            levels = scale * np.diag(rng.uniform(-0.8, 0.8, size))
            onsite = matrix(levels, gaps() * is_superconducting)
            rate = scale * rng.uniform(0.5, 2) * self.is_wide_band
            return Lead(onsite, matrix(-scale * np.eye(size)), rate, is_superconducting)

        has_island = self.kind == "hybrid" and not self.has_superconducting_lead
        roughness = rng.choice([0.1, 0.5])
        onsites = [
            matrix(scale * roughness * hermitian(rng, size), gaps() * has_island)
            for _ in range(LENGTH)
        ]
        # A kick on a contact would make heat diverge.
        shapes = [
            matrix(small * hermitian(rng, size) * (x == 1 or self.drive != "kick"))
            for x in range(LENGTH)
        ]
        bonds = [
            matrix(scale * (roughness * complex_matrix(rng, size) / 3 - np.eye(size)))
            for _ in range(LENGTH - 1)
        ]
        leads = [lead(self.kind == "junction"), lead(self.has_superconducting_lead)]
        return Strand(*map(np.array, (onsites, shapes, bonds)), leads)

    def waveform(self, unit):
        return {
            "cosine": kf.Cosine(0.3 * unit, phase=0.7),
            "steps": kf.Steps(unit * np.array([0.3, -0.2, 0.1]), [0.3, 0.45, 0.25]),
            "kick": kf.Kick(0.4, at=0.3),
        }.get(self.drive)


class Written:
    """A `Chain` in one `Style`, with the strands of the relative `scales`, 0 being the
    chain's own. Contact j is made of the leads j, j + 2, ..."""

    def __init__(self, chain, style, scales, has_leads=True):
        self.chain, self.style, self.unit = chain, style, style.energy
        self._strands = {
            PARTNER_ROW if scale else ROW: chain.strand(scale) for scale in scales
        }
        size, parts = len(chain.charge), 1 + style.hole_lattice
        self._orbitals = np.split(np.arange(size), parts)
        self._lattices = [
            kwant.lattice.square(style.length, name, size // parts)
            for name in "eh"[:parts]
        ]
        self._builder, self._cells = kwant.Builder(), [0, 0]
        for row, strand in self._strands.items():
            self._fill_region(row, strand)
        self._name = "V_g" if style.naming else "gate"
        if style.naming:
            self._builder = self._builder.substituted(gate=self._name)
        rows = (
            [[row] for row in self._strands] if style.own_leads else [[*self._strands]]
        )
        self.lead_count = 2 * len(rows) * has_leads
        for number in range(self.lead_count):
            self._attach(rows[number // 2], number % 2)
        self.driven, self.params = self._lifted(rows)

    def sites(self, x, row):
        return [lattice(x + self.style.origin, row) for lattice in self._lattices]

    def by_family(self, matrix):
        """A site matrix, as `charge`, `quantity` and `operator` take it."""
        blocks = [matrix[np.ix_(own, own)] for own in self._orbitals]
        families = dict(zip(self._lattices, blocks, strict=True))
        return (
            (lambda site: families[site.family]) if self.style.naming == 2 else families
        )

    def _put(self, builder, here, matrix, shape=None):
        """Set the onsite of one place, with its pairing between the lattices."""
        for i, (site, own) in enumerate(zip(here, self._orbitals, strict=True)):
            block = tinyarray.array(self.unit * matrix[np.ix_(own, own)])
            builder[site] = (
                block if shape is None else _gated(block, shape[np.ix_(own, own)])
            )
            if i and (pairing := matrix[np.ix_(self._orbitals[0], own)]).any():
                builder[here[0], site] = tinyarray.array(self.unit * pairing)

    def _join(self, builder, to, source, matrix):
        for a, b, own in zip(to, source, self._orbitals, strict=True):
            builder[a, b] = tinyarray.array(self.unit * matrix[np.ix_(own, own)])

    def _column(self, builder, x, row, onsite, shape=None, has_wall=True):
        """Add the place (x, row), and the wall beside it."""
        if not (has_wall and self.style.wall and row == ROW):
            return self._put(builder, self.sites(x, row), onsite, shape)
        # A wall shifts its neighbour by -t²/W, which is made up for.
        charge, wall = self.chain.charge, self.style.wall
        self._put(builder, self.sites(x, row), onsite + charge / wall, shape)
        self._put(builder, self.sites(x, WALL_ROW), wall * charge, shape)
        return self._join(builder, self.sites(x, WALL_ROW), self.sites(x, row), -charge)

    def _link(self, builder, to, source, row, matrix, has_wall=True):
        self._join(builder, self.sites(to, row), self.sites(source, row), matrix)
        if has_wall and self.style.wall and row == ROW:
            ends = self.sites(to, WALL_ROW), self.sites(source, WALL_ROW)
            self._join(builder, *ends, -self.chain.charge)

    def _fill_region(self, row, strand):
        builder = self._builder
        for x in range(LENGTH):
            self._column(builder, x, row, strand.onsites[x], strand.shapes[x])
        for x, bond in enumerate(strand.bonds):
            self._link(builder, x + 1, x, row, bond)
        for side, lead in enumerate(strand.leads):
            self._cells[side] = self.style.electrode * lead.is_superconducting
            for n in range(self._cells[side]):
                x, before = _outwards(side, n + 1), _outwards(side, n)
                self._column(builder, x, row, lead.onsite)
                self._link(builder, x, before, row, lead.hopping)

    def _attach(self, rows, side):
        style, builder = self.style, self._builder
        leads = [self._strands[row].leads[side] for row in rows]
        end = _outwards(side, self._cells[side])
        touched = [site for row in rows for site in self.sites(end, row)]
        if style.self_energy:

            def selfenergy(energy, args=(), *, params=None):
                size = len(self.chain.charge)
                result = np.zeros((size * len(leads),) * 2, complex)
                for i, lead in enumerate(leads):
                    own = slice(size * i, size * (i + 1))
                    result[own, own] = self.unit * lead.selfenergy(energy / self.unit)
                return result

            builder.leads.append(kwant.builder.SelfEnergyLead(selfenergy, touched, []))
        elif leads[0].rate:
            kf.attach_wide_band_lead(builder, touched, self.unit * leads[0].rate)
        else:
            step = 2 * side - 1
            period = self._lattices[0].vec((step * style.period, 0))
            cell = kwant.Builder(kwant.TranslationalSymmetry(period))
            places = [step * n for n in range(style.period)]
            for row, lead in zip(rows, leads, strict=True):
                for x in places:
                    self._column(cell, x, row, lead.onsite, None, style.in_leads)
                for x in places:
                    self._link(cell, x + step, x, row, lead.hopping, style.in_leads)
            builder.attach_lead(cell)

    def _electrode(self, side, rows):
        """The sites beyond one end, named in one of three ways."""
        style = self.style

        def is_inside(position):
            x, row = position / style.length - np.array([style.origin, 0])
            depth = x - LENGTH + 1 if side else -x
            is_own = any(-0.5 < row - own < 1.5 for own in rows)
            return 0.5 < depth < 8 and is_own

        if style.naming == 0:
            return lambda site: is_inside(site.pos)
        if style.naming == 1:
            return [site for site in self._builder.sites() if is_inside(site.pos)]
        starts = (self.sites(_outwards(side, 1), row) for row in rows)
        return [
            site.family.shape(is_inside, site.pos) for each in starts for site in each
        ]

    def _lifted(self, rows):
        chain, style, unit, builder = self.chain, self.style, self.unit, self._builder
        omega = unit * chain.numbers[0] if chain.is_driven else None
        name, options = self._name, {"charge": self.by_family(chain.charge)}
        if chain.drive == "voltage":
            wave = kf.Cosine(0.2 * unit, phase=0.4)
            options["lead_voltages"] = dict.fromkeys(range(0, self.lead_count, 2), wave)
        leads = next(iter(self._strands.values())).leads
        if style.electrode:
            options["electrodes"] = {
                number: self._electrode(number % 2, rows[number // 2])
                for number in range(self.lead_count)
                if leads[number % 2].is_superconducting
            }
        wave = chain.waveform(unit)
        driven = kf.lift(builder.finalized(), omega, wave and {name: wave}, **options)
        return driven, {} if wave else {name: 0}

    def on_places(self, values, axis=0):
        """Sum values by site over the lattices of each place of the chain, and over
        its partner's."""
        index = self.driven.system.id_by_site
        places = [
            [index[site] for row in self._strands for site in self.sites(x, row)]
            for x in range(LENGTH)
        ]
        return np.array([np.take(values, ids, axis).sum(axis) for ids in places])


def _outwards(side, cells):
    """The place so many cells beyond the left or the right end of the chain."""
    return LENGTH - 1 + cells if side else -cells


def _gated(onsite, shape):
    return lambda site, gate: gate * shape + onsite

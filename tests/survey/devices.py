"""Random devices, as plain arrays and as Kwant systems."""

import dataclasses
from typing import NamedTuple

import kwant
import numpy as np

import kwant_floquet as kf
from systems import NAMBU, X, Z, chain_lead, complex_matrix, hermitian

FAMILIES = ["open", "weak", "far", "slow", "voltage", "gapped"]


def family_of(seed):
    """Every other slow device is long, so that a basis can be smaller than it."""
    turn, index = divmod(seed, len(FAMILIES))
    return "long" if FAMILIES[index] == "slow" and turn % 2 else FAMILIES[index]


class Wave(NamedTuple):
    """Steps of `values`, or else cos(harmonic·Ωt + phase)."""

    values: np.ndarray | None = None
    fractions: np.ndarray | None = None
    harmonic: int = 1
    phase: float = 0

    def waveform(self, size=1.0):
        if self.values is None:
            return kf.Cosine(size, 0, self.phase, self.harmonic)
        return kf.Steps(size * self.values, self.fractions)


class Lead(NamedTuple):
    """A wide-band lead of the coupling `rate`, or else a chain of that hopping."""

    site: int
    rate: float
    is_wide: bool
    onsite: float = 0
    voltage: tuple[float, Wave] | None = None


@dataclasses.dataclass(eq=False)
class Device:
    """H(t) = static + Σ wave(t) · matrix, with `charges` on the orbitals of a site."""

    omega: float
    static: np.ndarray
    drives: list[tuple[Wave, np.ndarray]]
    leads: list[Lead]
    charges: np.ndarray
    # The range in which biases are interesting.
    energies: tuple[float, float]

    @property
    def has_steps(self):
        voltages = [lead.voltage[1] for lead in self.leads if lead.voltage]
        waves = [wave for wave, _ in self.drives] + voltages
        return any(wave.values is not None for wave in waves)

    def orbitals(self, site):
        return len(self.charges) * site + np.arange(len(self.charges))

    def lifted(self):
        lattice, syst = kwant.lattice.chain(norbs=len(self.charges)), kwant.Builder()
        matrices = [self.static, *(m for _, m in self.drives), *[0 * self.static] * 2]
        count = len(self.static) // len(self.charges)

        def blocks(i, j):
            return [m[np.ix_(self.orbitals(i), self.orbitals(j))] for m in matrices[:3]]

        for i in range(count):
            syst[lattice(i)] = _onsite(*blocks(i, i))
            for j in range(max(i - 2, 0), i):
                if np.any(blocks(i, j)):
                    syst[lattice(i), lattice(j)] = _hopping(*blocks(i, j))
        symmetries = NAMBU if -1 in self.charges else {}
        sign = np.diag(self.charges)
        for lead in self.leads:
            if lead.is_wide:
                kf.attach_wide_band_lead(
                    syst, lattice(lead.site), lead.rate, **symmetries
                )
            else:
                values = lead.onsite * sign, -lead.rate * sign
                direction = 1 if lead.site else -1
                syst.attach_lead(chain_lead(direction, *values, lattice, **symmetries))
        drive = {"a": kf.Cosine(0), "b": kf.Cosine(0)}
        drive |= {n: w.waveform() for n, (w, _) in zip("ab", self.drives, strict=False)}
        voltages = {
            number: lead.voltage[1].waveform(lead.voltage[0])
            for number, lead in enumerate(self.leads)
            if lead.voltage
        }
        return kf.lift(syst.finalized(), self.omega, drive, lead_voltages=voltages)


def _onsite(h0, ha, hb):
    return lambda site, a, b: h0 + a * ha + b * hb


def _hopping(h0, ha, hb):
    return lambda to, source, a, b: h0 + a * ha + b * hb


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _wave(rng, is_stepped):
    if not is_stepped:
        return Wave(harmonic=int(rng.choice([1, 1, 1, 2, 7])), phase=rng.uniform(0, 6))
    fractions = rng.dirichlet(np.full(rng.integers(2, 5), rng.choice([1, 8])))
    fractions = (fractions + 0.01) / (1 + 0.01 * len(fractions))
    values = rng.uniform(-1, 1, len(fractions))
    return Wave(values - values @ fractions, fractions)


def _matrix(rng, count, charges, onsites, hoppings):
    """A random chain, with the given sizes on each site and bond."""
    size, has_holes = len(charges), -1 in charges
    matrix = np.zeros((count, size, count, size), complex)
    for i, scale in enumerate(np.broadcast_to(onsites, count)):
        matrix[i, :, i] = scale * (
            rng.normal() * Z if has_holes else hermitian(rng, size)
        )
    for i, scale in enumerate(np.broadcast_to(hoppings, count - 1)):
        m = complex_matrix(rng, size) / 2
        matrix[i + 1, :, i] = scale * (m - X @ m.conj() @ X if has_holes else m)
        matrix[i, :, i + 1] = matrix[i + 1, :, i].conj().T
    return matrix.reshape(count * size, -1)


def _uniform(count, charges, onsite, hopping, pairing=0.0):
    """A clean chain; with holes and `pairing`, a p-wave wire."""
    sign = np.diag(charges)
    bond = -hopping * sign + (pairing * (Z @ X) if -1 in charges else 0)
    lower = np.kron(np.eye(count, k=-1), bond)
    return np.kron(np.diag(np.broadcast_to(onsite, count)), sign) + lower + lower.T + 0j


def _drives(rng, count, charges, size, is_stepped, may_mix):
    """One or two terms: a gate on all sites, on one site, or anything."""
    drives = []
    for index in range(rng.choice([1, 1, 2])):
        matrix = [
            _uniform(count, charges, 1, 0),
            _uniform(count, charges, np.arange(count) == rng.integers(count), 0),
            _matrix(rng, count, charges, 0.7, 0.4),
        ][rng.integers(3)]
        wave = _wave(rng, is_stepped and not (index and may_mix))
        drives.append((wave, size * matrix / (1 + index)))
    return drives


def _leads(rng, static, drives, charges, weakness, is_wide):
    """One lead or two. Lattice leads weaken the end sites of the matrices, in place."""
    leads, count = [], len(static) // len(charges)
    for site in [0, count - 1][: 1 + (-1 not in charges or rng.random() < 0.6)]:
        rate = weakness * rng.uniform(0.5, 2)
        if is_wide:
            leads.append(Lead(site, rate, True))
            continue
        # The end site belongs to the chain, and its bond to the rest is the contact.
        leads.append(Lead(site, log_uniform(rng, 0.7, 5), False, rng.uniform(-1, 1)))
        ends = len(charges) * site + np.arange(len(charges))
        for matrix in (static, *(m for _, m in drives)):
            matrix[ends] *= np.sqrt(min(rate, 1))
            matrix[:, ends] *= np.sqrt(min(rate, 1))
    return leads


def long_device(rng, is_stepped, orbitals=(150, 240)):
    """A chain whose band is 500 to 2000 photons wide. Its size is within `orbitals`."""
    is_wide = rng.random() < (0.75 if is_stepped else 0.5)
    charges = np.array([[1], [1, 1], [1, -1], [1, -1]][rng.integers(4)])
    count, omega = (
        int(rng.integers(*orbitals)) // len(charges),
        log_uniform(rng, 2e-3, 8e-3),
    )
    disorder = rng.normal(size=count) * rng.choice([0, 0.05, 0.2])
    pairing = rng.choice([0.003, 0.03])
    static = _uniform(count, charges, rng.uniform(-1.9, 1.9) + disorder, 1, pairing)
    static += _matrix(rng, count, charges, 0.03, 0.03) * rng.integers(2)
    size = omega * log_uniform(rng, 0.05, 1 if is_stepped else 3)
    drives = _drives(rng, count, charges, size, is_stepped, False)
    # A high harmonic would make the reference slow.
    drives = [(wave._replace(harmonic=min(wave.harmonic, 2)), m) for wave, m in drives]
    weakness = log_uniform(rng, *((0.3, 2) if rng.random() < 0.6 else (3e-3, 0.3)))
    leads = _leads(rng, static, drives, charges, weakness, is_wide)
    if not is_stepped and rng.random() < 0.25:
        voltage = omega * log_uniform(rng, 0.1, 2), Wave(phase=rng.uniform(0, 6))
        leads[0], drives = leads[0]._replace(voltage=voltage), drives[: rng.integers(2)]
    return Device(omega, static, drives, leads, charges, (-10 * omega, 10 * omega))


def random_device(rng, family):
    charges = np.array([[1], [1, 1], [1, -1], [1, -1]][rng.integers(4)])
    is_stepped, is_wide = rng.random(2) < 0.5
    count, omega = int(rng.integers(3, 8)), log_uniform(rng, 0.4, 4)
    may_mix = family not in ("slow", "far") and rng.random() < 0.5
    if is_stepped and (may_mix or not is_wide or family == "voltage"):
        # Their reference is a dense matrix.
        count, omega = int(rng.integers(3, 5)), log_uniform(rng, 0.8, 4)
    size, energies = omega * log_uniform(rng, 0.05, 3), (-2.5, 2.5)
    static = _matrix(rng, count, charges, 1, 1)
    if -1 in charges and rng.random() < 0.5:
        static = _uniform(
            count, charges, rng.uniform(-2.5, 2.5), 1, rng.uniform(0.3, 1.2)
        )
    weakness = log_uniform(rng, 0.2, 2)
    if family == "weak" or (family in ("far", "slow", "long") and rng.random() < 0.5):
        weakness = log_uniform(rng, 1e-4, 0.1)

    if family == "long":
        count, omega, is_stepped = int(rng.integers(40, 120)), 0.004, False
        disorder = rng.normal(size=count) * rng.choice([0, 0.1, 0.5])
        pairing = rng.choice([0.003, 0.1])
        static = _uniform(count, charges, rng.uniform(-2, 2) + disorder, 1, pairing)
        size, energies = omega * log_uniform(rng, 0.1, 3), (-10 * omega, 10 * omega)
    elif family == "slow":
        # The bandwidth is 1000 Ω. Only wide-band leads have a reference under steps.
        count, omega, is_wide = int(rng.integers(5, 17)), 0.004, is_wide or is_stepped
        disorder = rng.normal(size=count) * rng.choice([0, 0.3])
        static = _uniform(count, charges, rng.uniform(-2, 2) + disorder, 1, 0.1)
        size, energies = omega * log_uniform(rng, 0.1, 5 if is_stepped else 40), (-1, 1)
    elif family == "gapped":
        # Two bands, 3 to 20 sidebands apart, and the Fermi level between them.
        gap = omega * log_uniform(rng, 1.5, 10)
        static += _uniform(count, charges, gap * (-1.0) ** np.arange(count), 0)
        energies = -gap - 2, gap + 2
    drives = _drives(rng, count, charges, size, is_stepped, may_mix)
    if family == "far":
        # A narrow level, up to 1000 sidebands away, that the drive couples in.
        distance = log_uniform(rng, 4, (50 if is_wide else 20) if is_stepped else 1000)
        site = np.arange(count) == (middle := int(rng.integers(1, count - 1)))
        keep = np.repeat(np.where(site, log_uniform(rng, 0.01, 1), 1), len(charges))
        bypass = np.zeros((count, count))
        bypass[middle - 1, middle + 1] = bypass[middle + 1, middle - 1] = -1
        static = keep[:, None] * static * keep + np.kron(bypass, np.diag(charges))
        static += _uniform(
            count, charges, site * omega * distance * rng.choice([-1, 1]), 0
        )
        drives[0] = (
            drives[0][0],
            min(size, omega) * _matrix(rng, count, charges, 0.5, 0.5),
        )

    leads = _leads(rng, static, drives, charges, weakness, is_wide)
    if family == "voltage":
        voltage = omega * log_uniform(rng, 0.1, 5), _wave(rng, is_stepped)
        leads[0] = leads[0]._replace(voltage=voltage)
        drives = drives[: rng.integers(2)]
    return Device(omega, static, drives, leads, charges, energies)

"""Josephson junctions for the tests."""

import kwant
import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, jv

import kwant_floquet as kf
from systems import X, Y, Z, chain_lead

NAMBU_CHAIN = kwant.lattice.chain(norbs=2)


def turned(matrix, phase):
    """Give the electron-hole entry of a pairing matrix the `phase`."""
    return matrix * np.exp(1j * phase * np.array([[0, 1], [-1, 0]]))


def junction(
    delta=0.2,
    barrier=1.0,
    phases=(0, 0),
    pairing="singlet",
    inside=0,
    mu=1.0,
    middle=None,
):
    """Three normal sites, 0 to 2, between superconducting chains of hopping 1.

    `inside` sites of each electrode lie in the scattering region.
    """
    lat, syst, normal = NAMBU_CHAIN, kwant.Builder(), (2 - mu) * Z
    for x in range(3):
        syst[lat(x)] = normal
    syst[lat(1)] = normal + barrier * Z if middle is None else middle
    onsites = [normal + (pairing == "singlet") * delta * turned(X, p) for p in phases]
    hoppings = [-Z + (pairing == "kitaev") * delta * turned(1j * Y, p) for p in phases]
    for x in range(inside):
        syst[lat(-1 - x)], syst[lat(3 + x)] = onsites
    syst[lat.neighbors()] = -Z
    for x in range(inside - 1):
        syst[lat(-1 - x), lat(-2 - x)], syst[lat(4 + x), lat(3 + x)] = hoppings
    for direction, onsite, hopping in zip((-1, 1), onsites, hoppings, strict=True):
        syst.attach_lead(chain_lead(direction, onsite, hopping, lat))
    return syst.finalized()


ELECTRODES = {0: lambda site: site.pos[0] < 0, 1: lambda site: site.pos[0] > 2}


def lifted(omega=None, ac=(0, 0), drive=None, **model):
    voltages = {j: kf.Cosine(amplitude) for j, amplitude in enumerate(ac) if amplitude}
    return kf.lift(
        junction(**model),
        omega,
        drive,
        charge=Z,
        lead_voltages=voltages,
        electrodes=ELECTRODES if model.get("inside") else None,
    )


def decimated(onsite, outward, energies):
    """Σ of a chain at complex energies, by doubling its length."""
    shifted = energies[:, None, None] * np.eye(len(onsite)) - onsite
    surface, bulk, out, back = shifted, shifted, outward, outward.conj().T
    for _ in range(25):
        green = np.linalg.inv(bulk)
        surface = surface - back @ green @ out
        bulk = bulk - back @ green @ out - out @ green @ back
        out, back = out @ green @ out, back @ green @ back
    return outward.conj().T @ np.linalg.inv(surface) @ outward


def whole_band(
    hamiltonian, leads, omega, times, temperature, dynes, reach=12, nodes=24
):
    """I(t) and dQ/dt from G< = G Σ< G†, densely, in sidebands up to the energy `reach`.

    It shares nothing with the package. Each lead is its site, onsite, outward hopping
    and ∫V dt. A zone is sampled evenly, which needs a broadening and a temperature.
    """
    side, samples = int(reach / omega), 256
    sidebands, grid = np.arange(-side, side + 1), np.arange(samples) / samples
    count, size = len(sidebands), len(hamiltonian(0.0))

    def sambe(function):
        harmonics = np.fft.ifft([function(2 * np.pi * x / omega) for x in grid], axis=0)
        return np.block([[harmonics[m - n] for n in sidebands] for m in sidebands])

    def at_times(matrix):
        waves = np.exp(-1j * omega * np.outer(times, sidebands))
        blocks = matrix.reshape(count, size, count, size)
        traces = np.einsum("mini,i->mn", blocks, np.tile([1, -1], size // 2))
        return np.einsum("tm,mn,tn->t", waves, traces, waves.conj())

    closed = sambe(hamiltonian) - np.diag(np.repeat(omega * sidebands, size))
    contacts = [
        sambe(
            lambda t, s=site, a=angle: (
                np.eye(size, 2, -2 * s) * np.exp(-1j * a(t) * np.array([1, -1]))
            )
        )
        for site, _, _, angle in leads
    ]
    currents, density = 0, 0
    for energy in omega * np.arange(nodes) / nodes:
        energies, retarded, lesser = energy + omega * sidebands, [], []
        filled = np.repeat(expit(-energies / temperature), 2)
        for (_, onsite, outward, _), u in zip(leads, contacts, strict=True):
            own = block_diag(*decimated(onsite, outward, energies + 1j * dynes))
            retarded.append(u @ own @ u.conj().T)
            lesser.append(u @ ((own.conj().T - own) * filled) @ u.conj().T)
        green = np.linalg.inv(energy * np.eye(len(closed)) - closed - sum(retarded))
        occupied = green @ sum(lesser) @ green.conj().T
        density = density - 1j * occupied
        pairs = zip(retarded, lesser, strict=True)
        currents = currents - np.array(
            [r @ occupied + x @ green.conj().T for r, x in pairs]
        )
    rates = -1j * omega * np.subtract.outer(*[np.repeat(sidebands, size)] * 2)
    return (
        np.transpose([at_times(c).real for c in currents]) * omega / nodes,
        at_times(rates * density).real * omega / nodes / 2,
    )


class RandomJunction:
    """Complex hoppings between two or three leads, of which the last may be normal."""

    def __init__(self, seed, weakest=0.3, is_small=False):
        rng = self.rng = np.random.default_rng(seed)
        self.length, self.count = rng.integers(1, 5), rng.integers(2, 4)
        self.levels, self.shapes = rng.normal(size=(2, self.length)) / 2
        self.bonds = np.exp(np.log(weakest) * rng.random(self.length + 1))
        self.bonds = self.bonds * np.exp(2j * np.pi * rng.random(self.length + 1))
        self.gaps, self.phases = rng.uniform(
            [[0.1], [0]], [[0.4], [6]], (2, self.count)
        )
        self.is_p_wave, self.has_probe = (
            rng.random() < 0.3,
            self.count == 3 and rng.random() < 0.5,
        )
        self.omega = rng.uniform(0.3, 0.9)
        self.potentials = self.omega / 2 * rng.integers(-2, 3, self.count)
        self.temperature = rng.choice([0, 0, 0.03])
        self.gate, self.ac = (
            kf.Cosine(rng.uniform(0.2, 0.7) * self.omega, phase=rng.uniform(0, 6))
            for _ in "12"
        )

        if is_small:
            self.count, self.is_p_wave, self.has_probe = 2, False, False
            self.potentials, self.temperature = self.omega / 2 * np.array([1, 0]), 0

    def system(self, unit=1, shift=0, phase=0, cells=0):
        """The middle is raised by `shift` and by the parameter `common`."""
        lat, syst = kwant.lattice.square(norbs=2), kwant.Builder()

        def onsite(site, gate, common):
            x = site.tag[0]
            return unit * (self.levels[x] + self.shapes[x] * gate + shift + common) * Z

        def bond(x):
            return unit * np.diag([-self.bonds[x], self.bonds[x].conj()])

        syst[(lat(x, 0) for x in range(self.length))] = onsite
        for x in range(1, self.length):
            syst[lat(x, 0), lat(x - 1, 0)] = bond(x)
        ends = (0, (-1, 0)), (self.length - 1, (1, 0)), (0, (0, 1))
        for j, (x, step) in enumerate(ends[: self.count - self.has_probe]):
            pairing = self.gaps[j] * turned(
                0.5j * Y if self.is_p_wave else X, self.phases[j] + phase
            )
            lead = kwant.Builder(kwant.TranslationalSymmetry(step))
            lead[lat(x, 0)] = unit * (0.4 * Z + pairing * (not self.is_p_wave))
            lead[lat(x + step[0], step[1]), lat(x, 0)] = unit * (
                pairing * self.is_p_wave - Z
            )
            syst.attach_lead(lead, add_cells=cells)
        if self.has_probe:
            kf.attach_wide_band_lead(
                syst, [lat(0, 0)], unit * abs(self.bonds[0]) ** 2 / 4
            )
        return syst.finalized()

    def lifted(self, is_driven, unit=1, common=None, **options):
        """`common` is a waveform that all leads and the middle follow."""
        syst = self.system(unit, **options)
        if not is_driven:
            return kf.lift(syst, charge=Z)
        common = common or kf.Cosine(0)
        voltages = {
            j: kf.Periodic(lambda x, j=j: unit * (common(x) + (j == 0) * self.ac(x)))
            for j in range(self.count)
        }
        drive = {"gate": self.gate, "common": common}
        return kf.lift(syst, unit * self.omega, drive, charge=Z, lead_voltages=voltages)

    def current(self, driven, unit=1, shift=0, times=None, tol=1e-5, **options):
        potentials = unit * (self.potentials + shift)
        options |= {"temperature": unit * self.temperature, "tol": unit * tol}
        options["params"] = {"gate": 0, "common": 0}
        if times is None:
            return kf.current(driven, potentials, **options) / unit
        return (
            kf.instantaneous_current(driven, potentials, times / unit, **options) / unit
        )


def tunnel_junction(hopping=0.01, omega=None, swing=0, gaps=(0.2, 0.2)):
    """Two electrodes of one site each. `swing` is V_ac / Ω on the left."""
    lat, syst, onsites = NAMBU_CHAIN, kwant.Builder(), [Z + gap * X for gap in gaps]
    (syst[lat(0)], syst[lat(1)]), syst[lat(0), lat(1)] = onsites, -hopping * Z
    for direction, onsite in zip((-1, 1), onsites, strict=True):
        syst.attach_lead(chain_lead(direction, onsite, -Z, lat))
    voltages = {0: kf.Cosine(swing * omega)} if swing else {}
    roles = {"charge": Z, "electrodes": {0: [lat(0)], 1: [lat(1)]}}
    return kf.lift(syst.finalized(), omega, lead_voltages=voltages, **roles)


class Dot:
    """One level between superconducting chains, which may follow a gate. Its reference
    is dense, integrates over the whole band, and shares nothing with the package."""

    LEVEL, GAPS, PHASES, TEMPERATURE, DYNES = (
        0.7,
        (0.3, 0.2, 0.25),
        (0, 1, 2.5),
        0.05,
        0.04,
    )
    OPTIONS = {"temperature": TEMPERATURE, "dynes": DYNES}  # noqa: RUF012

    def __init__(self, count, omega=None, swing=0, gate=0):
        """Lead 0 has the ac voltage `swing` Ω cos Ωt, and the level `gate` sin Ωt."""
        self.omega, self.swing, self.gate = omega, swing, gate
        self.onsites = [
            0.4 * Z + gap * turned(X, phase)
            for gap, phase in zip(self.GAPS[:count], self.PHASES, strict=False)
        ]
        lat, syst = kwant.lattice.square(norbs=2), kwant.Builder()
        syst[lat(0, 0)] = lambda site, level: level * Z
        for step, onsite in zip([(1, 0), (-1, 0), (0, 1)], self.onsites, strict=False):
            lead = kwant.Builder(kwant.TranslationalSymmetry(step))
            lead[lat(0, 0)], lead[lat(*step), lat(0, 0)] = onsite, -Z
            syst.attach_lead(lead)
        level = kf.Cosine(gate, self.LEVEL, -np.pi / 2)
        self.driven = kf.lift(
            syst.finalized(),
            omega,
            {"level": level} if gate else None,
            charge=Z,
            lead_voltages={0: kf.Cosine(swing * omega)} if swing else None,
        )
        self.options = self.OPTIONS | {"params": {"level": self.LEVEL}}

    def on_a_plane(self, biases, sides, times=()):
        """The mean currents, and I(t), from G< = G Σ< G† in the sidebands E + 2nV + mω.

        V is the first of the `biases`, and ω is Ω or twice the second. Each integer
        runs to ± its entry of `sides`. The other leads are at 0.
        """
        first, second = (np.arange(-side, side + 1) for side in sides)
        steps = 2 * biases[0], self.omega or 2 * biases[1]
        ladder = np.add.outer(steps[0] * first, steps[1] * second).ravel()
        ones = np.eye(len(first))
        closed = np.kron(np.eye(len(ladder)), self.LEVEL * Z) - np.diag(
            ladder.repeat(2)
        )
        sine = 0.5j * self.gate * (np.eye(len(second), k=-1) - np.eye(len(second), k=1))
        closed = closed + np.kron(np.kron(ones, sine), Z)

        # A lead's own sidebands lie at its holes, and reach further than the plane.
        wide = (
            np.arange(-sides[0] - 1, sides[0] + 1),
            np.arange(-sides[1] - 6, sides[1] + 7),
        )
        own = np.add.outer(steps[0] * wide[0], steps[1] * wide[1]).ravel()
        gaps = first[:, None] - wide[0], second[:, None] - wide[1]
        contacts, levels = [], np.zeros(len(self.onsites))
        levels[: len(biases)] = biases
        for j in range(len(self.onsites)):
            swing, turns = self.swing * (j == 0), (j == 0, j == 1 and not self.omega)
            electron = np.kron(gaps[0] == turns[0], jv(gaps[1] - turns[1], swing))
            hole = np.kron(gaps[0] == 0, jv(gaps[1], -swing))
            contacts.append(
                np.kron(electron, np.diag([1, 0])) + np.kron(hole, np.diag([0, 1]))
            )

        # The nodes are dense within the bands, and reach far beyond them.
        x, step = np.linspace(-3.6, 3.6, 241, retstep=True)
        energies, weights = (
            0.9 * x + 0.002 * np.sinh(3 * x),
            step * (0.9 + 0.006 * np.cosh(3 * x)),
        )
        centre, total = len(ladder) - 1 + np.arange(2), 0
        for energy, weight in zip(energies, weights, strict=True):
            retarded, lesser = [], []
            for onsite, level, u in zip(self.onsites, levels, contacts, strict=True):
                at = energy + own + level
                sigma = chain_selfenergy(onsite, at + 1j * self.DYNES)
                rates = sigma.conj().swapaxes(1, 2) - sigma
                for found, blocks in (
                    (retarded, sigma),
                    (lesser, rates * expit(-at / self.TEMPERATURE)[:, None, None]),
                ):
                    found.append(times_blocks(u, blocks) @ u.T)
            green = np.linalg.inv(energy * np.eye(len(closed)) - closed - sum(retarded))
            advanced = green[centre].conj().T
            occupied = green @ (sum(lesser) @ advanced)
            flows = np.array(
                [
                    r @ occupied + x @ advanced
                    for r, x in zip(retarded, lesser, strict=True)
                ]
            )
            total = total - weight * (flows[:, ::2, 0] - flows[:, 1::2, 1])
        in_time = np.exp(-1j * np.outer(times, ladder)) @ total.T
        return total[:, len(ladder) // 2].real, in_time.real


def chain_selfenergy(onsite, energies):
    """Σ of a chain with the hopping -τ_z, from the two modes that decay."""
    sums, modes = np.linalg.eig(Z @ (onsite - energies[:, None, None] * np.eye(2)))
    factors = 2 / (sums + np.sqrt(sums - 2) * np.sqrt(sums + 2))
    return -Z @ (modes * factors[:, None]) @ np.linalg.inv(modes)


def times_blocks(matrix, blocks):
    """Multiply by a block-diagonal matrix from the right."""
    pairs = matrix.reshape(len(matrix), -1, 2).swapaxes(0, 1)
    return (pairs @ blocks).swapaxes(0, 1).reshape(matrix.shape)

"""Transport by methods that share no code with kwant_floquet.

`Replicas` is a Green's function in a fixed, wide window, with the self-energies of
chains in closed form. `stepped_conductance` follows the wave through one period.
"""

import functools

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu


def harmonics(wave, orders):
    """The f_k of f(t) = Σ f_k exp(-ikΩt), for a wave whose mean is zero."""
    if wave.values is None:
        return (
            (abs(orders) == wave.harmonic)
            * np.exp(-1j * np.sign(orders) * wave.phase)
            / 2
        )
    edges = np.exp(2j * np.pi * orders[..., None] * np.r_[0, np.cumsum(wave.fractions)])
    return np.diff(edges) @ wave.values / (2j * np.pi * np.where(orders, orders, 1))


def toeplitz(terms):
    """The matrix of the harmonics m - n, given those from -N to N."""
    middle = len(terms) // 2
    offsets = np.flatnonzero(terms) - middle
    return sp.diags(terms[offsets + middle], -offsets, (middle + 1,) * 2, "csr")


def chain_selfenergy(energies, onsite, hopping):
    x = (energies - onsite) / 2 + 0j
    return x - np.sqrt(x - hopping) * np.sqrt(x + hopping)


class Replicas:
    """The device in the sidebands -`last` to `last`."""

    def __init__(self, device, last):
        self.device, self.last = device, last
        self.photons = device.omega * np.arange(-last, last + 1)
        orders, count = np.arange(-2 * last, 2 * last + 1), 2 * last + 1
        self.matrix = sp.kron(device.static, sp.identity(count), "csr")
        self.matrix -= sp.diags(np.tile(self.photons + 0.0, len(device.static)))
        for wave, matrix in device.drives:
            self.matrix += sp.kron(
                sp.csr_matrix(matrix), toeplitz(harmonics(wave, orders))
            )
        # A channel is a lead's orbital: its lead, charge, rows and phase exp(-iq∫V).
        self.channels = []
        for number, lead in enumerate(device.leads):
            for orbital, q in zip(
                device.orbitals(lead.site), device.charges, strict=True
            ):
                phase = sp.identity(count, format="csr")
                if lead.voltage:
                    terms = lead.voltage[0] * harmonics(lead.voltage[1], orders)
                    integral = 1j * terms / (device.omega * np.where(orders, orders, 1))
                    phase = sp.csr_matrix(
                        la.expm(-1j * q * toeplitz(integral).toarray())
                    )
                rows = slice(orbital * count, (orbital + 1) * count)
                self.channels.append((number, q, rows, phase))

    def _solver(self, energy):
        """Return G, and the coupling √Γ of each channel in each sideband."""
        blocks = [sp.csr_matrix((len(self.photons),) * 2) for _ in self.device.static]
        couplings = []
        for number, q, rows, phase in self.channels:
            lead = self.device.leads[number]
            selfenergy = np.full(len(self.photons), -0.5j * lead.rate)
            if not lead.is_wide:
                selfenergy = chain_selfenergy(
                    energy + self.photons, q * lead.onsite, lead.rate
                )
            blocks[rows.start // len(self.photons)] += (
                phase @ sp.diags(selfenergy) @ phase.conj().T
            )
            couplings.append(np.sqrt(abs(2 * selfenergy.imag)))
        inverse = (
            energy * sp.identity(self.matrix.shape[0])
            - self.matrix
            - sp.block_diag(blocks)
        )
        if inverse.nnz > inverse.shape[0] ** 2 / 12:
            factors = la.lu_factor(inverse.toarray())
            return functools.partial(la.lu_solve, factors), couplings
        return splu(inverse.tocsc(), "MMD_AT_PLUS_A", 0.01).solve, couplings

    def resonance(self, energy, start):
        """The complex energy of the level that `start` leads to, from `energy`."""
        wave = start
        for _ in range(3):
            solve = self._solver(energy.real)[0]
            for _ in range(3):
                source = wave / la.norm(wave)
                wave = solve(source)
            energy = energy.real - np.vdot(wave, source) / np.vdot(wave, wave)
        return energy

    def _waves(self, solve, couplings, sidebands, leads=(0,), charges=(1,)):
        """The waves that come in through the `sidebands`, as columns."""
        sources = []
        for (number, q, rows, phase), coupling in zip(
            self.channels, couplings, strict=True
        ):
            if number in leads and q in charges:
                fed = sidebands[coupling[sidebands] > 0]
                sources.append(np.zeros((self.matrix.shape[0], len(fed)), complex))
                sources[-1][rows] = phase[:, fed].toarray() * coupling[fed]
        sources = np.hstack(sources)
        return solve(sources) if sources.size else sources

    def conductance(self, energy, is_summed=False):
        """The column of lead 0 in the conductance matrix."""
        solve, couplings = self._solver(energy)
        sidebands = np.arange(len(self.photons)) if is_summed else np.array([self.last])
        waves = self._waves(solve, couplings, sidebands)
        flows = [
            (
                number,
                q,
                la.norm(coupling[:, None] * (phase.conj().T @ waves[rows])) ** 2,
            )
            for (number, q, rows, phase), coupling in zip(
                self.channels, couplings, strict=True
            )
        ]
        return _column(flows, len(self.device.leads))

    def _by_site(self, weights):
        return weights.reshape(-1, len(self.device.charges)).sum(axis=1)

    def density(self, energy):
        waves = self._waves(*self._solver(energy), np.array([self.last]))
        weights = (abs(waves) ** 2).sum(axis=1).reshape(-1, len(self.photons))
        return self._by_site(weights.sum(axis=1))

    def ldos(self, energy):
        rows = np.arange(self.last, self.matrix.shape[0], len(self.photons))
        sources = np.zeros((self.matrix.shape[0], len(rows)), complex)
        sources[rows] = np.eye(len(rows))
        green = self._solver(energy)[0](sources)[rows]
        return self._by_site(-green.diagonal().imag / np.pi)


def _column(flows, lead_count):
    """G[:, 0] from the fluxes (lead, charge, flux) into all but the fed terminal."""
    column = np.zeros(lead_count)
    for lead, charge, flux in flows:
        if (lead, charge) != (0, 1):
            column[0] += flux
            column[lead] -= charge * flux
    return column


def _steps(device):
    """The durations of the steps, and the damped Hamiltonian in each."""
    ends = np.unique(np.hstack([np.cumsum(w.fractions)[:-1] for w, _ in device.drives]))
    edges, damped = np.r_[0, ends, 1], device.static.copy()
    for lead in device.leads:
        orbitals = device.orbitals(lead.site)
        damped[orbitals, orbitals] -= 0.5j * lead.rate
    for start, width in zip(edges, np.diff(edges), strict=False):
        matrix = damped + sum(
            wave.values[np.searchsorted(np.cumsum(wave.fractions), start + width / 2)]
            * m
            for wave, m in device.drives
        )
        yield 2 * np.pi / device.omega * width, matrix


@functools.lru_cache(1)
def _step_modes(device):
    solved = [(duration, *la.eig(matrix)) for duration, matrix in _steps(device)]
    return [(*step, la.inv(step[2])) for step in solved]


def stepped_resonances(device):
    """The complex quasienergies, between wide-band leads and under steps alone."""
    monodromy = np.eye(len(device.static))
    for duration, levels, modes, inverse in _step_modes(device):
        monodromy = modes * np.exp(-1j * duration * levels) @ inverse @ monodromy
    multipliers = la.eigvals(monodromy)
    return (
        1j * np.log(multipliers[abs(multipliers) > 1e-6]) * device.omega / (2 * np.pi)
    )


def stepped_conductance(device, energy):
    """As `Replicas.conductance`, for such a device, with no cut-off."""
    weights = _stepped_weights(device, energy)
    flows = [
        (number, q, lead.rate * weights[orbital])
        for number, lead in enumerate(device.leads)
        for orbital, q in zip(device.orbitals(lead.site), device.charges, strict=True)
    ]
    return _column(flows, len(device.leads))


def stepped_density(device, energy):
    """The same for `Replicas.density`."""
    weights = _stepped_weights(device, energy)
    return weights.reshape(-1, len(device.charges)).sum(axis=1)


def _stepped_weights(device, energy):
    """The mean of |u|² on each orbital.

    In each step, i du/dt = (H - E) u + W is solved by the step's own modes.
    """
    identity, first = np.eye(len(device.static)), device.leads[0]
    sources = (
        np.sqrt(first.rate)
        * identity[:, device.orbitals(first.site)[device.charges == 1]]
    )
    steps, monodromy, offset = [], identity, 0 * sources
    for duration, levels, modes, inverse in _step_modes(device):
        rates = levels - energy
        rest = -modes @ (inverse @ sources / rates[:, None])
        forward = modes * np.exp(-1j * duration * rates) @ inverse
        steps.append((duration, np.r_[0, rates], modes, inverse, rest, forward))
        monodromy, offset = forward @ monodromy, rest + forward @ (offset - rest)
    wave, weights = np.linalg.solve(identity - monodromy, offset), 0
    for duration, rates, modes, inverse, rest, forward in steps:
        terms = np.concatenate(
            [rest[:, None], modes[..., None] * (inverse @ (wave - rest))], 1
        )
        exponents = 1j * duration * (rates.conj()[:, None] - rates) - 1e-300
        integrals = duration * np.expm1(exponents) / exponents
        weights += (terms.conj() * (integrals @ terms)).real.sum(axis=(1, 2))
        wave = rest + forward @ (wave - rest)
    return weights * device.omega / (2 * np.pi)

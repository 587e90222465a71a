"""The values of data/reference.json, from NumPy and SciPy alone.

    python tests/wire_reference.py          # compare with the file
    python tests/wire_reference.py --write  # and store the new values in it

Between wide-band leads, an electron that comes in at the energy E makes the wave
u(t) exp(-iEt), where u has the period of the drive, and

    i du/dt = (H(t) - iν/2 on the contacts - E) u + √ν on the fed orbital.

The contact orbital k lets out the time average of ν |u_k|². Two routes solve this
with no cut-off: `by_step_modes` gives the values, and `by_exponentials` checks them.
Neither diagonalizes the propagator of a period.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import scipy.linalg as la

PATH = Path(__file__).parent / "data/reference.json"
TAU_Z, I_TAU_Y = np.diag([1.0, -1.0]), np.array([[0.0, 1.0], [-1.0, 0.0]])
# σ̃ adds the sidebands up to this one, and extrapolates a tail of 1e-11 or less.
LAST_SIDEBAND = 2000
# Gauss's rule in each step. Its integrand turns by some 15 radians.
NODES = 24
# The cut-offs from which the value between chain leads is extrapolated.
CUT_OFFS = 40, 80, 160, 320
# Decimals beyond these are rounding.
DECIMALS = 13


def bond(wire):
    return -TAU_Z + wire["delta"] * I_TAU_Y


def exit_weights(size, leads):
    """What the flux out of each orbital adds to σ = 1 - R + R_Andreev.

    All that is not reflected counts once, and a hole that comes back twice.
    """
    weights = np.zeros(size)
    weights[1], weights[-2:] = 2, leads - 1
    return weights


def damped_steps(wire, case, coupling):
    """The duration of each step, and its Hamiltonian with the self-energy."""
    length, period = case["L"], 2 * np.pi / case["omega"]
    bonds = np.kron(np.eye(length, k=1), bond(wire))
    contacts = np.isin(range(length), [0, length - 1][: case["leads"]])
    static = bonds + bonds.T - 0.5j * coupling * np.diag(np.repeat(contacts, 2))
    shares = {"mu_first": wire["duty"], "mu_second": 1 - wire["duty"]}
    return [
        (share * period, static - wire[mu] * np.kron(np.eye(length), TAU_Z))
        for mu, share in shares.items()
    ]


def integral_of_phase(frequencies, duration):
    """∫ exp(iωt) dt over a step, for complex ω."""
    return np.expm1(1j * frequencies * duration) / (1j * frequencies)


def by_step_modes(wire, case, coupling, biases, summed_biases, last=LAST_SIDEBAND):
    """Return σ and σ̃. The latter is added up as it is defined, sideband by sideband.

    In each step, u is a constant plus the damped modes of that step.
    """
    omega, size = case["omega"], 2 * case["L"]
    weights = exit_weights(size, case["leads"])
    exits = np.flatnonzero(weights)
    steps, monodromy = [], np.eye(size)
    for duration, matrix in damped_steps(wire, case, coupling):
        levels, modes = la.eig(matrix)
        inverse = la.inv(modes)
        forward = modes * np.exp(-1j * duration * levels) @ inverse
        steps.append((duration, levels, modes, inverse, forward))
        monodromy = forward @ monodromy

    def conductances(bias, sidebands):
        energies = bias + omega * sidebands
        constants = [
            modes @ (inverse[:, :1] / (energies - levels[:, None]))
            for _, levels, modes, inverse, _ in steps
        ]

        def through_period(wave):
            """Return u at the start of each step, and at the end of the last."""
            waves = [wave]
            for (duration, *_, forward), rest in zip(steps, constants, strict=True):
                turn = np.exp(1j * energies * duration)
                waves.append(rest + turn * (forward @ (waves[-1] - rest)))
            return waves

        phase = np.exp(2j * np.pi * bias / omega)
        periodic = la.solve(np.eye(size) - phase * monodromy, through_period(0)[-1])
        flux = 0
        for (duration, levels, modes, inverse, _), rest, start in zip(
            steps, constants, through_period(periodic), strict=False
        ):
            amplitudes, seen = inverse @ (start - rest), modes[exits]
            overlaps = (seen.conj().T * weights[exits]) @ seen
            beats = integral_of_phase(levels.conj()[:, None] - levels, duration)
            swing = integral_of_phase(energies - levels[:, None], duration)
            mixed = duration * rest[exits] + 2 * seen @ (swing * amplitudes)
            flux += weights[exits] @ (rest[exits].conj() * mixed)
            flux += (amplitudes.conj() * (overlaps * beats @ amplitudes)).sum(axis=0)
        return coupling**2 * flux.real * omega / (2 * np.pi)

    def summed(bias):
        sidebands = np.arange(-last, last + 1)
        terms = conductances(bias, sidebands)
        # Terms fall as 1/n⁴, so the outer half adds seven times what is left.
        return terms.sum() + terms[abs(sidebands) > last // 2].sum() / 7

    return (
        np.array([conductances(bias, np.zeros(1))[0] for bias in biases]),
        np.array([summed(bias) for bias in summed_biases]),
    )


def evolve(stages, weights):
    """Return U over the stages, and ∫ U(t)† diag(weights) U(t) dt.

    The exponential of one block matrix holds both for a stage.
    """
    size = len(weights)
    forward, outflow = np.eye(size), 0
    for duration, matrix in stages:
        generator = np.block(
            [[-1j * matrix.conj().T, np.diag(weights)], [0 * matrix, -1j * matrix]]
        )
        integral, step = np.split(la.expm(duration * generator)[:, size:], 2)
        outflow += forward.conj().T @ step.conj().T @ integral @ forward
        forward = step @ forward
    return forward, outflow


def by_exponentials(wire, case, coupling, biases, summed_biases, nodes=NODES):
    """Return σ and σ̃, with no eigenvectors and no sum over sidebands."""
    steps, period = damped_steps(wire, case, coupling), 2 * np.pi / case["omega"]
    identity = np.eye(2 * case["L"])
    weights = coupling**2 / period * exit_weights(len(identity), case["leads"])

    def conductance(bias):
        # One more component, which stays at 1, feeds the wire.
        stages = [(t, la.block_diag(h - bias * identity, 0)) for t, h in steps]
        for _, matrix in stages:
            matrix[0, -1] = 1
        forward, outflow = evolve(stages, np.r_[weights, 0])
        wave = np.r_[la.solve(identity - forward[:-1, :-1], forward[:-1, -1]), 1]
        return (wave.conj() @ outflow @ wave).real

    # By Parseval's theorem, feeding each sideband in turn is the same as feeding a
    # pulse once in each period, at each moment in turn.
    summed = np.zeros(len(summed_biases))
    for (duration, matrix), other in zip(steps, steps[::-1], strict=True):
        for node, share in zip(*np.polynomial.legendre.leggauss(nodes), strict=True):
            before = duration * (1 + node) / 2
            stages = [(duration - before, matrix), other, (before, matrix)]
            forward, outflow = evolve(stages, weights)
            for i, bias in enumerate(summed_biases):
                echoes = identity - np.exp(1j * bias * period) * forward
                wave = la.solve(echoes, identity[0])
                summed[i] += duration * share / 2 * (wave.conj() @ outflow @ wave).real
    return np.array([conductance(bias) for bias in biases]), period * summed


def between_chains(wire, case, last):
    """σ between chain leads in the sidebands up to `last`, site after site."""
    n = np.arange(-last, last + 1)
    energies, orders = case["bias"] + case["omega"] * n, n[:, None] - n
    # The harmonics of the first step alone, for H(t) = Σ H_n exp(-inΩt).
    duty = wire["duty"]
    first = duty * np.sinc(duty * orders) * np.exp(1j * np.pi * duty * orders)
    one = np.eye(len(n))
    mu = wire["mu_first"] * first + wire["mu_second"] * (one - first)
    inverse = np.diag(np.repeat(energies, 2)) + np.kron(mu, TAU_Z)
    hopping = np.kron(one, bond(wire))

    half, t = np.repeat(energies, 2) / 2 + 0j, case["lead_hopping"]
    lead = (half - np.sqrt(half - t) * np.sqrt(half + t)) * (case["contact"] / t) ** 2
    green = la.inv(inverse - np.diag(lead))
    for site in reversed(range(case["L"] - 1)):
        beyond = hopping @ green @ hopping.T
        green = la.inv(inverse - beyond - (site == 0) * np.diag(lead))
    roots, fed = np.sqrt(abs(2 * lead.imag)), 2 * last
    reflected = (np.arange(len(roots)) == fed) - 1j * roots * green[:, fed] * roots[fed]
    return 1 - np.resize([1, -1], len(roots)) @ abs(reflected) ** 2


def without_cut_off(wire, case):
    """Return the limit of `between_chains`, and what the last cut-off changes in it."""
    values = np.array([between_chains(wire, case, last) for last in CUT_OFFS])
    # Richardson's extrapolation removes the errors in 1/N³ and in 1/N⁴.
    for power in 3, 4:
        values = values[1:] + np.diff(values) / (2**power - 1)
    return values[-1], abs(values[-1] - values[-2])


def tables_of(case):
    """The case's σ and σ̃, each by the bias in units of Ω."""
    names = "conductance", "summed_conductance"
    return [case[f"bias_over_omega_to_{name}"] for name in names]


def biases_of(case):
    return [case["omega"] * np.array(list(table), float) for table in tables_of(case)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true", help="store the new values")
    is_writing = parser.parse_args().write
    data = json.loads(PATH.read_text())
    wire, wide_band, chains = data["wire"], data["wide_band"], data["lattice_leads"]

    def renew(name, table, keys, values, doubt, accuracy):
        change = abs(values - np.array([table[key] for key in keys])).max()
        print(f"{name:50} in doubt by {doubt:.1e}, off the file by {change:.1e}")
        if doubt > accuracy:
            raise SystemExit(f"That is worse than the file's accuracy of {accuracy}.")
        table.update(zip(keys, np.round(values, DECIMALS).tolist(), strict=True))

    for case in wide_band["cases"]:
        arguments = wire, case, wide_band["coupling"], *biases_of(case)
        routes = by_step_modes(*arguments), by_exponentials(*arguments)
        for name, table, values, check in zip(
            ("sigma", "sum"), tables_of(case), *routes, strict=True
        ):
            name += f" at L={case['L']}, omega={case['omega']}, leads={case['leads']}"
            doubt = abs(values - check).max()
            renew(name, table, list(table), values, doubt, wide_band["accuracy"])

    key, (limit, doubt) = "conductance_without_cut_off", without_cut_off(wire, chains)
    renew(key, chains, [key], [limit], doubt, chains["accuracy_without_cut_off"])
    # A truncated problem has only rounding errors. The tests also give it to Kwant.
    key, value = "conductance", between_chains(wire, chains, chains["sidebands"])
    renew(key, chains, [key], [value], 0, chains["accuracy"])
    if is_writing:
        PATH.write_text(json.dumps(data, indent=1) + "\n")


if __name__ == "__main__":
    main()

"""Choose the drive, contact and disorder of Fig. S3, and print every trial.

The frequencies and the length stay fixed. This takes about 15 minutes, so
`make figures` does not run it.
"""

import itertools

import numpy as np

import kwant_floquet as kf
from paper_wire import DRIVE, Drive, disordered_wire, driven_bulk

LENGTH = 200
ODD, EVEN = 0.76, 0.848
# The figure and the tests draw their samples from another seed.
SEED = 100
SAMPLES = 4


def pi_gap(omega, drive):
    """The bulk gap at Ω/2 in closed form, which is faster than `kf.bands`."""
    k = np.linspace(0, np.pi, 1001)
    pairing = 2 * drive.delta * np.sin(k)
    first, second = (mu + 2 * np.cos(k) + 1j * pairing for mu in drive[1:])
    a, b = np.pi / omega * abs(first), np.pi / omega * abs(second)
    alignment = np.cos(np.angle(first / second))
    half_trace = np.cos(a) * np.cos(b) - alignment * np.sin(a) * np.sin(b)
    return omega / (2 * np.pi) * np.arccos(min(-half_trace.min(), 1))


def crossings(omega, drive):
    """How many odd multiples of Ω/2 lie in the band of the time-averaged wire."""
    mean = (drive.mu_1 + drive.mu_2) / 2
    return round((mean + 2) / omega) - round((mean - 2) / omega)


def choose_drive():
    """The widest π gaps, with 5 and 4 crossings and the right invariants."""
    values = (np.arange(21, 81) / 10).tolist()
    drives = [
        Drive(delta, *pair)
        for delta in (0.5, 1.0, 1.5, 2.0)
        for pair in itertools.combinations(values, 2)
    ]
    drives = [d for d in drives if (crossings(ODD, d), crossings(EVEN, d)) == (5, 4)]
    drives.sort(key=lambda d: -min(pi_gap(omega, d) / omega for omega in (ODD, EVEN)))
    return next(
        d
        for d in drives
        if [kf.bulk_invariants(driven_bulk(o, d)).pi for o in (ODD, EVEN)] == [-1, 1]
    )


def average(omega, drive, coupling, strength, samples, seed, offsets=0.0):
    """σ̃ over disorder, at the biases (1/2 + `offsets`)·Ω."""

    def sample(rng):
        driven = disordered_wire(
            rng, strength, LENGTH, omega, drive=drive, coupling=coupling
        )
        return kf.summed_conductance(driven, omega * (0.5 + offsets))

    return kf.average(sample, samples, seed=seed)


def holds(odd, even):
    """Whether these values of σ̃(Ω/2) count as the paper's signature."""
    return (abs(odd - 2) < 0.2) & (even < 0.5)


def confirm(drive, strength, divisor):
    """Print 20 new samples, of which the figure shows the first."""
    for omega in ODD, EVEN:
        result = average(omega, drive, np.pi / divisor, strength, 20, seed=0)
        print(f"Ω = {omega}: {result.mean:.2f} ± {result.error:.2f}")
        print(np.sort(result.samples).round(2), flush=True)


def main():
    best = choose_drive()
    for drive in DRIVE, best:
        gaps = ", ".join(f"{pi_gap(o, drive) / o:.3f}" for o in (ODD, EVEN))
        print(f"{tuple(drive)}: π gaps over Ω {gaps}")
    trials = [
        (DRIVE, 0.28, 25),
        *itertools.product([best], (0.28, 0.1), (25, 100)),
        (best, 0.2, 100),
        (best, 0.1, 400),
        (DRIVE, 0.1, 100),
    ]
    passed = []
    for drive, strength, divisor in trials:
        odd, even = (
            average(omega, drive, np.pi / divisor, strength, SAMPLES, SEED)
            for omega in (ODD, EVEN)
        )
        label = f"{tuple(drive)}, μ_d = {strength}, ν = π/{divisor}"
        print(
            f"{label}: odd {odd.mean:.2f} ± {odd.error:.2f}, "
            f"even {even.mean:.2f} ± {even.error:.2f},",
            "holds" if holds(odd.mean, even.mean) else "fails",
            flush=True,
        )
        if holds(odd.mean, even.mean):
            passed.append((drive, strength, divisor))
    # Of the trials that pass, the first is the closest to the paper's values.
    if passed:
        confirm(*passed[0])


if __name__ == "__main__":
    main()

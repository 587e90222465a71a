"""Choose the drive of Fig. S3, and print its end modes. It draws nothing."""

import itertools

import numpy as np

import kwant_floquet as kf
from figS3_low_frequency import LENGTH, OMEGAS
from paper_wire import DRIVE, Drive, driven_bulk, driven_wire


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


def candidates():
    """The drives of a grid with the paper's five and four crossings."""
    values = (np.arange(21, 81) / 10).tolist()
    drives = (
        Drive(delta, *pair)
        for delta in (0.5, 1.0, 1.5, 2.0)
        for pair in itertools.combinations(values, 2)
    )
    return [d for d in drives if [crossings(o, d) for o in OMEGAS.values()] == [5, 4]]


def widest_gap(drives):
    return max(drives, key=lambda d: min(pi_gap(o, d) / o for o in OMEGAS.values()))


def end_modes(omega, drive):
    """The distances from Ω/2 of the levels in the π gap, counted for one end."""
    levels = kf.quasienergies(driven_wire(LENGTH, omega, drive, leads=0))
    distances = np.sort(levels % omega - omega / 2)
    # Each level comes twice, once from each end.
    return distances[abs(distances) < pi_gap(omega, drive)].reshape(-1, 2).mean(axis=1)


def main():
    drives = candidates()
    best = widest_gap(drives)
    print(f"Of {len(drives)} candidates, {best} has the widest gap.")
    for omega in OMEGAS.values():
        gap, fig3_gap = pi_gap(omega, best), pi_gap(omega, DRIVE)
        print(f"Ω = {omega}: gap {gap:.3f}, against {fig3_gap:.3f} for Fig. 3's drive")
        print("  invariant", kf.chiral_invariants(driven_bulk(omega, best)).pi)
        print("  end modes", end_modes(omega, best).round(3))


if __name__ == "__main__":
    main()

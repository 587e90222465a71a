"""Every quantity under every drive, on two real devices, in static sweeps.

A static sweep is `kwant.smatrix` of the undriven device at the biases of its table.
"""

import itertools
import signal
import time
import warnings
from functools import partial
from typing import NamedTuple

import kwant
import numpy as np

import kwant_floquet as kf
import real_devices as devices
from measuring import apart, measure, peak_megabytes, report

DRIVES = "cosine", "square", "ac voltage"


class Table(NamedTuple):
    """The parameter `name` swings about its `mean`, or lead 0 gets that ac voltage."""

    build: object
    params: dict
    name: str
    mean: float
    swing: float
    omega: float
    biases: np.ndarray
    potentials: np.ndarray
    temperature: float
    floor: float

    def lifted(self, syst, drive):
        """Return the driven system, and its `params`."""
        mean, swing = self.mean, self.swing
        if drive == "ac voltage":
            driven = kf.lift(syst, self.omega, lead_voltages={0: kf.Cosine(swing)})
            return driven, self.params | {self.name: mean}
        wave = kf.Square(mean - swing, mean + swing)
        if drive == "cosine":
            wave = kf.Cosine(swing, mean)
        return kf.lift(syst, self.omega, {self.name: wave}), self.params

    def rows(self):
        """Each takes a driven system, and `params` by name."""
        biases, omega, last = self.biases, self.omega, self.potentials[-1]
        few = biases[:: len(biases) // 5]
        times = (np.arange(20) + 0.5) / 20 * 2 * np.pi / omega
        rows = {
            "conductance": partial(kf.conductance, bias=biases),
            "warm": partial(kf.conductance, bias=biases, temperature=self.temperature),
            "current": partial(kf.current, potentials=self.potentials),
            "noise": partial(kf.noise, potentials=last),
            "smatrix": lambda x, params: [
                kf.smatrix(x, v, params=params).transmission(0, 0) for v in few
            ],
            "ldos": partial(kf.ldos, energy=few),
            "in time": partial(kf.instantaneous_current, potentials=last, times=times),
        }
        if self.name == "mu":
            zone = omega * np.linspace(-0.5, 0.5, 21)
            rows["summed"] = partial(
                kf.summed_conductance, bias=zone, within=(-0.21, 0.21)
            )
        return rows


_WIRE_BIASES = devices.STRETCH * devices.WIRE_BIASES
_CONTACT_BIASES = 0.1 + devices.STRETCH * (devices.CONTACT_BIASES - 0.1)
WIRE = Table(
    partial(devices.nanowire, disorder=0.2),
    devices.WIRE_PARAMS,
    *("mu", 0, 0.1, 0.05),
    *(_WIRE_BIASES, _WIRE_BIASES[::5, None], 0.004, 4),
)
CONTACT = Table(
    devices.point_contact,
    {},
    *("gate", 0.06, 0.002, 0.001),
    *(_CONTACT_BIASES, np.c_[_CONTACT_BIASES, np.full(21, 0.1)], 0.0005, 8),
)
# A cell is stopped once it has taken this many times its floor.
PATIENCE = 3


def static_sweep(table):
    syst, seconds = table.build(), []
    for _ in range(2):
        start = time.process_time()
        for bias in table.biases:
            kwant.smatrix(syst, bias, params=table.params | {table.name: table.mean})
        seconds.append(time.process_time() - start)
    return min(seconds)


def _stop(*_):
    raise TimeoutError


def cell(table, row, drive, most_seconds):
    """Return the CPU time, with lifting, and the peak memory. The time is infinite if
    the call is refused, warns or is stopped."""
    syst, start = table.build(), time.process_time()
    signal.signal(signal.SIGPROF, _stop)
    signal.setitimer(signal.ITIMER_PROF, most_seconds)
    try:
        with warnings.catch_warnings(action="error", category=kf.AccuracyWarning):
            driven, params = table.lifted(syst, drive)
            table.rows()[row](driven, params=params)
    except (TimeoutError, ValueError, kf.AccuracyWarning):
        return np.inf, peak_megabytes()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return time.process_time() - start, peak_megabytes()


def _whole(table):
    unit, results, peaks = apart(static_sweep, table), [], []
    print(f"  a static sweep: {unit:.3g} s")
    for row in table.rows():
        for drive in DRIVES:
            seconds, peak = apart(
                cell, table, row, drive, PATIENCE * table.floor * unit
            )
            label = f"{row}, {drive}, {peak:.0f} MB"
            results.append(report(label, seconds / unit, " sweeps", most=table.floor))
            peaks.append(peak)
    return [*results, report("peak memory", max(peaks), " MB", most=1000)]


def wire_table():
    """Every quantity and drive; disordered Majorana wire of 804 orbitals."""
    return _whole(WIRE)


def contact_table():
    """Every quantity and drive; point contact of 6000 sites."""
    return _whole(CONTACT)


def _neighbour(row, drive):
    omega, steps = WIRE.omega, kf.Square(-WIRE.swing, WIRE.swing)
    drives = {
        "cosine": {"drive": {"mu": kf.Cosine(WIRE.swing)}},
        "square": {"drive": {"mu": steps}},
        "five steps": {
            "drive": {"mu": kf.Steps([-0.1, 0, 0.1, 0.05, -0.05], [0.2] * 5)}
        },
        "stepped hopping": {"drive": {"tunnel": kf.Square(0.98, 1.02)}},
        "stepped voltage": {"lead_voltages": {0: steps}},
    }
    few = WIRE.biases[:: len(WIRE.biases) // 5]
    rows = WIRE.rows() | {
        "heat": partial(kf.heat_current, potentials=WIRE.potentials[-1]),
        "wave function": lambda x, params: [
            kf.wave_function(x, v, params=params) for v in few
        ],
        "density": lambda x, params: [kf.density(x, v, params=params) for v in few],
    }
    syst, start = WIRE.build(has_tunnel=True), time.process_time()
    params = WIRE.params | {"mu": 0, "tunnel": 1}
    for name in drives[drive].get("drive", ()):
        del params[name]
    with warnings.catch_warnings(action="error", category=kf.AccuracyWarning):
        rows[row](kf.lift(syst, omega, **drives[drive]), params=params)
    return time.process_time() - start


def wire_neighbours():
    """Other quantities and other steps, on the wire of `wire_table`."""
    unit, steps = (
        apart(static_sweep, WIRE),
        ("five steps", "stepped hopping", "stepped voltage"),
    )
    cells = [
        *itertools.product(("heat", "wave function", "density"), DRIVES[:2]),
        *itertools.product(("conductance", "current", "in time"), steps),
    ]
    return [
        report(", ".join(x), apart(_neighbour, *x) / unit, " sweeps", most=20)
        for x in cells
    ]


def _ldos_sweep(table, drive, shift):
    syst, start = table.build(), time.process_time()
    driven, params = table.lifted(syst, drive)
    with warnings.catch_warnings(action="error", category=kf.AccuracyWarning):
        kf.ldos(driven, table.biases + shift, params=params)
    return time.process_time() - start


def ldos_sweep():
    """The density of states at all biases of the two tables."""
    # The wire's biases pair up as ±E, which halves the work. Shifted, they do not.
    cells = [
        *(("wire", WIRE, drive, 0) for drive in DRIVES),
        ("wire, shifted", WIRE, "cosine", 0.001),
        ("wire, shifted", WIRE, "ac voltage", 0.001),
        *(("contact", CONTACT, drive, 0) for drive in DRIVES),
    ]
    units = {table.name: apart(static_sweep, table) for table in (WIRE, CONTACT)}
    return [
        report(
            f"{label}, {drive}",
            apart(_ldos_sweep, table, drive, shift) / units[table.name],
            " sweeps",
            most=table.floor,
        )
        for label, table, drive, shift in cells
    ]


def _single_electrons():
    site, syst, omega = kwant.lattice.chain(norbs=1)(0), kwant.Builder(), 0.1
    syst[site] = lambda site, level: level
    kf.attach_wide_band_lead(syst, [site], 0.2)
    driven = kf.lift(syst.finalized(), omega, {"level": kf.Square(0.5, -0.5)})
    times = 2 * np.pi / omega * np.array([0.05, 0.1, 0.25])
    return kf.instantaneous_current(driven, [0], times)


def square_source():
    """I(t) of one level under a square gate voltage, between the jumps."""
    return [report("time", measure(_single_electrons).seconds, " s", most=10)]


BENCHMARKS = wire_table, contact_table, wire_neighbours, ldos_sweep, square_source

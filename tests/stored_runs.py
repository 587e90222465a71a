"""The runs in tests/data/runs-v1-*.zip, which release df87620 wrote.

The code below is part of their fingerprints: add cases, but never edit one. To write
the archive for another Python, run this file with df87620 on PYTHONPATH.
"""

import sys
import tempfile
import zipfile
from functools import partial
from pathlib import Path

import kwant
import numpy as np

import kwant_floquet as kf

# Bytecode differs between Python's minor versions.
ARCHIVE = (
    Path(__file__).parent / "data" / "runs-v1-py{}{}.zip".format(*sys.version_info)
)
Z, X = np.diag([1, -1]), np.array([[0, 1], [1, 0]])


class Clipped(kf.Cosine):
    def __init__(self, amplitude, top):
        super().__init__(amplitude)
        self._top = top

    def __call__(self, phase):
        return min(super().__call__(phase), self._top)


def disk():
    """A round dot, to which attach_lead adds cells of the lead."""
    lat, syst = kwant.lattice.square(norbs=2), kwant.Builder()
    syst[lat.shape(lambda r: np.hypot(*r) < 2.1, (0, 0))] = lambda site, mu: -mu * Z
    lead = kwant.Builder(
        kwant.TranslationalSymmetry([-1, 0]), conservation_law=-Z, particle_hole=X
    )
    lead[(lat(0, y) for y in (-1, 0, 1))] = 0 * Z
    syst[lat.neighbors()] = lead[lat.neighbors()] = -Z
    syst.attach_lead(lead)
    syst.attach_lead(lead.reversed())
    return syst


def with_keywords(value):
    return kf.models.wire(3, delta=value).finalized().graph.num_nodes


def things():
    """What a job, or a value of a sweep, may hold."""
    square, wire = kf.Square(2.1, 4.8, 0.3), kf.models.wire(3, mu_offset=[0, 1, 2])
    driven = kf.lift(wire.finalized(), 2.96, {"mu": square})
    lit, light = kf.illuminate(disk(), (0.5, 0), charge=Z)
    chains = kf.models.wire(3, lead_hopping=8).finalized()
    return {
        "square": square,
        "steps": kf.Steps([[0, 1], np.eye(2), abs], [0.25, 0.25, 0.5]),
        "cosine": kf.Cosine([1, 2], 0.5, 0.25, 2),
        "periodic": [kf.Periodic(np.sin), kf.Periodic(lambda phase: phase % 1)],
        "subclass": Clipped(1.0, 0.5),
        "builders": [wire, disk(), kf.models.infinite_wire()],
        "finalized": [chains, wire.finalized(), kf.models.infinite_wire().finalized()],
        "lifted": driven,
        "lit": [lit, kf.lift(lit.finalized(), 3, light, charge=Z)],
        "stepped_voltage": kf.lift(chains, 2, lead_voltages={1: kf.Square(-1, 1)}),
        "cosine_voltage": kf.lift(chains, 2, lead_voltages={0: kf.Cosine(0.5)}),
        "sambe": [driven.sambe(2), driven.sambe, wire.leads[0].modes],
        "tuples": [kf.Invariants(1, -1), kf.Resonances(0, 1, 2), kf.Average(0, 1, 2)],
        "functions": [
            partial(kf.conductance, driven, tol=1e-4),
            *(getattr(kf, name) for name in RELEASED.split()),
            kf.models.wire,
            kf.plotting.plot_conductance,
        ],
        "keywords": with_keywords,
    }


RELEASED = """AccuracyWarning Average Cosine FloquetModes FloquetSMatrix FloquetSystem
Invariants Periodic Resonances Square Steps absorbed_power attach_wide_band_lead average
bands bond_currents bulk_invariants conductance conductance_matrix current density
fano_factor floquet_hamiltonian floquet_modes heat_current illuminate ldos lift models
noise plotting quasienergies reflection_invariants resonances smatrix summed_conductance
sweep wave_function"""


def draw(thing, rng):
    return rng.random()


def runs(thing):
    """Calls that take `checkpoint`, with `thing` in the job or among the values."""
    return {
        "job": partial(kf.average, partial(draw, thing), 2),
        "values": partial(kf.sweep, lambda value: 7, [thing, 0]),
        "labelled-job": partial(kf.average, partial(draw, thing), 2, job="label"),
        "labelled-values": partial(kf.sweep, lambda value: 7, [thing, 0], job="label"),
    }


if __name__ == "__main__":
    import stored_runs  # Under the name by which the tests import it.

    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(ARCHIVE, "x", zipfile.ZIP_DEFLATED) as archive,
    ):
        for name, thing in stored_runs.things().items():
            for kind, run in stored_runs.runs(thing).items():
                path = Path(folder, f"{name}-{kind}.db")
                run(checkpoint=path)
                archive.write(path, path.name)

"""Floquet transport for Kwant: say what oscillates, and get the conductance."""

from . import models, plotting
from ._calls import Report, reports
from ._checks import AccuracyWarning, OutOfReach
from ._drives.waveforms import Cosine, Kick, Periodic, Square, Steps
from ._ensembles import Average, average, sweep
from ._observables.conductance import (
    conductance,
    conductance_matrix,
    summed_conductance,
)
from ._observables.currents import (
    absorbed_power,
    current,
    fano_factor,
    heat_current,
    instantaneous_current,
    noise,
)
from ._observables.expectation import expectation
from ._observables.local import bond_currents, density, ldos, wave_function
from ._observables.smatrix import FloquetSMatrix, smatrix
from ._sambe.lift import FloquetSystem, lift
from ._spectrum.bands import bands
from ._spectrum.chiral import chiral_invariants
from ._spectrum.modes import (
    FloquetModes,
    floquet_hamiltonian,
    floquet_modes,
    quasienergies,
)
from ._spectrum.parities import bulk_invariants
from ._spectrum.planes import chern_numbers, winding_number
from ._spectrum.topology import Invariants, reflection_invariants
from ._spectrum.weak_contact import Resonances, resonances
from ._system.light import illuminate
from ._system.wide_band import attach_wide_band_lead

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Average",
    "Cosine",
    "FloquetModes",
    "FloquetSMatrix",
    "FloquetSystem",
    "Invariants",
    "Kick",
    "OutOfReach",
    "Periodic",
    "Report",
    "Resonances",
    "Square",
    "Steps",
    "absorbed_power",
    "attach_wide_band_lead",
    "average",
    "bands",
    "bond_currents",
    "bulk_invariants",
    "chern_numbers",
    "chiral_invariants",
    "conductance",
    "conductance_matrix",
    "current",
    "density",
    "expectation",
    "fano_factor",
    "floquet_hamiltonian",
    "floquet_modes",
    "heat_current",
    "illuminate",
    "instantaneous_current",
    "ldos",
    "lift",
    "models",
    "noise",
    "plotting",
    "quasienergies",
    "reflection_invariants",
    "reports",
    "resonances",
    "smatrix",
    "summed_conductance",
    "sweep",
    "wave_function",
    "winding_number",
]

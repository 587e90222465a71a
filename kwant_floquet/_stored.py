"""How checkpoint fingerprints see this package's own objects.

The strings and keywords here are part of the checkpoint format, and never change:
they are the names of release df87620. When a class moves or an attribute is renamed,
only the imports and the right-hand sides follow. tests/test_stored_runs.py checks that.
"""

import dis
import functools
import sys
from collections.abc import Callable
from typing import Any

from . import models
from ._drives.series import FourierPiece, LegendrePiece, Series
from ._drives.waveforms import Cosine, Kick, Periodic, Steps, Waveform
from ._evolution.intervals import Evolution
from ._observables.smatrix import FloquetSMatrix
from ._sambe.channels import Channels
from ._sambe.system import SambeLead, SambeSystem
from ._solvers.scattering import Scattering
from ._spectrum.modes import FloquetModes
from ._system.driven import DrivenSystem
from ._system.hamiltonian import PeriodicHamiltonian
from ._system.impulse import Impulse
from ._system.leads import StaticLead
from ._system.peierls import _LitHopping
from ._system.wide_band import WideBandLead

_PUBLIC = {
    "": "AccuracyWarning",
    "._drives.waveforms": "Cosine Periodic Square Steps",
    "._ensembles.api": "average sweep",
    "._ensembles.estimate": "Average",
    "._observables.conductance": "conductance conductance_matrix summed_conductance",
    "._observables.currents": "absorbed_power current fano_factor heat_current noise",
    "._observables.local": "bond_currents density ldos wave_function",
    "._observables.smatrix": "FloquetSMatrix smatrix",
    "._sambe.lift": "FloquetSystem lift",
    "._spectrum.modes": (
        "FloquetModes bands floquet_hamiltonian floquet_modes quasienergies"
    ),
    "._spectrum.topology": "Invariants bulk_invariants reflection_invariants",
    "._spectrum.weak_contact": "Resonances resonances",
    "._system.light": "illuminate",
    "._system.wide_band": "attach_wide_band_lead",
}
_HOMES = {name: home for home, names in _PUBLIC.items() for name in names.split()}
_PRIVATE: dict[Any, str] = {
    Waveform: "._drives.waveforms.Waveform",
    Series: "._drives.series.Series",
    FourierPiece: "._drives.series.FourierPiece",
    LegendrePiece: "._drives.series.LegendrePiece",
    Evolution: "._solvers.evolution.Evolution",
    PeriodicHamiltonian: "._system.hamiltonian.PeriodicHamiltonian",
    Impulse: "._system.impulse.Impulse",
    Channels: "._solvers.scattering.Channels",
    SambeLead: "._sambe.system.SambeLead",
    SambeSystem: "._sambe.system.SambeSystem",
    _LitHopping: "._system.light._LitHopping",
    WideBandLead: "._system.wide_band.WideBandLead",
    models._Onsite: ".models._Onsite",
    models._uniform_onsite: ".models._uniform_onsite",
}


def stored_name(module: str, qualname: str) -> str:
    """Return the name that stands for a library's function, class or method."""
    if module.partition(".")[0] == "kwant_floquet":
        first, dot, member = qualname.partition(".")
        owner = getattr(sys.modules[module], first)
        if owner in _PRIVATE:
            return f"kwant_floquet{_PRIVATE[owner]}{dot}{member}"
        if owner is getattr(sys.modules["kwant_floquet"], first, None):
            # A public name that is newer than the table needs no entry.
            return f"kwant_floquet{_HOMES.get(first, '')}.{qualname}"
    return f"{module}.{qualname}"


def _private(**attributes: Any) -> dict[str, Any]:
    return {f"_{name}": value for name, value in attributes.items()}


def _lifted(x: DrivenSystem, first_release: bool) -> dict[str, Any]:
    # The first release hashed the fitted series, which only its sampling reproduces.
    voltages = x._voltages if first_release else x._lead_voltages
    return _private(
        syst=x._syst,
        omega=x._omega,
        time_name=x._time_name,
        charge=x._charge,
        kwant_leads=list(getattr(x._syst, "leads", ())),
        drive=x._drive,
        voltages=voltages,
        # Left out where there are none, so that those systems keep their digest.
        **({"electrodes": x._electrodes} if x._electrodes else {}),
    )


_STATES: dict[type, Callable[[Any], dict[str, Any]]] = {
    Steps: lambda x: _private(values=x._values, fractions=x._fractions, jumps=x._jumps),
    Cosine: lambda x: _private(
        amplitude=x._amplitude, offset=x._offset, phase=x._phase, harmonic=x._harmonic
    ),
    Kick: lambda x: _private(strength=x._strength, offset=x._offset, at=x._at),
    Periodic: lambda x: _private(function=x._function),
    Series: lambda x: dict(pieces=x.pieces),
    FourierPiece: lambda x: dict(
        coefficients=x.coefficients, orders=x.orders, start=x.start, stop=x.stop
    ),
    LegendrePiece: lambda x: dict(
        coefficients=x.coefficients, start=x.start, stop=x.stop
    ),
    PeriodicHamiltonian: lambda x: dict(
        omega=x.omega,
        static=x.static,
        rows=x.rows,
        cols=x.cols,
        series=x.series,
        offsets=x.offsets,
        # Left out where there are none, so that those results keep their digest.
        **({"kicks": x.kicks} if x.kicks else {}),
    ),
    Impulse: lambda x: dict(phase=x.phase, generator=x.generator),
    WideBandLead: lambda x: dict(
        interface=x.interface,
        coupling=x.coupling,
        conservation_law=x.conservation_law,
        particle_hole=x.particle_hole,
        **_private(onsites=x._onsites),
    ),
    _LitHopping: lambda x: dict(
        __name__=x.__name__,
        __signature__=x.__signature__,
        **_private(value=x._value, bond=x._bond, charge=x._charge),
    ),
    models._Onsite: lambda x: dict(__name__=x.__name__, **_private(offsets=x._offsets)),
    SambeLead: lambda x: dict(
        parameters=x.parameters,
        **_private(driven=x._driven, number=x._number, window=x._window),
    ),
    SambeSystem: lambda x: dict(
        graph=x.graph,
        leads=x.leads,
        lead_interfaces=x.lead_interfaces,
        parameters=x.parameters,
        site_ranges=x.site_ranges,
        **_private(driven=x._driven, window=x._window),
    ),
    # Its other fields are set only inside a calculation.
    StaticLead: lambda x: dict(
        number=x.number,
        blocks=x.blocks,
        charge=x.charge if x.conserves_charge else None,
        is_superconducting=x.is_superconducting,
        declares_particle_hole=x.declares_particle_hole,
        site_charges=x.site_charges,
        own_modes=x.own_modes,
        block_count=x.block_count,
        declared_blocks=x.declared_blocks,
        voltage=x.voltage,
    ),
    Scattering: lambda x: dict(
        energies=x.energies,
        amplitudes=x.amplitudes,
        outgoing=x.outgoing,
        incoming=x.incoming,
        witness=x.probe_amplitude,
    ),
    FloquetSMatrix: lambda x: _private(
        device=x._device,
        energy=x._energy,
        window=x._window,
        scattering=x._between_modes(),
    ),
    FloquetModes: lambda x: _private(
        evolution=x._evolution,
        energies=x._energies,
        states=x._states,
        # Left out where no lead cells are, so that those modes keep their digest.
        **({} if x._is_kept.all() else {"is_kept": x._is_kept}),
        **({"photons": x._walls.photons} if x._walls else {}),
    ),
}


def stored_state(
    obj: Any, state: dict[str, Any], first_release: bool
) -> dict[str, Any]:
    """Replace the attributes in `state` that we set by their stored form.

    Those that a user, or a user's subclass, has added stay.
    """
    forms = {**_STATES, DrivenSystem: lambda x: _lifted(x, first_release)}
    for kind in forms.keys() & set(type(obj).__mro__):
        added = {k: v for k, v in state.items() if k not in _attribute_names(kind)}
        state = {**added, **forms[kind](obj)}
    return state


@functools.cache
def _attribute_names(kind: Any) -> set[str]:
    steps = dis.get_instructions(kind.__init__)
    assigned = {step.argval for step in steps if step.opname == "STORE_ATTR"}
    return assigned | set(getattr(kind, "__dataclass_fields__", ()))

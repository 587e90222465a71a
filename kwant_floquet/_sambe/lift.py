"""From a static system and a drive to a Floquet system."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any

import kwant

from .. import _checks
from .._drives.waveforms import Waveform
from .._system.driven import DrivenSystem
from .sidebands import symmetric_window
from .system import SambeSystem


class FloquetSystem(DrivenSystem):
    """A Kwant system and its drive. Make one with `lift`."""

    @property
    def system(self) -> Any:
        """The finalized Kwant system that was lifted."""
        return self._syst

    @property
    def omega(self) -> float | None:
        """The angular frequency Ω of the drive, in energy units; None with no drive."""
        return self._omega

    def sambe(self, sidebands: int) -> Any:
        """Return the Sambe system, with the replicas -`sidebands` to `sidebands`.

        Its matrix is (F1) of docs/theory.md. It has the sites of the lifted system, and
        takes that system's static parameters in `params`. A kick enters in a form that
        converges to the right result, as docs/theory/kicks.md explains.

        Parameters
        ----------
        sidebands : int
            The cut-off N.

        Returns
        -------
        kwant.system.FiniteSystem
            Sideband n of orbital k has the index k·(2N + 1) + n + N. The blocks of
            a lead are those of the static lead, repeated for n = -N to N.
        """
        window = symmetric_window(_checks.integer("sidebands", sidebands, 0))
        self._frequency("sambe()")
        if not isinstance(self._syst, kwant.system.FiniteSystem):
            raise TypeError("sambe() needs a finite system: use kf.bands for this one.")
        return SambeSystem(self, window)

    def __repr__(self) -> str:
        if hasattr(self._syst, "cell_size"):
            size = f"{self._syst.cell_size} sites per cell"
        else:
            size = (
                f"{self._syst.graph.num_nodes} sites and {len(self._kwant_leads)} leads"
            )
        driven = [
            textwrap.shorten(f"{name}={wave!r}", 80, placeholder=" ...)")
            for name, wave in self._drive.items()
        ]
        if self._time_name in (getattr(self._syst, "parameters", None) or ()):
            driven.append(repr(self._time_name))
        driven += [f"a voltage on lead {number}" for number in self._voltages]
        omega = "" if self._omega is None else f"omega={self._omega:g}, "
        return (
            f"<FloquetSystem of {size}, {omega}"
            f"driven by {', '.join(driven) or 'nothing'}>"
        )


def lift(
    syst: Any,
    omega: float | None = None,
    drive: Mapping[str, Waveform] | None = None,
    *,
    charge: Any = None,
    time_name: str = "time",
    lead_voltages: Mapping[int, Waveform] | None = None,
    electrodes: Mapping[int | str, Any] | None = None,
) -> FloquetSystem:
    """Say what oscillates in a finalized Kwant system.

    Parameters
    ----------
    syst : finalized Kwant system
        Finite, with or without leads, or translationally invariant.
    omega : float, optional
        The angular frequency Ω, in energy units (ħ = 1). Without it, nothing
        oscillates but what a bias between superconductors makes oscillate.
    drive : dict, optional
        Maps parameters of the system to waveforms. They may enter onsites and
        hoppings in any way, but linearly if kicked. Leads stay static: one that
        takes a driven parameter uses the value given in `params` at solve time, and
        so do its cells that `attach_lead` has added to the system.
    charge : matrix, dict by site family, function of the site, or 1, optional
        Tells electrons (+1) from holes (-1); 1 means a normal system. By default the
        symmetries of the leads decide, as docs/conventions.md lists.
    time_name : str
        The argument of value functions that is the time, in inverse energy units.
        Their period must be 2π/omega.
    lead_voltages : dict, optional
        Maps lead numbers to ac potentials of zero mean, in energy units. Each
        shifts the lead's bands and its Fermi level together, in its added cells too.
        A superconducting lead's condensate follows, from its own phase at t = 0.
    electrodes : dict, optional
        Maps the numbers of superconducting leads to the sites of the scattering
        region that belong to them: a function of the site that returns True or False,
        ``lat.shape(...)``, or the sites themselves. These follow the lead's potential,
        and its current is measured where they end. The key "ground" names pairing
        sites that are a superconductor of their own, at the potential 0.

    Returns
    -------
    FloquetSystem

    Examples
    --------
    >>> import kwant_floquet as kf
    >>> kf.lift(kf.models.wire(5).finalized(), 2, {"mu": kf.Square(1, 3)})
    <FloquetSystem of 5 sites and 2 leads, omega=2, driven by mu=Square(1, 3, duty=0.5)>
    """
    return FloquetSystem(
        syst, omega, drive, charge, time_name, lead_voltages, electrodes
    )

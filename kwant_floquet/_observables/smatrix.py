"""Scattering amplitudes per sideband, from Kwant's solver."""

import numpy as np

from .. import _checks
from .._checks import Array, Params
from .._sambe.lift import FloquetSystem
from .._solvers.engine import Accuracy, Engine
from .._solvers.scattering import Incoming, Scattering
from .._solvers.single_energy import converged_result, scattering_at
from .._system.charge import ELECTRON, HOLE
from .._system.device import Device
from .._system.driven import require_driven

_PROCESSES = {"normal": ELECTRON, "andreev": HOLE}


class FloquetSMatrix:
    """What becomes of electrons that come in at one energy. Made by `smatrix`."""

    def __init__(
        self, device: Device, energy: float, window: range, scattering: Scattering
    ) -> None:
        self._device, self._energy = device, energy
        self._window, self._scattering = window, scattering

    @property
    def energy(self) -> float:
        """The energy of the incoming electrons."""
        return self._energy

    @property
    def sidebands(self) -> range:
        """The sidebands that were kept. Amplitudes to all others are zero."""
        return self._window

    def _columns(self, name: str, lead: int) -> Array:
        lead = self._device.normal_lead(name, lead)
        return np.asarray(self._scattering.incoming.leads == lead)

    def _block(
        self, lead_out: int, lead_in: int, sideband: int | None, process: str | None
    ) -> Array:
        lead_out = _checks.lead_number("lead_out", lead_out, len(self._device.leads))
        columns = self._columns("lead_in", lead_in)
        if process not in (None, *_PROCESSES):
            raise ValueError(
                f"`process` must be 'normal', 'andreev' or None, not {process!r}."
            )
        if process is not None:
            self._device.leads[lead_out].require_charge("Ask for process=None.")
        if sideband is not None:
            sideband = _checks.integer("sideband", sideband)
        wanted = Incoming([lead_out], sideband, _PROCESSES.get(process or ""))
        rows = wanted.select(self._scattering.outgoing)
        return self._scattering.amplitudes[0][np.ix_(rows, columns)]

    def num_propagating(self, lead: int) -> int:
        """Return the number of electron modes that come in from `lead`."""
        return int(self._columns("lead", lead).sum())

    def transmission(
        self,
        lead_out: int,
        lead_in: int,
        *,
        sideband: int | None = None,
        process: str | None = None,
    ) -> float:
        """Return the scattering probability, summed over the incoming modes.

        Parameters
        ----------
        lead_out, lead_in : int
            Equal leads give the reflection.
        sideband : int, optional
            Count only what leaves at `energy` + `sideband`·Ω. None sums.
        process : {"normal", "andreev"}, optional
            Count only what leaves as electrons, or as holes. None sums.
        """
        return float(
            np.sum(abs(self._block(lead_out, lead_in, sideband, process)) ** 2)
        )

    def amplitudes(
        self,
        lead_out: int,
        lead_in: int,
        *,
        sideband: int | None = 0,
        process: str | None = "normal",
    ) -> Array:
        """Return the amplitudes between unit-current modes.

        Parameters
        ----------
        lead_out, lead_in, sideband, process
            As for `transmission`. None stacks the rows, by rising sideband.

        Returns
        -------
        array
            One row per outgoing mode and one column per incoming electron mode, in
            Kwant's order of the static lead's modes.
        """
        block = self._block(lead_out, lead_in, sideband, process)
        if sideband is None or sideband in self._window:
            return block
        energy = self._scattering.energies[0] + sideband * self._device.omega
        rows = sum(
            part.modes(energy)[1].nmodes
            for part in self._device.leads[lead_out].blocks
            if process is None or part.charge == _PROCESSES[process]
        )
        return np.zeros((rows, block.shape[1]), complex)

    def __repr__(self) -> str:
        return (
            f"<FloquetSMatrix at energy {self._energy:g} between "
            f"{len(self._device.leads)} leads, sidebands {self._window[0]} to "
            f"{self._window[-1]}>"
        )


def smatrix(
    driven: FloquetSystem,
    energy: float,
    *,
    params: Params = None,
    sidebands: int | None = None,
    tol: float = 1e-3,
) -> FloquetSMatrix:
    """Return normal and Andreev amplitudes per sideband, from Kwant's solver.

    Parameters
    ----------
    driven : FloquetSystem
        The result of `lift`.
    energy : float
        The energy of the incoming electrons.
    params : dict, optional
        The values of the static parameters, as in Kwant.
    sidebands : int, optional
        Solve exactly the problem truncated to -`sidebands`..`sidebands`. By default
        the cut-off is chosen, and checked, from `tol`.
    tol : float
        The absolute error allowed in each probability, and in their sums.

    Returns
    -------
    FloquetSMatrix
    """
    accuracy = Accuracy.checked(tol, sidebands, "kwant")
    energy = _checks.real("energy", energy)
    device = require_driven(driven)._device(params)
    normal = [lead.number for lead in device.leads if lead.charge is not None]
    if not normal:
        device.leads[0].require_charge("Attach a normal lead.")
    engine = Engine(device, accuracy, Incoming(normal, 0, ELECTRON))
    count = len(device.leads)

    def probabilities(result: Scattering, window: range) -> tuple[Array, Array]:
        out, table = result.outgoing, np.zeros((len(window), count, 4, count))
        by_lead = result.probabilities[0] @ (
            result.incoming.leads[:, None] == np.arange(count)
        )
        np.add.at(
            table, (out.sidebands - window.start, out.leads, 1 - out.charges), by_lead
        )
        table[:, :, 3] = table.sum(axis=2)
        return table.sum(axis=0), table

    window, result = converged_result(
        engine,
        energy,
        lambda window: scattering_at(engine, energy, window),
        probabilities,
    )
    return FloquetSMatrix(device, energy, window, result)

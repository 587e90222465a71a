"""Scattering amplitudes per sideband, between the modes of static Kwant."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._calls import calculation
from .._checks import Array, Params
from .._sambe.channels import Channels, Incoming
from .._sambe.lift import FloquetSystem
from .._solvers.kwant_basis import KwantBasis
from .._solvers.registry import checked_accuracy
from .._solvers.scattering import Scattering
from .._solvers.single_energy import scattering_at
from .._system.charge import ELECTRON, HOLE, UNKNOWN_BLOCK
from .._system.device import Device
from .._system.driven import require_driven

# The charge that leaves, relative to the one that came in.
_PROCESSES = {"normal": 1, "andreev": -1}

Terminal = int | tuple[int, int]


def _select(
    channels: Channels, lead: int, block: int | None, charge: int | None
) -> Array:
    chosen = Incoming([lead], None, charge).select(channels)
    return chosen if block is None else chosen & (channels.blocks == block)


class FloquetSMatrix:
    """What becomes of particles that come in at one energy. Made by `smatrix`."""

    # Kwant's modes are slow to find, and only `amplitudes` needs them. If there is no
    # basis to turn into, the amplitudes are between those modes already.
    _basis: KwantBasis | None = None

    def __init__(
        self,
        device: Device,
        energy: float,
        window: range,
        scattering: Scattering,
        basis: KwantBasis | None = None,
    ) -> None:
        self._device, self._energy = device, energy
        self._window, self._scattering, self._basis = window, scattering, basis

    def _between_modes(
        self, leads: Sequence[int] | None = None, sidebands: range | None = None
    ) -> Scattering:
        """The amplitudes between Kwant's modes, at least into these `leads`."""
        if self._basis is None:
            return self._scattering
        return self._basis.turned(self._scattering, Incoming(leads, sidebands))

    @property
    def energy(self) -> float:
        """The energy of the incoming particles."""
        return self._energy

    @property
    def sidebands(self) -> range:
        """The sidebands that were kept. Amplitudes to all others are zero."""
        return self._window

    def _terminal(self, name: str, value: Any) -> tuple[int, int | None]:
        """Check a lead, or a pair of a lead and a block."""
        leads = self._device.leads
        if not isinstance(value, tuple | list):
            return _checks.lead_number(name, value, len(leads)), None
        if len(value) != 2:
            raise ValueError(f"`{name}` must be a lead or (lead, block), not {value}.")
        lead = leads[_checks.lead_number(name, value[0], len(leads))]
        block = _checks.integer(name, value[1])
        if not 0 <= block < lead.block_count:
            raise ValueError(
                f"`{name}` names block {block}, but lead {lead.number} has "
                f"{lead.block_count}. Blocks count from 0, by the rising eigenvalues "
                "of the lead's conservation_law."
            )
        return lead.number, block

    def _mask(
        self, channels: Channels, lead: int, block: int | None, charge: int | None
    ) -> Array:
        if block is not None and _select(channels, lead, UNKNOWN_BLOCK, None).any():
            raise ValueError(
                f"The blocks of lead {lead} cannot be told apart once its electrons "
                "are told from its holes. Declare a conservation_law that commutes with"
                " `charge`, or ask kwant.smatrix about driven.sambe(N)."
            )
        return _select(channels, lead, block, charge)

    def _columns(
        self, incoming: Channels, name: str, value: Any, is_charged: bool
    ) -> tuple[Array, int]:
        """Return the `incoming` modes, and their charge if it `is_charged`."""
        number, block = self._terminal(name, value)
        charge = ELECTRON
        if block is not None and not is_charged:
            return self._mask(incoming, number, block, None), charge
        lead = self._device.leads[self._device.normal_lead(name, number)]
        parts = zip(lead.declared_blocks, lead.blocks, strict=True)
        if block is not None and {b.charge for i, b in parts if i == block} == {HOLE}:
            charge = HOLE
        return self._mask(incoming, number, block, charge), charge

    def _block(
        self,
        scattering: Scattering,
        lead_out: Any,
        lead_in: Any,
        sideband: int | None,
        process: str | None,
    ) -> tuple[Array, int | None]:
        """Return the amplitudes, and the charge that `process` selects."""
        number, block = self._terminal("lead_out", lead_out)
        lead, outgoing = self._device.leads[number], scattering.outgoing
        if process not in (None, *_PROCESSES):
            raise ValueError(
                f"`process` must be 'normal', 'andreev' or None, not {process!r}."
            )
        columns, charge_in = self._columns(
            scattering.incoming, "lead_in", lead_in, process is not None
        )
        charge = None
        if process is not None:
            lead.require_charge("Ask for process=None.")
            charge = charge_in * _PROCESSES[process]
        rows = np.flatnonzero(self._mask(outgoing, number, block, charge))
        if sideband is None:
            rows = rows[np.argsort(outgoing.sidebands[rows], kind="stable")]
        else:
            rows = rows[
                outgoing.sidebands[rows] == _checks.integer("sideband", sideband)
            ]
        return scattering.amplitudes[0][np.ix_(rows, columns)], charge

    def num_propagating(self, lead: Terminal) -> int:
        """Return the number of modes that come in.

        Parameters
        ----------
        lead : int or (int, int)
            A lead, for its electrons; or ``(lead, block)``, for all modes of a block.
        """
        return int(
            self._columns(self._scattering.incoming, "lead", lead, False)[0].sum()
        )

    def transmission(
        self,
        lead_out: Terminal,
        lead_in: Terminal,
        *,
        sideband: int | None = None,
        process: str | None = None,
    ) -> float:
        """Return the scattering probability, summed over the incoming modes.

        Parameters
        ----------
        lead_out, lead_in : int or (int, int)
            Equal leads give the reflection. From a lead, its electrons come in. A
            pair ``(lead, block)`` is a block of the lead's `conservation_law`, such
            as a spin or the holes, with all its modes, as in Kwant.
        sideband : int, optional
            Count only what leaves at `energy` + `sideband`·Ω. None sums.
        process : {"normal", "andreev"}, optional
            Count only what keeps its charge, or reverses it. None sums. Of a block
            that holds both charges, only the electrons then come in.
        """
        block, _ = self._block(self._scattering, lead_out, lead_in, sideband, process)
        return float(np.sum(abs(block) ** 2))

    def amplitudes(
        self,
        lead_out: Terminal,
        lead_in: Terminal,
        *,
        sideband: int | None = 0,
        process: str | None = "auto",
    ) -> Array:
        """Return the amplitudes between unit-current modes.

        Parameters
        ----------
        lead_out, lead_in, sideband, process
            As for `transmission`. None stacks the rows, by rising sideband. The
            default `process` is "normal" for a lead `lead_out`, and None for a block.

        Returns
        -------
        array
            One row per outgoing mode and one column per incoming mode, in the order
            and with the phases of static Kwant. Where its modes mix electrons with
            holes, modes of one charge take their place.
        """
        number, declared = self._terminal("lead_out", lead_out)
        if process == "auto":
            process = "normal" if declared is None else None
        wanted = None
        if sideband is not None:
            sideband = _checks.integer("sideband", sideband)
            wanted = range(sideband, sideband + 1)
        scattering = self._between_modes([number], wanted)
        block, charge = self._block(scattering, lead_out, lead_in, sideband, process)
        if sideband is None or sideband in self._window:
            return block
        energy = self._scattering.energies[0] + sideband * self._device.omega
        _, blocks, charges = self._device.leads[number].kwant_modes(energy)
        leads = np.full(blocks.shape[1], number)
        beyond = Channels(leads, 0 * leads + sideband, charges[1], blocks[1])
        rows = self._mask(beyond, number, declared, charge).sum()
        return np.zeros((rows, block.shape[1]), complex)

    def __repr__(self) -> str:
        return (
            f"<FloquetSMatrix at energy {self._energy:g} between "
            f"{len(self._device.leads)} leads, sidebands {self._window[0]} to "
            f"{self._window[-1]}>"
        )


@calculation
def smatrix(
    driven: FloquetSystem,
    energy: float,
    *,
    params: Params = None,
    sidebands: int | None = None,
    tol: float = 1e-3,
    solver: str = "auto",
) -> FloquetSMatrix:
    """Return normal and Andreev amplitudes per sideband, between Kwant's modes.

    Parameters
    ----------
    driven : FloquetSystem
        The result of `lift`.
    energy : float
        The energy of the incoming particles.
    params : dict, optional
        The values of the static parameters, as in Kwant.
    sidebands : int, optional
        Solve exactly the problem truncated to -`sidebands`..`sidebands`. By default
        the cut-off is chosen, and checked, from `tol`.
    tol : float
        The absolute error allowed in each probability, and in their sums.
    solver : str
        As for `conductance`, but "sparse" answers for "modes".

    Returns
    -------
    FloquetSMatrix

    Examples
    --------
    >>> import kwant_floquet as kf
    >>> driven = kf.lift(kf.models.wire(6).finalized(), 3, {"mu": kf.Cosine(2, 3)})
    >>> s = kf.smatrix(driven, -3)
    >>> round(s.transmission(0, 0) + s.transmission(1, 0), 6)  # over all sidebands
    1.0
    """
    accuracy = checked_accuracy(tol, sidebands, solver)
    energy = _checks.real("energy", energy)
    device = require_driven(driven)._device(params)
    if not any(lead.conserves_charge for lead in device.leads):
        device.leads[0].require_charge("Attach a normal lead.")
    incoming = Incoming(None, range(1))
    found = scattering_at(device, accuracy, incoming, energy)
    return FloquetSMatrix(device, energy, *found)

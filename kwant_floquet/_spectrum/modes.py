"""The spectrum and the modes of the closed system, without its leads."""

from __future__ import annotations

from typing import Any

import kwant
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _memory
from .._calls import calculation
from .._checks import Array, Params
from .._evolution.intervals import WEIGHTS, Evolution
from .._sambe.lift import FloquetSystem
from .._sambe.sidebands import require_countable
from .._system.decoupling import Decoupled, decoupled
from .._system.driven import require_driven
from .._system.hamiltonian import PeriodicHamiltonian
from .._thresholds import QUASIENERGY_TOL
from .diagonalize import all_modes, all_quasienergies, check_resolved, evolution_of
from .nearest import nearest_modes

# A mode has no harmonics beyond so many times the sidebands that its levels span.
_SPREADS = 30
# Arrays as large as the result that are alive at once.
_COPIES = 3


def _closed(driven: Any, params: Params) -> tuple[PeriodicHamiltonian, Array]:
    checked = require_driven(driven)
    if isinstance(checked._syst, kwant.system.InfiniteSystem):
        raise TypeError("`driven` is translationally invariant: use kf.bands.")
    h, is_kept = checked._closed(params)
    if not h.is_sudden:
        check_resolved(h.norm_bound, h.omega)
    return h, is_kept


class FloquetModes:
    """Periodic modes φ(t), with ψ(t) = exp(-iεt) φ(t). Made by `floquet_modes`.

    They are orthonormal at every time, also where quasienergies are degenerate.
    They vanish on the cells of a lead that `attach_lead` has added to the system.
    """

    # Modes that were pickled by earlier releases have none.
    _walls: Decoupled | None = None

    def __init__(
        self,
        evolution: Evolution,
        energies: Array,
        states: Array,
        is_kept: Array,
        walls: Decoupled | None = None,
    ) -> None:
        self._evolution, self._energies, self._states = evolution, energies, states
        self._is_kept = is_kept
        self._walls = walls if walls and walls.photons.any() else None

    @property
    def _photons(self) -> Array:
        """By how many the evolution has lowered each orbital."""
        return self._walls.photons if self._walls else np.zeros(len(self._states))

    def _on_all_orbitals(self, modes: Array) -> Array:
        if self._walls:
            modes = self._walls.with_tails(modes)
        if self._is_kept.all():
            return modes
        result = np.zeros(
            (*modes.shape[:-2], len(self._is_kept), modes.shape[-1]), complex
        )
        result[..., self._is_kept, :] = modes
        return result

    @property
    def quasienergies(self) -> Array:
        """The quasienergies ε, sorted, in (-Ω/2, Ω/2]."""
        return self._energies.copy()

    def _rotation(self, times: Array) -> Array:
        return np.exp(
            1j * times[..., None, None] * (self._energies - self._evolution.centre)
        )

    def at(self, time: ArrayLike) -> Array:
        """Return φ(t).

        Parameters
        ----------
        time : float or array
            In inverse energy units. At a kick, the modes are those just before it.

        Returns
        -------
        array
            The shape of `time`, followed by the axes (orbital, mode).
        """
        times = _checks.real_array("time", time) % self._evolution.hamiltonian.period
        size = _COPIES * _memory.COMPLEX_BYTES * float(times.size) * self._states.size
        _memory.require(size, "Storing these modes", "Ask for fewer times at once")
        result = np.empty((times.size, *self._states.shape), complex)
        states, now = self._states, 0.0
        for i in np.argsort(times, axis=None):
            later = float(times.flat[i])
            result[i] = states = self._evolution.evolve(states, now, later)
            now = later
        result = result.reshape(*times.shape, *states.shape) * self._rotation(times)
        if self._walls:
            turns = self._evolution.hamiltonian.omega * self._photons[:, None]
            result *= np.exp(-1j * times[..., None, None] * turns)
        return self._on_all_orbitals(result)

    def harmonics(self, sidebands: int) -> Array:
        """Return the harmonics φₙ of φ(t) = Σₙ φₙ exp(-inΩt).

        Parameters
        ----------
        sidebands : int
            The harmonics n = -`sidebands` to `sidebands` are returned.

        Returns
        -------
        array
            The axes are (n + `sidebands`, orbital, mode).
        """
        last, evolution = _checks.integer("sidebands", sidebands, 0), self._evolution
        require_countable(last, "Use fewer `sidebands`")
        # The harmonics of a lowered orbital belong so many sidebands further up.
        spread = (
            evolution.radius + abs(evolution.centre)
        ) / evolution.hamiltonian.omega
        is_near = abs(self._photons) <= last + _SPREADS * (spread + 1)
        photons = (self._photons * is_near).astype(int)
        reach = last + abs(photons).max().item()
        result = self._harmonics(reach)
        if self._walls:
            places = reach + np.arange(-last, last + 1)[:, None] - photons
            result = result[places, np.arange(len(photons))] * is_near[:, None]
        return self._on_all_orbitals(result)

    def _harmonics(self, last: int) -> Array:
        evolution = self._evolution
        size = _memory.COMPLEX_BYTES * (4.0 * last + 80) * self._states.size
        _memory.require(size, "Storing these harmonics", "Use fewer `sidebands`")
        h, states = evolution.hamiltonian, self._states
        frequencies = h.omega * np.arange(-last, last + 1)
        result = np.zeros((len(frequencies), *states.shape), complex)
        for interval in evolution.intervals(
            (last + 0.5) * h.omega + abs(evolution.centre)
        ):
            inside, states = evolution.advance(interval, states)
            analysis = np.exp(1j * frequencies[:, None] * interval.times)
            analysis *= WEIGHTS * interval.duration / h.period
            result += np.tensordot(analysis, inside * self._rotation(interval.times), 1)
        return result

    def __repr__(self) -> str:
        orbitals, count = self._states.shape
        return (
            f"<FloquetModes: {count} modes on {orbitals} orbitals, quasienergies "
            f"{self._energies[0]:.4g} to {self._energies[-1]:.4g}>"
        )


@calculation
def quasienergies(driven: FloquetSystem, *, params: Params = None) -> Array:
    """Return the quasienergies of the closed system, accurate to rounding.

    Parameters
    ----------
    driven : FloquetSystem
        A finite system. Its leads are ignored, and so are their cells that
        `attach_lead` has added to it.
    params : dict, optional
        The values of the static parameters, as in Kwant.

    Returns
    -------
    array
        One per orbital, in energy units, sorted, in (-Ω/2, Ω/2].

    Examples
    --------
    A single level follows its mean energy, which is folded into the zone.

    >>> import kwant_floquet as kf
    >>> level = kf.models.wire(1).finalized()
    >>> kf.quasienergies(kf.lift(level, 1, {"mu": kf.Cosine(5, offset=2.25)}))
    array([-0.25,  0.25])
    """
    return all_quasienergies(_closed(driven, params)[0])


@calculation
def floquet_modes(
    driven: FloquetSystem,
    *,
    params: Params = None,
    near: float | None = None,
    count: int | None = None,
    tol: float | None = None,
) -> FloquetModes:
    """Return the Floquet modes of the closed system: all, or a few of a large one.

    Parameters
    ----------
    driven, params
        As for `quasienergies`.
    near : float, optional
        Find only the modes closest to this quasienergy, with sparse matrices. The
        default is 0 if `count` is given.
    count : int, optional
        How many modes to find; 6 by default if `near` is given.
    tol : float, optional
        The error allowed in the quasienergies of such a search, in energy units.
        That of its modes is about the square root. The default is 1e-5 times Ω, or
        times the largest hopping if that is less.

    Returns
    -------
    FloquetModes
    """
    h, is_kept = _closed(driven, params)
    unit = min(h.omega, h.largest_hopping or h.omega)
    tol = QUASIENERGY_TOL * unit if tol is None else _checks.positive("tol", tol)
    evolution = evolution_of(walls := decoupled(h))
    if near is None and count is None:
        return FloquetModes(evolution, *all_modes(evolution), is_kept, walls)
    size = evolution.hamiltonian.size
    count = min(6, size) if count is None else _checks.integer("count", count, 1)
    if count > size:
        raise ValueError(f"`count` must be at most {size}, the number of orbitals.")
    target = 0.0 if near is None else _checks.real("near", near)
    return FloquetModes(
        evolution, *nearest_modes(evolution, target, count, tol), is_kept, walls
    )


@calculation
def floquet_hamiltonian(driven: FloquetSystem, *, params: Params = None) -> Array:
    """Return H_F, for which U(T, 0) = exp(-i H_F T).

    Parameters
    ----------
    driven, params
        As for `quasienergies`.

    Returns
    -------
    array
        A dense Hermitian matrix in energy units, with the quasienergies as its
        eigenvalues. It has no rows for the cells that `attach_lead` has added.
    """
    walls = decoupled(_closed(driven, params)[0])
    energies, states = all_modes(evolution_of(walls))
    states = walls.with_tails(states)
    return np.asarray((states * energies) @ states.conj().T)

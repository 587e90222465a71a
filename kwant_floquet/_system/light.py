"""Uniform light, as Peierls phases on the hoppings of a Builder."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import kwant
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._drives.waveforms import Cosine, Waveform
from .charge import ASK_FOR_CHARGE, require_charge, site_matrix


class _LitHopping:
    """A value function: `value` times exp(i charge A·`bond`), with A a parameter."""

    def __init__(self, value: Any, bond: Array, charge: Any, name: str) -> None:
        self._value, self._bond, self._charge = value, bond, charge
        # Kwant's errors quote the name of a value function.
        self.__name__ = getattr(value, "__name__", "hopping")
        self.__signature__ = _signature(value, name)

    def __call__(self, to: Any, source: Any, *arguments: Any) -> Any:
        *own, potential = arguments
        value = self._value(to, source, *own) if callable(self._value) else self._value
        phase = float(np.dot(potential, self._bond))
        if self._charge is None:
            return value * complex(np.cos(phase), np.sin(phase))
        # Pairing joins opposite charges, whose phases cancel about the bond's middle.
        left, right = (
            np.cos(phase / 2) * np.eye(len(q)) + 1j * np.sin(phase / 2) * q
            for q in self._charge
        )
        return left @ np.atleast_2d(value) @ right


def _signature(value: Any, name: str) -> inspect.Signature:
    own = list(inspect.signature(value).parameters) if callable(value) else []
    if name in own:
        raise ValueError(f"A hopping already takes {name!r}: choose another `name`.")
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    names = ["_to", "_source", *own[2:], name]
    return inspect.Signature([inspect.Parameter(each, kind) for each in names])


def illuminate(
    builder: Any,
    polarization: ArrayLike,
    *,
    envelope: Callable[[Array], float] | None = None,
    charge: Any = None,
    name: str = "vector_potential",
) -> tuple[Any, dict[str, Waveform]]:
    """Put a system under light, with Peierls phases on its hoppings.

    The vector potential is A(r, t) = envelope(r) Re[polarization exp(-iΩt)]. The
    hopping from r' to r gains the phase A·(r - r') for electrons, with A at the
    middle of the bond, and the opposite phase for holes. Pairing terms and leads
    stay as they are.

    Parameters
    ----------
    builder : kwant.Builder
        A finite or translationally invariant system. It is not changed.
    polarization : sequence of complex
        The amplitude of A in inverse units of length, one entry per dimension.
        In two dimensions, ``(a, 1j * a)`` turns anticlockwise. The electric field
        has the amplitude Ω·|a|.
    envelope : function of the position, optional
        Multiplies A. Return True and False to light a region alone.
    charge : matrix or function of the site, optional
        τ_z for a superconductor, or 1 for a normal system. It is needed as soon
        as a site has several orbitals.
    name : str
        The name of the new parameter, which holds the vector A(t).

    Returns
    -------
    lit : kwant.Builder
        A copy of `builder` that takes the parameter `name`.
    drive : dict
        The `drive` to give to `lift`.

    Examples
    --------
    >>> lit, drive = kf.illuminate(ribbon, (0.5, 0.5j))  # doctest: +SKIP
    >>> driven = kf.lift(lit.finalized(), omega, drive)  # doctest: +SKIP
    """
    if not isinstance(builder, kwant.Builder):
        raise TypeError(
            f"`builder` must be a kwant.Builder, not {type(builder).__name__}: "
            "add light before calling finalized()."
        )
    vector = np.atleast_1d(polarization)
    if (
        vector.ndim != 1
        or vector.dtype.kind not in "iufc"
        or not np.isfinite(vector).all()
    ):
        raise ValueError("`polarization` must be a finite vector, such as (0.5, 0.5j).")
    if envelope is not None and not callable(envelope):
        raise TypeError("`envelope` must be a function of the position.")

    lit = copy.copy(builder)
    lit.H = {site: list(edges) for site, edges in builder.H.items()}
    lit.leads = list(builder.leads)
    count = 0
    for (to, source), value in builder.hopping_value_pairs():
        ends = np.array([to.pos, source.pos], float)
        if ends.shape[1] != len(vector):
            raise ValueError(
                f"`polarization` has {len(vector)} components: give {ends.shape[1]}, "
                "one for each coordinate of the sites."
            )
        strength = 1.0 if envelope is None else float(envelope(ends.mean(axis=0)))
        if strength:
            charges = _end_charges(builder, to, source, charge)
            bond = strength * (ends[0] - ends[1])
            lit[to, source] = _LitHopping(value, bond, charges, name)
            count += 1
    if not count:
        raise ValueError(
            "The light reaches no hopping. Add the hoppings first, and let "
            "`envelope` be non-zero at the middle of some."
        )
    return lit, {name: Cosine(abs(vector), phase=-np.angle(vector))}


def _end_charges(builder: Any, to: Any, source: Any, charge: Any) -> Any:
    """Return the charge matrices of both sites, or None if all are electrons."""
    if charge is None:
        for site in (to, source):
            onsite = builder[site]
            size = site.family.norbs or (
                0 if callable(onsite) else len(np.atleast_2d(onsite))
            )
            if size != 1:
                raise ValueError(
                    f"The orbitals of {site} could be electrons or holes, which get "
                    "opposite phases. " + ASK_FOR_CHARGE.replace("lift", "illuminate")
                )
        return None
    matrices = []
    for site in (to, source):
        value = charge(site) if callable(charge) else charge
        value = value[site.family] if isinstance(value, dict) else value
        if np.ndim(value) == 0 and site.family.norbs is None and value == 1:
            matrices.append(np.eye(1))
            continue
        size = site.family.norbs or len(np.atleast_2d(value))
        matrices.append(require_charge(site_matrix("charge", value, site, size)))
    if all((q == np.eye(len(q))).all() for q in matrices):
        return None
    return matrices

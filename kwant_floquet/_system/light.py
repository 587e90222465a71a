"""Uniform light, as Peierls phases on the hoppings of a Builder."""

from __future__ import annotations

import copy
import inspect
import itertools
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import kwant
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, warn_accuracy
from .._drives.waveforms import Cosine, Waveform
from .bonds import checked_periods, find_seam, shortest_images
from .charge import ASK_FOR_CHARGE, require_charge, site_matrix
from .padding import builder_padding
from .peierls import _LitHopping

_ASK_FOR_CHARGE = ASK_FOR_CHARGE.replace("lift", "illuminate")


def illuminate(
    builder: Any,
    polarization: ArrayLike,
    *,
    envelope: Callable[[Array], float] | None = None,
    charge: Any = None,
    name: str = "vector_potential",
    periods: ArrayLike | None = None,
) -> tuple[Any, dict[str, Waveform]]:
    """Put a system under light, with Peierls phases on its hoppings.

    The vector potential is A(r, t) = envelope(r) Re[polarization exp(-iΩt)]. The
    hopping from r' to r gains the phase A·(r - r') for electrons, with A at the
    middle of the bond, and the opposite phase for holes. Pairing terms and leads
    stay as they are, and so do the cells of a lead that `attach_lead` has added.

    Parameters
    ----------
    builder : kwant.Builder
        A finite or translationally invariant system. It is not changed. Add the
        light before `kwant.wraparound.wraparound`.
    polarization : sequence of complex
        The amplitude of A in inverse units of length, one entry per dimension.
        In two dimensions, ``(a, 1j * a)`` turns anticlockwise. The electric field
        has the amplitude ``Ω·|a|``.
    envelope : function of the position, optional
        Multiplies A. Return True and False to light a region alone.
    charge : matrix, dict by site family, or function of the site, optional
        τ_z for a superconductor, or 1 for a normal system. It is needed as soon
        as a site has several orbitals, or holes have a lattice of their own.
    name : str
        The name of the new parameter, which holds the vector A(t).
    periods : sequence of vectors, optional
        For a ring, cylinder or torus that hoppings from one end to the other close:
        its circumferences, in units of length, such as ``[(L, 0)]``. Each bond then
        takes the shortest way. ``()`` says that long bonds are meant as they are.

    Returns
    -------
    lit : kwant.Builder
        A copy of `builder` that takes the parameter `name`.
    drive : dict
        The `drive` to give to `lift`.

    Warns
    -----
    AccuracyWarning
        If a hopping seems to close a ring, or a lattice seems to hold holes, and
        `periods` or `charge` does not say so.

    Examples
    --------
    Light narrows the band of a chain, from 2 to 2 J₀(A).

    >>> import kwant, kwant_floquet as kf
    >>> lat = kwant.lattice.chain(norbs=1)
    >>> chain = kwant.Builder(kwant.TranslationalSymmetry([1]))
    >>> chain[lat(0)], chain[lat.neighbors()] = 0, -1
    >>> lit, drive = kf.illuminate(chain, [1.0])
    >>> kf.bands(kf.lift(lit.finalized(), 10, drive), 0).round(4)
    array([-1.5304])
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

    if _is_wrapped_around(builder):
        raise ValueError(
            "`builder` comes from wraparound, which loses the lengths of the bonds. "
            "Add the light first: lit, drive = kf.illuminate(bulk, ...), and then lift "
            "wraparound(lit).finalized()."
        )
    hoppings = list(builder.hopping_value_pairs())
    ends = _end_positions([hopping for hopping, _ in hoppings], len(vector))
    direct = ends[:, 0] - ends[:, 1]
    bonds = shortest_images(direct, checked_periods(periods, len(vector)))
    middles = ends.mean(axis=1) + (bonds - direct) / 2
    strengths = np.array([float(envelope(r)) if envelope else 1.0 for r in middles])
    padding = builder_padding(builder)
    in_lead = np.array([not padding.isdisjoint(pair) for pair, _ in hoppings], bool)
    is_lit = (strengths != 0) & ~in_lead
    if not is_lit.any():
        raise ValueError(
            "The light reaches no hopping outside the leads. Add the hoppings first, "
            "and let `envelope` be non-zero at the middle of some."
        )

    lit = copy.copy(builder)
    lit.H = {site: list(edges) for site, edges in builder.H.items()}
    lit.leads = list(builder.leads)
    for k in np.flatnonzero(strengths):
        hopping, value = hoppings[k]
        charges = _end_charges(builder, hopping, charge)
        bond = strengths[k] * bonds[k]
        lit[hopping] = _LitHopping(value, bond, charges, name, bool(in_lead[k]))

    if periods is None or np.size(periods):
        seam = find_seam(builder, ends[:, 1], bonds, is_lit)
        if seam is not None:
            warn_accuracy(
                f"The hopping from {ends[seam, 1]} to {ends[seam, 0]} spans the "
                "system, and is lit over that length. If it closes a ring, give the "
                "circumference, as in periods=[(L, 0)]; if not, pass periods=()."
            )
    if charge is None and _may_have_a_hole_lattice(builder, hoppings):
        warn_accuracy(
            "Two lattices lie on top of each other. If one holds holes, it needs the "
            "opposite phases: pass kf.illuminate `charge={electrons: 1, holes: -1}`, "
            "by site family. Otherwise pass `charge=1`."
        )
    return lit, {name: Cosine(abs(vector), phase=-np.angle(vector))}


def _is_wrapped_around(builder: Any) -> bool:
    # A copy has lost the class, but not the value functions.
    values = {id(value): value for row in builder.H.values() for value in row[1::2]}
    return isinstance(builder, kwant.wraparound.WrappedBuilder) or any(
        getattr(inspect.unwrap(value), "__module__", None) == "kwant.wraparound"
        for value in values.values()
        if callable(value)
    )


def _end_positions(hoppings: list[Any], dimension: int) -> Array:
    """Return the axes (hopping, to or from, coordinate)."""
    ends = [(to.pos, source.pos) for to, source in hoppings]
    if others := {len(position) for pair in ends for position in pair} - {dimension}:
        raise ValueError(
            f"`polarization` has {dimension} components: give {others.pop()}, one for "
            "each coordinate of the sites."
        )
    return np.array(ends, float).reshape(-1, 2, dimension)


def _may_have_a_hole_lattice(builder: Any, hoppings: list[Any]) -> bool:
    """Whether one bond has two hoppings that may be t and -t*."""
    if len({site.family for site in builder.sites()}) < 2:
        return False
    by_bond = defaultdict(list)
    for hopping, _ in hoppings:
        to, source = sorted(hopping, key=lambda site: tuple(site.pos))
        by_bond[to.pos, source.pos].append(builder[to, source])
    return any(
        callable(a) or callable(b) or np.allclose(a, -np.conj(b), atol=0)
        for values in by_bond.values()
        for a, b in itertools.combinations(values, 2)
    )


def _end_charges(builder: Any, hopping: Any, charge: Any) -> Any:
    """Return the charge matrices of both sites, or None if all are electrons."""
    sizes = [
        site.family.norbs
        or (None if callable(builder[site]) else len(np.atleast_2d(builder[site])))
        for site in hopping
    ]
    if charge is None:
        for site, size in zip(hopping, sizes, strict=True):
            if size != 1:
                raise ValueError(
                    f"The orbitals of {site} could be electrons or holes, which get "
                    f"opposite phases. {_ASK_FOR_CHARGE}"
                )
        return None
    matrices = [
        require_charge(site_matrix("charge", charge, site, size))
        for site, size in zip(hopping, sizes, strict=True)
    ]
    if all((q == np.eye(len(q))).all() for q in matrices):
        return None
    return matrices

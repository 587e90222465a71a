"""The spinless p-wave wire of Kundu and Seradjeh, as Kwant builders.

In the Nambu basis its onsite is -μ τ_z, and its hopping -w τ_z + iΔ τ_y.
"""

from __future__ import annotations

from typing import Any

import kwant
import numpy as np
import tinyarray
from numpy.typing import ArrayLike

from . import _checks
from ._checks import Array
from ._system.wide_band import attach_wide_band_lead

__all__ = ["infinite_wire", "wire"]

_TAU_X = tinyarray.array([[0.0, 1.0], [1.0, 0.0]])
_TAU_Z = tinyarray.array([[1.0, 0.0], [0.0, -1.0]])
_CHAIN = kwant.lattice.chain(norbs=2)


def _bond(hopping: complex, delta: complex) -> Any:
    return tinyarray.array(
        [[-hopping, delta], [-delta.conjugate(), hopping.conjugate()]]
    )


def _profile(name: str, value: ArrayLike, count: int, place: str) -> list[Any]:
    array = np.asarray(value)
    if array.dtype.kind not in "iufc" or not np.isfinite(array).all():
        raise ValueError(f"`{name}` must be made of finite numbers, not {value!r:.80}.")
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"`{name}` must be a number, or hold one for each of the {count} {place}, "
            f"but its shape is {array.shape}."
        )
    return list(np.broadcast_to(array * 1.0, count).tolist())


class _Onsite:
    def __init__(self, offsets: Array) -> None:
        self._offsets = offsets.tolist()
        self.__name__ = "onsite"

    def __call__(self, site: Any, mu: Any) -> Any:
        position = site.tag[0]
        if not isinstance(mu, float) and np.ndim(mu):
            if len(mu) != len(self._offsets):
                raise ValueError(
                    f"`mu` holds {len(mu)} values: give a number, or one for each of "
                    f"the {len(self._offsets)} sites."
                )
            mu = mu[position]
        return -_TAU_Z * complex(mu + self._offsets[position])


def wire(
    length: int,
    *,
    delta: ArrayLike = 1.5,
    hopping: ArrayLike = 1.0,
    mu_offset: ArrayLike = 0.0,
    leads: int = 2,
    coupling: float = 2 * np.pi / 25,
    lead_hopping: float | None = None,
    contact: float = 1.0,
) -> Any:
    """Return a finite wire whose chemical potential is the parameter ``mu``.

    ``mu`` is a number, or an array with one value per site. All energies are in the
    units of `hopping`.

    Parameters
    ----------
    length : int
        The number of superconducting sites.
    delta, hopping : complex or array
        Δ and w: one number, or one for each of the `length` - 1 bonds.
    mu_offset : float or array
        A static addition to ``mu`` on each site, such as disorder.
    leads : {0, 1, 2}
        Lead 0 is at site 0, and lead 1 at the other end.
    coupling : float
        ν of the wide-band leads.
    lead_hopping : float, optional
        If given, the leads are normal chains with onsite 0 and this hopping.
    contact : float
        The hopping between such a chain and the wire.

    Returns
    -------
    kwant.Builder
        With chain leads it also holds the first site of each chain.
    """
    length = _checks.integer("length", length, 1)
    if _checks.integer("leads", leads, 0) > 2:
        raise ValueError(f"`leads` must be 0, 1 or 2, not {leads}.")
    offsets = _checks.real_array("mu_offset", mu_offset)
    syst = kwant.Builder()
    syst[map(_CHAIN, range(length))] = _Onsite(
        np.array(_profile("mu_offset", offsets, length, "sites"))
    )
    bonds = (
        _profile(n, v, length - 1, "bonds")
        for n, v in (("hopping", hopping), ("delta", delta))
    )
    for i, (w, pairing) in enumerate(zip(*bonds, strict=True)):
        syst[_CHAIN(i), _CHAIN(i + 1)] = _bond(w, pairing)

    nambu = {"conservation_law": -_TAU_Z, "particle_hole": _TAU_X}
    for end, outward in [(0, -1), (length - 1, 1)][:leads]:
        if lead_hopping is None:
            attach_wide_band_lead(syst, [_CHAIN(end)], coupling, **nambu)
            continue
        lead = kwant.Builder(kwant.TranslationalSymmetry([outward]), **nambu)
        lead[_CHAIN(0)] = syst[_CHAIN(end + outward)] = 0 * _TAU_Z
        lead[_CHAIN.neighbors()] = (
            -_checks.positive("lead_hopping", lead_hopping) * _TAU_Z
        )
        syst[_CHAIN(end + outward), _CHAIN(end)] = (
            -_checks.real("contact", contact) * _TAU_Z
        )
        # Kwant changes the warning filters while it attaches a lead.
        with _checks.FILTER_LOCK:
            syst.attach_lead(lead)
    return syst


def _uniform_onsite(site: Any, mu: float) -> Any:
    return -_TAU_Z * complex(mu)


def infinite_wire(*, delta: complex = 1.5, hopping: complex = 1.0) -> Any:
    """Return the bulk of `wire`, for `bands` and `bulk_invariants`.

    Parameters
    ----------
    delta, hopping : complex
        Δ and w, in energy units.

    Returns
    -------
    kwant.Builder
        Translationally invariant, with the parameter ``mu``.
    """
    syst = kwant.Builder(kwant.TranslationalSymmetry([1]), particle_hole=_TAU_X)
    syst[_CHAIN(0)] = _uniform_onsite
    values = _profile("hopping", hopping, 1, "cells") + _profile(
        "delta", delta, 1, "cells"
    )
    syst[_CHAIN(0), _CHAIN(1)] = _bond(*values)
    return syst

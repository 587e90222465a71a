"""Operators given site by site, and what tells electrons from holes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.linalg as la

from .._checks import Array
from .._thresholds import FINEST, INPUT_ROUNDING
from .selection import NOT_A_POSITION
from .walls import entry_scales

ELECTRON, HOLE = 1, -1
# The charge of channels that are neither, as in a superconducting lead.
MIXED = 0
# Stands for the number of a lead's conserved block, where a channel lies in several.
UNKNOWN_BLOCK = -1

ASK_FOR_CHARGE = (
    "Pass `charge` to kf.lift: a site matrix such as τ_z, with +1 for electrons "
    "and -1 for holes, or 1 for a normal system."
)


def site_matrix(name: str, operator: Any, site: Any, size: int | None) -> Array:
    """Evaluate a number, a matrix, a dict by family or a function on one site.

    If the site's `size` is unknown, a number gives a 1 x 1 matrix.
    """
    value = operator
    if isinstance(operator, Mapping):
        if site.family not in operator:
            raise ValueError(f"`{name}` has no entry for {site.family}: add one.")
        value = operator[site.family]
    elif callable(operator):
        try:
            value = operator(site)
        except (TypeError, ValueError) as error:
            error.add_note(f"`{name}` fails on {site}. {NOT_A_POSITION}")
            raise
    matrix = np.asarray(value)
    if matrix.dtype.kind not in "iufc" or not np.isfinite(matrix).all():
        raise TypeError(
            f"`{name}` must be a number, a matrix, or a function of the site or a dict "
            f"by site family that gives one, but it gives {value!r:.80}."
        )
    size = size or len(np.atleast_2d(matrix))
    if matrix.ndim == 0:
        return matrix * np.eye(size)
    if matrix.shape != (size, size):
        raise ValueError(
            f"`{name}` has the shape {matrix.shape}, but the site {site} has {size} "
            f"orbitals. Give a {size} x {size} matrix, or a function of the site."
        )
    return matrix


def site_operator(
    name: str, operator: Any, sites: Sequence[Any], sizes: Sequence[int]
) -> Array:
    """Return the block-diagonal matrix of `operator` on `sites`."""
    pairs = zip(sites, sizes, strict=True)
    blocks = [site_matrix(name, operator, site, size) for site, size in pairs]
    return np.asarray(la.block_diag(*blocks))


def require_charge(matrix: Array) -> Array:
    square = matrix @ matrix
    if not np.allclose(
        matrix, matrix.conj().T, atol=INPUT_ROUNDING, rtol=0
    ) or not np.allclose(square, np.eye(len(matrix)), atol=INPUT_ROUNDING, rtol=0):
        raise ValueError(
            "`charge` must be Hermitian with the eigenvalues +1 (electrons) and -1 "
            "(holes), such as τ_z, or be 1 for a normal system."
        )
    return matrix


def commutes(operator: Array, matrices: Sequence[Array], rtol: float = FINEST) -> bool:
    """Whether they do, to `rtol` of the entries that take part."""
    allowed = rtol * abs(operator).max() * entry_scales(matrices)
    return all(
        (abs(operator @ matrix - matrix @ operator) <= allowed).all()
        for matrix in matrices
    )


def declared_charge(
    number: int, bases: Sequence[Array], particle_hole: Array | None
) -> Array | None:
    """Return the charge that a lead's declared symmetries imply, if they do."""
    if len(bases) == 1:
        return None
    if particle_hole is None:
        cause = (
            "a conservation_law without particle_hole, so it could be spin or charge"
        )
    elif len(bases) > 2:
        cause = f"{len(bases)} conserved blocks, and any of them could be electrons"
    elif not np.allclose(bases[0].conj().T @ particle_hole @ bases[0].conj(), 0):
        cause = "two conserved blocks that its particle_hole does not exchange"
    else:
        electrons, holes = (basis @ basis.conj().T for basis in bases)
        return np.asarray(electrons - holes)
    raise ValueError(f"Lead {number} declares {cause}. {ASK_FOR_CHARGE}")


def charged_blocks(
    charge: Array | None, bases: Sequence[Array]
) -> list[tuple[int, int, Array]]:
    """Split conserved blocks by charge. Return each part's block, charge and basis."""
    if charge is None:
        return [(index, MIXED, basis) for index, basis in enumerate(bases)]
    blocks = list(enumerate(bases))
    if not all(commutes(b @ b.conj().T, [charge], INPUT_ROUNDING) for b in bases):
        blocks = [(UNKNOWN_BLOCK, np.eye(len(charge)))]
    parts = []
    for index, basis in blocks:
        values, vectors = la.eigh(basis.conj().T @ charge @ basis)
        for q in (ELECTRON, HOLE):
            if (chosen := values * q > 0).any():
                part = basis if chosen.all() else basis @ vectors[:, chosen]
                parts.append((index, q, part))
    return parts

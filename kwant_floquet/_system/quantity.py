"""A quantity such as spin, whose current is counted in place of the charge."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import dagger
from .._checks import Array, warn_user
from .._thresholds import INPUT_ROUNDING
from .bulk import Bulk
from .charge import commutes, site_operator
from .lead_reader import LeadReader
from .leads import StaticLead

_CURE = "For the charge current, leave `quantity` out."


class Counter(NamedTuple):
    """What the current of one lead counts, be it the charge or a quantity.

    That is the operator `on_interface`, and `stored` in the padding, as a matrix on all
    orbitals. A particle in each of the lead's blocks carries `per_charge` times its
    charge.
    """

    on_interface: Array
    stored: sp.csr_matrix
    per_charge: Array


def conserving_leads(
    readers: Sequence[LeadReader], quantity: Any, warns: bool = True
) -> Array:
    """Whether each lead conserves `quantity`."""
    operators = (site_operator("quantity", quantity, r.sites, r.sizes) for r in readers)
    pairs = zip(readers, operators, strict=True)
    is_conserved = np.array([reader.conserves(operator) for reader, operator in pairs])
    if not is_conserved.any():
        raise ValueError(f"No lead conserves `quantity`, so it has no current. {_CURE}")
    if warns:
        warn_unless_conserved(is_conserved)
    return is_conserved


def warn_unless_conserved(is_conserved: Array) -> None:
    if not is_conserved.all():
        warn_user(
            f"The leads {np.flatnonzero(~is_conserved).tolist()} do not conserve "
            f"`quantity`, so their entries are NaN. {_CURE}",
            RuntimeWarning,
        )


def require_quantity(quantity: Array, charge: Array) -> None:
    size = np.linalg.norm(quantity, 2) or 1.0
    is_hermitian = np.allclose(quantity / size, dagger(quantity) / size)
    if not is_hermitian or not commutes(charge, [quantity]):
        raise ValueError(
            "`quantity` must be Hermitian, and must not turn electrons into holes. "
            "Give a matrix such as σ_z, on all orbitals of a site."
        )


def split_leads(
    readers: Sequence[LeadReader],
    leads: Sequence[StaticLead],
    quantity: Any,
    warns: bool = True,
) -> tuple[list[StaticLead], Array]:
    """Return the `leads` with a declared block for each value of `quantity`, and
    whether each conserves it. One that does not carries none of it."""
    is_conserved, result = conserving_leads(readers, quantity, warns), []
    for reader, lead, is_split in zip(readers, leads, is_conserved, strict=True):
        assert reader.charge is not None
        operator = site_operator("quantity", quantity, reader.sites, reader.sizes)
        require_quantity(operator, reader.charge)
        if not is_split:
            result.append(lead)
            continue
        values, vectors = np.linalg.eigh(operator)
        starts = np.flatnonzero(
            np.diff(values, prepend=-np.inf) > INPUT_ROUNDING * abs(values).max()
        )
        split = reader.bind(reader.charge, Bulk, np.hsplit(vectors, starts[1:]))
        result.append(
            dataclasses.replace(
                split, voltage=lead.voltage, block_values=tuple(values[starts])
            )
        )
    return result, is_conserved

"""What `kwant.wraparound.wraparound` has done to a system.

It notes that on its Builder, but `substituted` and any other copy lose the note. The
value functions still hold it, in their closures.
"""

import inspect
from collections.abc import Iterator
from typing import Any, NamedTuple

import kwant
import numpy as np

from .._checks import Array, warn_accuracy
from .._thresholds import SAME_NUMBER


class Wrapping(NamedTuple):
    """The `names` of the momenta, and their `periods`."""

    names: tuple[str, ...]
    periods: Array


def _original(value: Any) -> Any:
    """Look through renamed parameters, and through the conjugate of a hopping."""
    while isinstance(value, kwant.builder.HermConjOfFunc) or hasattr(
        value, "__wrapped__"
    ):
        value = getattr(value, "__wrapped__", None) or value.function
    return value


def _is_kwants(value: Any) -> bool:
    return getattr(_original(value), "__module__", None) == "kwant.wraparound"


def _closures(value: Any) -> Iterator[dict[str, Any]]:
    """The variables of one of wraparound's functions, and of those that it adds up."""
    if _is_kwants(value):
        yield (variables := dict(inspect.getclosurevars(_original(value)).nonlocals))
        for term, _ in variables.get("val_selection_pairs", ()):
            yield from _closures(term)


def _functions(syst: Any) -> list[tuple[Any, tuple[str, ...]]]:
    values = [*getattr(syst, "onsites", ()), *getattr(syst, "hoppings", ())]
    return list(
        {id(value): (value, names) for value, names in values if names}.values()
    )


def wrapping(syst: Any) -> Wrapping | None:
    """Return None for a system that has not been through `wraparound`."""
    if hasattr(syst, "_wrapped_symmetry"):
        return Wrapping(syst._momentum_names, np.array(syst._wrapped_symmetry.periods))
    for value, names in _functions(syst):
        for variables in _closures(value):
            if "sym" in variables:
                # The momenta are the last arguments, whatever their names now are.
                periods = np.array(variables["sym"].periods)
                return Wrapping(tuple(names[-len(periods) :]), periods)
    return None


def is_plainly_wrapped(syst: Any) -> bool:
    """Whether the momenta enter only through Kwant's own phases."""
    if (wrapped := wrapping(syst)) is None:
        return False
    momenta = set(wrapped.names)
    return all(_is_kwants(f) for f, names in _functions(syst) if momenta & set(names))


def orientation(syst: Any, names: list[str]) -> int:
    """Return -1 if the periods of two momenta turn clockwise, and else 1."""
    if wrapped := wrapping(syst):
        periods = wrapped.periods[[wrapped.names.index(name) for name in names]]
        sides = periods / np.linalg.norm(periods, axis=1, keepdims=True)
        if abs(area := np.linalg.det(sides[:, :2])) > SAME_NUMBER:
            return int(np.sign(area))
        cause = "stand upright on the plane of x and y"
    elif any(_is_kwants(value) for value, _ in _functions(syst)):
        cause = "cannot be read from this copy of the result of wraparound"
    else:
        # The user's own k_x and k_y are the axes.
        return 1
    warn_accuracy(
        f"The periods of {names} {cause}, so the sign of the result is that for "
        f"{names[0]} to the right and {names[1]} upwards. To fix it by x and y, apply "
        "wraparound last, to a lattice in that plane."
    )
    return 1

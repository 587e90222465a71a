"""Call the value functions of some sites and hoppings, and flatten what they return."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import kwant
import numpy as np

from .._checks import Array
from .peierls import is_lit_constant, lit_together

ReadEntries = Callable[[dict[str, Any]], Array]
BUILDERS = kwant.builder.FiniteSystem, kwant.builder.InfiniteSystem


def _kept(value: Any) -> Any:
    """Copy a mutable value, which its function may overwrite in its next call."""
    return np.array(value) if isinstance(value, (np.ndarray, list)) else value


def _hopping(syst: Any, i: int, j: int) -> tuple[Any, Any]:
    """The value of a Builder's hopping, and the names of its parameters."""
    value, names = syst.hoppings[syst.graph.first_edge_id(i, j)]
    return value, names


def _light_on(syst: Any, i: int, j: int) -> str | None:
    """The name of the vector potential, if a hopping depends on that alone."""
    if i == j or type(syst) not in BUILDERS:
        return None
    value, names = _hopping(syst, i, j)
    return names[0] if is_lit_constant(value) else None


def _block_reader(
    syst: Any, pairs: list[tuple[int, int]], light: str | None
) -> ReadEntries:
    if light is not None:
        lit = lit_together([_hopping(syst, i, j)[0] for i, j in pairs])
        return lambda params: lit(params[light]).ravel()

    def read(params: dict[str, Any]) -> Array:
        blocks = [_kept(syst.hamiltonian(i, j, params=params)) for i, j in pairs]
        try:
            return np.array(blocks, complex).ravel()
        except ValueError:  # Scalars stand beside 1 x 1 matrices.
            return np.concatenate([np.ravel(block) for block in blocks])

    return read


def entry_reader(
    syst: Any, pairs: list[tuple[int, int]], offsets: Array
) -> tuple[ReadEntries, Array, Array]:
    """Return a function that reads the blocks of `pairs`, and their places."""
    norbs = np.diff(offsets).tolist()
    by_shape = defaultdict(list)
    for i, j in pairs:
        by_shape[(norbs[i], norbs[j]), _light_on(syst, i, j)].append((i, j))
    readers = [
        _block_reader(syst, group, light) for (_, light), group in by_shape.items()
    ]
    rows, cols = [np.zeros(0, int)], [np.zeros(0, int)]
    for (shape, _), group in by_shape.items():
        starts = offsets[np.array(group)]
        within = np.indices(shape).reshape(2, -1)
        rows.append((starts[:, :1] + within[0]).ravel())
        cols.append((starts[:, 1:] + within[1]).ravel())

    def entries(params: dict[str, Any]) -> Array:
        parts = [np.zeros(0, complex)]
        for ((shape, _), group), read in zip(by_shape.items(), readers, strict=True):
            values = read(params)
            if len(values) != len(group) * shape[0] * shape[1]:
                raise ValueError(
                    "A value function changes its shape in time: it must always "
                    f"return a {shape[0]} x {shape[1]} matrix."
                )
            parts.append(values)
        return np.concatenate(parts)

    return entries, np.concatenate(rows), np.concatenate(cols)

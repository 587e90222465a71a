"""A translationally invariant wire, as its invariants see it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array, Params, warn_accuracy
from .._system.bloch import lowered
from .._system.bloch_reading import periodic_family
from .._system.charge import site_operator
from .._system.driven import require_driven
from .._system.padding import Padding
from .._system.reading import sites_of
from .._thresholds import INVARIANT_ERROR
from .bands import bloch_evolution
from .topology import GAP_NAMES
from .zone import Cells, distance_to, search


class Wire:
    """`family` is its H(k, t), and `evolution` its U(k, t), both without any walls."""

    def __init__(self, driven: Any, params: Params) -> None:
        self._syst = require_driven(driven)._syst
        whole, names = periodic_family(
            driven,
            params,
            1,
            "Lift a Builder with a 1D translational symmetry, or its wraparound. For a "
            "finite wire with leads, use kf.reflection_invariants.",
        )
        self._sizes = np.diff(whole.offsets).tolist()
        family, self._walls = lowered(whole, INVARIANT_ERROR * whole.omega)
        self.family = family.only(~self._walls)
        self._params = {**_checks.parameters(params), **dict.fromkeys(names, 0.0)}
        self.evolution = bloch_evolution(self.family)

    def operator(
        self, name: str, given: Any, declared_as: Sequence[str]
    ) -> Array | None:
        """The matrix of the argument `name` on the cell, or else a declared one."""
        syst, sizes = self._syst, self._sizes
        kept = np.ix_(~self._walls, ~self._walls)
        if given is not None:
            padding = Padding(syst).leads
            sites = [site for i, site in enumerate(sites_of(syst)) if i not in padding]
            return site_operator(name, given, sites[: len(sizes)], sizes)[kept]
        symmetries = syst.discrete_symmetry(params=self._params)
        matrices = (getattr(symmetries, each) for each in declared_as)
        return next((m.toarray()[kept] for m in matrices if m is not None), None)

    def gaps(self) -> Iterator[tuple[Cells | None, float]]:
        """Yield the cells and the least width of each gap, and warn if it is closed."""
        for name, phase in zip(GAP_NAMES, (0, np.pi), strict=True):
            cells, least, _, verdict = search(self.evolution, distance_to(phase))
            if cells is None:
                warn_accuracy(
                    f"The gap at the quasienergy {name} is {verdict}, so its invariant "
                    "is 0."
                )
            yield cells, least

"""The current of what bias and drive excite, (J5)."""

import functools

import numpy as np

from .._checks import Array
from .batch import Batch
from .equations import Equations
from .local import LocalBatch
from .plane import PlaneBatch

# So many columns follow the currents in the data: three errors, and two of rounding.
ESTIMATES = 5


class LineBatch(Batch):
    """One frequency. G is found for the columns in which X has entries."""

    def __init__(self, equations: Equations, energies: Array) -> None:
        super().__init__(equations, energies)
        self._feed([part.source for part in self._terms])
        self._is_fed |= not self._point.has_local_source
        fed, self._columns = np.flatnonzero(self._is_fed), np.cumsum(self._is_fed) - 1
        sources = np.zeros((len(energies), equations.size, len(fed) + 1), complex)
        sources[:, fed, np.arange(len(fed))], sources[..., -1] = 1, self._probe
        self._all_waves = waves = self._green.on_contacts(sources)
        self._waves, self._response = waves[..., :-1], waves[..., -1]

    @functools.cached_property
    def _excess(self) -> tuple[Array, Array]:
        """Two factors L and R of D = L R†. The first columns of R are those of G."""
        waves = self._waves
        if self._point.has_local_source:
            return waves @ self._among_fed([part.source for part in self._terms]), waves
        # X lies all over the region, so (J6) takes the place of G X G†.
        ones, filled = np.eye(waves.shape[1]), self._filled[:, None] - 0.5
        lesser = waves @ self._among_fed(self._half_lesser)
        return (
            np.dstack([lesser - ones * filled, waves * filled]),
            np.dstack([waves, np.broadcast_to(ones, waves.shape)]),
        )

    def currents(self) -> Array:
        (left, right), leads = self._excess, len(self._divided.measured)
        total = np.zeros((len(left), leads, self._equations.time_count))
        for term, coupling, source, _ in self._terms:
            if term.weights.any():
                flows = term.times(coupling, left[:, term.places])
                used = self._is_fed[term.cols]
                flows[:, term.own_rows[used], self._columns[term.cols[used]]] += source[
                    :, used
                ]
                total += self._flows(term, flows, right[:, term.places])
        return total.reshape(len(left), -1)

    def losses(self) -> tuple[Array, Array]:
        (left, right), ends = self._excess, self._ends
        excess = np.einsum("eic,eic->ei", left[:, ends], right[:, ends].conj())
        sources = self._source_sizes()[:, self._is_fed, None]
        arriving = (abs(self._waves[:, ends]) ** 2 @ sources)[..., 0]
        return self._lost_at_ends(ends, excess, arriving), np.zeros(len(left))


def excitations(equations: Equations, energies: Array) -> tuple[Array, Array]:
    """Return the data to integrate over a zone, and the probe's amplitude."""
    kind: type[Batch] = PlaneBatch if equations.window.across else LineBatch
    if equations.point.is_local:
        kind = LocalBatch
    columns = equations.point.solve_size(range(len(equations.window))).columns
    columns *= min(equations.time_count, 2)
    data, probe_amplitude = [], []
    for part in equations.batches(len(energies), columns):
        batch = kind(equations, energies[part])
        estimates = batch.bound_state_error(), *batch.losses(), *batch.rounding()
        data.append(np.column_stack([batch.currents(), *estimates]))
        probe_amplitude.append(batch.probe_amplitude())
    return np.concatenate(data), np.concatenate(probe_amplitude)

"""The current of the excitations if the sidebands fill a plane, (J10)."""

import numpy as np

from .._checks import Array
from .._thresholds import PLANE_LOSS, SUM_ROUNDING
from .batch import Batch
from .equations import Equations
from .terms import Term


class PlaneBatch(Batch):
    """G† and D are found for the columns in the central row where a current is counted.

    X has entries in all rows. To keep only those of one row instead would split terms
    that cancel at a narrow resonance.
    """

    def __init__(self, equations: Equations, energies: Array) -> None:
        super().__init__(equations, energies)
        is_counted = np.zeros(equations.size, bool)
        for term in equations.terms:
            is_counted[term.places[term.is_counted]] = True
        self._counted, self._is_counted = np.flatnonzero(is_counted), is_counted
        self._columns = np.cumsum(is_counted) - 1
        own = self._counted, np.arange(len(self._counted))

        units = np.zeros((len(energies), equations.size, len(self._counted)), complex)
        units[:, *own] = 1
        if not (adjoint := self._green.adjoint):
            adjoint = equations.solver.green(self._boundary.adjoint()).on_contacts
        self._all_waves = self._advanced = advanced = adjoint(units)
        is_local, filled = self._point.has_local_source, self._filled[..., None] - 0.5
        entries = [p.source for p in self._terms] if is_local else self._half_lesser
        sources = np.zeros((*units.shape[:2], units.shape[2] + 1), complex)
        floor = SUM_ROUNDING * self._divided.scale
        for term, values in zip(equations.terms, entries, strict=True):
            if abs(values).max(initial=0) > floor:
                sources[:, term.places, :-1] += term.times(
                    values, advanced[:, term.places], floor
                )
        if not is_local:
            sources[..., :-1] += filled * units
        sources[..., -1] = self._probe
        waves = self._green.on_contacts(sources)
        self._excess, self._response = waves[..., :-1], waves[..., -1]
        if not is_local:
            # X lies all over the region, so (J6) has taken the place of G X G†.
            self._excess = self._excess - filled * advanced

    def _diagonal(self, term: Term, coupling: Array, source: Array) -> Array:
        """The weighted trace of B D + X G† for each lead, which is all of the mean."""
        used = term.counted
        at = slice(None), term.cols[used], self._columns[term.rows[used]]
        flows = (
            coupling[:, used] * self._excess[at] + source[:, used] * self._advanced[at]
        )
        weights = term.weights[:, term.own_rows[used] % len(term.orbitals)]
        return np.asarray(flows @ weights.T)[..., None]

    def _in_time(self, term: Term, coupling: Array, source: Array) -> Array:
        """The same from all of its rows, on the axes (energy, lead, time)."""
        window, grid = self._equations.window, self._equations.grid
        own = np.flatnonzero(term.is_counted)
        at = slice(None), term.places[:, None], self._columns[term.places[own]]
        flows = term.times(coupling, self._excess[at])
        flows = self._equations.by_sideband(
            flows + term.times(source, self._advanced[at])
        )
        harmonics = np.zeros((len(flows), len(term.weights), *grid), complex)
        for column, (sideband, orbital) in enumerate(
            np.c_[np.divmod(own, len(term.orbitals))]
        ):
            orders = (window.numbers - window.numbers[sideband]) % grid
            harmonics[:, :, *orders.T] += (
                term.weights[:, [orbital]] * flows[:, None, :, orbital, column]
            )
        in_time = np.fft.fftn(harmonics, axes=range(2, harmonics.ndim))
        return in_time.reshape(*harmonics.shape[:2], -1)

    def currents(self) -> Array:
        equations, count = self._equations, len(self._filled)
        trace = self._diagonal if equations.time_count == 1 else self._in_time
        total = np.zeros((count, len(self._divided.measured), equations.time_count))
        for term, coupling, source, _ in self._terms:
            if term.weights.any():
                total += trace(term, coupling, source).real
        return -2 * self._divided.device.share * total.reshape(count, -1)

    def losses(self) -> tuple[Array, Array]:
        gauge, ends = self._point.gauge, self._ends[self._is_counted[self._ends]]
        (outer, inner), sources = self._rims, self._source_sizes()
        # Whatever comes from the rim may be wrong. Of a probe, that is its own source.
        sizes = sources if gauge.has_probe else self._speeds
        weights = self._advanced.real**2 + self._advanced.imag**2
        arrivals = np.stack([sources, sizes * outer, sizes * inner], axis=1) @ weights
        last, before = np.einsum(
            "ekc,ec->ke", arrivals[:, 1:], self._speeds[:, self._counted]
        )
        columns = self._columns[ends]
        excess, arriving = self._excess[:, ends, columns], arrivals[:, 0, columns]
        at_ends = self._lost_at_ends(ends, excess, arriving)
        return PLANE_LOSS * at_ends, PLANE_LOSS * self._lost_across(last, before)

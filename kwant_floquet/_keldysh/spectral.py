"""The local density of states of a junction, in the user's gauge: (J19)."""

import numpy as np
import scipy.sparse as sp

from .._accuracy.cutoff import Estimate, converge, warn_unconverged
from .._accuracy.tolerance import Accuracy
from .._arrays import probe
from .._checks import Array, warn_accuracy
from .._sambe.boundary import Boundary
from .._sambe.sidebands import covering_window, hull, symmetric_window
from .._solvers.plan import obstacle
from .._thresholds import FINEST, PRODUCT_ROUNDING
from .._tuning import MOST_ATTEMPTS
from .divided import DividedDevice
from .equations import Equations
from .frame import Factor, Modulations, dc_potentials, matching, turns_of
from .preparation import Preparation
from .start import Starts
from .window import Window


class _Projection:
    """Picks the lab energy E out of the waves of a window. Its sideband 0 lies at E
    less the reference potential times `charge`, where the middle has that charge."""

    def __init__(
        self, equations: Equations, operator: sp.coo_matrix, charge: int | None
    ) -> None:
        gauge, window = equations.point.gauge, equations.window
        divided, count = gauge.divided, len(window)
        frame = Factor.of(divided.kick_frame)
        turns = turns_of(divided, frame.rows, divided.charges[frame.rows])
        modulations = Modulations(
            divided, [frame.series], frame.components[:, None], turns
        )
        offset = (charge or 0) * gauge.reference
        shifts = turns @ dc_potentials(gauge) - gauge.shifts.real[frame.rows]
        # The user's wave at E is `matrix` times the waves in all sidebands.
        matrix = sp.csr_matrix((divided.as_read.size, len(divided.parts) * count))
        for shift in np.unique(shifts):
            frequencies = offset - shift - equations.sidebands.energies
            amplitudes = sp.coo_matrix(modulations.at_frequencies(frequencies, gauge))
            own = np.flatnonzero(shifts == shift)
            which, found = matching(modulations.which[own], amplitudes.col)
            cols = count * frame.cols[own[which]] + amplitudes.row[found]
            entries = amplitudes.data[found], (frame.rows[own[which]], cols)
            matrix += sp.csr_matrix(entries, matrix.shape)
        self.matrix, spread = matrix, matrix.tocoo()

        is_used = np.isin(divided.charges[operator.row], charge or [-1, 1])
        own, kets = matching(operator.col[is_used], spread.row)
        which, bras = matching(operator.row[is_used][own], spread.row)
        own, kets = np.flatnonzero(is_used)[own[which]], kets[which]
        weights = operator.data[own] * spread.data[kets] * spread.data[bras].conj()
        sites = divided.as_read.site_of_orbital[operator.row[own]]
        shape = len(divided.as_read.offsets) - 1, len(own)
        self.sums = sp.csr_matrix((weights, (sites, np.arange(len(own)))), shape)
        self.entries = equations.solver.entries(spread.col[kets], spread.col[bras])


def _boundary(equations: Equations, energies: Array) -> tuple[Boundary, float]:
    """Return the boundary, and the rate at which every orbital relaxes in it. No
    integral has to be kept finite here, so that rate is as low as rounding."""
    gauge, boundary = equations.point.gauge, equations.at(energies, 1)[1]
    rate = gauge.relaxation * PRODUCT_ROUNDING / FINEST
    boundary.shifts = gauge.shifts + 1j * (gauge.relaxation - rate)
    return boundary, rate


def _errors(
    equations: Equations, projection: _Projection, boundary: Boundary, rate: float
) -> Array:
    """The errors of an orbital's density of states, on the axes (cause, energy).

    The first is the chance to reach the rim of the window, where a wave is sent back.
    The second is what relaxation and rounding do to a sharp peak.
    """
    gauge, window, point = equations.point.gauge, equations.window, equations.point
    is_rim = window.is_at_end(point.stride) | window.is_on_rim(point.rim_depths)
    green = equations.solver.green(boundary).everywhere
    assert green is not None
    scrambled = probe(boundary.size, 0)
    sources = np.c_[scrambled * np.tile(is_rim, len(gauge.divided.parts)), scrambled]
    waves = green(np.tile(sources, (len(boundary.energies), 1, 1)))
    squares = np.array([abs(projection.matrix @ x).max(axis=0) ** 2 for x in waves]).T
    return np.asarray(squares * [[gauge.divided.scale], [rate]] / np.pi)


class JunctionSpectrum:
    """Tr `operator` (-Im G₀₀ / π) on each site, for one set of potentials.

    `operator` is in the basis of `divided`, and no orbital counts more than once in it.
    """

    def __init__(
        self,
        divided: DividedDevice,
        potentials: Array,
        operator: sp.coo_matrix,
        accuracy: Accuracy,
    ) -> None:
        # The guesses are made for a current of the same relative error.
        as_current = accuracy.in_unit(accuracy.unit / divided.scale)
        starts = Starts(divided, as_current, False, None, is_local=True)
        self._point, self._first = starts.first(potentials, 0 * potentials)
        self._preparation = Preparation(divided, [(self._point, self._first)])
        self._operator, self._accuracy = operator, accuracy
        sizes = np.diff(divided.as_read.offsets)
        self._sites, self._gain = len(sizes), float(sizes.max())

    def _window(self, energy: float, margins: Array) -> Window:
        """It holds the gaps if a wave from `energy` gets there."""
        point, first, sidebands = self._point, self._first, self._accuracy.sidebands
        if not point.gauge.omega or sidebands is not None:
            rungs = symmetric_window(sidebands or 0) if point.gauge.omega else range(1)
            return Window(first.frequencies, rungs, first.across)
        far = point.far_margin(energy, energy)
        margin = max(point.first_margin, far, point.stride) + int(margins[0])
        gaps = covering_window(point.span(0), point.gauge.omega, energy, 1)
        is_near = gaps.start <= margin and gaps.stop > -margin
        core = hull(gaps, range(1)) if is_near else range(1)
        rows = margins[1] * point.row_strides
        return Window(first.frequencies, core, first.across).widened(margin, rows)

    def _solved(
        self, energies: Array, charge: int | None, margins: Array
    ) -> tuple[Array, Array]:
        """Return the axes (energy, site), and the `_errors`."""
        point, preparation = self._point, self._preparation
        energies = energies - (charge or 0) * point.gauge.reference
        windows = [self._window(energy, margins) for energy in energies.tolist()]
        values = np.zeros((len(energies), self._sites))
        errors, starts = np.zeros((2, len(energies))), [x.rungs for x in windows]
        for rungs, window in dict(zip(starts, windows, strict=True)).items():
            members = np.flatnonzero([own == rungs for own in starts])
            preparation.require_affordable(point, window, len(members))
            equations = preparation.equations(point, window)
            projection = _Projection(equations, self._operator, charge)
            columns = 4 + 4 * projection.sums.shape[1] / projection.matrix.shape[1]
            for part in equations.batches(len(members), columns):
                own = members[part]
                boundary, rate = _boundary(equations, energies[own])
                green = projection.entries(boundary)
                values[own] = -(projection.sums @ green.T).T.imag / np.pi
                errors[:, own] = _errors(equations, projection, boundary, rate)
            reached = hull(rungs, range(max(window.across, default=0) + 1))
            self._accuracy.note_solver(preparation.solver.name, reached)
        return values, self._gain * errors

    def _attempt(self, energies: Array, margins: Array) -> tuple[Array, Array]:
        divided, reference = self._point.gauge.divided, self._point.gauge.reference
        # The reference potential moves electrons and holes apart.
        charges = np.unique(divided.charges).tolist() if reference else [None]
        parts = [self._solved(energies, charge, margins) for charge in charges]
        values, errors = (np.sum(x, axis=0) for x in zip(*parts, strict=True))
        return values, errors

    def solve(self, energies: Array) -> Array:
        """Return the axes (energy, site). Each window is compared with the one before,
        at the energies that have not yet settled."""
        point, accuracy, count = self._point, self._accuracy, len(energies)
        values, errors = np.zeros((count, self._sites)), np.full(count, np.inf)
        bound, attempts = np.zeros(count), list[Window]()
        is_cut = bool(point.gauge.omega) and accuracy.sidebands is None

        def attempt(margins: Array, _: Array) -> Estimate:
            own = np.flatnonzero(~(errors <= accuracy.tol))
            new, (rim, bound[own]) = self._attempt(energies[own], margins)
            change = abs(new - values[own]).max(axis=1) if attempts else np.inf
            values[own], errors[own] = new, rim + change if is_cut else 0
            attempts.append(self._window(energies[own[0]], margins))
            wanted = margins + point.growth(attempts[-1])
            return Estimate(errors.max(keepdims=True), wanted[None])

        def out_of_reach(margins: Array) -> str | None:
            if len(attempts) >= MOST_ATTEMPTS:
                return "it does not settle"
            windows = self._window(energies[errors.argmax()], margins), attempts[0]
            needed, usual = (self._preparation.cost(point, x) for x in windows)
            # With no second window, the error would stay unknown.
            return obstacle(needed, usual if attempts[1:] else needed)

        found, reason = converge(attempt, 1, accuracy.tol, out_of_reach, margin=0)
        missed = Estimate(errors, found.margins.repeat(count, axis=0))
        warn_unconverged(missed, accuracy.tol, reason, accuracy.asked / accuracy.tol)
        accuracy.report((errors + bound).max())
        if not bound.max() <= accuracy.tol:
            error = bound.max() * accuracy.asked / accuracy.tol
            warn_accuracy(
                f"The energy {energies[bound.argmax()]:g} lies on a level so narrow "
                f"that rounding changes its density of states, by about {error:.1g}. "
                "Move the energy slightly, or give a larger `dynes` or `tol`."
            )
        return values

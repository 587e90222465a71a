"""What all biases of one device share: the method, the tables of Σ, and the terms."""

import dataclasses
from collections.abc import Sequence

from .. import _memory
from .._checks import OutOfReach
from .._solvers.costs import Cost
from .._solvers.plan import candidates, seconds_for
from .._solvers.registry import GENERAL
from .._thresholds import DYNES_SHARE, FINEST, TABLE_SLOPE
from .._tuning import BATCH_ELEMENTS, MANY_SIDEBANDS, PATIENCE_SECONDS, TYPICAL_NODES
from .bias_point import BiasPoint
from .divided import DividedDevice
from .equations import Equations
from .start import Start
from .terms import BondTerm, LeadTerm, Term
from .window import Window


class Preparation:
    """Solves the `jobs` on `divided`, which may be a stand-in for their own device."""

    def __init__(self, divided: DividedDevice, jobs: Sequence[Start]) -> None:
        points = [point for point, _ in jobs]
        self.divided, self._accuracy = divided, points[0].accuracy
        self._terms: dict[tuple[object, ...], list[Term]] = {}
        # One method serves all biases: the cheapest for a solve of the median size.
        point, window = sorted(jobs, key=lambda job: len(job[1]))[len(jobs) // 2]
        point, length = point.of(divided), range(len(window))
        nodes = sum(
            TYPICAL_NODES // 5 if p.is_equilibrium else TYPICAL_NODES for p in points
        )
        kinds = [k for k in candidates(point) if k.gives_waves or not point.is_local]
        kind = min(
            kinds or [GENERAL], key=lambda k: seconds_for(k.cost(point, length), nodes)
        )
        self.solver = kind(point)
        self._tabulate(points)

    def _tabulate(self, points: list[BiasPoint]) -> None:
        divided, tol = self.divided, self._accuracy.table_tol
        is_worthwhile = tol and any(point.gauge.omega for point in points)
        # A density of states takes too few energies to gain.
        if points[0].is_local and points[0].observable is None:
            is_worthwhile = False
        # A bound state must lie where the sea has it, which uses no table.
        has_states = not all(point.is_carried_by_flux for point in points)
        if divided.dynes:
            tol = min(tol, DYNES_SHARE * divided.dynes / divided.scale)
        if points[0].gauge.swept is not None:
            tol *= TABLE_SLOPE
        tol = max(tol * (not has_states), FINEST)
        # Only a table keeps the rounding beside a Majorana's pole out of Σ.
        divided.leads = [
            lead.tabulated(tol, has_states)
            if is_worthwhile or lead.copy_hopping
            else lead
            for lead in divided.leads
        ]

    def cost(self, point: BiasPoint, window: Window) -> Cost:
        point, length = point.of(self.divided), range(len(window))
        cost = self.solver.cost(point, length)
        if point.observable is None or point.is_equilibrium:
            return cost
        # The waves on all orbitals, and two products of them.
        waves = len(self.divided.parts) * len(window) * point.solve_size(length).columns
        memory = cost.memory + 3 * _memory.COMPLEX_BYTES * waves
        return dataclasses.replace(cost, memory=memory)

    def require_affordable(
        self, point: BiasPoint, window: Window, nodes: int = TYPICAL_NODES
    ) -> None:
        cost, gauge, count = self.cost(point, window), point.gauge, len(window)
        seconds = nodes * cost.per_energy
        is_costly = seconds > PATIENCE_SECONDS or cost.memory > _memory.limit()
        if is_costly and count > MANY_SIDEBANDS and self._accuracy.sidebands is None:
            cure = (
                "a larger bias or frequency, or equal potentials for the supercurrent"
            )
            if window.across:
                cure = "potentials whose frequencies are in simple ratios"
            further = f" To go on regardless, give sidebands={len(window.rungs) // 2}."
            raise OutOfReach(
                f"At the potentials {gauge.potentials.tolist()}, sidebands are only "
                f"{gauge.omega:.3g} apart. Resolving gap, bias and temperature takes "
                f"{count:.3g} of them, about {2 * seconds:.1g} s and "
                f"{cost.memory / 1e9:.2g} GB. Use {cure}."
                + further
                * (point.observable is None)
            )
        what = f"Solving {len(self.divided.parts)} orbitals with {count} sidebands"
        cure = "or `omega`" if point.observable else "or fewer `sidebands`"
        _memory.require(cost.memory, what, f"Use a larger bias, {cure}")

    def equations(self, point: BiasPoint, window: Window) -> Equations:
        point, divided = point.of(self.divided), self.divided
        gauge = point.gauge
        # Neighbouring biases have the same terms.
        counted = gauge.counted_leads(point.is_mean)
        shape = gauge.photon, gauge.windings, window.row_numbers, counted
        key = len(window), *(integers.tobytes() for integers in shape)
        if key not in self._terms:
            kept = sum(len(t.rows) for terms in self._terms.values() for t in terms)
            if kept > BATCH_ELEMENTS:
                self._terms.clear()
            self._terms[key] = [
                LeadTerm(gauge, x.number, window, counted) for x in divided.leads
            ]
            self._terms[key] += [
                BondTerm(gauge, b, window, counted) for b in divided.bonds
            ]
        return Equations(point, window, self._terms[key], self.solver)

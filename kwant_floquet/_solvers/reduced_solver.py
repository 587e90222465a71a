"""Compress the device once, solve the small one, and check it against the full one."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from .._accuracy.correction import (
    WAVE_NORMS,
    Correction,
    ErrorRequest,
    amplitude_error,
    spectral_error,
)
from .._accuracy.leak import leak_correction
from .._accuracy.leak_bound import (
    bounded_leak,
    bounded_spectral_leak,
    has_spectral_bound,
    is_boundable,
)
from .._accuracy.static import StaticSystem
from .._arrays import probe
from .._checks import Array
from .._compression.basis import Compression
from .._compression.open_device import OpenDevice
from .._compression.poles import Poles
from .._compression.probes import (
    Probes,
    SpectralWaves,
    even_probes,
    requested_probes,
    spectral_probes,
)
from .._compression.remainder import BasisCheck, Remainder
from .._compression.small_device import each_times, to_rows
from .._compression.stage import Stage
from .._sambe.contacts import Contacts
from .._system.singular import SingularEnergy
from .._thresholds import BASIS_SHARE, EXACT_BASIS, SINGULAR_ROUNDING
from .._tuning import (
    BATCH_ELEMENTS,
    FEW_CHANNELS,
    FIRST_PRECISION,
    GROWTH,
    MOST_REFINEMENTS,
    REFINEMENT,
    SPARE_MARGIN,
    SPARE_REACH,
    STRONG_MARGIN,
    WAVE_REACH,
)
from .contract import Green, HandOver, Problem, Solver
from .costs import Cost
from .problem import ScatteringProblem
from .reduced_cost import (
    energy_range,
    follows_steps,
    guessed_levels,
    has_poles,
    reduced_cost,
)


class ReducedSolver(Solver[ScatteringProblem, Contacts]):
    """Its cost is that of the levels within a window, and not of the orbitals."""

    name = "reduced"
    gives_waves = True
    is_direct = False

    def __init__(self, problem: ScatteringProblem) -> None:
        super().__init__(problem)
        self._device, self._static = problem.device, StaticSystem(problem.device)
        self._is_in_time = follows_steps(problem)
        # The error for which the next small device is made. It falls if one fails.
        self._aim = BASIS_SHARE * problem.accuracy.relative
        # With no cut-off to choose, results are exact, as those of a direct solver are.
        self._is_exact = not problem.has_cutoff
        if self._is_exact:
            self._aim = min(self._aim, EXACT_BASIS)
        self._exact_tol = self._method_aim = self._aim
        self._compression: Compression | None = None
        self._stage: Stage | None = None
        self._margins = np.zeros(2, int)
        # Is told the cost in any window, and the present margins. It may hand over.
        self.reconsider: Callable[[Callable[[range], Cost], Array], None]
        self.reconsider = lambda cost_in, margins: None

    @classmethod
    def supports(cls, problem: Problem) -> bool:
        if not isinstance(problem, ScatteringProblem) or problem.needs_direct:
            return False
        # Waves err in the first order, and cannot be made exact to rounding.
        if problem.needs_waves and not problem.has_cutoff:
            return False
        # A kick reaches all levels, so no basis is small.
        return not problem.device.hamiltonian.is_sudden

    @classmethod
    def cost(cls, problem: ScatteringProblem, window: range) -> Cost:
        return reduced_cost(problem, guessed_levels(problem, window), window)

    @classmethod
    def is_exact_in_window(cls, problem: ScatteringProblem) -> bool:
        return follows_steps(problem)

    @classmethod
    def keeps_flux(cls, problem: ScatteringProblem) -> bool:
        return not follows_steps(problem)

    @classmethod
    def elements(cls, problem: ScatteringProblem, window: range) -> float:
        # The small device may change at any energy, so a batch holds one.
        return BATCH_ELEMENTS

    @property
    def stage(self) -> Stage:
        """The small device that has been used last."""
        assert self._stage is not None
        return self._stage

    def _on_growth(self, levels: int) -> None:
        cost_in = functools.partial(reduced_cost, self._problem, levels)
        self.reconsider(cost_in, self._margins)

    def _stage_for(self, contacts: Contacts) -> Stage:
        """Return one whose levels reach beyond the window."""
        problem, energy = self._problem, float(contacts.energies[0])
        self._margins = problem.margins_of(type(self), contacts.window, energy)
        first, last = contacts.window[0] - 0.5, contacts.window[-1] + 0.5
        ends = energy + self._device.omega * self._device.is_driven * np.r_[first, last]
        # Other energies will ask for the same margins.
        ample = math.ceil(SPARE_MARGIN * self._margins.max())
        wanted = np.r_[ends, energy_range(problem, ample)]
        if problem.needs_waves and problem.count > 1:
            spare = WAVE_REACH * np.ptp(problem.limits) / 2
            wanted = np.r_[wanted, np.mean(problem.limits) + spare * np.r_[-1, 1]]
        if self._compression is None:
            reach = max(np.ptp(wanted), SINGULAR_ROUNDING * self._device.energy_scale)
            core = energy_range(problem, STRONG_MARGIN)
            self._compression = Compression(
                self._static, core, reach, self._on_growth, not self._is_in_time
            )
        centre, stage = self._compression.centre, self._stage
        if stage is None or SPARE_REACH * abs(ends - centre).max() > stage.reach:
            self._make_stage(SPARE_REACH * abs(wanted - centre).max())
        return self.stage

    def _make_stage(self, reach: float) -> None:
        assert self._compression is not None
        # The old one would stay in memory beside the new one.
        self._stage = None
        # The error of a basis is of second order in what it lacks.
        small = self._compression.small_device(reach, FIRST_PRECISION * self._aim**0.5)
        remainder = Remainder(self._compression, small)
        self._stage = Stage(remainder, reach, self._method_aim, self._is_in_time)

    def _refine(self, check: BasisCheck, is_basis: bool) -> None:
        """Make a better basis, or else a better method for the same one."""
        assert self._compression is not None and self._stage is not None
        reach, remainder = self._stage.reach, self._stage.remainder
        if is_basis:
            self._compression.require(check.lacking())
            self._aim /= REFINEMENT
            self._make_stage(reach)
        else:
            self._method_aim /= REFINEMENT
            self._stage = Stage(remainder, reach, self._method_aim, self._is_in_time)

    def _extend(self, waves: Array) -> None:
        """Keep the basis as it is, and add some `waves`."""
        compression, reach = self.stage.remainder.compression, self.stage.reach
        small, self._stage = compression.extended(self.stage.small, waves), None
        remainder = Remainder(compression, small)
        self._stage = Stage(remainder, reach, self._method_aim, self._is_in_time)

    def _take_aim(self, contacts: Contacts, request: ErrorRequest, tol: float) -> None:
        """Guess what the first small device needs, to pass its check."""
        # The errors of all fed channels add up.
        fed = request.probes(contacts)[0].any(axis=1).sum()
        if request.norm is not spectral_error:
            self._aim = self._method_aim = tol / max(fed / FEW_CHANNELS, 1)
        # A wide window has many band edges, at which a fit errs the most.
        self._method_aim /= REFINEMENT if self._is_in_time else 1
        # A wave errs in the first order of what a basis lacks.
        self._aim /= REFINEMENT**2 if request.norm in WAVE_NORMS else 1

    def _checked(
        self, contacts: Contacts, request: ErrorRequest, tol: float
    ) -> tuple[OpenDevice, Correction | None, float]:
        """Return a small device whose error is within `tol`, unless its window fails;
        what further sidebands would change, if that is wanted; and its error."""
        if self._stage is None and not self._is_exact:
            self._take_aim(contacts, request, tol)
        is_spectral = request.norm is spectral_error
        for attempt in range(MOST_REFINEMENTS):
            stage = self._stage_for(contacts)
            opened, cutoff = stage.method.opened(contacts), None
            is_on_peak = is_spectral and opened.peak_channels.size > 0
            if is_on_peak and request.may_wait:
                raise SingularEnergy
            probes, joint = self._probes(opened, request)
            if not self._is_exact:
                cutoff = self._cutoff(stage, probes, joint, request)
                error = request.norm(cutoff)[0]
                if self._is_in_time and request.core and error > request.tol / 2:
                    # For a current, that is the error of the levels left out.
                    self._make_stage(GROWTH * stage.reach)
                    continue
                if not error <= request.tol:
                    return opened, cutoff, 0.0
            # A spectral function is also checked for the rounding beside a bound state.
            if stage.small.is_whole and not self._is_in_time and not is_spectral:
                return opened, cutoff, 0.0
            if joint:
                check = BasisCheck(stage.remainder, joint.even, joint.nearest)
            else:
                check = BasisCheck(
                    stage.remainder, even_probes(opened) if is_spectral else probes
                )
            errors = check.errors(dataclasses.replace(request, tol=tol))
            if sum(errors) <= tol:
                return opened, cutoff, sum(errors)
            is_basis = errors[0] > errors[1]
            # A finer basis serves other energies too, but may be slow to suffice.
            is_stubborn = is_on_peak or attempt > 0
            if is_basis and is_stubborn and joint and not stage.small.domains:
                self._extend(check.lacking_in_centre(tol / errors[0]))
            else:
                self._refine(check, is_basis)
        raise HandOver

    def _probes(
        self, opened: OpenDevice, request: ErrorRequest
    ) -> tuple[Probes, SpectralWaves | None]:
        """Return those of the cut-off, and any others that have shared their solve."""
        joint = None
        if request.norm is not spectral_error:
            probes = requested_probes(opened, request)
        elif has_spectral_bound(self._device):
            joint = SpectralWaves.of(opened)
            probes = joint.spectral
        else:
            probes = spectral_probes(opened)
        if not np.isfinite(probes.waves).all() or probes.is_bound:
            raise SingularEnergy
        return probes, joint

    def _cutoff(
        self,
        stage: Stage,
        probes: Probes,
        joint: SpectralWaves | None,
        request: ErrorRequest,
    ) -> Correction:
        if self._is_in_time:
            return stage.shake_up.correction(probes, request)
        opened, static = probes.opened, self._static
        if joint:
            waves = joint.both_ways, stage.small.lift, opened.to_leads(joint.both_ways)
            return bounded_spectral_leak(
                static, opened.contacts, *waves, probes.narrowest
            )
        # The bound is cheap, and asks for a wider window. An integral pays for that at
        # every node, and checks only a few.
        is_checked_once = request.resolution or request.norm in WAVE_NORMS
        if is_boundable(self._device, request) and not is_checked_once:
            lifted = stage.small.lift(probes.waves)[:, None]
            return bounded_leak(static, opened.contacts, lifted, request)
        fed = probes.incoming, probes.origins, opened.lifted(probes.waves)
        return leak_correction(static, opened.contacts, opened.everywhere, request, fed)

    def green(self, contacts: Contacts) -> Green:
        problem, latest, checked = self._problem, list[OpenDevice](), list[bool]()

        def opened() -> OpenDevice:
            if not contacts.is_regular[0]:
                raise SingularEnergy
            if not latest and self._is_exact:
                request = ErrorRequest(
                    problem.incoming, amplitude_error, self._exact_tol
                )
                latest.append(self._checked(contacts, request, request.tol)[0])
            if not latest:
                latest.append(self._stage_for(contacts).method.opened(contacts))
            return latest[0]

        def correction(request: ErrorRequest) -> Correction:
            try:
                if not contacts.is_regular[0]:
                    raise SingularEnergy
                found = self._checked(contacts, request, BASIS_SHARE * request.tol)
            except SingularEnergy:
                return Correction.of_flux(contacts, np.full(1, np.nan))
            latest[:], checked[:], cutoff = found[:1], [True], found[1]
            assert cutoff is not None
            return cutoff.plus(found[2])

        def on_contacts(sources: Array) -> Array:
            waves = opened().solve(opened().from_leads(sources))
            is_bound = contacts.is_bound(sources, to_rows(waves))
            return opened().to_leads(waves) + (np.nan if is_bound[0] else 0)

        def by_poles() -> Poles | None:
            is_node = has_poles(problem) and not latest and contacts.is_regular[0]
            stage = self._stage_for(contacts) if is_node else None
            return stage.poles(contacts, problem.limits) if stage else None

        def watched(sources: Array) -> Array:
            if poles := by_poles():
                return poles.on_contacts(contacts, sources)
            waves = opened().solve(opened().from_leads(sources))
            return to_rows(each_times(opened().small.basis[problem.watched], waves))

        def scattered(fed: Array) -> Array:
            if poles := by_poles():
                waves = poles.on_contacts(contacts, contacts.sources(fed))
                return contacts.scattered(waves)
            result = opened().scattered(fed)[None]
            if not problem.is_integral and not checked:
                # One wave shows whether a bound state lies at this very energy.
                mixed = (probe(len(fed), 0) * fed)[:, None]
                result += 0 * on_contacts(contacts.emit(mixed)).sum()
            return result

        def central(fed: Array) -> Array:
            waves = opened().central[:, fed]
            # Only the sum of the squares counts, which takes fewer columns.
            fewer = np.asarray(np.linalg.qr(waves.T, "r")).T
            return opened().small.lift(fewer[None])

        rows, size = len(contacts.channels), self._device.hamiltonian.size
        places = 0 if problem.watched is None else len(problem.watched)
        return Green(
            _or_nan(on_contacts, lambda x: x.shape),
            _or_nan(lambda x: opened().everywhere(x), lambda x: x.shape),
            correction,
            _or_nan(scattered, lambda fed: (1, rows, fed.sum())),
            _or_nan(central, lambda fed: (1, size, 1)),
            _or_nan(watched, lambda x: (1, places * len(contacts.window), x.shape[2]))
            if places
            else None,
        )


def _or_nan(
    function: Callable[[Array], Array], shape: Callable[[Array], tuple[int, ...]]
) -> Callable[[Array], Array]:
    """A solver gives NaN at a singular energy."""

    def guarded(argument: Array) -> Array:
        try:
            with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
                return function(argument)
        except SingularEnergy:
            return np.full(shape(argument), np.nan, complex)

    return guarded

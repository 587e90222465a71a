"""The one contract between a method of solution and the rest of the package.

A method finds the Green's function G of a `Region` with a `Boundary`. Scattering
amplitudes, local quantities and Keldysh's currents are all formulas on that. So a new
method needs a `name`, a `cost` and a `green`, and one line in `registry.py`.

It is made for one problem, and may keep what it has computed. It does not choose a
cut-off, check unitarity, take limits, warn or report. Where it fails, it gives NaN.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .. import _memory
from .._accuracy.correction import Correction, ErrorRequest
from .._accuracy.tolerance import Accuracy
from .._checks import Array
from .._sambe.boundary import Boundary
from .._sambe.linear import Solve
from .._sambe.selected import entries_by_solves
from .._system.device import BiasedPadding
from .._system.hamiltonian import PeriodicHamiltonian
from .costs import Cost, SolveSize


@dataclasses.dataclass(frozen=True)
class Region:
    """H(t) without the terms of the boundary, which act on the orbitals `contacts`.

    If the interior may be diagonalized, each orbital has one of the `sectors`, which H
    does not join. If the region `has_copies`, a lead ends in a Majorana, and acts on
    copies of its interface.
    """

    hamiltonian: PeriodicHamiltonian
    contacts: Array
    padding: BiasedPadding = dataclasses.field(default_factory=dict)
    sectors: Array | None = None
    has_copies: bool = False

    @property
    def is_static(self) -> bool:
        return not len(self.hamiltonian.rows) and not self.hamiltonian.kicks


class Problem(Protocol):
    """What every observable tells a method, before anything is solved."""

    @property
    def region(self) -> Region: ...

    @property
    def accuracy(self) -> Accuracy: ...

    def solve_size(self, window: range) -> SolveSize: ...


class Green(NamedTuple):
    """G at a batch of energies, as maps on the axes (energy, row, column).

    `on_contacts` acts on the boundary's places, and `everywhere` on all rows. A method
    that has the latter gets the error of its cut-off estimated for it. Another may
    bring a `correction` of its own.

    A method may have shortcuts for many channels, which take a mask of the fed ones:
    `scattered` gives -i W† G W, and `central` waves on (energy, orbital, column) whose
    ψ ψ† add up to those of sideband 0. `watched` is as `on_contacts`, with further rows
    for the problem's watched orbitals. `adjoint` is G† on the places, if that comes
    cheaper than from the adjoint boundary.
    """

    on_contacts: Solve
    everywhere: Solve | None = None
    correction: Callable[[ErrorRequest], Correction] | None = None
    scattered: Solve | None = None
    central: Solve | None = None
    watched: Solve | None = None
    adjoint: Solve | None = None

    @staticmethod
    def of(everywhere: Solve, boundary: Boundary) -> "Green":
        first: list[Array] = []

        def solve(sources: Array) -> Array:
            # The error and the result both begin with the waves of the fed channels.
            if first and np.array_equal(sources, first[0]):
                return first[1]
            waves = everywhere(sources)
            first[:] = first or (sources, waves)
            return waves

        def on_contacts(sources: Array) -> Array:
            waves = np.empty(sources.shape, complex)
            size = len(sources) * boundary.size / 2
            for part in _memory.batches(sources.shape[2], size):
                waves[..., part] = boundary.response(solve, sources[..., part])
            return waves

        return Green(on_contacts, solve)


class HandOver(Exception):
    """A solver that is not direct gives up, and a direct one starts anew."""


ProblemKind = TypeVar("ProblemKind", bound=Problem)
BoundaryKind = TypeVar("BoundaryKind", bound=Boundary)


class Solver(abc.ABC, Generic[ProblemKind, BoundaryKind]):
    """`name` is the value of `solver=` that asks for it. Methods may share one."""

    name: ClassVar[str]
    # Whether its `Green` acts everywhere, as wave functions and densities need.
    gives_waves: ClassVar[bool] = False
    # Whether it evolves states in time, so that a window cuts off the leads alone.
    follows_time: ClassVar[bool] = False
    # False if it learns its cost only as it runs, and may then raise `HandOver`.
    is_direct: ClassVar[bool] = True

    def __init__(self, problem: ProblemKind) -> None:
        self._problem = problem

    @classmethod
    @abc.abstractmethod
    def cost(cls, problem: ProblemKind, window: range) -> Cost:
        """Time and memory, known before anything is allocated."""

    @abc.abstractmethod
    def green(self, boundary: BoundaryKind) -> Green:
        """Return G at the energies of `boundary`."""

    def entries(self, rows: Array, cols: Array) -> Callable[[BoundaryKind], Array]:
        """Return a function that gives these entries of G, on the axes (energy, entry),
        for any boundary of one shape. It needs a method that `gives_waves`."""

        def by_solves(boundary: BoundaryKind) -> Array:
            solve, count = self.green(boundary).everywhere, len(boundary.energies)
            assert solve is not None
            return entries_by_solves(solve, count, boundary.size, rows, cols)

        return by_solves

    @classmethod
    def supports(cls, problem: Problem) -> bool:
        return True

    @classmethod
    def checks_itself(cls, problem: ProblemKind) -> bool:
        """Whether its `Green` tells the error of a cut-off. If not, the general solver
        finds the window."""
        return cls.gives_waves

    @classmethod
    def is_exact_in_window(cls, problem: ProblemKind) -> bool:
        """Whether a window only says which amplitudes are counted, and changes none."""
        return False

    @classmethod
    def keeps_flux(cls, problem: ProblemKind) -> bool:
        """Whether its amplitudes in a window are unitary, which is then checked."""
        return not cls.follows_time

    @classmethod
    def elements(cls, problem: ProblemKind, window: range) -> float:
        """The size of the largest array that one energy needs, which sizes batches."""
        size = problem.solve_size(window)
        columns = size.columns + len(problem.region.contacts) * size.reach
        return len(problem.region.contacts) * size.sidebands * max(columns, 1)


AnySolver = Solver[Any, Any]

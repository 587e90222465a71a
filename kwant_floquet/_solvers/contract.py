"""The contract between a method of solution and the rest of the package.

A method is a subclass of `Solver` or of `ClosedForm`, in a file of its own, with one
line in `registry.py`. It is made for one `Problem`, and may keep what it has computed.
It does not choose a cut-off, check unitarity, take limits, warn or report: `Engine`
and `Runner` do that for all. Where it cannot answer, it gives NaN.

A `Solver` needs a `name`, a `cost` and a `green`. It then serves conductances,
currents, noise and heat, at any temperature.
"""

import abc
import dataclasses
from collections.abc import Callable, Iterator
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _memory
from .._accuracy.correction import Correction, Inquiry
from .._checks import Array
from .._sambe.contacts import Contacts
from .costs import Cost
from .problem import Problem
from .scattering import Scattering, scattering_from


class HandOver(Exception):
    """A solver that is not direct gives up, and a direct one starts anew."""


class Method(abc.ABC):
    """`name` is the value of `solver=` that asks for it. Methods may share one."""

    name: ClassVar[str]
    # Whether solver="auto" may pick it.
    is_automatic: ClassVar[bool] = True
    # Whether it evolves states in time, which sees a step however narrow.
    follows_time: ClassVar[bool] = False

    def __init__(self, problem: Problem) -> None:
        self._problem, self._device = problem, problem.device

    @classmethod
    def supports(cls, problem: Problem) -> bool:
        return True

    @classmethod
    @abc.abstractmethod
    def cost(cls, problem: Problem, window: range) -> Cost:
        """Time and memory, known before anything is allocated."""


@dataclasses.dataclass(frozen=True)
class Green:
    """The retarded Green's function of the open system, at a batch of energies.

    `respond` applies it to sources on the contacts, and returns the waves there.
    `correction` estimates what more sidebands would change, if the solver can.
    `floor` is the error of that correction's probes which no window removes.
    """

    respond: Callable[[Array], Array]
    correction: Callable[[Inquiry], Correction] | None = None
    floor: Callable[[Correction], Array] | None = None


class Solver(Method):
    """Solves the problem in a window of sidebands."""

    # False if flux may leave through the sidebands outside the window.
    conserves_flux: ClassVar[bool] = True
    # False if it learns its cost only as it runs. It then tells `reconsider` that cost
    # in any window, and its present margins, which may raise `HandOver`.
    is_direct: ClassVar[bool] = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.reconsider: Callable[[Callable[[range], Cost], Array], None]
        self.reconsider = lambda cost_in, margins: None

    @abc.abstractmethod
    def green(self, contacts: Contacts) -> Green:
        """Solve with the leads that `contacts` holds, at its energies and window."""

    @classmethod
    def checks_itself(cls, problem: Problem) -> bool:
        """Whether its `Green` has a correction. If not, another solver finds the
        window, which has to be good for the problem truncated to it."""
        return False

    @classmethod
    def weighs_sidebands(cls, problem: Problem) -> bool:
        """Whether its outer sidebands stand for all further ones, as kicks need."""
        h = problem.device.hamiltonian
        return h.is_sudden if cls.follows_time else bool(problem.sambe[0].kicks)

    @classmethod
    def window(
        cls, problem: Problem, margins: ArrayLike, energy: float | None
    ) -> range:
        """The window in which it checks itself at `energy`, or in an integral."""
        if cls.weighs_sidebands(problem):
            return problem.kick_window(margins, energy)
        return problem.window(margins, energy)

    @classmethod
    def margins(cls, problem: Problem, window: range, energy: float) -> Array:
        """The inverse of `window`."""
        core = cls.window(problem, 0, None if problem.is_integral else energy)
        return np.array([core.start - window.start, window.stop - core.stop])

    @classmethod
    def elements(cls, problem: Problem, window: range) -> float:
        """The size of the largest array that one energy needs, which sizes batches."""
        device = problem.device
        fed = window if device.has_voltages else problem.incoming.sidebands or window
        return float(len(device.contacts) ** 2 * len(window) * len(fed))

    def resonances(self) -> Array | None:
        """The complex energies of all poles near the first zone, if it knows them."""
        return None

    def batches(
        self, energies: Array, window: range
    ) -> Iterator[tuple[Array, Contacts]]:
        """Yield positions in `energies`, with the leads at those."""
        positions = np.arange(len(energies))
        for part in _memory.batches(
            len(energies), self.elements(self._problem, window)
        ):
            yield positions[part], Contacts(self._device, energies[part], window)

    def scatter(
        self, energies: Array, window: range
    ) -> Iterator[tuple[Array, Scattering]]:
        """Yield positions in `energies` with their result. Some may be left out."""
        for positions, contacts in self.batches(energies, window):
            respond = self.green(contacts).respond
            yield positions, scattering_from(contacts, respond, self._problem.incoming)


class ClosedForm(Method):
    """Answers a `Problem` that `is_transfer` with no cut-off. It ignores windows."""

    @abc.abstractmethod
    def transfer(self, energies: Array) -> Array:
        """Return the net probabilities of `Transfer`, after an axis of one sideband."""

    @abc.abstractmethod
    def witness(self, energies: Array) -> Array:
        """Return an amplitude that shows every resonance, as in `Scattering`."""

    @abc.abstractmethod
    def rounding_error(self, energies: Array) -> Array:
        """Return the error of `transfer` at each energy."""

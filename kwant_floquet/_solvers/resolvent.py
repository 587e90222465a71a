"""The contract of the methods that give G on the contacts at complex energies.

Junctions and I(t) need that in place of S. As for a `Solver`, a method is a file of its
own and a line in `registry.py`, and it neither chooses a cut-off nor warns.
"""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

from .._checks import Array
from .._memory import COMPLEX_BYTES
from .._sambe.linear import Entries, Solve
from .._system.hamiltonian import PeriodicHamiltonian
from .costs import DENSE, Cost

# Takes energies, and the terms of the Sambe matrix among the contacts. Those, and the
# waves of the `Solve`, have the index sideband·contacts + contact.
Factorization = Callable[[Array, Sequence[Entries]], Solve]


@dataclasses.dataclass(frozen=True)
class Region:
    """What all biases share: H(t), less the terms that are given on the `contacts`.

    Its static part joins no two `sectors`, which are a label for each orbital. Those
    of a superconductor are `is_paired`. If it `has_shields`, a lead ends in a Majorana.
    """

    hamiltonian: PeriodicHamiltonian
    contacts: Array
    sectors: Array
    is_paired: Array
    has_shields: bool

    @property
    def is_static(self) -> bool:
        return not len(self.hamiltonian.rows)


class Replicas(NamedTuple):
    """The sidebands of one bias. They are `omega` apart, and Ω is `photon` of them.

    `shifts` is added to the diagonal of H. It is complex, and equal within a sector.
    """

    window: range
    omega: float
    photon: int
    shifts: Array


class Load(NamedTuple):
    """The size of a solve: its sidebands, the distance in sidebands that terms on the
    contacts bridge, the sidebands in a photon, and the number of sources."""

    sidebands: int
    reach: int
    photon: int
    columns: float


def contact_cost(region: Region, load: Load) -> Cost:
    """The cost of the banded problem on the contacts."""
    count = len(region.contacts)
    size = float(count) * load.sidebands
    band = min(count * (load.reach + 1.0), size / 3)
    seconds = size * (1e-6 + 3e-8 * (band + load.columns))
    seconds += DENSE * size * band * (3 * band + 6 * load.columns)
    return Cost(0, seconds, COMPLEX_BYTES * size * (12 * band + 8 * load.columns))


class Resolvent(abc.ABC):
    """`name` is the value of `solver=` that asks for it."""

    name: ClassVar[str]

    def __init__(self, region: Region) -> None:
        self._region = region

    @classmethod
    def supports(cls, region: Region) -> bool:
        return True

    @classmethod
    @abc.abstractmethod
    def cost(cls, region: Region, load: Load) -> Cost:
        """Time and memory, known before anything is allocated."""

    @abc.abstractmethod
    def prepare(self, replicas: Replicas) -> Factorization:
        """Do what does not depend on the energy."""

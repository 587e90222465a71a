"""Cut a long device into domains, so that no dense block grows with its length."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._checks import Array
from .._system.device import Device

# A domain is this many times longer than any hopping, so that it has two neighbours
# even after its ends have moved to narrow places.
_LEAST_LENGTH = 4


class Partition(NamedTuple):
    """The orbitals of each domain, and those that are `kept` as they are.

    Domain d touches only `kept[d]` and `kept[d + 1]`, and a lead only kept orbitals.
    """

    domains: list[Array]
    kept: list[Array]

    def border(self, number: int) -> Array:
        return np.concatenate(self.kept[number : number + 2])


def _joined(device: Device) -> sp.csr_matrix:
    """Which orbitals are joined, by H(t) or through a lead."""
    size, interfaces = device.hamiltonian.size, device.interfaces
    leads = np.repeat(np.arange(len(interfaces)), [len(i) for i in interfaces])
    touches = sp.csr_matrix(
        (np.ones(len(leads)), (np.concatenate(interfaces), leads)),
        (size, len(interfaces)),
    )
    joined = device.hamiltonian.pattern + touches @ touches.T + sp.identity(size)
    return sp.csr_matrix(joined + joined.T)


def partition(device: Device, count: int) -> Partition | None:
    """Return so many domains; None if the device is too short for them."""
    size, joined = device.hamiltonian.size, _joined(device)
    order = reverse_cuthill_mckee(joined, symmetric_mode=True)
    joined, places = joined[order][:, order], np.arange(size)
    first_neighbour = np.minimum.reduceat(joined.indices, joined.indptr[:-1])
    # How many orbitals from each place on reach back across it.
    widths = np.searchsorted(np.sort(first_neighbour), places) - places
    longest = (places - first_neighbour).max() + 1
    if size < count * _LEAST_LENGTH * longest:
        return None
    cuts, shifts = [0], np.array(sorted(range(-longest, longest + 1), key=abs))
    for number in range(1, count):
        near = number * size // count + shifts
        cuts.append(near[widths[near].argmin()])

    domains, kept = [], []
    for start, stop in zip(cuts, [*cuts[1:], size], strict=True):
        orbitals = order[start:stop]
        stays = np.isin(orbitals, device.contacts) | (
            first_neighbour[start:stop] < start
        )
        domains.append(np.sort(orbitals[~stays]))
        kept.append(np.sort(orbitals[stays]))
    return Partition(domains, kept) if all(map(len, domains)) else None

"""Cut a long device into domains, so that no basis grows with its length."""

import dataclasses

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._checks import Array
from .._system.device import Device
from .._tuning import FEW_CHANNELS, LEVELS_PER_CUT_ORBITAL

# A domain is this many times longer than any hopping, so that it has two neighbours
# even after its ends have moved to narrow places.
_LEAST_LENGTH = 4


@dataclasses.dataclass(frozen=True)
class Partition:
    """The orbitals of each domain, and those that are `kept` as they are.

    Domain d touches only `kept[d]` and `kept[d + 1]`. A lead touches either kept
    orbitals alone, or the only domain alone.
    """

    domains: list[Array]
    kept: list[Array]

    def border(self, number: int) -> Array:
        return np.concatenate(self.kept[number : number + 2])


def domain_count(levels: float, cross_section: float) -> int:
    return max(int(levels / (LEVELS_PER_CUT_ORBITAL * cross_section)), 1)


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


def _under_voltages(device: Device) -> Array:
    """A mask of the orbitals on which the phase of a voltage joins all sidebands."""
    is_kept = np.zeros(device.hamiltonian.size, bool)
    is_kept[device.hamiltonian.orbitals(device.biased_padding)] = True
    # Leads may overlap, in a chain.
    for _ in device.leads:
        for lead, orbitals in zip(device.leads, device.interfaces, strict=True):
            is_kept[orbitals] = lead.voltage is not None or is_kept[orbitals].any()
    return is_kept


def partition(device: Device, levels: float, is_real: bool) -> Partition:
    """Cut a device that has so many `levels` at the energies of interest."""
    size, joined = device.hamiltonian.size, _joined(device)
    order = reverse_cuthill_mckee(joined, symmetric_mode=True)
    joined, places = joined[order][:, order], np.arange(size)
    first_neighbour = np.minimum.reduceat(joined.indices, joined.indptr[:-1])
    # How many orbitals from each place on reach back across it.
    widths = np.searchsorted(np.sort(first_neighbour), places) - places
    longest = (places - first_neighbour).max() + 1
    count = min(
        domain_count(levels, max(float(np.median(widths)), 1)),
        max(size // (_LEAST_LENGTH * longest), 1),
    )
    cuts, shifts = [0], np.array(sorted(range(-longest, longest + 1), key=abs))
    for number in range(1, count):
        near = number * size // count + shifts
        cuts.append(near[widths[near].argmin()])

    is_kept = _under_voltages(device)
    is_kept[device.contacts] |= count > 1 or (
        is_real and len(device.contacts) <= FEW_CHANNELS
    )
    domains, kept = [], []
    for start, stop in zip(cuts, [*cuts[1:], size], strict=True):
        orbitals = order[start:stop]
        stays = is_kept[orbitals] | (first_neighbour[start:stop] < start)
        domains.append(np.sort(orbitals[~stays]))
        kept.append(np.sort(orbitals[stays]))
    return Partition(domains, kept)

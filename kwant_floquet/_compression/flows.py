"""The charge or the energy that leaves one lead, as an operator on a step's modes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import dagger
from .._checks import Array
from .lead_levels import LeadLevels
from .stepping import Step


class Flow(NamedTuple):
    """The current 2 Im Tr(`outgoing` ρ `counted`† - Σᵢ `direct`ᵢ Λᵢ), where Λᵢ is what
    each of the `LeadLevels` feeds. `operator` is its factor of each element of ρ."""

    counted: Array
    outgoing: Array
    direct: dict[int, Array]
    operator: Array


def _flow(step: Step, counted: dict[int, Array], direct: dict[int, Array]) -> Flow:
    left = np.vstack(list(counted.values()))
    right = np.vstack([step.flow[i] for i in counted])
    half = right.T @ left.conj()
    return Flow(left, right, direct, (half - dagger(half)) / 1j)


def charge_flow(
    step: Step,
    leads: Sequence[LeadLevels],
    number: int,
    per_charge: Array | float = 1.0,
) -> Flow:
    """That of the lead with this `number`. The particles of each of the `leads` count
    as `per_charge` times their charge."""
    weights = per_charge * np.array([x.charge for x in leads])
    counted = {
        i: weights[i] * step.seen[i] for i, x in enumerate(leads) if x.lead == number
    }
    return _flow(step, counted, counted)


def energy_flow(step: Step, leads: Sequence[LeadLevels], number: int) -> Flow:
    """(Z13), which holds only in the mean over a period."""
    counted = {
        i: step.seen[i] * (step.energies - step.shifts[i])
        for i, x in enumerate(leads)
        if x.lead == number
    }
    # The sources of every lead are part of i dψ/dt.
    direct = {
        j: counted.get(j, 0)
        - sum(dagger(step.seen[i] @ fed) @ step.flow[i] for i in counted)
        for j, fed in enumerate(step.fed)
    }
    return _flow(step, counted, direct)

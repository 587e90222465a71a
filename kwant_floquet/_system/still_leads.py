"""Leads ignore the drive. These checks tell a user who seems to expect otherwise."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._checks import Array, warn_accuracy
from .._drives.sampling import OFF_GRID_PHASES
from .._drives.waveforms import Waveform
from .._thresholds import SAME_NUMBER
from .kicked import Kicks
from .leads import StaticLead

USE_LEAD_VOLTAGES = (
    "A lead's potential V(t) belongs in `lead_voltages`, and so does the phase φ(t) of "
    "its pairing, as the ac voltage V = -(dφ/dt)/2."
)


def _parameters(lead: Any) -> set[str]:
    return set(getattr(lead, "parameters", None) or ())


def require_lead_parameters(
    number: int, lead: Any, params: dict[str, Any], drive: Mapping[str, Waveform]
) -> None:
    for name in sorted(_parameters(lead) - set(params)):
        subject = f"Lead {number} takes the parameter {name!r}"
        cure = f"its value in the lead with params={{{name!r}: ...}}."
        if name not in drive:
            raise ValueError(f"{subject}. Give {cure}")
        raise ValueError(
            f"{subject}, which is driven, but leads stay static. {USE_LEAD_VOLTAGES} "
            f"If only the scattering region is to be driven, give {cure}"
        )


def _differ_in_phase_alone(first: Array, second: Array) -> bool:
    allowed = SAME_NUMBER * abs(first)
    is_turned = (abs(first - second) > allowed).any()
    return bool(is_turned and (abs(abs(first) - abs(second)) <= allowed).all())


def check_still_phases(
    leads: Sequence[StaticLead],
    kwant_leads: Sequence[Any],
    params: dict[str, Any],
    drive: Mapping[str, Waveform],
) -> None:
    """Warn if the drive would turn the phase of a superconducting lead."""
    waves = Kicks(drive).between
    for lead, own in zip(leads, kwant_leads, strict=True):
        names = sorted(_parameters(own) & set(drive))
        if not (names and lead.is_superconducting and lead.span):
            continue
        first, *others = (
            own.hamiltonian_submatrix(params=params | {n: waves[n](x) for n in names})
            for x in OFF_GRID_PHASES.tolist()
        )
        if any(_differ_in_phase_alone(first, other) for other in others):
            warn_accuracy(
                f"The drive of {names} turns a phase that the superconducting lead "
                f"{lead.number} has too, but that lead keeps its value in `params`. "
                f"{USE_LEAD_VOLTAGES} If the lead is to stay still, give its parameter "
                "another name."
            )

"""A finite system with no leads, in touch with a bath that sets its Fermi level."""

import copy

import kwant
import numpy as np

from .charge import ASK_FOR_CHARGE, site_matrix
from .driven import DrivenSystem
from .lead_charges import has_own_particle_hole
from .wide_band import WideBandLead


def is_closed(driven: DrivenSystem) -> bool:
    return not driven._kwant_leads and isinstance(
        driven._syst, kwant.builder.FiniteSystem
    )


def with_bath(driven: DrivenSystem) -> DrivenSystem:
    """Return the same system with one lead, whose coupling is zero.

    That changes no G. But it has a potential and a temperature, as the formulas for
    open systems expect. It touches a site of each charge, so that it has holes if the
    system does.
    """
    syst, charge = copy.copy(driven._syst), driven._charge
    if charge is None and has_own_particle_hole(syst):
        raise ValueError(
            "The system has particle-hole symmetry, but no lead that says which "
            f"orbitals are electrons. {ASK_FOR_CHARGE}"
        )
    by_charge = {}
    for number, site in enumerate(syst.sites[: 1 if charge is None else None]):
        own = site_matrix("charge", charge if charge is not None else 1, site, None)
        by_charge[np.sign(round(own.trace().real))] = number
    numbers = sorted(by_charge.values())
    sites = [syst.sites[number] for number in numbers]
    syst.leads = [WideBandLead(dict.fromkeys(sites, 0), sites, 0.0, None, None)]
    syst.lead_interfaces, syst.lead_paddings = [np.array(numbers)], [np.zeros(0, int)]
    opened = copy.copy(driven)
    opened._syst, opened._kwant_leads = syst, syst.leads
    return opened

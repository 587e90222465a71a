"""The cells of a lead that `attach_lead` has copied into the scattering region.

They belong to the lead: they are static, dark, and follow its voltage. A site to which
the user has since given an onsite value of its own belongs to the region.
"""

import copy
import inspect
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import kwant
import numpy as np

from .._checks import Array, warn_accuracy
from .peierls import _LitHopping


def _original(value: Any) -> Any:
    """Look through renamed parameters, and through light that passes a lead by."""
    if isinstance(value, _LitHopping) and value.is_in_lead:
        value = value.unlit
    return inspect.unwrap(value) if callable(value) else value


def is_copy(value: Any, of: Any) -> bool:
    if callable(value) or callable(of):
        return _original(value) is _original(of)
    return bool(np.array_equal(value, of))


def builder_padding(builder: Any) -> set[Any]:
    """Return the sites of a Builder that belong to its leads."""
    return {
        site
        for lead in builder.leads
        if isinstance(lead, kwant.builder.BuilderLead)
        for site in lead.padding
        if site in builder and is_copy(builder[site], lead.builder[site])
    }


class Padding:
    """The sites of a finalized system that belong to its leads.

    `leads` maps the number of each to that of its lead. `among` restricts the search.
    """

    def __init__(self, syst: Any, among: Collection[int] | None = None) -> None:
        self._syst = syst
        self.leads: dict[int, int] = {}
        if not isinstance(syst, kwant.builder.FiniteSystem):
            return
        pairs = zip(syst.leads, syst.lead_paddings, strict=False)
        for number, (lead, sites) in enumerate(pairs):
            if isinstance(lead, kwant.builder.InfiniteSystem):
                for i in map(int, sites):
                    if among is not None and i not in among:
                        continue
                    twin = lead.id_by_site[lead.symmetry.to_fd(syst.sites[i])]
                    if is_copy(syst.onsites[i][0], lead.onsites[twin][0]):
                        self.leads[i] = number

    def _hoppings(self) -> Iterator[tuple[int, int, int, bool]]:
        """Yield the ends of each function on a bond of the padding, its lead, and
        whether it is that lead's function."""
        syst = self._syst
        own = {
            number: {id(_original(value)) for value, _ in syst.leads[number].hoppings}
            for number in set(self.leads.values())
        }
        for i, number in self.leads.items():
            for j in syst.graph.out_neighbors(i):
                for ends in (i, j), (j, i):
                    value, names = syst.hoppings[syst.graph.first_edge_id(*ends)]
                    if names:
                        yield *ends, number, id(_original(value)) in own[number]

    def region_parameters(self) -> Any:
        """The parameters of the system, less those that only its leads take."""
        syst = self._syst
        if not self.leads:
            return getattr(syst, "parameters", None)
        copies = {(i, j) for i, j, _, is_own in self._hoppings() if is_own}
        values = [v for i, v in enumerate(syst.onsites) if i not in self.leads]
        edges = zip(syst.graph, syst.hoppings, strict=True)
        values += [value for ends, value in edges if tuple(ends) not in copies]
        return {name for _, names in values for name in names or ()}

    def held_still(
        self,
        driven: Collection[str],
        params: dict[str, Any],
        charges: Mapping[int, Array],
    ) -> Any:
        """Return the system with the leads' values in its padding, from `params`.

        A site in `charges` gains its charge times the parameter `voltage_name`.
        """
        syst = self._syst
        if not self.leads:
            return syst
        still = copy.copy(syst)
        still.onsites, still.hoppings = list(syst.onsites), list(syst.hoppings)
        # Dark hoppings take the vector potential, and ignore it.
        params = {**dict.fromkeys(driven), **params}

        def constant(i: int, j: int) -> Array:
            return np.array(syst.hamiltonian(i, j, params=params), complex, ndmin=2)

        for i, number in self.leads.items():
            if i in charges:
                onsite = _biased(constant(i, i), charges[i])
                still.onsites[i] = onsite, (voltage_name(number),)
            elif set(syst.onsites[i][1] or ()).intersection(driven):
                still.onsites[i] = constant(i, i), None
        fields = set()
        for i, j, number, is_own in self._hoppings():
            edge = syst.graph.first_edge_id(i, j)
            value, names = syst.hoppings[edge]
            if is_own and set(names).intersection(driven):
                still.hoppings[edge] = constant(i, j), None
            elif (
                names[-1] in driven
                and getattr(value, "__module__", 0) == "kwant.builder"
            ):
                fields.add(number)
        if fields:
            warn_accuracy(
                "The field of add_peierls_phase oscillates also on the cells that "
                f"attach_lead has copied from the leads {sorted(fields)}. Add those "
                "sites to the region yourself, before you attach the leads, and give "
                "them the field that you want."
            )
        return still


def voltage_name(number: int) -> str:
    """A parameter that no value function can have."""
    return f"voltage of lead {number}"


def _biased(onsite: Array, charge: Array) -> Any:
    return lambda site, voltage: onsite + voltage * charge

"""The wide-band lead."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import kwant
import numpy as np
import scipy.linalg as la

from .. import _checks
from .._checks import Array, Params
from .charge import site_operator
from .modes import Modes, join_modes, modes_from_selfenergy
from .selection import selected_sites


class WideBandLead(kwant.builder.Lead):
    """A lead whose self-energy is -i coupling / 2 on each interface orbital."""

    parameters: frozenset[str] = frozenset()

    def __init__(
        self,
        builder: Any,
        sites: Sequence[Any],
        coupling: float,
        conservation_law: Any,
        particle_hole: Any,
    ) -> None:
        self.interface = tuple(sites)
        self.coupling = coupling
        self.conservation_law, self.particle_hole = conservation_law, particle_hole
        # Without `norbs`, only the onsite values tell the number of orbitals.
        self._onsites = None
        if not all(site.family.norbs for site in sites):
            onsites = kwant.Builder()
            for site in sites:
                onsites[site] = builder[site]
            self._onsites = onsites.finalized()

    def finalized(self) -> WideBandLead:
        return self

    def _sizes(self, params: Params) -> list[int]:
        if self._onsites is None:
            return [site.family.norbs for site in self.interface]
        ids = [self._onsites.id_by_site[site] for site in self.interface]
        onsites = (self._onsites.hamiltonian(i, i, params=params) for i in ids)
        return [len(np.atleast_2d(onsite)) for onsite in onsites]

    def symmetries(self, sizes: Sequence[int]) -> tuple[list[Array], Array | None]:
        """Return the bases of the conserved blocks, and the particle-hole matrix."""
        bases, particle_hole = [np.eye(sum(sizes))], None
        if self.conservation_law is not None:
            law = site_operator(
                "conservation_law", self.conservation_law, self.interface, sizes
            )
            values, vectors = la.eigh(law)
            if not np.allclose(law, law.conj().T) or not np.allclose(
                values, np.rint(values)
            ):
                raise ValueError(
                    "`conservation_law` must be Hermitian with integer eigenvalues, "
                    f"such as -τ_z, but its eigenvalues are {np.unique(values)}."
                )
            values = np.rint(values)
            bases = [vectors[:, values == value] for value in np.unique(values)]
        if self.particle_hole is not None:
            particle_hole = site_operator(
                "particle_hole", self.particle_hole, self.interface, sizes
            )
            square = particle_hole @ particle_hole.conj().T
            if not np.allclose(square, np.eye(len(square))):
                raise ValueError("`particle_hole` must be unitary, such as τ_x.")
        return bases, particle_hole

    def modes(self, energy: float, args: Any = (), *, params: Params = None) -> Modes:
        return self.constant_modes(self._sizes(params))

    def constant_modes(self, sizes: Sequence[int]) -> Modes:
        bases, particle_hole = self.symmetries(sizes)
        if particle_hole is not None and len(bases) == 2:
            # As in Kwant's own leads, hole modes are the images of electron modes.
            images = particle_hole @ bases[0].conj()
            if images.shape == bases[1].shape and np.allclose(
                bases[0].T.conj() @ images, 0
            ):
                bases[1] = images
        blocks = [
            modes_from_selfenergy(-0.5j * self.coupling * np.eye(basis.shape[1]), basis)
            for basis in bases
        ]
        return join_modes(blocks)

    def selfenergy(
        self, energy: float, args: Any = (), *, params: Params = None
    ) -> Array:
        return -0.5j * self.coupling * np.eye(sum(self._sizes(params)))

    def __repr__(self) -> str:
        return (
            f"<wide-band lead with coupling {self.coupling:g} "
            f"on {len(self.interface)} site(s)>"
        )


def attach_wide_band_lead(
    builder: Any,
    sites: Any,
    coupling: float,
    *,
    conservation_law: Any = None,
    particle_hole: Any = None,
) -> None:
    """Append a lead with the self-energy -i coupling / 2 to `builder.leads`.

    The lead has one channel for each orbital of its sites, at every energy. It
    works in static Kwant too.

    Parameters
    ----------
    builder : kwant.Builder
        A finite system that holds `sites`.
    sites : site, iterable of sites, ``lat.shape(...)`` or function of the site
        Where the lead touches the system.
    coupling : float
        The rate ν at which an orbital leaks into the lead, in energy units.
    conservation_law, particle_hole : matrix, dict or function of the site, optional
        As for a `kwant.Builder`. In the Nambu basis, -τ_z and τ_x declare that
        the first orbital is the electron.
    """
    if not isinstance(builder, kwant.Builder):
        raise TypeError(
            f"`builder` must be a kwant.Builder, not {type(builder).__name__}: "
            "attach leads before calling finalized()."
        )
    if builder.symmetry.num_directions:
        raise ValueError("`builder` is infinite: attach the lead to a finite system.")
    coupling = _checks.positive("coupling", coupling)
    if callable(sites):
        sites = sorted(selected_sites("`sites`", sites, builder.sites()))
    single = isinstance(sites, kwant.builder.Site) or not np.iterable(sites)
    chosen: list[Any] = [sites] if single else list(sites)
    for site in chosen:
        if not isinstance(site, kwant.builder.Site):
            raise TypeError(f"`sites` must be sites, such as [lat(0)], not {site!r}.")
        if site not in builder:
            raise ValueError(f"`sites` names {site}: add it to the builder first.")
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError("`sites` must name at least one site, and each only once.")
    lead = WideBandLead(builder, chosen, coupling, conservation_law, particle_hole)
    if all(site.family.norbs for site in chosen):
        lead.symmetries([site.family.norbs for site in chosen])
    builder.leads.append(lead)

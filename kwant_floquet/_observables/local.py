"""Where the states are: wave functions, densities and bond currents."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .. import _checks, _memory
from .._accuracy.correction import Norm, bond_error, density_error, wave_error
from .._accuracy.tolerance import Accuracy
from .._arrays import norm_bound
from .._calls import calculation
from .._checks import Array, OutOfReach, Params
from .._sambe.channels import Incoming
from .._sambe.lift import FloquetSystem
from .._sambe.matrix import open_sambe_matrix
from .._solvers.problem import sambe_hamiltonian
from .._solvers.registry import checked_accuracy
from .._solvers.single_energy import spectral_at, waves_at
from .._solvers.spectral import Spectral
from .._system.charge import ELECTRON
from .._system.closed import is_closed
from .._system.driven import require_driven
from .._system.operators import site_observable
from .junction_ldos import has_ac_superconductor, junction_ldos


class _States:
    """The scattering states of the electrons from `lead`, or of all channels."""

    def __init__(
        self,
        driven: Any,
        lead: int | None,
        operator: Any,
        params: Params,
        tol: float | None,
        sidebands: int | None,
        solver: str,
        is_density: bool = True,
    ) -> None:
        self.device = device = require_driven(driven)._device(params)
        unit = device.density_unit if is_density else 1.0
        incoming = Incoming()
        if lead is not None:
            lead = device.normal_lead("lead", lead)
            incoming = Incoming([lead], range(1), ELECTRON)
        self._weights = np.array(1 / device.density_unit)
        if not is_density:
            # A current is a density times the hoppings of that place.
            self._weights = device.hamiltonian.hoppings_of_orbitals
        sizes = np.diff(device.hamiltonian.offsets)
        self.site_of_orbital = device.hamiltonian.site_of_orbital
        # What an error on each orbital adds up to on a site.
        self._operator, self._gain = None, float(sizes.max())
        if operator is not None:
            self._operator = matrix = site_observable(operator, driven, device)
            # The natural size of the result has the operator's unit, such as ħ.
            largest = abs(matrix).max() or 1
            self._gain *= norm_bound(matrix) / largest or 1
            unit *= largest
        self._accuracy = checked_accuracy(tol, sidebands, solver, unit)
        self._incoming = incoming

    def applied(self, waves: Array) -> Array:
        if self._operator is None:
            return waves
        return np.asarray(
            self._operator @ waves.reshape(-1, waves.shape[-1]).T
        ).T.reshape(waves.shape)

    def density(self, waves: Array) -> Array:
        by_orbital = (waves.conj() * self.applied(waves)).real.sum(axis=(0, 1))
        return np.bincount(self.site_of_orbital, by_orbital)

    def _accuracy_for(self, factor: float) -> Accuracy:
        """That of a result that errs `factor` times as much as a density."""
        return self._accuracy.in_unit(factor * self._gain * self._accuracy.unit)

    def solve(
        self, energy: float, norm: Norm, factor: float = 1, in_kwant_basis: bool = False
    ) -> tuple[range, Array]:
        """Return a window and the waves in it."""
        energy = _checks.real("energy", energy)
        where = self.device, self._accuracy_for(factor), self._incoming, energy
        return waves_at(*where, norm, self._weights, in_kwant_basis)

    def ldos(self, energy: ArrayLike) -> Array:
        """Return the axes of `energy`, and then one for the sites."""
        energies, offsets = (
            _checks.real_array("energy", energy),
            self.device.hamiltonian.offsets,
        )

        def on_sites(central: Array) -> Array:
            waves = central.swapaxes(1, 2)
            by_orbital = (waves.conj() * self.applied(waves)).real.sum(axis=1)
            return np.add.reduceat(by_orbital, offsets[:-1], axis=1) / (2 * np.pi)

        measure = Spectral(on_sites, (len(offsets) - 1,))
        where = self.device, self._accuracy_for(1 / (2 * np.pi)), energies.ravel()
        values = spectral_at(*where, measure, self._weights)
        return values.reshape(energies.shape + measure.shape)


class _BySideband(dict[int, Array]):
    """Waves are zero, to within `tol`, in the sidebands that were not kept."""

    def __missing__(self, sideband: Any) -> Array:
        if not isinstance(sideband, numbers.Integral) or not self:
            raise KeyError(sideband)
        return np.zeros_like(next(iter(self.values())))


@calculation
def wave_function(
    driven: FloquetSystem,
    energy: float,
    *,
    lead: int = 0,
    params: Params = None,
    tol: float | None = None,
    sidebands: int | None = None,
    solver: str = "auto",
) -> dict[int, Array]:
    """Return the scattering states ψ(t) = Σₙ ψₙ exp(-i(E + nΩ)t) of one lead.

    Parameters
    ----------
    driven : FloquetSystem
        The result of `lift`.
    energy : float
        The energy E of the incoming electrons.
    lead : int
        Where they come from, each with unit current.
    params : dict, optional
        The values of the static parameters, as in Kwant.
    tol : float, optional
        The absolute error allowed in each ``|ψₙ|²``, in inverse energy units. The
        default is 1e-3 over the largest hopping.
    sidebands : int, optional
        Solve exactly the problem truncated to -`sidebands`..`sidebands`.
    solver : str
        As for `conductance`, but "sparse" answers for "modes".

    Returns
    -------
    dict
        Maps each sideband n that was kept to ψₙ. As in `kwant.wave_function`, it
        has a row for each incoming mode and a column for each orbital. If
        the cut-off was left to `tol`, any other n gives zeros.
    """
    states = _States(
        driven,
        _checks.integer("lead", lead),
        None,
        params,
        tol,
        sidebands,
        solver,
    )
    window, waves = states.solve(energy, wave_error, in_kwant_basis=True)
    kept = {n: waves[:, i].copy() for i, n in enumerate(window)}
    return _BySideband(kept) if sidebands is None else kept


@calculation
def density(
    driven: FloquetSystem,
    energy: float,
    *,
    lead: int = 0,
    operator: Any = None,
    params: Params = None,
    tol: float | None = None,
    sidebands: int | None = None,
    solver: str = "auto",
) -> Array:
    """Return the time-averaged density of the electrons that one lead sends in.

    Parameters
    ----------
    driven, energy, lead, params, sidebands, solver
        As for `wave_function`.
    operator : matrix, dict by site family, or function of the site, optional
        What to measure on a site, such as τ_z or a spin; by default the identity.
    tol : float, optional
        The absolute error allowed, in the units of the result. The default is 1e-3
        over the largest hopping, times the largest entry of `operator`.

    Returns
    -------
    array
        Σ ψ† operator ψ over the incoming modes, in inverse energy units, with one
        value per site as `kwant.plotter.map` takes them.
    """
    states = _States(
        driven,
        _checks.integer("lead", lead),
        operator,
        params,
        tol,
        sidebands,
        solver,
    )
    return states.density(states.solve(energy, density_error)[1])


@calculation
def ldos(
    driven: FloquetSystem,
    energy: ArrayLike,
    *,
    operator: Any = None,
    params: Params = None,
    tol: float | None = None,
    sidebands: int | None = None,
    solver: str = "auto",
    potentials: ArrayLike | None = None,
    dynes: float = 0,
) -> Array:
    """Return the time-averaged local density of states, -Im G₀₀(E) / π.

    As in `kwant.ldos`, holes are counted, and bound states are left out. `dynes`
    broadens those in a gap, and so shows Andreev levels and their Floquet copies.

    Parameters
    ----------
    driven, operator, params, tol, sidebands, solver
        As for `density`. The operator (1 + τ_z) / 2 counts electrons alone.
    energy : float or array
        The energies E, in the units of the Hamiltonian. They share their work, so one
        call with an array is faster than a loop. `tol` holds at each of them.
    potentials : array, optional
        As for `current`; by default 0. Only those of superconductors change the
        result. E counts from the ground, at which the scattering region stays.
    dynes : float
        A broadening of the superconductors, in energy units, as for `current`. With
        it, a system with pairing needs no leads.

    Returns
    -------
    array
        States per unit energy. The axes are those of `potentials` less the last, those
        of `energy`, and the sites.
    """
    options, dynes = (tol, sidebands, solver), _checks.non_negative("dynes", dynes)

    def unbiased() -> Array:
        return _States(driven, None, operator, params, *options).ldos(energy)

    system, is_plain = require_driven(driven), potentials is None and not dynes
    if not dynes and is_closed(system):
        raise ValueError(
            "The system has no leads, so its levels are sharp. Broaden its "
            "superconductors with `dynes`, or attach a lead, with attach_lead or "
            "kf.attach_wide_band_lead."
        )
    if is_plain and not has_ac_superconductor(system, params):
        return unbiased()
    wanted = _checks.real_array("energy", energy), operator, potentials, dynes
    return junction_ldos(system, *wanted, params, options, unbiased)


@calculation
def bond_currents(
    driven: FloquetSystem,
    energy: float,
    *,
    lead: int = 0,
    operator: Any = None,
    params: Params = None,
    tol: float | None = None,
    sidebands: int | None = None,
    solver: str = "auto",
) -> Array:
    """Return the time-averaged currents of the electrons that one lead sends in.

    Parameters
    ----------
    driven, energy, lead, operator, params, tol, sidebands, solver
        As for `density`. In a superconductor, the operator τ_z gives the charge
        current, and the default the current of quasiparticles. `tol` has the unit of
        `operator`, and its default is 1e-3 times the largest entry of that.

    Returns
    -------
    array
        In units of one incoming mode's current, with the order and sign of
        `kwant.operator.Current`, as `kwant.plotter.current` takes them.
    """
    states = _States(
        driven,
        _checks.integer("lead", lead),
        operator,
        params,
        tol,
        sidebands,
        solver,
        is_density=False,
    )
    edges = np.array(list(driven.system.graph), int).reshape(-1, 2).T
    count, device = driven.system.graph.num_nodes, states.device
    hamiltonian = sambe_hamiltonian(device, sidebands)[0]
    for kick in hamiltonian.kicks:
        ends = states.site_of_orbital[np.array(kick.generator.nonzero())]
        if (ends[0] != ends[1]).any():
            raise OutOfReach(
                "A hopping is kicked, and sidebands do not tell which way a particle "
                "takes during the kick. Give it at least a thousandth of the period, "
                "with kf.Steps."
            )
    # A current is twice a hopping times a density.
    window, waves = states.solve(energy, bond_error, 2)
    matrix = open_sambe_matrix(hamiltonian, device.biased_padding, window)
    left, right = (
        w.transpose(2, 1, 0).reshape(matrix.shape[0], len(waves))
        for w in (states.applied(waves).conj(), waves)
    )
    flows = np.empty(matrix.nnz)
    for part in _memory.batches(matrix.nnz, len(waves)):
        overlaps = np.einsum(
            "km,km->k", left[matrix.row[part]], right[matrix.col[part]]
        )
        flows[part] = 2 * (overlaps * matrix.data[part]).imag
    sites = [states.site_of_orbital[i // len(window)] for i in (matrix.row, matrix.col)]
    by_sites = sp.csr_matrix((flows, sites), (count, count))
    return (
        np.asarray(by_sites[edges[0], edges[1]]).ravel() if edges.size else np.zeros(0)
    )

"""Where the states are: wave functions, densities and bond currents."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _checks, _memory
from .._checks import Array, Params
from .._sambe.lift import FloquetSystem
from .._sambe.matrix import open_sambe_matrix
from .._solvers.engine import Accuracy, Engine
from .._solvers.scattering import Incoming
from .._solvers.single_energy import converged_result, waves_at
from .._system.charge import ELECTRON, site_matrix
from .._system.driven import require_driven


class _States:
    """The scattering states of the electrons from `lead`, or of all channels."""

    def __init__(
        self,
        driven: Any,
        energy: float,
        lead: int | None,
        operator: Any,
        params: Params,
        tol: float | None,
        sidebands: int | None,
        is_density: bool = True,
    ) -> None:
        self.energy = _checks.real("energy", energy)
        self.device = device = require_driven(driven)._device(params)
        unit = device.density_unit if is_density else 1.0
        accuracy = Accuracy.checked(tol, sidebands, "kwant", unit)
        incoming = Incoming()
        if lead is not None:
            lead = device.normal_lead("lead", lead)
            incoming = Incoming([lead], 0, ELECTRON)
        self.engine = Engine(device, accuracy, incoming)
        sizes = np.diff(device.hamiltonian.offsets)
        self.site_of_orbital = np.repeat(np.arange(len(sizes)), sizes)
        self._operator = None
        if operator is not None:
            sites = getattr(driven.system, "sites", range(len(sizes)))
            pairs = zip(sites, sizes, strict=True)
            first, *rest = (site_matrix("operator", operator, *p) for p in pairs)
            # One sparse block fixes the type of the result in every SciPy.
            matrix = sp.block_diag([sp.coo_matrix(first), *rest], "csr")
            if abs(matrix - matrix.conj().T).max() > 1e-12 * abs(matrix).max():
                raise ValueError(
                    "`operator` must be Hermitian, such as a Pauli matrix."
                )
            self._operator = matrix

    def applied(self, waves: Array) -> Array:
        if self._operator is None:
            return waves
        return np.asarray(
            self._operator @ waves.reshape(-1, waves.shape[-1]).T
        ).T.reshape(waves.shape)

    def density(self, waves: Array) -> Array:
        by_orbital = (waves.conj() * self.applied(waves)).real.sum(axis=(0, 1))
        return np.bincount(self.site_of_orbital, by_orbital)

    def converged(self, measure: Callable[[Array, range], Array]) -> Array:
        def evaluate(margin: int, _: Array) -> Array:
            window = self.engine.window(margin, self.energy)
            return measure(waves_at(self.engine, self.energy, window), window)[None]

        return np.asarray(self.engine.converge(evaluate, np.array([self.energy]))[0])


def wave_function(
    driven: FloquetSystem,
    energy: float,
    *,
    lead: int = 0,
    params: Params = None,
    tol: float | None = None,
    sidebands: int | None = None,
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
        The absolute error allowed in each |ψₙ|², in inverse energy units. The default
        is 1e-3 over the largest hopping.
    sidebands : int, optional
        Solve exactly the problem truncated to -`sidebands`..`sidebands`.

    Returns
    -------
    dict
        Maps each sideband n that was kept to ψₙ. As in `kwant.wave_function`, it
        has a row for each incoming mode and a column for each orbital.
    """
    states = _States(
        driven, energy, _checks.integer("lead", lead), None, params, tol, sidebands
    )

    def weights(waves: Array, _: range) -> tuple[Array, Array]:
        by_sideband = (abs(waves) ** 2).sum(axis=0)
        return by_sideband.sum(axis=0), by_sideband

    window, waves = converged_result(
        states.engine,
        states.energy,
        lambda w: waves_at(states.engine, states.energy, w, in_kwant_basis=True),
        weights,
    )
    return {n: np.ascontiguousarray(waves[:, i]) for i, n in enumerate(window)}


def density(
    driven: FloquetSystem,
    energy: float,
    *,
    lead: int = 0,
    operator: Any = None,
    params: Params = None,
    tol: float | None = None,
    sidebands: int | None = None,
) -> Array:
    """Return the time-averaged density of the electrons that one lead sends in.

    Parameters
    ----------
    driven, energy, lead, params, sidebands
        As for `wave_function`.
    operator : matrix or function of the site, optional
        What to measure on a site, such as τ_z or a spin; by default the identity.
    tol : float, optional
        The absolute error allowed, in the units of the result. The default is 1e-3
        over the largest hopping.

    Returns
    -------
    array
        Σ ψ† operator ψ over the incoming modes, in inverse energy units, with one
        value per site as `kwant.plotter.map` takes them.
    """
    states = _States(
        driven, energy, _checks.integer("lead", lead), operator, params, tol, sidebands
    )
    return states.converged(lambda waves, _: states.density(waves))


def ldos(
    driven: FloquetSystem,
    energy: float,
    *,
    operator: Any = None,
    params: Params = None,
    tol: float | None = None,
    sidebands: int | None = None,
) -> Array:
    """Return the time-averaged local density of states, -Im G₀₀(E) / π.

    As in `kwant.ldos`, bound states are left out, and holes are counted.

    Parameters
    ----------
    driven, energy, operator, params, tol, sidebands
        As for `density`. The operator (1 + τ_z) / 2 counts electrons alone.

    Returns
    -------
    array
        States per unit energy, with one value per site.
    """
    states = _States(driven, energy, None, operator, params, tol, sidebands)
    return states.converged(
        lambda waves, window: states.density(waves[:, [window.index(0)]]) / (2 * np.pi)
    )


def bond_currents(
    driven: FloquetSystem,
    energy: float,
    *,
    lead: int = 0,
    operator: Any = None,
    params: Params = None,
    tol: float = 1e-3,
    sidebands: int | None = None,
) -> Array:
    """Return the time-averaged currents of the electrons that one lead sends in.

    Parameters
    ----------
    driven, energy, lead, operator, params, tol, sidebands
        As for `density`. In a superconductor, the operator τ_z gives the charge
        current, and the default the current of quasiparticles. `tol` has no unit.

    Returns
    -------
    array
        In units of one incoming mode's current, with the order and sign of
        `kwant.operator.Current`, as `kwant.plotter.current` takes them.
    """
    states = _States(
        driven,
        energy,
        _checks.integer("lead", lead),
        operator,
        params,
        tol,
        sidebands,
        is_density=False,
    )
    edges = np.array(list(driven.system.graph), int).reshape(-1, 2).T
    count = driven.system.graph.num_nodes

    def currents(waves: Array, window: range) -> Array:
        device = states.device
        matrix = open_sambe_matrix(device.hamiltonian, device.biased_padding, window)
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
        sites = [
            states.site_of_orbital[i // len(window)] for i in (matrix.row, matrix.col)
        ]
        by_sites = sp.csr_matrix((flows, sites), (count, count))
        return (
            np.asarray(by_sites[edges[0], edges[1]]).ravel()
            if edges.size
            else np.zeros(0)
        )

    return states.converged(currents)

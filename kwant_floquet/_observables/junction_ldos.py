"""The local density of states where a superconductor is biased or broadened."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import norm_bound
from .._checks import Array, Params
from .._keldysh.spectral import JunctionSpectrum
from .._solvers.registry import checked_accuracy
from .._system.driven import DrivenSystem
from .._system.operators import site_observable
from .._thresholds import BASIS_ROUNDING
from .circuit import Circuit


def has_ac_superconductor(driven: DrivenSystem, params: Params) -> bool:
    if not driven._voltages:
        return False
    leads = driven._bound(driven._lead_readers(params), allows_junction=True)
    return any(leads[number].is_superconducting for number in driven._voltages)


def junction_ldos(
    driven: DrivenSystem,
    energies: Array,
    operator: Any,
    potentials: Any,
    dynes: float,
    params: Params,
    options: tuple[Any, Any, Any],
    unbiased: Callable[[], Array],
) -> Array:
    """Return the axes of the potentials, those of the `energies`, and the sites.

    `options` are `tol`, `sidebands` and `solver`. The potential of a normal lead
    changes no G, so the result may be the `unbiased` one.
    """
    if potentials is None:
        potentials = np.zeros(len(driven._kwant_leads))
    circuit = Circuit.of_any(driven, potentials, 0, params)
    if not dynes and not circuit.biased:
        values = unbiased()
        return np.broadcast_to(values, (*circuit.shape, *values.shape)).copy()

    device, divided = circuit.device, circuit.divided(circuit.biased, None, dynes)
    matrix = site_observable(1 if operator is None else operator, driven, device)
    largest = abs(matrix).max() or 1
    accuracy = checked_accuracy(*options, largest * device.density_unit)
    norm = norm_bound(matrix) or 1
    turned = sp.csr_matrix(divided.rotation.conj().T @ matrix @ divided.rotation / norm)
    turned.data *= abs(turned.data) > BASIS_ROUNDING
    turned.eliminate_zeros()

    cases, sites = circuit.rounded_potentials(), len(device.hamiltonian.offsets) - 1
    result = np.zeros((len(cases), energies.size, sites))
    for values, own in zip(result, cases, strict=True):
        if energies.size:
            spectrum = JunctionSpectrum(
                divided, own, turned.tocoo(), accuracy.in_unit(norm)
            )
            values[:] = norm * spectrum.solve(energies.ravel())
    return result.reshape(*circuit.shape, *energies.shape, sites)

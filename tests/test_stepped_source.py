"""I(t) of one level under a square gate voltage, against its closed form."""

import numpy as np
import pytest

import kwant_floquet as kf
from comparing import assert_close
from survey.devices import Device, Lead, Wave


@pytest.mark.parametrize("solver", ["auto", "modes"])
def test_current_between_the_jumps(solver):
    """Each energy's response is one exponential in each half of the period."""
    rate, omega, height = 0.2, 0.1, 0.5
    wave = Wave(np.array([height, -height]), np.array([0.5, 0.5]))
    parts = (
        np.zeros((1, 1)),
        [(wave, np.eye(1))],
        [Lead(0, rate, True)],
        np.ones(1, int),
    )
    driven, half = Device(omega, *parts, (0, 0)).lifted(), np.pi / omega
    times = half * np.array([0.3, 0.5, 0.8])

    energies = np.r_[np.linspace(-400, -4, 10**5, False), np.linspace(-4, 0, 10**4)]
    high, low = (energies - level + 0.5j * rate for level in (height, -height))
    decay, later = np.exp(1j * high * half), np.exp(1j * low * half)
    start = ((1 - later) / low + later * (1 - decay) / high) / (1 - decay * later)
    response = 1 / high + (start - 1 / high) * np.exp(1j * high * times[:, None])
    flow = -rate * (rate * abs(response) ** 2 + 2 * response.imag)
    exact = (flow[:, 1:] + flow[:, :-1]) @ np.diff(energies) / 2

    with kf.reports() as log:
        ours = kf.instantaneous_current(driven, [0], times, solver=solver)[:, 0]
    assert_close(ours, exact, atol=1e-4)
    assert log[0].sidebands < 130 if solver == "modes" else log[0].sidebands is None

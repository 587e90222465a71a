"""Absurd numbers end in a clear error, and a call leaves the program as it was."""

import subprocess
import sys
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import kwant
import numpy as np
import pytest

import kwant_floquet as kf
from comparing import assert_close
from junctions import NAMBU_CHAIN, lifted
from systems import X, Z, paper_wire
from test_guesses import bcs_dot


def two_levels(omega, waveform):
    syst = kwant.Builder()
    syst[NAMBU_CHAIN(0)] = lambda site, gate: gate * Z + 0.3 * X
    return kf.lift(syst.finalized(), omega, {"gate": waveform})


def infinite_wire():
    return kf.lift(kf.models.infinite_wire().finalized(), 3, {"mu": kf.Cosine(1)})


class TestMemory:
    @pytest.fixture(autouse=True)
    def stays_within_the_limit(self, monkeypatch):
        monkeypatch.setenv("KWANT_FLOQUET_MEMORY_GB", "0.03")
        tracemalloc.start()
        yield
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 0.03e9

    def test_spectrum_under_a_slow_drive(self):
        omega, phases = 2e-4, np.linspace(0, 2 * np.pi, 200, endpoint=False)
        result = kf.quasienergies(two_levels(omega, kf.Cosine(1)))
        # The adiabatic level, and its shift to second order in the speed.
        level, turning = np.hypot(np.cos(phases), 0.3), 0.3 * omega * np.sin(phases)
        mean = np.mean(level + turning**2 / (8 * level**5))
        expected = abs((mean + omega / 2) % omega - omega / 2)
        assert_close(result, [-expected, expected], atol=1e-11)

    @pytest.mark.parametrize(
        "call",
        [
            lambda: kf.bands(infinite_wire(), np.zeros(500_000)),
            lambda: kf.floquet_modes(paper_wire()).at(np.zeros(1000)),
            lambda: kf.floquet_modes(paper_wire()).harmonics(10_000),
            lambda: kf.quasienergies(paper_wire(400)),
            lambda: kf.resonances(paper_wire(4, omega=1e-5)),
            lambda: kf.current(lifted(1e-7, (1, 0)), [0, 0]),
        ],
        ids=["bands", "times", "harmonics", "orbitals", "resonances", "ac voltage"],
    )
    def test_refused_before_it_allocates(self, call):
        with pytest.raises(ValueError, match="memory"):
            call()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: kf.current(lifted(), [1e-25, 0]), "sidebands"),
        (lambda: kf.instantaneous_current(lifted(), [1e-300, 0], 0), "sidebands"),
        (lambda: kf.current(lifted(1e-30, (1e-30, 0)), [0.1, 0]), "rounding"),
        (lambda: kf.conductance(paper_wire(3), 0, sidebands=10**30), "sidebands"),
        (lambda: kf.conductance(paper_wire(3), 10**400), "finite"),
        (lambda: kf.current(paper_wire(3), [1e30, 0]), "sidebands"),
        (lambda: kf.smatrix(paper_wire(3), 1e200), "sidebands"),
        (lambda: kf.quasienergies(two_levels(1e-9, kf.Cosine(1))), "unit of `omega`"),
        (lambda: kf.quasienergies(two_levels(1, kf.Kick(1e200))), "rounding"),
    ],
)
def test_no_overflow_and_no_endless_call(call, cause):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kf.AccuracyWarning)
        with pytest.raises(ValueError, match=cause):
            call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: kf.quasienergies(two_levels(1e30, kf.Cosine(1))),
        lambda: kf.conductance(paper_wire(3, omega=1e30), 0.1),
        lambda: kf.instantaneous_current(lifted(), [0.15, 0], 1e18),
    ],
    ids=["spectrum", "conductance", "late time"],
)
def test_what_rounding_forbids_warns(call):
    with pytest.warns(kf.AccuracyWarning, match="rounding"):
        call()


@pytest.mark.parametrize("part", ["self-energy", "Kwant's modes", "attach_lead"])
def test_threads_leave_the_warning_filters_alone(part):
    # Kwant's finalized() is itself unsafe in threads, so it comes first.
    dot, wire = bcs_dot(0.4, 0.7, 1), paper_wire(2, lead_hopping=2)
    call = {
        "self-energy": lambda x: kf.current(dot, [0, 0], temperature=x),
        "Kwant's modes": lambda x: kf.smatrix(wire, x, sidebands=3),
        "attach_lead": lambda x: kf.models.wire(2, lead_hopping=x),
    }[part]
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(call, np.linspace(0.1, 3, 24)))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


def test_a_bar_leaves_the_start_method_open():
    program = (
        "import multiprocessing, kwant_floquet as kf\n"
        "kf.sweep(abs, [1, 2], progress=True)\n"
        "print(multiprocessing.get_start_method(allow_none=True))"
    )
    result = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert "2/2" in result.stderr
    assert result.stdout.split() == ["None"]

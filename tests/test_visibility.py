"""What users see of the work: reports, the progress bar, Ctrl-C, and threads."""

import inspect
import io
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import kwant
import numpy as np
import pytest
import threadpoolctl

import kwant_floquet as kf
from kwant_floquet import _progress, _threads
from kwant_floquet._solvers.sparse_solver import SparseSolver
from lattices import FIVE_STEPS, five_step, wrapped
from systems import PAPER_DRIVE, SOLVERS, level, paper_wire

WIRE = kf.lift(kf.models.wire(12, coupling=1).finalized(), 6, {"mu": kf.Cosine(1, 0.3)})
LEVEL = kf.lift(level(), 1, {"level": kf.Cosine(0.8, 0.1)})
BULK = kf.lift(kf.models.infinite_wire().finalized(), 6, PAPER_DRIVE)
ARGUMENTS = {
    "bias": 0.3,
    "energy": 0.3,
    "potentials": [0.4, 0],
    "momenta": [0, 1],
    "times": [0, 1],
    "quasienergy": 0,
}
PLANE = wrapped(
    five_step(),
    2 * np.pi,
    FIVE_STEPS | {"hop": kf.Steps([7], [1]), "stagger": kf.Steps([2], [1])},
)
SYSTEMS = {
    **dict.fromkeys([kf.bands, kf.bulk_invariants, kf.chiral_invariants], BULK),
    **dict.fromkeys([kf.chern_numbers, kf.winding_number], PLANE),
    kf.reflection_invariants: WIRE,
}
CALCULATIONS = [
    function
    for function in (getattr(kf, name) for name in kf.__all__)
    if inspect.isfunction(function)
    and "driven" in inspect.signature(function).parameters
]


def call(function, driven, **options):
    parameters = inspect.signature(function).parameters.values()
    names = [x.name for x in parameters if x.kind is not x.KEYWORD_ONLY]
    given = dict(ARGUMENTS)
    if function is kf.expectation:
        given["operator"] = kwant.operator.Density(driven.system)
    return function(driven, *(given[n] for n in names if n in given), **options)


@pytest.mark.parametrize("function", CALCULATIONS, ids=lambda f: f.__name__)
def test_every_calculation_reports_once(function):
    name = function.__name__
    with kf.reports() as log:
        call(function, SYSTEMS.get(function, LEVEL))
    (report,) = log
    assert report.function == name and report.solver in SOLVERS
    assert report.sidebands or report.solver == "modes"
    assert 0 < report.error <= 0.02


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("function", [kf.conductance, kf.current, kf.noise])
def test_reported_error_covers_the_true_one(function, solver):
    exact = call(function, LEVEL, sidebands=14, tol=1e-10)
    with kf.reports() as log:
        value = call(function, LEVEL, solver=solver, tol=1e-3)
    assert log[0].solver == solver
    assert abs(value - exact).max() <= log[0].error <= 1e-3


def test_report_of_a_given_cut_off_and_of_nested_logs():
    with kf.reports() as outer:
        kf.conductance(LEVEL, 0.3)
        with kf.reports() as inner, pytest.raises(ValueError, match="`tol` must be"):
            kf.conductance(LEVEL, 0.3, sidebands=4)
            kf.conductance(LEVEL, 0.3, tol=-1)
    kf.conductance(LEVEL, 0.3)
    assert inner == outer[1:] == [kf.Report("conductance", "sparse", 4, None)]
    assert (outer[0].solver, outer[0].sidebands) == ("modes", None)


def test_report_of_a_result_that_misses_tol(monkeypatch):
    monkeypatch.setenv("KWANT_FLOQUET_MEMORY_GB", "0.005")
    with (
        kf.reports() as log,
        pytest.warns(kf.AccuracyWarning, match="did not reach tol"),
    ):
        value = kf.conductance(paper_wire(4), 0.3, solver="sparse", tol=1e-11)
    exact = kf.conductance(paper_wire(4), 0.3, solver="modes")
    assert 1e-11 < abs(value - exact) < log[0].error


def test_waves_are_zero_in_sidebands_that_were_not_kept():
    waves = kf.wave_function(LEVEL, 0.3)
    assert 50 not in waves and waves[50].tolist() == [[0]]
    with pytest.raises(KeyError, match="all"):
        waves["all"]


@pytest.fixture
def terminal(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    def start():
        monkeypatch.setattr(sys, "stderr", Terminal())
        return sys.stderr

    monkeypatch.setattr(_progress, "DELAY", 0)
    return start


@pytest.mark.parametrize("function", CALCULATIONS[:12], ids=lambda f: f.__name__)
def test_bar_shows_in_a_terminal_only(function, terminal, capsys):
    driven = SYSTEMS.get(function, LEVEL)
    call(function, driven)
    assert not capsys.readouterr().err
    screen = terminal()
    call(function, driven)
    assert f"{function.__name__}: " in screen.getvalue()


def test_bar_counts_the_biases_while_a_solve_runs(terminal, monkeypatch):
    screen, original = terminal(), SparseSolver.green

    def green(solver, contacts):
        # The bar has to draw itself, since this solve waits for it.
        for _ in range(3000):
            if "/7" in screen.getvalue():
                return original(solver, contacts)
            threading.Event().wait(0.01)
        raise AssertionError(screen.getvalue())

    monkeypatch.setattr(SparseSolver, "green", green)
    kf.conductance(LEVEL, np.arange(7), solver="sparse")


def test_short_call_shows_no_bar(terminal, monkeypatch):
    screen = terminal()
    monkeypatch.setattr(_progress, "DELAY", 1e6)
    kf.conductance(LEVEL, 0.3)
    assert not screen.getvalue()


@pytest.mark.parametrize("progress", [None, False])
@pytest.mark.parametrize("in_threads", [False, True])
def test_one_bar_shows_when_calls_nest(progress, in_threads, terminal):
    screen = terminal()
    with ThreadPoolExecutor(2) as pool:
        kf.sweep(
            lambda bias: kf.conductance(LEVEL, bias),
            [0, 1, 2],
            progress=progress,
            executor=pool if in_threads else None,
        )
    assert "conductance" not in screen.getvalue()
    assert ("3/3" in screen.getvalue()) == (progress is None)


ENDLESS = """
import numpy as np, threading, kwant_floquet as kf
from kwant_floquet import _progress
driven = kf.lift(kf.models.wire(400).finalized(), 30, {{"mu": kf.Square(0, 1)}})
def stuck(*arguments):
    print("running", flush=True)
    threading.Event().wait()
{}
"""


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize(
    "code",
    [
        "np.linalg.eigvals = stuck; kf.quasienergies(driven)",
        "print('running', flush=True)\n"
        "kf.conductance(driven, np.linspace(0, 1, 10**6), solver='sparse')",
    ],
)
def test_ctrl_c_ends_a_call_that_would_not_end(code):
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    script = "import signal; signal.signal(2, signal.default_int_handler)"
    command = [sys.executable, "-c", script + ENDLESS.format(code)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=env, text=True, **pipes) as process:
        assert process.stdout.readline() == "running\n"
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=120)[1]


def blas_threads():
    infos = threadpoolctl.threadpool_info()
    return {info["num_threads"] for info in infos if info["user_api"] == "blas"}


@pytest.mark.parametrize(("large", "expected"), [(10**6, 1), (1, 2)])
def test_only_large_matrices_get_threads(large, expected, monkeypatch):
    seen, eig = [], np.linalg.eig
    monkeypatch.setattr(
        np.linalg, "eig", lambda m: (seen.append(blas_threads()), eig(m))[1]
    )
    monkeypatch.setattr(_threads, "THREADED_SIZE", large)
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = blas_threads()
        if 2 not in before:
            pytest.skip("BLAS has no threads here")
        kf.conductance(LEVEL, 0.3, solver="modes")
        with pytest.raises(ValueError, match="`tol` must be"):
            kf.conductance(LEVEL, 0.3, tol=-1)
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda bias: kf.conductance(LEVEL, bias), range(6)))
        assert max(seen[0]) == expected and blas_threads() == before

"""Local processes, executors and Dask."""

import importlib
import multiprocessing
import operator
import os
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import kwant
import numpy as np
import pytest

from kwant_floquet import _memory
from kwant_floquet._ensembles import average, sweep

ENV = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}


@pytest.fixture(scope="module", params=["loky", "threads", "processes", "dask"])
def where(request):
    if request.param == "loky":
        pytest.importorskip("loky")
        yield {"workers": 2}
    elif request.param == "threads":
        with ThreadPoolExecutor(2) as pool:
            yield {"executor": pool}
    elif request.param == "processes":
        pytest.importorskip("cloudpickle")
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield {"executor": pool}
    else:
        distributed = pytest.importorskip("distributed")
        with (
            distributed.LocalCluster(
                n_workers=2,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={
                    "dashboard": False,
                    "dashboard_address": "127.0.0.1:0",
                },
            ) as cluster,
            distributed.Client(cluster) as client,
        ):
            yield {"executor": client}


def test_systems_with_lambdas_travel_and_warnings_return(where):
    lat = kwant.lattice.chain(norbs=1)
    builder = kwant.Builder()
    builder[(lat(x) for x in range(4))] = lambda site, v: v[site.tag[0]]
    builder[lat.neighbors()] = -1
    system = builder.finalized()

    class Inexact(RuntimeWarning):
        pass

    def sample(rng):
        warnings.warn("missed", Inexact, stacklevel=1)
        matrix = system.hamiltonian_submatrix(params={"v": rng.normal(size=4)})
        # A site made in the worker must match the one that travelled.
        return matrix[system.id_by_site[kwant.lattice.chain(norbs=1)(2)]]

    with pytest.warns(Inexact):
        serial = average(sample, 7, seed=3)
    with pytest.warns(Inexact, match="missed"):
        parallel = average(sample, 7, seed=3, **where)
    np.testing.assert_array_equal(parallel.samples, serial.samples)


def test_a_failure_waits_for_samples_under_way(where, tmp_path):
    class Awkward(Exception):
        def __init__(self, a, b):  # Such an exception cannot be unpickled.
            super().__init__(a + b)

    def sample(x):
        import time

        (tmp_path / str(x)).touch()
        for _ in range(2000):
            if (tmp_path / str(1 - x)).exists():
                break
            time.sleep(0.01)
        if x == 0:
            raise Awkward("no ", "good")
        time.sleep(0.2)
        return 10

    options = {"checkpoint": tmp_path / "run.db", "job": "a"}
    with pytest.raises((Awkward, RuntimeError), match=r"(?s)no good.*sample 0"):
        sweep(sample, [0, 1], **options, **where)
    assert sweep(abs, [0, 1], **options).tolist() == [0, 10]


def test_overlapping_threads_keep_their_own_warnings():
    barrier = threading.Barrier(2, timeout=20)

    def sample(x):
        barrier.wait()
        if x:
            with warnings.catch_warnings(record=True):  # As Builder.finalized does.
                barrier.wait()
                barrier.wait()
        else:
            barrier.wait()
            warnings.warn("missed", RuntimeWarning, stacklevel=1)
            barrier.wait()
        return x

    with ThreadPoolExecutor(2) as pool, pytest.warns(RuntimeWarning) as caught:
        sweep(sample, [0, 1], executor=pool)
    assert [str(w.message) for w in caught] == ["missed [sample 0]"]


def test_workers_limit_blas_and_notice_changed_modules(tmp_path, monkeypatch):
    loky = pytest.importorskip("loky")
    threadpoolctl = pytest.importorskip("threadpoolctl")
    (tmp_path / "my_model.py").write_text("width = 1\ndef f(): return width")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "64")
    model = importlib.import_module("my_model")
    model.width = 2

    def threads(_):
        model.f()
        return max([1, *(p["num_threads"] for p in threadpoolctl.threadpool_info())])

    with pytest.warns(RuntimeWarning, match=r"^my_model\.width differs"):
        assert sweep(threads, [0, 1], workers=2).max() <= max(1, loky.cpu_count() // 2)


@pytest.mark.parametrize("is_a_value", [False, True])
@pytest.mark.parametrize(
    "source",
    [
        "def f(x, *, width=@@): return width * x",
        "def f(x): return dict(w@@=2 * x).get('w2', x)",
        "def f(x): return f.width * x\nf.width = @@",
    ],
    ids=["default", "keyword", "attribute"],
)
@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_results_of_stale_workers_are_not_stored(
    source, is_a_value, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    sys.modules.pop("stale_model", None)
    (tmp_path / "stale_model.py").write_text(source.replace("@@", "1"))
    model, path = importlib.import_module("stale_model"), tmp_path / "run.db"

    def run(**options):
        job = (operator.methodcaller("__call__", 1), [model.f])
        return sweep(*(job if is_a_value else (model.f, [1])), **options).tolist()

    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert run(executor=pool) == [1]
        (tmp_path / "stale_model.py").write_text(source.replace("@@", "2"))
        importlib.reload(model)
        with pytest.warns(RuntimeWarning, match=r"stale_model\.f differs"):
            run(executor=pool, checkpoint=path)
    assert run(checkpoint=path) == [2]


def test_workers_share_the_memory_limit(where):
    alone = _memory.limit()
    limits = sweep(lambda _: _memory.limit(), [0, 1], **where)
    assert (limits > 0).all() and limits.sum() <= alone * (1 + 1e-9)
    assert _memory.limit() == alone


def test_what_cannot_travel_is_named():
    pytest.importorskip("loky")
    lock = threading.Lock()
    with pytest.raises(TypeError, match="function cannot be sent"):
        sweep(lambda x: lock.locked(), [0, 1], workers=2)


def test_a_crashed_worker_is_reported():
    pytest.importorskip("loky")
    with pytest.raises(RuntimeError, match="In sample"):
        sweep(lambda x: os._exit(1), [0], workers=2)


SCRIPT = """
import os, signal, sqlite3, time
import kwant
from kwant_floquet._ensembles import sweep

lat = kwant.lattice.chain(norbs=1)
scale = 3
builder = kwant.Builder()
builder[lat(0)] = lambda site, v: scale * v
system = builder.finalized()

def sample(v):
    if v == 0:
        db = sqlite3.connect("run.db")
        while db.execute("SELECT count(*) FROM samples").fetchall() != [(3,)]:
            time.sleep(0.02)
        os.kill(parent, signal.SIGKILL)
        time.sleep(600)
    return system.hamiltonian(0, 0, params={"v": v})

parent = os.getpid()
sweep(sample, range(4), workers=2, checkpoint="run.db", job="a")
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_script_leaves_its_samples_and_no_workers(tmp_path):
    pytest.importorskip("loky")
    (tmp_path / "script.py").write_text(SCRIPT)
    # The pipes close only when the workers, which inherit them, have gone too.
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env=ENV,
        capture_output=True,
        timeout=120,
    )
    assert done.returncode == -signal.SIGKILL, done.stderr
    resumed = sweep(lambda v: -1, range(4), checkpoint=tmp_path / "run.db", job="a")
    assert resumed.tolist() == [-1, 3, 6, 9]

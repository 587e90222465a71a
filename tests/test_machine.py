"""The memory that a process really has, and the sparse solver that Kwant uses."""

import os
import subprocess
import sys
from unittest import mock

import kwant
import numpy as np
import pytest
import scipy.sparse as sp

import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet import _memory
from kwant_floquet._sambe import linear
from kwant_floquet._system.singular import SingularEnergy
from systems import paper_wire

needs_mumps = pytest.mark.skipif(
    "kwant.solvers.mumps" not in sys.modules, reason="Kwant has no MUMPS"
)


@pytest.mark.parametrize(
    "files",
    [
        {
            "/proc/self/cgroup": "0::/slurm/job_4/step_0/task_0\n",
            "/sys/fs/cgroup/slurm/job_4/step_0/task_0/memory.max": "max\n",
            "/sys/fs/cgroup/slurm/job_4/step_0/memory.max": "3000000\n",
            "/sys/fs/cgroup/slurm/job_4/memory.max": "2000000\n",
            "/sys/fs/cgroup/slurm/job_5/memory.max": "1000\n",
        },
        {
            "/proc/self/cgroup": "7:cpu,cpuacct:/other\n4:memory:/slurm/job_4/step_0\n",
            "/sys/fs/cgroup/memory/slurm/job_4/memory.limit_in_bytes": "2000000\n",
            "/sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
        },
        {"/sys/fs/cgroup/memory.max": "2000000\n"},
    ],
    ids=["nested v2", "nested v1", "container"],
)
def test_limit_of_a_control_group(files, monkeypatch):
    monkeypatch.setattr(_memory, "_read", lambda path: files.get(path.as_posix(), ""))
    monkeypatch.setattr(_memory, "_machine_bytes", _memory._machine_bytes.__wrapped__)
    assert _memory.limit() == 1.5e6


UNDER_ULIMIT = """
import resource, kwant_floquet as kf
driven = kf.lift(kf.models.wire(2000).finalized(), 1, {"mu": kf.Square(0, 1)})
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 400_000_000,) * 2)
kf.conductance(driven, 0.1, sidebands=20)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_limit_of_the_address_space():
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", UNDER_ULIMIT]
    run = subprocess.run(command, env=env, capture_output=True, text=True)
    assert "GB of memory, and the limit is 0." in run.stderr.splitlines()[-1]


def test_workers_share_a_limit_that_the_user_sets(monkeypatch):
    pytest.importorskip("loky")
    monkeypatch.setenv("KWANT_FLOQUET_MEMORY_GB", "3")
    assert (
        kf.sweep(lambda _: _memory.limit(), [0, 1], workers=2).tolist() == [1.5e9] * 2
    )


class OutOfMemory(RuntimeError):
    """As the MUMPSError of either binding."""

    error = -13


@pytest.mark.parametrize("solver", ["kwant", "sparse"])
def test_solver_that_runs_out_of_memory_says_so(solver, monkeypatch):
    fails = mock.Mock(side_effect=OutOfMemory("Not enough memory"))
    monkeypatch.setattr(kwant.solvers.default.hidden_instance, "_factorized", fails)
    monkeypatch.setattr(linear, "MUMPSContext", fails)
    monkeypatch.setattr(linear, "MUMPS_SIZE", 0)
    with pytest.raises(OutOfMemory):
        kf.conductance(paper_wire(), 0.1, sidebands=3, solver=solver)
    assert fails.call_count == 1


@pytest.mark.parametrize("mumps_size", [pytest.param(0, marks=needs_mumps), 10**9])
@pytest.mark.parametrize("matrix", [np.ones((2, 2)), np.diag([1, 0])])
def test_singular_matrix_is_a_singular_energy(matrix, mumps_size, monkeypatch):
    monkeypatch.setattr(linear, "MUMPS_SIZE", mumps_size)
    with pytest.raises(SingularEnergy):
        linear.factorize(sp.coo_matrix(matrix + 0j), front=100)


@needs_mumps
@pytest.mark.parametrize("unit", [1, 1.6e-22])
def test_large_systems_use_the_mumps_that_kwant_uses(unit, monkeypatch):
    wire = kf.models.wire(400, delta=1.5 * unit, hopping=unit, coupling=unit)
    driven = kf.lift(wire.finalized(), 2.96 * unit, {"mu": kf.Cosine(unit)})
    context = kwant.solvers.mumps.MUMPSContext
    with mock.patch.object(
        context, "factor", autospec=True, side_effect=context.factor
    ) as spy:
        result = kf.conductance(driven, 0.1 * unit, sidebands=3, solver="sparse")
    assert spy.call_count == 1
    monkeypatch.setattr(linear, "MUMPSContext", None)
    expected = kf.conductance(driven, 0.1 * unit, sidebands=3, solver="sparse")
    assert_close(result, expected, atol=1e-10)

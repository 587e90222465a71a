"""Checkpoints: resuming, refusing, and the stored format."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from kwant_floquet._ensembles import average, sweep

DATA = Path(__file__).parent / "data"
ENV = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


def draw(rng):
    return rng.normal(size=2)


def never(_):
    raise AssertionError("a stored sample was computed again")


def refused(path, match, call, *args, **options):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=match) as caught:
        call(*args, checkpoint=path, **options)
    assert path.read_bytes() == before
    return str(caught.value)


def test_extending_and_shortening(path):
    expected = average(draw, 6).samples
    for function, count in [(draw, 3), (draw, 6), (never, 2), (never, 6)]:
        result = average(function, count, checkpoint=path, job="a")
        np.testing.assert_array_equal(result.samples, expected[:count])


def test_a_failure_keeps_finished_samples(path):
    with pytest.raises(ZeroDivisionError, match=r"sample 2 \(value 0\)"):
        sweep(lambda x: 1 / x, [1, 2, 0], checkpoint=path, job="a")
    assert sweep(abs, [1, 2, 0], checkpoint=path, job="a").tolist() == [1, 0.5, 0]


def test_warnings_return_on_resume_even_if_first_ignored(path):
    def inexact(x):
        warnings.warn("missed", np.exceptions.ComplexWarning, stacklevel=1)
        return x

    with warnings.catch_warnings(action="ignore"):
        sweep(inexact, [1], checkpoint=path, job="a")
    with pytest.warns(np.exceptions.ComplexWarning, match="missed"):
        sweep(never, [1], checkpoint=path, job="a")


def test_other_jobs_are_refused(path, tmp_path):
    average(draw, 2, checkpoint=path)
    refused(path, "seed=0", average, draw, 2, seed=1)
    refused(path, "job=", average, never, 2)
    refused(path, "job=", average, draw, 2, job="new label")
    refused(path, "average", sweep, draw, [0, 1])
    path = tmp_path / "sweep.db"
    sweep(abs, [1.0, 2.0], checkpoint=path, job="a")
    sweep(never, np.array([1.0, 2.0]), checkpoint=path, job="a")
    refused(path, "values", sweep, abs, [2.0, 1.0], job="a")


def test_the_refusal_tells_how_to_resume_after_an_edit(path):
    first = average(draw, 2, checkpoint=path)
    job = refused(path, "job=", average, never, 2).split("job='")[1].split("'")[0]
    assert np.all(average(never, 2, checkpoint=path, job=job).mean == first.mean)


def test_what_cannot_be_fingerprinted_needs_a_label(path):
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"function.*job="):
        sweep(lambda x: lock.locked(), [1], checkpoint=path)
    with pytest.raises(TypeError, match=r"values.*indices"):
        sweep(bool, [lock], checkpoint=path)
    assert not path.exists()
    sweep(lambda x: lock.locked(), [1], checkpoint=path, job="a")


def test_foreign_files_are_refused(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("CREATE TABLE samples (id)")
    refused(path, "not a kwant_floquet", average, draw, 2)
    path.write_text("x")
    refused(path, "not a kwant_floquet", average, draw, 2)


@pytest.mark.parametrize(
    ("script", "match"),
    [
        ("PRAGMA user_version = 2", "version 2"),
        ("DELETE FROM identity", "damaged"),
        ("DROP TABLE samples", "damaged"),
        ("DROP TABLE samples; DROP TABLE identity", "damaged"),
        ("UPDATE samples SET id = 2 WHERE id = 1", "checksum"),
    ],
)
def test_altered_tables_are_refused(path, script, match):
    average(draw, 2, checkpoint=path)
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.executescript(script)
    refused(path, match, average, draw, 3)


def test_damaged_bytes_are_refused(path):
    sample = average(draw, 2, checkpoint=path).samples[1].tobytes()
    good = path.read_bytes()
    for bad in good[:80], good[:5000], good[:-20], good.replace(sample, sample[::-1]):
        path.write_bytes(bad)
        refused(path, "damaged", average, draw, 3)


def test_an_empty_file_is_a_new_checkpoint(path):
    path.touch()
    assert sweep(abs, [-1], checkpoint=path, job="sizes") == [1]
    assert sweep(never, [-1], checkpoint=path, job="sizes") == [1]


KILLED = """
import os, signal
from kwant_floquet._ensembles import average

def sample(rng):
    index = rng.bit_generator.seed_seq.spawn_key[0]
    print(index, flush=True)
    if os.path.exists(f"kill-{index}"):
        os.kill(os.getpid(), signal.SIGKILL)
    return rng.normal(size=2)

print(average(sample, 6, checkpoint="run.db").samples.tolist())
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_resumes(tmp_path):
    def start():
        command = [sys.executable, "-c", KILLED]
        return subprocess.run(
            command, cwd=tmp_path, env=ENV, capture_output=True, text=True
        )

    (tmp_path / "kill-4").touch()
    assert start().returncode == -signal.SIGKILL
    (tmp_path / "kill-4").unlink()
    expected = str(average(draw, 6).samples.tolist())
    assert start().stdout.splitlines() == ["4", "5", expected]


KILLED_IN_A_WRITE = """
import os, signal, sqlite3
db = sqlite3.connect("run.db")
db.execute("PRAGMA cache_size = 1")
db.execute("UPDATE samples SET result = zeroblob(1000000)")
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_half_written_transaction_is_rolled_back(path):
    first = average(draw, 3, checkpoint=path, job="a")
    before = path.read_bytes()
    subprocess.run([sys.executable, "-c", KILLED_IN_A_WRITE], cwd=path.parent)
    assert path.read_bytes() != before
    assert np.all(average(never, 3, checkpoint=path, job="a").samples == first.samples)


# The two files were written by the first release. Never regenerate them.


def test_a_version_1_average_opens(path):
    shutil.copyfile(DATA / "average-v1.db", path)
    stored = average(never, 3, seed=7, checkpoint=path, job="v1")
    longer = average(lambda rng: rng.random(2), 4, seed=7, checkpoint=path, job="v1")
    fresh = average(lambda rng: rng.random(2), 4, seed=7)
    np.testing.assert_array_equal(stored.samples, fresh.samples[:3])
    np.testing.assert_array_equal(longer.samples, fresh.samples)


def test_a_version_1_sweep_opens(path):
    shutil.copyfile(DATA / "sweep-v1.db", path)
    values = [-1, 0.5, 2j, (True, None, "a", b"b"), {"x": [1, 2]}, np.eye(2)]
    with pytest.warns(RuntimeWarning, match=r"missed \[sample 1\]"):
        result = sweep(never, values, checkpoint=path, job="v1")
    assert result.tolist() == [0, 1j, 2j, 3j, 4j, 5j]

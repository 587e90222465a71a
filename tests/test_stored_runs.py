"""Checkpoints of earlier releases resume, whatever has moved inside the package."""

import zipfile

import numpy as np
import pytest

import stored_runs

KINDS = list(stored_runs.runs(None))
needs_archive = pytest.mark.skipif(
    not stored_runs.ARCHIVE.exists(), reason="no runs are stored for this Python"
)


def resume(name, kind, thing, folder):
    with zipfile.ZipFile(stored_runs.ARCHIVE) as archive:
        path = folder / f"{name}-{kind}.db"
        path.write_bytes(stored := archive.read(path.name))
    run = stored_runs.runs(thing)[kind]
    result = run(checkpoint=path)
    # A sample that was computed again would have been written.
    assert path.read_bytes() == stored
    fresh = run(job=None)
    np.testing.assert_array_equal(*(getattr(r, "samples", r) for r in (result, fresh)))


@needs_archive
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", [n for n in stored_runs.things() if n != "keywords"])
def test_runs_resume_silently(name, tmp_path):
    thing = stored_runs.things()[name]
    for kind in KINDS:
        resume(name, kind, thing, tmp_path)

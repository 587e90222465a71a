"""Checkpoints of earlier releases resume, whatever has moved inside the package."""

import os
import re
import shutil
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import kwant
import numpy as np
import pytest

import kwant_floquet as kf
import stored_runs
from kwant_floquet._ensembles.fingerprint import fingerprint

KINDS = list(stored_runs.runs(None))
# NumPy 2 wrote the archives. NumPy 1 names ufuncs, and rounds an FFT, otherwise.
NEED_NUMPY_2 = {"periodic", "cosine_voltage"} if np.__version__ < "2" else set()
NAMES = [n for n in stored_runs.things() if n not in {"keywords", *NEED_NUMPY_2}]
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
@pytest.mark.parametrize("name", NAMES)
def test_runs_resume_silently(name, tmp_path):
    thing = stored_runs.things()[name]
    for kind in KINDS:
        resume(name, kind, thing, tmp_path)


@needs_archive
def test_a_run_whose_keywords_were_not_recorded_resumes_and_says_so(tmp_path):
    for kind in KINDS:
        with warnings.catch_warnings(record=True, action="always") as caught:
            resume("keywords", kind, stored_runs.with_keywords, tmp_path)
        is_in_doubt = sys.version_info < (3, 12) and kind != "labelled-job"
        assert len(caught) == is_in_doubt
        for warning in caught:
            assert "keyword names" in str(warning.message)
            assert warning.filename == __file__


def test_results_keep_their_fingerprints():
    """The digests are those of release 31d84ac. All numbers here are exact."""
    site, syst = kwant.lattice.chain(norbs=1)(0), kwant.Builder()
    syst[site] = 0.25
    modes = kf.floquet_modes(kf.lift(syst.finalized(), 1))
    assert fingerprint(modes) == "af5526df545c66f04acfc63ff78633dc"
    kf.attach_wide_band_lead(syst, [site], 1)
    s = kf.smatrix(kf.lift(syst.finalized(), 1), 0.25, sidebands=0)
    assert fingerprint(s) == "3e19bdb6cd034b1fdf4cb06b24ba4b6c"


@needs_archive
def test_other_contents_are_still_refused(tmp_path):
    with pytest.raises(ValueError, match="other values"):
        resume("square", "labelled-values", kf.Square(2.1, 4.8, 0.4), tmp_path)
    with pytest.raises(ValueError, match="different job"):
        resume("subclass", "job", stored_runs.Clipped(1.0, 0.6), tmp_path)


@needs_archive
def test_runs_resume_after_our_internals_are_renamed(tmp_path):
    """Rename private attributes, classes and modules in a copy of the package."""
    package = tmp_path / "kwant_floquet"
    shutil.copytree(Path(kf.__file__).parent, package)
    attributes = (
        "jumps|values|amplitude|function|syst|drive|onsites|offsets|charge|driven"
    )
    names = "_LitHopping|WideBandLead|_Onsite|SambeSystem|LegendrePiece"
    for path in package.rglob("*.py"):
        code = re.sub(
            rf"(\.|def )_({attributes})\b", r"\1_new_\2", path.read_text("utf-8")
        )
        code = re.sub(rf'\b({names})\b(?!")', r"\1New", code)
        code = re.sub(r"(from \S*)\b(waveforms|conductance) ", r"\1new_\2 ", code)
        path.write_text(code, "utf-8")
    for name in ("_drives/waveforms.py", "_observables/conductance.py"):
        (package / name).rename(package / name.replace("/", "/new_"))
    script = (
        "import pathlib, stored_runs, test_stored_runs as t\n"
        "assert hasattr(t.kf.Square(0, 1), '_new_jumps')\n"
        "for name in t.NAMES:\n"
        "    thing = stored_runs.things()[name]\n"
        "    for kind in t.KINDS: t.resume(name, kind, thing, pathlib.Path())"
    )
    env = {**os.environ, "PYTHONPATH": str(Path(__file__).parent)}
    command = [sys.executable, "-c", script]
    run = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_kick_keeps_its_fingerprint():
    kick = kf.Kick(1.5, kf.Kick([1.0, 2.0], 0.25), 0.5)
    assert fingerprint(kick) == "cd6a082be21c790f3a1b6b9cd784be7e"
    assert fingerprint(kick) != fingerprint(kf.Kick(1.5, kf.Kick([1.0, 2.0], 0.25)))

"""The Python blocks of each page run, in order, and its links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
PRELUDE = """\
import warnings, kwant_floquet
warnings.simplefilter("error", kwant_floquet.AccuracyWarning)
"""


def blocks(name):
    return re.findall(
        r"^```python\n(.*?)^```", PAGES[name].read_text("utf-8"), re.S | re.M
    )


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name)])
def test_code_runs(name, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    # With -c, the workers of a cluster have no main script to run again.
    command = [sys.executable, "-c", PRELUDE + "\n".join(blocks(name))]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    page = PAGES[name]
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target

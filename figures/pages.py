"""Run the code of a page of the manual, for its figure and its tests."""

import re
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).parents[1]


def python_blocks(page):
    """The code of a Markdown page, as one script."""
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.S | re.M))


def run_page(path):
    """Run the Python blocks of a page, and return the names that they define."""
    names = {}
    exec(python_blocks((ROOT / path).read_text("utf-8")), names)
    return SimpleNamespace(**names)

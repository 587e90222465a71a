"""The progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from .notices import inside_sample

DELAY = 2.0


@contextmanager
def progress_bar(
    progress: bool | None, done: int, total: int
) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each sample."""
    automatic = progress is None
    if not (_watched() and not inside_sample() if automatic else progress):
        yield lambda: None
        return
    # The text bar works in notebooks too, and needs no ipywidgets.
    delay = DELAY if automatic else 0
    with tqdm(total=total, initial=done, unit="sample", delay=delay) as bar:
        yield bar.update


def _watched() -> bool:
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    return bool(getattr(sys.stderr, "isatty", bool)())

"""The progress bar. At most one shows, however calls nest or overlap.

A public call opens a `bar`, and the outermost loop in it counts its `steps` there.
"""

import contextlib
import contextvars
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from tqdm.std import TqdmDefaultWriteLock, tqdm

from ._checks import Array
from ._context import setting
from ._tuning import THREADED_SIZE

Item = TypeVar("Item")

# Seconds before a bar shows unasked, and between its redraws.
DELAY, _REDRAW = 2.0, 0.25


class Count:
    """The steps of a loop. Its `total` may grow while it runs."""

    def __init__(self, total: int | None = None, unit: str = "step", done: int = 0):
        self.total, self.unit, self.first, self.done = total, unit, done, done
        self.start = time.monotonic()


class _Bar:
    """Draws from a thread of its own, so that it also shows during one long step."""

    def __init__(self, name: str | None, delay: float, stays: bool) -> None:
        self.count = Count()
        self._name, self._delay, self._stays = name, delay, stays
        self._stream, self._start = sys.stderr, time.monotonic()
        self._has_ended = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self) -> None:
        if self._has_ended.wait(self._delay) and self._delay:
            return
        # The text bar works in notebooks too, and needs no ipywidgets.
        with _Meter(self, self._name, self._stream, self._stays) as meter:
            while not self._has_ended.wait(_REDRAW):
                meter.refresh()

    def close(self) -> None:
        self._has_ended.set()
        self._thread.join()


class _Meter(tqdm):
    """A tqdm bar that reads its numbers from the current count."""

    monitor_interval = 0
    # tqdm's default lock is multiprocessing's, and making one fixes the start method.
    # This is the part of it that keeps the bars of several threads apart.
    _lock = TqdmDefaultWriteLock.th_lock

    def __init__(self, bar: _Bar, name: str | None, stream: Any, stays: bool) -> None:
        self._bar = bar
        super().__init__(desc=name, file=stream, leave=stays)

    @property
    def format_dict(self) -> dict[str, Any]:
        count = self._bar.count
        return {
            **super().format_dict,
            "n": count.done,
            "total": count.total,
            "initial": count.first,
            "unit": count.unit,
            "elapsed": time.monotonic() - count.start,
        }


# The bar on which a loop may count: None inside another loop, or where none shows.
_free_bar: contextvars.ContextVar[_Bar | None] = contextvars.ContextVar(
    "free bar", default=None
)
_is_nested = contextvars.ContextVar("inside a call or a sample", default=False)
_screen = threading.Lock()


@contextlib.contextmanager
def bar(name: str | None, shown: bool | None = None) -> Iterator[None]:
    """Show a bar meanwhile. By default it waits, and needs somebody to watch it.

    A bar with a `name` is erased when it ends.
    """
    is_wanted = not _is_nested.get() and _is_watched() if shown is None else shown
    with contextlib.ExitStack() as stack:
        own = None
        if is_wanted and _screen.acquire(blocking=False):
            stack.callback(_screen.release)
            own = _Bar(name, DELAY if shown is None else 0, stays=name is None)
            stack.callback(own.close)
        stack.enter_context(setting(_is_nested, True))
        stack.enter_context(setting(_free_bar, own))
        yield


@contextlib.contextmanager
def steps(total: int, unit: str, done: int = 0) -> Iterator[Count]:
    """Yield the count of a loop. It shows unless an outer loop is counting."""
    count = Count(total, unit, done)
    if (free := _free_bar.get()) is not None:
        free.count = count
    with setting(_free_bar, None):
        yield count


def counted(items: Sequence[Item], unit: str) -> Iterator[Item]:
    """Iterate over `items` as `steps`, for a loop that holds no other."""
    count = Count(len(items), unit)
    if (free := _free_bar.get()) is not None:
        free.count = count
    for item in items:
        yield item
        count.done += 1


def interruptible(function: Callable[[Array], Item], matrix: Array) -> Item:
    """Call a LAPACK routine that releases the GIL, without making Ctrl-C wait for it.

    After Ctrl-C it runs to its end in the background, and its result is dropped.
    """
    if len(matrix) < THREADED_SIZE:
        return function(matrix)
    future: Future[Item] = Future()

    def run() -> None:
        try:
            future.set_result(function(matrix))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    # On Windows, a wait with no timeout cannot be interrupted.
    while not wait([future], _REDRAW).done:
        pass
    return future.result()


def _is_watched() -> bool:
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    return bool(getattr(sys.stderr, "isatty", bool)())

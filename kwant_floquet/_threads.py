"""BLAS threads: one for small matrices, and the user's own number for large ones.

Threads of BLAS wait for each other after every small product, which costs a
multiple of the work as soon as another program takes one of the cores.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

import threadpoolctl

from ._tuning import THREADED_SIZE


@functools.cache
def _libraries() -> Any:
    # Searching for them takes milliseconds, and importing Kwant has loaded them all.
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


class _Limit:
    """The number of threads is global, so Python's threads count their wishes."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._wishes = {"one": 0, "all": 0}
        self._limiter: Any = None

    def _count(self, wish: str, change: int) -> None:
        with self._lock:
            self._wishes[wish] += change
            is_wanted = self._wishes["one"] and not self._wishes["all"]
            if is_wanted and self._limiter is None:
                self._limiter = _libraries().limit(limits=1)
            elif not is_wanted and self._limiter is not None:
                self._limiter.restore_original_limits()
                self._limiter = None

    @contextlib.contextmanager
    def wishing(self, wish: str) -> Iterator[None]:
        try:
            self._count(wish, 1)
            yield
        finally:
            self._count(wish, -1)


_limit = _Limit()


def one_thread() -> contextlib.AbstractContextManager[None]:
    return _limit.wishing("one")


def for_size(rows: float) -> contextlib.AbstractContextManager[None]:
    """Lift the limit meanwhile, if dense matrices of this size are large."""
    return _limit.wishing("all") if rows >= THREADED_SIZE else contextlib.nullcontext()

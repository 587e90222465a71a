"""The memory limit, which is checked before a solve allocates."""

import contextvars
import functools
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ._checks import OutOfReach
from ._context import setting
from ._tuning import BATCH_ELEMENTS, USABLE_MEMORY

LIMIT_VARIABLE = "KWANT_FLOQUET_MEMORY_GB"
COMPLEX_BYTES = 16


_sharers = contextvars.ContextVar("solves that share the memory", default=1)


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _cgroup_limits() -> Iterator[float]:
    """The limits of this process's control groups, and of all that enclose them."""
    # A container sees its own group as the root, whatever path is listed.
    lines = ["0::/", "1:memory:/", *_read(Path("/proc/self/cgroup")).splitlines()]
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            text = _read(Path("/sys/fs/cgroup", controllers, folder, name)).strip()
            if text.isdecimal():
                yield float(text)


@functools.cache
def _machine_bytes() -> float:
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return 8e9
    return min([total, *_cgroup_limits()])


def _process_limits() -> Iterator[float]:
    """What `ulimit -v` and `-d` leave to this process, and Dask to this task."""
    if sys.platform != "win32":
        import resource

        # The columns of statm that count all pages, and those of data.
        for kind, column in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                pages = _read(Path("/proc/self/statm")).split() or ["0"] * 6
                yield max(cap - int(pages[column]) * resource.getpagesize(), 0)
    if (distributed := sys.modules.get("distributed")) is not None:
        try:
            worker = distributed.get_worker()
        except ValueError:
            return
        if worker.memory_manager.memory_limit:
            yield worker.memory_manager.memory_limit / worker.state.nthreads


def shared(function: Callable[[Any], Any], count: int) -> Callable[[Any], Any]:
    """Give `function` its share of the memory, if `count` calls of it run at once."""
    return functools.partial(_call_with_sharers, count * _sharers.get(), function)


def _call_with_sharers(count: int, function: Callable[[Any], Any], value: Any) -> Any:
    with setting(_sharers, count):
        return function(value)


def limit() -> float:
    """Bytes that one solve may take."""
    setting = os.environ.get(LIMIT_VARIABLE)
    if not setting:
        own = _machine_bytes() / _sharers.get()
        return USABLE_MEMORY * min([own, *_process_limits()])
    try:
        gigabytes = float(setting)
    except ValueError:
        gigabytes = 0
    if not gigabytes > 0:
        raise ValueError(
            f"{LIMIT_VARIABLE} must be a positive number of GB, not {setting!r}."
        )
    return gigabytes * 1e9 / _sharers.get()


def require(size: float, what: str, cure: str) -> None:
    """Refuse `what` if its `size` in bytes is over the limit."""
    if size > limit():
        count = _sharers.get()
        each = f" for each of {count} workers" * (count > 1)
        raise OutOfReach(
            f"{what} needs about {size / 1e9:.3g} GB of memory, and the limit is "
            f"{limit() / 1e9:.3g} GB{each}. {cure}, or raise the limit with the "
            f"environment variable {LIMIT_VARIABLE}."
        )


def obstacle(size: float) -> str | None:
    """Say why a larger cut-off, of `size` bytes, cannot be tried; if it cannot."""
    if size <= limit():
        return None
    return (
        f"the next needs about {size / 1e9:.3g} GB, more than {LIMIT_VARIABLE} allows"
    )


def batches(count: int, elements_each: float) -> list[slice]:
    """Split `count` items into runs whose arrays stay small."""
    step = max(1, int(BATCH_ELEMENTS // max(elements_each, 1)))
    return [slice(start, start + step) for start in range(0, count, step)]

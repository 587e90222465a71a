"""The memory limit, which is checked before a solve allocates."""

import functools
import os
from pathlib import Path

LIMIT_VARIABLE = "KWANT_FLOQUET_MEMORY_GB"
COMPLEX_BYTES = 16
# Complex numbers in one array of a batch: large enough to hide Python's overhead.
BATCH_ELEMENTS = 2**19


@functools.cache
def _machine_bytes() -> float:
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return 8e9
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            total = min(total, float(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return total


def limit() -> float:
    """Bytes that one solve may take."""
    setting = os.environ.get(LIMIT_VARIABLE)
    if not setting:
        return 0.75 * _machine_bytes()
    try:
        gigabytes = float(setting)
    except ValueError:
        gigabytes = 0
    if not gigabytes > 0:
        raise ValueError(
            f"{LIMIT_VARIABLE} must be a positive number of GB, not {setting!r}."
        )
    return gigabytes * 1e9


def require(size: float, what: str, cure: str) -> None:
    """Refuse `what` if its `size` in bytes is over the limit."""
    if size > limit():
        raise ValueError(
            f"{what} needs about {size / 1e9:.3g} GB of memory, and the limit is "
            f"{limit() / 1e9:.3g} GB. {cure}, or raise the limit with the "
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

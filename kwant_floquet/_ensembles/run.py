"""One run: resume, compute what is missing, store and report."""

import reprlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _progress
from .checkpoint import Checkpoint
from .notices import Relay
from .pools import Pool
from .sample import Outcome


def run(
    function: Callable[[Any], Any],
    values: Sequence[Any],
    seed: int | None,
    pool: Pool,
    store: Checkpoint | None,
    progress: bool | None,
) -> NDArray[Any]:
    """Return ``function(value)`` for all values, stacked."""
    results: dict[int, NDArray[Any]] = {}
    failures: list[Exception] = []
    relay = Relay()
    shape = None

    if store is not None:
        for index, result, notices in store.load():
            shape = result.shape
            if index < len(values):
                results[index] = result
                relay.add(index, notices)

    def accept(index: int, outcome: Outcome) -> bool:
        nonlocal shape
        result, notices, error, is_stale = outcome
        relay.add(index, notices)
        if result is not None and shape not in (None, result.shape):
            error = ValueError(
                f"function must return one shape, but gave {result.shape} for "
                f"sample {index} and {shape} before; pad the results to one shape"
            )
        if error is not None:
            error.add_note(f"In sample {index} ({_describe(values[index], seed)}).")
            failures.append(error)
        elif result is not None:
            shape = result.shape
            # A fingerprint must not vouch for what other code has computed.
            if store is not None and (store.is_labelled or not is_stale):
                store.save(index, result, notices)
            results[index] = result
            count.done += 1
        try:
            relay.issue()
        except Warning as warning:  # The caller's filters make it an error.
            failures.append(warning)
        return not failures

    missing = [index for index in range(len(values)) if index not in results]
    try:
        relay.issue()
        if missing:
            with (
                _progress.bar(None, progress),
                _progress.steps(len(values), "sample", len(results)) as count,
            ):
                pool(function, values, missing, accept)
        if failures:
            raise failures[0]
    except BaseException as error:
        if store is not None:
            error.add_note(f"{len(results)} finished samples are in {store.path}.")
        relay.finish(error)
        raise
    relay.finish()
    return np.stack([results[index] for index in range(len(values))])


def _describe(value: Any, seed: int | None) -> str:
    return f"value {reprlib.repr(value)}" if seed is None else f"seed {seed}"

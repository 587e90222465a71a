"""The evaluation of one sample."""

import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _progress
from .notices import Notice, capture


class Outcome(NamedTuple):
    """A result or an error, and the warnings on the way to it."""

    result: NDArray[Any] | None
    notices: list[Notice]
    error: Exception | None = None
    is_stale: bool = False  # The worker's code or data differs from the caller's.


def evaluate(function: Callable[[Any], Any], value: Any) -> Outcome:
    """Call the function, keeping its warnings and its exception."""
    with capture() as notices, _progress.bar(None, shown=False):
        try:
            return Outcome(_numeric(function(value)), notices)
        except Exception as error:
            return Outcome(None, notices, error)


def _numeric(result: Any) -> NDArray[Any]:
    if np.ma.is_masked(result):
        raise TypeError(
            "function returned a masked array, whose mask would be lost; "
            "return result.filled(np.nan)"
        )
    try:
        # A copy, because the function may reuse its buffer.
        array = np.array(result)
    except ValueError:
        array = None
    if array is None or array.dtype.kind not in "biufc":
        raise TypeError(
            "function must return a number or a rectangular array of numbers, "
            f"got {reprlib.repr(result)}"
        )
    return array

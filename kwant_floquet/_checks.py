"""Checks of arguments, and the warning for results short of their tolerance."""

import numbers
import os
import sys
import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Params = Mapping[str, Any] | None

# Held by whatever swaps the program's warning filters. Two threads that did so at once
# would each restore what the other had put there.
FILTER_LOCK = threading.RLock()


class AccuracyWarning(RuntimeWarning):
    """A result may be further from the truth than its tolerance allows."""

    __module__ = "kwant_floquet"


class OutOfReach(ValueError):
    """A calculation needs too much memory or time, or cannot handle the model.

    The message says what to change. See also docs/troubleshooting.md.
    """

    __module__ = "kwant_floquet"


def warn_accuracy(message: str) -> None:
    warn_user(message, AccuracyWarning)


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the user's line."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def real_array(name: str, value: Any) -> Array:
    """Return `value` as an array of finite floats."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"`{name}` is ragged: give rows of equal length.") from None
    if array.dtype == object and all(isinstance(x, numbers.Real) for x in array.flat):
        # An integer beyond the range of floats would raise an OverflowError.
        array = np.where(abs(array) > sys.float_info.max, np.inf, array).astype(float)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"`{name}` must be made of real numbers, not {value!r:.80}.")
    if not np.isfinite(array).all():
        raise ValueError(f"`{name}` must be finite: remove the NaN or infinity.")
    return array.astype(float)


def real(name: str, value: Any) -> float:
    """Return `value` as one finite float."""
    array = real_array(name, value)
    if array.ndim:
        raise TypeError(
            f"`{name}` must be one number, not an array of shape {array.shape}: "
            "loop over its values, or use kf.sweep."
        )
    return float(array)


def positive(name: str, value: Any) -> float:
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"`{name}` must be positive, not {number:g}.")
    return number


def non_negative(name: str, value: Any) -> float:
    number = real(name, value)
    if number < 0:
        raise ValueError(f"`{name}` must be zero or positive, not {number:g}.")
    return number


def temperatures(value: Any) -> Array:
    array = real_array("temperature", value)
    if (array < 0).any():
        raise ValueError(
            f"`temperature` must be zero or positive, not {array.min():g}."
        )
    return array


def integer(name: str, value: Any, minimum: int | None = None) -> int:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"`{name}` must be an integer, not {value!r:.80}.")
    if minimum is not None and int(value) < minimum:
        raise ValueError(f"`{name}` must be at least {minimum}, not {value}.")
    return int(value)


def lead_number(name: str, value: Any, count: int) -> int:
    """Return `value` if it numbers one of `count` leads."""
    number = integer(name, value)
    if not 0 <= number < count:
        have = f"leads 0 to {count - 1}" if count > 1 else "only lead 0"
        raise ValueError(
            f"`{name}` names lead {number}, which does not exist: the system has "
            f"{have if count else 'no leads'}."
        )
    return number


def mapping(name: str, value: Any, contents: str) -> dict[Any, Any]:
    """Return `value` as a dict, which is empty for None. `contents` describes it."""
    if value is not None and not isinstance(value, Mapping):
        raise TypeError(f"`{name}` must be a dict from {contents}, not {value!r:.80}.")
    return dict(value or {})


def parameters(params: Any) -> dict[str, Any]:
    return mapping("params", params, "parameter names to values")

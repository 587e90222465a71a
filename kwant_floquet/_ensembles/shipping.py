"""Sending a function to another process, and its outcome back."""

import io
import pickle
import threading
import traceback
import uuid
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from kwant.builder import SiteFamily

from .fingerprint import changed_globals, imported_globals
from .sample import Outcome, evaluate

try:
    from cloudpickle import Pickler
except ImportError:
    from pickle import Pickler


class Parcel(NamedTuple):
    """A pickled function, and what it expects to find in the user's modules."""

    token: str
    function: bytes
    expected: bytes


class _Pickler(Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, SiteFamily) and "hash" in vars(obj):
            return object.__new__, (type(obj),), vars(obj), None, None, _set_family
        inherited = getattr(super(), "reducer_override", None)
        return NotImplemented if inherited is None else inherited(obj)


def _set_family(family: Any, state: dict[str, Any]) -> None:
    # Kwant stores the hash of a string, which differs between processes. Left as
    # it is, sites that arrive would not match equal sites made in the worker.
    vars(family).update(state, hash=hash(state["canonical_repr"]))


def dumps(obj: Any, argument: str) -> bytes:
    """Pickle the named argument, by value where it cannot be imported."""
    stream = io.BytesIO()
    try:
        _Pickler(stream, pickle.HIGHEST_PROTOCOL).dump(obj)
    except Exception as error:
        cure = "create open files, locks and the like inside the function"
        if Pickler is pickle.Pickler:
            cure = "lambdas and closures need cloudpickle: pip install cloudpickle"
        raise TypeError(
            f"{argument} cannot be sent to other processes ({error}); {cure}"
        ) from error
    return stream.getvalue()


def pack(function: Callable[[Any], Any], values: Sequence[Any]) -> Parcel:
    """Prepare a function, once for all its samples."""
    return Parcel(
        uuid.uuid4().hex,
        dumps(function, "function"),
        pickle.dumps(imported_globals(function, *values)),
    )


# The last function unpacked; per thread, so that threads share no system.
_last = threading.local()


def _call(parcel: Parcel, value: bytes) -> Any:
    if getattr(_last, "token", None) != parcel.token:
        _last.function = pickle.loads(parcel.function)
        _last.changed = changed_globals(pickle.loads(parcel.expected))
        _last.token = parcel.token
    if _last.changed:
        warnings.warn(
            f"{', '.join(_last.changed)} differs between the caller and a worker, so "
            "results may differ from a serial run, and need a `job` label to be stored."
            " Pass changed data with functools.partial, and restart after an edit.",
            RuntimeWarning,
            stacklevel=1,
        )
    return _last.function(pickle.loads(value))


def evaluate_packed(parcel: Parcel, value: bytes) -> Outcome:
    """Evaluate a sample in a worker; the outcome is safe to send back."""
    outcome = evaluate(partial(_call, parcel), value)
    error = outcome.error
    if error is None:
        return outcome._replace(is_stale=bool(_last.changed))
    trace = "".join(traceback.format_exception(error)).rstrip()
    try:
        # An exception that fails to unpickle would break the whole pool.
        pickle.loads(dumps(error, "error"))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"In the worker:\n{trace}")
    return outcome._replace(error=error)

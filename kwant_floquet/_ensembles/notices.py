"""Warnings as plain data: captured in a sample, issued again in the caller."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

from .._checks import FILTER_LOCK


class Notice(NamedTuple):
    """A warning; `categories` names its class and then that class's bases."""

    text: str
    categories: tuple[str, ...]
    filename: str
    lineno: int
    module: str


class _Recorder:
    """Gives each warning to the sample whose thread issued it.

    ``catch_warnings(record=True)`` cannot do this, since its state is global.
    """

    def __init__(self) -> None:
        self.lock = FILTER_LOCK
        # One stack per thread, because a sample may itself run an ensemble.
        self.logs: dict[int, list[list[Notice]]] = {}
        self.undo = ExitStack()

    def start(self, log: list[Notice]) -> None:
        with self.lock:
            if not self.logs:
                self.undo.enter_context(warnings.catch_warnings())
                warnings.showwarning = self.route  # type: ignore[assignment]
            self.logs.setdefault(threading.get_ident(), []).append(log)
            hooks = vars(warnings)
            # Kwant's finalized() records warnings, which replaces `showwarning` for
            # all threads. Only this private hook stays, so overlapping samples need it.
            if (
                len(self.logs) > 1
                and hooks.get("_showwarnmsg", self.pass_on) != self.pass_on
            ):
                self.undo.callback(hooks.update, _showwarnmsg=hooks["_showwarnmsg"])
                hooks["_showwarnmsg"] = self.pass_on
            # Filters apply on issue: a later run may want what this one ignores.
            warnings.simplefilter("always")

    def stop(self) -> None:
        with self.lock:
            thread = threading.get_ident()
            self.logs[thread].pop()
            if not self.logs[thread]:
                del self.logs[thread]
            if not self.logs:
                self.undo.close()

    def pass_on(self, message: warnings.WarningMessage) -> None:
        self.route(message.message, message.category, message.filename, message.lineno)

    def route(
        self, message: Any, category: type, filename: str, lineno: int, *_: Any
    ) -> None:
        names = tuple(_name(c) for c in category.__mro__ if issubclass(c, Warning))
        notice = Notice(str(message), names, filename, lineno, _module_of(filename))
        with self.lock:
            own = self.logs.get(threading.get_ident())
            # A thread that a sample started cannot be traced to that sample.
            for stack in [own] if own else self.logs.values():
                if notice not in stack[-1]:
                    stack[-1].append(notice)


_recorder = _Recorder()


@contextmanager
def capture() -> Iterator[list[Notice]]:
    """Collect the distinct warnings of one sample."""
    log: list[Notice] = []
    _recorder.start(log)
    try:
        yield log
    finally:
        _recorder.stop()


class Relay:
    """Issues each distinct warning once, and its repeats as one summary."""

    def __init__(self) -> None:
        self._samples: dict[Notice, list[int]] = {}
        self._waiting: list[tuple[Notice, str]] = []

    def add(self, index: int, notices: list[Notice]) -> None:
        for notice in notices:
            if notice not in self._samples:
                self._waiting.append((notice, f"sample {index}"))
            self._samples.setdefault(notice, []).append(index)

    def issue(self) -> None:
        with _recorder.lock:
            # While other threads run samples, the caller's filters are not in force.
            if _recorder.logs.keys() <= {threading.get_ident()}:
                while self._waiting:
                    _warn(*self._waiting.pop(0))

    def finish(self, error: BaseException | None = None) -> None:
        """Issue all that is left, without hiding the error that ended the run."""
        for notice, (_, *others) in self._samples.items():
            if others:
                listed = ", ".join(map(str, sorted(others)[:10]))
                more = f" and {len(others) - 10} more" if len(others) > 10 else ""
                self._waiting.append((notice, f"also in samples {listed}{more}"))
        for notice, where in self._waiting:
            try:
                _warn(notice, where)
            except Warning:
                if error is None:
                    raise


def _warn(notice: Notice, where: str) -> None:
    warning = _build(notice.categories, f"{notice.text} [{where}]")
    warnings.warn_explicit(
        warning, type(warning), notice.filename, notice.lineno, notice.module
    )


def _build(categories: tuple[str, ...], text: str) -> Warning:
    # Only classes that exist already: a name in a file must not trigger an import.
    classes: list[type[Warning]] = [Warning]
    for cls in classes:
        classes.extend(cls.__subclasses__())
    known = {_name(cls): cls for cls in classes}
    for name in categories:
        try:
            return known[name](text)
        except (KeyError, TypeError):
            continue
    return UserWarning(text)


def _name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__name__}"


@lru_cache(maxsize=256)
def _module_of(filename: str) -> str:
    """Find the module name that warning filters match against."""
    for name, module in list(sys.modules.items()):
        if getattr(module, "__dict__", {}).get("__file__") == filename:
            return name
    return "__main__"

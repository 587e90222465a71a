"""What surrounds every public calculation: its report, its bar and its threads."""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import ParamSpec, TypeVar

from . import _progress, _threads
from ._context import setting

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclasses.dataclass(frozen=True)
class Report:
    """How one call was answered. Made by `reports`.

    Attributes
    ----------
    function : str
        The name of the function, such as "conductance".
    solver : str
        "kwant", "modes", "reduced" or "sparse", as `solver` names them. If several
        gave values, they are joined by "+".
    sidebands : int or None
        The cut-off: the farthest sideband that was kept for any value. None if the
        method has no cut-off.
    error : float or None
        The estimated error of the worst value, in the units of `tol`; for a spectrum,
        that of its quasienergies, and for `reflection_invariants` that of det r. None
        if nothing estimated it, as when you set `sidebands`.
    """

    __module__ = "kwant_floquet"

    function: str
    solver: str
    sidebands: int | None
    error: float | None


@dataclasses.dataclass
class _Notes:
    solvers: list[str] = dataclasses.field(default_factory=list)
    cutoffs: list[int] = dataclasses.field(default_factory=list)
    errors: list[float] = dataclasses.field(default_factory=list)


_logs: contextvars.ContextVar[tuple[list[Report], ...]] = contextvars.ContextVar(
    "open logs", default=()
)
_notes: contextvars.ContextVar[_Notes | None] = contextvars.ContextVar(
    "notes of this call", default=None
)


@contextlib.contextmanager
def reports() -> Iterator[list[Report]]:
    """Collect the solver, the cut-off and the estimated error of each calculation.

    Only calls in this thread are seen. In a `sweep` with workers, open it inside
    your function, and return the numbers that you want.

    Yields
    ------
    list of Report
        It gains one entry for each call that returns inside the ``with`` block.

    Examples
    --------
    >>> import kwant_floquet as kf
    >>> driven = kf.lift(kf.models.wire(6).finalized(), 3, {"mu": kf.Square(2, 5)})
    >>> with kf.reports() as log:
    ...     sigma = kf.conductance(driven, 0.1, solver="sparse", sidebands=4)
    >>> log
    [Report(function='conductance', solver='sparse', sidebands=4, error=None)]
    """
    log: list[Report] = []
    with setting(_logs, (*_logs.get(), log)):
        yield log


def note_solver(name: str, window: range | None = None) -> None:
    """Record that a solver has given values, in `window` if it needs one."""
    if (notes := _notes.get()) is not None:
        if name not in notes.solvers:
            notes.solvers.append(name)
        if window is not None:
            notes.cutoffs[:] = [max(*notes.cutoffs, -window[0], window[-1])]


def note_error(error: float) -> None:
    """Record the estimated error of some values, in the units of the result."""
    if (notes := _notes.get()) is not None:
        notes.errors.append(float(error))


def calculation(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a public function that solves something."""

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        notes = _Notes()
        with (
            setting(_notes, notes),
            _progress.bar(function.__name__),
            _threads.one_thread(),
        ):
            result = function(*args, **kwargs)
        report = Report(
            function.__name__,
            "+".join(notes.solvers),
            max(notes.cutoffs, default=None),
            max(notes.errors, default=None),
        )
        for log in _logs.get():
            log.append(report)
        return result

    return call

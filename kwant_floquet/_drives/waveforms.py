"""The waveforms that a parameter can follow."""

from __future__ import annotations

import abc
import contextlib
import contextvars
import math
import numbers
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._context import setting
from .._thresholds import BASIS_ROUNDING, FINEST, SAME_NUMBER

TURN = 2 * math.pi

_is_sampled = contextvars.ContextVar("whether values are being sampled", default=False)


def phase_distance(first: Any, second: float) -> Any:
    """The distance on the circle, in radians; `first` may be an array."""
    return abs((first - second + math.pi) % TURN - math.pi)


class Resolution(NamedTuple):
    """What it takes to see all of a waveform.

    Between the phases `jumps` it is smooth, and `samples` per period resolve it.
    No samples means that it is constant there.
    """

    jumps: tuple[float, ...]
    samples: int


class RoundedStep(NamedTuple):
    """A step between two phases, whose true width is `factor` times their distance."""

    start: float
    stop: float
    factor: float


class Waveform(abc.ABC):
    """A function of the phase Ωt with period 2π.

    The contract: `__call__` gives the values, and `_resolution` says where they jump
    and how finely to sample them. Without the second, a waveform is surveyed as an
    unknown function is. `_kicks` and `_stretched` tell what no sample can show.
    Nothing else may depend on its class.
    """

    @abc.abstractmethod
    def __call__(self, phase: float) -> Any:
        """Return the value at `phase` = Ωt, in radians."""

    def _resolution(self) -> Resolution | None:
        return None

    def _kicks(self) -> tuple[Waveform, list[tuple[float, Any]]]:
        """The waveform between its kicks, and the phase and strength of each."""
        return self, []

    def _stretched(self) -> tuple[Waveform, list[RoundedStep]]:
        """The waveform as phases can hold it, and what that does to narrow steps."""
        return self, []


def known_resolution(waveform: Waveform) -> Resolution | None:
    """What a waveform says of itself, unless a subclass has changed its values."""
    home = next(c for c in type(waveform).__mro__ if "__call__" in vars(c))
    return waveform._resolution() if "_resolution" in vars(home) else None


def _level(name: str, value: Any) -> Any:
    """Copy an array-like value, so that later edits do not change the drive."""
    if isinstance(value, list | np.ndarray):
        value = np.array(value)
    numeric = isinstance(value, numbers.Number) or (
        isinstance(value, np.ndarray) and value.dtype.kind in "iufc"
    )
    if numeric and not np.isfinite(np.asarray(value, complex)).all():
        raise ValueError(f"`{name}` must be finite: remove the NaN or infinity.")
    return value


def numeric_array(value: Any) -> _checks.Array | None:
    """Return `value` as an array, if it is made of numbers and is not ragged."""
    try:
        array = np.array(value)
    except (ValueError, TypeError):
        return None
    return array if array.dtype.kind in "biufc" else None


def _numeric(name: str, value: Any) -> Any:
    if np.asarray(value).dtype.kind not in "iufc":
        raise TypeError(f"`{name}` must be a number or an array, not {value!r:.80}.")
    return _level(name, np.asarray(value) if np.ndim(value) else value)


def _require_one_shape(**values: Any) -> None:
    shapes = [np.shape(value) for value in values.values()]
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        *first, last = (f"`{name}`" for name in values)
        raise ValueError(
            f"{', '.join(first)} and {last} must be numbers or arrays of one shape, "
            f"but their shapes are {shapes}."
        ) from None


class Steps(Waveform):
    """A parameter that holds one value after another.

    Parameters
    ----------
    values : sequence
        The values in the order of time, from t = 0. Each is anything that the
        system's value functions accept: a number, an array, a function.
    fractions : sequence of float
        The share of the period for each value. They are positive and sum to 1.
    """

    def __init__(self, values: Iterable[Any], fractions: ArrayLike) -> None:
        if not np.iterable(values):
            raise TypeError("`values` must be a sequence, with one value per step.")
        self._values = tuple(_level("values", value) for value in values)
        shares = _checks.real_array("fractions", fractions)
        if shares.shape != (len(self._values),) or not self._values:
            raise ValueError(
                "`fractions` must hold one number for each of the "
                f"{len(self._values)} `values`, and there must be at least one."
            )
        if (shares <= 0).any() or abs(shares.sum() - 1) > SAME_NUMBER:
            raise ValueError(
                "`fractions` must be positive and sum to 1, but they are "
                f"{shares.tolist()}. Divide the durations by their sum."
            )
        self._fractions = shares
        self._jumps = TURN * np.cumsum(shares[:-1]) / shares.sum()

    def __call__(self, phase: float) -> Any:
        step = np.searchsorted(self._jumps, phase % TURN, side="right")
        return np.array(self._values)[step] if step.ndim else self._values[step]

    def _resolution(self) -> Resolution:
        return Resolution(tuple(self._jumps.tolist()), 0)

    def _stretched(self) -> tuple[Waveform, list[RoundedStep]]:
        steps, shares = self, self._fractions / self._fractions.sum()
        # Phases cannot hold a narrower step with digits to spare, so it is widened.
        if shares.min() < FINEST and known_resolution(self):
            wider = shares.clip(FINEST)
            steps = Steps(self._values, wider / wider.sum())
        edges = np.r_[0, steps._jumps, TURN].tolist()
        stretches = [
            RoundedStep(start, stop, share * TURN / (stop - start))
            for start, stop, share in zip(edges, edges[1:], shares, strict=False)
            if stop > start
        ]
        # Only the area of a narrow step suffers from the rounding of its ends.
        return steps, [s for s in stretches if abs(s.factor - 1) > 100 * FINEST]

    def __repr__(self) -> str:
        return f"Steps({list(self._values)!r}, {self._fractions.tolist()!r})"


class Square(Steps):
    """A parameter that is `first` for 0 <= t < duty·T, and then `second`.

    Parameters
    ----------
    first, second : number or array
        The two values, in the parameter's own units.
    duty : float
        The share of the period T that `first` lasts, between 0 and 1.
    """

    def __init__(self, first: Any, second: Any, duty: float = 0.5) -> None:
        duty = _checks.real("duty", duty)
        if not 0 < duty < 1:
            raise ValueError(
                f"`duty` must lie strictly between 0 and 1, not at {duty:g}. "
                "Give a constant parameter in `params`."
            )
        levels = _level("first", first), _level("second", second)
        super().__init__(levels, (duty, 1 - duty))

    def __repr__(self) -> str:
        first, second = self._values
        return f"Square({first!r}, {second!r}, duty={self._fractions[0]:g})"


class Cosine(Waveform):
    """A parameter that follows offset + amplitude·cos(harmonic·Ωt + phase).

    Parameters
    ----------
    amplitude, offset : number or array
        In the parameter's own units.
    phase : float or array
        In radians.
    harmonic : int
        The multiple of Ω at which the parameter oscillates.
    """

    def __init__(
        self,
        amplitude: ArrayLike,
        offset: ArrayLike = 0,
        phase: ArrayLike = 0,
        harmonic: int = 1,
    ) -> None:
        self._amplitude = _numeric("amplitude", amplitude)
        self._offset = _numeric("offset", offset)
        self._phase = _checks.real_array("phase", phase)
        self._harmonic = _checks.integer("harmonic", harmonic, 1)
        _require_one_shape(
            amplitude=self._amplitude, offset=self._offset, phase=self._phase
        )

    def __call__(self, phase: float) -> Any:
        wave = np.cos(self._harmonic * np.asarray(phase) + self._phase)
        value = self._offset + self._amplitude * wave
        # Python's scalars multiply tinyarrays many times faster than NumPy's do.
        return value if np.ndim(value) else np.asarray(value).item()

    def _resolution(self) -> Resolution:
        return Resolution((), 8 * self._harmonic)

    def __repr__(self) -> str:
        return (
            f"Cosine({self._amplitude!r}, offset={self._offset!r}, "
            f"phase={self._phase.tolist()!r}, harmonic={self._harmonic})"
        )


class Periodic(Waveform):
    """A parameter that follows any function of the phase.

    Jumps and kinks are found by sampling. A pulse shorter than a thousandth of
    the period can be missed: describe it with `Steps`.

    Parameters
    ----------
    function : callable
        Takes the phase Ωt in [0, 2π) and returns anything that the system's value
        functions accept: a number, an array, a function. Values that are not numbers
        are sampled less finely, at 32 to 512 phases, as a function of `time` is.
    """

    def __init__(self, function: Callable[[float], Any]) -> None:
        if not callable(function):
            raise TypeError(
                f"`function` must be a function of the phase, not {function!r:.80}. "
                "Use kf.Steps for a list of values."
            )
        self._function = function

    def __call__(self, phase: float) -> Any:
        if np.ndim(phase):
            return np.array([self(each) for each in np.asarray(phase)])
        value = self._function(phase % TURN)
        array = numeric_array(value) if isinstance(value, list) else None
        return value if array is None else array

    def __repr__(self) -> str:
        return f"Periodic({getattr(self._function, '__name__', self._function)})"


class Kick(Waveform):
    """A parameter that follows offset + strength·Σₙ δ(t - (n + at)·T).

    It must enter the Hamiltonian linearly. If it multiplies the matrix M, each kick
    turns the state by exp(-i strength M). A period begins just before a kick at 0.

    Parameters
    ----------
    strength : number or array
        In the parameter's own units times inverse energy: for an energy, in radians.
    offset : number, array or waveform
        The value between the kicks. Another `Kick` here adds its own kicks.
    at : float
        The share of the period T that has passed at the kick.
    """

    def __init__(self, strength: ArrayLike, offset: Any = 0, at: float = 0) -> None:
        self._strength = _numeric("strength", strength)
        self._at = _checks.real("at", at)
        self._offset: Any = offset
        if not isinstance(offset, Waveform):
            self._offset = _numeric("offset", offset)
            _require_one_shape(strength=self._strength, offset=self._offset)

    def __call__(self, phase: float) -> Any:
        """Return the value between the kicks, at `phase` = Ωt."""
        if _is_sampled.get():
            raise TypeError(
                "A kf.Kick is called inside a function of time, where its kicks would "
                "be lost. Give it to kf.lift directly, with the rest as its `offset`."
            )
        return self._kicks()[0](phase)

    def _kicks(self) -> tuple[Waveform, list[tuple[float, Any]]]:
        rest = self._offset
        if not isinstance(rest, Waveform):
            rest = Steps([rest + 0.0 * self._strength], [1])
        rest, others = rest._kicks()
        phase = TURN * (self._at % 1)
        is_zero = min(phase, TURN - phase) <= BASIS_ROUNDING
        return rest, [(0.0 if is_zero else phase, self._strength), *others]

    def __repr__(self) -> str:
        return f"Kick({self._strength!r}, offset={self._offset!r}, at={self._at:g})"


@contextlib.contextmanager
def sampling() -> Iterator[None]:
    """Meanwhile, a waveform that samples cannot show refuses to give values."""
    with setting(_is_sampled, True):
        yield


def require_waveform(name: str, value: Any) -> None:
    if isinstance(value, Waveform):
        return
    if isinstance(value, type):
        cure = "Call it with its arguments, as in kf.Cosine(0.5)."
    elif callable(value):
        cure = "Wrap a function of the phase in kf.Periodic."
    else:
        cure = "Give static values in `params`, when you solve."
    raise TypeError(
        f"{name} must be a kf.Square, kf.Steps, kf.Cosine, kf.Kick or kf.Periodic, "
        f"not {value!r:.80}. {cure}"
    )

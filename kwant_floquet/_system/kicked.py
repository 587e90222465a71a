"""What kicks of parameters do to the entries of H(t)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._checks import Array
from .._drives.waveforms import TURN, Waveform
from .._thresholds import BASIS_ROUNDING, SAME_NUMBER

# A kick is probed as a step of so many times Ω·strength: from a slight one, before
# anything can overflow, to one so tall that any saturation shows.
_HEIGHTS = 0.375, 1.0, 2.0**5, 2.0**10, 2.0**20


class Kicks:
    """Splits a drive into what lies `between` its kicks, and those at `phases`."""

    def __init__(self, drive: Mapping[str, Waveform]) -> None:
        self.between: dict[str, Waveform] = {}
        self._strengths: dict[float, dict[str, Any]] = {}
        for name, waveform in drive.items():
            self.between[name], own = waveform._kicks()
            for phase, strength in own:
                same = (p for p in self._strengths if abs(p - phase) <= BASIS_ROUNDING)
                strengths = self._strengths.setdefault(next(same, phase), {})
                strengths[name] = strengths.get(name, 0) + strength
        self.phases = sorted(self._strengths)

    def generator(
        self,
        entries: Callable[[dict[str, Any], float], Array],
        phase: float,
        omega: float,
    ) -> Array:
        """Return the entries of K for the kick at `phase`.

        `entries` takes the values of the driven parameters, and the phase.
        """
        before, after = (
            self._response(
                entries, phase, (phase + side * BASIS_ROUNDING) % TURN, omega
            )
            for side in (-1, 1)
        )
        if abs(after - before).max(initial=0) > SAME_NUMBER * abs(after).max(initial=0):
            raise ValueError(
                f"The kick of {sorted(self._strengths[phase])} multiplies something "
                "that jumps at the same moment, so its strength is ambiguous. Move the "
                "kick with `at`, or give it a term of its own."
            )
        return after

    def _response(
        self,
        entries: Callable[[dict[str, Any], float], Array],
        phase: float,
        beside: float,
        omega: float,
    ) -> Array:
        strengths = self._strengths[phase]
        values = {name: wave(beside) for name, wave in self.between.items()}
        rest = entries(values, beside)
        slope, noise = None, 0.0
        for height in _HEIGHTS:
            rate = height * omega
            raised = {name: values[name] + rate * s for name, s in strengths.items()}
            try:
                with np.errstate(all="ignore"):
                    new = (entries({**values, **raised}, beside) - rest) / rate
            except Exception as error:
                raise _not_linear(strengths) from error
            if slope is not None:
                allowed = SAME_NUMBER * abs(slope).max(initial=0) + noise
                if abs(new - slope).max(initial=0) > allowed:
                    raise _not_linear(strengths)
            # Subtracting the rest leaves its rounding behind.
            slope, noise = new, BASIS_ROUNDING * abs(rest).max(initial=0) / rate
        return np.asarray(slope)


def _not_linear(strengths: Mapping[str, Any]) -> ValueError:
    return ValueError(
        f"H(t) is not linear in the kicked {sorted(strengths)}, and a function of a "
        "delta kick has no meaning. Kick a parameter that multiplies a term of H, or "
        "give the pulse a width with kf.Steps."
    )

"""All that is made once for a small device, and then serves every energy."""

import contextlib
import functools
from collections import Counter

from .._sambe.contacts import Contacts
from .._system.singular import SingularEnergy
from .._tuning import FIT_PRECISION, SOLVES_BEFORE_POLES
from .methods import InSidebands, InTime
from .poles import Poles
from .remainder import Remainder
from .shake_up import ShakeUp


class Stage:
    """One small device, with its method and its checks. The method sees the leads
    within `reach`, and aims at the error `tol`."""

    def __init__(
        self, remainder: Remainder, reach: float, tol: float, is_in_time: bool
    ) -> None:
        self.reach, self.remainder, self.small = reach, remainder, remainder.small
        kind = InTime if is_in_time else InSidebands
        self.method = kind(self.small, reach, FIT_PRECISION * tol)
        self._precision, self._solves = FIT_PRECISION * tol, Counter[range]()
        self._poles: dict[range, Poles] = {}

    @functools.cached_property
    def shake_up(self) -> ShakeUp:
        assert isinstance(self.method, InTime)
        return ShakeUp(self.remainder.compression, self.method.period, self.reach)

    def poles(self, contacts: Contacts, limits: tuple[float, float]) -> Poles | None:
        """Count a solve of an integral. Return the poles, if they pay by now."""
        window = contacts.window
        self._solves[window] += 1
        if self._solves[window] == SOLVES_BEFORE_POLES and not self.small.domains:
            with contextlib.suppress(SingularEnergy):
                poles = Poles(self.small, window, limits, self._precision)
                if poles.error * abs(contacts.entries[2]).max() <= self._precision:
                    self._poles = {window: poles}
        return self._poles.get(window)

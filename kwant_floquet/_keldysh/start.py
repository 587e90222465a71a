"""The frequencies and the window that a bias starts from. These are guesses."""

import math

import numpy as np

from .._accuracy.pairs import pair_errors
from .._accuracy.static import StaticSystem
from .._accuracy.tolerance import Accuracy, check_reach
from .._checks import Array
from .._sambe.sidebands import covering_window, symmetric_window
from .._thresholds import FERMI_TAIL, KELDYSH_SHARE
from .._tuning import LARGEST_DENOMINATOR, LINE_FACTOR
from .bias_point import BiasPoint
from .divided import DividedDevice
from .gauge import Ratios, make_gauge
from .observable import Observable
from .window import Window

Start = tuple[BiasPoint, Window]
# Even the smallest plane would hold two equal energies in such a ratio.
_SIMPLEST = Ratios(2, 2)


class Starts:
    """`swept` is as for a `Gauge`, and the rest as for a `BiasPoint`."""

    def __init__(
        self,
        divided: DividedDevice,
        accuracy: Accuracy,
        is_mean: bool,
        swept: int | None,
        is_local: bool = False,
        observable: Observable | None = None,
    ) -> None:
        self._divided, self._accuracy = divided, accuracy
        self._wanted, self._swept = (is_mean, is_local, observable), swept
        self._pair_margins: dict[range, int] = {}

    def _point(
        self, potentials: Array, temperatures: Array, ratios: Ratios
    ) -> BiasPoint:
        own = potentials, temperatures, self._accuracy.tol, ratios, self._swept
        return BiasPoint(make_gauge(self._divided, *own), self._accuracy, *self._wanted)

    def first(self, potentials: Array, temperatures: Array) -> Start:
        """A step of high order is solved on a plane, if that is smaller. The two agree
        as long as the plane holds no two sidebands of one energy."""
        point, other = (
            self._point(potentials, temperatures, ratios)
            for ratios in (Ratios(math.inf, LARGEST_DENOMINATOR), _SIMPLEST)
        )
        window = self._window(point)
        if self._accuracy.sidebands is None and _has_fewer_frequencies(point, other):
            plane = self._window(other)
            if len(window) > LINE_FACTOR * len(plane) and not plane.has_equal_energies:
                return other, plane
        return point, window

    def on_step(self, point: BiasPoint, window: Window) -> Start | None:
        """Where to start anew, if `window` shows that the bias is on a step. The plane
        would give the mean over its phase."""
        if not point.is_mean or not window.has_equal_energies:
            return None
        ratios, gauge = Ratios(math.inf, int(window.extents.max())), point.gauge
        found = self._point(gauge.potentials, gauge.temperatures, ratios)
        return (
            (found, self._window(found))
            if _has_fewer_frequencies(found, point)
            else None
        )

    def _pair_margin(self, point: BiasPoint) -> tuple[int, int]:
        """The photons within which single harmonics lift particles between far levels,
        which no comparison of nearer windows would show. They add to so many photons
        between the Fermi levels."""
        device, potentials = self._divided.device, point.gauge.potentials
        if not self._divided.is_driven:
            return 0, 0
        low, high = device.with_holes(potentials.min(), potentials.max())
        span = low - device.omega / 2, high + device.omega / 2
        core = covering_window(span, device.omega, 0, 0)
        if core not in self._pair_margins:
            missed = pair_errors(StaticSystem(device), core, 1) / self._accuracy.tol
            self._pair_margins[core] = int((missed > KELDYSH_SHARE).sum())
        return self._pair_margins[core], len(core)

    def _window(self, point: BiasPoint) -> Window:
        gauge, sidebands = point.gauge, self._accuracy.sidebands
        frequencies, further = gauge.frequencies, len(gauge.frequencies) - 1
        if not gauge.omega:
            return Window(frequencies, range(1))
        if sidebands is not None:
            farthest = max(map(abs, point.span(FERMI_TAIL)))
            causes = "bias, temperature and gap"
            check_reach(sidebands, gauge.omega, farthest, "the Fermi level", causes)
            return Window(
                frequencies, symmetric_window(sidebands), (sidebands,) * further
            )
        (pairs, between), margin = self._pair_margin(point), point.first_margin
        if further or (point.stride > 2 and not point.is_chain):
            # The second window is far more costly, so the guess is meant for that.
            margin = max(margin - point.stride, 1)
        margin = max(margin, point.rungs_for(pairs * self._divided.device.omega))
        margin = max(margin, point.far_margin(*point.span(0)))
        rows = np.maximum(
            point.first_rows, gauge.photon[1:] * (pairs and pairs + between)
        )
        return Window(frequencies, point.core, (0,) * further).widened(margin, rows)


def _has_fewer_frequencies(first: BiasPoint, second: BiasPoint) -> bool:
    return len(first.gauge.frequencies) < len(second.gauge.frequencies)

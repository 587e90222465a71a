"""One random device: write it in two ways, and compare its quantities."""

import time
import warnings
from typing import NamedTuple

import numpy as np

from . import crystals, transport
from .chains import Chain
from .crystals import SPECTRA, Crystal
from .styles import REWRITINGS, Style
from .transport import TRANSPORT

# Junctions come twice, since they have only two quantities.
KINDS = "normal", "junction", "hybrid", "wire", "junction", "plane"
# So many quantities of a device are compared in the survey.
QUANTITIES = 5
# Under steps and kicks, these can take many minutes at 1e-3, even in the plain style.
SLOWEST = "heat_current", "absorbed_power", "fano_factor"


class Trial(NamedTuple):
    """`difference` is a share of what is allowed. `remark` is a warning or an error."""

    seed: int
    kind: str
    rewriting: str
    quantity: str
    difference: float
    remark: str
    style: str
    seconds: float

    @property
    def has_failed(self):
        """Whether one of the two calls raised, or they differ with no warning."""
        return np.isnan(self.difference) or (self.difference > 1 and not self.remark)


def quantities(device, style):
    """The names of those that the `device` has in this `style`."""
    if isinstance(device, Crystal):
        return [name for name in SPECTRA if crystals.suits(device, style, name)]
    if not transport.suits(device, style):
        return []
    return [
        name
        for name, quantity in TRANSPORT.items()
        if quantity.suits(device, style)
        and (quantity.adds or not style.partner)
        # Steps lift particles across the partner's whole band, which takes minutes.
        and not (device.drive == "steps" and style.partner > 1 and quantity.power > 0)
    ]


def difference(device, style, name, tol=None):
    if isinstance(device, Crystal):
        return crystals.compare(device, style, name)
    return transport.compare(device, style, name, tol)


def drawn(seed):
    """Return a device, its rewritings, their style, and the generator."""
    rng, kind = np.random.default_rng([seed, 3]), KINDS[seed % len(KINDS)]
    device = (Crystal if kind in ("wire", "plane") else Chain).random(seed, kind)
    while True:
        # Faults hide where two ways of writing meet.
        names = sorted(
            rng.choice(REWRITINGS, rng.integers(1, 3), replace=False).tolist()
        )
        style = Style()
        for name in names:
            style = style.rewritten(name, rng)
        if quantities(device, style):
            return device, names, style, rng


def trials(seed):
    device, rewritings, style, rng = drawn(seed)
    results = []
    for name in rng.permutation(quantities(device, style))[:QUANTITIES].tolist():
        tol = None if rng.random() < 0.3 else 10 ** rng.uniform(-5, -3)
        # Under steps and kicks, errors fall only as a power of the cut-off.
        if device.drive in ("steps", "kick"):
            tol = 1e-2 if name in SLOWEST else tol and max(tol, 1e-3)
        start = time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            try:
                found = difference(device, style, name, tol)
                remark = str(caught[0].message) if caught else ""
            except (ValueError, TypeError, RuntimeError, ArithmeticError) as error:
                found, remark = np.nan, repr(error)
        seconds = time.process_time() - start
        kind = device.kind + ", two gaps" * (
            device.kind == "junction" and device.bands > 1
        )
        where = seed, kind, "+".join(rewritings), name
        results.append(
            Trial(*where, float(found), remark, f"{style}, tol={tol}", seconds)
        )
    return results

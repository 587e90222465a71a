"""A hopping under light, and the check that holes are lit as holes."""

import contextlib
import contextvars
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._checks import Array
from .._context import setting
from .._thresholds import SAME_NUMBER
from .charge import site_matrix

# Kwant may wrap a value function, as wraparound does, so only a call reveals it.
_lit_as: contextvars.ContextVar[dict[Any, Array | None] | None]
_lit_as = contextvars.ContextVar("the charge that each site is lit with", default=None)


class _LitHopping:
    """A value function: `value` times exp(i charge A·`bond`), with A a parameter.

    In the padding of a lead it takes A, and stays dark.
    """

    def __init__(
        self, value: Any, bond: Array, charge: Any, name: str, is_in_lead: bool
    ) -> None:
        self._value, self._bond, self._charge = value, bond, charge
        self.is_in_lead = is_in_lead
        # Kwant's errors quote the name of a value function.
        self.__name__ = getattr(value, "__name__", "hopping")
        self.__signature__ = _signature(value, name)

    @property
    def unlit(self) -> Any:
        return self._value

    def __call__(self, to: Any, source: Any, *arguments: Any) -> Any:
        *own, potential = arguments
        value = self._value(to, source, *own) if callable(self._value) else self._value
        if isinstance(value, list | tuple):
            value = np.array(value)
        if self.is_in_lead:
            return value
        if (record := _lit_as.get()) is not None:
            record[to], record[source] = self._charge or (None, None)
        phase = float(np.dot(potential, self._bond))
        if self._charge is None:
            return value * complex(np.cos(phase), np.sin(phase))
        # Pairing joins opposite charges, whose phases cancel about the bond's middle.
        left, right = (
            np.cos(phase / 2) * np.eye(len(q)) + 1j * np.sin(phase / 2) * q
            for q in self._charge
        )
        return left @ np.atleast_2d(value) @ right


def is_lit_constant(value: Any) -> bool:
    return (
        isinstance(value, _LitHopping)
        and not value.is_in_lead
        and not callable(value.unlit)
    )


def lit_together(hoppings: Sequence[_LitHopping]) -> Callable[[Any], Array]:
    """Return all their blocks as one function of A, far faster than a call for each.

    They have one shape, and each `is_lit_constant`.
    """
    bonds = np.array([hopping._bond for hopping in hoppings])
    blocks = np.array([np.atleast_2d(hopping.unlit) for hopping in hoppings], complex)
    # The parts between electrons and between holes, and the pairing, which stays dark.
    electrons, holes = blocks.copy(), np.zeros_like(blocks)
    if charged := [i for i, hopping in enumerate(hoppings) if hopping._charge]:
        left, right = (
            np.array([hoppings[i]._charge[end] for i in charged]) for end in (0, 1)
        )
        own = blocks[charged]
        even, odd = own + left @ own @ right, left @ own + own @ right
        electrons[charged], holes[charged] = (even + odd) / 4, (even - odd) / 4
    pairing = blocks - electrons - holes

    def at(potential: Any) -> Array:
        factors = np.exp(1j * (bonds @ np.ravel(potential)))[:, None, None]
        return np.asarray(electrons * factors + holes * factors.conj() + pairing)

    return at


def _signature(value: Any, name: str) -> inspect.Signature:
    own = list(inspect.signature(value).parameters) if callable(value) else []
    if name in own:
        raise ValueError(f"A hopping already takes {name!r}: choose another `name`.")
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    names = ["_to", "_source", *own[2:], name]
    return inspect.Signature([inspect.Parameter(each, kind) for each in names])


@contextlib.contextmanager
def holes_lit_as_holes(charge: Any) -> Iterator[None]:
    """Refuse light that, in the hoppings evaluated inside, disagrees with `charge`."""
    record: dict[Any, Array | None] = {}
    with setting(_lit_as, None if charge is None else record):
        yield
    for site, lit_as in record.items():
        if isinstance(charge, Mapping) and site.family not in charge:
            continue
        own = site_matrix("charge", charge, site, None)
        holes = (np.eye(len(own)) - own) / 2
        if holes.any() and (
            lit_as is None
            or (
                lit_as.shape == own.shape
                and abs(holes @ lit_as + holes).max() > SAME_NUMBER
            )
        ):
            raise ValueError(
                f"The holes on {site} are lit as electrons. Pass kf.illuminate the "
                "`charge` that kf.lift has, or that the leads declare."
            )

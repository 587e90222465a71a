"""The ways in which users name sites: lists, Kwant's shapes, and functions."""

import itertools
from collections.abc import Callable, Collection, Iterator
from typing import Any

import kwant
import numpy as np

NOT_A_POSITION = (
    "It is called with a site, and not with a position: write "
    "lambda site: site.pos[0] < 0 in place of lambda pos: pos[0] < 0."
)
# A shape may cover holes and cut corners. One with this many times more sites than
# the system, and so many to spare, is taken to have no end.
_SHAPE_RATIO, _SHAPE_SPARE = 10, 10_000


def _answer(function: Callable[[Any], Any], argument: Any) -> Any:
    """What `function` returns, or the error that it raises."""
    try:
        return function(argument)
    except Exception as error:
        return error


def _is_truth(answer: Any) -> bool:
    return isinstance(answer, bool | np.bool_)


def _in_shape(
    name: str, shape: Callable[[Any], Any], sites: Collection[Any]
) -> set[Any]:
    """The `sites` within what `lat.shape` returns, which Kwant calls with a Builder."""
    most = _SHAPE_RATIO * len(sites) + _SHAPE_SPARE
    found = list(itertools.islice(shape(kwant.Builder()), most))
    if len(found) == most:
        raise ValueError(
            f"{name} is a shape that reaches far beyond the system. Give it an end on "
            "all sides, or use a function of the site."
        )
    return set(found).intersection(sites)


def _by_function(
    name: str, function: Callable[[Any], Any], sites: Collection[Any]
) -> set[Any]:
    chosen = set()
    for site in sites:
        answer = _answer(function, site)
        if getattr(function, "__module__", None) == "kwant.lattice" or isinstance(
            answer, Iterator
        ):
            return _in_shape(name, function, sites)
        if isinstance(answer, Exception):
            raise TypeError(
                f"{name} fails on {site}, with {answer!r:.80}. {NOT_A_POSITION}"
            ) from answer
        if np.size(answer) != 1:
            raise TypeError(
                f"{name} must return True or False, not {answer!r:.80}. "
                + NOT_A_POSITION
            )
        if answer:
            chosen.add(site)
    # A site can be indexed as a position can, so pos[0] == 1 is just always False.
    if len(chosen) in (0, len(sites)):
        places = (_answer(lambda site: function(site.pos), site) for site in sites)
        if len({bool(answer) for answer in places if _is_truth(answer)}) == 2:
            raise TypeError(
                f"{name} tells positions apart, but no sites. {NOT_A_POSITION}"
            )
    return chosen


def selected_sites(name: str, choice: Any, sites: Collection[Any]) -> set[Any]:
    """Return those of `sites` that the argument `name` chooses.

    That is a site, a function of the site, a shape, or a list of any of these.
    """
    if callable(choice):
        return _by_function(name, choice, sites)
    if isinstance(choice, kwant.builder.Site):
        choice = [choice]
    if not np.iterable(choice):
        raise TypeError(
            f"{name} must be a function of the site, such as lambda site: "
            f"site.pos[0] < 0, or a list of sites, not {choice!r:.80}."
        )
    chosen = set()
    for site in choice:
        if callable(site):
            chosen |= _by_function(name, site, sites)
        elif isinstance(site, kwant.builder.Site | int) and site in sites:
            chosen.add(site)
        else:
            raise ValueError(
                f"{name} names {site!s:.80}, which is no site of the scattering "
                "region. The lead's own sites need not be named."
            )
    return chosen

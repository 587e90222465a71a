"""Telling installed libraries from the user's own code."""

import site
import sys
import sysconfig
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .._stored import stored_name

# Libraries even when they run from a source tree.
KWANT_PACKAGES = ("kwant", "kwant_floquet")


def is_library(module: str | None) -> bool:
    """Tell whether the named module is part of Python or of an installed package."""
    top = (module or "").partition(".")[0]
    if top in KWANT_PACKAGES:
        return True
    if top in ("", "__main__", "__mp_main__"):
        return False
    loaded = sys.modules.get(top)
    spec = find_spec(top) if loaded is None else getattr(loaded, "__spec__", None)
    if spec is None:
        return False
    if spec.origin in ("built-in", "frozen"):
        return True
    places = [spec.origin] if spec.origin else spec.submodule_search_locations
    return bool(places) and all(map(_is_installed, places or ()))


def library_name(obj: Any) -> str | None:
    """Return the name under which a library offers this function or class."""
    module = getattr(obj, "__module__", None)
    name = getattr(obj, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str) and is_library(module)):
        return None
    found: Any = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, part, None)
    # Types such as NoneType claim to be in builtins and are not.
    if found is obj or (module == "builtins" and isinstance(obj, type)):
        return stored_name(module, name)
    return None


@cache
def _is_installed(location: str) -> bool:
    path = Path(location).resolve()
    if {"site-packages", "dist-packages"} & {*path.parts, *Path(location).parts}:
        return True
    roots = [sysconfig.get_path("stdlib"), site.getusersitepackages()]
    return any(path.is_relative_to(Path(root).resolve()) for root in roots)

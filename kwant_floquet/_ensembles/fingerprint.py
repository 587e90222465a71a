"""A digest of code and data that is the same in every process.

Pickles will not do: they hold line numbers, paths, caches and hash order, and
only the name of an importable function. The digests are part of the checkpoint
format and must never change.
"""

import copyreg
import enum
import functools
import hashlib
import importlib
import pickle
import struct
import sys
import types
from collections.abc import Iterable
from contextlib import suppress
from importlib.util import resolve_name
from typing import Any

import numpy as np
from kwant.builder import Site
from scipy import sparse

from .._stored import stored_state
from . import bytecode
from .kwant_state import kwant_state
from .origins import KWANT_PACKAGES, is_library, library_name

# Entries of a class or module that hold locations, documentation or caches.
_BOOKKEEPING = {"_abc_impl"} | {
    f"__{name}__"
    for name in """abstractmethods all annotations builtins cached dataclass_fields
    dataclass_params doc file firstlineno loader module orig_bases parameters path
    slotnames spec static_attributes type_params warningregistry""".split()  # noqa: SIM905
}
_LRU_CACHE = type(functools.cache(len))
_DICT_VIEWS: tuple[type, ...] = (type({}.keys()), type({}.values()), type({}.items()))


class FingerprintError(Exception):
    """An object's contents cannot be read."""


def fingerprint(obj: Any, overlooked: set[str] | None = None) -> str:
    """Return a hexadecimal digest of an object and all that it depends on.

    Given `overlooked`, return the first release's, and add to it what that misses.
    """
    try:
        return _Walker(overlooked).digest(obj).hex()
    except Exception as error:  # An object's own __reduce__ may raise anything.
        raise FingerprintError(str(error)) from error


def imported_globals(*objects: Any) -> dict[tuple[str, str], str]:
    """Digest what some objects use from the user's importable modules."""
    walker = _Walker()
    for obj in objects:
        with suppress(Exception):
            walker.digest(obj)
    digests = {}
    for module, name in walker.reads:
        with suppress(Exception):
            digests[module, name] = _global_digest(module, name)
    return digests


def changed_globals(expected: dict[tuple[str, str], str]) -> list[str]:
    """Name those of another process's `imported_globals` that differ here."""
    changed = []
    for (module, name), digest in expected.items():
        # What is absent here has travelled by value, or will fail loudly.
        with suppress(Exception):
            if _global_digest(module, name) != digest:
                changed.append(f"{module}.{name}")
    return sorted(changed)


def _global_digest(module: str, name: str) -> str:
    value = getattr(importlib.import_module(module), name)
    if isinstance(value, types.FunctionType):  # Its globals have their own entries.
        return fingerprint((*_own_parts(value), vars(value)))
    return fingerprint(value)


def _hash(tag: str, data: bytes) -> bytes:
    return hashlib.blake2b(tag.encode() + b"\0" + data, digest_size=16).digest()


def _atom(obj: Any) -> bytes | None:
    kind = type(obj)
    if kind is int or kind is np.int64:
        return _hash("int", b"%x" % obj)
    if kind is float or kind is np.float64:
        return _hash("float", b"nan" if obj != obj else struct.pack("<d", obj))
    if kind is complex or kind is np.complex128:
        return _hash("complex", struct.pack("<dd", obj.real, obj.imag))
    if kind is str or kind is np.str_:
        return _hash("str", obj.encode(errors="surrogatepass"))
    if kind is bytes or kind is bytearray:
        return _hash("bytes", bytes(obj))
    if kind is bool or kind is np.bool_ or obj is None or obj is ...:
        return _hash("constant", str(obj).encode())
    return None


def _own_parts(function: types.FunctionType) -> list[Any]:
    cells: list[tuple[Any, ...]] = []
    for cell in function.__closure__ or ():
        try:
            cells.append((cell.cell_contents,))
        except ValueError:  # The variable is not assigned yet.
            cells.append(())
    return [function.__code__, (function.__defaults__, function.__kwdefaults__), cells]


class _Walker:
    """Digests each object from the digests of its parts."""

    def __init__(self, overlooked: set[str] | None = None) -> None:
        self._overlooked = overlooked
        self.reads: set[tuple[str, str]] = set()
        # Holds the objects too, so that their ids are not reused.
        self._done: dict[int, tuple[bytes, Any]] = {}
        self._open: dict[int, int] = {}

    def digest(self, obj: Any) -> bytes:
        if (atom := _atom(obj)) is not None:
            return atom
        key = id(obj)
        if key in self._done:
            return self._done[key][0]
        if key in self._open:
            return _hash("cycle", b"%d" % (len(self._open) - self._open[key]))
        self._open[key] = len(self._open)
        digest = self._data(obj) or self._program(obj) or self._instance(obj)
        del self._open[key]
        self._done[key] = digest, obj
        return digest

    def _join(self, tag: str, parts: Iterable[Any]) -> bytes:
        return _hash(tag, b"".join([self.digest(part) for part in parts]))

    def _unordered(self, mapping: dict[Any, Any]) -> bytes:
        # Values are visited in a fixed order, which matters if they form cycles.
        items = sorted(
            ((self.digest(key), value) for key, value in mapping.items()),
            key=lambda item: item[0],
        )
        return _hash("mapping", b"".join([k + self.digest(v) for k, v in items]))

    def _data(self, obj: Any) -> bytes | None:
        kind = type(obj)
        if kind is tuple or kind is list:
            return self._join(kind.__name__, obj)
        if kind is Site:
            return self._join("site", (obj.family, obj.tag))
        if kind is dict or kind is types.MappingProxyType:
            # Order counts: a function may iterate over the dict.
            return self._join("dict", obj.items())
        if kind is set or kind is frozenset:
            return _hash("set", b"".join(sorted(map(self.digest, obj))))
        if kind in _DICT_VIEWS:
            return self._join("view", obj)
        if kind in (np.ndarray, np.matrix, np.memmap) or isinstance(obj, np.generic):
            tag = "matrix" if kind is np.matrix else "array"
            return self._join(tag, self._array(np.asarray(obj)))
        if sparse.issparse(obj):
            # Using a sparse matrix may sort its indices and set flags.
            coo = obj.tocoo(copy=True)
            coo.sum_duplicates()
            places = np.array(getattr(coo, "coords", None) or (coo.row, coo.col), "<i8")
            return self._join("sparse", (kind, coo.shape, places, coo.data))
        return None

    def _array(self, array: Any) -> tuple[Any, ...]:
        dtype = array.dtype.newbyteorder("<") if array.dtype.kind in "iufc" else None
        if array.dtype.names:
            return tuple((name, array[name]) for name in array.dtype.names)
        if array.dtype.hasobject:
            return "object", array.shape, array.ravel().tolist()
        if array.dtype.char in "gG":  # Long doubles have arbitrary padding bytes.
            return array.dtype.char, array.shape, [str(x) for x in array.flat]
        array = array if dtype is None else array.astype(dtype, copy=False)
        return array.dtype.str, array.shape, _hash("raw", array.tobytes())

    def _program(self, obj: Any) -> bytes | None:
        if isinstance(obj, types.CodeType):
            further = bytecode.further_inputs(obj)
            if "sys.argv" in further:
                self.reads.add(("sys", "argv"))
            if self._overlooked is not None:
                self._overlooked.update(further)
                further = {}
            return self._join("code", (*bytecode.behaviour(obj), *further.items()))
        # Each process seeds it anew, and every scipy.stats distribution holds it.
        if obj is np.random.mtrand._rand and self._overlooked is None:
            return self._join("library", ["numpy.random"])
        if isinstance(obj, types.ModuleType):
            if is_library(obj.__name__):
                return self._join("library", [obj.__name__])
            contents = self._namespace(obj)
            for entry in contents:
                self._note(obj.__name__, entry)
            return self._unordered(contents)
        if callable(obj) and (name := library_name(obj)):
            return self._join("library", [name])
        if isinstance(obj, types.FunctionType):
            return self._function(obj)
        if isinstance(obj, type):
            self._note(obj.__module__, obj.__qualname__)
            members = self._unordered(self._namespace(obj))
            return self._join("class", (obj.__name__, obj.__bases__, members))
        if isinstance(obj, types.MethodType):
            return self._join("method", (obj.__func__, obj.__self__))
        if isinstance(obj, staticmethod | classmethod | _LRU_CACHE):
            return self._join(type(obj).__name__, [obj.__wrapped__])
        if isinstance(obj, property):
            return self._join("property", (obj.fget, obj.fset))
        if isinstance(obj, functools.cached_property):
            return self._join("property", [obj.func])
        if isinstance(obj, types.MemberDescriptorType | types.GetSetDescriptorType):
            return self._join("slot", [obj.__name__])
        if isinstance(obj, enum.Enum):
            return self._join("enum", (type(obj), obj.name, obj.value))
        if isinstance(obj, np.vectorize):  # It caches a ufunc when first called.
            parts = (obj.pyfunc, obj.otypes, obj.excluded, obj.signature)
            return self._join("vectorize", parts)
        return None

    def _namespace(self, obj: Any) -> dict[str, Any]:
        return {k: v for k, v in vars(obj).items() if k not in _BOOKKEEPING}

    def _note(self, module: Any, name: str) -> None:
        if module in sys.modules and module != "__main__" and not is_library(module):
            self.reads.add((module, name))

    def _function(self, function: types.FunctionType) -> bytes:
        code, scope = function.__code__, function.__globals__
        self._note(function.__module__, function.__qualname__)
        parts = _own_parts(function)
        home = scope.get("__name__", "")
        # A closure made by a library: that library's globals are its own affair.
        if is_library(home) and getattr(sys.modules.get(home), "__dict__", 0) is scope:
            return self._join("closure", [home, *parts])
        for name, *attributes in bytecode.global_reads(code):
            if name in scope and name not in (*_BOOKKEEPING, "__name__"):
                self._note(home, name)
                parts.append((name, self._follow(scope[name], attributes)))
        for name, names, level in bytecode.imports(code):
            name = resolve_name("." * level + name, scope.get("__package__"))
            if not is_library(name):
                with suppress(ImportError):
                    parts.append(__import__(name, fromlist=names))
        return self._join("function", [*parts, self._unordered(vars(function))])

    def _follow(self, value: Any, attributes: list[str]) -> Any:
        """Narrow ``module.name`` down to the one thing that is read."""
        for name in attributes:
            if not isinstance(value, types.ModuleType) or name not in vars(value):
                break
            if is_library(value.__name__):
                break
            self._note(value.__name__, name)
            value = vars(value)[name]
        return value

    def _instance(self, obj: Any) -> bytes:
        kind = type(obj)
        if (defining := kwant_state(obj)) is not None:
            return self._join("kwant", (kind, self._attributes(kind, defining, True)))
        reducer = copyreg.dispatch_table.get(kind)
        reduced: Any = reducer(obj) if reducer else obj.__reduce_ex__(4)
        if isinstance(reduced, str):  # The name of a global, such as a C function.
            pickle.dumps(obj)  # Raises unless the name really leads to the object.
            module = getattr(obj, "__module__", None)
            wrapped = getattr(obj, "__wrapped__", None)
            return self._join("global", (kind, module, reduced, wrapped))
        build, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        if isinstance(state, dict):
            ours = kind.__module__.partition(".")[0] in KWANT_PACKAGES
            state = stored_state(obj, state, self._overlooked is not None)
            state = self._attributes(kind, state, ours)
        elif state is None:
            state = self._unordered({})
        contents = list(items or ()), list(pairs or ())
        return self._join("object", (kind, build, arguments, state, contents))

    def _attributes(self, kind: type, state: dict[Any, Any], sort: bool) -> bytes:
        """Digest attributes; `sort` ignores the order within those that are dicts."""
        return self._unordered(
            {
                name: self._unordered(value) if sort and type(value) is dict else value
                for name, value in state.items()
                if not isinstance(
                    getattr(kind, str(name), None), functools.cached_property
                )
            }
        )

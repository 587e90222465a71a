"""What a code object does and reads, apart from where it was written."""

import dis
import os
import sys
from bisect import bisect_left
from collections.abc import Iterator
from itertools import takewhile
from types import CodeType
from typing import Any

_PADDING = ("NOP", "EXTENDED_ARG")
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_NAMED = {*dis.hasconst, *dis.hasname}
_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_ARGUMENT_READERS = {"argv", "orig_argv", "parse_args", "parse_known_args"}


def behaviour(code: CodeType) -> tuple[Any, ...]:
    """Describe code without its name, docstring, file and line numbers."""
    steps = _steps(code)
    offsets = [step.offset for step in steps]
    body = []
    argument: Any
    for step, following in zip(steps, [*steps[1:], steps[-1]], strict=True):
        if following.opname == "STORE_NAME" and following.argval == "__firstlineno__":
            continue
        if step.opcode in _JUMPS:
            argument = bisect_left(offsets, step.argval)
        else:
            argument = step.argval if step.opcode in _NAMED else step.arg
        body.append((step.opname, argument))
    handlers = [
        [bisect_left(offsets, at) for at in (entry.start, entry.end, entry.target)]
        for entry in dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    ]
    return (
        body,
        handlers,
        code.co_varnames,
        code.co_freevars,
        code.co_argcount,
        code.co_posonlyargcount,
        code.co_kwonlyargcount,
        code.co_flags & 0x0C,  # *args and **kwargs
    )


def further_inputs(code: CodeType) -> dict[str, Any]:
    """Return what decides the results of code, and is missing from `behaviour`."""
    found: dict[str, Any] = {}
    # Python 3.11 does not resolve the names in f(name=...).
    calls = [s for s in _steps(code) if s.opname == "KW_NAMES"]
    if names := [
        code.co_consts[s.arg or 0] for s in calls if type(s.argval) is not tuple
    ]:
        found["keyword names"] = names
    if _ARGUMENT_READERS.intersection(code.co_names):
        found["sys.argv"] = sys.argv[1:]
    if {"environ", "getenv"}.intersection(code.co_names):
        found["environment variables"] = {
            name: value
            for name, value in sorted(os.environ.items())
            if name in code.co_consts
        }
    return found


def global_reads(code: CodeType) -> Iterator[tuple[str, ...]]:
    """Yield each global name that is read, with the attributes read from it."""
    for steps in _blocks(code):
        for at, step in enumerate(steps):
            if step.opname in _GLOBAL_LOADS:
                rest = (steps[i] for i in range(at + 1, len(steps)))
                chain = takewhile(lambda s: s.opname in _ATTRIBUTE_LOADS, rest)
                yield (step.argval, *(s.argval for s in chain))


def imports(code: CodeType) -> Iterator[tuple[str, Any, int]]:
    """Yield the name, from-list and level of each import statement."""
    for steps in _blocks(code):
        for at, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                yield step.argval, steps[at - 1].argval, steps[at - 2].argval


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [s for s in dis.get_instructions(code) if s.opname not in _PADDING]


def _blocks(code: CodeType) -> Iterator[list[dis.Instruction]]:
    yield _steps(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _blocks(constant)

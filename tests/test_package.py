"""The package as a whole: its import, its public names and its layers."""

import ast
import importlib.util
import inspect
import pydoc
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import kwant_floquet as kf
from kwant_floquet._drives.waveforms import Waveform

DOCS = Path(__file__).parents[1] / "docs"
PACKAGE = Path(kf.__file__).parent
LAYERS = [
    ["_checks", "_context", "_thresholds", "_tuning"],
    ["_arrays", "_memory", "_progress", "_threads"],
    ["_calls"],
    ["_drives"],
    ["_system"],
    ["_sambe"],
    ["_evolution"],
    ["_accuracy"],
    ["_compression"],
    ["_solvers"],
    ["_keldysh"],
    ["_observables", "_spectrum"],
    ["models", "plotting"],
    ["_stored"],
    ["_ensembles"],
    ["__init__", "_cli", "__main__"],
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def test_import_is_silent_and_light():
    script = (
        "import sys, warnings\n"
        "with warnings.catch_warnings(action='ignore'): import kwant\n"
        "import kwant_floquet\n"
        "assert not {'matplotlib.pyplot', 'loky', 'dask', 'qutip'} & set(sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")


@pytest.mark.parametrize("path", sorted(PACKAGE.rglob("*.py")), ids=lambda p: p.stem)
def test_each_layer_imports_only_from_those_before_it(path):
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            relative = "." * node.level + (node.module or "")
            module = importlib.util.resolve_name(relative, ".".join(parts[:-1]))
            for alias in node.names:
                target = f"{module}.{alias.name}".split(".")[1]
                assert DEPTH.get(target, DEPTH["__init__"]) <= DEPTH[parts[1]], module


PUBLIC = {
    f"{prefix}{name}": getattr(module, name)
    for prefix, module in [("", kf), ("models.", kf.models), ("plotting.", kf.plotting)]
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
METHODS = {
    f"{name}.{key}": member
    for name, thing in PUBLIC.items()
    if inspect.isclass(thing)
    for key, member in vars(thing).items()
    if inspect.isfunction(member) and not key.startswith("_")
}


def documented_arguments(thing):
    """The names that head the entries under "Parameters", in NumPy's format."""
    text = inspect.getdoc(thing) + "\n\nEnd\n---"
    section = re.search(r"^Parameters\n-+\n(.*?)^\w[\w ]*\n---", text, re.S | re.M)
    heads = re.findall(r"^(\S.*?)(?: : .*)?$", section[1] if section else "", re.M)
    return sorted(name.strip(" *") for head in heads for name in head.split(","))


@pytest.mark.parametrize("name", [*PUBLIC, *METHODS])
def test_docstring_lists_exactly_the_arguments(name):
    thing = {**PUBLIC, **METHODS}[name]
    assert thing.__doc__
    # Of the classes, users make only waveforms.
    if inspect.isfunction(thing) or issubclass(thing, Waveform):
        arguments = set(inspect.signature(thing).parameters) - {"self"}
        assert documented_arguments(thing) == sorted(arguments)


@pytest.mark.parametrize("name", PUBLIC)
def test_help_shows_short_signatures(name):
    """Evaluated, one `ArrayLike` is 300 characters of NumPy's private types."""
    text = pydoc.render_doc(PUBLIC[name], renderer=pydoc.plaintext)
    for signature in re.findall(r"^[ |]*\w+(\(.*:.*)$", text, re.M):
        assert not re.search(r"numpy\.|typing\.|collections\.|kwant_floquet", signature)


def test_annotations_can_still_be_evaluated():
    for function in filter(inspect.isfunction, [*PUBLIC.values(), *METHODS.values()]):
        assert "return" in typing.get_type_hints(function)


def test_interface_page_lists_exactly_the_public_names():
    rows = re.findall(
        r"^\| (`.*?) \|", (DOCS / "interface.md").read_text("utf-8"), re.M
    )
    listed = {name for row in rows for name in re.findall(r"`([\w.]+)[`(]", row)}
    assert listed == set(PUBLIC)


def test_reference_lists_exactly_the_public_names():
    page = (DOCS / "api.rst").read_text("utf-8")
    listed = re.findall(r"^\.\. auto\w+:: (?:kwant_floquet\.)?(\w+)$", page, re.M)
    assert sorted(listed) == sorted(kf.__all__)


def test_citation_has_this_version():
    citation = (DOCS.parent / "CITATION.cff").read_text("utf-8")
    assert f"version: {kf.__version__}" in citation.splitlines()

"""The package as a whole: its import, its public names and its layers."""

import ast
import importlib.util
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import kwant_floquet as kf

PACKAGE = Path(kf.__file__).parent
LAYERS = [
    ["_checks", "_context"],
    ["_arrays", "_memory", "_progress", "_threads"],
    ["_calls"],
    ["_drives"],
    ["_system"],
    ["_sambe"],
    ["_evolution"],
    ["_accuracy"],
    ["_reduction"],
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


@pytest.mark.parametrize("module", [kf, kf.models, kf.plotting])
def test_public_names_are_documented(module):
    manual = (Path(__file__).parents[1] / "docs/interface.md").read_text("utf-8")
    for name in module.__all__:
        thing = getattr(module, name)
        assert thing.__doc__ and name in manual, name
        if inspect.isfunction(thing):
            for argument in inspect.signature(thing).parameters:
                assert argument in thing.__doc__, (name, argument)

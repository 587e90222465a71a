"""The tutorials run, their claims hold, and their plots are there to be read."""

import importlib.util
import os
import re
import sys
from pathlib import Path

import pytest

import kwant_floquet as kf
import tutorial_claims

nbformat = pytest.importorskip("nbformat")
pytest.importorskip("nbclient")
pytest.importorskip("ipykernel")

_spec = importlib.util.spec_from_file_location(
    "execute", Path(__file__).parents[1] / "tutorials" / "execute.py"
)
runner = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(runner)

each_notebook = pytest.mark.parametrize(
    "path", runner.notebooks(), ids=lambda path: path.stem
)


@pytest.fixture(autouse=True)
def same_package(monkeypatch):
    """Let kernels, which start in another folder, import the package and the claims."""
    package, tests = Path(kf.__file__).resolve().parents[1], Path(__file__).parent
    folders = [str(package), str(tests), os.getenv("PYTHONPATH")]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, folders)))


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def plots(notebook):
    """The number of plots below each code cell."""
    return [
        sum("image/png" in output.get("data", {}) for output in cell.outputs)
        for cell in code_cells(notebook)
    ]


def claim_cell(tutorial, cell):
    return nbformat.v4.new_code_cell(
        "import tutorial_claims\n"
        f"tutorial_claims.check({tutorial}, {cell!r}, globals())"
    )


def test_all_tutorials_are_found():
    assert [path.name[0] for path in runner.notebooks()] == list("1234567")


@pytest.mark.notebook
@each_notebook
def test_claims_hold_and_the_stored_plots_are_drawn(path):
    notebook, tutorial = nbformat.read(path, as_version=4), int(path.name[0])
    stored, own_cells = plots(notebook), code_cells(notebook)
    checks = {
        cell.id: claim_cell(tutorial, cell.id)
        for cell, count in zip(own_cells, stored, strict=True)
        if count or cell.id in tutorial_claims.CLAIMS[tutorial]
    }
    # Each plot needs a claim, and each claim its cell.
    assert set(checks) == set(tutorial_claims.CLAIMS[tutorial])
    notebook.cells = [
        each for cell in own_cells for each in (cell, checks.get(cell.id)) if each
    ]
    runner.execute(notebook)
    assert [cell.outputs[0].text.strip() for cell in checks.values()] == list(checks)
    notebook.cells = own_cells
    assert plots(notebook) == stored


def test_a_false_claim_fails():
    variables = {"by_hand": 0.5, "ours": 0.5 + 1e-9}
    with pytest.raises(AssertionError):
        exec(claim_cell(2, "sambe").source, variables)


@each_notebook
def test_is_stored_with_plots_and_nothing_of_the_machine(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert sum(plots(notebook)) >= 2
    for count, cell in enumerate(code_cells(notebook), 1):
        assert cell.execution_count == count, "Run `make tutorials`."
        assert "execution" not in cell.metadata
        for output in cell.outputs:
            assert output.output_type != "error" and output.get("name") != "stderr"
            text = output.get("text") or output.data["text/plain"]
            assert not re.search(r"(^|[\s'\"])/\w+/|\w:\\| at 0x", text)


@each_notebook
def test_uses_only_the_public_interface_and_no_assertion(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    code = "\n".join(cell.source for cell in cells)
    assert set(re.findall(r"\bkf\.(\w+)", code)) <= set(kf.__all__)
    assert not re.search(r"\._[a-z]", code)
    assert "assert" not in code, "Claims belong in tutorial_claims.py."


class TestRunner:
    @pytest.fixture
    def write(self, tmp_path, monkeypatch):
        monkeypatch.setattr(runner, "FOLDER", tmp_path)

        def write(name, code):
            path = tmp_path / f"{name}.ipynb"
            cells = [nbformat.v4.new_code_cell(code)]
            nbformat.write(nbformat.v4.new_notebook(cells=cells), path)
            return path

        return write

    def test_stores_the_chosen_notebook(self, write, tmp_path, monkeypatch, capsys):
        # An installed kernel of the usual name must not be the one that runs.
        decoy = tmp_path / "kernels" / "python3"
        decoy.mkdir(parents=True)
        (decoy / "kernel.json").write_text('{"argv": ["no-such-python"]}')
        monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
        code = "import sys, warnings; print(sys.prefix); warnings.warn('aside')"
        chosen, other = write("1_chosen", code), write("2_other", "1 / 0")
        before = other.read_bytes()

        assert runner.main(["1"]) == 0
        (output,) = nbformat.read(chosen, as_version=4).cells[0].outputs
        assert output.text.strip() == sys.prefix
        assert "aside" in capsys.readouterr().err
        assert other.read_bytes() == before

    @pytest.mark.parametrize(
        "code",
        [
            "assert False, 'the cause'",
            "import warnings, kwant_floquet as kf\n"
            "warnings.warn('the cause', kf.AccuracyWarning)",
        ],
        ids=["error", "accuracy"],
    )
    def test_failure_leaves_the_file_alone(self, write, code, capsys):
        path = write("broken", code)
        before = path.read_bytes()
        assert runner.main([]) == 1
        assert "the cause" in capsys.readouterr().err
        assert path.read_bytes() == before

    def test_unknown_name_lists_the_known(self, write, capsys):
        write("1_known", "")
        with pytest.raises(SystemExit):
            runner.main(["7"])
        assert "1_known" in capsys.readouterr().err

"""Run the tutorials, and store their outputs in place.

    python tutorials/execute.py                  # all of them
    python tutorials/execute.py 1_sum_rule 4     # by name, or by its beginning

A notebook that raises an error or misses a tolerance is left as it was.
What the notebooks claim is checked by tests/tutorial_claims.py.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

FOLDER = Path(__file__).resolve().parent
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


class MissedTolerance(Exception):
    """A cell issued an AccuracyWarning."""


def notebooks():
    return sorted(FOLDER.glob("*.ipynb"))


def execute(notebook):
    """Run the cells of `notebook`, and replace their outputs.

    Warnings and progress bars hold paths and timings, so what a cell writes to
    stderr is passed on to this process's stderr, and not stored.
    """
    # With no folders to search, "python3" is the kernel of this very interpreter.
    manager = AsyncKernelManager(
        kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[])
    )
    client = NotebookClient(
        notebook, km=manager, timeout=None, record_timing=False, coalesce_streams=True
    )
    with tempfile.TemporaryDirectory() as folder:
        # The user's IPython profile and Matplotlib backend must not shape the outputs.
        env = {**os.environ, "IPYTHONDIR": str(Path(folder, "ipython"))}
        env.pop("MPLBACKEND", None)
        if os.name == "posix":
            # Sockets in our own folder, so that the kernel opens no port.
            manager.transport, manager.ip = "ipc", str(Path(folder, "kernel"))
        client.execute(cwd=folder, env=env, cleanup_kc=True)

    for cell in notebook.cells:
        if cell.cell_type != "code":
            continue
        notices = [out for out in cell.outputs if out.get("name") == "stderr"]
        cell.outputs = [out for out in cell.outputs if out not in notices]
        for notice in notices:
            if "AccuracyWarning" in notice.text:
                raise MissedTolerance(notice.text)
            print(notice.text, end="", file=sys.stderr)
    notebook.metadata = nbformat.from_dict(METADATA)


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="the notebooks to run (default: all)")
    paths = []
    for name in parser.parse_args(argv).names:
        matches = [p for p in notebooks() if p.name.startswith(Path(name).name)]
        if not matches:
            known = ", ".join(path.stem for path in notebooks())
            parser.error(f"there is no tutorial {name!r}: choose from {known}")
        paths += matches

    status = 0
    for path in dict.fromkeys(paths or notebooks()):
        print(f"Running {path.name}", flush=True)
        notebook = nbformat.read(path, as_version=4)
        try:
            execute(notebook)
            nbformat.write(notebook, path)
        except (CellExecutionError, MissedTolerance) as error:
            print(f"{path.name} failed, and is unchanged:\n{error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())

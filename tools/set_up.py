"""Bring .venv up to date: Kwant, kwant_floquet, and the extras named as arguments.

The Makefile runs this before each target. With nothing to do, it prints nothing.
"""

import hashlib
import importlib.util
import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
STATE = VENV / "set_up.json"
LOG = VENV / "set_up.log"
WHEELS = VENV / "wheels"
PINS = ROOT / "tools" / "constraints.txt"
# The interpreter behind .venv, if that is what runs this script.
BASE_PYTHON = Path(sys.executable).resolve()
PIP = [PYTHON, "-m", "pip", "--disable-pip-version-check", "--no-input"]
INSTALL = [*PIP, "install", "--constraint", PINS]

NO_COMPILER = """\
{needed}, and no working {language} compiler was found (tried: {tried}).
Install one, or name it in {variable}, and run make again.
  Debian, Ubuntu: apt install build-essential
  Fedora:         dnf install gcc gcc-c++
  macOS:          xcode-select --install"""
NO_HEADERS = """\
Kwant is built from source, and the headers of {python} (Python.h) are missing.
Install them and run make again.
  Debian, Ubuntu: apt install python3-dev
  Fedora:         dnf install python3-devel"""
NO_VENV = """\
{python} cannot create environments: its venv or ensurepip module is missing.
Install it and run make again.
  Debian, Ubuntu: apt install python3-venv"""


def succeeds(*command):
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def compiler(variable):
    """The command that setuptools will use for CC or CXX."""
    return shlex.split(
        os.environ.get(variable) or sysconfig.get_config_var(variable) or "cc"
    )


def compiles(variable, name, header):
    include = "-I" + sysconfig.get_path("include")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, name)
        source.write_text(f"#include <{header}>\nint main(void) {{ return 0; }}\n")
        return succeeds(*compiler(variable), include, source, "-o", f"{folder}/out")


def no_compiler(needed, language, variable):
    tried = compiler(variable)[0]
    return NO_COMPILER.format(
        needed=needed, language=language, tried=tried, variable=variable
    )


def check_build_tools():
    if not compiles("CC", "probe.c", "stdio.h"):
        sys.exit(no_compiler("Kwant is built from source", "C", "CC"))
    if not compiles("CC", "probe.c", "Python.h"):
        sys.exit(NO_HEADERS.format(python=BASE_PYTHON))


def digest(*parts):
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def save(state, **changes):
    state.update(changes)
    draft = STATE.with_suffix(".new")
    draft.write_text(json.dumps(state))
    draft.replace(STATE)


def step(state, title, *command, diagnosis=None):
    """Run a command into the log, and stop with its last lines if it fails."""
    print(f"{title} ...", flush=True)
    save(state, interrupted=True)
    with LOG.open("w") as log:
        code = subprocess.run(command, stdout=log, stderr=log, cwd=ROOT).returncode
    # A command that was killed may have left half a package behind.
    save(state, interrupted=code < 0)
    if code:
        tail = "\n".join(LOG.read_text(errors="replace").splitlines()[-25:])
        sys.exit(diagnosis or f"{tail}\n\n{title} failed. The whole log is in {LOG}.")


def environment():
    """Return the state of .venv, after creating it anew if it cannot be trusted."""
    identity = digest(str(ROOT), str(BASE_PYTHON), sys.version, PINS.read_text())
    if STATE.exists():
        state = json.loads(STATE.read_text())
    else:
        others = set(VENV.glob("*")) - {STATE.with_suffix(".new")}
        state = {"ours": not others, "identity": None, "interrupted": False}
    same = state["identity"] == identity
    if same and not state["interrupted"] and state.get("created") and PYTHON.exists():
        return state

    fresh = {"ours": state["ours"], "identity": identity, "interrupted": False}
    if not state["ours"]:
        # The user made this one, so it is completed but never emptied.
        if not succeeds(*PIP, "--version"):
            sys.exit(f"{VENV} has no working pip. Remove it and run make again.")
        save(fresh, created=True)
        return fresh

    if not all(map(importlib.util.find_spec, ("venv", "ensurepip"))):
        sys.exit(NO_VENV.format(python=BASE_PYTHON))
    if not (same and WHEELS.exists()):
        check_build_tools()
    VENV.mkdir(exist_ok=True)
    if not same:
        shutil.rmtree(WHEELS, ignore_errors=True)
    save(fresh)
    for path in set(VENV.iterdir()) - {STATE, WHEELS}:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
    step(fresh, "Creating .venv", BASE_PYTHON, "-m", "venv", VENV)
    save(fresh, created=True)
    return fresh


def install_kwant(state):
    if not WHEELS.exists():
        check_build_tools()
    # Whether tinyarray has a wheel shows only on trying.
    diagnosis = None
    if not compiles("CXX", "probe.cc", "complex"):
        needed = "Kwant needs tinyarray, which pip could not get ready-built"
        diagnosis = no_compiler(needed, "C++", "CXX")
    tools = "pip", "setuptools", "wheel", "packaging", "cython"
    step(state, "Installing the build tools", *INSTALL, *tools)
    step(state, "Installing tinyarray", *INSTALL, "tinyarray", diagnosis=diagnosis)
    step(state, "Installing NumPy and SciPy", *INSTALL, "numpy", "scipy")
    if not WHEELS.exists():
        draft = WHEELS.with_suffix(".new")
        step(
            state,
            "Building Kwant, which takes a few minutes",
            *PIP,
            "wheel",
            f"--constraint={PINS}",
            f"--wheel-dir={draft}",
            "--no-deps",
            # A cached build may be for another NumPy, or predate MUMPS.
            "--no-cache-dir",
            # Kwant does not declare what its build needs.
            "--no-build-isolation",
            "--use-pep517",
            # The C files that Kwant ships do not compile with NumPy 2.
            "-C--global-option=--cython",
            "kwant",
        )
        draft.replace(WHEELS)
    step(state, "Installing Kwant", *INSTALL, *WHEELS.glob("*.whl"))
    if succeeds(PYTHON, "-c", "import kwant.solvers.mumps"):
        print("Kwant uses MUMPS.")
    else:
        print("Kwant found no MUMPS and uses SciPy's solver: see docs/installing.md.")


def main(extras):
    state = environment()
    if not state.get("kwant"):
        if state["ours"] or not succeeds(PYTHON, "-c", "import kwant"):
            install_kwant(state)
        save(state, kwant=True)
    metadata = digest((ROOT / "setup.cfg").read_text())
    installed = state["extras"] if state.get("metadata") == metadata else None
    if installed is None or not set(extras) <= set(installed):
        suffix = f"[{','.join(extras)}]" if extras else ""
        step(state, f"Installing kwant_floquet{suffix}", *INSTALL, "-e", f".{suffix}")
        save(state, metadata=metadata, extras=sorted({*extras, *(installed or ())}))


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit("\nInterrupted. Run make again to finish the set-up.")

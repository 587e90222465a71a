import functools
import gc

import pytest
from hypothesis import HealthCheck, settings

from kwant_floquet._accuracy.tolerance import Accuracy
from kwant_floquet._compression.basis import Compression
from kwant_floquet._observables.circuit import Circuit
from kwant_floquet._solvers.registry import checked_accuracy

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=12,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector its walks through all modules and tests."""
    gc.freeze()


@pytest.fixture(autouse=True)
def solvers_answer_for_themselves(request, monkeypatch):
    """A test of one solver must not pass because another has given the values."""
    note_solver = Accuracy.note_solver

    def watched(accuracy, name, window=None):
        asked = accuracy.solver
        assert asked in ("auto", name), f"{name!r} answered for {asked!r}"
        note_solver(accuracy, name, window)

    if not request.node.get_closest_marker("handover"):
        monkeypatch.setattr(Accuracy, "note_solver", watched)


@pytest.fixture(params=["scattering", "Keldysh"])
def both_formulas(request, monkeypatch):
    """Keldysh's formula counts a `quantity` only in junctions. Here it is made to."""

    def by_keldysh(circuit, quantity, tol, solver):
        accuracy_in = functools.partial(checked_accuracy, tol, None, solver)
        result = circuit.keldysh_currents(None, quantity, 0, accuracy_in)
        return result.reshape(*circuit.shape, circuit.count)

    if request.param == "Keldysh":
        monkeypatch.setattr(Circuit, "conserved_currents", by_keldysh)


@pytest.fixture
def smalls(monkeypatch):
    """The small devices that calls have made."""
    seen, compress = [], Compression.small_device

    def recording(*arguments):
        seen.append(compress(*arguments))
        return seen[-1]

    monkeypatch.setattr(Compression, "small_device", recording)
    return seen

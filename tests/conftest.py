import pytest
from hypothesis import HealthCheck, settings

from kwant_floquet._accuracy.tolerance import Accuracy

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=12,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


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

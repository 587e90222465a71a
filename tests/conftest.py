import pytest
from hypothesis import HealthCheck, settings

from kwant_floquet._solvers.runner import Runner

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
    attempt = Runner._attempt

    def watched(runner, kind, *arguments):
        asked = runner._accuracy.solver
        assert asked in ("auto", kind.name), f"{kind.name!r} answered for {asked!r}"
        return attempt(runner, kind, *arguments)

    if not request.node.get_closest_marker("handover"):
        monkeypatch.setattr(Runner, "_attempt", watched)

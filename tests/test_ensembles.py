"""Sweeps and averages in one process: results, input checks, warnings, the bar."""

import io
import sys
import types
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kwant_floquet import _progress
from kwant_floquet._ensembles import Average, average, sweep


class Inexact(RuntimeWarning):
    pass


def test_sweep_passes_each_value_as_it_is():
    assert sweep(lambda x: [x, x**2], iter([2, 3])).tolist() == [[2, 4], [3, 9]]
    assert sweep(sum, [(1, 2), (3, 4, 5)]).tolist() == [3, 12]
    assert sweep(lambda p: p["a"], [{"a": 1}, {"a": 2.5j}]).tolist() == [1, 2.5j]
    assert sweep(np.diag, np.ones((3, 2))).shape == (3, 2, 2)


def test_a_reused_buffer_is_copied():
    buffer = np.zeros(1)
    assert sweep(lambda x: np.add(x, 0, out=buffer), [1, 2]).tolist() == [[1], [2]]


def test_mean_and_error_of_a_known_distribution():
    result = average(lambda rng: [rng.normal(3, 2), complex(*rng.normal(size=2))], 2500)
    assert isinstance(result, Average)
    assert result.samples.shape == (2500, 2)
    assert np.all(abs(result.mean - [3, 0]) < 4 * result.error)
    np.testing.assert_allclose(result.error, [2 / 50, 2**0.5 / 50], rtol=0.05)
    assert "2500 samples" in repr(result)


def test_error_of_one_and_two_samples():
    assert np.isnan(average(lambda rng: 1.0, 1).error)
    two = average(lambda rng: rng.random(), 2)
    assert two.error == pytest.approx(np.ptp(two.samples) / 2)


def test_narrow_types_are_averaged_in_double_precision():
    assert average(lambda rng: np.float32(0.1), 3).mean.dtype == float
    assert average(lambda rng: True, 3).mean == 1


@settings(derandomize=True, database=None, max_examples=15, deadline=None)
@given(st.integers(0, 2**80), st.lists(st.integers(1, 6), min_size=1, max_size=3))
def test_samples_depend_only_on_seed_and_index(tmp_path_factory, seed, counts):
    path = tmp_path_factory.mktemp("property") / "run.db"
    for count in counts:
        result = average(lambda rng: rng.random(), count, seed=seed, checkpoint=path)
        children = np.random.SeedSequence(seed).spawn(count)
        expected = [np.random.default_rng(child).random() for child in children]
        assert result.samples.tolist() == expected


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ({"function": 3}, TypeError),
        ({"samples": 0}, ValueError),
        ({"samples": 2.0}, TypeError),
        ({"seed": None}, TypeError),
        ({"seed": -1}, ValueError),
        ({"workers": 0}, ValueError),
        ({"workers": True}, TypeError),
        ({"executor": "cluster"}, TypeError),
        ({"executor": object(), "workers": 2}, ValueError),
        ({"checkpoint": True}, TypeError),
        ({"checkpoint": "."}, ValueError),
        ({"checkpoint": "no/such/directory/run.db"}, ValueError),
        ({"job": 1}, TypeError),
        ({"job": ""}, ValueError),
        ({"job": "without a checkpoint"}, ValueError),
        ({"progress": "yes"}, TypeError),
    ],
)
def test_bad_arguments_are_named(arguments, error):
    # A failure of the function would also name a "sample", but further on.
    with pytest.raises(error, match=f"^(`|pass either .*)?{next(iter(arguments))}"):
        average(**{"function": lambda rng: 0, "samples": 2, **arguments})


@pytest.mark.parametrize(("values", "error"), [(3, TypeError), ([], ValueError)])
def test_bad_values(values, error):
    with pytest.raises(error, match=r"^values (must be an iterable|is empty)"):
        sweep(abs, values)


@pytest.mark.parametrize(
    "result", [None, "1", {"a": 1}, [1, [2]], np.ma.array([1, 2], mask=[0, 1])]
)
def test_bad_results(result):
    with pytest.raises(TypeError, match=r"(?s)function.*sample 0"):
        sweep(lambda x: result, [0])


def test_results_are_not_broadcast():
    with pytest.raises(ValueError, match=r"\(1,\) for sample 1"):
        sweep(np.ones, [2, 1])


def test_missing_loky(monkeypatch):
    monkeypatch.setitem(sys.modules, "loky", None)
    with pytest.raises(ImportError, match="pip install loky"):
        sweep(abs, [1], workers=2)


def inexact(x):
    if x:
        warnings.warn("missed", Inexact, stacklevel=1)
    return x


def test_repeated_warnings_are_summarized():
    with pytest.warns(Inexact) as caught:
        sweep(inexact, [0, 1, 1, 0, 1])
    assert [str(w.message) for w in caught] == [
        "missed [sample 1]",
        "missed [also in samples 2, 4]",
    ]
    assert caught[0].filename == __file__


def test_the_callers_filters_apply():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(Inexact, match="sample 1"):
            sweep(inexact, [0, 1, 1])
        warnings.filterwarnings("ignore", module=__name__)
        sweep(inexact, [0, 1])


def test_the_functions_own_warning_handling_works(recwarn):
    def counts(x):
        with warnings.catch_warnings(record=True) as caught:
            inexact(x)
        return len(caught)

    assert sweep(counts, [0, 1]).tolist() == [0, 1]
    assert not recwarn


def test_warnings_leave_nested_runs():
    with pytest.warns(Inexact, match=r"missed \[sample 1\] \[sample 0\]"):
        sweep(lambda x: sweep(inexact, [0, x]), [1])


@pytest.mark.parametrize(
    ("place", "option", "delay", "shown"),
    [
        ("pipe", None, 0, False),
        ("pipe", True, 1e6, True),
        ("terminal", None, 0, True),
        ("terminal", None, 1e6, False),
        ("terminal", False, 0, False),
        ("notebook", None, 0, True),
    ],
)
def test_progress_bar(monkeypatch, place, option, delay, shown):
    class Stream(io.StringIO):
        def isatty(self):
            return place == "terminal"

    if place == "notebook":
        shell = types.SimpleNamespace(kernel=None)
        ipython = types.SimpleNamespace(get_ipython=lambda: shell)
        monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setattr(sys, "stderr", Stream())
    monkeypatch.setattr(_progress, "DELAY", delay)
    sweep(abs, [1, 2, 3], progress=option)
    text = sys.stderr.getvalue()
    assert "3/3" in text if shown else not text

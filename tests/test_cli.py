"""The command line, and the plots."""

import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import kwant_floquet as kf
from comparing import assert_close
from kwant_floquet._cli import main


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_main_job(tmp_path):
    command = [sys.executable, "-m", "kwant_floquet"]
    lines = subprocess.check_output(command, text=True).splitlines()
    table = np.loadtxt(lines[3:6])
    assert_close(table[:, :2], [[40, 2.96], [70, 3.92], [40, 6]])
    expected = [[2.0007, 1.4415], [2.0001, 2.0014], [0.0014, 2.0000]]
    assert_close(table[:, 2:], np.repeat(expected, 2, axis=1), atol=1e-3)
    assert (tmp_path / "sum_rule.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "contacts"),
    [
        ("--coupling 0.4 --leads 1", {"coupling": 0.4, "leads": 1}),
        ("--lead-hopping 4 --contact 0.7", {"lead_hopping": 4, "contact": 0.7}),
    ],
)
def test_flags_reach_the_curves(flags, contacts, tmp_path):
    flags += (
        " --length 5 --hopping 0.9 --delta 0.8 --omega 4 --mu-first 1 --mu-second 3"
    )
    flags += (
        " --duty 0.3 --bias-min -0.25 --bias-max 1 --points 6 --csv c.csv --plot p.svg"
    )
    assert main(flags.split()) == 0
    curves = np.genfromtxt("c.csv", delimiter=",", names=True)
    wire = kf.models.wire(5, hopping=0.9, delta=0.8, **contacts).finalized()
    driven, bias = kf.lift(wire, 4, {"mu": kf.Square(1, 3, 0.3)}), np.arange(-1, 5)
    assert_close(curves["bias"], bias, atol=1e-12)
    for name in ("conductance", "summed_conductance"):
        assert_close(curves[name], getattr(kf, name)(driven, bias), atol=2e-3)
    assert (tmp_path / "p.svg").exists()


def test_negative_value_with_an_exponent():
    flags = "--length 3 --omega 4 --bias-min -1e-2 --bias-max -5E-3 --points 2"
    assert main([*flags.split(), "--csv", "c.csv"]) == 0
    curves = np.genfromtxt("c.csv", delimiter=",", names=True)
    assert_close(curves["bias"], [-0.04, -0.02])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--omega 0", "omega"),
        ("--omega nan", "--omega"),
        ("--omega 1e-9", "GB"),
        ("--omega 3 --mu-first 1e300", "same unit"),
        ("--length 0", "length"),
        ("--duty 2", "duty"),
        ("--leads 0", "--leads"),
        ("--coupling -1", "coupling"),
        ("--contact 1", "--lead-hopping"),
        ("--temperature -1", "temperature"),
        ("--bias-min 3", "--bias-max"),
        ("--csv missing/curves.csv", "--csv"),
        ("--plot plot.txt", "--plot"),
        ("--nonsense", "--nonsense"),
    ],
)
def test_errors_take_one_line(flags, cause, capsys, tmp_path):
    with pytest.raises(SystemExit) as stop:
        main(flags.split())
    (line,) = capsys.readouterr().err.splitlines()
    assert stop.value.code == 2 and cause in line
    assert not list(tmp_path.iterdir())


def test_plots_draw_on_the_given_axes_in_units_of_omega():
    left, right = Figure().subplots(2)
    drawn = kf.plotting.plot_conductance(
        [0, 1], [2, 1], omega=4, error=0.1, ax=left, lw=2
    )
    assert drawn is left and "e^2/h" in left.get_ylabel()
    assert_close(left.lines[0].get_xydata(), [[0, 2], [0.25, 1]])
    kf.plotting.plot_quasienergies([2, 4], [[-1, 0.5], [1, 2]], [2, 4], ax=right)
    assert_close(right.lines[0].get_ydata(), [-0.5, 0.25, 0.25, 0.5])

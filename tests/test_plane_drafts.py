"""The integral on a plane of sidebands, as a draft and its correction."""

import functools
from unittest import mock

import numpy as np
import pytest

import kwant_floquet as kf
from comparing import assert_close
from junctions import lifted
from kwant_floquet._accuracy import quadrature
from kwant_floquet._keldysh import correction, currents
from kwant_floquet._keldysh.divided import DividedDevice
from systems import ONE, Z

POTENTIALS, TOL = [0.3713, 0], 1e-4
breaks_symmetry = pytest.mark.filterwarnings("ignore:.*no particle-hole symmetry")


def lit_current(tol=TOL, **model):
    return kf.current(lifted(0.23, (0.1, 0), **model), POTENTIALS, tol=tol)


@breaks_symmetry
@pytest.mark.parametrize("zeeman", [0, 0.3], ids=["symmetric", "wrongly mirrored"])
def test_against_a_whole_integral(zeeman, monkeypatch):
    middle = 2 * Z + zeeman * ONE
    monkeypatch.setattr(DividedDevice, "has_particle_hole", True)
    result = lit_current(middle=middle)
    monkeypatch.setattr(currents, "corrected", lambda *_: None)
    assert_close(result, lit_current(middle=middle), atol=TOL / 5)


@functools.cache
def last_correction():
    """Its draft, equations and tolerance."""
    with mock.patch.object(currents, "corrected", wraps=currents.corrected) as spy:
        lit_current(barrier=3)
    return spy.call_args.args


def corrected_with(extra):
    """Add a function of the energy to the integrand of the larger plane."""
    excitations = correction.excitations

    def changed(equations, energies):
        data, amplitude = excitations(equations, energies)
        data[:, 0] += extra(energies)
        return data, amplitude

    with mock.patch.object(correction, "excitations", changed):
        return correction.corrected(*last_correction())


class TestCorrection:
    def test_even_change_is_added(self):
        plain, raised = (corrected_with(lambda _, x=x: x).data[0] for x in (0, 1))
        assert raised - plain == pytest.approx(2 * POTENTIALS[0])

    def test_change_with_no_mean_is_noticed(self):
        assert corrected_with(lambda energy: 100 * TOL * energy) is None

    def test_change_between_the_two_nearest_edges_is_noticed(self):
        _, equations, _ = last_correction()
        pieces = equations.cuts().domain(sum(equations.window.across))
        low, high = min(
            ((x.low, x.high) for x in pieces if x.has_edge and x.high < -TOL),
            key=np.ptp,
        )
        height = 3 * TOL / (high - low)
        assert corrected_with(lambda x: height * ((low < x) & (x < high))) is None

    def test_change_at_any_node_of_a_resonance_is_noticed(self):
        draft, *_ = last_correction()
        panel = max(draft.panels, key=lambda x: len(x.energies))
        i = len(panel.energies) // 2
        height = 3 * TOL / panel.weights[i]
        assert corrected_with(lambda x: height * (x == -panel.energies[i])) is None


@breaks_symmetry
@pytest.mark.parametrize("zeeman", [0, 1e-4])
def test_only_a_symmetric_junction_is_mirrored(zeeman):
    with mock.patch.object(currents, "corrected", wraps=currents.corrected) as spy:
        lit_current(1e-2, middle=2 * Z + zeeman * ONE)
    assert spy.call_args.args[0].is_mirrored == (not zeeman)


def test_draft_has_the_panels_of_the_last_pass_only(monkeypatch):
    _, equations, tol = last_correction()
    sweep, passes = quadrature._sweep, []

    def fails_once(*arguments):
        total, error, *rest = sweep(*arguments)
        passes.append(error)
        return total, tol if len(passes) == 1 else error, *rest

    monkeypatch.setattr(quadrature, "_sweep", fails_once)
    draft = correction.drafted(equations, tol, may_mirror=True)
    assert len(passes) > 1
    assert sum(x.high - x.low for x in draft.panels) == pytest.approx(POTENTIALS[0])

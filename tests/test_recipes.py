"""What the recipes say, checked on the very objects that their pages build."""

import kwant
import numpy as np
import pytest
from scipy import constants as si
from scipy.special import jv

import kwant_floquet as kf
from comparing import assert_close
from pages import run_page

# 2π times the current on the bond from site -1 to site 0, as the Tkwant script of
# docs/recipes/tkwant.md prints it with Tkwant 1.1.0 and Kwant 1.5.0. After its ten
# periods, 7e-6 of the transient is left.
TKWANT_CURRENTS = [1.0516946, -0.2373756, -0.5671297, 0.7164998]
# The same after twenty periods, from Runge-Kutta steps of T/120 on 223 sites, for 160
# scattering states per lead. After ten, this method matches Tkwant to 3e-7.
EVOLVED_CURRENTS = [1.0516955, -0.2373684, -0.5671366, 0.7165010]


@pytest.fixture(scope="module")
def nanowire():
    return run_page("docs/recipes/real_units.md")


@pytest.fixture(scope="module")
def level():
    return run_page("docs/recipes/tkwant.md")


@pytest.fixture(scope="module")
def barrier():
    return run_page("docs/recipes/replicas.md")


def static_conductance(page, field, microvolts):
    """N - R_ee + R_he from Kwant alone, for electrons with the energy -eV."""
    params = {"zeeman": field * page.tesla}
    s = kwant.smatrix(page.wire, -1e-3 * microvolts, params=params, in_leads=[0])
    normal, andreev = (s.transmission((0, block), (0, 0)) for block in (0, 1))
    return s.submatrix((0, 0), (0, 0)).shape[1] - normal + andreev


def test_dark_map_is_static_kwant(nanowire):
    # Above the gap σ is not even, so the sign of the voltage counts.
    fields, voltages = [0.3, 1], np.array([-280, -60, 5, 280])
    expected = [[static_conductance(nanowire, b, v) for v in voltages] for b in fields]
    dark = nanowire.conductance_map(nanowire.dark, fields, voltages)
    assert_close(dark, expected, atol=1e-8)
    assert abs(dark[:, 0] - dark[:, -1]).min() > 1e-3


def test_peak_appears_at_the_transition_field(nanowire):
    bohr_magneton = 1e3 * si.value("Bohr magneton in eV/T")
    critical = np.hypot(0.2, 0.25) / (20 * bohr_magneton / 2)
    fields = critical * np.array([0.99, 1.01])
    trivial, topological = nanowire.conductance_map(nanowire.dark, fields, 0)
    assert round(critical, 2) == 0.55
    assert trivial < 0.01
    assert_close(topological, 2, atol=1e-6)


def test_sidebands_have_the_weights_of_tien_and_gordon(nanowire):
    photon, orders = 1e6 * si.h * 12e9 / si.e, np.arange(-7, 8)
    weights = jv(orders, 75 / photon) ** 2
    for field, trace in zip([0.3, 1], nanowire.coarse, strict=True):
        # Off zero, where the Majorana makes Kwant's equations singular.
        voltages = photon * np.arange(-7, 10) + 1e-3
        static = [static_conductance(nanowire, field, v) for v in voltages]
        assert_close(trace, np.convolve(static, weights, "valid"), atol=0.01)


def test_current_in_nanoamperes_is_the_area_under_the_conductance(nanowire):
    nodes, weights = np.polynomial.legendre.leggauss(12)
    sigma = [static_conductance(nanowire, 1, 12.5 * (1 + node)) for node in nodes]
    amperes = si.e**2 / si.h * 12.5e-6 * (weights @ sigma)
    potentials, params = [25 * nanowire.uV, 0], {"zeeman": nanowire.tesla}
    current = kf.current(nanowire.dark, potentials, params=params, tol=1e-6)
    assert_close(current[0] / nanowire.nA, 1e9 * amperes, atol=1e-4)


def test_current_in_time_is_that_of_tkwant(level):
    assert_close(level.in_time[:, 0], TKWANT_CURRENTS, rtol=0, atol=1e-5)
    assert_close(level.in_time[:, 0], EVOLVED_CURRENTS, rtol=0, atol=2e-6)


def test_every_amplitude_is_that_of_the_replicas(barrier):
    cutoff = barrier.cutoff
    for lead in 0, 1:
        for n in barrier.n:
            expected = barrier.by_hand.submatrix((lead, cutoff + n), (0, cutoff))
            found = barrier.s.amplitudes(lead, 0, sideband=n)
            assert_close(found, expected, rtol=0, atol=1e-12)


def test_tol_gives_the_limit_of_many_replicas(barrier):
    n = np.arange(-14, 15)
    ladder, one = np.diag(2 - n * barrier.omega), np.eye(len(n))
    drive = barrier.amplitude / 2 * (np.eye(len(n), k=1) + np.eye(len(n), k=-1))
    many = barrier.chain(
        ladder, ladder + one + drive, -one, len(n), conservation_law=np.diag(n)
    )
    limit = kwant.smatrix(many, barrier.energy).transmission(1, (0, 14))
    found = kf.conductance(barrier.driven, barrier.energy, tol=1e-8)
    assert_close(found, limit, rtol=0, atol=1e-8)


def test_feeding_every_replica_gives_the_summed_conductance(barrier):
    summed = kf.summed_conductance(
        barrier.driven, barrier.energy, sidebands=barrier.cutoff
    )
    assert_close(barrier.by_hand.transmission(1, 0), summed, rtol=1e-12)

"""The zone in which quasienergies are drawn."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import kwant_floquet as kf
from comparing import assert_close

OMEGAS = np.array([2.0, 4.0])
# In units of Ω, with a row for each frequency.
LEVELS = np.array([[-0.499, -0.3, 0, 0.499], [-0.5, -0.1, 0.5, 1.2]])


def drawn(**options):
    """The heights of the dots, and the limits of their axis."""
    ax = kf.plotting.plot_quasienergies(
        OMEGAS, LEVELS * OMEGAS[:, None], OMEGAS, ax=Figure().subplots(), **options
    )
    return ax.lines[0].get_ydata().reshape(LEVELS.shape), ax.get_ylim()


def test_levels_are_not_folded_by_default():
    heights, limits = drawn()
    assert_close(heights, LEVELS)
    assert_close(limits, [-0.52, 0.52])


@pytest.mark.parametrize(
    ("centre", "expected"),
    [
        (0.25, [[0.501, 0.7, 0, 0.499], [0.5, -0.1, 0.5, 0.2]]),
        (0, [[-0.499, -0.3, 0, 0.499], [0.5, -0.1, 0.5, 0.2]]),
        (-2, [[-2.499, -2.3, -2, -1.501], [-1.5, -2.1, -1.5, -1.8]]),
    ],
)
def test_each_row_is_folded_with_its_own_frequency(centre, expected):
    heights, limits = drawn(zone_centre=centre)
    assert_close(heights, expected)
    assert_close(limits, [centre - 0.52, centre + 0.52])


@pytest.mark.parametrize("centre", [np.nan, [0, 0.5], 1j])
def test_zone_centre_is_one_real_number(centre):
    with pytest.raises((TypeError, ValueError), match="zone_centre"):
        drawn(zone_centre=centre)

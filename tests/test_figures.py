"""The claim of each figure, asserted on the numbers that its script draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import find_peaks
from scipy.special import polygamma

import fig1_spectrum as fig1
import fig2_static as fig2
import fig3_splitting as splitting
import fig3_sum_rule as fig3
import fig4_disorder as fig4
import fig_noise_heat as noise_heat
import figS1_sidebands as figS1
import figS2_disorder_strength as figS2
import figS3_low_frequency as figS3
import figS4_temperature as figS4
import kwant_floquet as kf
import survey_low_frequency as survey
from paper_wire import CASES, COUPLING, DRIVE, bulk_gaps, driven_bulk, driven_wire


@pytest.mark.parametrize(
    ("omega", "majoranas"),
    [*((omega, fig3.MAJORANAS[name]) for name, (_, omega) in CASES.items()), (12, [])],
)
def test_fig1_end_modes_follow_the_invariants(omega, majoranas):
    (levels,) = abs(fig1.spectrum([omega])) / omega
    invariants = kf.bulk_invariants(driven_bulk(omega))
    for position, invariant in zip((0, 0.5), invariants, strict=True):
        assert invariant == (-1 if position in majoranas else 1)
        assert np.sum(abs(levels - position) < 1e-3) == 1 - invariant


def test_fig1_wire_is_trivial_at_every_instant():
    assert min(DRIVE.mu_1, DRIVE.mu_2) > 2


def test_fig2_majorana_peak_is_quantized():
    assert_allclose(kf.conductance(fig2.static_wire(), 0), 2, atol=1e-3)


def test_fig2_heights_approach_the_weak_contact_formula():
    errors = []
    for coupling in np.pi / 25, np.pi / 2500:
        driven = fig2.static_wire(coupling)
        peaks = kf.resonances(driven)
        bulk = abs(peaks.positions) > 1
        exact = kf.conductance(driven, peaks.positions[bulk])
        errors.append(abs(exact - peaks.heights[bulk]))
    assert np.median(errors[0]) < 0.01
    assert errors[1].max() < 1e-4


@pytest.mark.parametrize("name", CASES)
def test_fig3_only_the_sum_is_quantized(name):
    length, omega = CASES[name]
    driven = driven_wire(length, omega)
    for position in 0, 0.5:
        total = kf.summed_conductance(driven, position * omega)
        if position in fig3.MAJORANAS[name]:
            assert abs(total - 2) < 2e-3
            terms = kf.conductance(driven, omega * (position + np.arange(-3, 3)))
            assert terms.max() < 1.95
        else:
            assert abs(total - 2) > 0.5


def split_peaks(length, leads):
    """The positions, heights and widths of the peaks of σ̃ near Ω/2, and its area."""
    reach = 8 * splitting.splitting(splitting.SHORT)
    offsets, step = np.linspace(-reach, reach, 8000, retstep=True)
    sigma = splitting.peak(length, offsets, leads)
    found = find_peaks(sigma, height=0.5)[0]
    sides = np.array_split(sigma, len(found))
    widths = [step * np.sum(side > side.max() / 2) for side in sides]
    return offsets[found], sigma[found], widths, step * sigma.sum()


@pytest.mark.parametrize(("leads", "height", "narrowing"), [(1, 2, 0.5), (2, 1, 1)])
def test_short_wire_splits_the_peak_and_keeps_its_weight(leads, height, narrowing):
    _, single, width, area = split_peaks(splitting.LONG, leads)
    positions, heights, widths, split_area = split_peaks(splitting.SHORT, leads)
    distance = splitting.splitting(splitting.SHORT)
    assert_allclose(single, [2], atol=2e-3)
    assert_allclose(positions, [-distance, distance], rtol=0.01)
    assert_allclose(heights, height, atol=0.03)
    assert_allclose(widths, narrowing * width[0], rtol=0.05)
    assert_allclose(split_area, area, rtol=0.03)


def test_splitting_falls_exponentially():
    # Its oscillation has a period of almost four sites, so compare blocks of four.
    envelope = [
        max(splitting.splitting(n) for n in range(start, start + 4))
        for start in (10, 22, 34)
    ]
    decay = -np.diff(np.log(envelope))
    assert decay[0] > 2
    assert_allclose(decay[1], decay[0], rtol=0.1)


def test_fig4_disorder_keeps_only_the_majorana_peak():
    (_, clean), mean = fig4.clean(), fig4.averaged(samples=20).mean
    position = abs(fig4.BIAS / fig4.OMEGA)
    bulk = (position > 0.1) & (position < 0.45)
    assert abs(mean[position.argmin()] - 2) < 0.05
    assert clean.max() > 2.1
    assert mean[bulk].max() < 0.75
    # The trivial end modes near Ω/2 are the exception: they lose only a third.
    assert 0.75 < mean[-1] < 1.25


def test_figS1_terms_add_up_and_n_0_is_not_the_largest():
    orders = np.arange(-8, 9)
    driven = driven_wire(figS1.LENGTH, figS1.OMEGA)
    *terms, total = figS1.terms(driven, 0.0, orders)
    assert_allclose([sum(terms), total], 2, atol=2e-3)
    assert orders[np.argmax(terms)] == -1
    assert max(terms) < 1.7


def test_figS2_strong_disorder_suppresses_the_majorana_too():
    weak, strong = (
        figS2.averaged(strength, samples=12).mean
        for strength in (0.2, 0.6 * figS2.OMEGA)
    )
    position = abs(figS2.BIAS / figS2.OMEGA)
    bulk = (position > 0.1) & (position < 0.45)
    assert abs(weak[position.argmin()] - 2) < 0.05
    assert strong[position.argmin()] < 1.5
    assert weak[bulk].max() > strong[bulk].max()


def test_figS3_drive_has_the_two_parities():
    for omega, invariant in (survey.ODD, -1), (survey.EVEN, 1):
        assert kf.bulk_invariants(driven_bulk(omega, figS3.CHOSEN)).pi == invariant
        gap = bulk_gaps(omega, figS3.CHOSEN)[1]
        assert_allclose(survey.pi_gap(omega, figS3.CHOSEN), gap, rtol=0.01)


def test_figS3_paper_contact_is_too_strong_even_without_disorder():
    even = figS3.curve(survey.EVEN, 0, figS3.FAILS[1], samples=1).mean
    assert even[abs(figS3.OFFSETS).argmin()] > 1.5


def test_figS3_odd_has_a_peak_and_even_a_dip():
    # The first of the figure's samples only, since each takes seconds.
    odd, even = (
        figS3.curve(omega, *figS3.HOLDS, samples=1).mean
        for omega in (survey.ODD, survey.EVEN)
    )
    centre = abs(figS3.OFFSETS).argmin()
    near = abs(figS3.OFFSETS) < 0.02
    assert survey.holds(odd[centre], even[centre])
    assert odd[centre] > 2 * odd[centre + 40]
    assert even[centre] < even[near].max() / 2


def test_figS4_peak_falls_as_inverse_temperature():
    coupling, temperatures = COUPLING / 100, np.array([0.005, 0.01, 0.02])
    heights = [figS4.summed(0, t, coupling) for t in temperatures]
    law = figS4.inverse_law(temperatures, coupling)
    # The exact average of a Lorentzian lies below the law by a term of order δ/τ.
    correction = polygamma(1, 0.5 + law / np.pi**2) / polygamma(1, 0.5)
    assert_allclose(heights, law * correction, rtol=0.01)
    assert_allclose(np.diff(np.log2(heights)), -1, atol=0.05)


def test_figS4_peak_saturates_at_the_mean_of_the_zone():
    heights = [figS4.summed(0, t) for t in (1.5, 10)]
    assert_allclose(heights, figS4.weight(0) / figS4.OMEGA, atol=1e-3)


def test_figS4_weight_does_not_depend_on_temperature():
    assert_allclose([figS4.weight(t) for t in (0.01, 0.3)], figS4.weight(0), atol=1e-3)


def test_noise_and_heat_across_the_main_majorana_peak():
    # Shorter than the figure's wire, for speed, but its splitting is still ≪ δ.
    driven, peak = driven_wire(14, noise_heat.OMEGA), noise_heat.PEAKS[1]
    width, height = noise_heat.majorana_width(driven), kf.conductance(driven, peak)
    offsets = width * np.linspace(-3, 3, 13)
    current, noise, heat = noise_heat.transport(driven, peak + offsets)
    step = height * width * 2 * np.arctan(3)
    assert_allclose(current[-1, 0] - current[0, 0], step, rtol=0.03)
    dip = noise_heat.noise_dip(offsets, height, width)
    assert_allclose(noise_heat.even_part(noise[:, 0, 0]), dip, atol=2 * noise_heat.TOL)
    # Leads at zero temperature can only warm up.
    assert (heat < 0).all()
    # Noise and heating are least within the peak, shifted by a sloping background.
    assert abs(offsets[[noise[:, 0, 0].argmin(), heat[:, 0].argmax()]]).max() < width

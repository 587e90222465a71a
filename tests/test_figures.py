"""The numbers of docs/paper.md, asserted on what the figures' scripts compute.

Samples of disorder are the figures' own, so a number must hold to its last digit.
"""

import numpy as np
import pytest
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
from comparing import assert_close
from paper_wire import CASES, COUPLING, DRIVE, bulk_gaps, driven_bulk, driven_wire


def assert_rounds_to(values, quoted, digits):
    assert_close(values, quoted, rtol=0, atol=0.5 * 10.0**-digits)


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


@pytest.mark.parametrize(
    ("omega", "above", "below"),
    [
        (10.9, (1, 1), (1, -1)),
        (5.45, (1, -1), (-1, -1)),
        (3.63, (-1, -1), (-1, 1)),
        (2.73, (-1, -1), (1, -1)),
    ],
)
def test_fig1_invariants_change_at_the_quoted_frequencies(omega, above, below):
    assert kf.bulk_invariants(driven_bulk(omega + 0.01)) == above
    assert kf.bulk_invariants(driven_bulk(omega - 0.01)) == below


def test_fig1_wire_is_trivial_at_every_instant():
    def frozen_invariant(mu):
        # Ω only has to be too large to fold the spectrum.
        frozen = driven_bulk(100, DRIVE._replace(mu_1=mu, mu_2=mu))
        return kf.bulk_invariants(frozen).zero

    assert frozen_invariant(DRIVE.mu_1) == frozen_invariant(DRIVE.mu_2) == 1
    assert frozen_invariant(1.9) == -1


def test_fig2_majorana_peak_is_quantized():
    assert_rounds_to(kf.conductance(fig2.static_wire(), 0), 2, 3)


def test_fig2_heights_approach_the_weak_contact_formula():
    errors = []
    for coupling in np.pi / 25, np.pi / 2500:
        driven = fig2.static_wire(coupling)
        peaks = kf.resonances(driven)
        bulk = abs(peaks.positions) > 1
        exact = kf.conductance(driven, peaks.positions[bulk])
        errors.append(abs(exact - peaks.heights[bulk]))
    assert len(errors[0]) == 158 and np.sum(errors[0] < 0.025) == 154
    assert errors[1].max() < 2e-5


@pytest.mark.parametrize(
    ("name", "gaps", "sums", "largest_terms"),
    [
        ("0", [0.094], [2.0007, 1.4415], [1.67]),
        ("0 and π", [0.056, 0.109], [2.0001, 2.0014], [1.90, 1.44]),
        ("π", [0.101], [0.0014, 2.0000], [1.84]),
    ],
)
def test_fig3_only_the_sum_is_quantized(name, gaps, sums, largest_terms):
    length, omega = CASES[name]
    driven, positions = driven_wire(length, omega), np.array([0, 0.5])
    is_majorana = np.isin(positions, fig3.MAJORANAS[name])
    totals = kf.summed_conductance(driven, omega * positions)
    assert list(abs(totals - 2) < 0.0015) == list(is_majorana)
    assert_rounds_to(totals, sums, 4)
    assert_rounds_to(np.array(bulk_gaps(omega))[is_majorana] / omega, gaps, 3)
    sidebands = np.add.outer(positions[is_majorana], np.arange(-3, 3))
    terms = kf.conductance(driven, omega * sidebands)
    assert_rounds_to(terms.max(axis=1), largest_terms, 2)


def test_far_majorana_cuts_a_dip_if_it_has_no_lead():
    driven = driven_wire(*CASES["0"], leads=1)
    centre, beside = kf.summed_conductance(driven, [0, 1e-3])
    assert_rounds_to(centre, 0.064, 3)
    assert abs(beside - 2) < 0.01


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
    assert_rounds_to(distance, 0.017, 3)
    assert_close(single, [2], atol=2e-3)
    assert_close(positions, [-distance, distance], rtol=0.01)
    assert_close(heights, height, atol=0.03)
    assert_close(widths, narrowing * width[0], rtol=0.05)
    assert_close(split_area, area, rtol=0.03)


def test_splitting_falls_exponentially():
    # Its oscillation has a period of almost four sites, so compare blocks of four.
    envelope = [
        max(splitting.splitting(n) for n in range(start, start + 4))
        for start in (10, 22, 34)
    ]
    decay = -np.diff(np.log(envelope))
    assert decay[0] > 2
    assert_close(decay[1], decay[0], rtol=0.1)


def peaks_of(bias, result):
    """The mean and error at 0, those at Ω/2, and the highest bulk peak."""
    position = bias / CASES["0"][1]
    zero, half = (abs(position - place).argmin() for place in (0, 0.5))
    is_bulk = (abs(position) > 0.1) & (abs(position - 0.5) > 0.05)
    values = np.c_[result.mean, result.error]
    return values[zero], values[half], result.mean[is_bulk].max()


def test_fig4_disorder_keeps_the_majorana_peak_and_lowers_the_bulk():
    majorana, trivial, bulk = peaks_of(fig4.BIAS, fig4.averaged())
    assert_rounds_to(majorana, [1.981, 0.005], 3)
    assert_rounds_to(trivial, [1.01, 0.09], 2)
    assert_rounds_to([fig4.clean()[1].max(), bulk], [2.16, 0.56], 2)


def test_figS1_terms_add_up_and_n_0_is_not_the_largest():
    orders = np.arange(-8, 9)
    driven = driven_wire(figS1.LENGTH, figS1.OMEGA)
    *terms, total = figS1.terms(driven, 0.0, orders)
    assert_close([sum(terms), total], 2, atol=0.0015)
    assert orders[np.argmax(terms)] == -1
    assert_rounds_to(max(terms), 1.67, 2)


def test_figS2_strong_disorder_suppresses_the_majorana_too():
    majorana, trivial, bulk = peaks_of(figS2.BIAS, figS2.averaged(0.6 * figS2.OMEGA))
    assert_rounds_to([*majorana, *trivial, bulk], [0.11, 0.04, 0.35, 0.08, 0.47], 2)


def test_figS2_weak_disorder_leaves_all_peaks_standing():
    # Ten of the 50 samples, for speed. The bounds are three standard errors of their
    # mean, which are √5 times those that the page quotes.
    majorana, trivial, _ = peaks_of(figS2.BIAS, figS2.averaged(0.2, samples=10))
    assert abs(majorana[0] - 2.000) < 3 * np.sqrt(5) * 0.001
    assert abs(trivial[0] - 1.48) < 3 * np.sqrt(5) * 0.06


def test_figS3_drive_has_the_widest_gap_of_the_candidates():
    drives = survey.candidates()
    assert len(drives) == 1704 and survey.widest_gap(drives) == figS3.WIDEST_GAP


@pytest.mark.parametrize(
    ("parity", "invariant", "distances", "gap"),
    [
        ("odd", 1, [-0.037, -0.023, 0, 0.023, 0.037], 0.041),
        ("even", 0, [-0.015, -0.011, 0.011, 0.015], 0.052),
    ],
)
def test_figS3_has_five_modes_and_four(parity, invariant, distances, gap):
    case = figS3.OMEGAS[parity], figS3.WIDEST_GAP
    assert kf.chiral_invariants(driven_bulk(*case)).pi == invariant
    assert_rounds_to(survey.end_modes(*case), distances, 3)
    assert_rounds_to([survey.pi_gap(*case), bulk_gaps(*case)[1]], gap, 3)


def test_figS3_paper_contact_is_too_strong_even_without_disorder():
    even = figS3.curve(figS3.clean_wire(figS3.OMEGAS["even"], figS3.PAPER))
    assert_rounds_to(even[figS3.CENTRE], 1.76, 2)


def test_figS3_odd_has_a_peak_and_even_a_dip():
    # The first of the figure's samples only, since each takes seconds.
    first = figS3.WEAK._replace(samples=1)
    odd, even = (figS3.averaged(omega, first).mean for omega in figS3.OMEGAS.values())
    assert_rounds_to([odd[figS3.CENTRE], even[figS3.CENTRE]], [2.02, 0.17], 2)
    near = abs(figS3.OFFSETS) < 0.02
    assert odd[near].max() == odd[figS3.CENTRE] > 10 * odd[near].min()
    assert even[figS3.CENTRE] < even[near].max() / 10


def test_figS3_outlier_has_a_trivial_pair_close_to_half_a_photon():
    omega = figS3.OMEGAS["even"]
    second = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(1,)))
    levels = kf.quasienergies(figS3.sample_wire(second, omega, figS3.WEAK))
    assert_rounds_to(omega / 2 - levels.max(), 0.0013, 4)


def test_figS4_peak_falls_as_inverse_temperature():
    coupling, temperatures = COUPLING / 100, np.array([0.005, 0.01, 0.02, 0.1])
    heights = [figS4.summed(0, t, coupling) for t in temperatures]
    law = figS4.inverse_law(temperatures, coupling)
    # The exact average of a Lorentzian lies below the law by a term of order δ/τ.
    correction = polygamma(1, 0.5 + law / np.pi**2) / polygamma(1, 0.5)
    assert_close(heights, law, rtol=0.051)
    # The last temperature begins to reach across the gap.
    assert_close(heights[:-1], (law * correction)[:-1], rtol=0.01)
    assert_close(np.diff(np.log2(heights[:-1])), -1, atol=0.05)


def test_figS4_weight_is_constant_and_sets_the_saturation():
    weights = np.array([figS4.weight(t) for t in (0, 0.01, 0.3)])
    assert_rounds_to(weights, 1.1868, 4)
    heights = [figS4.summed(0, t) for t in (1.5, 10)]
    assert_close(heights, weights[0] / figS4.OMEGA, atol=1e-3)
    assert_rounds_to(heights, 0.401, 3)


def test_noise_and_heat_across_the_main_majorana_peak():
    # Shorter than the figure's wire, for speed, but its splitting is still ≪ δ.
    driven, peak = driven_wire(14, noise_heat.OMEGA), noise_heat.PEAKS[1]
    width, height = noise_heat.majorana_width(driven), kf.conductance(driven, peak)
    offsets = width * np.linspace(-3, 3, 13)
    current, noise, heat = noise_heat.transport(driven, peak + offsets)
    step = height * width * 2 * np.arctan(3)
    assert_close(current[-1, 0] - current[0, 0], step, rtol=0.03)
    dip = noise_heat.noise_dip(offsets, height, width)
    assert_close(noise_heat.even_part(noise[:, 0, 0]), dip, atol=2 * noise_heat.TOL)
    # Leads at zero temperature can only warm up.
    assert (heat < 0).all()
    # Noise and heating are least within the peak, shifted by a sloping background.
    assert abs(offsets[[noise[:, 0, 0].argmin(), heat[:, 0].argmax()]]).max() < width

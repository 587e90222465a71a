"""What the text of each tutorial claims, checked on the notebook's own variables.

A claim names the id of the cell after which it runs, in the notebook's kernel. Its
arguments are the notebook's variables of those names.
"""

import inspect
from collections import defaultdict

import numpy as np

import kwant_floquet as kf
from comparing import assert_close

# By the number of the tutorial, and then by the id of the cell.
CLAIMS = defaultdict(dict)


def after(tutorial, cell):
    def register(claim):
        assert cell not in CLAIMS[tutorial], f"{cell!r} has a claim already"
        CLAIMS[tutorial][cell] = claim
        return claim

    return register


def check(tutorial, cell, variables):
    """Run a claim, and print its cell to show that it has run."""
    claim = CLAIMS[tutorial][cell]
    claim(*(variables[name] for name in inspect.signature(claim).parameters))
    print(cell)


@after(1, "static")
def only_the_topological_wire_has_a_peak(static_conductance):
    assert abs(static_conductance(0, 1.0) - 2) < 1e-6
    assert max(static_conductance(0, 2.1), static_conductance(0, 4.8)) < 1e-3


@after(1, "spectrum")
def a_pair_of_levels_lies_deep_in_the_gap(levels):
    assert levels[1] < 1e-3 and levels[2] > 0.09


@after(1, "sidebands")
def the_smatrix_gives_a_low_peak_at_zero_bias(sigma_0, r_ee, r_he):
    assert abs(sigma_0 - (1 - r_ee + r_he)) < 2e-3 and sigma_0 < 0.2


@after(1, "sum-rule")
def the_peaks_add_up_to_two(summed, by_hand, driven):
    assert abs(summed - 2) < 1e-3 and abs(by_hand - summed) < 1e-3
    assert kf.resonances(driven).widths.min() < 2e-5 * driven.omega


@after(1, "harmonics")
def the_closed_wire_predicts_the_heights(heights, predicted, n):
    assert abs(heights - predicted).max() < 5e-3 and n[heights.argmax()] == -1


@after(1, "pi-majorana")
def only_half_a_photon_has_a_peak(at_zero, at_half):
    assert at_zero < 5e-3 and abs(at_half - 2) < 1e-3


@after(1, "invariants")
def the_sum_is_two_where_the_invariant_is_odd(table):
    for invariants, values in table.values():
        assert list(abs(values - 2) < 0.01) == [sign == -1 for sign in invariants]
    assert table[2.96][1][1] > 1


@after(2, "no-drive")
def each_solver_gives_kwants_answer(differences):
    assert len(differences) == 3 and max(differences.values()) < 1e-10


@after(2, "slow")
@after(2, "fast")
def the_limit_is_approached_quadratically(errors):
    assert errors[-1] < 1e-4 and abs(np.log2(errors[-2] / errors[-1]) - 2) < 0.1


@after(2, "bessel")
def the_barriers_follow_j0_and_close(driven_values, bessel_values, floquet):
    assert abs(driven_values - bessel_values).max() < 1e-3
    assert floquet(0.1, 24, 24 * 2.405, tol=1e-8) < 1e-6


@after(2, "sambe")
def kwant_solves_the_sambe_system(by_hand, ours):
    assert abs(by_hand - ours) < 1e-10


@after(2, "cut-offs")
def steps_converge_slowly_and_cosines_leave_a_tail(cutoffs, errors, cosine, omega):
    error_at = dict(zip(cutoffs, errors["square"], strict=True))
    assert error_at[3][0] < 1e-3 and error_at[3][1] > 0.5
    assert abs(np.log2(error_at[12] / error_at[24]) - 3).max() < 0.3
    tail = kf.conductance(cosine, omega * np.r_[-40:-6, 7:41], tol=1e-10).sum()
    assert_close(errors["cosine"][cutoffs == 6, 0], tail, rtol=0.05)
    assert tail < 1e-6


@after(2, "tolerance")
def errors_are_below_tol(misses):
    assert len(misses) == 2 and all(error < tol for tol, error in misses.items())


@after(3, "pi-majorana")
def the_rashba_wire_has_a_pi_majorana(invariants, peak):
    assert invariants == (1, -1) and abs(peak - 2) < 2e-3


@after(3, "no-zeeman")
def it_needs_the_zeeman_energy(invariants, peak):
    assert invariants == (1, 1) and peak < 0.1


@after(3, "ribbon")
def light_sets_the_edge_states_moving(still, moving, lit, middle):
    assert still < 1e-6 and moving > 0.2 and abs(lit[middle]).min() < 1e-6


@after(3, "edge-currents")
def the_polarization_picks_the_edge(results):
    for turn in 1, -1:
        conductance, total, upper = results[turn]
        assert abs(total - conductance) < 2e-3
        assert conductance > 0.9 and abs(upper - (turn == -1)) < 0.1


@after(4, "sieve")
def the_mean_keeps_the_majorana_peak(bias, omega, at_zero, result, before, after):
    assert abs(bias[at_zero]) < 1e-12 * omega
    assert result.mean[at_zero] > 1.95 and before > 2 and after < 0.6


@after(4, "spread")
def the_trivial_peak_varies(bias, omega, at_zero, at_half, gaps, spread):
    assert_close(bias[at_half], omega / 2)
    assert gaps[1] < gaps[0] / 3 and spread[at_half] > 10 * spread[at_zero]


@after(4, "strengths")
def only_the_small_sample_rebounds(few, many):
    assert abs(few[0] - 2).max() < 0.01 and few[-1].mean() < 1
    assert few[-1].mean() > few[-2].mean() and many[-1].mean() < many[-2].mean()
    assert np.median(many[-1]) < 0.1
    assert np.sum(few[-1] > 1) == np.sum(many[-1] > 1) == 3
    assert few[-2].max() < 1 < many[-2].max()
    error_of_ten = few[-2].std(ddof=1) / np.sqrt(10)
    assert many[-2].mean() - few[-2].mean() > 5 * error_of_ten


@after(4, "rare-samples")
def two_rare_wires_are_topological(rare, many, wire, index):
    # The wires are the very samples of the average.
    assert_close(kf.summed_conductance(wire, 0), many[-1, index], atol=1e-8)
    assert sorted(invariant for invariant, _ in rare.values()) == [-1, -1, 1]
    for sample, (invariant, level) in rare.items():
        assert (abs(many[-1, sample] - 2) < 0.2) == (invariant == -1)
        assert level < 3e-3


@after(4, "temperature")
def the_peak_sinks_and_keeps_its_area(areas, heights, ratios, lorentzian, omega):
    assert np.ptp(areas) < 1e-3
    assert heights[ratios < 0.11].min() > 1.9 > heights[ratios > 0.11].max()
    assert abs(heights - lorentzian)[ratios < 1.1].max() < 0.03
    assert heights[-1] > 2 * lorentzian[-1]
    assert_close(heights[-1], areas[-1] / omega, rtol=0.05)


@after(4, "checkpoint")
def all_runs_give_the_same_samples(parallel, extended, result):
    assert_close(parallel.samples, result.samples[:4], rtol=0, atol=1e-8)
    assert_close(extended.samples, result.samples[:6], rtol=0, atol=1e-8)


@after(5, "brouwer")
def a_slow_pump_follows_brouwers_formula(slow, adiabatic):
    assert abs(slow[::3] - adiabatic).max() < 3e-4 and abs(slow).max() > 0.05
    assert abs(slow[[0, len(slow) // 2, -1]]).max() < 3e-4


@after(5, "thouless")
def a_long_pump_is_quantized_and_silent(charge, variance):
    assert abs(charge[-1] - 1) < 2e-3
    assert variance[-1] < 2e-3 and all(np.diff(variance) < 0)


@after(5, "photon-assisted")
def only_the_noise_notices_photons(noise, formula, current, fano, D, bias, omega):
    assert abs(noise - formula).max() < 1e-3 * omega
    assert abs(current - D * bias).max() < 1e-3 * omega
    assert abs(fano - (1 - D)) < 1e-3


@after(5, "heat")
def both_laws_hold(power, work, heat, efficiency):
    assert abs(power - work + heat.sum(axis=1)).max() < 4e-6
    assert (heat.sum(axis=1) < 0).all() and 0 < efficiency < 0.05


@after(6, "current-phase")
def the_current_is_somewhat_below_a_short_junctions(supercurrents, phases):
    inner = phases[1:-1]
    for transparency, current in supercurrents.items():
        level = np.sqrt(1 - transparency * np.sin(inner / 2) ** 2)
        ratio = current[1:-1] / (np.pi / 2 * transparency * np.sin(inner) / level)
        assert ratio.min() > 0.8 and ratio.max() < 1


@after(6, "iv-curve")
def steps_are_clear_at_low_transparency(curves, biases, gap):
    # The middles of the ranges in which 2, 3 and 4 crossings are needed.
    middles = 2 * gap / np.array([1.5, 2.5, 3.5])
    low, high = (np.interp(middles, biases, curves[d]) for d in (0.4, 0.95))
    assert (low[1:] / low[:-1] < 0.4).all() and (high[1:] / high[:-1] > 0.7).all()


@after(6, "ac-current")
def the_current_oscillates_about_its_dc_value(flow, mean):
    assert_close(flow[:-1, 0].mean(), mean, rtol=0.01)
    assert np.ptp(flow[:, 0]) > 10 * mean
    assert abs(flow.sum(axis=1)).max() < 0.05 * flow.max()


@after(6, "shapiro")
def the_half_integer_step_is_far_smaller(widths):
    assert 0.01 < widths[1.5] < min(widths[1], widths[2]) / 4


@after(6, "map")
def lines_split_by_a_photon_over_their_charge(andreev, single, copies):
    def has_lines(row, lines):
        peaks = copies[1:-1][(row[1:-1] > row[:-2]) & (row[1:-1] > row[2:])]
        return abs(peaks[:, None] - lines).min(axis=0).max() < 0.3

    assert has_lines(andreev[0], [0]) and has_lines(single[0], [0])
    assert andreev[0].max() < single[0].max()
    # The Andreev line has split at half the amplitude.
    assert has_lines(andreev[2], [-1, 1]) and has_lines(single[4], [-1, 1])


@after(6, "levels")
def levels_follow_the_formula_and_avoid_their_copies(
    spectra, energies, phases, level, omega, gap
):
    def peaks(row):
        is_peak = (row[1:-1] > row[:-2]) & (row[1:-1] > row[2:])
        is_peak &= (row[1:-1] > row.max() / 4) & (energies[1:-1] > 0)
        return energies[1:-1][is_peak] / gap

    for i in range(10, len(phases)):
        assert_close(peaks(spectra["dark"][i]), [level[i]], atol=0.05)
    crossing = abs(level - omega / gap / 2).argmin()
    low, high = peaks(spectra["microwaves"][crossing])
    assert low + 0.03 < omega / gap / 2 < high - 0.03


@after(6, "vortices")
def the_pattern_repeats_for_each_flux_quantum(strip, on_bonds):
    tags = np.array([[strip.sites[i].tag for i in bond] for bond in strip.graph])
    is_across = (tags[:, :, 1] == (3, 2)).all(axis=1)
    across = on_bonds[is_across][np.argsort(tags[is_across, 0, 0])]
    assert abs(np.fft.rfft(across)).argmax() == 3
    assert abs(across.sum()) < 0.2 * abs(across).sum()


@after(7, "phase-diagram")
def slow_drives_make_more_majoranas(counts):
    assert counts[:, 0].min() >= 3 and counts[:, -1].max() <= 1


@after(7, "end-modes")
def the_integers_count_the_end_modes(table):
    for integers, parities, ends in table.values():
        assert (ends == integers).all() and (parities == (-1) ** integers).all()
    assert list(table[8][0]) == [0, 1]


@after(7, "sum-rule")
def narrow_steps_tend_to_the_kick(exact, differences):
    assert abs(exact[300] - 2) < 0.01 and exact[0] < 0.01
    assert differences[1e-6].max() < 1e-3
    assert differences[1e-2][300] < 0.01 < differences[1e-2].max()


@after(7, "five-step")
def chern_numbers_are_differences_of_windings(table):
    for zero, pi, cherns in table.values():
        assert cherns == [zero - pi, pi - zero]
    assert table[2.5] == (1, 1, [0, 0])


@after(7, "edge-transport")
def only_the_sum_counts_the_edge_state(summed, sigma, sample, params, omega):
    assert abs(summed - 1).max() < 0.02 and sigma.max() < 0.6
    peaks = kf.resonances(sample, params=params)
    is_hit = abs(peaks.positions - 0.3 * omega) < peaks.widths
    assert peaks.widths[is_hit].min() < 1e-3 * omega

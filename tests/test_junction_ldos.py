"""`ldos` with `potentials` and `dynes`: Andreev levels, and their Floquet copies."""

import kwant
import numpy as np
import pytest
from scipy.signal import find_peaks
from scipy.special import jv

import kwant_floquet as kf
from comparing import assert_close
from junctions import ELECTRODES, NAMBU_CHAIN, decimated, junction, lifted, turned
from kwant_floquet._keldysh.bias_point import BiasPoint
from kwant_floquet._keldysh.divided import DividedDevice
from systems import NAMBU, X, Y, Z, chain_lead

ELECTRONS = np.diag([1, 0])


def short_junction(gap, barrier, phase):
    """One site at the middle of the band, with the transmission 4 / (4 + barrier²)."""
    syst = kwant.Builder()
    syst[NAMBU_CHAIN(0)] = barrier * Z
    for direction, own in (-1, 0), (1, phase):
        syst.attach_lead(chain_lead(direction, gap * turned(X, own), -Z, NAMBU_CHAIN))
    return syst.finalized()


def peaks(driven, energies, **options):
    values = kf.ldos(driven, energies, **options).sum(axis=-1)
    return energies[find_peaks(values, prominence=values.max() / 10)[0]]


@pytest.mark.parametrize("barrier", [0, 1, 3])
@pytest.mark.parametrize("phase", [1.5, 2.6])
def test_andreev_levels_of_a_short_junction(barrier, phase):
    gap, energies = 1e-3, np.linspace(-0.99, 0.99, 1981)
    driven = kf.lift(short_junction(gap, barrier, phase), charge=Z)
    level = np.sqrt(1 - 4 / (4 + barrier**2) * np.sin(phase / 2) ** 2)
    found = peaks(driven, gap * energies, dynes=gap / 300) / gap
    # The formula is of zeroth order in the gap over the hopping.
    assert_close(found, [-level, level], atol=gap + 5e-4)


def test_microwaves_make_the_levels_avoid_their_copies():
    """A phase that swings by δ at their distance splits each level by δ times the
    matrix element of ∂H/∂φ. Between the levels ±ε that is Δ² D √(1 - D) sin²(φ/2) / 2ε.
    """
    gap, phase, swing = 1e-3, 2.6, 0.02
    transmission, syst = 0.8, short_junction(gap, 1, phase)
    level = gap * np.sqrt(1 - transmission * np.sin(phase / 2) ** 2)
    omega, sine = 2 * level, np.sin(phase / 2)
    splitting = swing * gap**2 * transmission * 0.2**0.5 * sine**2 / (2 * level)
    voltages = {0: kf.Cosine(swing * omega / 2)}
    driven = kf.lift(syst, omega, charge=Z, lead_voltages=voltages)
    energies = level + splitting * np.linspace(-1.5, 1.5, 301)
    found = peaks(driven, energies, dynes=splitting / 20, tol=1e-2)
    assert len(found) == 2
    assert_close(np.diff(found), splitting, rtol=0.02)
    assert_close(found.mean(), level, atol=gap**2 + splitting / 50)


def dense_ldos(energies, omega, potentials, swings, dynes, matrix, side=40):
    """`junction(inside=1, phases=(0, 1))` in the lab, where each pairing turns."""
    orders, grid = np.arange(-side, side + 1), np.arange(512) / 512 * 2 * np.pi / omega
    count, h = len(orders), junction(inside=1, phases=(0, 1)).hamiltonian_submatrix()

    def sambe(function):
        harmonics = np.fft.ifft([function(t) for t in grid], axis=0)
        return np.block([[harmonics[m - n] for n in orders] for m in orders])

    def turn(lead, t):
        angle = potentials[lead] * t + swings[lead] * np.sin(2 * omega * t) / (
            2 * omega
        )
        return np.eye(10, 2, -8 * lead) * np.exp(-1j * angle * np.array([1, -1]))

    def lab(t):
        result = h.astype(complex)
        for lead, own in enumerate([slice(2), slice(8, 10)]):
            phases, voltage = turn(lead, t)[own], swings[lead] * np.cos(2 * omega * t)
            result[own, own] = phases @ h[
                own, own
            ] @ phases.conj() - 1j * dynes * np.eye(2)
            result[own, own] += (potentials[lead] + voltage) * Z
        return result

    closed, result = sambe(lab) - np.diag(np.repeat(omega * orders, 10)), []
    turns = [sambe(lambda t, lead=lead: turn(lead, t)) for lead in (0, 1)]
    for energy in energies:
        inverse = energy * np.eye(10 * count) - closed
        for u, own in zip(turns, [slice(2), slice(8, 10)], strict=True):
            each = decimated(h[own, own], -Z, energy + omega * orders + 1j * dynes)
            blocks = np.einsum("mn,mij->minj", np.eye(count), each)
            inverse -= u @ blocks.reshape(2 * count, -1) @ u.conj().T
        green = np.linalg.inv(inverse)[10 * side :, 10 * side :][:10, :10]
        on_sites = np.einsum("sisj,ji->s", green.reshape(5, 2, 5, 2), matrix)
        result.append(-on_sites.imag / np.pi)
    return np.array(result)


@pytest.mark.parametrize(
    ("steps", "swings"),
    [((1, 0), (0, 0)), ((1, -1), (0, 0)), ((2, 1), (0.2, 0)), ((0, 0), (0.3, -0.1))],
)
def test_against_dense_matrices_in_the_lab_frame(steps, swings):
    """The operator sees the pairs too, whose phase depends on the gauge."""
    omega, dynes, energies = 0.17, 0.02, np.array([-0.31, 0.05, 0.19, 1.4])
    potentials, matrix = omega * np.array(steps), ELECTRONS + 0.7 * X - 0.4 * Y
    driven = lifted(2 * omega, swings, inside=1, phases=(0, 1))
    options = {"potentials": potentials, "dynes": dynes, "tol": 1e-6}
    result = kf.ldos(driven, energies, operator=matrix, **options)
    expected = dense_ldos(energies, omega, potentials, swings, dynes, matrix, 25)
    assert_close(result, expected, atol=1e-6)


def test_between_steps_an_electrode_has_the_copies_of_tien_and_gordon():
    """The far electrode is cut off, and only brings a second frequency."""
    lat, syst, omega, swing, bias = NAMBU_CHAIN, kwant.Builder(), 0.3, 0.25, 0.117
    syst[lat(0)] = syst[lat(1)] = Z + 0.2 * X
    syst[lat(0), lat(1)] = 1e-5 * Z
    for direction in -1, 1:
        syst.attach_lead(chain_lead(direction, Z + 0.2 * X, -Z, lat))
    roles = {"charge": Z, "electrodes": {0: [lat(0)], 1: [lat(1)]}}
    driven = kf.lift(
        syst.finalized(), omega, lead_voltages={0: kf.Cosine(swing)}, **roles
    )
    energies, photons = np.linspace(-0.6, 0.6, 7), np.arange(-10, 11)
    options = {"potentials": [bias, 0], "dynes": 0.01, "tol": 1e-6}
    result = kf.ldos(driven, energies, operator=ELECTRONS, **options)[:, 0]
    shifted = np.ravel(energies[:, None] - bias - omega * photons) + 0.01j
    dark = -decimated(Z + 0.2 * X, -Z, shifted)[:, 0, 0].imag / np.pi
    expected = dark.reshape(7, -1) @ jv(photons, swing / omega) ** 2
    assert_close(result, expected, atol=1e-6)


def kitaev(coupling):
    syst = kwant.Builder()
    syst[map(NAMBU_CHAIN, range(3))] = lambda site, mu: (mu + 0.1) * site.tag[0] * Z / 2
    syst[NAMBU_CHAIN.neighbors()] = -Z + 0.6j * Y
    kf.attach_wide_band_lead(syst, NAMBU_CHAIN(0), 0.3, **NAMBU)
    if coupling:
        kf.attach_wide_band_lead(syst, lambda site: True, coupling, **NAMBU)
    return syst.finalized()


@pytest.mark.parametrize(
    "waveform",
    [kf.Cosine(0.8, 0.3, 1), kf.Steps([0.9, -0.2], [0.3, 0.7]), kf.Kick(0.3, at=0.2)],
    ids=["cosine", "steps", "kick"],
)
def test_dynes_of_a_region_is_a_wide_band_on_it(waveform):
    """That device has no bound state, so scattering states give its density."""
    energies, options = [-0.4, 0, 1.1], {"operator": ELECTRONS + 0.5 * Y, "tol": 1e-4}
    plain, widened = (kf.lift(kitaev(x), 2.5, {"mu": waveform}) for x in (0, 0.2))
    expected = kf.ldos(widened, energies, **options)
    assert_close(kf.ldos(plain, energies, dynes=0.1, **options), expected, atol=2e-4)


def test_dynes_of_a_region_enters_current_and_conductance():
    drive = {"mu": kf.Cosine(0.8, 0.3, 1)}
    plain, widened = (kf.lift(kitaev(x), 2.5, drive) for x in (0, 0.2))
    for function, ours, theirs in (
        (kf.current, [0.4], [0.4, 0]),
        (kf.conductance, 0.4, 0.4),
    ):
        expected = np.ravel(function(widened, theirs, tol=1e-6))[0]
        assert_close(function(plain, ours, dynes=0.1, tol=1e-6), expected, atol=2e-6)


def test_finite_superconductors_show_their_levels():
    syst = kwant.Builder()
    syst[map(NAMBU_CHAIN, range(40))] = lambda site: (
        Z + 0.3 * turned(X, 2 * (site.tag[0] > 20)) * (site.tag[0] != 20)
    )
    syst[NAMBU_CHAIN.neighbors()] = -Z
    syst, energies = syst.finalized(), np.linspace(-0.4, 0.4, 9)
    widths = np.diag(np.repeat(np.arange(40) != 20, 2)) * 0.01j
    inverse = (
        energies[:, None, None] * np.eye(80) - syst.hamiltonian_submatrix() + widths
    )
    expected = -np.einsum("eii->ei", np.linalg.inv(inverse)).imag / np.pi
    result = kf.ldos(kf.lift(syst, charge=Z), energies, dynes=0.01)
    assert_close(result, expected.reshape(9, 40, 2).sum(axis=2), atol=1e-8)
    with pytest.raises(ValueError, match="no leads, so its levels are sharp"):
        kf.ldos(kf.lift(syst, charge=Z), energies)


def test_window_that_starts_inside_the_gap_grows_out_of_it(monkeypatch):
    """With no broadening, all states there come from beyond the gap."""
    given = lifted(barrier=0), [0.013, 0.05]
    expected = kf.ldos(*given, potentials=[0.02, 0], tol=1e-6)
    assert expected.min() > 0.1
    monkeypatch.setattr(DividedDevice, "gap", property(lambda _: 0.0))
    monkeypatch.setattr(BiasPoint, "first_margin", property(lambda _: 0))
    assert_close(kf.ldos(*given, potentials=[0.02, 0]), expected, atol=1e-3)


def test_energy_on_a_bound_state_warns():
    driven = kf.lift(
        junction(pairing="kitaev", inside=1, barrier=0, phases=(0, np.pi)),
        charge=Z,
        electrodes=ELECTRODES,
    )
    with pytest.warns(kf.AccuracyWarning, match="lies on a level so narrow"):
        kf.ldos(driven, 0, dynes=1e-13)


def test_top_of_a_sharp_peak():
    gap, dynes = 0.01, 1e-6
    driven = kf.lift(short_junction(gap, 0, 2), charge=Z)

    def exact(energies):
        each = [
            decimated(gap * turned(X, phase), -Z, energies + 1j * dynes)
            for phase in (0, 2)
        ]
        green = np.linalg.inv(energies[:, None, None] * np.eye(2) - sum(each))
        return -np.einsum("eii->e", green).imag / np.pi

    energies = gap * np.linspace(0.53, 0.55, 201)
    assert exact(energies).max() > 100
    assert_close(
        kf.ldos(driven, energies, dynes=dynes)[:, 0], exact(energies), atol=1e-3
    )


def test_axes_and_options():
    driven, energies = lifted(inside=1), np.array([[0.1, 0.3, 0.5]])
    result = kf.ldos(driven, energies, potentials=[[0, 0], [0.15, 0]])
    assert result.shape == (2, 1, 3, 5)
    assert_close(result[0], kf.ldos(driven, energies), atol=1e-9)
    for options in {"sidebands": 8}, {"solver": "sparse"}:
        single = kf.ldos(driven, 0.3, potentials=[0.15, 0], **options)
        assert_close(single, result[1, 0, 1], atol=1e-3)
    assert kf.ldos(driven, [], dynes=0.1).shape == (0, 5)


def test_potential_of_a_normal_lead_changes_nothing():
    driven = kf.lift(kitaev(0), 2.5, {"mu": kf.Cosine(0.8)})
    result = kf.ldos(driven, [0.2, 0.3], potentials=[[0.1], [0.5]])
    assert_close(result, [kf.ldos(driven, [0.2, 0.3])] * 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dynes": -1}, "`dynes` must be zero or positive"),
        ({"potentials": [0.1]}, "one value for each of the 2 leads"),
        ({"dynes": 0.1, "operator": 1j * X}, "must be Hermitian"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        kf.ldos(lifted(), 0.1, **options)

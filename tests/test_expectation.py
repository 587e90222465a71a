"""Kwant's operators in the steady state, against methods that share nothing with it."""

import functools
import itertools
from unittest import mock

import kwant
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from kwant.operator import Current, Density, Source
from matplotlib.figure import Figure
from scipy.integrate import quad
from scipy.special import expit, jv

import kwant_floquet as kf
from comparing import assert_close
from junctions import ELECTRODES, NAMBU_CHAIN, RandomJunction, junction, lifted, turned
from kwant_floquet._keldysh import divided
from steady_states import in_state, stepped_state
from systems import (
    CHAIN,
    X,
    Y,
    Z,
    complex_matrix,
    hermitian,
    level,
    random_drive,
    random_wire,
    seeds,
)

TURN = 2 * np.pi


def flows_in_state(operator, matrix_of, rho):
    """Tr ρ O of a `Current`, which Kwant misreads between sites of unequal size."""
    syst, result = operator.syst, []
    h, starts = syst.hamiltonian_submatrix(), [site.family.norbs for site in syst.sites]
    orbitals = np.split(np.arange(len(h)), np.cumsum(starts))
    for i, j in np.asarray(operator.where):
        (a, b), m = (orbitals[i], orbitals[j]), np.atleast_2d(matrix_of(syst.sites[i]))
        inflow = h[np.ix_(b, a)] @ m @ rho[np.ix_(a, b)]
        result.append(
            1j * (inflow.trace() - (m @ h[np.ix_(a, b)] @ rho[np.ix_(b, a)]).trace())
        )
    result = np.real(result) if operator.check_hermiticity else np.array(result)
    return result.sum() if operator.sum else result


def thermal(syst, temperature, params=None):
    levels, waves = np.linalg.eigh(syst.hamiltonian_submatrix(params=params))
    return waves * expit(-levels / (temperature or 1e-12)) @ waves.conj().T


class TestDrivenLevel:
    """The closed form of Jauho, Wingreen and Meir, arXiv:cond-mat/9404027."""

    OMEGA, SWING, MEAN, RATES, POTENTIALS = 0.7, 1.1, 0.2, (0.3, 0.2), (0.5, -0.3)
    PHOTONS = np.arange(-20, 21)

    def occupation(self, weight, temperature):
        """`weight` turns the amplitudes of the sidebands into a density."""
        poles = self.MEAN + self.OMEGA * self.PHOTONS - 0.5j * sum(self.RATES)
        bessel = jv(self.PHOTONS, self.SWING / self.OMEGA)

        def integrand(energy):
            above = (energy - np.array(self.POTENTIALS)) / (temperature or 1e-12)
            return expit(-above) @ self.RATES * weight(bessel / (energy - poles)) / TURN

        ends = [-np.inf, -20, *sorted(self.POTENTIALS), 20]
        return sum(
            quad(integrand, a, b, limit=200, epsabs=1e-11)[0]
            for a, b in itertools.pairwise(ends)
        )

    @pytest.mark.parametrize("temperature", [0, 0.1])
    def test_occupation_in_time_and_its_mean(self, temperature):
        drive = {"level": kf.Cosine(self.SWING, offset=self.MEAN)}
        driven = kf.lift(level(self.RATES), self.OMEGA, drive)
        given = driven, Density(driven.system, sum=True), self.POTENTIALS
        options, times = {"temperature": temperature, "tol": 1e-7}, [0, 1.3, 4, -50]
        phases = np.exp(1j * self.OMEGA * np.outer(times, self.PHOTONS))
        expected = [
            self.occupation(lambda x, own=own: abs(x @ own) ** 2, temperature)
            for own in phases
        ]
        assert np.ptp(expected) > 0.2
        assert_close(
            kf.expectation(*given, times=times, **options), expected, atol=1e-7
        )
        mean = self.occupation(lambda x: (abs(x) ** 2).sum(), temperature)
        assert_close(kf.expectation(*given, **options), mean, atol=1e-7)


def two_families(rng):
    """Sites of 1 and of 3 orbitals, in a ring with a flux."""
    small, large = (kwant.lattice.chain(name=str(n), norbs=n) for n in (1, 3))
    syst, sites = kwant.Builder(), [small(0), large(0), large(1), small(1), large(2)]
    for site in sites:
        syst[site] = hermitian(rng, site.family.norbs)
    for a, b in zip(sites, [*sites[1:], sites[0]], strict=True):
        syst[a, b] = complex_matrix(rng, a.family.norbs, b.family.norbs)
    return syst.finalized(), small, large


class TestWithoutLeads:
    @pytest.mark.parametrize("kind", [Density, Current, Source])
    @pytest.mark.parametrize("temperature", [0, 0.4])
    def test_any_onsite_where_and_sum(self, kind, temperature):
        syst, small, large = two_families(rng := np.random.default_rng(1))
        rho, closed = thermal(syst, temperature), kf.lift(syst)
        by_family = {small: 0.7, large: hermitian(rng, 3)}
        skewed = {small: 0.3j, large: complex_matrix(rng, 3)}
        some = [large(2), small(0), large(2)]
        if kind is Current:
            some = [(large(2), small(0)), (small(0), large(0)), (small(0), large(2))]

        def function(site, weight):
            return weight * (1 + site.tag[0]) * np.array(by_family[site.family])

        weighted = functools.partial(function, weight=-1.5)
        for operator, matrix_of in [
            (kind(syst, by_family), lambda site: by_family[site.family]),
            (kind(syst, function, some), weighted),
            (kind(syst, function, lambda *x: x[0].family == large, sum=True), weighted),
            (
                kind(syst, skewed, some, check_hermiticity=False),
                lambda x: skewed[x.family],
            ),
        ]:
            options = {"params": {"weight": -1.5}}
            if kind is Current:
                expected = flows_in_state(operator, matrix_of, rho)
            else:
                expected = in_state(operator, rho, **options)
            options |= {"temperature": temperature, "tol": 1e-9}
            result = kf.expectation(closed, operator, [], **options)
            assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
            assert abs(expected).max() > 0.01
            assert_close(result, expected, atol=1e-9)

    def test_a_number_counts_all_orbitals_of_each_site(self):
        syst, *_ = two_families(np.random.default_rng(1))
        by_orbital = thermal(syst, 0).diagonal().real
        starts = np.cumsum([0] + [site.family.norbs for site in syst.sites[:-1]])
        result = kf.expectation(kf.lift(syst), Density(syst, 2), [], tol=1e-9)
        assert_close(result, 2 * np.add.reduceat(by_orbital, starts), atol=1e-9)

    @pytest.mark.parametrize("temperature", [0, 0.05])
    def test_supercurrent_is_the_slope_of_the_free_energy(self, temperature):
        syst = finite_junction()

        def free_energy(phase):
            levels = np.linalg.eigvalsh(
                syst.hamiltonian_submatrix(params={"phi": phase})
            )
            warmth = temperature or 1e-12
            return -warmth * np.logaddexp(0, -levels / warmth).sum() / 2

        slope = (free_energy(2 + 1e-4) - free_energy(2 - 1e-4)) / 2e-4
        operator = Current(syst, Z, [(NAMBU_CHAIN(1), NAMBU_CHAIN(0))])
        options = {"temperature": temperature, "params": {"phi": 2}, "tol": 1e-9}
        result = kf.expectation(kf.lift(syst, charge=Z), operator, [], **options)
        assert abs(slope) > 0.01
        # A pair has the charge 2.
        assert_close(result, [2 * slope], atol=2e-9)

    def test_holes_on_a_lattice_of_their_own_count_half(self):
        e, h = (kwant.lattice.chain(name=name, norbs=1) for name in "eh")
        syst = kwant.Builder()
        syst[e(0)], syst[h(0)], syst[e(0), h(0)] = 3, -3, 4
        closed = kf.lift(syst.finalized(), charge={e: 1, h: -1})
        operator = Density(closed.system, where=[e(0), h(0)])
        assert_close(kf.expectation(closed, operator, []), [0.1, 0.4], atol=1e-5)

    def test_level_at_the_fermi_level_warns(self):
        syst = kwant.Builder()
        syst[map(CHAIN, range(3))], syst[CHAIN.neighbors()] = 0, -1
        closed = kf.lift(syst.finalized(), charge=1)
        with pytest.warns(kf.AccuracyWarning, match="ground state is not unique"):
            result = kf.expectation(closed, Density(closed.system), [])
        assert_close(result, 0.5, atol=1e-6)
        # The level carries no current, and a temperature says how full it is.
        assert_close(kf.expectation(closed, Current(closed.system), []), 0, atol=1e-9)
        warm = kf.expectation(closed, Density(closed.system), [], temperature=0.01)
        assert_close(warm, 0.5, atol=1e-6)

    def test_crossing_of_opposite_currents_warns(self):
        """The two levels of a ring with half a flux quantum cancel in every trace."""
        syst = kwant.Builder()
        syst[map(CHAIN, range(3))], syst[CHAIN.neighbors()] = -1, -1
        syst[CHAIN(0), CHAIN(2)] = -1
        closed = kf.lift(syst.finalized())
        with pytest.warns(kf.AccuracyWarning, match="ground state is not unique"):
            kf.expectation(closed, Current(closed.system), [])

    def test_distant_majoranas_leave_the_electrons_unique(self):
        syst = kwant.Builder()
        syst[map(NAMBU_CHAIN, range(6))] = 0 * Z
        syst[NAMBU_CHAIN.neighbors()] = -Z + 1j * Y
        closed = kf.lift(syst.finalized(), charge=Z)
        electrons = Density(closed.system, np.diag([1, 0]))
        assert_close(kf.expectation(closed, electrons, []), 0.25, atol=1e-6)

    def test_drive_needs_a_way_to_relax(self):
        driven = kf.lift(finite_junction(2), 0.5, {"phi": kf.Cosine(0.4, 1)}, charge=Z)
        with pytest.raises(ValueError, match=r"not unique.*weak lead"):
            kf.expectation(driven, Density(driven.system, Z), [])


def finite_junction(length=12, coupling=0):
    """The right superconductor has the phase `phi`."""
    lat, syst = NAMBU_CHAIN, kwant.Builder()
    left, right = map(lat, range(-length, 0)), [*map(lat, range(2, 2 + length))]
    syst[left], syst[lat(0)], syst[lat(1)] = Z + 0.3 * X, 1.4 * Z, Z
    syst[right] = lambda site, phi: Z + 0.3 * turned(X, phi)
    syst[lat.neighbors()] = -Z
    if coupling:
        kf.attach_wide_band_lead(syst, lambda s: s.tag[0] not in (0, 1), coupling)
    return syst.finalized()


def test_dynes_of_finite_superconductors_is_a_wide_band_on_them():
    drive, results = {"phi": kf.Cosine(0.6, 1.5)}, []
    for coupling, potentials, dynes in (0, [], 0.03), (0.06, [0], 0):
        driven = kf.lift(finite_junction(2, coupling), 0.9, drive, charge=Z)
        given = driven, Current(driven.system, Z), potentials
        results.append(kf.expectation(*given, times=[1, 3], dynes=dynes, tol=1e-6))
    assert abs(np.diff(results[0], axis=0)).max() > 0.01
    assert_close(*results, atol=2e-6)


def planar(width, length, cells=0):
    """A flux `field` in each normal plaquette. Its gauge leaves each lead uniform."""
    lat, syst = kwant.lattice.square(norbs=2), kwant.Builder()

    def along(to, source, field):
        phase = np.exp(1j * field * (to.tag[1] - (width - 1) / 2))
        return np.diag([-phase, phase.conjugate()])

    def paired(site, phi):
        return 1.5 * Z + 0.4 * turned(X, phi * (site.tag[0] > 0))

    syst[(lat(x - cells, y) for x, y in np.ndindex(length + 2 * cells, width))] = paired
    syst[(lat(*tag) for tag in np.ndindex(length, width))] = 1.5 * Z
    syst[lat.neighbors()] = -Z
    syst[((lat(x + 1, y), lat(x, y)) for x, y in np.ndindex(length - 1, width))] = along
    for direction in (-1, 1) * (not cells):
        lead = kwant.Builder(kwant.TranslationalSymmetry([direction, 0]))
        lead[(lat(0, y) for y in range(width))] = (
            1.5 * Z + 0.4 * X
            if direction < 0
            else lambda site, phi: 1.5 * Z + 0.4 * turned(X, phi)
        )
        lead[lat.neighbors()] = -Z
        syst.attach_lead(lead)
    return syst.finalized(), lat


@pytest.mark.parametrize("quanta", [1, 3])
def test_planar_junction_has_a_vortex_for_each_flux_quantum(quanta):
    width, length, temperature = 12, 2, 0.15
    params = {"phi": 0, "field": np.pi * quanta / width / (length - 1)}
    (syst, lat), (finite, _) = planar(width, length), planar(width, length, cells=14)
    cut = [(lat(1, y), lat(0, y)) for y in range(width)]
    options = {"params": params, "temperature": temperature, "tol": 1e-7}
    driven = kf.lift(syst, charge=Z)
    across = kf.expectation(driven, Current(syst, Z, cut), [0, 0], **options)
    rho = thermal(finite, temperature, params)
    # Superconductors of this length differ from endless ones by 1e-5.
    expected = in_state(Current(finite, Z, cut), rho, params=params) / 2
    assert_close(across, expected, atol=3e-5)
    # The current across the junction goes through one period for each vortex.
    assert abs(across).max() > 0.01
    assert abs(np.fft.rfft(across)).argmax() == quanta


class TestSteps:
    OMEGA, FRACTIONS, POTENTIALS = 2.0, [0.35, 0.65], [0.4, -0.3]

    def wire(self, length):
        rng, syst = np.random.default_rng(length), kwant.Builder()
        levels, shapes = rng.uniform(-0.5, 0.5, (2, length))
        syst[map(CHAIN, range(length))] = lambda site, gate, kick: (
            levels[site.tag[0]] + shapes[site.tag[0]] * gate + kick * (site.tag[0] == 1)
        )
        syst[CHAIN.neighbors()] = lambda a, b, gate: -0.8 + 0.3j + 0.2j * gate
        rates = np.zeros((2, length))
        rates[0, 0], rates[1, -1] = 0.9, 0.6
        for own in rates:
            kf.attach_wide_band_lead(syst, CHAIN(own.argmax()), own.max())
        return syst.finalized(), rates

    # With `few=0`, the driven orbitals are too many to count among the contacts.
    @pytest.mark.parametrize(("few", "kick"), [(3, 0.5), (0, 0)])
    def test_currents_have_the_hoppings_of_the_moment(self, few, kick, monkeypatch):
        monkeypatch.setattr(divided, "FEW_DRIVEN", few)
        length = 3
        (syst, rates), period = self.wire(length), TURN / self.OMEGA
        drive = {"gate": kf.Steps([1, -1], self.FRACTIONS)}
        drive |= {"kick": kf.Kick(kick)} if kick else {}
        driven, steps = kf.lift(syst, self.OMEGA, drive), []
        for gate, fraction in zip([1, -1], self.FRACTIONS, strict=True):
            h = syst.hamiltonian_submatrix(params={"gate": gate, "kick": 0})
            turn = np.diag(kick * (gate > 0) * (np.arange(length) == 1))
            steps.append((turn, h, fraction * period))
        times, options = period * np.array([0.2, 0.7]), {"params": {"kick": 0}}
        states = [stepped_state(steps, rates, self.POTENTIALS, t) for t in times]
        for operator in Density(syst), Current(syst):
            given = driven, operator, self.POTENTIALS
            expected = [
                in_state(operator, rho, params={"gate": gate, "kick": 0})
                for rho, gate in zip(states, [1, -1], strict=True)
            ]
            result = kf.expectation(*given, times=times, tol=1e-3, **options)
            assert_close(result, expected, atol=1e-3)


def imbalance(driven, matrix, sites, potentials, time, step=4e-3, **options):
    """Return how fast a density changes, and its currents plus its source."""
    syst, numbers = driven.system, [driven.system.id_by_site[site] for site in sites]

    def at(operator, times):
        return kf.expectation(driven, operator, potentials, times=times, **options)

    values = at(Density(syst, matrix, sites), time + step * np.array([-2, -1, 1, 2]))
    change = np.array([1, -8, 8, -1]) @ values / (12 * step)
    bonds = [(a, b) for a, b in syst.graph if a in numbers]
    into = np.equal.outer([a for a, _ in bonds], numbers)
    flows = at(Current(syst, matrix, bonds), time)[0] @ into
    return change, flows + at(Source(syst, matrix, sites), time)[0]


class TestContinuity:
    @settings(max_examples=3)
    @given(seeds, st.booleans(), st.sampled_from([0, 3]))
    def test_in_a_driven_wire(self, seed, has_holes, few):
        rng = np.random.default_rng(seed)
        syst = random_wire(rng, has_holes)
        driven = kf.lift(syst, 4.1, random_drive(rng, "smooth"))
        potentials, matrix = rng.uniform(-0.5, 0.5, 2), hermitian(rng, 2)
        given = driven, matrix, [syst.sites[1]], potentials, rng.uniform(0, 9)
        cuts = Current(syst, Z if has_holes else 1, [(1, 0), (2, 1)])
        with mock.patch.object(divided, "FEW_DRIVEN", few):
            assert_close(*imbalance(*given, tol=1e-5), atol=5e-5)
            if not has_holes:
                result = TURN * kf.expectation(driven, cuts, potentials, tol=1e-5)
                expected = kf.current(driven, potentials, tol=1e-5)[0]
                assert_close(result, expected, atol=8e-5)

    @settings(max_examples=2)
    @given(seeds, st.just(False))
    @example(3, True)
    def test_in_a_junction_and_its_electrodes(self, seed, is_driven):
        """The matrix mixes electrons and holes, so it sees each phase and potential."""
        model = RandomJunction(seed, is_small=is_driven)
        driven, shift = model.lifted(is_driven, cells=2), model.rng.uniform(-0.1, 0.1)
        syst, potentials = driven.system, model.potentials + shift
        options = {"params": {"gate": 0, "common": 0}, "tol": 1e-4}
        touched = np.concatenate(syst.lead_interfaces)
        inner = [site for i, site in enumerate(syst.sites) if i not in touched]
        given = driven, hermitian(model.rng, 2), inner, potentials, 3.7
        assert_close(*imbalance(*given, **options), atol=6e-4)

        lat = syst.sites[0].family
        cut = Current(syst, Z, [(lat(model.length - 1, 0), lat(model.length, 0))])
        expected = kf.current(driven, potentials, **options)[1]
        if not model.is_p_wave:
            result = TURN * kf.expectation(driven, cut, potentials, **options)
            assert_close(result, [expected], atol=8e-4)

    @pytest.mark.parametrize("pairing", ["singlet", "kitaev"])
    def test_mean_flows_of_a_pair_amplitude_cancel(self, pairing):
        driven = lifted(0.9, (0.2, 0.1), inside=3, pairing=pairing, phases=(0.4, 1))
        syst, sites = driven.system, [NAMBU_CHAIN(x) for x in (-2, -1, 0, 3)]
        bonds = [(a, NAMBU_CHAIN(a.tag[0] + d)) for a in sites for d in (-1, 1)]
        matrix, options = X + 0.3 * Y + 0.5 * Z, {"tol": 1e-4}
        flows = kf.expectation(
            driven, Current(syst, matrix, bonds), [0.9, 0.45], **options
        )
        source = kf.expectation(
            driven, Source(syst, matrix, sites), [0.9, 0.45], **options
        )
        assert abs(flows).min() > 1e-3
        assert_close(flows.reshape(-1, 2).sum(axis=1), -source, atol=3e-4)


class TestJunctions:
    @pytest.mark.parametrize(
        ("omega", "potentials"),
        [(None, [[0, 0], [0.15, 0], [0.1, -0.05]]), (0.5, [0.25, 0]), (1.9, [0.57, 0])],
        ids=["dark", "on a step", "between steps"],
    )
    def test_every_cut_carries_the_current(self, omega, potentials):
        driven = lifted(omega, (0.15 * bool(omega), 0), inside=1, phases=(0, 1))
        bonds = [(NAMBU_CHAIN(x + 1), NAMBU_CHAIN(x)) for x in range(-1, 3)]
        options = {"tol": 2e-4, "dynes": 0.03 * (omega == 1.9)}
        cuts = kf.expectation(
            driven, Current(driven.system, Z, bonds), potentials, **options
        )
        expected = kf.current(driven, potentials, **options)[..., [0]]
        assert abs(expected).min() > 0.01
        assert_close(
            TURN * cuts, np.broadcast_to(expected, cuts.shape), atol=2e-4 * (TURN + 1)
        )

    def test_bias_that_is_on_a_step_to_nine_digits(self):
        driven = lifted(0.3, (0.15, 0), inside=1, phases=(0, 1))
        cut = Current(driven.system, Z, [(NAMBU_CHAIN(0), NAMBU_CHAIN(-1))])
        exact, near = kf.expectation(driven, cut, [[0.45, 0], [0.4500000004, 0]])
        assert_close(near, exact, atol=1e-6)

    def test_current_in_time_where_an_electrode_ends(self):
        driven, times = lifted(0.5, (0.2, 0), inside=1), [[0.3, 2], [7, -40]]
        cut = Current(driven.system, Z, [(NAMBU_CHAIN(0), NAMBU_CHAIN(-1))], sum=True)
        result = kf.expectation(driven, cut, [[0.25, 0]], times=times, tol=1e-5)
        expected = kf.instantaneous_current(driven, [[0.25, 0]], times, tol=1e-5)
        assert_close(TURN * result, expected[..., 0], atol=8e-5)

    def test_pair_amplitude_turns_with_a_common_potential(self):
        """If all is raised by V(t), only the phase of the pairs changes."""
        omega, swing, bias, times = 0.8, 0.3, 0.17, np.array([0, 1.1, 30])
        electrodes = ELECTRODES | {1: lambda site: site.pos[0] > -1}
        syst, options = junction(inside=2, phases=(0, 1)), {"dynes": 0.02, "tol": 1e-6}
        operator = Density(syst, [[0, 0], [1, 0]], check_hermiticity=False)
        still = kf.lift(syst, charge=Z, electrodes=electrodes)
        still = kf.expectation(still, operator, [0, 0], **options)
        voltages = dict.fromkeys((0, 1), kf.Cosine(swing))
        raised = kf.lift(
            syst, omega, charge=Z, lead_voltages=voltages, electrodes=electrodes
        )
        angles = 2 * (bias * times + swing / omega * np.sin(omega * times))
        result = kf.expectation(raised, operator, [bias] * 2, times=times, **options)
        assert abs(still).min() > 0.005
        assert_close(result, np.outer(np.exp(-1j * angles), still), atol=2e-6)
        # Its mean vanishes, unless the drive brings the pairs to rest.
        means = kf.expectation(
            raised, operator, [[bias] * 2, [omega / 2] * 2], **options
        )
        assert_close(means, np.outer([0, jv(-1, 2 * swing / omega)], still), atol=2e-6)


class TestInput:
    def dot(self):
        syst = level()
        return kf.lift(syst, 0.7, {"level": kf.Cosine(0.5, 0.2)}), syst

    def test_axes(self):
        driven, syst = self.dot()
        potentials, none = np.zeros((2, 1, 2)), Density(syst, where=lambda site: False)
        for operator, times, shape in [
            (Density(syst), None, (2, 1, 1)),
            (Density(syst), 0.3, (2, 1, 1, 1)),
            (Density(syst, sum=True), np.zeros((3, 4)), (2, 1, 3, 4)),
            (Density(syst), [], (2, 1, 0, 1)),
            (none, [1, 2], (2, 1, 2, 0)),
        ]:
            result = kf.expectation(driven, operator, potentials, times=times)
            assert result.shape == shape
        assert isinstance(
            kf.expectation(driven, Density(syst, sum=True), [0, 0]), float
        )

    def test_onsite_follows_the_drive_and_the_time(self):
        """The first is the energy of the level."""
        (driven, syst), times = self.dot(), np.arange(16) / 16 * TURN / 0.7
        options = {"times": times, "tol": 1e-7}
        occupation = kf.expectation(driven, Density(syst), [0.1, 0], **options)[:, 0]
        for onsite, values in [
            (lambda site, level: level, 0.2 + 0.5 * np.cos(0.7 * times)),
            (lambda site, time: np.sin(1.4 * time), np.sin(1.4 * times)),
        ]:
            given = driven, Density(syst, onsite, sum=True), [0.1, 0]
            expected = values * occupation
            assert_close(kf.expectation(*given, **options), expected, atol=2e-7)
            assert_close(kf.expectation(*given, tol=1e-7), expected.mean(), atol=2e-7)

    def test_bound_operator_and_second_finalized_system(self):
        builder = kwant.Builder()
        builder[map(CHAIN, range(3))] = 0.1
        builder[CHAIN.neighbors()] = lambda a, b, phi: np.exp(1j * phi)
        builder[CHAIN(0), CHAIN(2)] = 1
        closed, params = kf.lift(builder.finalized()), {"phi": 0.4}
        operator = Current(builder.finalized(), lambda site, phi: phi)
        expected = in_state(operator, thermal(operator.syst, 0, params), params=params)
        bound = operator.bind(params=params)
        assert_close(
            kf.expectation(closed, bound, [], params=params), expected, atol=1e-6
        )
        with pytest.raises(ValueError, match="bound to other values"):
            kf.expectation(closed, bound, [], params={"phi": 0.5})

    def test_result_goes_into_kwants_plotter(self):
        syst, _ = planar(4, 3)
        driven, params = kf.lift(syst, charge=Z), {"phi": 1, "field": 0.1}
        for plot, kind in (
            (kwant.plotter.map, Density),
            (kwant.plotter.current, Current),
        ):
            axes = Figure().subplots()
            plot(
                syst,
                kf.expectation(driven, kind(syst, Z), [0, 0], params=params),
                ax=axes,
            )
            assert np.ptp(axes.images[0].get_array()) > 0

    def test_mean_across_a_kick_is_refused(self):
        syst = random_wire(np.random.default_rng(0), False, lattice_leads=True)
        driven = kf.lift(syst, 3, {"b": kf.Kick(0.2)})
        with pytest.raises(ValueError, match="Ask for `times` between the kicks"):
            kf.expectation(driven, Current(syst), [0, 0], params={"a": 0})

    def test_refusals(self):
        driven, syst = self.dot()
        for operator, error, message in [
            (np.eye(1), TypeError, "must be a Density, Current or Source"),
            (Density(finite_junction(1)), ValueError, "another system"),
            (Density(syst, lambda site, g: g), ValueError, r"parameters \['g'\]"),
            (Density(syst, lambda site: 1j), ValueError, "not Hermitian"),
            (Density(syst, lambda site, time: time), ValueError, "the period"),
        ]:
            with pytest.raises(error, match=message):
                kf.expectation(driven, operator, [0, 0])
        with pytest.raises(ValueError, match="but there are none"):
            kf.expectation(driven, Density(syst), [0, 0], dynes=0.1)
        closed = kf.lift(finite_junction(1), charge=Z)
        with pytest.raises(ValueError, match=r"no leads.*Give \[\]"):
            kf.expectation(closed, Density(closed.system), [0.1], params={"phi": 0})
        with pytest.raises(ValueError, match="has one `temperature`"):
            kf.expectation(closed, Density(closed.system), [], temperature=[1, 2])

"""Systems as users write them."""

import kwant
import numpy as np
import pytest
import tinyarray

import kwant_floquet as kf
from comparing import assert_close
from systems import (
    CHAIN,
    NAMBU,
    ONE,
    SOLVERS,
    X,
    Y,
    Z,
    chain,
    chain_lead,
    level,
    ns_junction,
    remembering,
)

DRIVE = {"u": kf.Cosine(0.6, 0.2, 0.5)}
BIASES = [0.13, -0.71]


def transmission_by_hand(syst, energy, omega, last=3):
    """Transmission from lead 0 to 1 under DRIVE, for a system linear in `u`."""
    h0, h1 = (syst.hamiltonian_submatrix(params={"u": u}) for u in (0.2, 1.2))
    h1 = 0.3 * np.exp(-0.5j) * (h1 - h0)
    count, size = 2 * last + 1, len(h0)
    norbs = syst.hamiltonian_submatrix(params={"u": 0}, return_norb=True)[1]
    offsets = np.r_[0, np.cumsum(norbs)]
    sigmas = np.zeros((len(syst.leads), count, size, count, size), complex)
    for i, lead in enumerate(syst.leads):
        orbitals = np.concatenate(
            [np.arange(offsets[s], offsets[s + 1]) for s in syst.lead_interfaces[i]]
        )
        for n in range(count):
            sigmas[i, n, orbitals[:, None], n, orbitals] = lead.selfenergy(
                energy + (n - last) * omega
            )
    sigmas = sigmas.reshape(len(sigmas), count * size, -1)
    lower = np.kron(np.eye(count, k=-1), h1)
    energies = np.repeat(energy + omega * np.arange(-last, last + 1), size)
    green = np.linalg.inv(
        np.diag(energies)
        - np.kron(np.eye(count), h0)
        - lower
        - lower.conj().T
        - sigmas.sum(axis=0)
    )
    gammas = 1j * (sigmas - sigmas.conj().swapaxes(1, 2))
    fed = gammas[0] * (energies == energy)
    return np.trace(gammas[1] @ green @ fed @ green.conj().T).real


def cube():
    lattice = kwant.lattice.cubic(norbs=1)
    syst, lead = kwant.Builder(), kwant.Builder(kwant.TranslationalSymmetry([-1, 0, 0]))
    syst[(lattice(*r) for r in np.ndindex(2, 2, 2))] = lambda site, u: u * sum(site.pos)
    lead[(lattice(0, *r) for r in np.ndindex(2, 2))] = 0.1
    syst[lattice.neighbors()] = lead[lattice.neighbors()] = -1
    syst.attach_lead(lead)
    syst.attach_lead(lead.reversed())
    return syst


def mixed_families():
    dot = kwant.lattice.chain(norbs=3, name="dot")
    syst = chain(
        [tinyarray.array([[0.1]]), lambda site, u: np.array([[u]]), lambda site, u: -u]
    )
    syst[dot(1)] = lambda site, u: tinyarray.array(np.diag([u, 1, -u]))
    syst[dot(1), CHAIN(1)] = lambda a, b, u: np.array([[0.3], [0.5j * u], [0.2]])
    syst[CHAIN(0), dot(1)] = [[0.1j, 0.2, 0]]
    return syst


def norbs_unset():
    with pytest.warns(kwant.KwantDeprecationWarning, match="norbs"):
        lattice = kwant.lattice.chain(name="unset")
    syst = kwant.Builder()
    syst[map(lattice, range(3))] = lambda site, u: u * X + 0.2 * site.pos[0] * Z
    syst[lattice.neighbors()] = -ONE + 0.3j * Y
    syst.attach_lead(chain_lead(-1, 0.1 * Z, -ONE, lattice))
    syst.attach_lead(chain_lead(1, 0.1 * X, -ONE + 0.2j * Y, lattice))
    return syst


def continuum():
    pytest.importorskip("sympy")
    from kwant.continuum import discretize

    template = discretize("(k_x**2 + k_y**2 - 3 + v * y) * sigma_0 + k_x * sigma_y")
    syst = kwant.Builder()
    syst.fill(
        template.substituted(v="u"),
        lambda s: 0 <= s.pos[0] < 3 and 0 <= s.pos[1] < 2,
        (0, 0),
    )
    lead = kwant.Builder(kwant.TranslationalSymmetry([-1, 0]))
    plain = discretize("(k_x**2 + k_y**2 - 3) * sigma_0 + k_x * sigma_y")
    lead.fill(plain, lambda site: 0 <= site.pos[1] < 2, (0, 0))
    syst.attach_lead(lead)
    syst.attach_lead(lead.reversed())
    return syst


def graphene(
    onsite=lambda site, u: u * np.sin(site.pos[0] + site.pos[1]),
    width=2.7,
    length=3,
    lead_onsite=0,
):
    lattice = kwant.lattice.honeycomb(norbs=1)
    syst, lead = kwant.Builder(), kwant.Builder(kwant.TranslationalSymmetry([-1, 0]))
    syst[
        lattice.shape(lambda r: 0 <= r[0] < length and 0.1 < r[1] < width, (0.5, 0.8))
    ] = onsite
    lead[lattice.shape(lambda r: 0.1 < r[1] < width, (0.5, 0.8))] = lead_onsite
    syst[lattice.neighbors()] = lead[lattice.neighbors()] = -1
    syst.attach_lead(lead)
    syst.attach_lead(lead.reversed())
    return syst


def magnetic_strip():
    lattice = kwant.lattice.square(norbs=1)
    syst, lead = kwant.Builder(), kwant.Builder(kwant.TranslationalSymmetry([-1, 0]))
    syst[(lattice(*r) for r in np.ndindex(2, 3))] = lambda site, u: u * site.pos[1]
    lead[(lattice(0, y) for y in range(3))] = 0
    syst[lattice.neighbors()] = lead[lattice.neighbors()] = lambda a, b: (
        -np.exp(0.4j * (a.pos[0] - b.pos[0]) * a.pos[1])
    )
    syst.attach_lead(lead)
    syst.attach_lead(lead.reversed())
    return syst


def custom_leads():
    syst = chain([0, lambda site, u: u, 0.3])
    finalized = syst.leads[0].finalized()
    syst.leads[0] = kwant.builder.SelfEnergyLead(
        remembering(finalized.selfenergy), [CHAIN(0)], []
    )
    syst.leads[1] = kwant.builder.ModesLead(
        remembering(finalized.modes), [CHAIN(2)], []
    )
    syst.leads.append(
        kwant.builder.SelfEnergyLead(
            lambda energy, args: [[0.2 / (energy + 1j)]], [CHAIN(1)], []
        )
    )
    return syst


def spin_leads():
    lattice = kwant.lattice.chain(norbs=2)
    syst = kwant.Builder()
    syst[map(lattice, range(2))] = lambda site, u: u * X
    syst[lattice.neighbors()] = -ONE + 0.3j * Y
    for direction in (-1, 1):
        syst.attach_lead(
            chain_lead(direction, 0.4 * Z, -ONE, lattice, conservation_law=Z)
        )
    return syst


@pytest.mark.parametrize(
    "build",
    [
        cube,
        mixed_families,
        norbs_unset,
        continuum,
        graphene,
        magnetic_strip,
        custom_leads,
        spin_leads,
    ],
)
def test_against_a_dense_greens_function(build):
    syst = build().finalized()
    driven = kf.lift(syst, 1.1, DRIVE, charge=1 if build is spin_leads else None)
    expected = [transmission_by_hand(syst, bias, 1.1) for bias in BIASES]
    assert min(expected) > 0.01
    for solver in ("kwant", "sparse"):
        matrix = kf.conductance_matrix(driven, BIASES, sidebands=3, solver=solver)
        assert_close(-matrix[:, 1, 0], expected, atol=1e-10)
    expected = [transmission_by_hand(syst, bias, 1.1, 14) for bias in BIASES]
    for solver in SOLVERS:
        matrix = kf.conductance_matrix(driven, BIASES, tol=1e-6, solver=solver)
        assert_close(-matrix[:, 1, 0], expected, atol=1e-6)


def test_wide_band_lead_without_norbs():
    syst = norbs_unset()
    syst.leads.clear()
    for site in sorted(syst.sites())[::2]:
        kf.attach_wide_band_lead(syst, [site], 0.5)
    syst = syst.finalized()
    expected = kwant.smatrix(syst, 0.3, params={"u": 0.2}).transmission(1, 0)
    assert kf.conductance(
        kf.lift(syst, 1, {"u": kf.Cosine(0, 0.2)}), 0.3
    ) == pytest.approx(expected)


def p_wave(rotation, **symmetries):
    """One wire, written in any Nambu basis."""
    lattice = kwant.lattice.chain(norbs=2)
    z, y = (rotation @ m @ rotation.conj().T for m in (Z, Y))
    syst = kwant.Builder()
    syst[map(lattice, range(4))] = lambda site, u: -u * z
    syst[lattice.neighbors()] = -z + 0.6j * y
    syst.attach_lead(chain_lead(-1, -0.4 * z, -1.2 * z, lattice, **symmetries))
    kf.attach_wide_band_lead(syst, [lattice(3)], 0.5, **symmetries)
    return syst.finalized()


@pytest.mark.parametrize("solver", SOLVERS)
def test_ways_to_say_the_charge(solver):
    def matrix(syst, **options):
        return kf.conductance_matrix(
            kf.lift(syst, 1.1, DRIVE, **options), BIASES, tol=1e-8, solver=solver
        )

    expected, turn = matrix(p_wave(ONE, **NAMBU)), (ONE + 1j * X) / np.sqrt(2)
    for syst, options in [
        (p_wave(ONE), {"charge": Z}),
        (p_wave(ONE, conservation_law=Z), {"charge": lambda site: Z}),
        (p_wave(X, conservation_law=Z, particle_hole=X), {}),
        (p_wave(X, **NAMBU), {"charge": -Z}),
        (p_wave(turn), {"charge": turn @ Z @ turn.conj().T}),
    ]:
        assert_close(matrix(syst, **options), expected, atol=1e-8)


def test_superconducting_lead_as_a_self_energy():
    syst = ns_junction(declare=False)
    drive = {"barrier": kf.Cosine(0.5, 0.3)}
    expected = kf.conductance(
        kf.lift(ns_junction(), 0.5, drive), BIASES[0], tol=1e-8, solver="kwant"
    )
    syst.leads = [
        kwant.builder.ModesLead(remembering(syst.leads[0].modes), [], []),
        kwant.builder.SelfEnergyLead(remembering(syst.leads[1].selfenergy), [], []),
    ]
    for solver in SOLVERS:
        result = kf.conductance(
            kf.lift(syst, 0.5, drive, charge=Z), BIASES[0], tol=1e-8, solver=solver
        )
        assert_close(result, expected, atol=2e-8)


def test_lead_takes_the_static_value_of_a_driven_parameter():
    def build(name):
        syst = chain([lambda site, u: u] * 2)
        lead = chain_lead(1, lambda site, u: u)
        syst.leads.pop()
        syst.attach_lead(lead if name == "u" else lead.substituted(u=name))
        return kf.lift(syst.finalized(), 1, DRIVE)

    first, second = (kf.conductance(build(n), 0.3, params={n: 1.2}) for n in ("u", "v"))
    assert first == second != kf.conductance(build("u"), 0.3, params={"u": 0})


def test_array_valued_steps():
    patterns = np.array([[0, 1, 2, 1], [2, 0.5, 0, 3]])
    syst = kf.models.wire(4).finalized()
    by_array = kf.lift(syst, 2, {"mu": kf.Steps(patterns.tolist(), [0.3, 0.7])})
    builder = kf.models.wire(4)
    builder[builder.sites()] = lambda site, step: -patterns[step][site.tag[0]] * Z
    by_index = kf.lift(builder.finalized(), 2, {"step": kf.Square(0, 1, 0.3)})
    assert_close(
        kf.conductance(by_array, BIASES), kf.conductance(by_index, BIASES), atol=1e-12
    )


def test_low_level_system():
    class Level(kwant.system.FiniteSystem):
        def __init__(self, model):
            self.graph, self.leads = model.graph, model.leads
            self.lead_interfaces = model.lead_interfaces

        def hamiltonian(self, i, j, *args, params=None):
            return params["u"]

    ours = kf.lift(Level(level()), 1, DRIVE)
    expected = kf.lift(level(), 1, {"level": DRIVE["u"]})
    assert_close(
        kf.conductance(ours, BIASES), kf.conductance(expected, BIASES), atol=1e-12
    )


def test_rashba_wire_has_one_floquet_majorana():
    lattice, charge = kwant.lattice.chain(norbs=4), np.kron(Z, ONE)
    syst = kwant.Builder()
    static = 1.2 * np.kron(ONE, X) + 0.9 * np.kron(X, ONE)
    syst[map(lattice, range(60))] = lambda site, mu: static - mu * charge
    syst[lattice.neighbors()] = -charge + 0.8j * np.kron(Z, Y)
    for end in (0, 59):
        kf.attach_wide_band_lead(syst, [lattice(end)], 0.3)
    # A photon joins the top of the highest band to the bottom of the lowest.
    omega = 13.5
    driven = kf.lift(syst.finalized(), omega, {"mu": kf.Cosine(5, 4.5)}, charge=charge)
    distances = np.sort(omega / 2 - abs(kf.quasienergies(driven)))
    assert distances[1] < 1e-3 and distances[2] > 0.05
    for solver in ("modes", "kwant"):
        zero, pi = kf.summed_conductance(driven, [0, omega / 2], solver=solver)
        assert zero < 0.02 and abs(pi - 2) < 0.02
    assert kf.conductance(driven, omega / 2) < 1.9


@pytest.mark.parametrize("solver", SOLVERS)
class TestSingularEnergies:
    def test_closed_leads(self, solver):
        driven = kf.lift(chain([lambda site, u: u]).finalized(), 1, DRIVE)
        assert_close(kf.conductance(driven, [2.5, 50], solver=solver), 0, atol=1e-14)
        assert kf.smatrix(driven, 50).amplitudes(1, 0).shape == (0, 0)

    def test_sideband_on_a_band_edge(self, solver):
        driven = kf.lift(chain([0, lambda site, u: u, 0.3]).finalized(), 1, DRIVE)
        biases = np.array([0, 1, -1, 2, -2])
        for observable in (kf.conductance, kf.summed_conductance):
            options = {"tol": 1e-7, "solver": solver}
            # The extrapolation adds three errors of `tol` to that of the result.
            near, far = (
                observable(driven, biases + d, **options) for d in (1e-9, 4e-9)
            )
            assert_close(
                observable(driven, biases, **options), 2 * near - far, atol=4e-7
            )

    @pytest.mark.handover
    def test_perfect_wire_takes_the_limit_from_above(self, solver):
        driven = kf.lift(chain([0, 0, 0]).finalized(), 1)
        assert_close(
            kf.conductance(driven, [-2, 0, 2], solver=solver), [1, 1, 0], atol=1e-6
        )
        assert kf.summed_conductance(driven, 0, solver=solver) == pytest.approx(
            4, abs=1e-6
        )

    def test_bound_state(self, solver):
        syst = chain([0, lambda site, u: u, 0])
        expected = kf.conductance(
            kf.lift(syst.finalized(), 0.7, DRIVE), [0, 0.7], tol=1e-7
        )
        syst[CHAIN(7)] = 0
        driven = kf.lift(syst.finalized(), 0.7, DRIVE)
        assert_close(
            kf.conductance(driven, [0, 0.7], tol=1e-7, solver=solver),
            expected,
            atol=2e-7,
        )

    def test_gap_edge_of_a_superconducting_lead(self, solver):
        driven = kf.lift(ns_junction(2), 0.4, {"barrier": kf.Cosine(0.2, 0.5)})
        biases = np.array([0, 0.4])
        result, near = (
            kf.conductance(driven, biases + d, solver=solver) for d in (0, 1e-9)
        )
        assert_close(result, near, atol=1e-3)

    @pytest.mark.handover
    def test_majorana_of_a_topological_lead(self, solver):
        lattice, syst = kwant.lattice.chain(norbs=2), kwant.Builder()
        syst[lattice(0)] = lambda site, u: u * Z
        syst.attach_lead(chain_lead(-1, 0 * Z, -2 * Z, lattice, **NAMBU))
        syst.attach_lead(chain_lead(1, 0.3 * Z, -Z + 0.6j * Y, lattice))
        static = kf.lift(syst.finalized(), 3.7)
        assert kf.conductance(
            static, 0, params={"u": 1}, solver=solver
        ) == pytest.approx(2, abs=1e-7)
        driven = kf.lift(syst.finalized(), 3.7, DRIVE)
        result, near = kf.conductance(driven, [0, 1e-5], solver=solver, tol=1e-6)
        assert result == pytest.approx(near, abs=2e-6)


def test_amplitudes_and_states_at_singular_energies():
    syst = chain([0, lambda site, u: u, 0.3])
    # Two equal side sites hold a bound state at zero energy.
    for side in (10, 11):
        syst[CHAIN(side)], syst[CHAIN(side), CHAIN(0)] = 0, 0.37
    driven = kf.lift(syst.finalized(), 1, DRIVE)
    exact, near = (kf.smatrix(driven, e).transmission(1, 0) for e in (1, 1 + 1e-9))
    assert exact == pytest.approx(near, abs=1e-4)
    driven = kf.lift(syst.finalized(), 0.7, DRIVE)
    assert_close(kf.density(driven, 0.7), kf.density(driven, 0.7 + 1e-7), atol=1e-4)


class TestLight:
    def test_phases_follow_the_formula(self):
        lattice, syst = kwant.lattice.square(norbs=2), kwant.Builder()
        syst[lattice(0, 0)] = syst[lattice(1, 2)] = syst[lattice(5, 5)] = (
            tinyarray.array(Z)
        )
        syst[lattice(1, 2), lattice(0, 0)] = lambda a, b, w: -w * Z + 0.5j * Y
        syst[lattice(5, 5), lattice(0, 0)] = tinyarray.array(Z)
        lit, drive = kf.illuminate(
            syst.substituted(w="t"),
            (0.3, 0.2j),
            charge=Z,
            envelope=lambda r: 0.5 * (r[0] < 1),
        )
        params = {"t": 2, "vector_potential": drive["vector_potential"](0.7)}
        phase = np.exp(0.5j * (0.3 * np.cos(0.7) + 0.4 * np.sin(0.7)))
        finalized = lit.finalized()
        assert_close(
            finalized.hamiltonian(1, 0, params=params),
            [[-2 * phase, 0.5], [-0.5, 2 / phase]],
        )
        assert_close(finalized.hamiltonian(2, 0, params=params), Z)
        assert syst.finalized().parameters == {"w"}

    def test_light_on_one_bond_is_a_voltage_on_one_side(self):
        syst = chain([0.2, 0.5])
        lit, drive = kf.illuminate(syst, 0.8)
        # The field is -dA/dt, and the potential falls along it.
        voltage = kf.Cosine(-0.8 * 1.1, phase=-np.pi / 2)
        syst[CHAIN(1)] = lambda site, v: 0.5 + v
        biased = kf.lift(
            syst.finalized(), 1.1, {"v": voltage}, lead_voltages={1: voltage}
        )
        first, second = (
            kf.smatrix(d, 0.3, tol=1e-10)
            for d in (kf.lift(lit.finalized(), 1.1, drive), biased)
        )
        for n in (-1, 0, 1):
            assert_close(
                first.amplitudes(0, 0, sideband=n),
                second.amplitudes(0, 0, sideband=n),
                atol=1e-8,
            )

    def test_graphene_conducts_along_the_edge_that_the_polarization_picks(self):
        ribbon, omega = graphene(0, width=10.5, length=30, lead_onsite=-0.9), 8
        shares = []
        for turn in (1j, -1j):
            lit, drive = kf.illuminate(ribbon, 2.4 * np.array([1, turn]))
            syst = lit.finalized()
            driven = kf.lift(syst, omega, drive)
            conductance = kf.conductance(driven, 0.02)
            currents = kf.bond_currents(driven, 0.02)
            ends = np.array([(syst.pos(i), syst.pos(j)) for i, j in syst.graph])
            across = (ends[:, 0, 0] > 15.1) & (ends[:, 1, 0] < 15.1)
            assert currents[across].sum() == pytest.approx(conductance, abs=2e-3)
            assert 0.5 < conductance < 1.01
            shares.append(currents[across & (ends[:, 0, 1] > 5.5)].sum() / conductance)
        assert min(shares) < 0.05 and max(shares) > 0.95

        # At high frequency the ribbon is Haldane's model, which says which edge.
        template = kwant.Builder(kwant.TranslationalSymmetry([1, 0]))
        template.fill(
            ribbon.leads[0].builder.reversed(),
            lambda site: True,
            next(iter(ribbon.sites())),
        )
        template[template.sites()] = 0
        lit, drive = kf.illuminate(template, (2.4, 2.4j))
        cell = lit.finalized()
        phases = np.linspace(0, 2 * np.pi, 32, endpoint=False)

        def effective(k):
            samples = []
            for phase in phases:
                params = {"vector_potential": drive["vector_potential"](phase)}
                hop = np.zeros((cell.cell_size,) * 2, complex)
                step = cell.inter_cell_hopping(params=params)
                hop[:, : step.shape[1]] = step * np.exp(-1j * k)
                samples.append(
                    cell.cell_hamiltonian(params=params) + hop + hop.conj().T
                )
            h = np.fft.ifft(samples, axis=0)
            return h[0] + sum(
                (h[-n] @ h[n] - h[n] @ h[-n]) / (n * omega) for n in (1, 2)
            )

        energies, states = np.linalg.eigh(effective(np.pi + 0.1))
        heights = np.array([site.pos[1] for site in cell.sites[: cell.cell_size]])
        rightward = states[:, np.flatnonzero(energies > 0)[0]]
        assert (heights @ abs(rightward) ** 2 > 5.5) == (shares[0] > 0.5)

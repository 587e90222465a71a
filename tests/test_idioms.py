"""What users write in Kwant's own ways is read as Kwant reads it, or is explained."""

import kwant
import numpy as np
import pytest

import kwant_floquet as kf
from comparing import assert_close
from junctions import ELECTRODES, NAMBU_CHAIN, junction, turned
from lattices import HONEYCOMB, graphene
from systems import CHAIN, ONE, X, Y, Z, chain, chain_lead


class TestNamedSites:
    @staticmethod
    def current(left):
        electrodes = ELECTRODES | {0: left}
        driven = kf.lift(junction(inside=2), charge=Z, electrodes=electrodes)
        return kf.current(driven, [0.15, 0], tol=1e-5)

    @pytest.mark.parametrize(
        "left",
        [
            NAMBU_CHAIN.shape(lambda pos: -9 < pos[0] < 0, (-1,)),
            [NAMBU_CHAIN.shape(lambda pos: pos[0] == -1, (-1,)), NAMBU_CHAIN(-2)],
        ],
        ids=["a shape", "a shape and a site"],
    )
    def test_electrode_as_a_shape(self, left):
        in_leads = kf.current(kf.lift(junction(), charge=Z), [0.15, 0], tol=1e-5)
        assert_close(self.current(left), in_leads, atol=2e-5)

    @pytest.mark.parametrize(
        "left",
        [lambda pos: pos[0] < 0, lambda pos: pos[0] in (-1, -2), lambda pos: pos < 0],
    )
    def test_function_of_the_position_is_explained(self, left):
        with pytest.raises(TypeError, match=r"electrodes.*site\.pos\[0\]"):
            self.current(left)

    def test_shape_with_no_end_is_refused(self):
        with pytest.raises(ValueError, match="Give it an end"):
            self.current(NAMBU_CHAIN.shape(lambda pos: pos[0] < 0, (-1,)))

    def test_wide_band_lead_on_a_shape(self):
        def sigma(sites):
            syst = kwant.Builder()
            syst[(CHAIN(x) for x in range(4))], syst[CHAIN.neighbors()] = 0.2, -1
            kf.attach_wide_band_lead(syst, sites, 0.7)
            kf.attach_wide_band_lead(syst, [CHAIN(3)], 0.4)
            return kf.conductance(kf.lift(syst.finalized()), [0.1, 0.9])

        shape = CHAIN.shape(lambda pos: 0 <= pos[0] < 2, (0,))
        assert_close(sigma(shape), sigma([CHAIN(0), CHAIN(1)]))


class TestOrientation:
    @staticmethod
    def wrapped(periods):
        flake = graphene(periods)
        flake[HONEYCOMB.sublattices[0](0, 0)] = lambda site, mass: mass
        lit, drive = kf.illuminate(flake, (1.5, 1.5j))
        return kwant.wraparound.wraparound(lit), drive

    @pytest.mark.parametrize("order", [1, -1])
    @pytest.mark.parametrize(
        "names", [{"mass": "m"}, {"mass": "m", "k_x": "k_y", "k_y": "k_x"}]
    )
    def test_renamed_parameters_keep_it(self, order, names):
        builder, drive = self.wrapped(HONEYCOMB.prim_vecs[::order])
        driven = kf.lift(builder.substituted(**names).finalized(), 8, drive)
        assert kf.chern_numbers(driven, params={"m": 0}).tolist() == [1, -1]
        assert kf.winding_number(driven, 0, params={"m": 0}) == 1

    def test_plane_that_stands_upright_warns(self):
        lat = kwant.lattice.general([(1, 0, 0), (0, 0, 1)], norbs=2)
        plane = kwant.Builder(kwant.TranslationalSymmetry(*lat.prim_vecs))
        plane[lat(0, 0)] = lambda site, mass: mass * Z
        for step, pauli in ((1, 0), X), ((0, 1), Y):
            plane[lat(*step), lat(0, 0)] = (Z + 1j * pauli) / 2
        wrapped = kwant.wraparound.wraparound(plane).finalized()
        driven = kf.lift(wrapped, 10, {"mass": kf.Cosine(0.3, offset=1)})
        with pytest.warns(kf.AccuracyWarning, match="stand upright"):
            assert abs(kf.winding_number(driven, 0)) == 1


class TestOperatorsOnALead:
    """The cell of each lead lies at the origin, and the system far from it."""

    @staticmethod
    def valve(left, right):
        lat, syst = NAMBU_CHAIN, kwant.Builder()
        syst[lat(10)], syst[lat(11)] = 0.6 * Y, lambda site, gate: gate * ONE
        syst[lat.neighbors()] = -ONE
        syst.attach_lead(chain_lead(-1, left, -ONE, lat))
        syst.attach_lead(chain_lead(1, right, -ONE, lat))
        return syst.finalized()

    def test_quantity_is_read_where_the_lead_is_attached(self, both_formulas):
        driven = kf.lift(
            self.valve(Z / 2, X / 2), 2, {"gate": kf.Cosine(0.5)}, charge=1
        )

        def spin_current(quantity):
            return kf.current(driven, [1.7, 0.9], quantity=quantity, tol=1e-4)

        with pytest.warns(RuntimeWarning, match="conserve"):
            expected = spin_current(Z)[0], spin_current(X)[1]
        assert min(map(abs, expected)) > 0.01
        result = spin_current(lambda site: Z if site.pos[0] < 10.5 else X)
        assert_close(result, expected, atol=2e-4)

    def test_charge_is_read_there_too(self):
        """At the origin, far from any site, electrons and holes change places."""
        syst = kwant.Builder()
        syst[NAMBU_CHAIN(10)] = 0.3 * Z + 0.2 * X
        for direction in -1, 1:
            syst.attach_lead(chain_lead(direction, 0.3 * Z, -Z, NAMBU_CHAIN))
        result, expected = (
            kf.conductance(kf.lift(syst.finalized(), charge=charge), 1.9)
            for charge in (lambda site: Z if site.pos[0] > 5 else -Z, Z)
        )
        assert_close(result, expected)


def spinful_junction(conservation_law):
    lat, syst, tau_z = kwant.lattice.chain(norbs=4), kwant.Builder(), np.kron(Z, ONE)
    syst[lat(0)], syst[lat(1)], syst[lat(2)] = tau_z, 2 * tau_z, tau_z
    syst[lat.neighbors()] = -tau_z
    declared = {"particle_hole": np.kron(Y, Y), "conservation_law": conservation_law}
    for direction, phase in (-1, 0), (1, 1.2):
        onsite = tau_z + 0.2 * np.kron(turned(X, phase), ONE)
        syst.attach_lead(chain_lead(direction, onsite, -tau_z, lat, **declared))
    return syst.finalized()


def test_spin_blocks_of_a_superconductor_are_not_silently_its_charge():
    syst = spinful_junction(-np.kron(ONE, Z).astype(int))
    with pytest.warns(kf.AccuracyWarning, match="could be the two spins.*`charge`"):
        kf.current(kf.lift(syst), [0, 0])
    one_spin = kf.current(
        kf.lift(junction(phases=(0, 1.2)), charge=Z), [0, 0], tol=1e-6
    )
    result = kf.current(kf.lift(syst, charge=np.kron(Z, ONE)), [0, 0], tol=1e-6)
    assert_close(result, 2 * one_spin, atol=3e-6)


class TestDrivenPhaseOfALead:
    @staticmethod
    def system(has_electrode):
        def paired(site, phi):
            return Z + 0.2 * turned(X, phi)

        lat, syst = NAMBU_CHAIN, kwant.Builder()
        syst[lat(0)], syst[lat(1)] = 2 * Z, paired if has_electrode else Z
        syst[lat.neighbors()] = -Z
        syst.attach_lead(chain_lead(-1, paired(None, 0), -Z, lat))
        syst.attach_lead(chain_lead(1, paired, -Z, lat))
        return syst.finalized()

    def current(self, has_electrode, **options):
        drive = {"phi": kf.Cosine(0.1, offset=2)}
        driven = kf.lift(self.system(has_electrode), 0.7, drive, charge=Z)
        return kf.current(driven, [0, 0], dynes=1e-2, **options)

    @pytest.mark.parametrize("has_electrode", [False, True])
    def test_refusal_points_to_the_voltage(self, has_electrode):
        with pytest.raises(ValueError, match="lead_voltages"):
            self.current(has_electrode)

    def test_value_in_params_warns(self):
        with pytest.warns(kf.AccuracyWarning, match="lead_voltages"):
            self.current(True, params={"phi": 2})

    def test_the_voltage_that_is_advised_turns_the_phase_so(self):
        """Slowly, the current follows φ(t) = 1 + sin(Ωt)/2."""
        omega, times = 0.004, np.array([0.25, 0.75]) * 2 * np.pi / 0.004
        syst, voltage = self.system(False), kf.Cosine(-omega / 4)
        driven = kf.lift(syst, omega, charge=Z, lead_voltages={1: voltage})
        options = {"dynes": 0.05, "tol": 1e-4}
        result = kf.instantaneous_current(
            driven, [0, 0], times, params={"phi": 1}, **options
        )
        still = kf.lift(syst, charge=Z)
        expected = [
            kf.current(still, [0, 0], params={"phi": phi}, **options)
            for phi in (1.5, 0.5)
        ]
        assert_close(result, expected, atol=2e-4)


@pytest.mark.parametrize("level", [0.5, 0])
def test_flat_band_in_a_biased_lead(level):
    """Two sites hang on each of the chain. Their odd state is flat, their even one is
    a single site that hangs by √2 times the hopping."""

    def current(hoppings):
        size = 1 + len(hoppings)
        lat, syst = kwant.lattice.chain(norbs=2 * size), kwant.Builder()
        cell, along = level * np.eye(size), np.diag([-1.0] + [0] * len(hoppings))
        cell[0], cell[1:, 0] = [0.9, *hoppings], hoppings
        # The odd state takes no part in the region either.
        syst[lat(0)] = np.kron(cell + 0.7 * np.eye(size), Z)
        for direction in -1, 1:
            onsite = np.kron(cell, Z) + 0.3 * np.kron(np.eye(size), X)
            syst.attach_lead(chain_lead(direction, onsite, np.kron(along, Z), lat))
        driven = kf.lift(syst.finalized(), charge=np.kron(np.eye(size), Z))
        return kf.current(driven, [0.35, 0], tol=1e-4)

    expected = current([0.2 * 2**0.5])
    assert expected[0] > 0.01
    assert_close(current([0.2, 0.2]), expected, atol=2e-4)


def test_dangling_atoms_of_a_zigzag_ribbon():
    lat, syst = kwant.lattice.honeycomb(norbs=2), kwant.Builder()
    syst[lat.shape(lambda r: 0 <= r[1] < 1.75 and 0 <= r[0] < 1.9, (0, 0))] = -0.8 * Z
    syst[lat.neighbors()] = -Z
    for direction in -1, 1:
        lead = kwant.Builder(kwant.TranslationalSymmetry((direction, 0)))
        lead[lat.shape(lambda r: 0 <= r[1] < 1.75, (0, 0))] = 0.3 * X - 0.8 * Z
        lead[lat.neighbors()] = -Z
        syst.attach_lead(lead)
    driven = kf.lift(syst.finalized(), charge=Z)
    expected = kf.current(driven, [0.4, 0], dynes=1e-6)
    assert_close(kf.current(driven, [0.4, 0]), expected, atol=1e-3)


def test_leads_without_hopping_carry_nothing():
    syst = chain([0.1, 0.2])
    syst.leads.clear()
    for direction in -1, 1:
        syst.attach_lead(chain_lead(direction, 0.3, 0))
    result = kf.instantaneous_current(kf.lift(syst.finalized()), [0.5, 0], [0, 1])
    assert_close(result, np.zeros((2, 2)), atol=1e-9)


@pytest.mark.parametrize("delay", [0.05, 0.3, 0.5, 0.85])
def test_two_kicks_have_chiral_invariants_at_any_delay(delay):
    bulk = kwant.Builder(kwant.TranslationalSymmetry([1]))
    bulk[NAMBU_CHAIN(0)] = 0 * Z
    bulk[NAMBU_CHAIN(1), NAMBU_CHAIN(0)] = lambda i, j, a, b: (a * X + 1j * b * Y) / 2
    piece = kwant.Builder()
    piece.fill(bulk, lambda site: 0 <= site.tag[0] < 60, (0,))
    drive = {"a": kf.Kick(np.pi / 2), "b": kf.Kick(1.5 * np.pi, at=delay)}
    levels = abs(kf.quasienergies(kf.lift(piece.finalized(), 2, drive)))
    at_each_end = [(abs(levels - x) < 1e-3).sum() // 2 for x in (0, 1)]
    assert any(at_each_end)
    result = kf.chiral_invariants(kf.lift(bulk.finalized(), 2, drive), chiral=Z)
    assert np.abs(result).tolist() == at_each_end


def test_every_site_matrix_may_be_a_dict_by_family():
    drive = {"mu": kf.Square(2.1, 4.8)}
    wire = kf.models.wire(4).finalized()
    bulk = kf.lift(kf.models.infinite_wire().finalized(), 6, drive)
    family = wire.sites[0].family

    def results(written):
        driven = kf.lift(wire, 6, drive, charge=written(Z))
        return [
            kf.conductance(driven, 0.3, sidebands=2),
            *kf.density(driven, 0.3, operator=written(Z), sidebands=2),
            *kf.bulk_invariants(bulk, particle_hole=written(X)),
            *kf.chiral_invariants(bulk, chiral=written(X)),
        ]

    assert results(lambda matrix: {family: matrix}) == results(lambda matrix: matrix)

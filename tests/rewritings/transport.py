"""Every quantity of a `Chain`, in the units and with the axes of its plain style."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import kwant
import numpy as np

import kwant_floquet as kf

from .chains import LENGTH, Written
from .styles import Style


class Quantity(NamedTuple):
    """`measure(written, **options)` has the unit of energy to the `power`, times that
    of spin if it `has_spin`. The results of independent devices add, if it `adds`."""

    measure: Callable
    power: int = 0
    suits: Callable = lambda chain, style: True
    has_spin: bool = False
    adds: bool = True


def _folded(values, axes=1):
    """Add up the leads of each contact."""
    for _ in range(axes):
        values = np.moveaxis(
            values.reshape(*values.shape[:-1], -1, 2).sum(axis=-2), -1, 0
        )
    return values


def _at_energy(function, combine=lambda w, x: x):
    """A quantity of one normal lead, summed over the leads of contact 0."""

    def measure(w, **options):
        energy = w.unit * w.chain.numbers[3]
        leads = range(0, w.lead_count, 2)
        return sum(
            combine(w, function(w.driven, energy, lead=j, **options)) for j in leads
        )

    return measure


def _warm(w, **options):
    return _at_energy(kf.conductance)(w, temperature=0.04 * w.unit, **options)


def _slope(w, **options):
    _, potentials, temperature, _ = w.chain.numbers
    bias, warmth = w.unit * potentials[0], w.unit * temperature
    return kf.conductance(w.driven, bias, temperature=warmth, **options)


def _is_biased_junction(chain, style):
    return chain.kind == "junction" and chain.drive == "bias" and not style.own_leads


def _matrix(w, **options):
    energy = w.unit * w.chain.numbers[3]
    return _folded(kf.conductance_matrix(w.driven, energy, **options), 2)


def _transmissions(w, **options):
    s = kf.smatrix(w.driven, w.unit * w.chain.numbers[3], **options)
    pairs = [(j, j + side) for j in range(0, w.lead_count, 2) for side in (0, 1)]
    sums = [[s.transmission(b, a, sideband=n) for a, b in pairs] for n in (0, 1, None)]
    return _folded(np.array(sums))


def _biased(function, axes=1, *arguments):
    def measure(w, **options):
        _, potentials, temperature, _ = w.chain.numbers
        levels = w.unit * np.tile(potentials, w.lead_count // 2)
        times = [np.array(times) / w.unit for times in arguments]
        result = function(
            w.driven, levels, *times, temperature=w.unit * temperature, **options
        )
        return _folded(result, axes)

    return measure


def _spin(w):
    """σ_z, or else the number of particles."""
    signs = np.resize([1, -1], w.chain.bands)
    return w.by_family(w.style.spin * np.diag(np.resize(signs, len(w.chain.charge))))


def _spin_current(w, **options):
    return _biased(kf.current)(w, quantity=_spin(w), **options)


def _spin_current_in_time(w, **options):
    measure = _biased(kf.instantaneous_current, 1, [0, 2.3])
    return measure(w, quantity=_spin(w), **options)


def _spin_density(w, **options):
    return _at_energy(kf.density, Written.on_places)(w, operator=_spin(w), **options)


def _ldos(w, **options):
    return w.on_places(kf.ldos(w.driven, w.unit * w.chain.numbers[3], **options))


def _junction_ldos(w, **options):
    _, potentials, _, energy = w.chain.numbers
    options |= {"potentials": w.unit * np.tile(potentials, w.lead_count // 2)}
    return w.on_places(kf.ldos(w.driven, w.unit * energy, **options))


def _weights(w, waves):
    """|ψ|² in the sidebands 0 and 1, by site."""
    each = [(abs(waves[n]) ** 2).sum(axis=0) for n in (0, 1)]
    by_site = np.reshape(each, (2, w.driven.system.graph.num_nodes, -1)).sum(axis=2)
    return w.on_places(by_site, axis=1)


def _through_cuts(w, currents):
    syst = w.driven.system
    tags = np.array([[syst.sites[i].tag[0] for i in bond] for bond in syst.graph])
    x = tags - w.style.origin
    return np.array(
        [currents[(x == (n + 1, n)).all(axis=1)].sum() for n in range(LENGTH - 1)]
    )


def _bond_currents(w, **options):
    return _at_energy(kf.bond_currents, _through_cuts)(w, operator=_spin(w), **options)


def _steady(kind, combine, **times):
    def measure(w, **options):
        _, potentials, temperature, _ = w.chain.numbers
        levels = w.unit * np.tile(potentials, w.lead_count // 2)
        options |= {name: value / w.unit for name, value in times.items()}
        operator = kind(w.driven.system, _spin(w))
        result = kf.expectation(
            w.driven, operator, levels, temperature=w.unit * temperature, **options
        )
        return combine(w, result.ravel())

    return measure


def _scatters(chain, style):
    return chain.kind != "junction"


def _has_normal_leads(chain, style):
    return not chain.has_superconducting_lead


def _is_summable(chain, style):
    # A band of thousands of photons is refused.
    return _scatters(chain, style) and chain.is_driven and style.partner <= 1


def _is_smooth(chain, style):
    # Under steps and kicks, I(t) and spin currents converge as a power law only.
    return chain.drive not in ("steps", "kick")


def _has_one_condensate(chain, style):
    return _scatters(chain, style) and not (
        chain.has_superconducting_lead and style.own_leads
    )


TRANSPORT = {
    "conductance": Quantity(_at_energy(kf.conductance), 0, _scatters),
    "conductance, warm": Quantity(_warm, 0, _scatters),
    "conductance of a junction": Quantity(_slope, 0, _is_biased_junction),
    "summed_conductance": Quantity(_at_energy(kf.summed_conductance), 0, _is_summable),
    "conductance_matrix": Quantity(_matrix, 0, _has_normal_leads),
    "smatrix": Quantity(_transmissions, 0, _scatters),
    "current": Quantity(_biased(kf.current), 1),
    "current of spin": Quantity(
        _spin_current, 1, lambda c, s: not c.has_holes and _is_smooth(c, s), True
    ),
    "instantaneous_current": Quantity(
        _biased(kf.instantaneous_current, 1, [0, 2.3]), 1, _is_smooth
    ),
    "instantaneous_current of spin": Quantity(
        _spin_current_in_time,
        1,
        lambda c, s: not c.has_holes and _is_smooth(c, s),
        True,
    ),
    "noise": Quantity(_biased(kf.noise, 2), 1, _has_one_condensate),
    "heat_current": Quantity(_biased(kf.heat_current), 2, _scatters),
    "absorbed_power": Quantity(_biased(kf.absorbed_power, 0), 2, _scatters),
    "fano_factor": Quantity(_biased(kf.fano_factor, 0), 0, _scatters, adds=False),
    "ldos": Quantity(_ldos, -1, _scatters),
    "ldos of a junction": Quantity(_junction_ldos, -1, _is_biased_junction),
    "density": Quantity(_spin_density, -1, _scatters, True),
    "expectation": Quantity(
        _steady(kwant.operator.Density, Written.on_places), 0, _is_smooth, True
    ),
    "expectation of a current": Quantity(
        _steady(kwant.operator.Current, _through_cuts, times=2.3), 1, _is_smooth, True
    ),
    "wave_function": Quantity(_at_energy(kf.wave_function, _weights), -1, _scatters),
    "bond_currents": Quantity(_bond_currents, 0, _scatters, True),
}


def suits(chain, style):
    """Whether the chain can be written in this style at all."""
    return not (
        (style.hole_lattice and not chain.has_holes)
        or (style.electrode and not chain.has_superconducting_lead)
        # One wide-band lead has one rate, and kicks need sidebands across all bands.
        or (
            style.partner
            and chain.is_wide_band
            and not (style.own_leads or style.self_energy)
        )
        or (style.partner > 1 and chain.drive == "kick")
    )


def measured(chain, style, name, tol, scales):
    """`tol` is in the plain units, and None asks for the default."""
    quantity = TRANSPORT[name]
    written = Written(chain, style, scales)
    unit = style.energy**quantity.power * (style.spin if quantity.has_spin else 1)
    options = {"params": written.params} | ({"tol": tol * unit} if tol else {})
    return np.asarray(quantity.measure(written, **options)) / unit


@functools.lru_cache(200)
def _plainly(chain, name, tol, scale):
    """All rewritings of a chain are compared with the same value."""
    return measured(chain, Style(), name, tol, [scale])


def compare(chain, style, name, tol):
    """Return the difference between the styles, as a share of what `tol` allows."""
    scales = [0, style.partner][: 1 + bool(style.partner)]
    if style.partner:
        # Each of the two devices would have a default of its own.
        tol = tol or 1e-3
        if TRANSPORT[name].power < 0:
            tol *= max(1, 1 / style.partner)
    expected = sum(_plainly(chain, name, tol, scale) for scale in scales)
    result = measured(chain, style, name, tol, scales)
    # A default is 1e-3 in these units, or less.
    allowed = (tol or 1.5e-3) * (len(scales) + 1 + style.own_leads)
    if name == "fano_factor":
        allowed *= max(1, expected)
    return abs(result - expected).max() / allowed

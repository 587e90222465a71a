"""The quick part of `python -m rewritings`: each quantity under each rewriting."""

import inspect

import numpy as np
import pytest

import kwant_floquet as kf
from rewritings import crystals, transport
from rewritings.chains import Chain
from rewritings.crystals import Crystal
from rewritings.styles import REWRITINGS, Style
from rewritings.trials import difference, quantities

# A quantity is tried on the first of these that has it in the style at hand.
DEVICES = [
    Chain(2, "hybrid", "cosine", 1, False),
    Chain(1, "hybrid", "voltage", 1, False),
    Chain(3, "normal", "cosine", 2, False),
    Crystal(4, "wire", "steps"),
    Crystal(5, "plane", "cosine"),
]
JUNCTIONS = {
    "two gaps, biased": Chain(6, "junction", "bias", 2, False),
    "two gaps, unbiased": Chain(7, "junction", "none", 2, False),
}
STYLES = {
    name: Style().rewritten(name, np.random.default_rng(number))
    for number, name in enumerate(REWRITINGS)
}


def cases():
    for rewriting, style in STYLES.items():
        first = {}
        for device in DEVICES:
            for name in quantities(device, style):
                first.setdefault(name, device)
        for name, device in first.items():
            yield pytest.param(device, style, name, id=f"{rewriting}-{name}")
        for kind, device in JUNCTIONS.items():
            yield pytest.param(device, style, "current", id=f"{rewriting}-{kind}")


@pytest.mark.parametrize(("device", "style", "name"), list(cases()))
def test_same_number(device, style, name):
    assert difference(device, style, name) <= 1


def test_bond_currents_beside_large_hoppings_converge_under_steps():
    """The error of a slow wave counts with its own hoppings, and not the partner's."""
    device = Chain(1032, "normal", "steps", 1, False)
    assert difference(device, Style(partner=1600), "bond_currents") <= 1


def test_every_public_quantity_is_compared():
    names = {
        name
        for name in kf.__all__
        if inspect.isfunction(function := getattr(kf, name))
        and next(iter(inspect.signature(function).parameters), None) == "driven"
    }
    assert "conductance" in names
    assert names <= {*transport.TRANSPORT, *crystals.SPECTRA}


@pytest.mark.parametrize("name", ["current", "density", "quasienergies"])
def test_a_result_that_depends_on_the_unit_is_caught(name, monkeypatch):
    """A shift that is negligible in the plain unit must show in another."""
    function, style = getattr(kf, name), Style(energy=1e-20, spin=1e-34)
    device = DEVICES[3 if name == "quasienergies" else 0]

    def shifted(*arguments, **options):
        return function(*arguments, **options) + 1e-12

    monkeypatch.setattr(kf, name, shifted)
    monkeypatch.setitem(
        transport.TRANSPORT,
        "current",
        transport.Quantity(transport._biased(shifted), 1),
    )
    assert difference(device, style, name) > 1

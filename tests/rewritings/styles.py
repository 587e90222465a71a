"""The ways of writing a system. None of them changes its physics."""

import dataclasses

import numpy as np

HBAR = 1.054571817e-34
REWRITINGS = "units", "partner", "wall", "holes", "self_energy", "electrode", "labels"


@dataclasses.dataclass(frozen=True)
class Style:
    """The default is the plain way, with which all others are compared.

    `energy`, `length` and `spin` are units. A `partner` is an independent device of
    that relative scale, in the same leads or in its `own_leads`. A `wall` is the onsite
    value of added sites, which may go on `in_leads`. So many cells of each
    superconducting lead may be its `electrode`. A lead's `period` is so many cells.
    `naming` picks among the ways to name parameters, electrodes and momenta.
    """

    energy: float = 1
    length: float = 1
    spin: float = 1
    partner: float = 0
    own_leads: bool = False
    wall: float = 0
    in_leads: bool = False
    hole_lattice: bool = False
    self_energy: bool = False
    electrode: int = 0
    origin: int = 0
    period: int = 1
    naming: int = 0

    def __str__(self):
        changed = (
            f for f in dataclasses.fields(self) if getattr(self, f.name) != f.default
        )
        return ", ".join(f"{f.name}={getattr(self, f.name):g}" for f in changed)

    def rewritten(self, rewriting, rng):
        changes = {
            # A hopping of 1 meV in eV, in joules and in hertz.
            "units": {
                "energy": rng.choice([1e-3, 1.602e-22, 2.418e11]),
                "length": rng.choice([1e-9, 0.246, 5.0]),
                "spin": HBAR / 2,
            },
            "partner": {
                "partner": 10 ** (rng.choice([-1, 1]) * rng.uniform(2, 6)),
                "own_leads": rng.random() < 0.4,
            },
            "wall": {
                "wall": rng.choice([-1, 1, 1]) * 10.0 ** rng.integers(6, 11),
                "in_leads": rng.random() < 0.5,
            },
            "holes": {"hole_lattice": True},
            "self_energy": {"self_energy": True},
            "electrode": {"electrode": rng.integers(1, 4), "naming": rng.integers(3)},
            "labels": {
                "origin": rng.integers(-50, 50),
                "period": rng.integers(1, 4),
                "naming": rng.integers(1, 3),
            },
        }[rewriting]
        return dataclasses.replace(
            self, **{k: np.array(v).item() for k, v in changes.items()}
        )

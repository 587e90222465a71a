"""The closed small device under a smooth drive, for all energies of a zone at once.

On the contacts, its Green's function is a sum over the Floquet levels nearby, plus a
polynomial for all others: (Z4). The leads then enter by Dyson's equation.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from .._arrays import dagger, solve_each
from .._checks import Array
from .._sambe.contacts import Contacts
from .._sambe.linear import dense_entries
from .._tuning import OFF_CENTRE, POLE_REACH, SPARE_NODES
from .krylov import levels_within
from .ladder import closed_ladder
from .ports import Ports
from .small_device import SmallDevice
from .tridiagonal import times


class Poles:
    """For the energies within `limits`. Matrices have the rows of `Contacts`.

    `error` is that of G on the contacts, as the last terms of the polynomial show it.
    It has as many as the relative `precision` should take.
    """

    def __init__(
        self,
        small: SmallDevice,
        window: range,
        limits: tuple[float, float],
        precision: float,
    ) -> None:
        self._small, self._window, count = small, window, len(window)
        self._middle, self._half = sum(limits) / 2, (limits[1] - limits[0]) / 2
        contacts = len(small.contact_rows)
        self._ports = Ports(
            np.tile(np.arange(count), contacts),
            np.eye(contacts).repeat(count, axis=1),
            small.contact_rows,
        )
        self._levels, self._couplings = self._near_levels()
        gain = math.acosh(POLE_REACH)
        nodes = chebyshev.chebpts1(SPARE_NODES + math.ceil(-math.log(precision) / gain))
        rests = [self._far_part(self._middle + self._half * x) for x in nodes]
        fit = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
        self._terms = np.tensordot(fit, rests, 1)
        self.error = float(abs(self._terms[-2:]).sum(axis=2).max())
        self._shift = np.kron(small.lead_shift, np.eye(count))

    def _near_levels(self) -> tuple[Array, Array]:
        small, centre = self._small, self._middle + OFF_CENTRE * self._half
        ladder = closed_ladder(small, centre, self._window)
        shape = len(self._window), small.size, -1

        def green(rows: Array) -> Array:
            return ladder.solve(rows.reshape(shape)).reshape(rows.shape)

        none = np.zeros((shape[0] * shape[1], 0), ladder.dtype)
        states = levels_within(green, POLE_REACH * self._half, none, lambda _: None)
        if not states.size:
            return np.zeros(0), np.zeros((self._ports.size, 0))
        # One more step of the iteration sharpens the residues as well as the energies.
        images = green(states)
        values = (states.conj() * images).sum(axis=0).real
        couplings = times(
            small.contact_rows, (images / values).reshape(shape).swapaxes(0, 1)
        )
        return centre - 1 / values, couplings.reshape(self._ports.size, -1)

    def _near_part(self, energy: float) -> Array:
        weighted = self._couplings / (energy - self._levels)
        return np.asarray(weighted @ dagger(self._couplings))

    def _far_part(self, energy: float) -> Array:
        ladder = closed_ladder(self._small, energy, self._window)
        return ladder.between(self._ports, self._ports) - self._near_part(energy)

    def on_contacts(self, contacts: Contacts, sources: Array) -> Array:
        """Apply G with the leads, as `Green.on_contacts` does."""
        energy = float(contacts.energies[0])
        values = chebyshev.chebvander(
            (energy - self._middle) / self._half, len(self._terms) - 1
        )
        closed = np.tensordot(values[0], self._terms, 1) + self._near_part(energy)
        rest = dense_entries(*contacts.entries, len(closed))[0] - self._shift
        matrix = np.eye(len(closed)) - times(closed, rest)
        return solve_each(matrix[None], times(closed, sources[0])[None])

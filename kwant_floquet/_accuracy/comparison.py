"""The error of a cut-off under kicks, from the change since a shorter window.

A kick has all harmonics at full strength, so no leak is small. But its window holds
all levels, and errors fall steadily. See "The error" in docs/theory/kicks.md.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import norms, ratio
from .._checks import Array
from .._sambe.contacts import Contacts
from .._sambe.kicks import inner_half
from .._sambe.linear import Solve
from .._sambe.sidebands import replica_indices, widened
from .._thresholds import KICK_SAFETY, LEAST_ITERATIONS, MISPLACED_BY_KICKS
from .correction import Correction, ErrorRequest, Waves, spectral_error
from .leak import narrowest_width, spectral_probes
from .static import Level


class Solved(NamedTuple):
    """`solve` is the Green's function in the window of `contacts`. It acts on the
    waves of all orbitals if it `is_everywhere`, and else on those of the contacts."""

    contacts: Contacts
    solve: Solve
    is_everywhere: bool

    def waves(self, incoming: Array) -> Array:
        sources = self.contacts.emit(incoming)
        return self.solve(
            self.contacts.embedded(sources) if self.is_everywhere else sources
        )

    def scattered(self, waves: Array) -> Array:
        places = self.contacts.places if self.is_everywhere else slice(None)
        return self.contacts.scattered(waves[:, places])

    def rows(self, sidebands: range) -> Array:
        """Where `sidebands` lie in the waves of all orbitals."""
        window, size = self.contacts.window, self.contacts.device.hamiltonian.size
        rows = replica_indices(np.arange(size), window).reshape(size, -1)
        return rows[:, np.isin(window, sidebands)].ravel()

    def within(self, sidebands: range, sources: Array) -> Array:
        """Apply the block of G between `sidebands`."""
        rows, device = self.rows(sidebands), self.contacts.device
        size = device.hamiltonian.size * len(self.contacts.window)
        padded = np.zeros((len(sources), size, sources.shape[2]), complex)
        padded[:, rows] = sources
        return np.asarray(self.solve(padded)[:, rows])


def shorter(window: range, sixths: int = 2) -> range:
    """Take so many `sixths` of its length off `window`."""
    return widened(window, -max((sixths * len(window) + 6) // 12, 1))


def compared(
    fine: Solved, solve_in: Callable[[Contacts], Solve], request: ErrorRequest
) -> Correction:
    """`solve_in` gives a Green's function like that of `fine`, in another window."""

    def since(sixths: int) -> Correction:
        contacts = fine.contacts.within(shorter(fine.contacts.window, sixths))
        coarse = Solved(contacts, solve_in(contacts), fine.is_everywhere)
        return _change(fine, coarse, request)

    correction = since(2)
    if ((errors := request.norm(correction)) > request.tol).all():
        return correction
    # Two events make the error oscillate, so that two windows may agree by chance.
    return correction.plus(np.maximum(request.norm(since(1)) - errors, 0))


def _change(fine: Solved, coarse: Solved, request: ErrorRequest) -> Correction:
    contacts, plain = fine.contacts, inner_half(coarse.contacts.window)
    sidebands, device = contacts.channels.sidebands, contacts.device
    is_plain = np.isin(sidebands, plain)
    is_kept = np.isin(sidebands, coarse.contacts.window)
    if request.norm is spectral_error:
        incoming, origins = spectral_probes(contacts, fine.solve)
    else:
        incoming, origins = dataclasses.replace(request, core=plain).probes(contacts)
    incoming = incoming * is_plain[:, None]

    waves, rough = fine.waves(incoming), coarse.waves(incoming[..., is_kept, :])
    scattered = fine.scattered(waves)
    before = np.zeros_like(scattered)
    before[:, is_kept] = coarse.scattered(rough)
    # Of the channels that stand for others, only the sum means anything.
    sums = contacts.channels.by_terminal(len(device.leads)) * ~is_plain
    escaped = abs(sums @ (abs(scattered) ** 2 - abs(before) ** 2)).sum(axis=(1, 2))
    # As much comes in through them as leaves.
    escaped *= KICK_SAFETY * (2 if request.incoming.sidebands is None else 1)
    amplitudes = incoming + scattered
    escaped += abs((norms(amplitudes) ** 2 - norms(incoming) ** 2).sum(axis=-1))
    correction = Correction(
        contacts,
        origins,
        amplitudes,
        KICK_SAFETY * (scattered - before) * is_plain[:, None],
        escaped,
        plain=inner_half(contacts.window),
    )
    if not fine.is_everywhere:
        return correction

    change = np.zeros_like(waves)
    rows = fine.rows(plain)
    change[:, rows] = waves[:, rows] - rough[:, coarse.rows(plain)]
    weight = (norms(waves) ** 2).sum(axis=1)
    least = narrowest_width(device.omega, scattered, weight) + request.resolution
    first = change[:, rows].sum(axis=2, keepdims=True)
    peak, density, moved = _misplaced(fine, coarse, plain, first, least)
    if request.has_edges:
        peak = peak + KICK_SAFETY * moved / device.omega

    shape = len(waves), device.hamiltonian.size, -1, waves.shape[2]
    outer = [
        (
            abs(own.reshape(shape)[:, :, ~np.isin(solved.contacts.window, plain)]) ** 2
        ).sum(axis=(2, 3))
        for own, solved in ((waves, fine), (rough, coarse))
    ]
    density = density[:, None] + KICK_SAFETY * abs(outer[0] - outer[1])
    return dataclasses.replace(
        correction,
        escaped=escaped + peak,
        waves=Waves(waves.reshape(shape), KICK_SAFETY * change.reshape(shape), density),
    )


def _misplaced(
    fine: Solved, coarse: Solved, plain: range, change: Array, least_width: Array
) -> tuple[Array, Array, Array]:
    """The peak, and its density, of a level that both windows may have misplaced; and
    how much of its resonance they may have moved.

    Such a level stands out in the `change` of the waves, and more so each time that
    the difference of both Green's functions is applied. Compare (C7).
    """
    feed = norms(change)[:, 0] / MISPLACED_BY_KICKS
    for _ in range(LEAST_ITERATIONS):
        source = ratio(change, norms(change)[:, None])
        wave = fine.within(plain, source)
        change = wave - coarse.within(plain, source)
        shift = ratio(norms(change), norms(wave))[:, 0]
        feed = feed * np.minimum(shift / MISPLACED_BY_KICKS, 1) ** 2
    level = Level.of(source, wave)
    distance, width = level.distance[:, 0], level.width[:, 0]
    peak, density = level.on_resonance((feed * distance) ** 2, width + least_width)
    return peak, density, np.minimum(shift * distance, width)

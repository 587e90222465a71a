"""The error of a cut-off, from the leak out of the window.

docs/theory/cutoff.md derives it.
"""

import functools
from collections.abc import Callable

import numpy as np

from .. import _memory
from .._arrays import dagger, norms, probe, ratio
from .._checks import Array
from .._sambe.contacts import Contacts
from .._sambe.linear import Solve
from .._sambe.matrix import padding_matrix
from .._system.device import Device
from .._thresholds import AVERAGED_OUT, MISPLACED, NARROWEST, SAFETY, SAMPLES
from .._tuning import FEW_CHANNELS, MOST_ORDERS, NEARLY_FAILING
from .correction import Correction, ErrorRequest, Waves, spectral_error
from .cutoff import last_strong_harmonic
from .outside import Chain, Outside, Sensitivity
from .static import Level, StaticSystem
from .voltages import VoltageLeak


def narrowest_width(omega: float, scattered: Array, weight: Array) -> Array:
    """The least half width of a level that counts, for waves that send out the
    amplitudes `scattered`, and whose squares on all orbitals add up to `weight`."""
    escape = ratio((norms(scattered) ** 2).sum(axis=1), weight)
    return np.asarray(NARROWEST * np.minimum(omega, escape))


def leak_correction(
    static: StaticSystem,
    contacts: Contacts,
    solve: Solve,
    request: ErrorRequest,
    probes: tuple[Array, Array, Array] | None = None,
) -> Correction:
    """Estimate what the sidebands outside `contacts.window` would change.

    `solve` applies the truncated Green's function to waves on the axes (energy,
    orbital and sideband, column). It is usually called three times. A solver may
    bring the incoming amplitudes, the origins and the waves of its own `probes`.
    """
    device, window, places = static.device, contacts.window, contacts.places
    incoming, origins, waves = probes or _probes(contacts, solve, request)
    scattered = contacts.scattered(waves[:, places])
    weight = (norms(waves) ** 2).sum(axis=1)
    narrowest = narrowest_width(device.omega, scattered, weight)
    sensitivity = Sensitivity(request.tol, narrowest, request.resolution)
    voltages, padding = VoltageLeak(contacts), None
    if device.biased_padding:
        padding = padding_matrix(device.hamiltonian, device.biased_padding, window)

    def by_sideband(waves: Array) -> Array:
        return np.moveaxis(
            waves.reshape(len(waves), -1, len(window), waves.shape[2]), 2, 0
        )

    def flat(waves: Array) -> Array:
        return np.moveaxis(waves, 0, 2).reshape(waves.shape[1], -1, waves.shape[3])

    outside = Outside(
        static, contacts.energies, window, by_sideband(waves), sensitivity
    )

    def sent_back(
        waves: Array, incoming: Array, follow: Callable[[Array | None], Chain]
    ) -> tuple[Array, Array | float]:
        """Return all that the truncated problem lacks, as a source in the window, and
        the wave outside it that leads with a voltage see."""
        if not device.has_voltages:
            return flat(follow(None).returned()), 0
        defect = voltages.defect(waves[:, places], incoming)
        chain = follow(defect)
        outer = chain.on_contacts()
        inner = voltages.inner(defect) + voltages.returned(outer)
        source = flat(chain.returned()) + contacts.embedded(inner)
        if padding is not None:
            source -= np.array([padding @ wave for wave in waves])
        return source, outer

    def next_order(waves: Array) -> Array:
        repeat = functools.partial(outside.repeat, by_sideband(waves))
        return sent_back(waves, 0 * incoming[..., :1], repeat)[0]

    returned, outer = sent_back(waves, incoming, outside.follow)
    change = solve(returned)
    source, first = (x.sum(axis=2, keepdims=True) for x in (returned, change))
    moved_in, moved_density = np.zeros((2, len(waves)))
    if not outside.has_failed.all():
        moved_in, moved_density = _misplaced(
            next_order, solve, source, first, sensitivity
        )
    if request.resolution:
        # An average hardly notices that a narrower resonance has moved, but a sharp
        # Fermi level does, if the resonance lies on it.
        level = Level.of(first, solve(first))
        if request.has_edges:
            shift = level.distance * ratio(
                norms(solve(next_order(first))), norms(first)
            )
            moved = np.minimum(shift, level.width)[:, 0]
            if _has_falling_harmonics(device, request.tol):
                sizes = [norms(by_sideband(x)) for x in (waves, returned, level.state)]
                moved = _moved_where_fed(sizes[0], sizes[1], sizes[2], level, moved)
            moved_in += SAFETY * moved / device.omega
        broadened = level.distance + AVERAGED_OUT * request.resolution
        change = change * ratio(level.distance, broadened)[:, None]

    regauged, beyond = voltages.outgoing(waves[:, places], outer)
    outgoing = SAFETY * contacts.scattered(change[:, places] + regauged)
    shape = len(waves), device.hamiltonian.size, len(window), -1

    unseen = static.unseen(window)

    def correction() -> Correction:
        flux, _, peak, density = outside.total
        result = Correction(
            contacts,
            origins,
            incoming + scattered,
            outgoing,
            np.maximum.reduce([flux + SAFETY * beyond, peak, moved_in]),
            {
                depth: effect[:3].sum(axis=0)
                for depth, effect in outside.effects.items()
            },
            Waves(
                waves.reshape(shape),
                SAFETY * change.reshape(shape),
                SAFETY * outside.density + np.maximum(density, moved_density)[:, None],
            ),
        )
        return result.plus(result.phase_error(unseen))

    # The far sidebands cost the most, and need no look if the near ones fail.
    outside.scan(is_open=request.norm(correction()) <= request.tol)
    return correction()


def _has_falling_harmonics(device: Device, tol: float) -> bool:
    """Whether the waves from the core reach every level that carries current.

    A strong high harmonic can join two levels across the core, unseen by those.
    """
    last = last_strong_harmonic(device, tol)
    return device.is_smooth and bool((np.diff(device.strengths[:last]) <= 0).all())


def _moved_where_fed(
    waves: Array, returned: Array, state: Array, level: Level, moved: Array
) -> Array:
    """How much of a resonance the window may move across a sharp Fermi level.

    The levels of the `waves` themselves move by their overlap with what is `returned`.
    The `level` that is `moved` most counts as far as they feed its `state`. All three
    are norms, on the axes (sideband, energy, column).
    """
    own = ratio((waves * returned).sum(axis=0), (waves**2).sum(axis=0))
    feed = (((waves * state).sum(axis=0) * level.distance) ** 2).sum(axis=1)
    peak = np.minimum(ratio(2 * feed, level.width[:, 0]), 1)
    return np.asarray(own.max(axis=1) + peak * moved)


def _misplaced(
    next_order: Solve,
    solve: Solve,
    source: Array,
    wave: Array,
    sensitivity: Sensitivity,
) -> tuple[Array, Array]:
    """The peak (C7), and its density, of levels that the window has misplaced.

    `wave` is the first-order change, and `source` makes it. The terms of the series
    shrink on all other levels, so a few more of them single those out.
    """
    tol, narrowest, resolution = sensitivity
    feed = norms(source)[:, 0] / MISPLACED
    for _ in range(MOST_ORDERS):
        source = next_order(wave)
        before, wave = wave, solve(source)
        level = Level.of(source, wave)
        shrinking = ratio(norms(wave), norms(before))[:, 0]
        feed = feed * np.minimum(shrinking / MISPLACED, 1)
        width = level.width[:, 0] + narrowest + resolution
        peak, density = level.on_resonance(feed**2, width)
        if not ((peak > NEARLY_FAILING * tol) & (shrinking < MISPLACED)).any():
            break
    return peak, density


def spectral_tests(device: Device) -> Array:
    """A few scrambled vectors v on all orbitals, in which errors are relative ones."""
    size = device.hamiltonian.size
    return probe(size * SAMPLES, 0).reshape(size, -1) / device.density_unit**0.5


def level_weight(sources: Array, waves: Array, omega: float) -> Array:
    """The factor that gives `waves` = G `sources` the weight of one level in a zone."""
    weight = 1 / (omega / (2 * np.pi) + 2 * Level.of(sources, waves).width)
    return ratio(np.sqrt(weight), norms(waves))[:, None]


def central_waves(contacts: Contacts, solve: Solve) -> Array:
    """Sideband 0 of each channel's wave, on the axes (energy, orbital, channel)."""
    window, count = contacts.window, len(contacts.energies)
    channels = np.eye(len(contacts.channels))
    central = np.zeros((count, contacts.size // len(window), len(channels)), complex)
    for part in _memory.batches(len(channels), count * contacts.size):
        waves = solve(contacts.embedded(contacts.emit(channels[:, part])))
        central[..., part] = waves[:, window.index(0) :: len(window)]
    return central


def spectral_probes(contacts: Contacts, solve: Solve) -> tuple[Array, Array]:
    """Return incoming amplitudes z = Ψ₀† v, and their origins.

    Sideband 0 of their waves is the spectral function times the scrambled vectors v.
    """
    incoming = dagger(central_waves(contacts, solve)) @ spectral_tests(contacts.device)
    return incoming, np.full(SAMPLES, -1)


def _probes(
    contacts: Contacts, solve: Solve, request: ErrorRequest
) -> tuple[Array, Array, Array]:
    """Return the incoming amplitudes, the origins and the waves of the probes."""
    device, window, count = contacts.device, contacts.window, len(contacts.energies)
    size = device.hamiltonian.size

    def waves_from(amplitudes: Array) -> Array:
        return solve(contacts.embedded(contacts.emit(amplitudes)))

    if request.norm is spectral_error:
        incoming, origins = spectral_probes(contacts, solve)
        return incoming, origins, waves_from(incoming)

    incoming, origins = request.probes(contacts)
    if (fed := np.asarray(incoming.any(axis=1))).sum() > FEW_CHANNELS:
        waves = waves_from(incoming)
    else:
        waves = solve(contacts.embedded(contacts.sources(fed))) @ incoming[fed]
    if request.core is not None:
        # Photons also lift particles across energies at which the leads are closed.
        # A wave in the core stands for those, with the weight that one level has.
        sources = np.zeros((count, size, len(window)), complex)
        driven = np.union1d(device.hamiltonian.rows, device.contacts)[:, None]
        core = np.array(request.core) - window.start
        sources[:, driven, core] = probe(driven.size * core.size, 1).reshape(
            -1, core.size
        )
        sources = sources.reshape(count, -1, 1)
        own = solve(sources)
        waves = np.dstack([waves, own * level_weight(sources, own, device.omega)])
        incoming, origins = np.pad(incoming, ((0, 0), (0, 1))), np.append(origins, -1)
    return np.broadcast_to(incoming, (count, *incoming.shape)), origins, waves


def level_shifts(
    static: StaticSystem, energies: Array, window: range, states: Array
) -> Array:
    """The error of the quasienergies of a closed system, truncated to `window`.

    `states` are normalized, on the axes (mode, orbital, sideband).
    """
    waves = np.ascontiguousarray(np.moveaxis(states, 2, 0)[..., None])
    sensitivity = Sensitivity(0, np.zeros(len(energies)))
    returned = Outside(static, energies, window, waves, sensitivity).follow().returned()
    shifts = SAFETY * abs((waves.conj() * returned).sum(axis=(0, 2, 3)))
    return np.asarray(shifts + static.unseen(window) / static.device.hamiltonian.period)

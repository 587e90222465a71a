"""I(t) of a small device under a smooth drive, from its scattering states: (Z14)."""

import functools
from collections.abc import Sequence

import numpy as np

from .. import _memory
from .._accuracy.cutoff import grown
from .._accuracy.tolerance import Accuracy
from .._arrays import dagger
from .._checks import Array, warn_accuracy
from .._compression.filled_sea import FarLevels, sea_harmonics, watched_orbitals
from .._compression.methods import InSidebands
from .._compression.small_device import SmallDevice
from .._sambe.channels import Channels, fermi
from .._sambe.sidebands import symmetric_window
from .._solvers.contract import HandOver
from .._solvers.engine import Engine
from .._solvers.reduced_solver import ReducedSolver
from .._solvers.scattering import Scattering
from .._system.device import Device
from .._system.quantity import Counter
from .._thresholds import BASIS_SHARE, KELDYSH_SHARE, SMALL_SHARE
from .._tuning import FAR_CURRENT, MOST_FROZEN_TIMES, REFERENCE_WARMTH, SIGNAL_LEAK
from .reservoirs import Integrand, Reservoirs, membership
from .zone_integral import integrate_window, leak_estimator


class _Excitations(Integrand):
    """The currents above a sea that is filled up to either of two `levels`.

    The result has the axes (level, lead, time), for 2N - 1 even times if a window has
    N sidebands. The data has a column for each group, and then one for each level.
    """

    def __init__(
        self, device: Device, counters: Sequence[Counter], levels: Array
    ) -> None:
        super().__init__(device)
        watched, self._levels = watched_orbitals(device, counters), levels
        self._stored = [x.stored[watched][:, watched] for x in counters]
        self._on_interfaces = [x.on_interface for x in counters]

    def shape(self, groups: Channels) -> tuple[int, ...]:
        return self.size * (2 * np.ptp(groups.sidebands) + 1), len(groups) + 2

    def _products(self, scattering: Scattering, number: int) -> Array:
        """ψ† q φ of a lead, on the axes (channel, sideband of ψ, sideband of φ)."""
        assert scattering.contacts and scattering.waves is not None
        contact, waves = scattering.contacts.each[number], scattering.waves[0]
        count, columns = len(contact.window), waves.shape[1]
        flows = contact.selfenergy_times(waves[None, contact.indices])
        own = np.flatnonzero(scattering.incoming.leads == number)
        flows[..., own] += contact.sources(np.full(len(own), True))
        waves = waves.reshape(len(waves) // count, count * columns)

        def product(left: Array, right: Array) -> Array:
            shape = len(left), count, columns
            left, right = (x.reshape(shape).transpose(2, 0, 1) for x in (left, right))
            return np.asarray(np.ascontiguousarray(dagger(left)) @ right.copy())

        charged = self._on_interfaces[number] @ waves[contact.orbitals]
        result, stored = product(charged, flows), self._stored[number]
        if len(padding := np.unique(stored.nonzero()[0])):
            orders = np.arange(count) - np.arange(count)[:, None]
            held = product(waves[padding], stored[padding] @ waves)
            result -= orders * self._device.omega / 2 * held
        return result

    def data(self, scattering: Scattering, groups: Channels) -> Array:
        if scattering.contacts is None:
            # Kwant's solver has had to answer, and gives no waves.
            raise HandOver
        window, omega = np.array(scattering.contacts.window), self._device.omega
        energies, count = scattering.energies[0] + omega * window, 2 * len(window) - 1
        filled = fermi(energies - self._levels[:, None], REFERENCE_WARMTH * omega)
        members, result = membership(groups, scattering.incoming), []
        for number in range(self.size):
            products = self._products(scattering, number)
            seas = -filled[:, :, None] * products.sum(axis=0)
            terms = np.vstack([np.tensordot(members, products, 1), seas])
            harmonics = np.zeros((len(terms), count), complex)
            for place in range(len(window)):
                harmonics[:, np.arange(len(window)) - place] += terms[:, place]
            result.append(2 * self.share * np.fft.fft(harmonics).imag.T)
        return np.vstack(result)[None]

    def contract(self, data: Array, occupations: Array, potentials: Array) -> Array:
        fed = np.tensordot(occupations, data[..., :-2], ([1, 2], [0, 2]))
        return np.hstack([fed + sea for sea in data[..., -2:].sum(axis=0).T])


def _one_sided(harmonics: Array, count: int) -> Array:
    """Carry the orders -K to K of a real signal to the orders 0 to `count` - 1."""
    middle = harmonics.shape[-1] // 2
    result = harmonics[..., middle:] + harmonics[..., middle::-1].conj()
    result[..., 0] /= 2
    return np.pad(result, [(0, 0), (0, max(count - middle - 1, 0))])[:, :count]


def _far_part(
    small: SmallDevice, counters: Sequence[Counter], count: int, accuracy: Accuracy
) -> tuple[Array, float]:
    """Return the harmonics of the levels outside the basis, and their error."""
    device, known = small.static.device, np.zeros((len(counters), count), complex)
    if small.is_whole:
        return known, 0.0
    precision, orders = accuracy.relative / FAR_CURRENT, len(device.strengths)
    far, times = FarLevels(small, counters, precision), 2 * orders + 1
    while True:
        before, known = known, _one_sided(far.harmonics(times), count)
        change, times = abs(known - before).sum(axis=1).max(), 2 * times
        if change <= BASIS_SHARE * accuracy.tol or times > MOST_FROZEN_TIMES * orders:
            break
    # A level at the distance ε answers the frequency ω as if frozen, up to (ω/ε)².
    shares = precision + (device.omega * np.arange(count) / small.reach) ** 2
    return known, float(change + (abs(known) @ shares).max())


def reference_levels(span: tuple[float, float], omega: float) -> Array:
    """Two seas, between which lie all energies at which occupations differ."""
    return np.array([span[0] - omega / 2, span[1] + omega / 2])


def smooth_signal(
    engine: Engine,
    reservoirs: Reservoirs,
    counters: Sequence[Counter],
    levels: Array,
    times: Array,
) -> Array:
    """Return the axes (case, time, lead)."""
    problem, accuracy = engine.problem, engine.problem.accuracy
    device, tol, omega = problem.device, accuracy.tol, problem.device.omega
    integrand, zone = _Excitations(device, counters, levels), [problem.limits]
    # I(t) is of first order in the amplitudes of far sidebands, so little may leak.
    allowed, leak = KELDYSH_SHARE * tol, SIGNAL_LEAK * tol
    estimator = leak_estimator(engine, integrand, zone, leak)

    @functools.cache
    def attempt(window: range) -> tuple[Array, float, float]:
        """The harmonics by (case, level, lead), and the errors of the window and of
        the integral."""
        solver = engine.runner.method(ReducedSolver)
        assert isinstance(solver, ReducedSolver)
        values, error = integrate_window(engine, reservoirs, zone, integrand, window)
        values = values.reshape(len(values), 2, len(counters), -1)
        harmonics = np.fft.ifft(values)[..., : len(window)]
        harmonics[..., 1:] *= 2
        method, margin = solver.stage.method, problem.window(0)[0] - window[0]
        assert isinstance(method, InSidebands)
        precision = SMALL_SHARE * tol / (omega + device.strengths.sum())
        for i, level in enumerate(levels):
            fermi_step = level, REFERENCE_WARMTH * omega
            own = symmetric_window(margin + 1)
            sea = sea_harmonics(method, counters, *fermi_step, own, precision)
            harmonics[:, i] += _one_sided(sea, len(window))
        far, far_error = _far_part(method.small, counters, len(window), accuracy)
        tail = abs(harmonics[..., max(margin + 1 - problem.stride, 0) :]).sum(axis=-1)
        return harmonics + far, float(tail.max()) + far_error, error

    def assess(window: range) -> tuple[float, int]:
        unseen, enough = estimator(window)
        if unseen > leak:
            return unseen * allowed / leak, enough
        margins = problem.margins_of(ReducedSolver, window, 0)
        return unseen + attempt(window)[1], int(grown(margins).max())

    window, cutoff_error = engine.common_window(assess, allowed)
    harmonics, _, error = attempt(window)
    # Only a state that no lead fills can tell the two seas apart.
    unfilled = float(abs(harmonics[:, 0] - harmonics[:, 1]).sum(axis=-1).max()) / 2
    accuracy.report(cutoff_error + max(error, unfilled))
    if unfilled > max(error, tol - allowed, cutoff_error):
        warn_accuracy(
            "The steady state is not unique: bound states carry a current of up to "
            f"{unfilled * accuracy.asked / tol:.1g}, and no lead reaches them, or too "
            "slowly to be resolved. Their occupation then depends on their past. "
            "Attach a weak normal lead to say how they relax."
        )
    harmonics, frequencies = harmonics.mean(axis=1), omega * np.arange(len(window))
    runs = _memory.batches(len(times), len(window))
    waves = (np.exp(-1j * np.outer(frequencies, times[part])) for part in runs)
    return np.dstack([(harmonics @ wave).real for wave in waves]).swapaxes(1, 2)

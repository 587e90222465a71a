"""The sweep solver for any leads: poles, and a Dyson equation on the contacts."""

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import chebyshev

from .._checks import Array
from .._system.device import Device
from .contacts import ContactSolver, dense_entries, solve_each
from .period import Poles
from .scattering import Incoming

# All but the poles is entire in E, like exp(iET): this many nodes cover one zone.
CHEBYSHEV_ORDER = 18
_NODES = chebyshev.chebpts1(CHEBYSHEV_ORDER)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, CHEBYSHEV_ORDER - 1))


class DysonSolver(ContactSolver):
    """Keeps the leads in the window only, and the system with all its sidebands."""

    # A faint damping bounds the Green's function of the closed system. The Dyson
    # equation takes it out again inside the window, but not outside.
    conserves_flux = False

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        rates = [b.hopping_norm for lead in device.leads for b in lead.bulks]
        rates += [getattr(lead.blocks[0], "coupling", 0) for lead in device.leads]
        self._damping = 1e-3 * min(filter(None, [device.omega, *rates]))
        self._poles = Poles(device, np.full(len(device.contacts), self._damping))
        self._known: tuple[range, list[Array]] = range(0), []
        self._window, self._tables = self._known

    def _elements(self, window: range, incoming: Incoming) -> float:
        size, modes = len(self._device.contacts) * len(window), self._poles.period.size
        return 4.0 * (size * max(size, modes) + modes**2 * (not self._poles.is_sound))

    def _table(self, window: range) -> list[Array]:
        """Cut `window` out of a table that serves the neighbouring windows too."""
        if window != self._window:
            if window[0] not in self._known[0] or window[-1] not in self._known[0]:
                wider = range(window.start - 1, window.stop + 1)
                self._known = wider, self._tabulate(wider)
            known, (direct, read, write) = self._known
            starts = np.arange(len(self._device.contacts))[:, None] * len(known)
            keep = (starts + np.array(window) - known.start).ravel()
            parts = direct[:, keep[:, None], keep], read[:, keep], write[:, keep]
            self._window = window
            self._tables = [np.ascontiguousarray(part) for part in parts]
        return self._tables

    def _tabulate(self, window: range) -> list[Array]:
        """Chebyshev series, over the first zone, of the parts of G = A + B D C."""
        poles, omega = self._poles, self._device.omega
        energies = omega * (_NODES[:, None] / 2 + np.array(window))
        poles.resolve(energies)
        period, (read, write) = poles.period, poles.signals(poles.is_sound)
        count, contacts, _ = read.shape
        size = contacts * len(window)
        waves = poles.waves(energies)
        analysis = -1j * waves.conj() * period.weights / poles.duration

        def transform(matrix: Array, signal: Array) -> Array:
            spectra = matrix @ signal.reshape(count, -1)
            spectra = spectra.reshape(-1, len(window), contacts, signal.shape[2])
            return spectra.swapaxes(1, 2).reshape(-1, size, signal.shape[2])

        direct = np.empty((CHEBYSHEV_ORDER, size, size), complex)
        for node, wave in enumerate(waves):
            sources = np.eye(contacts)[:, :, None] * wave.T[:, None, None, :]
            response = period.respond(sources.reshape(count, contacts, size))
            direct[node] = transform(analysis[node], response)[0]
        parts = (
            direct,
            transform(analysis, read),
            transform(waves * period.weights, write),
        )
        return [np.tensordot(_FIT, part, 1) for part in parts]

    def _closed_greens_function(self, energies: Array, window: range) -> Array:
        poles = self._poles
        basis = chebyshev.chebvander(
            2 * energies / self._device.omega, CHEBYSHEV_ORDER - 1
        )
        direct, read, write = (
            (basis @ table.reshape(len(table), -1).view(float))
            .view(complex)
            .reshape(-1, *table.shape[1:])
            for table in self._table(window)
        )
        write = write.swapaxes(1, 2)
        if poles.is_sound:
            return np.asarray(
                direct + (read * poles.factors(energies)[:, None]) @ write
            )
        z, matrices = poles.inverses(energies)
        return np.asarray(direct + z * read @ solve_each(matrices, write))

    def _respond(
        self,
        energies: Array,
        window: range,
        selfenergy: tuple[Array, Array, Array],
        sources: Array,
    ) -> Array:
        omega, size = self._device.omega, sources.shape[1]
        closed = np.empty((len(energies), size, size), complex)
        zones = np.rint(energies / omega).astype(int)
        for zone in np.unique(zones):
            shifted = range(window.start + zone, window.stop + zone)
            inside = zones == zone
            closed[inside] = self._closed_greens_function(
                energies[inside] - zone * omega, shifted
            )
        leads = dense_entries(*selfenergy, size) + 0.5j * self._damping * np.eye(size)
        return solve_each(
            np.eye(size) - _product(closed, leads), _product(closed, sources)
        )


def _product(left: Array, right: Array) -> Array:
    """Return left @ right for batches of matrices, where `right` is often sparse."""
    count, inner, columns = right.shape
    if columns < 100 or np.count_nonzero(right[0]) > inner * columns / 30:
        return np.asarray(left @ right)
    batch, rows, cols = np.nonzero(right)
    places = batch * columns + cols, batch * inner + rows
    shape = count * columns, count * inner
    transposed = sp.csr_matrix((right[batch, rows, cols], places), shape)
    result = transposed @ left.swapaxes(1, 2).reshape(count * inner, -1)
    return np.asarray(result).reshape(count, columns, -1).swapaxes(1, 2)

"""The Z₂ invariants of a class-D wire, from its bulk. See docs/theory/invariants.md."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg as la

from .. import _threads
from .._arrays import dagger, exponential
from .._calls import calculation
from .._checks import Array, Params
from .._sambe.lift import FloquetSystem
from .._system.bloch import GENERIC_MOMENTA
from .._thresholds import SAME_NUMBER
from .topology import Invariants
from .wire import Wire

# A factor is taken in two parts, lest a round angle such as π meet a pole.
_PARTS = 0.3819660113, 0.6180339887


@calculation
def bulk_invariants(
    driven: FloquetSystem, *, params: Params = None, particle_hole: Any = None
) -> Invariants:
    """Return the Z₂ invariants of a translationally invariant class-D wire.

    Parameters
    ----------
    driven : FloquetSystem
        A lifted infinite system, such as `models.infinite_wire`, or a lifted
        `kwant.wraparound` system with one momentum that `params` does not fix.
    params : dict, optional
        The values of the static parameters, as in Kwant.
    particle_hole : matrix, dict by site family, or function of the site, optional
        The unitary part of the symmetry, such as τ_x. By default it is the Builder's,
        which `wraparound` drops.

    Returns
    -------
    Invariants
        -1 for an odd number of Majoranas at each end, and +1 for an even number.

    Warns
    -----
    AccuracyWarning
        If a gap is closed, so that its invariant is 0.

    Examples
    --------
    >>> import kwant_floquet as kf
    >>> bulk = kf.models.infinite_wire().finalized()
    >>> kf.bulk_invariants(kf.lift(bulk, 6, {"mu": kf.Square(2.1, 4.8)}))
    Invariants(zero=1, pi=-1)
    """
    wire = Wire(driven, params)
    symmetry = wire.operator("particle_hole", particle_hole, ["particle_hole"])
    if symmetry is None:
        raise ValueError(
            "The system declares no particle_hole, or wraparound has dropped it: pass "
            "`particle_hole`, such as τ_x."
        )
    square = symmetry @ symmetry.conj()
    if not np.allclose(square, np.eye(len(square))) or not np.allclose(
        symmetry, symmetry.T
    ):
        raise ValueError(
            "`particle_hole` must be unitary and square to +1, as in class D: use τ_x, "
            "or τ_y σ_y with spin."
        )
    basis, generic = _real_basis(symmetry), GENERIC_MOMENTA[0, 0]
    lifts = [_SpinLift(len(basis)), _SpinLift(len(basis))]
    for factor in wire.evolution.factors(
        np.array([[0], [np.pi], [generic], [-generic]])
    ):
        *invariant, forward, backward = dagger(basis) @ factor.generator @ basis
        if abs(forward + backward.conj()).max() > SAME_NUMBER * (1 + wire.family.area):
            raise ValueError(
                "H(t) breaks `particle_hole`, so it has no Majorana invariant. Check "
                "that holes get -H*, with the opposite phase."
            )
        for lift, generator in zip(lifts, invariant, strict=True):
            lift.turn(generator)
    signs = [
        0 if cells is None else np.prod([lift.signs(least)[which] for lift in lifts])
        for which, (cells, least) in enumerate(wire.gaps())
    ]
    return Invariants(*map(int, signs))


def _real_basis(symmetry: Array) -> Array:
    """Orthonormal vectors that the antiunitary symmetry leaves alone."""
    real, imag, size = symmetry.real, symmetry.imag, len(symmetry)
    vectors = np.linalg.eigh(np.block([[real, imag], [imag, -real]]))[1][:, size:]
    return np.asarray(vectors[:size] + 1j * vectors[size:])


def _pfaffian_sign(antisymmetric: Array) -> float:
    with _threads.for_size(len(antisymmetric)):
        tridiagonal, rotation = la.hessenberg(antisymmetric, calc_q=True)
    couplings = tridiagonal.diagonal(1)[::2]
    return float(np.linalg.slogdet(rotation)[0] * np.prod(np.sign(couplings)))


def _cayley(rotation: Array) -> Array:
    identity = np.eye(len(rotation))
    matrix = np.linalg.solve(rotation + identity, rotation - identity)
    return np.asarray(matrix - matrix.T) / 2


class _SpinLift:
    """Follows the sign of Π cos(θ/2) over the angles θ of a rotation, by (T1).

    It starts from a scrambled rotation, so that no product on the way has an angle of
    exactly π.
    """

    def __init__(self, size: int) -> None:
        matrix = np.random.default_rng(0).normal(size=(size, size))
        self._scramble = (
            1j * (matrix - matrix.T) / (np.linalg.norm(matrix - matrix.T, 2) or 1)
        )
        self._state = exponential(self._scramble).real, 1.0

    @staticmethod
    def _turned(state: tuple[Array, float], generator: Array) -> tuple[Array, float]:
        rotation, sign = state
        identity, size = np.eye(len(rotation)), len(rotation)
        angles = np.linalg.eigvalsh(generator)[size // 2 :]
        step = exponential(generator).real
        joined = np.block([[_cayley(rotation), -identity], [identity, _cayley(step)]])
        # The Pfaffian for two rotations by nothing.
        plain = (-1) ** (size * (size + 1) // 2)
        sign *= np.prod(np.sign(np.cos(angles / 2))) * _pfaffian_sign(joined) * plain
        return step @ rotation, sign

    def turn(self, generator: Array) -> None:
        for part in _PARTS:
            self._state = self._turned(self._state, part * generator)

    def signs(self, gap: float) -> tuple[float, float]:
        """Return those of Π sin(θ/2) and Π cos(θ/2). One of them has that `gap`."""
        # A trace of the scramble stays, which moves the other off any zero.
        rotation, sign = self._turned(
            self._state, (min(gap, 1) / 4 - 1) * self._scramble
        )
        return sign * _pfaffian_sign(rotation - rotation.T), sign

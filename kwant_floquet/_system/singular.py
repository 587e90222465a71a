"""Telling a singular matrix, which has a limit nearby, from every other failure."""

import contextlib
from collections.abc import Iterator

import numpy as np

# Kwant's mode solver and SuperLU raise errors that differ only in their text.
_SINGULAR_MESSAGES = (
    "Flat band encountered",
    "zero or close to zero velocity",
    "Numbers of left- and right-propagating modes differ",
    "Reordering failed; problem is very ill-conditioned",
    "square matrix",  # On a band edge, Kwant may find more modes than orbitals.
    "Factor is exactly singular",
)
# MUMPS's codes for a matrix that is singular in structure, and numerically.
_SINGULAR_MUMPS_CODES = (-6, -10)


class SingularEnergy(RuntimeError):
    """The energy lies on a band edge, a flat band or a bound state."""


@contextlib.contextmanager
def singular_energies() -> Iterator[None]:
    """Raise `SingularEnergy` for a singular matrix, and let other errors through."""
    try:
        yield
    except SingularEnergy:
        raise
    except (ValueError, ZeroDivisionError, RuntimeError) as error:
        if (
            not isinstance(error, np.linalg.LinAlgError | ZeroDivisionError)
            and not any(message in str(error) for message in _SINGULAR_MESSAGES)
            and getattr(error, "error", None) not in _SINGULAR_MUMPS_CODES
        ):
            raise
        raise SingularEnergy(str(error)) from error

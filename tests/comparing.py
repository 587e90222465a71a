"""A comparison of arrays that allows only what it is told to."""

import numpy as np

# With no bound given, two results are the same up to the rounding of a solve.
ROUNDING = 1e-7


def assert_close(actual, expected, *, atol=0, rtol=None):
    """As NumPy's `assert_allclose`, without three ways in which that passes unasked.

    NumPy adds a relative 1e-7 to any `atol`, which hides a missed `tol` of 1e-9. It
    also accepts NaN for NaN, and an array with nothing in it for any number.
    """
    __tracebackhide__ = True
    if rtol is None:
        rtol = 0 if atol else ROUNDING
    assert np.size(actual) or np.shape(actual) == np.shape(expected), "nothing came"
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol, equal_nan=False)

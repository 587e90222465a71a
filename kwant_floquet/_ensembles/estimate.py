"""The mean of samples and its standard error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False, repr=False)
class Average:
    """The result of `average`.

    Attributes
    ----------
    mean : scalar or ndarray
        The mean over the samples, with the shape of one result.
    error : float or ndarray
        The standard error of the mean, ``std(ddof=1) / sqrt(n)``; NaN for a
        single sample. It is real: for complex results, the errors of the real
        and imaginary parts are added in quadrature.
    samples : ndarray
        Every result, with the sample index along the first axis.
    """

    mean: Any
    error: Any
    samples: NDArray[Any]

    def __repr__(self) -> str:
        mean, error = (
            np.array2string(np.asarray(x), precision=6, threshold=8, separator=", ")
            for x in (self.mean, self.error)
        )
        return f"<Average of {len(self.samples)} samples: mean={mean}, error={error}>"


def estimate(samples: NDArray[Any]) -> Average:
    """Average over the first axis."""
    # Long sums in single precision lose digits that the error bar does not show.
    data = samples.astype(np.promote_types(samples.dtype, float), copy=False)
    if len(data) > 1:
        error = data.std(axis=0, ddof=1) / np.sqrt(len(data))
    else:
        error = np.full(data.shape[1:], np.nan)[()]
    return Average(data.mean(axis=0), error, samples)

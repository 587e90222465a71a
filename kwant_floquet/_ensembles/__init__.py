"""Parameter sweeps and disorder averages of any function."""

from .api import average, sweep
from .estimate import Average

__all__ = ["Average", "average", "sweep"]

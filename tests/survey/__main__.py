"""Compare results on random devices with independent references.

The exit status is 1 if one misses `tol` without a warning, or if warnings are common.
"""

import sys

from .report import survey
from .trials import trials

if __name__ == "__main__":
    sys.exit(survey("survey", __doc__, trials, 1000))

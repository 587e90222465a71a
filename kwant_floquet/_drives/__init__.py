"""Periodic functions of the phase Ωt. This layer knows nothing of Kwant."""

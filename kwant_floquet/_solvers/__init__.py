"""Amplitudes per lead, sideband and charge; convergence; the choice of solver."""

"""Currents from Green's functions, derived in docs/junctions.md."""

"""Currents from Green's functions, derived in docs/theory/junctions.md."""

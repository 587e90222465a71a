"""Quasienergies, modes and invariants."""

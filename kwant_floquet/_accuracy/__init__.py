"""How far a result is from the truth: cut-offs, integrals and limits."""

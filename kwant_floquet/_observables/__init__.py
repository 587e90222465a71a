"""The public observables, as formulas that no solver enters."""

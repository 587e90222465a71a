"""Physics formulas, each written once whatever the solver."""

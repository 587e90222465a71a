"""The Green's function: its contract, its methods, and the engine that runs them."""

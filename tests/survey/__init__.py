"""The random survey of `tol`. Run it with `make survey`."""

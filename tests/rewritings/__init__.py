"""The same physics, written in other ways, must give the same numbers."""

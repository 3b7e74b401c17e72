"""The adaptive integrators, Cartesian and regularised, and their search for events."""

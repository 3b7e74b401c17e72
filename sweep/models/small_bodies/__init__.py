"""Asteroids and small moons, whose gravity follows from their shape."""

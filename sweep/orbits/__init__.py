"""Periodic orbits and their families."""

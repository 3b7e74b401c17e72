"""Stable and unstable manifolds of orbits and tori."""

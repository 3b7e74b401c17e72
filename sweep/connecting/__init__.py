"""Connections: trajectories that leave one orbit or torus and reach another, at no cost."""

"""A model's sympy equations, written out as the source of numba functions."""

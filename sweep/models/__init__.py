"""Dynamical models: each is one module that writes its equations once, in sympy."""

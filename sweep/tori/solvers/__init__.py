"""The discretised invariance equation of a torus, and its solution.

The rest of the package uses `problem`, `corrector` and `tangents`. Only this folder knows how the unknowns and the
equations of the GMOS method are laid out.
"""

"""The discretised invariance equation of a torus, and its solution."""

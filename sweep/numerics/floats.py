"""The limits of floating-point numbers."""

#: Stands for zero in a divisor or a logarithm. It is too small to change any other value.
TINY = 1e-300

"""Fields that sympy cannot express, as plugins of the equations."""

"""Surveys: `spec` reads one, `execution` runs it, and `stages` are its kinds of work."""

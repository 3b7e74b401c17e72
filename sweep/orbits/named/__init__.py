"""Families of periodic orbits by name: what each name means, and where the family starts."""

"""The stages that give periodic orbits, and formations on them."""

"""Finding the torus with given frequencies or other properties, or the best of a family."""

"""What is measured on a torus: its stability, its size, and what a spacecraft meets on it."""

"""A page for looking through a catalog, and the server behind it."""

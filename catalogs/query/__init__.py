"""Query expressions, and the rows that they select."""

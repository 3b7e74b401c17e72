"""What torusweep is measured against. Nothing here uses its code."""

"""Kernels for invariant curves. None imports another, so an edit to one recompiles that one alone."""

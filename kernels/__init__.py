"""numba kernels on plain arrays: code generation, integration, events and cocycles."""

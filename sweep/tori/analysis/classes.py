"""Where a branch changes between elliptic and hyperbolic. Surveys need this without the compiled kernels."""

from collections.abc import Sequence
from itertools import pairwise


def changes_of_class(normals: Sequence[str]) -> list[int]:
    """The indices at which a torus's `normal` differs from the last resolved one before it."""
    resolved = [index for index, normal in enumerate(normals) if normal != "unresolved"]
    return [index for before, index in pairwise(resolved) if normals[index] != normals[before]]

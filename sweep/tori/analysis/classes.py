"""Where a branch changes between elliptic and hyperbolic. Surveys need this without the compiled kernels."""

from collections.abc import Sequence


class TransitionFinder:
    """Finds the transitions of one branch, whose tori it is shown in order."""

    def __init__(self) -> None:
        self._last_resolved: str | None = None

    def is_transition(self, normal: str) -> bool:
        """Take the next torus's `normal`, and tell whether it differs from the last resolved one."""
        if normal == "unresolved":
            return False
        before = self._last_resolved
        self._last_resolved = normal
        return before is not None and normal != before


def changes_of_class(normals: Sequence[str]) -> list[int]:
    """The indices at which a torus's `normal` differs from the last resolved one before it."""
    finder = TransitionFinder()
    return [index for index, normal in enumerate(normals) if finder.is_transition(normal)]

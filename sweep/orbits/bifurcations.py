"""The former home of `Bifurcation`."""

from torusweep.orbits.family import Bifurcation

__all__ = ["Bifurcation"]  # SHIM

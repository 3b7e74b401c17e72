"""The released path of `verify`, which lives in `torusweep.atlas.verify`."""

from torusweep.atlas.verify import Verification, verify

__all__ = ["Verification", "verify"]

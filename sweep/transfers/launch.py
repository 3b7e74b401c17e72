"""Which of a model's bodies a transfer is launched from."""

import math

from torusweep.errors import InputError
from torusweep.models.ephemeris import GM_KM3_S2
from torusweep.models.hill import Hill
from torusweep.models.model import Body, Model
from torusweep.models.three_body import ThreeBody

#: An unnamed body is the Earth if its GM is this near, relatively. The Moon, which may be counted in, adds 1.2%.
_SAME_GM = 0.02
#: The least mass that burns hydrogen, about 0.08 of the Sun's.
_LIGHTEST_STAR_GM = 0.08 * GM_KM3_S2["sun"]


def gm_km3_s2(model: Model, body: Body) -> float:
    """A body's gravitational parameter, in km³/s²."""
    return body.gm * model.length_km**3 / model.time_s**2


def _planet_of(model: Model) -> Body | None:
    """The body with the Earth's GM; or else the larger of two, unless that is a star."""
    for body in model.bodies:
        if abs(gm_km3_s2(model, body) / GM_KM3_S2["earth"] - 1) < _SAME_GM:
            return body
    if not isinstance(model, ThreeBody):
        return None
    return model.secondary if gm_km3_s2(model, model.primary) > _LIGHTEST_STAR_GM else model.primary


def launch_body(model: Model, name: str | None = None) -> Body:
    """Find the body that a ballistic transfer leaves.

    Parameters
    ----------
    model : Model
        A three-body, four-body or Hill model, with units.
    name : str, optional
        The body's name, or "primary" or "secondary" for the larger or the smaller. By default it is the planet: a
        body with the Earth's GM, or else the larger of two, unless that is a star.
    """
    if not isinstance(model, ThreeBody | Hill) or math.isnan(model.speed_mps):
        raise InputError(
            "ballistic transfers need a three-body, four-body or Hill model with its units of length and time, "
            f"and {model!r} is not one"
        )
    by_name = dict(zip(("secondary", "primary"), model.bodies, strict=False))
    by_name |= {each.name.lower(): each for each in model.bodies}
    choices = " or ".join(map(repr, by_name))
    body = _planet_of(model) if name is None else by_name.get(str(name).lower())
    if body is None and name is None:
        raise InputError(f"no body of {model!r} is the Earth, so say which to leave: give body as {choices}")
    if body is None:
        raise InputError(f"body must be {choices} in this model, not {name!r}")
    if math.isnan(body.radius_km):
        role = "secondary" if body == model.secondary else "primary"
        setting = "radius_km" if isinstance(model, Hill) else f"{role}_radius_km"
        raise InputError(f"altitudes need the radius of the body that is left; give the model a {setting}")
    return body

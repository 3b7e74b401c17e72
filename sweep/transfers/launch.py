"""Which of a model's bodies a transfer is launched from."""

import math

from torusweep.errors import InputError
from torusweep.models.ephemeris import GM_KM3_S2
from torusweep.models.model import Body, Model

#: An unnamed body is the Earth if its GM is this near, relatively. The Moon, which may be counted in, adds 1.2%.
_SAME_GM = 0.02
#: The least mass that burns hydrogen, about 0.08 of the Sun's.
_LIGHTEST_STAR_GM = 0.08 * GM_KM3_S2["sun"]


def gm_km3_s2(model: Model, body: Body) -> float:
    """Return a body's gravitational parameter, in km³/s²."""
    return body.gm * model.length_km**3 / model.time_s**2


def _planet_of(model: Model) -> Body | None:
    """Choose the body with the Earth's GM; or else the larger of two, unless that is a star."""
    for body in model.bodies:
        if abs(gm_km3_s2(model, body) / GM_KM3_S2["earth"] - 1) < _SAME_GM:
            return body
    if not model.has_primary:
        return None
    primary = model.body("primary")
    return model.secondary if gm_km3_s2(model, primary) > _LIGHTEST_STAR_GM else primary


def launch_body(model: Model, name: str | None = None) -> Body:
    """Find the body that a ballistic transfer leaves.

    Parameters
    ----------
    model : Model
        A three-body, four-body or Hill model, with units.
    name : str, optional
        The body's name, or "primary" or "secondary" for the larger or the smaller. By default it is the planet: a
        body with the Earth's GM, or else the larger of two, unless that is a star.

    Returns
    -------
    Body
    """
    if not (model.is_restricted_problem and model.has_units):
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
        setting = model.radius_setting(body)
        raise InputError(f"altitudes need the radius of the body that is left; give the model a {setting}")
    return body

"""CCSDS Orbit Ephemeris Messages (CCSDS 502.0-B).

They are of version 1.0, and by default in UTC, because GMAT's reader refuses any other version or time system.
"""

import re
from datetime import UTC, datetime

import numpy as np

from torusweep.errors import InputError
from torusweep.models.ephemeris import Ephemeris
from torusweep.models.epochs import TimeScale, epoch_seconds, epoch_text
from torusweep.transfers.refinement import Refined

_DEFAULT_NAME = "TRAJECTORY"
_MAX_NAME_LENGTH = 64
#: The degree of Lagrange interpolation that a reader is told to use, if a segment has enough states.
_MAX_INTERPOLATION_DEGREE = 7


def oem_text(trajectory: Refined, name: str = _DEFAULT_NAME, scale: TimeScale = "UTC") -> str:
    """Write a refined trajectory as a geocentric CCSDS Orbit Ephemeris Message.

    Parameters
    ----------
    trajectory : Refined
        One of the results of `refine`.
    name : str, default "TRAJECTORY"
        The object's name and id. It is cut to 64 characters, and unusual ones become underscores.
    scale : {"UTC", "TDB"}, default "UTC"
        The time scale of the epochs. TDB has no leap seconds.

    Returns
    -------
    str
        The message, with states in km and km/s. A burn starts a new segment, so that no reader interpolates across it.

    References
    ----------
    CCSDS 502.0-B, version 1.0 of the message.
    """
    if not isinstance(trajectory, Refined):
        raise InputError(
            f"an OEM holds one of the trajectories that refine returns, not a {type(trajectory).__name__}"
        )
    name = re.sub(r"[^A-Za-z0-9 ._-]", "_", name)[:_MAX_NAME_LENGTH].strip() or _DEFAULT_NAME
    lines = [
        "CCSDS_OEM_VERS = 1.0",
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = TORUSWEEP",
    ]
    for times, states in _segments(trajectory):
        lines += _segment_lines(trajectory.model, times, states, name, scale)
    return "\n".join(lines) + "\n"


def _segments(trajectory: Refined) -> list[tuple[np.ndarray, np.ndarray]]:
    """Sample the times and states of a trajectory, in two parts if it has a burn. Both parts hold the burn's time."""
    times, states, _ = trajectory.samples()
    if not trajectory.dv_mps:
        return [(times, states)]
    burn_time = trajectory.times[trajectory.burn_node]
    before = times <= burn_time
    after = times >= burn_time
    states_before = states[before]
    states_before[-1, 3:] -= trajectory.burn
    return [(times[before], states_before), (times[after], states[after])]


def _segment_lines(
    model: Ephemeris, times: np.ndarray, states: np.ndarray, name: str, scale: TimeScale
) -> list[str]:
    """Write one segment: its metadata, and a line for each state."""
    epochs = [epoch_text(model.seconds + each, scale) for each in times * model.time_s]
    # Epochs are rounded to the millisecond, so the states are moved to the times as printed.
    printed_seconds = np.array([epoch_seconds(text) for text in epochs]) - model.seconds
    states = model.flow.propagate(states, printed_seconds / model.time_s - times, start=times).states
    states_km = states * np.repeat([model.length_km, model.length_km / model.time_s], 3)
    stamps = [text.split()[0] for text in epochs]
    metadata = {
        "OBJECT_NAME": name,
        "OBJECT_ID": name,
        "CENTER_NAME": "EARTH",
        "REF_FRAME": "EME2000",
        "TIME_SYSTEM": scale,
        "START_TIME": stamps[0],
        "STOP_TIME": stamps[-1],
        "INTERPOLATION": "LAGRANGE",
        "INTERPOLATION_DEGREE": min(_MAX_INTERPOLATION_DEGREE, len(stamps) - 1),
    }
    header = ["", "META_START", *(f"{key} = {value}" for key, value in metadata.items()), "META_STOP", ""]
    return header + [
        " ".join([stamp, *(f"{value:.15e}" for value in state)])
        for stamp, state in zip(stamps, states_km, strict=True)
    ]

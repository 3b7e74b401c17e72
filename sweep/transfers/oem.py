"""CCSDS Orbit Ephemeris Messages (CCSDS 502.0-B).

They are of version 1.0, and by default in UTC, because GMAT's reader refuses any other version or time system.
"""

import re
from datetime import UTC, datetime

import numpy as np

from torusweep.errors import InputError
from torusweep.models.epochs import epoch_seconds, epoch_text
from torusweep.transfers.refinement import Refined


def oem_text(trajectory: Refined, name: str = "TRAJECTORY", scale: str = "UTC") -> str:
    """Geocentric, in the `scale` UTC or TDB. A burn starts a new segment, so that no reader interpolates across it."""
    if not isinstance(trajectory, Refined):
        raise InputError(
            f"an OEM holds one of the trajectories that refine returns, not a {type(trajectory).__name__}"
        )
    model, name = trajectory.model, re.sub(r"[^A-Za-z0-9 ._-]", "_", name)[:64].strip() or "TRAJECTORY"
    lines = [
        "CCSDS_OEM_VERS = 1.0",
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = TORUSWEEP",
    ]
    (times, states, _), burn = trajectory.samples(), trajectory.times[trajectory.burn_node]
    before = states - np.outer(times == burn, np.append(np.zeros(3), trajectory.burn))
    for part, own in (
        [(times <= burn, before), (times >= burn, states)]
        if trajectory.dv_mps
        else [(np.isfinite(times), states)]
    ):
        # The states are those at the times as printed.
        texts = [epoch_text(model.seconds + each, scale) for each in times[part] * model.time_s]
        seconds = np.array([epoch_seconds(text) for text in texts]) - model.seconds
        printed = model.flow.propagate(
            own[part], seconds / model.time_s - times[part], start=times[part]
        ).states
        stamps = [text.split()[0] for text in texts]
        metadata = {
            "OBJECT_NAME": name,
            "OBJECT_ID": name,
            "CENTER_NAME": "EARTH",
            "REF_FRAME": "EME2000",
            "TIME_SYSTEM": scale,
            "START_TIME": stamps[0],
            "STOP_TIME": stamps[-1],
            "INTERPOLATION": "LAGRANGE",
            "INTERPOLATION_DEGREE": min(7, len(stamps) - 1),
        }
        lines += ["", "META_START", *(f"{key} = {value}" for key, value in metadata.items()), "META_STOP", ""]
        scaled = printed * np.repeat([model.length_km, model.length_km / model.time_s], 3)
        lines += [
            " ".join([stamp, *(f"{value:.15e}" for value in state)])
            for stamp, state in zip(stamps, scaled, strict=True)
        ]
    return "\n".join(lines) + "\n"

"""CCSDS Orbit Ephemeris Messages (CCSDS 502.0-B-2), which GMAT and STK read."""

import re
from datetime import UTC, datetime

import numpy as np

from torusweep.models.epochs import epoch_text
from torusweep.transfers.refinement import Refined


def oem_text(trajectory: Refined, name: str = "TRAJECTORY") -> str:
    """Geocentric, in TDB. A burn starts a new segment, so that no reader interpolates across it."""
    model, name = trajectory.model, re.sub(r"[^A-Za-z0-9 ._-]", "_", name)[:64].strip() or "TRAJECTORY"
    lines = [
        "CCSDS_OEM_VERS = 2.0",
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
        seconds = np.round(times[part] * model.time_s, 3)
        printed = model.flow.propagate(
            own[part], seconds / model.time_s - times[part], start=times[part]
        ).states
        stamps = [epoch_text(model.seconds + each).removesuffix(" TDB") for each in seconds]
        metadata = {
            "OBJECT_NAME": name,
            "OBJECT_ID": name,
            "CENTER_NAME": "EARTH",
            "REF_FRAME": "EME2000",
            "TIME_SYSTEM": "TDB",
            "START_TIME": stamps[0],
            "STOP_TIME": stamps[-1],
            "INTERPOLATION": "LAGRANGE",
            "INTERPOLATION_DEGREE": 7,
        }
        lines += ["", "META_START", *(f"{key} = {value}" for key, value in metadata.items()), "META_STOP", ""]
        scaled = printed * np.repeat([model.length_km, model.length_km / model.time_s], 3)
        lines += [
            " ".join([stamp, *(f"{value:.15e}" for value in state)])
            for stamp, state in zip(stamps, scaled, strict=True)
        ]
    return "\n".join(lines) + "\n"

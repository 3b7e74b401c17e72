"""Rows of JPL's periodic-orbit catalog, and how our families match them. docs/validation.md says how to get them."""

import csv
import json
import os
import re
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from support.references import cr3bp_monodromy

import torusweep as ts

_NAMED_FOLDER = os.environ.get("TORUSWEEP_REFERENCE_DATA")
DATA = Path(_NAMED_FOLDER or Path(__file__).parents[3] / "shared/data")
if _NAMED_FOLDER and not DATA.is_dir():
    raise FileNotFoundError(f"TORUSWEEP_REFERENCE_DATA names {DATA}, which is not a folder")

#: The Earth-Moon families in which JPL's stability index may be off by over 1e-5. Their rows start at a close pass,
#: or are stable orbits at which rounding has split the double multiplier at one.
_ILL_CONDITIONED = ("lyapunov L2", "halo L2", "halo L3", "dpo", "lpo W", "resonant 3:1")
_LETTERS = {
    "A": "axial",
    "H": "halo",
    "L": "lyapunov",
    "V": "vertical",
    "SP": "short",
    "B": "butterfly",
    "D": "dragonfly",
}


class Name(NamedTuple):
    system: str
    family: str
    point: int | None = None
    branch: str | None = None

    def __str__(self):
        return " ".join(
            filter(None, (self.system, self.family, self.point and f"L{self.point}", self.branch))
        )


def _from_file_name(stem):
    system, family, *rest = stem.split("_")
    point = next((int(word[1]) for word in rest if re.fullmatch(r"L\d", word)), None)
    branch = next((word for word in rest if re.fullmatch(r"[NSEW]|\d\d", word)), None)
    # JPL writes the resonance 2:1 as 21.
    return Name(system, family, point, branch and ":".join(branch))


def _from_label(label):
    if found := re.fullmatch(r"S_(DRO|DPO|LPO)([EW]?)", label):
        return Name("earth-moon", found[1].lower(), None, found[2] or None)
    if found := re.fullmatch(r"S_R(\d)(\d)", label):
        return Name("earth-moon", "resonant", None, f"{found[1]}:{found[2]}")
    point, letters, side = re.fullmatch(r"S_(?:L(\d)_)?(SP|[A-Z])([NS]?)", label).groups()
    return Name("earth-moon", _LETTERS[letters], point and int(point), side or None)


@cache
def rows_by_family():
    """Each row is the state, the Jacobi constant, the period and the stability index."""
    rows = defaultdict(list)
    for path in sorted(DATA.glob("jpl_api/*.json")):
        rows[_from_file_name(path.stem)] += json.loads(path.read_text())["data"]
    for path in sorted(DATA.glob("jpl_csv/*.csv")):
        rows[_from_file_name(path.stem)] += [[*row[1:9], row[10]] for row in _table(path)]
    if (DATA / "jpl_derived").is_dir():
        labels = dict(_table(DATA / "jpl_derived/earth-moon_40_families_labels.csv"))
        for row in _table(DATA / "jpl_derived/earth-moon_40_families.csv"):
            rows[_from_label(labels[row[0].removesuffix(".0")])].append(row[1:10])
    return {
        name: np.array(values, float) for name, values in sorted(rows.items(), key=lambda item: str(item[0]))
    }


def _table(path):
    return list(csv.reader(path.read_text().splitlines()))[1:]


def mismatches(name, rows):
    """For each row of Jacobi constant, period and stability index: our nearest member, its error in the first two,
    and its relative error in the third."""
    family = ts.family(ts.CR3BP.named(name.system), name.family, point=name.point, branch=name.branch)
    result = []
    for jacobi, period, stability in rows:

        def distance(orbit, jacobi=jacobi, period=period):
            return max(abs(orbit.period - period), abs(orbit.jacobi - jacobi))

        best = min([family[0], family[-1], *family.at(period=period)], key=distance)
        if distance(best) > 1e-10:
            best = min([best, *family.at(jacobi=jacobi)], key=distance)
        result.append((best, distance(best), abs(best.stability / stability - 1)))
    return result


def check_family(name, rows):
    """Assert that our family has a member like each row. Returns the relative differences of the stability index."""
    results = mismatches(name, rows)
    assert max(distance for _, distance, _ in results) <= 1e-8
    disputed = [(orbit, difference) for orbit, _, difference in results if difference > 1e-5]
    assert not disputed or any(f"earth-moon {family}" in str(name) for family in _ILL_CONDITIONED)
    assert all(difference < 4e-3 for _, difference in disputed)
    # There scipy decides, from a point far from the close pass at which JPL's row starts.
    for orbit, _ in sorted(disputed, key=lambda each: -each[1])[:3]:
        monodromy = cr3bp_monodromy(orbit.model.mu, orbit.mesh.nodes[0], orbit.period)
        largest = np.abs(sorted(np.linalg.eigvals(monodromy), key=lambda value: abs(value - 1))[2:]).max()
        assert orbit.stability == pytest.approx((largest + 1 / largest) / 2, rel=1e-6)
    return np.array([difference for _, _, difference in results])

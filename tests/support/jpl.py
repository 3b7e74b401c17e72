"""Rows of JPL's periodic-orbit catalog, from the copies beside the checkout, and how our families match them."""

import csv
import json
import re
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import torusweep as ts

DATA = Path(__file__).parents[3] / "shared/data"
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
    return Name(system, family, point, next((word for word in rest if word in ("N", "S")), None))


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
    if DATA.is_dir():
        labels = dict(_table(DATA / "jpl_derived/earth-moon_40_families_labels.csv"))
        for row in _table(DATA / "jpl_derived/earth-moon_40_families.csv"):
            rows[_from_label(labels[row[0].removesuffix(".0")])].append(row[1:10])
    return {
        name: np.array(values, float) for name, values in sorted(rows.items(), key=lambda item: str(item[0]))
    }


def _table(path):
    return list(csv.reader(path.read_text().splitlines()))[1:]


def mismatches(name, rows):
    """For each row, our nearest member, its error in period or Jacobi constant, and that in stability, relative."""
    family = ts.family(ts.CR3BP.named(name.system), name.family, point=name.point, branch=name.branch)
    result = []
    for jacobi, period, stability in rows[:, 6:]:

        def distance(orbit, jacobi=jacobi, period=period):
            return max(abs(orbit.period - period), abs(orbit.jacobi - jacobi))

        best = min([family[0], family[-1], *family.at(period=period)], key=distance)
        if distance(best) > 1e-10:
            best = min([best, *family.at(jacobi=jacobi)], key=distance)
        result.append((best, distance(best), abs(best.stability / stability - 1)))
    return result

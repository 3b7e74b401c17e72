"""Stages with no astrodynamics, whose rows can be worked out by hand. Importing registers them."""

import os
import random
import time
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from torusweep.catalogs.schema import Column, Ragged, Table
from torusweep.errors import InputError
from torusweep.surveys.stage import Estimate, Stage, Task
from torusweep.surveys.stages import register_stage


def reference(name, table):
    return Column(name, name, dtype="int64", refers_to=table)


VALUE = Column("value", "value")
SEEDS = Table("seeds", "seed", (VALUE, Column("colour", "colour", dtype="str")))
STEMS = Table("stems", "stem", (reference("seed_id", "seeds"), reference("parent_id", "leaves"), VALUE))
LEAVES = Table(
    "leaves",
    "leaf",
    (reference("seed_id", "seeds"), reference("stem_id", "stems"), VALUE, Column("n", "n", dtype="int64")),
    ragged=(Ragged(Column("veins", "veins"), "vein", "vein_start", ("n",)),),
)
PAIRS = Table("pairs", "pair", (reference("left_id", "seeds"), reference("right_id", "leaves"), VALUE))


@register_stage
class Seeds(Stage):
    """One task: the values start, start + 1, ..."""

    kind = "seeds"
    tables = (SEEDS,)

    count: PositiveInt = 3
    start: float = 1.0
    colour: Literal["red", "green"] = "red"
    skip: tuple[float, ...] = ()

    def check(self, model):
        if model.mu > 0.4:
            raise InputError("seeds need a mass ratio under 0.4")

    def split(self, model, sources):
        yield Task(self.model_dump())

    @staticmethod
    def run(model, inputs):
        values = np.setdiff1d(inputs["start"] + np.arange(inputs["count"]), inputs["skip"])
        return {"seeds": {"value": values, "colour": [inputs["colour"]] * len(values)}}

    def estimate(self, model, rows):
        return Estimate(1, 0.1, {"seeds": self.count})


@register_stage
class Grow(Stage):
    """A stem for each seed v, with leaves 10 v, 10 v + 1, ...; each leaf grows again, to `depth`."""

    kind = "grow"
    tables = (STEMS, LEAVES)
    sources = {"source": ("seeds",)}  # noqa: RUF012

    count: PositiveInt = 2
    depth: NonNegativeInt = 0
    pause: float = 0.0
    trouble: str = ""  # a folder: the file named for a value says what its task does wrong

    def split(self, model, sources):
        for seed in sources["source"]:
            inputs = {"value": seed["value"], "level": 0, **self.model_dump(exclude={"depth"})}
            yield Task(inputs, {"seed_id": seed})

    @staticmethod
    def run(model, inputs):
        time.sleep(inputs["pause"] * random.uniform(0, 2))
        note = Path(inputs["trouble"], f"{inputs['value']:g}")
        trouble = note.read_text() if inputs["trouble"] and note.exists() else ""
        if trouble == "raise":
            raise ArithmeticError("[bold]no[/bold] growth")
        if trouble == "die":
            os._exit(1)
        if trouble == "hang":
            time.sleep(600)
        n = np.arange(inputs["count"])
        values = 10 * inputs["value"] + n
        stem = np.full(len(n), int(trouble == "dangle"))
        return {
            "stems": {"value": [inputs["value"]]},
            "leaves": {"stem_id": stem, "value": values, "n": n + 1, "veins": np.repeat(values, n + 1)},
        }

    def follow_up(self, model, inputs, result):
        if inputs["level"] < self.depth:
            for leaf in result["leaves"]:
                yield Task(
                    inputs | {"value": leaf["veins"][-1], "level": inputs["level"] + 1}, {"parent_id": leaf}
                )

    def estimate(self, model, rows):
        tasks = rows["source"] * sum(self.count**level for level in range(self.depth + 1))
        return Estimate(tasks, 36 * tasks, {"stems": tasks, "leaves": tasks * self.count})

    @classmethod
    def summarize(cls, catalog, name):
        yield f"{catalog.select('stems', f'stage == {name!r}').matched} stems grew"


@register_stage
class Pairs(Stage):
    """The sum of every seed with every leaf."""

    kind = "pairs"
    tables = (PAIRS,)
    sources = {"left": ("seeds",), "right": ("leaves",)}  # noqa: RUF012

    def split(self, model, sources):
        right = sources["right"]
        for seed in sources["left"]:
            for index, value in enumerate(right["value"]):
                yield Task({"terms": (seed["value"], value)}, {"left_id": seed, "right_id": right[index]})

    @staticmethod
    def run(model, inputs):
        return {"pairs": {"value": [sum(inputs["terms"])]}}

    def estimate(self, model, rows):
        tasks = rows["left"] * rows["right"]
        return Estimate(tasks, tasks, {"pairs": tasks})


GARDEN = """\
description = "A small garden."
[model]
system = "earth-moon"
[stages.sown]
kind = "seeds"
count = 3
[stages.grown]
kind = "grow"
source = "sown"
"""


def garden(folder, text=GARDEN):
    path = folder / "garden.toml"
    path.write_text(text)
    return path


def files(folder):
    """The bytes of every file under a folder."""
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}

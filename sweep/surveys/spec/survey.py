"""A survey, checked and resolved: its models, and its stages with their sources."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from pydantic_core import to_jsonable_python

from torusweep.atlas.extensions import is_from_outside
from torusweep.catalogs.schema import Table
from torusweep.catalogs.storage.store import Location, path_or_url
from torusweep.errors import spelled, suggestion
from torusweep.models.model import Model, check_equations
from torusweep.models.registry import MODELS, model_class
from torusweep.surveys.spec.document import TOP_KEYS, Document, Keys, Overrides, SurveyLike, load_document
from torusweep.surveys.spec.sweeps import MAX_TASKS, Sweep, too_large
from torusweep.surveys.stage import Stage
from torusweep.surveys.stages import stage_class, stage_kinds

DEFAULT_MODEL = "cr3bp"

#: How like "kind" a key must be to be taken for it. This admits one wrong letter of the four, and not two.
_MIN_KIND_SIMILARITY = 0.7


@dataclass(frozen=True)
class Feed:
    """Where one source of a stage takes its rows from."""

    stages: tuple["StageSpec", ...]
    table: Table
    where: str | None


@dataclass(frozen=True, eq=False)
class StageSpec:
    """One `[stages.NAME]` table of a survey: the sweep of its settings, and the feed of each of its sources."""

    name: str
    sweep: Sweep[Stage]
    feeds: dict[str, Feed]

    @property
    def cls(self) -> type[Stage]:
        """The class of the stage's kind."""
        return self.sweep.cls

    @property
    def parents(self) -> list["StageSpec"]:
        """The stages that feed this one directly."""
        return [stage for feed in self.feeds.values() for stage in feed.stages]

    @property
    def streams(self) -> bool:
        """Whether each source task feeds this stage as soon as it ends."""
        return len(self.feeds) == 1 and not self.cls.needs_all_rows

    def lineage(self) -> Iterator["StageSpec"]:
        """Yield this stage, and then all that it descends from, nearest first."""
        found = [self]
        for stage in found:
            yield stage
            found.extend(parent for parent in dict.fromkeys(stage.parents) if parent not in found)

    def resolved(self) -> dict[str, Any]:
        """Write out the stage's table with its defaults."""
        table: dict[str, Any] = {"kind": self.cls.kind}
        for key, feed in self.feeds.items():
            names = [stage.name for stage in feed.stages]
            table |= {key: names if len(names) > 1 else names[0], where_key(key): feed.where}
        table |= self.sweep[0].model_dump(mode="json")
        table |= {name: to_jsonable_python(self.sweep.table[name]) for name in self.sweep.axes}
        return {key: value for key, value in table.items() if value is not None}


@dataclass(frozen=True)
class Survey:
    """A survey whose keys have been checked: its models, its stages in order, and the document that it came from."""

    name: str
    description: str
    model_sweep: Sweep[Any]
    models: list[Model]
    stages: list[StageSpec]
    document: Document

    def varied(self, stage: StageSpec) -> list[str]:
        """List the settings that label a stage's rows: those swept by it, or by another of its kind."""
        alike = (stage, *(other for other in self.stages if other.cls is stage.cls))
        return list(dict.fromkeys(name for other in alike for name in other.sweep.axes))

    def check_output(self, catalog: Location) -> None:
        """Raise an `InputError` if writing `catalog` would replace something that the survey reads."""
        output = _resolved(catalog)
        for stage in self.stages:
            for key in stage.cls.paths:
                given = stage.sweep.table.get(key, [])
                paths = given if isinstance(given, list) else [given]
                for path in paths:
                    if f"{_resolved(path)}/".startswith(f"{output}/"):
                        message = f"writing {catalog} would replace this input; choose another output"
                        raise self.document.error(("stages", stage.name, key), message)

    def resolved(self) -> dict[str, Any]:
        """Write out the survey as a dict that can be run again."""
        return {
            "name": self.name,
            "description": self.description,
            "model": {"kind": self.models[0].kind, **self.model_sweep.table},
            "stages": {stage.name: stage.resolved() for stage in self.stages},
        }


def _resolved(location: Location) -> str:
    path = path_or_url(location)
    return path if isinstance(path, str) else str(path.resolve())


def where_key(source: str) -> str:
    """Name the key that filters the source which the key `source` names."""
    return "where" if source == "source" else f"{source}_where"


def load_survey(survey: SurveyLike, overrides: Overrides | None = None) -> Survey:
    """Read a survey. Each point of a stage's sweep is checked later, as `plan` visits it."""
    document = load_document(survey, overrides)
    for key in document.data:
        if key not in TOP_KEYS:
            raise document.error((key,), f"unknown key {key!r}; {suggestion(key, TOP_KEYS)}")
    name = _text(document, ("name",), document.data.get("name", "survey"))
    description = _text(document, ("description",), document.data.get("description", ""))
    kind, model_sweep = _read_models(document)
    stages: dict[str, StageSpec] = {}
    for stage in document.table(("stages",)):
        stages[stage] = _read_stage(document, stage, stages)
    if not stages:
        raise document.error((), "there is no stage; add a table such as [stages.halos]")
    points = model_sweep.size * sum(stage.sweep.size for stage in stages.values())
    if points > MAX_TASKS:
        raise document.error((), too_large(f"its models and stages make {points:,} points"))
    models = []
    for settings in model_sweep:
        with document.placing(("model",)):
            models.append(model_class(kind)(**settings.model_dump(exclude_unset=True)))
    if is_from_outside(model_class(kind)):
        # Within a task, the mistake would pass for a family that was not found.
        with document.placing(("model",)):
            check_equations([*models, *(model.unforced for model in models)])
    return Survey(name, description, model_sweep, models, list(stages.values()), document)


def _text(document: Document, keys: Keys, value: object) -> str:
    if not isinstance(value, str):
        raise document.error(keys, f"should be text in quotes, not {value!r}")
    return value


def _read_models(document: Document) -> tuple[str, Sweep[Any]]:
    keys = ("model",)
    document.respell(keys, ["kind"])
    written = _text(document, (*keys, "kind"), document.table(keys).get("kind", DEFAULT_MODEL))
    kind = spelled(written, MODELS.names())
    with document.placing((*keys, "kind")):
        cls = model_class(kind)
    document.respell(keys, cls.Settings.model_fields)
    for key in cls.paths:
        document.make_absolute((*keys, key))
    table = {key: value for key, value in document.table(keys).items() if key != "kind"}
    with document.placing(keys):
        known = cls.settings_for(table)
    return kind, Sweep(known, table, document, keys, ["kind"])


def _read_stage(document: Document, name: str, earlier: dict[str, StageSpec]) -> StageSpec:
    keys = ("stages", name)
    document.respell(keys, ["kind"])
    table = document.table(keys)
    if not re.fullmatch(r"[\w-]+", name) or name in TOP_KEYS:
        raise document.error(
            keys, f"a stage's name is letters, digits, - and _, and not {', '.join(TOP_KEYS)}"
        )
    if "kind" not in table:
        for key in table:
            if get_close_matches(key.lower(), ["kind"], cutoff=_MIN_KIND_SIMILARITY):
                raise document.error((*keys, key), f"unknown setting {key!r}; did you mean 'kind'?")
        raise document.error(keys, 'needs a kind, such as kind = "orbits"')
    kind = _text(document, (*keys, "kind"), table.pop("kind"))
    with document.placing((*keys, "kind")):
        cls = stage_class(spelled(kind, stage_kinds()))
    others = ["kind", *cls.sources, *map(where_key, cls.sources)]
    document.respell(keys, [*others, *cls.model_fields])
    for key in cls.paths:
        document.make_absolute((*keys, key))
    settings = {key: value for key, value in document.table(keys).items() if key not in others}
    sweep = Sweep(cls, settings, document, keys, others)
    feeds = {key: _read_feed(document, keys, key, tables, earlier) for key, tables in cls.sources.items()}
    return StageSpec(name, sweep, feeds)


def _read_feed(
    document: Document, keys: Keys, key: str, accepted: tuple[str, ...], earlier: dict[str, StageSpec]
) -> Feed:
    """Resolve the earlier stages that the key `key` names, which must all make one of the tables `accepted`."""
    table = document.table(keys)
    wanted = " or ".join(accepted)
    tables_of = {name: {made.name: made for made in stage.cls.tables} for name, stage in earlier.items()}
    fitting = [name for name in earlier if tables_of[name].keys() & accepted]
    if key not in table:
        hint = f'such as {key} = "{fitting[-1]}"' if fitting else f"naming an earlier stage of {wanted}"
        raise document.error(keys, f"needs a {key}, {hint}")
    place = (*keys, key)
    names = table[key] if isinstance(table[key], list) and table[key] else [table[key]]
    names = [spelled(name, document.table(("stages",))) for name in names]
    for name in names:
        if _text(document, place, name) in fitting:
            continue
        hint = suggestion(name, fitting) if fitting else f"no earlier stage makes {wanted}"
        if name in earlier:
            raise document.error(place, f"stage {name!r} makes no {wanted}; {hint}")
        if name in document.table(("stages",)):
            raise document.error(place, f"stage {name!r} must come before the stage that it feeds")
        raise document.error(place, f"unknown stage {name!r}; {hint}")
    offered = {next(kind for kind in accepted if kind in tables_of[name]) for name in names}
    if len(offered) > 1:
        raise document.error(place, f"these stages make different tables: {' and '.join(sorted(offered))}")
    where = table.get(where_key(key))
    if where is not None:
        where = _text(document, (*keys, where_key(key)), where)
    stages = tuple(stage for name, stage in earlier.items() if name in names)
    return Feed(stages, tables_of[names[0]][offered.pop()], where)

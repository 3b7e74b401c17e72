"""A survey checked at every point of its sweep, with what it is expected to cost."""

import math
from collections import defaultdict
from dataclasses import dataclass

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.query.where import Expression, parse_where
from torusweep.catalogs.schema import Table
from torusweep.errors import InputError
from torusweep.surveys.spec.document import Overrides, SurveyLike
from torusweep.surveys.spec.labels import Labels, SweptTypes
from torusweep.surveys.spec.survey import StageSpec, Survey, load_survey, where_key
from torusweep.surveys.spec.sweeps import MAX_TASKS, too_large


@dataclass
class StagePlan:
    """The expected totals of one stage. A `where` is taken to keep every row."""

    name: str
    kind: str
    rows: dict[str, float]
    tasks: float = 0
    seconds: float = 0  # on one core
    bytes: float = 0  # before compression


@dataclass(frozen=True)
class Plan:
    survey: Survey
    stages: list[StagePlan]
    labels: Labels
    filters: dict[tuple[str, str], Expression]  # by stage and source


def plan(survey: SurveyLike, overrides: Overrides | None = None) -> Plan:
    """Raises an `InputError` for whatever is wrong with a survey. Computes nothing, and writes nothing."""
    loaded = load_survey(survey, overrides)
    rows: dict[tuple[str, int, str], float] = defaultdict(float)
    swept_types: SweptTypes = defaultdict(set)
    stages = []
    for stage in loaded.stages:
        stages.append(_estimate(loaded, stage, rows, swept_types))
        if (tasks := sum(planned.tasks for planned in stages)) > MAX_TASKS:
            raise loaded.document.error(("stages", stage.name), too_large(f"this makes {tasks:,.0f} tasks"))
    labels = Labels(loaded, swept_types)
    for planned in stages:
        planned.bytes += sum(count * _row_bytes(labels.tables[name]) for name, count in planned.rows.items())
    filters = {}
    for stage in loaded.stages:
        for key, feed in stage.feeds.items():
            if feed.where is not None:
                with loaded.document.placing(("stages", stage.name, where_key(key))):
                    filters[stage.name, key] = _filter(feed.where, labels.tables[feed.table.name])
    return Plan(loaded, stages, labels, filters)


def _estimate(
    survey: Survey, stage: StageSpec, rows: dict[tuple[str, int, str], float], swept_types: SweptTypes
) -> StagePlan:
    """Visit each point of the sweep. Adds to `rows`, by stage, model and table, and to `swept_types`."""
    planned = StagePlan(stage.name, stage.cls.kind, {table.name: 0 for table in stage.cls.tables})
    varied = survey.varied(stage)
    for settings in stage.sweep:
        for name in varied:
            swept_types[stage.name, name].add(type(getattr(settings, name)))
        for model_id, model in enumerate(survey.models):
            offered = {
                key: sum(rows[source.name, model_id, feed.table.name] for source in feed.stages)
                for key, feed in stage.feeds.items()
            }
            with survey.document.placing(("stages", stage.name)):
                settings.check(model)
                estimate = settings.estimate(model, offered)
            planned.tasks += estimate.tasks
            planned.seconds += estimate.seconds
            planned.bytes += estimate.ragged_bytes
            for table, count in estimate.rows.items():
                planned.rows[table] += count
                rows[stage.name, model_id, table] += count
    return planned


def _row_bytes(table: Table) -> int:
    return sum(column.numpy_dtype.itemsize * math.prod(column.shape) for column in table.stored_columns)


def _filter(where: str, table: Table) -> Expression:
    try:
        expression = parse_where(where, table)
    except CatalogError as error:
        raise InputError(str(error).removeprefix("where: ")) from None
    numbers = {
        table.dimension,
        *(r.start for r in table.ragged),
        *(c.name for c in table.columns if c.refers_to),
    }
    for name in expression.columns:
        if name in numbers:
            raise InputError(f"{name!r} is a row number, which is not known until the catalog is written")
    return expression

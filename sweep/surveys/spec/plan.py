"""A survey checked at every point of its sweep, with what it is expected to cost."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

from torusweep.catalogs.query.where import Expression, parse_where
from torusweep.catalogs.schema import Table
from torusweep.errors import InputError, QueryError
from torusweep.surveys.spec.document import Overrides, SurveyLike
from torusweep.surveys.spec.labels import Labels, SweptTypes
from torusweep.surveys.spec.survey import StageSpec, Survey, load_survey, where_key
from torusweep.surveys.spec.sweeps import MAX_TASKS, too_large


@dataclass(frozen=True)
class StagePlan:
    """The expected totals of one stage. A `where` is taken to keep every row."""

    name: str
    kind: str
    rows: dict[str, float]
    tasks: float
    seconds: float  # on one core
    bytes: float  # before compression


@dataclass(frozen=True)
class Plan:
    """A checked survey, with the expected cost of each stage, its tables, and the parsed `where` of each source."""

    survey: Survey
    stages: list[StagePlan]
    labels: Labels
    filters: dict[tuple[str, str], Expression]  # by stage and source


def plan(survey: SurveyLike, overrides: Overrides | None = None) -> Plan:
    """Check a survey at every point of its sweep, and estimate its cost.

    Whatever is wrong raises an `InputError`. Nothing is computed, and nothing is written.
    """
    loaded = load_survey(survey, overrides)
    rows: dict[tuple[str, int, str], float] = defaultdict(float)
    swept_types: SweptTypes = defaultdict(set)
    stages = []
    for stage in loaded.stages:
        stages.append(_estimate(loaded, stage, rows, swept_types))
        tasks = sum(planned.tasks for planned in stages)
        if tasks > MAX_TASKS:
            raise loaded.document.error(("stages", stage.name), too_large(f"this makes {tasks:,.0f} tasks"))
    labels = Labels(loaded, swept_types)
    stages = [_with_column_bytes(planned, labels) for planned in stages]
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
    """Check and estimate each point of a stage's sweep.

    This adds to `rows`, by stage, model and table, and to `swept_types`.
    """
    own_rows: dict[str, float] = {table.name: 0 for table in stage.cls.tables}
    tasks: float = 0
    seconds: float = 0
    ragged_bytes: float = 0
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
            tasks += estimate.tasks
            seconds += estimate.seconds
            ragged_bytes += estimate.ragged_bytes
            for table, count in estimate.rows.items():
                own_rows[table] += count
                rows[stage.name, model_id, table] += count
    return StagePlan(stage.name, stage.cls.kind, own_rows, tasks, seconds, ragged_bytes)


def _with_column_bytes(planned: StagePlan, labels: Labels) -> StagePlan:
    """Add the size of the columns, which are known only once every stage has been visited."""
    column_bytes = sum(count * _row_bytes(labels.tables[name]) for name, count in planned.rows.items())
    return replace(planned, bytes=planned.bytes + column_bytes)


def _row_bytes(table: Table) -> int:
    return sum(column.numpy_dtype.itemsize * math.prod(column.shape) for column in table.stored_columns)


def _filter(where: str, table: Table) -> Expression:
    try:
        expression = parse_where(where, table)
    except QueryError as error:
        raise InputError(str(error).removeprefix("where: ")) from None
    numbers = {
        table.dimension,
        *(ragged.start for ragged in table.ragged),
        *(column.name for column in table.columns if column.refers_to),
    }
    for name in expression.columns:
        if name in numbers:
            raise InputError(f"{name!r} is a row number, which is not known until the catalog is written")
    return expression

"""`torusweep plan`: what a survey would cost."""

from torusweep.cli.options import SetOption, SurveyArgument
from torusweep.wording import aligned, counted, duration, printable, size

_SECONDS_PER_HOUR = 3600
# From here on, the cost rounds to a whole hour or more.
_MIN_WHOLE_HOURS = 0.95


def plan(survey: SurveyArgument, overrides: SetOption = None) -> None:
    """Check a survey, and estimate its tasks, core time and disk."""
    from torusweep.surveys.spec.plan import plan as make_plan

    planned = make_plan(survey, overrides)
    loaded = planned.survey
    stages = planned.stages
    print(printable(f"{loaded.name}: {loaded.description}" if loaded.description else loaded.name))
    sweeps = {"model": loaded.model_sweep} | {stage.name: stage.sweep for stage in loaded.stages}
    swept = []
    for name, sweep in sweeps.items():
        swept += [f"{name}.{axis} ({count:,})" for axis, count in sweep.sizes.items()]
    scope = counted(len(loaded.models), "model")
    if swept:
        scope += f"; sweeps {', '.join(swept)}"
    print(scope, end="\n\n")

    table = [["stage", "kind", "tasks", "core time", "size", "rows"]]
    for stage in stages:
        rows = ", ".join(f"{count:,.0f} {name}" for name, count in stage.rows.items())
        table.append(
            [stage.name, stage.kind, f"{stage.tasks:,.0f}", duration(stage.seconds), size(stage.bytes), rows]
        )
    print(aligned(table, numeric=range(2, 5)), end="\n\n")

    tasks = counted(sum(stage.tasks for stage in stages), "task")
    hours = sum(stage.seconds for stage in stages) / _SECONDS_PER_HOUR
    stored = sum(stage.bytes for stage in stages)
    cost = f"{hours:.2g} core-hours" if hours < _MIN_WHOLE_HOURS else counted(hours, "core-hour")
    print(f"About {tasks} and {cost}.")
    print(f"Disk: about {size(stored)} for the catalog, and as much again for the results kept for resuming.")
    if planned.filters:
        print("The counts assume that each `where` keeps every row.")

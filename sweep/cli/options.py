"""Arguments that several subcommands take."""

from typing import Annotated

import typer

SurveyArgument = Annotated[
    str, typer.Argument(metavar="SURVEY", help="A TOML file, or a name from `torusweep list`.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, such as tori.count=5. May repeat."),
]
OutputOption = Annotated[
    str, typer.Option("--output", "-o", metavar="CATALOG", help="The folder or URL to write.")
]
RetriesOption = Annotated[int, typer.Option(metavar="N", help="Further tries of a task that fails.")]
TimeoutOption = Annotated[float | None, typer.Option(metavar="SECONDS", help="End a try that takes longer.")]
WorkersOption = Annotated[
    int | None, typer.Option(metavar="N", help="Local worker processes; by default one a core.")
]
CatalogArgument = Annotated[str, typer.Argument(metavar="CATALOG", help="A folder, a URL or a bundled name.")]
TableArgument = Annotated[
    str,
    typer.Argument(metavar="TABLE", help="One of the catalog's tables, as `torusweep status` lists them."),
]
WhereOption = Annotated[
    str | None, typer.Option(metavar="EXPR", help='Such as "perilune_km > 3000 and stability < 2".')
]
SortOption = Annotated[str | None, typer.Option(metavar="A", help="Ascending; -A descends.")]
LimitOption = Annotated[int | None, typer.Option(metavar="N", help="At most this many rows.")]
PROFILE_HELP = "A batch system: a TOML file, or a profile from `torusweep list`."

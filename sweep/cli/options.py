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

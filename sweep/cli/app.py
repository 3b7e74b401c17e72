"""The subcommands put together, and the exit status of each kind of error."""

import io
import os
import sys
from typing import Annotated

import typer

from torusweep import __version__
from torusweep.cli import (
    explore,
    files,
    merge,
    plan,
    plot,
    query,
    recompute,
    run,
    status,
    submit,
    surveys,
    torus,
    verify,
)
from torusweep.cluster.errors import ClusterError, WorkspaceError
from torusweep.errors import ConvergenceError, InputError
from torusweep.wording import printable

# The exit statuses: the work failed, the input is wrong, or the machine or the cluster is at fault.
_FAILED = 1
_BAD_INPUT = 2
_BAD_ENVIRONMENT = 3

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(run.run)
app.command()(submit.submit)
app.command()(submit.cancel)
app.command()(plan.plan)
app.command("list")(surveys.list_surveys)
app.command()(status.status)
app.command()(query.query)
app.command()(verify.verify)
app.command()(torus.torus)
app.command(cls=plot.PlotCommand)(plot.plot)
app.command()(explore.explore)
app.command()(merge.merge)
app.command()(recompute.recompute)
app.command("import")(files.import_file)
app.command()(files.export)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"torusweep {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Survey periodic orbits and quasi-periodic tori, and query the results.

    To begin: torusweep run quickstart -o quickstart.zarr
    """


def main() -> None:
    """Run the command line, and turn each expected error into one line and an exit status."""
    _allow_any_text()
    try:
        try:
            app(prog_name="torusweep")
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        _exit(_FAILED)
    except ConvergenceError as error:
        _exit(_FAILED, str(error))
    except (InputError, WorkspaceError) as error:
        _exit(_BAD_INPUT, str(error))
    except (ClusterError, OSError) as error:
        _exit(_BAD_ENVIRONMENT, str(error))


def _allow_any_text() -> None:
    """Let any text be printed. Batch jobs often run in an ASCII locale, where a user's text would raise."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        if sys.stdout.encoding == "ascii":
            sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
        elif sys.stdout.encoding != "utf-8":
            sys.stdout.reconfigure(errors="backslashreplace")


def _exit(code: int, message: str = "") -> None:
    if message:
        print(f"error: {printable(message)}", file=sys.stderr)
    try:
        sys.stdout.flush()
    except OSError:  # or Python would try again on its way out, and complain
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(code)

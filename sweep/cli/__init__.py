"""The `torusweep` command. Each subcommand imports what it needs when it runs, so `--help` is quick."""

from torusweep.cli.app import main

__all__ = ["main"]

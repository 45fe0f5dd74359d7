"""What several subcommands share."""

import os
import shutil
import sys
from pathlib import Path

import click

from mlmcuq.cli import completion

config = click.argument("config", type=click.Path(path_type=Path))
settings = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a key, as in estimator.rmse=0.01.",
    shell_complete=completion.settings,
)
ranks = click.option("-n", "--ranks", type=click.IntRange(min=1), help="MPI ranks to start [one per core].")

WIDTH_VARIABLE = "MLMCUQ_TERMINAL_WIDTH"
"""Ranks write to mpiexec's pipes, so the command that starts them tells them of its terminal."""


def terminal_width() -> int | None:
    """That of standard error, or None if it goes to a file."""
    if WIDTH_VARIABLE in os.environ:
        return int(os.environ[WIDTH_VARIABLE]) or None
    if not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        return None
    return os.get_terminal_size(sys.stderr.fileno()).columns or 80


def text_width() -> int:
    return min(shutil.get_terminal_size().columns, 100)

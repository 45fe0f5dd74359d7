"""Starting the ranks of `run` and `diagnose`. It comes before any slow import, which each rank must repeat.

So the ranks start before the config is read, one for each core. If it then proves to suit fewer, they say
how many, and the command starts again with those.
"""

import json
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

import click
import psutil

from mlmcuq.cli.options import WIDTH_VARIABLE, terminal_width
from mlmcuq.config.errors import STOPPED_SHORT, RunError
from mlmcuq.parallel import launchers, machine, ranks, which_mpi

STARTED_VARIABLE, GUESSED_VARIABLE, REPLY_VARIABLE = "MLMCUQ_STARTED", "MLMCUQ_GUESSED", "MLMCUQ_REPLY"
BEGUN = "begun"
"""Rank 0's first reply. It shows that rank 0 can reach the file, and so owes a last one."""
STARTING_BYTES = 300e6
"""What a rank needs to read a config."""


@dataclass(frozen=True)
class Start:
    """What a command tells the ranks that it starts."""

    time: float
    guessed: bool = False
    """Whether their number was chosen without the config."""
    reply_file: str = ""
    """Takes the exit status. At any but 0, mpiexec would print a paragraph of its own."""

    def reply(self, rank: int, status: int = 0, wanted_ranks: int = 0) -> int:
        """The status for this rank to exit with."""
        if self.reply_file and (rank or self.write(json.dumps([status, wanted_ranks]))):
            return 0
        if wanted_ranks:
            raise RunError(f"the config suits {wanted_ranks} rank(s): give -n {wanted_ranks}")
        return status

    def write(self, text: str) -> bool:
        """False on a machine that does not share the file."""
        if found := Path(self.reply_file).is_file():
            Path(self.reply_file).write_text(text)
        return found


def start_ranks(requested: int | None) -> Start:
    """Returns only in a process that is to work. One that starts ranks exits when they have."""
    began = float(os.environ.get(STARTED_VARIABLE) or psutil.Process().create_time())
    start = Start(began, bool(os.environ.pop(GUESSED_VARIABLE, "")), os.environ.pop(REPLY_VARIABLE, ""))
    if launchers.launched():
        if launchers.is_first_copy():
            start.write(BEGUN)
        return start
    count = requested or launchers.allotted()
    guessed = count is None
    count = count or min(machine.cores(), int(machine.memory_per_rank(1) // STARTING_BYTES))
    if count > 1 and not requested and not ranks.can_launch():
        click.echo(f"Running on one core of {count}. To use them all, {which_mpi.ADVICE}", err=True)
        return start
    while count > 1:
        status, count = _launch(count, began, guessed)
        if not count:
            raise SystemExit(status)
        guessed = False
    return start


def _launch(count: int, began: float, guessed: bool) -> tuple[int, int]:
    """The exit status, and the number of ranks to start instead, or 0."""
    shared = None if launchers.on_one_machine() or not os.access(".", os.W_OK) else Path.cwd()
    with tempfile.NamedTemporaryFile("r", prefix=".mlmcuq-", dir=shared) as reply:
        variables = {
            STARTED_VARIABLE: str(began),
            GUESSED_VARIABLE: "1" * guessed,
            REPLY_VARIABLE: reply.name,
            WIDTH_VARIABLE: str(terminal_width() or 0),
        }
        status, interrupted = ranks.launch(count, click.get_current_context().obj, variables)
        text = Path(reply.name).read_text()  # opened afresh, or NFS may show it as it was
    if text == BEGUN and not status:  # Open MPI 5 exits with 0 when it has lost a host
        if interrupted:
            return STOPPED_SHORT, 0
        raise RunError("the ranks ended early, as they do when a host is lost. The same command resumes.")
    if text in ("", BEGUN):
        return status, 0
    status, wanted = json.loads(text)
    return (STOPPED_SHORT, 0) if wanted and interrupted else (status, wanted)

"""The `mlmc` command without a new process for each call."""

import io
from contextlib import redirect_stderr, redirect_stdout

from mlmcuq.cli import main


def mlmc_here(*arguments):
    """The exit status, and standard output, with standard error after it if the status is not 0.

    A run changes the process's environment, so call this in a function that `on_ranks` runs.
    """
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
        try:
            main(arguments)
        except SystemExit as end:
            status = end.code
    return status, output.getvalue() + (errors.getvalue() if status else "")

"""The `mlmc` command. Each subcommand imports what it needs when it runs, so that the others stay quick."""

import atexit
import gc
import sys
from collections.abc import Sequence
from pathlib import Path

import click
import mpi4py

import mlmcuq
from mlmcuq.cli.check import check
from mlmcuq.cli.completion import completion_command
from mlmcuq.cli.diagnose import diagnose
from mlmcuq.cli.errors import exit_status
from mlmcuq.cli.new import new
from mlmcuq.cli.report import report
from mlmcuq.cli.run import run
from mlmcuq.cli.sample import sample
from mlmcuq.cli.schema import schema
from mlmcuq.cli.slurm import slurm, slurm_commands
from mlmcuq.installation import beside_python, put_on_path
from mlmcuq.parallel import environment


@click.group(
    commands=[run, report, check, diagnose, sample, new, slurm, slurm_commands, schema, completion_command],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(mlmcuq.__version__, prog_name="mlmcuq")
def mlmc() -> None:
    """Multilevel Monte Carlo for flow through uncertain rock. Start with `mlmc new`."""


def main(arguments: Sequence[str] | None = None) -> None:
    if Path(sys.prefix, "conda-meta").is_dir() and (compiler := beside_python("mpicc")):
        put_on_path(compiler)  # Firedrake calls it by name
    environment.prepare()
    atexit.register(gc.freeze)  # or Python searches all objects for garbage as it ends
    # A parallel h5py imports MPI, and starting MPI would take longer than a whole report.
    mpi4py.rc(initialize=False, finalize=True)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    sys.exit(exit_status(lambda: mlmc.main(arguments, prog_name="mlmc", obj=arguments)))

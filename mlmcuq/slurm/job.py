"""The script of one job: users' values, and then job.sh, which is the same for all."""

import shlex
import shutil
import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from mlmcuq.config.errors import InputError
from mlmcuq.slurm.quoting import directive, word, words

SHEBANG = "#!/usr/bin/env bash"
TRAPS = """\
# Slurm sends USR1 shortly before the time limit, and TERM when it ends the job.
trap 'warned=yes' USR1
trap 'ended=yes' TERM"""
LAUNCHERS = ("srun", "mpiexec", "mpirun")


@dataclass(frozen=True)
class Job:
    config: Path
    settings: Sequence[str]
    command: Sequence[str]
    """What stands for `mlmc` on the compute nodes."""
    launcher: Sequence[str] = ("srun",)
    setup: Sequence[str] = ()
    """Lines of bash. They alone are code, and not text."""
    restarts: int = 0

    def __post_init__(self) -> None:
        # A site's wrappers have names such as mpiexec.hydra.
        if Path(self.launcher[0]).name.split(".")[0] not in LAUNCHERS:
            raise InputError(
                f"--launcher {shlex.join(self.launcher)}: give srun or mpiexec, with any options of theirs"
            )
        if self.setup and shutil.which("bash"):
            lines = "\n".join(self.setup).encode(errors="surrogateescape")
            if fault := subprocess.run(["bash", "-n"], input=lines, capture_output=True).stderr:
                raise InputError(f"--setup: {fault.decode(errors='replace').strip()}")

    def options(self) -> list[str]:
        return ["--requeue"] * bool(self.restarts)

    def preamble(self) -> list[str]:
        """Paragraphs after which "${mlmc[@]}" works. A set-up line that fails ends the job."""
        setup = ["\n".join(["set -e", *self.setup, "set +eu +o pipefail"])] if self.setup else []
        return [*setup, f"mlmc=({words(self.command)})"]

    def commands(self, result: Path | None) -> list[str]:
        """Paragraphs. With no result, the script's arguments are the result and further options."""
        settings = [word(f"--set={setting}") for setting in self.settings] + ['"${@:2}"'] * (not result)
        *setup, mlmc = self.preamble()
        values = [
            mlmc,
            f"launcher=({words(self.launcher)})",
            f"config={word(self.config.absolute())}",
            f"result={word(result.absolute()) if result else '$1'}",
            f"settings=({' '.join(settings)})",
            f"max_restarts={self.restarts}",
        ]
        return [TRAPS, *setup, "\n".join(values), fixed_part("job.sh")]


def script(options: Iterable[str], paragraphs: Iterable[str]) -> str:
    return "\n\n".join(["\n".join([SHEBANG, *map(directive, options)]), *paragraphs]) + "\n"


def fixed_part(name: str) -> str:
    """One of the bash files here, from its first empty line on."""
    return Path(__file__).with_name(name).read_text(encoding="utf-8").partition("\n\n")[2].rstrip()


def split(option: str, text: str) -> list[str]:
    try:
        parts = shlex.split(text)
    except ValueError as error:
        raise InputError(f"{option} {text}: {str(error).lower()}") from None
    if not parts:
        raise InputError(f"{option} is empty")
    return parts

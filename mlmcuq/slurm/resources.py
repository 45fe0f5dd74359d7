"""What a job asks Slurm for."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter

from mlmcuq.config.errors import InputError
from mlmcuq.config.values import Duration
from mlmcuq.slurm.quoting import file_pattern

WARNING_SECONDS = 120


@dataclass(frozen=True)
class Size:
    """With no count of ranks, a job takes whole nodes, and has a rank on each core."""

    nodes: int | None = None
    ranks: int | None = None
    ranks_per_node: int | None = None

    def __post_init__(self) -> None:
        nodes, ranks, each = self.nodes, self.ranks, self.ranks_per_node
        if nodes and ranks and ranks < nodes:
            raise InputError(f"--ranks {ranks} would leave some of --nodes {nodes} empty")
        if nodes and ranks and each and math.ceil(ranks / each) != nodes:
            raise InputError(
                f"--ranks {ranks} at --ranks-per-node {each} take {math.ceil(ranks / each)} nodes, "
                f"and --nodes is {nodes}. Give two of the three."
            )

    @property
    def total(self) -> int | None:
        return self.ranks or (self.ranks_per_node and self.ranks_per_node * (self.nodes or 1))

    def options(self) -> list[str]:
        if not self.total:
            return [f"--nodes={self.nodes or 1}", "--exclusive"]
        nodes = math.ceil(self.total / self.ranks_per_node) if self.ranks_per_node else self.nodes
        each = self.ranks_per_node and min(self.ranks_per_node, self.total)
        return _given({"nodes": nodes, "ntasks": self.total, "ntasks-per-node": each})


@dataclass(frozen=True)
class Resources:
    """All but the size, which varies in a scaling study."""

    name: str
    minutes: int | None = None
    warning: int | None = None
    """Seconds before the time limit at which the run is told to save."""
    partition: str | None = None
    account: str | None = None
    megabytes: int | None = None
    """For each rank."""
    log: Path | None = None
    others: tuple[str, ...] = ()
    """Further options of sbatch."""

    def __post_init__(self) -> None:
        if self.minutes and self.warning and self.warning >= 60 * self.minutes:
            raise InputError(
                f"--warning {self.warning} leaves nothing of the {60 * self.minutes} s of --time"
            )
        for option in self.others:
            if not re.fullmatch(r"--[a-z][a-z-]*(=.*)?", option, re.S):
                raise InputError(
                    f"--sbatch {option}: give one long option of sbatch, as in --sbatch=--qos=long"
                )

    def queue_options(self) -> list[str]:
        """Those without which a site may accept no job at all."""
        return [*_given({"partition": self.partition, "account": self.account}), *self.others]

    def options(self) -> list[str]:
        warning = self.warning or min(WARNING_SECONDS, 15 * (self.minutes or WARNING_SECONDS))
        of_the_run = {
            "job-name": self.name,
            "time": self.minutes and clock(self.minutes),
            "mem-per-cpu": self.megabytes and f"{self.megabytes}M",
            "output": self.log and file_pattern(self.log),
            "open-mode": "append",  # a restart would wipe the log
            "signal": f"B:USR1@{warning}",
        }
        return [*_given(of_the_run), *self.queue_options()]


def minutes(text: str) -> int:
    """A time limit as Slurm writes it, where a bare number is minutes, or as a config does."""
    if found := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?", text):
        units: tuple[int, ...] = (86400, 3600, 60, 1)
    else:
        found, units = re.fullmatch(r"(?:(\d+):(?=\d+:))?(\d+)(?::(\d+))?", text), (3600, 60, 1)
    seconds: float
    try:
        if found:
            seconds = sum(int(part or 0) * unit for part, unit in zip(found.groups(), units, strict=True))
        else:
            seconds = 0 if re.fullmatch(r"[\d.e+]*", text) else TypeAdapter(Duration).validate_python(text)
    except ValueError:
        seconds = 0
    if not seconds:
        raise InputError(f"--time {text}: not a time such as 90 (minutes), 2h, 02:00:00 or 1-12:00:00")
    return math.ceil(seconds / 60)


def clock(minutes: int) -> str:
    days, hours = divmod(minutes // 60, 24)
    return f"{days}-" * bool(days) + f"{hours:02}:{minutes % 60:02}:00"


def megabytes(text: str) -> int:
    """Slurm's units are powers of 1024, however they are spelt."""
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([MGT])(?:i?B)?", text.strip(), re.I)
    if not found or not float(found[1]):
        raise InputError(f"--memory {text}: not an amount such as 4GB or 500MB")
    return math.ceil(float(found[1]) * 1024 ** "MGT".index(found[2].upper()))


def _given(options: Mapping[str, object]) -> list[str]:
    return [f"--{name}={value}" for name, value in options.items() if value]

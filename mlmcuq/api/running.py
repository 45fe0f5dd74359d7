"""Running a config from Python.

A run is `mlmc run` in a process of its own. MPI starts only once in a process, and cannot grow; and
so a notebook can run many configs, on any number of ranks, and outlives one that crashes.
"""

import hashlib
import os
import re
import signal
import subprocess
import sys
import tempfile
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from mlmcuq.api.results import Results, load
from mlmcuq.config.errors import BAD_INPUT, STOPPED_SHORT, InputError, RunError
from mlmcuq.config.load import load_config
from mlmcuq.parallel import launchers
from mlmcuq.parallel.ranks import end_with_parent

Location = str | os.PathLike[str]
LAUNCHER_PREFIXES = ("OMPI_", "PMI_", "PMIX_", "MPI_LOCAL")


class _Dumper(yaml.SafeDumper):
    """Quotes text such as "1e5", which PyYAML takes for no number and a config does."""


_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?[\d_.]+[eE][-+]?\d+$"), None)


def run(
    config: Location | Mapping[str, Any],
    output: Location | None = None,
    *,
    ranks: int | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    quiet: bool = False,
) -> Results:
    """Runs a config, or resumes it, as `mlmc run` does, and gives the result.

    config: a YAML file, or the same as a dict, whose paths are relative to the working folder.
    output: the result file. By default it is named after the config's file, or a hash of the dict.
    ranks: how many MPI ranks to start; by default one per core.
    settings: keys to change, as in {"estimator.rmse": 0.01}.
    overwrite: start afresh, and replace what the output holds.
    quiet: print nothing.

    Raises InputError for what can be mended in the config or its files, and RunError if the run fails.
    An interrupt saves what is done, and raises KeyboardInterrupt; the same call resumes. A run that
    stops short of its tolerance gives its result, with a warning.
    """
    if ranks is not None and (ranks != int(ranks) or ranks < 1):
        raise InputError(f"ranks must be a whole number, 1 or more, not {ranks!r}")
    if launchers.launched() and launchers.copies() > 1:
        raise RunError(
            "mlmcuq.run starts its own ranks. Start Python without mpiexec or srun, and give ranks."
        )
    changes = [f"{key}={_yaml(value, flow=True)}" for key, value in (settings or {}).items()]
    with _config_file(config, changes) as (path, name, as_given):
        try:
            named = load_config(path, changes)[0].output
        except InputError as error:
            raise InputError(as_given(str(error))) from None
        target = Path(output).expanduser() if output else Path(f"{name}.h5")
        if named and not output:
            target = path.parent / Path(named).expanduser()
        options = [f"--output={target}", *(f"--set={change}" for change in changes)]
        options += [f"--ranks={int(ranks)}"] if ranks else []
        status, lines = _command(
            ["run", *options, *["--overwrite"] * overwrite, "--", str(path)], quiet, as_given
        )
    if status not in (0, STOPPED_SHORT) or not target.exists():
        raise (InputError if status == BAD_INPUT else RunError)(_failure(status, lines))
    results = load(target)
    if status == STOPPED_SHORT:
        reason = " ".join(results.warnings[:1])
        warnings.warn(f"{target}: {results.status.replace('_', ' ')}. {reason}", RuntimeWarning, stacklevel=2)
    return results


@contextmanager
def _config_file(
    config: Location | Mapping[str, Any], changes: Sequence[str]
) -> Iterator[tuple[Path, str, Callable[[str], str]]]:
    """The file, the result's name, and a function that takes a passing file's name out of a message."""
    if isinstance(config, str | os.PathLike):
        yield Path(config).expanduser(), Path(config).stem, str
        return
    if not isinstance(config, Mapping):
        raise InputError(f"the config must be a file's path or a dict, not {type(config).__name__}")
    deciding = {key: value for key, value in config.items() if key not in ("distribution", "parallel")}
    digest = hashlib.sha256(_yaml([deciding, changes]).encode()).hexdigest()
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=".", prefix=".mlmc-", suffix=".yaml") as file:
        file.write(_yaml(config))
        file.flush()
        path = Path(Path(file.name).name)
        pattern = re.compile(rf"{re.escape(str(path))}(, line \d+)?")
        yield path, f"mlmc-{digest[:8]}", lambda text: pattern.sub("config", text)


def _yaml(value: Any, flow: bool = False) -> str:
    style = True if flow else None
    text = yaml.dump(
        _plain(value), Dumper=_Dumper, sort_keys=False, default_flow_style=style, allow_unicode=True
    )
    return text.removesuffix("...\n").strip() if flow else text


def _plain(value: Any) -> Any:
    """Arrays, tuples and paths as YAML has them."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    advice = " Code must be in a file, and named as file.py:name." * callable(value)
    raise InputError(f"a config holds numbers, text, lists and dicts, not {value!r}.{advice}")


def _command(arguments: Sequence[str], quiet: bool, as_given: Callable[[str], str]) -> tuple[int, list[str]]:
    """The exit status of `mlmc ARGUMENTS`, and the last lines that it wrote."""
    lines: deque[str] = deque(maxlen=200)
    interruption: BaseException | None = None
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "mlmcuq", *arguments],
        env=_environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,  # or an interrupt would reach it twice, which ends it without saving
        preexec_fn=end_with_parent,
    ) as child:
        while child.returncode is None:
            try:
                for line in child.stdout or ():
                    lines.append(as_given(line))
                    if not quiet:
                        print(lines[-1], end="", flush=True)
                child.wait()
            except BaseException as error:
                interruption, quiet = error, quiet or not isinstance(error, KeyboardInterrupt)
                child.send_signal(signal.SIGINT)
    if interruption:
        raise interruption
    return child.returncode, list(lines)


def _environment() -> dict[str, str]:
    # Where srun started the notebook itself, the run must not take itself for that task.
    hidden = LAUNCHER_PREFIXES if launchers.launched() else ()
    variables = {name: value for name, value in os.environ.items() if not name.startswith(hidden)}
    if (home := Path(__file__).parents[2]).name not in ("site-packages", "dist-packages"):
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, [str(home), variables.get("PYTHONPATH")]))
    return variables | {"PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1"}


def _failure(status: int, lines: Sequence[str]) -> str:
    if starts := [index for index, line in enumerate(lines) if line.startswith("Error: ")]:
        return "".join(lines[starts[-1] :]).removeprefix("Error: ").strip()
    how = f"was ended by {signal.Signals(-status).name}" if status < 0 else f"ended with status {status}"
    return (
        f"the run {how}. What was saved is kept, and the same call resumes.\n{''.join(lines[-20:])}".strip()
    )

"""mlmc new."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from mlmcuq.cli import completion
from mlmcuq.cli.examples import examples, listing
from mlmcuq.config.errors import InputError, unknown


@click.command()
@click.argument("example", required=False, shell_complete=completion.examples)
@click.option("-o", "--output", type=click.Path(path_type=Path), help="The config to write [EXAMPLE.yaml].")
@click.option(
    "--from",
    "model",
    type=click.Path(path_type=Path),
    metavar="mfsim.nam",
    help="Write one for this MODFLOW 6 model.",
)
def new(example: str | None, output: Path | None, model: Path | None) -> None:
    """List the examples, or write one to start from."""
    from mlmcuq.config.load import load_config

    if model:
        from mlmcuq.methods.modflow.starter import starter

        if example:
            raise InputError("give an example's name or --from, not both")
        target = output / "modflow.yaml" if output and output.is_dir() else output or Path("modflow.yaml")
        _write({target: starter(model, target.parent).encode()})
        return
    if example is None:
        click.echo(listing())
        return
    known = examples()
    if not (source := known.get(example.removesuffix(".yaml"))):
        raise InputError(unknown("example", example, known))

    target = output / source.name if output and output.is_dir() else output or Path(source.name)
    config = load_config(source)[0]
    names = [*_files_in(config.model_dump()), *filter(None, [getattr(config.model, "file", None)])]
    # Of a file that is not there, the config says how to get it.
    shipped = [name for name in names if (source.parent / name).exists()]
    if simulation := getattr(config.model, "simulation", None):
        shipped += sorted(
            path.relative_to(source.parent) for path in (source.parent / simulation).parent.iterdir()
        )
    files = {target: source.read_bytes()} | {
        target.parent / name: (source.parent / name).read_bytes() for name in shipped
    }
    _write(files)


def _write(files: dict[Path, bytes]) -> None:
    """The first is the config. The others lie beside it, or in a folder beside it."""
    home = next(iter(files)).parent
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(
                    f"{path} exists already, and is left as it is. Move it, or choose another -o."
                )
        for path, content in files.items():
            if path.parent != home:
                path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot write the example: {error.strerror}") from None
    names = dict.fromkeys(str(path) if path.parent == home else f"{path.parent}/" for path in files)
    click.echo(f"Wrote {' and '.join(names)}. `mlmc run` on the config runs it.")


def _files_in(given: Any) -> Iterator[str]:
    if isinstance(given, dict) and isinstance(given.get("file"), str):
        yield given["file"]
    for part in given.values() if isinstance(given, dict) else given if isinstance(given, list) else ():
        yield from _files_in(part)

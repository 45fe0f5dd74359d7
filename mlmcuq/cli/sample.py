"""mlmc sample."""

from pathlib import Path
from typing import Any

import click

from mlmcuq.cli import options
from mlmcuq.config.errors import InputError, RunError


@click.command()
@options.config
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), help="A folder [CONFIG's name with -samples]."
)
@click.option("--samples", type=click.IntRange(min=1), default=1, help="How many realisations [1].")
@click.option(
    "--levels", type=click.IntRange(min=1), help="On how many levels [those that a run starts with]."
)
@options.settings
@click.option("--overwrite", is_flag=True, help="Replace files of the same names.")
def sample(
    config: Path,
    output: Path | None,
    samples: int,
    levels: int | None,
    settings: tuple[str, ...],
    overwrite: bool,
) -> None:
    """Write realisations, with their inputs, pressure and velocity, on each level for ParaView.

    Those of a MODFLOW model are written as MODFLOW models.
    """
    from mlmcuq.cli.libraries import lacking, loading_libraries
    from mlmcuq.config.load import located
    from mlmcuq.parallel.ranks import join
    from mlmcuq.report import paraview
    from mlmcuq.store.files import check_writable
    from mlmcuq.store.inputs import spare_inputs
    from mlmcuq.study.convergence import convergence_plan
    from mlmcuq.study.plan import load_plan
    from mlmcuq.study.realisations import realisations

    plan = load_plan(config, settings)
    folder = output or Path(f"{config.stem}-samples")
    if hasattr(plan.hierarchy, "write_realisations"):
        if (levels or 1) > 1:
            raise InputError("--levels: a MODFLOW model is written on its own grid alone")
        with located(plan.document):
            _write_models(plan, [folder / f"sample-{index}" for index in range(samples)], overwrite)
        return
    if not plan.config.mesh:
        with located(plan.document):
            cause = f"a model of kind {plan.config.model.kind} has no mesh to write for ParaView"
            raise InputError(cause, ("model", "kind"))
    if levels or not plan.config.estimator.finest_only:
        plan = convergence_plan(
            plan, levels or (None if plan.hierarchy.choosing else plan.hierarchy.required), samples
        )
    plan.check_memory(1, plan.memory(1))

    def path(level: int, index: int) -> Path:
        """ParaView plays files whose names end in a count as a series."""
        return folder / f"level-{level}-sample-{index}.vtu"

    if not overwrite and (taken := sorted(folder.glob("level-*-sample-*.vtu"))):
        raise InputError(f"{taken[0]} exists already. Choose another folder with -o, or give --overwrite.")
    if advice := lacking(plan):
        raise RunError(advice)
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the output folder: {error.strerror}") from None
    spare_inputs(folder.glob("level-*-sample-*.vtu"), plan.paths_read)
    check_writable(path(0, 0))
    rank = join().rank
    with loading_libraries(plan):
        plan.hierarchy.start_libraries()
        if rank:
            return
        with located(plan.document):
            views = plan.hierarchy.views()
        for one in realisations(plan.hierarchy, views, samples):
            mesh, target = one.mesh, path(one.level, one.sample)
            arrays = one.at_points, one.with_inputs(plan.hierarchy.inputs)
            paraview.write(target, mesh.in_space(mesh.points), mesh.cells, mesh.dimension, *arrays)
            click.echo(target)


def _write_models(plan: Any, folders: list[Path], overwrite: bool) -> None:
    from mlmcuq.parallel.ranks import join

    homes = {path.resolve().parent for path in plan.input_files.values()}
    for folder in folders:
        if folder.resolve() in homes:
            raise InputError(f"{folder} holds the model's own files. Choose another folder with -o.")
        if folder.exists() and not overwrite:
            raise InputError(f"{folder} exists already. Choose another folder with -o, or give --overwrite.")
    try:
        for path in () if join().rank else plan.hierarchy.write_realisations(folders):
            click.echo(path)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot write the model: {error.strerror}") from None

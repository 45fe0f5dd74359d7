"""A config to start from, for a user's model."""

import json
import os
from pathlib import Path

import numpy as np

from mlmcuq.config.errors import InputError
from mlmcuq.methods.modflow.reading import Simulation, type_of


def starter(path: Path, folder: Path) -> str:
    """The text of one that is to stand in that folder. Names are quoted as JSON, which YAML reads."""
    path = path / "mfsim.nam" if path.is_dir() else path
    try:
        simulation = Simulation(path)
    except InputError as error:
        raise InputError(error.cause) from None
    grid = simulation.grid
    offsets = grid.centres - grid.centres.mean(axis=0)
    middle = np.unravel_index(grid.nodes[np.linalg.norm(offsets, axis=1).argmin()], grid.shape)
    across, height = np.ptp(offsets[:, :2], axis=0).max(), np.median((grid.top - grid.bottom).sum(axis=0))
    width = float(f"{across / 4 or 1:.2g}")
    ranges = [width, width, float(f"{height:.2g}")] if grid.is_layered else width
    sampler = (
        f"{{kind: spde, smoothness: 1, log10_sd: 0.2, range: {ranges}}}"
        if grid.placed
        else "{kind: constant}"
    )
    types = dict.fromkeys(type_of(package) for package in simulation.flows.values())
    budgets = [
        f"  {json.dumps(name)}: {{kind: budget, package: {json.dumps(name)}}}"
        for name, package in simulation.flows.items()
        if type_of(package) not in ("rch", "wel", "sto") and name != "head"
    ]
    lines = [
        "# The numbers of the sampler and the estimator are placeholders: put your site's in their place.",
        "model:",
        "  kind: modflow",
        f"  simulation: {json.dumps(os.path.relpath(path.resolve(), folder.resolve()), ensure_ascii=False)}",
        *[f"  name: {json.dumps(simulation.model.name)}"] * (len(simulation.models) > 1),
        f"  # multipliers: {{k: 1}}  # The model's packages are: {', '.join(types)}.",
        "# The field multiplies the model's K, K22 and K33. Ranges are in its units of length.",
        f"sampler: {sampler}",
        "quantities:",
        f"  head: {{kind: head, cell: {[int(number) + 1 for number in middle]}}}",
        *budgets,
        "estimator: {rmse: {head: 0.05}}",
    ]
    return "\n".join(lines) + "\n"

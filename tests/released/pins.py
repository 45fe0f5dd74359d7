"""Small runs of every example and every combination of parts, and the numbers that pin their samples."""

import json
from contextlib import chdir

import numpy as np

from mlmcuq.store import hdf5
from tests.docs.commands import mlmc_here
from tests.support import ROOT, box, write_config

EXAMPLES = sorted(path.stem for path in (ROOT / "configs").glob("*.yaml"))
TWO_LEVELS = ["levels.count=2", "estimator.samples=[64, 16]"]
CHAINS = ["estimator.samples=256", "estimator.burn_in=16"]
SPE10 = ["mesh.box.cells=[3, 5, 4]", "model.coefficient.cells=[6, 10, 8]"]
OUTFLOW = "quantities={outflow: {kind: flux, boundary: xmax, per_area: true}}"
FINER_SPE10 = "levels.finer=[{box: {size: [1200, 2200, 170], cells: [6, 10, 4], cell: hexahedron}}]"
SMALL = {
    "crooked-pipe-paper": [*TWO_LEVELS, "mesh={file: crooked-pipe.msh}"],
    "croci-non-nested": ["estimator.samples=[64, 16, 8, 8, 8]"],
    "efendiev-anisotropic": ["estimator.samples=[8, 8, 8]"],
    "efendiev-isotropic": ["estimator.samples=[8, 8, 8]"],
    "efendiev-anisotropic-inverse": CHAINS,
    "efendiev-isotropic-inverse": CHAINS,
    "fairbanks-cube": [*TWO_LEVELS, "mesh.box.cells=6"],
    "history-matching": [*CHAINS, "levels.count=2"],
    "option": ["levels.count=5", "estimator.samples=[1000000, 20000, 8000, 4000, 2000]"],
    "spe10": [*SPE10, OUTFLOW, FINER_SPE10, "estimator.samples=[64, 16]"],
    "spe10-paper": [*SPE10, OUTFLOW, *TWO_LEVELS],
}
"""Any other example, and so any new one, runs on two levels."""

FIELD = {"smoothness": 1, "variance": 1, "range": 0.5}
SPDE, MIXED = {"kind": "spde"} | FIELD, {"kind": "mixed_spde"} | FIELD
KL = {"kind": "kl", "covariance": "exponential", "variance": 1, "lengths": 0.4, "terms": 12, "mean": 0.3}
FLOW = {"dirichlet": {"xmin": 201, "xmax": 200}, "neumann": {"ymax": "0.3 * x"}, "source": 2}
QUANTITIES = {
    "outflow": {"kind": "flux", "boundary": "xmax", "transform": "log"},
    "through_top": {"kind": "flux", "boundary": "ymax", "per_area": True},
    "head": {"kind": "point", "at": [0.31, 0.42]},
    "mean": {"kind": "mean", "box": {"size": [0.3, 0.5], "origin": [0.2, 0.2]}},
    "square": {"kind": "l2_squared"},
    "map": {"kind": "field"},
}
OBSERVED = {"points": [[0.4, 0.5], [0.6, 0.4]], "values": [200.8, 200.6], "noise_sd": 0.1}
ESTIMATORS = {
    "mlmc": {"samples": [24, 12]},
    "mlqmc": {"kind": "mlqmc", "samples": [64, 32], "directions": "waves"},
    "mc": {"kind": "mc", "samples": 12},
    "mlmcmc": {"kind": "mlmcmc", "samples": 64, "chains": 8, "burn_in": 8, "observations": OBSERVED}
    | {"proposal": "pcn"},
}
AGGLOMERATES = {"mesh": box("quadrilateral", 12), "levels": {"kind": "agglomerate", "count": 2}}
BLOCKS = {"mesh": box("quadrilateral", 12), "levels": {"kind": "basis", "blocks": 3, "sizes": [2, "fine"]}}
HOLE = {
    "kind": "geometry",
    "parameters": {"r": {"distribution": "uniform", "min": 0.12, "max": 0.2}},
    "level_set": "-circle(0.7, 0.75, r)",
}
STUDIES = {
    "spde": ("diffusion", {"sampler": SPDE}),
    "degree": ("diffusion", {"sampler": SPDE, "levels": {"kind": "degree", "count": 2}}),
    "mixed": ("darcy", {"sampler": MIXED}),
    "varying": ("darcy", {"sampler": MIXED | {"variance": "1 + x", "range": "0.4 + y / 4"}}),
    "kl": ("diffusion", {"sampler": KL}),
    "agglomerates": ("darcy", AGGLOMERATES | {"sampler": MIXED}),
    "agglomerates-spde": ("diffusion", AGGLOMERATES | {"sampler": SPDE}),
    "agglomerates-kl": ("darcy", AGGLOMERATES | {"sampler": KL}),
    "agglomerates-on-mesh": ("darcy", AGGLOMERATES | {"sampler": MIXED | {"domain": "mesh"}}),
    "multiscale": ("gmsfem", BLOCKS | {"sampler": SPDE}),
    "multiscale-mixed": ("gmsfem", BLOCKS | {"sampler": MIXED}),
    "cut": ("embedded", {"mesh": box("quadrilateral", 8), "sampler": HOLE}),
    "cut-field": ("embedded", {"mesh": box("quadrilateral", 8), "sampler": HOLE | {"field": SPDE}}),
}
COMBINATIONS = [f"{study} by {estimator}" for study in STUDIES for estimator in ESTIMATORS]


def write_combination(folder, name):
    study, estimator = name.split(" by ")
    model, sections = STUDIES[study]
    common = {"levels": {"count": 2}, "model": {"kind": model} | FLOW, "quantities": QUANTITIES}
    return write_config(folder, f"{name}.yaml", **common | sections, estimator=ESTIMATORS[estimator])


def run_all(_, folder, names):
    """By name, the JSON report or else what failed. One process serves all, to load Firedrake once."""

    def run(name):
        settings = SMALL.get(name, TWO_LEVELS) if name in EXAMPLES else []
        changes = [word for setting in settings for word in ("--set", setting)]
        mlmc_here("new", name) if name in EXAMPLES else write_combination(folder, name)
        for command in (["check"], ["run", "-n", "1", "-o", f"{name}.h5"]):
            status, output = mlmc_here(*command, f"{name}.yaml", *changes)
            if status:
                return output
        return json.loads(mlmc_here("report", f"{name}.h5", "--format", "json")[1])

    np.savetxt(folder / "spe_perm.dat", np.random.default_rng(1).lognormal(size=(3 * 8 * 10, 6)))
    with chdir(folder):
        return {name: run(name) for name in names}


def pin_of(path):
    """What a resumed run compares, and each level's mean of the fine and of the coarse samples."""
    result = hdf5.read(path)
    means = [[level.statistics.fine.mean, level.statistics.coarse.mean] for level in result.levels]
    return {"identity": result.provenance.identity, "means": np.array(means).tolist()}

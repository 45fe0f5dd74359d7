"""Speed and memory against their targets, as ratios in one run. Exits with 1 if one is missed.

Arguments name the benchmarks to run; by default all are.
"""

import os
import sys
import tempfile
from pathlib import Path


def main(wanted: list[str]) -> int:
    import agglomerates
    import boreholes
    import chains
    import embedded
    import fields
    import forms
    import groundwater
    import modflow
    import multiscale
    import parts
    import peaks
    import pieces
    import questions
    import runs
    import scaling
    import sizes
    import startup
    import tolerance
    import white_noise
    from target import Target

    from mlmcuq.config.errors import unknown
    from mlmcuq.report.document import Table
    from mlmcuq.report.terminal import render

    every = (
        runs.example,
        startup.startup,
        tolerance.flow_cell,
        tolerance.mixed_flow_cell,
        tolerance.gmsh_flow_cell,
        tolerance.cube_flow_cell,
        sizes.large_levels,
        sizes.cube_memory,
        fields.field_samples,
        peaks.kernel_shares,
        runs.spe10,
        parts.realisation,
        parts.projection,
        white_noise.white_noise,
        groundwater.groundwater_terms,
        groundwater.time_steps,
        groundwater.particles,
        groundwater.uncertain_numbers,
        boreholes.conditioning,
        forms.elastic_plate,
        modflow.modflow,
        embedded.cutting,
        embedded.coarse_cut,
        embedded.popcorn,
        multiscale.equal_cost,
        multiscale.against_refinement,
        chains.chains,
        chains.history_matching,
        questions.rare_events,
        scaling.two_ranks,
        agglomerates.agglomerated_speed,
        agglomerates.redistribution,
        agglomerates.simulated_redistribution,
        scaling.many_ranks,
        agglomerates.agglomerated_setup,
        pieces.agglomerated_memory,
    )
    benchmarks = {benchmark.__name__: benchmark for benchmark in every}
    for name in set(wanted) - benchmarks.keys():
        sys.exit(unknown("benchmark", name, benchmarks))
    with tempfile.TemporaryDirectory() as folder:
        found = [
            item for name in wanted or benchmarks for item in benchmarks[name](Path(folder, f"{name}.h5"))
        ]
    targets = [item for item in found if isinstance(item, Target)]
    verdicts = Table("Targets", ["", "measured", "target", "met"], [target.row for target in targets])
    print(
        render([*(item for item in found if not isinstance(item, Target)), *[verdicts] * bool(targets)], 120),
        end="",
    )
    return int(not all(target.met for target in targets))


if __name__ == "__main__":
    # Before the libraries load. PETSc would take the arguments for its own.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    names, sys.argv[1:] = sys.argv[1:], []
    sys.exit(main(names))

"""Single realisations and their solutions, on every level at once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.hierarchy import Hierarchy, View
from mlmcuq.core.inputs import Input
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.simulation.noise import Noise
from mlmcuq.simulation.pipeline import Coupling


@dataclass(frozen=True)
class Realisation:
    sample: int
    level: int
    mesh: Mesh
    at_points: dict[str, Floats]
    on_cells: dict[str, Floats]
    numbers: dict[str, float]
    """The values of its uncertain numbers."""

    def with_inputs(self, inputs: Mapping[str, Input]) -> dict[str, Floats]:
        """All on its cells: the model's arrays, the field's maps, and each number as a constant."""
        maps = inputs["theta"].maps(self.mesh, self.on_cells["theta"]) if "theta" in self.on_cells else {}
        count = len(self.mesh.cells)
        numbers = {f"parameter_{name}": np.full(count, value) for name, value in self.numbers.items()}
        return self.on_cells | maps | numbers


def realisations(
    hierarchy: Hierarchy, views: Sequence[View], samples: int, given: Sequence[Lanes] = ()
) -> Iterator[Realisation]:
    """Each sample is one draw of the noise, seen in each view, unless its domain is empty there.

    A block of normals may be `given` in place of the draws.
    """
    coupling = Coupling(hierarchy.inputs, [view.fields for view in views[::-1]])
    noise = Noise(hierarchy.config.seed, hierarchy.dropped)
    for first in range(0, samples, LANES):
        normals = noise.draw(len(views) - 1, first // LANES, 1, coupling.samplers)
        # Only an input that is alone in its stream, so that its normals start there on each level.
        alone = sum(not sampler.stream for sampler in coupling.samplers) == 1
        if alone and (theta := hierarchy.inputs.get("theta")) and theta.adds_detail:
            normals[-1] = _with_detail(theta, views, noise, first // LANES)
        for level, (view, inputs) in enumerate(
            zip(views, coupling(given or normals, Stopwatch())[::-1], strict=True)
        ):
            for sample, shown in zip(
                range(first, min(first + LANES, samples)), view.viewer(inputs), strict=False
            ):
                if len(shown[0].cells):
                    numbers = {
                        name: value
                        for key, part in hierarchy.inputs.items()
                        for name, value in part.sample(inputs[key], sample - first).items()
                    }
                    yield Realisation(sample, level, *shown, numbers)


def _with_detail(theta: Input, views: Sequence[View], noise: Noise, block: int) -> Lanes:
    """Each level's normals restrict to the coarser one's, so more levels leave the others as they were."""
    samplers = [theta.couple([view.fields["theta"]]) for view in views]
    normals, *details = (noise.draw(level, block, 1, [sampler])[0] for level, sampler in enumerate(samplers))
    for coarse, fine, detail in zip(samplers, samplers[1:], details, strict=False):
        restrict, extend = fine.restriction(coarse)
        normals = detail + extend @ (normals - restrict @ detail)
    return normals

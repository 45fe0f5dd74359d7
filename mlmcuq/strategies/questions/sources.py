"""The independent sources of uncertainty, as a user names them, and the normals that each one takes."""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Ints
from mlmcuq.core.hierarchy import Hierarchy
from mlmcuq.core.inputs import Sampler, Source


def sources(hierarchy: Hierarchy, named: Sequence[str] = ()) -> list[Source]:
    """A black box has no inputs, and only those normals that are `named`."""
    found = [Source(name) for name in dict.fromkeys(named)]
    for source in (source for part in hierarchy.inputs.values() for source in part.sources):
        name = source.name
        while name in (other.name for other in found):  # a zone may have a parameter's name
            name += " (field)"
        found.append(source._replace(name=name))
    return found


def owners(hierarchy: Hierarchy, samplers: Sequence[Sampler], named: Sequence[str] = ()) -> list[Ints]:
    """For each sampler, the place among the `sources` of each normal's."""
    if not hierarchy.inputs:
        places = np.array([list(dict.fromkeys(named)).index(name) for name in named])
        return [places[np.minimum(np.arange(samplers[0].noise_size), len(places) - 1)]]
    found, first = list[Ints](), 0
    for part, sampler in zip(hierarchy.inputs.values(), samplers, strict=True):
        sizes = np.array(part.source_sizes(sampler), dtype=np.int64)
        found.append(first + np.repeat(np.arange(len(sizes)), sizes))
        first += len(sizes)
    return found

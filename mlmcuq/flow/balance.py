"""Whether a steady state exists where only rivers and drains with cut-offs tie the head to a level."""

import numpy as np

from mlmcuq.config.errors import InputError
from mlmcuq.flow.system import System
from mlmcuq.meshes.mesh import position
from mlmcuq.meshes.topology import cell_components


def check_balance(system: System, wells: bool = True) -> None:
    """Of a whole mesh. In each of its pieces, they must be able to bring in more than the rates take out."""
    if not (leak := system.cut_offs) or system.section.model_extra:
        return
    assert leak.floors is not None
    mesh, of_node = system.mesh, np.zeros(system.size + 1, dtype=int)  # the last is for node −1
    of_cell = cell_components(mesh, (mesh.dimension - 1) * system.mixed)
    of_node[system.nodes], count = of_cell[:, None], of_cell.max() + 1
    load = system.load if wells else system.load - system.well_load
    rates, sizes = (np.bincount(of_node[:-1], part, count) for part in (load, np.abs(load)))
    most = np.bincount(of_cell[leak.spots.cells], leak.conductances * (leak.heads - leak.floors), count)
    short = rates + most <= 1e-12 * sizes
    short[of_node[system.fixed]] = False
    for other in (other for other in system.leaks if other.floors is None):
        short[of_cell[other.spots.cells[system.counted(other)]]] = False
    if not short.any():
        return
    piece = int(short.argmax())
    inside = mesh.points[mesh.cells[(of_cell == piece).argmax()]].mean(axis=0)
    where = f" in the piece of the mesh that holds {position(inside)}" * int(count > 1)
    cure = "Give a head on a boundary, a river without `bottom`, or more recharge"
    if not wells or rates[piece] >= -1e-12 * sizes[piece]:
        cause = f"{'without the wells, ' * (not wells)}nothing brings water in{where}"
        raise InputError(f"{cause}, so the head has no steady level. {cure}", ("model", system.leaks[0].kind))
    cause = f"the rates take out {-rates[piece]:.4g}{where}"
    cause += f", but rivers and drains bring in at most {most[piece]:.4g}"
    key = "wells" if system.well_load.min() < 0 else "source" if system.source_load.min() < 0 else "neumann"
    raise InputError(f"{cause}, so there is no steady state. {cure}, or take less out", ("model", key))

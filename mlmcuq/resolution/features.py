"""How often cells must be halved before they show all that an expression holds.

Corners, curved jumps and smooth crests hide a little from cells of any size, but it falls fourfold or more
with each halving, and corrections show it. A thin barrier or a small hole is hidden whole until the cells are
as narrow as it is, and no correction shows it. So cells are too wide while what they hide fails to fall.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Bools, Floats, Ints, Sparse
from mlmcuq.config.errors import Key, dotted
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.shapes import Shape
from mlmcuq.resolution.hiding import Hiding
from mlmcuq.resolution.parts import Datum, Parts
from mlmcuq.resolution.probes import OCTAVES, Outline, Probes, probes
from mlmcuq.resolution.stakes import Stakes
from mlmcuq.resolution.verdict import Resolution, halvings

BASELINE = 2
"""What is hidden has failed to fall if it is over half of what it was so many halvings before.

So nothing is asked of the first halvings. Every run makes them, and its corrections show what they reveal.
"""
STANDARD_ERRORS = 3.0
MOST_CHECKS = 4
"""Of places that seem to hide something from cells of one size."""


@dataclass(frozen=True)
class Features:
    halvings: Ints
    """For each piece of the mesh, how many it needs."""
    places: Floats
    """(pieces, axes): a point of the last feature that each hides."""

    def resolution(self, levels: Sequence[Level], key: Key, piece: int = 0) -> Resolution:
        """Among levels that refine the mesh."""
        place = ", ".join(f"{coordinate:.9g}" for coordinate in self.places[piece])
        resolving = [halvings(level) >= self.halvings[piece] for level in levels]
        return Resolution.of(resolving, f"a narrow feature of {dotted(key)} near ({place})")


def features(
    datum: Datum, shape: Shape, points: Floats, cells: Ints, stakes: Stakes, most: int, pieces: int = 1
) -> Features:
    """For a mesh that may be halved `most` times. Its cells may be those of so many equal pieces in turn."""
    judged: Datum = (lambda *at: np.log(datum(*at))) if stakes.logarithm else datum
    hiding = Hiding(judged, Parts.of(shape, points[cells]), Outline.of(shape, cells), stakes)
    needed, places = np.zeros(pieces, dtype=np.int64), np.zeros((pieces, points.shape[1]))
    with np.errstate(all="ignore"):
        tried = probes(judged, hiding.cells, hiding.outline, stakes.slight, effort=-(-pieces // 16))
        tried, heights = _hidden(hiding, tried, most + 1)
        patches, piece_of = _patches(cells, tried.cells, len(cells) // pieces)
        for halved in reversed(range(BASELINE, len(heights))):
            checks = np.zeros(pieces, dtype=int)
            for rank in np.flatnonzero(heights[halved].any(axis=1))[::-1]:
                before, now = heights[halved - BASELINE, rank], heights[halved, rank]
                for patch in np.flatnonzero(_stays(patches, tried, before, now, stakes)):
                    if needed[piece := piece_of[patch]] or checks[piece] >= MOST_CHECKS:
                        continue
                    checks[piece] += 1
                    centre = _amid(tried[np.isin(tried.cells, patches[[patch]].indices) & (now > before / 2)])
                    if _confirmed(hiding, centre, 0.5**halved, rank):
                        needed[piece], places[piece] = halved + 1, centre.positions[0]
    digits = 4 - int(np.log10(np.ptp(points, axis=0).max()))
    return Features(needed, places.round(digits) + 0.0)


def _hidden(hiding: Hiding, tried: Probes, thorough: int) -> tuple[Probes, Floats]:
    """The probes that any cells hide, and their heights (halvings, directions, probes).

    After `thorough` halvings, only those are followed that are still hidden.
    """
    found = [hiding.heights(tried, 0.5**halved).astype(np.float32) for halved in range(thorough + 1)]
    hidden = np.any([heights[0] for heights in found], axis=0)
    tried, found = tried[hidden], [heights[:, hidden] for heights in found]
    while (still := found[-1][0] > 0).any() and len(found) < 2 * OCTAVES:
        found.append(np.zeros_like(found[-1]))
        found[-1][:, still] = hiding.heights(tried[still], 0.5 ** (len(found) - 1))
    # Wider cells may meet a repeating feature in step, but do not see it.
    return tried, np.maximum.accumulate(found[::-1])[::-1]


def _patches(cells: Ints, used: Ints, per_piece: int) -> tuple[Sparse, Ints]:
    """(patches, cells), and each one's piece: every used cell with its neighbours, and then whole pieces."""
    used = np.unique(used)
    rows = np.repeat(used, cells.shape[1])
    vertices = sp.csr_array((np.ones(len(rows)), (rows, cells[used].ravel())), (len(cells), cells.max() + 1))
    pieces = sp.csr_array(
        (np.ones(len(used)), (used // per_piece, used)), (len(cells) // per_piece, len(cells))
    )
    patches = sp.vstack([(vertices[used] @ vertices.T).sign(), pieces], format="csr")
    return patches, np.append(used // per_piece, np.arange(pieces.shape[0]))


def _stays(patches: Sparse, at: Probes, before: Floats, now: Floats, stakes: Stakes) -> Bools:
    """For each patch, whether what is hidden there is worth resolving, and seems to have failed to fall."""

    def total(values: Floats, cells: Ints = at.cells) -> Floats:
        return patches @ np.bincount(cells, values, patches.shape[1])

    worth = total(at.shares * (np.expm1(np.minimum(now, 80)) if stakes.logarithm else now))
    surplus = _surplus(at, before, now, stakes)
    families = np.bincount(at.families, surplus)
    homes = np.zeros(len(families), dtype=np.int64)
    homes[at.families] = at.cells
    stays = (total(surplus) > STANDARD_ERRORS * np.sqrt(total(families**2, homes))) & (
        worth > stakes.negligible
    )
    # A patch answers for its middle cell. Its rim may cut the tip off a corner, which then seems thin.
    middles = np.bincount(at.cells, now, patches.shape[1])[np.unique(at.cells)]
    stays[: len(middles)] &= middles > 0
    return stays


def _confirmed(hiding: Hiding, centre: Probes, size: float, rank: int) -> bool:
    """The first probes may crowd in a corner's very tip and miss the rest, so fresh ones are taken."""
    at = hiding.round_about(centre, size)
    heights = [hiding.heights(at, size * 2**wider)[rank] for wider in range(BASELINE + 1)]
    return bool(_surplus(at, np.max(heights, axis=0), heights[0], hiding.stakes).sum() > 0)


def _surplus(at: Probes, before: Floats, now: Floats, stakes: Stakes) -> Floats:
    most = 1 if stakes.logarithm else np.inf  # or corners of high contrast would drown a barrier of less
    return at.shares * (np.minimum(now, most) - np.minimum(before, most) / 2)


def _amid(at: Probes) -> Probes:
    """One from the middle of those in the cell that has most."""
    at = at[at.cells == np.bincount(at.cells, at.shares).argmax()]
    return at[np.linalg.norm(at.reference - np.median(at.reference, axis=0), axis=1).argmin(keepdims=True)]

"""Whether the measurements fit the model of the field, and the two variograms side by side."""

import math

import numpy as np
import scipy

from mlmcuq.arrays import Floats
from mlmcuq.inputs.measured.kriging import Kriging
from mlmcuq.inputs.measured.reading import Measurements
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import cell_volumes
from mlmcuq.report.document import Document, Table, amount, number

FALSE_ALARMS = 1e-3
"""How often data that come from the model bring each warning."""
ABSURD = 30.0
"""In ln k, beyond 8 standard deviations: over 13 orders of magnitude."""
MISFIT, OVERSHOOT = 0.01, 3.0
"""The most that the kriged mean may miss a datum by, in ln k; and may leave the data by, in deviations."""
TRIAL_CELLS, LAGS = 2000, 8
REMEDY = "Give noise_sd or raise it, or choose a rougher field or a shorter range"


def refuse_absurd(found: Measurements, deviations: Floats, sd: float) -> None:
    if (sizes := np.abs(deviations)).max() > ABSURD + 8 * sd:
        raise found.error(
            f"{found.named(worst := int(sizes.argmax()))} is {_times(deviations[worst])} the median k there. "
            "If that number marks a missing value, leave it out. If it is a logarithm, set logarithm"
        )


def trial_places(mesh: Mesh) -> Floats:
    """Cells' centres, spread evenly by volume."""
    volumes = cell_volumes(mesh).cumsum()
    cells = np.searchsorted(volumes, (np.arange(TRIAL_CELLS) + 0.5) / TRIAL_CELLS * volumes[-1])
    return mesh.points[mesh.cells[cells]].mean(axis=1)


def refuse_conflicts(found: Measurements, kriging: Kriging, places: Floats) -> None:
    """Close measurements that differ force a smooth field to swing far beyond them both."""
    prior, (worst, neighbour) = kriging.prior, _most_surprising(kriging)
    pair = f"above all {found.named(worst)} beside {found.named(neighbour)}"
    if np.abs(kriging.misfits).max() > MISFIT:
        raise found.error(f"no field of this sampler can honour all the measurements, {pair}. {REMEDY}")
    mean, given = kriging.mean(places), [prior.mean, *kriging.theta]
    beyond = float(max(mean.max() - max(given), min(given) - mean.min()))
    if beyond > OVERSHOOT * math.sqrt(prior.variance):
        raise found.error(
            f"to honour the measurements, {pair}, k would swing beyond them all by a factor of "
            f"{_factor(beyond)}. {REMEDY}"
        )


def doubts(found: Measurements, kriging: Kriging) -> list[str]:
    """Of a single value, or else of them all together."""
    limit, deviations = (
        -scipy.special.ndtri(FALSE_ALARMS / 2 / len(found)),
        kriging.theta - kriging.prior.mean,
    )
    scores = np.abs(deviations) / math.hypot(math.sqrt(kriging.prior.variance), kriging.noise_sd)
    if (count := int((scores > limit).sum())) > 0:
        worst, others = int(scores.argmax()), f" In all, {count:,} are far outside it." * (count > 1)
        return [
            f"The measurement of {found.named(worst)} is far outside the prior: {_times(deviations[worst])} "
            f"the median k there, or {scores[worst]:.1f} standard deviations off.{others} "
            "Check its unit, the coefficient and the variance."
        ]
    worst, neighbour = _most_surprising(kriging)
    if (score := abs(kriging.surprises[worst])) > limit:
        return [
            f"The measurement of {found.named(worst)} is {score:.1f} standard deviations from what the "
            f"others foretell, of which the nearest is {found.named(neighbour)}. If both are right, the "
            f"answer is too certain. {REMEDY}."
        ]
    square = float(deviations @ kriging.amplitudes)
    if scipy.special.chdtrc(len(found), square) < FALSE_ALARMS and square > 1.5 * len(found):
        return [
            f"The measurements vary {math.sqrt(square / len(found)):.1f} times as much as the sampler "
            "allows, so the answer is too certain. Compare the variograms in `mlmc check`."
        ]
    return []


def variograms(kriging: Kriging) -> Document:
    """Up to half the largest distance. The model's is its mean over the same pairs, in whatever direction."""
    if len(kriging.points) < 2:
        return []
    first, second = np.triu_indices(len(kriging.points), 1)
    distances, variances = scipy.spatial.distance.pdist(kriging.points), np.diag(kriging.matrix)
    measured = np.square(kriging.theta[first] - kriging.theta[second]) / 2
    model = (variances[first] + variances[second]) / 2 - kriging.matrix[first, second]
    reach = max(distances.max() / 2, np.median(distances)) or 1.0
    count = min(LAGS, 1 + len(distances) // 30)
    lags = np.ceil(np.sqrt(distances / reach) * count).clip(
        1
    )  # narrower at short distances, which matter most
    rows = [
        [
            amount(distances[pairs].mean()),
            f"{pairs.sum():,}",
            *(number(v[pairs].mean()) for v in (measured, model)),
        ]
        for pairs in (lags == lag for lag in range(1, count + 1))
        if pairs.any()
    ]
    return [
        Table("Variogram of ln k", ["distance", "pairs", "measured", "model"], rows),
        f"Left out in turn, the measurements miss what the others foretell by "
        f"{math.sqrt(np.square(kriging.surprises).mean()):.2f} standard deviations, as a root mean square. "
        "A model that fits gives about 1.",
    ]


def _most_surprising(kriging: Kriging) -> tuple[int, int]:
    """And the one that is most like it."""
    worst = int(np.abs(kriging.surprises).argmax())
    places = kriging.prior.scaled(kriging.points)
    likeness = np.round(kriging.matrix[worst] / kriging.prior.variance, 9)
    order = np.lexsort((np.linalg.norm(places - places[worst], axis=1), -likeness))
    return worst, int(next((other for other in order if other != worst), worst))


def _factor(logarithm: float) -> str:
    return f"{math.exp(logarithm):.3g}" if abs(logarithm) < 300 else f"10^{logarithm / math.log(10):.3g}"


def _times(logarithm: float) -> str:
    return f"{_factor(logarithm)} times"

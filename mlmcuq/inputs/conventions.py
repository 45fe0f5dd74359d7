"""A variogram in our terms, and in those of GSTools and GSLIB, for `mlmc check`."""

import math
from collections.abc import Iterable

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.inputs.frame import field_axes
from mlmcuq.inputs.variogram import VariogramSection

GSLIB_TYPES = {0.5: 2, math.inf: 3}
GSTOOLS_SMOOTHNESS = (0.2, 20)
"""It refuses a smaller ν, and takes a Gaussian model for a larger."""


def variogram_lines(section: VariogramSection, kappas: Floats, variance: float) -> list[str]:
    """`kappas` are along the field's own axes. What varies in space is given where it is largest."""
    nu, lengths = section.nu, 1 / kappas
    name = {0.5: "exponential", math.inf: "Gaussian"}.get(nu, f"Matérn with ν = {nu:g}")
    practical = section.scaled_length("practical_range") * lengths
    varies = not (isinstance(section.length, list) and isinstance(section.theta_variance, float))
    return [
        f"Variogram of {'θ' if section.facies else 'ln k'}: {name}, {'up to ' * varies}sill {variance:.4g}, "
        f"practical range {_by_axis(practical)}, correlation length {_by_axis(lengths)}.",
        f"In GSTools: {_in_gstools(section, lengths, variance)}.",
        f"In GSLIB: {_in_gslib(section, practical, variance)}.",
        *section.spread_lines(variance),
    ]


def idle_angles(section: VariogramSection, kappas: Floats) -> list[str]:
    """A note, if there are any."""
    given = [name for name in ("angle", "dip", "roll") if getattr(section, name)]
    cause = f"The field's {section.length_key} is the same in all directions, so its"
    return [f"{cause} {given[0]} changes nothing."] if given and np.ptp(kappas) == 0 else []


def _in_gstools(section: VariogramSection, lengths: Floats, variance: float) -> str:
    nu, dimension = section.nu, len(lengths)
    name, scale = {0.5: ("Exponential", 1), math.inf: ("Gaussian", math.sqrt(math.pi / 2))}.get(
        nu, ("Matern", math.sqrt(nu))
    )
    if name == "Matern" and not GSTOOLS_SMOOTHNESS[0] <= nu <= GSTOOLS_SMOOTHNESS[1]:
        return "no model has this ν"
    keys = [f"dim={dimension}", f"var={variance:.4g}", *[f"nu={nu:g}"] * (name == "Matern")]
    keys.append(f"len_scale={_argument(scale * lengths[: dimension if np.ptp(lengths) else 1])}")
    if section.dip or section.roll:
        keys.append(f"angles={_argument(_about_fixed_axes(field_axes(section, dimension)))}")
    elif section.angle:
        keys.append(f"angles={_number(math.radians(section.angle))}")
    return f"{name}({', '.join(keys)})"


def _about_fixed_axes(axes: Floats) -> Floats:
    """GSTools turns about z, then about the unturned y and x. Our dip and roll follow the earlier turns."""
    last = math.atan2(-axes[1, 2], axes[2, 2])
    middle = math.asin(np.clip(axes[0, 2], -1, 1))
    sine, cosine = (math.cos(last) * axes[1] + math.sin(last) * axes[2])[:2]
    return np.round([math.atan2(sine, cosine), middle, last], 9) + 0.0


def _in_gslib(section: VariogramSection, practical: Floats, variance: float) -> str:
    keys = dict(zip(("a_hmax", "a_hmin", "a_vert"), practical.tolist(), strict=False))
    angles = {"ang1": (90 - section.angle) % 360, "ang2": 0.0 - section.dip, "ang3": section.roll}
    keys |= dict(list(angles.items())[: 2 * len(practical) - 3])
    listed = ", ".join(f"{key}={_number(value)}" for key, value in ({"cc": variance} | keys).items())
    if section.nu not in GSLIB_TYPES:
        return f"no model is Matérn's, but one with its sill and practical range has {listed}"
    return f"it={GSLIB_TYPES[section.nu]}, {listed}"


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def _by_axis(values: Floats) -> str:
    return " × ".join(map(_number, values if np.ptp(values) else values[:1]))


def _argument(values: Iterable[float]) -> str:
    texts = [*map(_number, values)]
    return texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"

"""What a Matérn input says of its law, wherever it is sampled."""

import math
from collections.abc import Sequence
from typing import Any

from mlmcuq.config.errors import Key
from mlmcuq.core.inputs import Input
from mlmcuq.inputs.conventions import idle_angles, variogram_lines
from mlmcuq.inputs.matern.law import Law
from mlmcuq.inputs.matern.section import MaternSampler
from mlmcuq.meshes.levels import Level


class DescribedInput(Input):
    def __init__(self, section: MaternSampler, levels: Sequence[Level], key: Key) -> None:
        self.section, self.key, self.law = section, key, Law(section, levels[0], key)
        self.matern, self.median, self.order = self.law.matern, math.exp(section.mean), 2 * section.nu

    @property
    def facts(self) -> dict[str, Any]:
        section, kappas = self.section, self.law.principal_kappas
        given = {name: getattr(section, name) for name in ("variogram", "angle", "dip", "roll")}
        return {
            "kappa": kappas.tolist(),
            "range": (section.scaled_length("range") / kappas).tolist(),
            "kappa_spread": self.matern.kappa_spread,
            **section.facts,
            **{name: value for name, value in given.items() if value},
        }

    @property
    def lines(self) -> list[str]:
        return variogram_lines(self.section, self.law.principal_kappas, self.matern.variance)

    @property
    def notes(self) -> list[str]:
        return idle_angles(self.section, self.law.principal_kappas)

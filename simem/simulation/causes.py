"""Causes with parametric lives, or with proportional hazards."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simem.arrays import Floats, Ints
from simem.likelihood.incidence import smooth_incidence
from simem.options import Weights
from simem.simulation.distribution import Distribution
from simem.simulation.masked import MaskedGenerator
from simem.text import split_name


class ParametricGenerator(MaskedGenerator):
    """Independent lives, one for each of `components`. The shortest ends the unit's."""

    components: Sequence[Distribution]

    @property
    def n_causes(self) -> int:
        return len(self.components)

    def failures(self, rng: np.random.Generator) -> tuple[Floats, Ints]:
        lives = np.array([part.sample(rng, self.n) for part in self.components])
        return lives.min(axis=0), lives.argmin(axis=0)

    def survival(self, times: Floats) -> Floats:
        return np.prod([part.survival(times) for part in self.components], axis=0)

    def incidence(self, times: Floats) -> Floats:
        theta = np.ravel([part.coordinates for part in self.components])
        return smooth_incidence([part.family for part in self.components], theta, times)

    def truth(self, name: str, options: Mapping[str, Any]) -> float | None:
        quantity, subscripts = split_name(name)
        if quantity in ("rate", "shape", "scale", "mu", "sigma") and subscripts[0] in self.causes:
            return self.components[int(subscripts[0]) - 1].value(quantity)
        return super().truth(name, options)


class ProportionalGenerator(MaskedGenerator):
    """A life from `baseline`, and a cause drawn apart from it with the given `weights`."""

    weights: Weights
    baseline: Distribution

    @property
    def n_causes(self) -> int:
        return len(self.weights)

    def failures(self, rng: np.random.Generator) -> tuple[Floats, Ints]:
        return self.baseline.sample(rng, self.n), rng.choice(self.n_causes, self.n, p=self.weights)

    def survival(self, times: Floats) -> Floats:
        return self.baseline.survival(times)

    def incidence(self, times: Floats) -> Floats:
        return np.outer(self.weights, 1 - self.survival(times))

    def truth(self, name: str, options: Mapping[str, Any]) -> float | None:
        quantity, subscripts = split_name(name)
        if quantity == "weight":
            return self.weights[int(subscripts[0]) - 1]
        if quantity == "diagnostic":
            joint = {
                member: self.weights[int(member) - 1]
                * (MaskedGenerator.truth(self, f"mask[{subscripts[0]},{member}]", options) or 0)
                for member in subscripts[0].split("|")
            }
            return joint[subscripts[1]] / sum(joint.values()) if any(joint.values()) else None
        return super().truth(name, options)

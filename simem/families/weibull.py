"""The Weibull family, and the exponential within it."""

import math

from simem.families.base import SHAPE_AND_SCALE, Family, Parameter, Standard


class Weibull(Family):
    name, title, parameters, proportional = "weibull", "Weibull", SHAPE_AND_SCALE, True

    @staticmethod
    def standard(z: float) -> Standard:
        alive = -math.exp(min(z, 300.0))
        return alive, alive, alive, z, 1.0, 0.0


class Exponential(Weibull):
    name = title = "exponential"
    parameters = (Parameter("rate", "location", -1),)  # type: ignore[assignment]

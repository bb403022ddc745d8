"""The log-logistic family."""

import math

from simem.families.base import SHAPE_AND_SCALE, Family, Standard


class Loglogistic(Family):
    name, title, parameters = "loglogistic", "log-logistic", SHAPE_AND_SCALE

    @staticmethod
    def standard(z: float) -> Standard:
        odds = math.exp(-abs(z))
        alive, bend = -max(z, 0.0) - math.log1p(odds), -odds / (1.0 + odds) ** 2
        failed = (1.0 if z > 0.0 else odds) / (1.0 + odds)
        return alive, -failed, bend, z + alive, 1.0 - failed, bend

"""The lognormal family. Its standard curve also serves a normal regression."""

import math

from simem.families.base import Family, Parameter, Standard

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


class Lognormal(Family):
    name = title = "lognormal"
    parameters = (Parameter("mu", "location", 0), Parameter("sigma", "spread", 1))

    @staticmethod
    def density(z: float) -> tuple[float, float, float]:
        return -0.5 * z * z - LOG_ROOT_2PI, -z, -1.0

    @staticmethod
    def standard(z: float) -> Standard:
        density = -0.5 * z * z - LOG_ROOT_2PI
        if z < 8.0:
            lesser = 0.5 * math.erfc(abs(z) * math.sqrt(0.5))
            tail = lesser if z > 0.0 else 1.0 - lesser
            alive = math.log(tail) if z > -4.0 else -lesser * (1.0 + lesser * (0.5 + lesser / 3.0))
            hazard = math.exp(density) / tail
            excess = hazard - z
        else:
            excess = 0.0  # Laplace's continued fraction: the tail itself underflows near z = 38
            for k in range(20, 0, -1):
                excess = k / (z + excess)
            hazard = z + excess
            alive = density - math.log(hazard)
        return alive, -hazard, -hazard * excess, density - alive, excess, hazard * excess - 1.0

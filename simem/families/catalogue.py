"""The lifetime families, as a location and a spread of log time."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from simem.arrays import Floats
from simem.errors import InputError
from simem.options import as_list

Family = Literal["exponential", "weibull", "lognormal"]
Families = Annotated[Sequence[Family], BeforeValidator(as_list), Field(min_length=1)]
#: Each family's parameters: a name, 0 if it follows the location or 1 the log spread, and the
#: sign under an exponential (0 where it is the coordinate itself).
PARAMETERS: dict[str, tuple[tuple[str, int, int], ...]] = {
    "exponential": (("rate", 0, -1),),
    "weibull": (("shape", 1, -1), ("scale", 0, 1)),
    "lognormal": (("mu", 0, 0), ("sigma", 1, 1)),
}


def one_each(families: Sequence[str], count: int, what: str) -> tuple[str, ...]:
    if len(families) not in (1, count):
        raise InputError(f"family: give one family, or one for each of the {count} {what}.")
    return tuple(families) * (count // len(families))


def log_time(times: Floats) -> Floats:
    return np.log(np.maximum(times, 1e-300))


def log_curves(family: str, pair: Sequence[float] | Floats, x: Floats) -> tuple[Floats, Floats]:
    """Log survival and log hazard at the log times `x`, for a location and log spread."""
    location, log_spread = pair
    z = (x - location) / math.exp(log_spread)
    if family != "lognormal":
        return -np.exp(np.minimum(z, 300)), z - log_spread - x
    from scipy.special import log_ndtr

    alive = log_ndtr(-z)
    return alive, -z * z / 2 - math.log(2 * math.pi) / 2 - alive - log_spread - x


def log_median(family: str, location: Floats, log_spread: Floats) -> Floats:
    return location + (family != "lognormal") * math.log(math.log(2)) * np.exp(log_spread)

"""The lifetime families, as a location and a spread of log time."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, Field, model_validator

from simem.arrays import Floats
from simem.distributions.generator import STRICT
from simem.errors import InputError
from simem.options import Positive, as_list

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


class Distribution(BaseModel):
    """`{rate: …}`, `{shape: …, scale: …}` or `{mu: …, sigma: …}`. The keys imply the family."""

    model_config = STRICT
    family: Family
    rate: Positive | None = None
    shape: Positive | None = None
    scale: Positive | None = None
    mu: Annotated[float, Field(allow_inf_nan=False)] | None = None
    sigma: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _implied(cls, value: Any) -> Any:
        if isinstance(value, dict) and "family" not in value:
            family = (
                "exponential" if "rate" in value else "lognormal" if "mu" in value else "weibull"
            )
            return {**value, "family": family}
        return value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        names = [name for name, *_ in PARAMETERS[self.family]]
        if set(self.model_dump(exclude_none=True)) != {"family", *names}:
            raise ValueError(
                f"the {self.family} family takes {' and '.join(names)}; give just that"
            )
        return self

    @property
    def coordinates(self) -> tuple[float, float]:
        found = [0.0, 0.0]
        for name, place, sign in PARAMETERS[self.family]:
            found[place] = sign * math.log(getattr(self, name)) if sign else getattr(self, name)
        return found[0], found[1]

    def value(self, name: str) -> float | None:
        """A parameter's true value. An exponential is also a Weibull of shape 1."""
        if self.rate and name in ("shape", "scale"):
            return 1.0 if name == "shape" else 1 / self.rate
        if name == "rate" and self.shape == 1 and self.scale:
            return 1 / self.scale
        return getattr(self, name) if name in ("rate", "shape", "scale", "mu", "sigma") else None

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        location, log_spread = self.coordinates
        if self.family == "lognormal":
            return rng.lognormal(location, math.exp(log_spread), n)
        return math.exp(location) * rng.standard_exponential(n) ** math.exp(log_spread)

    def survival(self, times: Floats) -> Floats:
        return np.exp(log_curves(self.family, self.coordinates, log_time(times))[0])

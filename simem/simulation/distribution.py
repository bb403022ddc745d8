"""A lifetime distribution with given parameters."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from simem.arrays import Floats
from simem.families.catalogue import FAMILIES, FamilyName
from simem.families.curves import log_curves, log_time, standard_quantile
from simem.options import Positive
from simem.simulation.generator import STRICT


class Distribution(BaseModel):
    """`{rate: …}`, `{shape: …, scale: …}` or `{mu: …, sigma: …}`. The keys imply the family."""

    model_config = STRICT
    family: FamilyName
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
        names = [parameter.name for parameter in FAMILIES[self.family].parameters]
        if set(self.model_dump(exclude_none=True)) != {"family", *names}:
            raise ValueError(
                f"the {self.family} family takes {' and '.join(names)}; give just that"
            )
        return self

    @property
    def coordinates(self) -> tuple[float, float]:
        found = [0.0, 0.0]
        for name, follows, sign in FAMILIES[self.family].parameters:
            found[follows == "spread"] = (
                sign * math.log(getattr(self, name)) if sign else getattr(self, name)
            )
        return found[0], found[1]

    def value(self, name: str) -> float | None:
        """A parameter's true value. An exponential is also a Weibull of shape 1."""
        if self.rate and name in ("shape", "scale"):
            return 1.0 if name == "shape" else 1 / self.rate
        if name == "rate" and self.shape == 1 and self.scale:
            return 1 / self.scale
        return getattr(self, name) if name in ("rate", "shape", "scale", "mu", "sigma") else None

    def sample(self, rng: np.random.Generator, n: int, risk: Any = None) -> Floats:
        """`risk` multiplies each unit's hazard."""
        location, log_spread = self.coordinates
        if self.family == "lognormal" and risk is None:
            return rng.lognormal(location, math.exp(log_spread), n)
        cumhaz = rng.standard_exponential(n) / (1 if risk is None else risk)
        if FAMILIES[self.family].proportional:
            return math.exp(location) * cumhaz ** math.exp(log_spread)
        return np.exp(location + math.exp(log_spread) * standard_quantile(self.family, -cumhaz))

    def survival(self, times: Floats) -> Floats:
        return np.exp(log_curves(self.family, self.coordinates, log_time(times))[0])

"""What the built-in generators share: a sample size, censoring and true values."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from simem.arrays import Bools, Floats
from simem.data.lifetimes import Lifetimes
from simem.data.table import MAX_ROWS
from simem.options import Positive
from simem.text import split_name

STRICT = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class Censoring(BaseModel):
    """Independent right censoring.

    `time` is the fixed time, the end of the uniform range or the exponential's mean. With `share`
    instead, it is solved for. A bare number stands for a fixed time.
    """

    model_config = STRICT
    kind: Literal["fixed", "uniform", "exponential"] = "exponential"
    time: Positive | None = None
    share: Annotated[float, Field(ge=0, lt=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, value: Any) -> Any:
        return {"kind": "fixed", "time": value} if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.time is None) == (self.share is None):
            raise ValueError("give either 'time' or 'share', as in {kind: uniform, share: 0.3}")
        return self

    def quantiles(self, uniform: Floats) -> Floats:
        """Censoring times, in units of `time`."""
        if self.kind == "fixed":
            return np.ones(len(uniform))
        return 1 - uniform if self.kind == "uniform" else -np.log1p(-uniform)


class Generator(BaseModel):
    """A subclass's fields are the arguments that a study gives it."""

    model_config = STRICT
    n: Annotated[int, Field(ge=1, le=MAX_ROWS)]
    censoring: Censoring | None = None

    @abstractmethod
    def sample(self, rng: np.random.Generator) -> Lifetimes: ...

    @abstractmethod
    def survival(self, times: Floats) -> Floats:
        """The true chance of outliving each time."""

    def truth(self, name: str, options: Mapping[str, Any]) -> float | None:
        """The true value of a parameter, as a method with these options names it."""
        quantity, subscripts = split_name(name)
        if quantity in ("survival", "cumhaz") and len(subscripts) == 1:
            alive = float(self.survival(np.array([float(subscripts[0])]))[0])
            return alive if quantity == "survival" else -float(np.log(alive))
        if name == "median":
            return self._solve(lambda time: self.survival(np.array([time]))[0], 0.5)
        return None

    @staticmethod
    def _solve(falling: Any, target: float) -> float | None:
        from scipy.optimize import brentq

        with np.errstate(all="ignore"):
            if falling(np.exp(100.0)) > target:
                return None
            return float(np.exp(brentq(lambda x: falling(np.exp(x)) - target, -100, 100)))

    @cached_property
    def _censoring_time(self) -> float:
        assert self.censoring is not None
        if self.censoring.share is None:
            return self.censoring.time or np.inf
        if self.censoring.share == 0:
            return np.inf
        unit = self.censoring.quantiles((np.arange(4000) + 0.5) / 4000)
        time = self._solve(lambda size: self.survival(size * unit).mean(), self.censoring.share)
        if time is None:
            raise ValueError("more units than the censoring share never fail; raise the share")
        return time

    def censor(self, rng: np.random.Generator, life: Floats) -> tuple[Floats, Bools]:
        """The observed times, and which of them are failures."""
        if self.censoring is None:
            return life, np.ones(len(life), dtype=bool)
        limit = self._censoring_time * self.censoring.quantiles(rng.random(len(life)))
        return np.minimum(life, limit), life <= limit

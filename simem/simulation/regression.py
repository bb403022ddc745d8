"""Simulate censored regressions."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from simem.arrays import Floats
from simem.data.lifetimes import Lifetimes
from simem.models.regression.response import FUNCTIONS
from simem.options import Positive
from simem.simulation.generator import Generator


class RegressionGenerator(Generator):
    """The `response` of time is normal. Units cycle through the crossed levels of `covariates`."""

    covariates: Mapping[str, Annotated[Sequence[float], Field(min_length=1)]] = {}
    coef: Mapping[str, float]
    sigma: Positive
    response: Literal["log", "log10"] = "log"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if set(self.coef) != {"Intercept", *self.covariates}:
            raise ValueError(
                "coef: give a value for Intercept and for each covariate, and no other"
            )
        return self

    @cached_property
    def _design(self) -> tuple[dict[str, Floats], Floats]:
        rows = itertools.islice(
            itertools.cycle(
                itertools.product(*(self.covariates[name] for name in sorted(self.covariates)))
            ),
            self.n,
        )
        columns = dict(zip(sorted(self.covariates), np.array(list(rows), dtype=float).T))
        parts = (self.coef[name] * values for name, values in columns.items())
        return columns, sum(parts, np.full(self.n, self.coef["Intercept"]))

    def sample(self, rng: np.random.Generator) -> Lifetimes:
        columns, mean = self._design
        life = FUNCTIONS[self.response][1](mean + self.sigma * rng.standard_normal(self.n))
        return replace(Lifetimes.single_cause(*self.censor(rng, life)), extra=columns)

    def survival(self, times: Floats) -> Floats:
        from scipy.special import ndtr

        means, units = np.unique(self._design[1], return_counts=True)
        y = FUNCTIONS[self.response][0](np.maximum(times, 1e-300))
        return units @ ndtr((means[:, None] - y) / self.sigma) / self.n

    def truth(self, name: str, options: Mapping[str, Any]) -> float | None:
        known = {
            "sigma": self.sigma,
            **{f"coef[{term}]": value for term, value in self.coef.items()},
        }
        if name not in known:
            return super().truth(name, options)
        left = options.get("formula", "log(time)").partition("~")[0].replace(" ", "")
        return known[name] if left.removeprefix("np.") == f"{self.response}(time)" else None

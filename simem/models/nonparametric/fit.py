"""Fit the nonparametric estimators."""

from collections.abc import Mapping
from typing import Any, Literal, Unpack

import numpy as np
from typing_extensions import TypedDict

from simem.data.lifetimes import whole
from simem.data.reader import Data, ReadOptions, refuse_partial
from simem.inference.estimates import Estimates
from simem.models.inputs import LifeOptions, read_model
from simem.models.nonparametric.result import Quantity, StepResult
from simem.models.nonparametric.turnbull import Turnbull
from simem.options import Level, checked
from simem.results.fit import Fit


class StepOptions(ReadOptions, LifeOptions, TypedDict, total=False):
    """See docs/nonparametric.md."""

    level: Level
    se: Literal["formula", "none"]


def _fit(model: str, quantity: Quantity, source: Data, options: Mapping[str, Any]) -> Fit:
    by, level = options.get("by"), options.get("level", 0.95)
    data = read_model(source, options, causes=quantity == "incidence", partial=True)
    if quantity != "survival":
        refuse_partial(data, model, ["upper"])
    result = StepResult(data, quantity, by, level)
    times = np.array(options["at"], dtype=float) if options.get("at") else None
    estimates, notes, se = result.estimates(times), data.notes, options.get("se", "formula")
    if options.get("quantiles"):
        estimates = Estimates.joined([estimates, *result.quantile_estimates(options["quantiles"])])
    notes = (*notes, *result.warnings(times))
    if se == "none":
        estimates = Estimates.bare(estimates.names, estimates.estimate)
    if times is not None and any(
        times.max() > sets.time[-1] and sets.survival[-1] > 0 for sets in result.strata.values()
    ):
        notes = (*notes, "Times past the last observation are given the curve's last value.")
    details = {"units": whole(data.units), "se": se, "interval": "wald", "level": level}
    iterated = [sets for sets in result.strata.values() if isinstance(sets, Turnbull)]
    converged, iterations = all(s.converged for s in iterated), sum(s.iterations for s in iterated)
    return Fit(model, None, converged, iterations, notes, estimates, result, data, details)


@checked
def fit_kaplan_meier(data: Data, **options: Unpack[StepOptions]) -> Fit:
    """Survival from all causes together (Kaplan-Meier, or Turnbull for intervals), with its
    median."""
    return _fit("kaplan-meier", "survival", data, options)


@checked
def fit_nelson_aalen(data: Data, **options: Unpack[StepOptions]) -> Fit:
    """The cumulative hazard of all causes together (Nelson-Aalen)."""
    return _fit("nelson-aalen", "cumhaz", data, options)


@checked
def fit_incidence(data: Data, **options: Unpack[StepOptions]) -> Fit:
    """The cumulative incidence of each cause (Aalen-Johansen)."""
    return _fit("incidence", "incidence", data, options)

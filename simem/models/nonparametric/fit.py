"""Fit the nonparametric estimators."""

from collections.abc import Mapping
from typing import Any, Literal, Unpack

import numpy as np
from typing_extensions import TypedDict

from simem.data.lifetimes import whole
from simem.data.reader import Data, ReadOptions, read_lifetimes
from simem.inference.estimates import Estimates
from simem.models.nonparametric.result import Quantity, StepResult
from simem.options import Level, Times, checked
from simem.results.fit import Fit


class StepOptions(ReadOptions, TypedDict, total=False):
    """See docs/nonparametric.md."""

    at: Times
    by: str
    level: Level
    se: Literal["formula", "none"]


def _fit(model: str, quantity: Quantity, source: Data, options: Mapping[str, Any]) -> Fit:
    by, level = options.get("by"), options.get("level", 0.95)
    extra = () if by is None else (by,)
    data = read_lifetimes(
        source, options, causes=quantity == "incidence", extra=extra, labels=extra
    )
    data = data.occupied()
    result = StepResult(data, quantity, by, level)
    times = np.array(options["at"], dtype=float) if options.get("at") else None
    estimates, notes, se = result.estimates(times), data.notes, options.get("se", "formula")
    if se == "none":
        estimates = Estimates.bare(estimates.names, estimates.estimate)
    if times is not None and any(
        times.max() > sets.time[-1] and sets.survival[-1] > 0 for sets in result.strata.values()
    ):
        notes = (*notes, "Times past the last observation are given the curve's last value.")
    details = {"units": whole(data.units), "se": se, "interval": "wald", "level": level}
    return Fit(model, None, True, 0, notes, estimates, result, data, details)


@checked
def fit_kaplan_meier(data: Data, **options: Unpack[StepOptions]) -> Fit:
    """Survival from all causes together (Kaplan-Meier), with its median."""
    return _fit("kaplan-meier", "survival", data, options)


@checked
def fit_nelson_aalen(data: Data, **options: Unpack[StepOptions]) -> Fit:
    """The cumulative hazard of all causes together (Nelson-Aalen)."""
    return _fit("nelson-aalen", "cumhaz", data, options)


@checked
def fit_incidence(data: Data, **options: Unpack[StepOptions]) -> Fit:
    """The cumulative incidence of each cause (Aalen-Johansen)."""
    return _fit("incidence", "incidence", data, options)

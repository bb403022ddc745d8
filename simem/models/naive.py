"""The two shortcuts that analysts take with masked failures, for studies to compare against."""

from dataclasses import replace
from typing import Literal, Required, Unpack

import numpy as np
from typing_extensions import TypedDict

from simem.data.lifetimes import CENSORED
from simem.data.reader import Data, read_lifetimes
from simem.errors import InputError
from simem.models.nonparametric.fit import StepOptions, fit_incidence
from simem.options import checked
from simem.results.fit import Fit


class NaiveOptions(StepOptions, TypedDict, total=False):
    masked: Required[Literal["drop", "censor"]]


@checked
def naive_incidence(data: Data, **options: Unpack[NaiveOptions]) -> Fit:
    """Aalen-Johansen, after dropping the unresolved failures or treating them as censored."""
    lifetimes = read_lifetimes(data, options)
    if options["masked"] == "drop":
        lifetimes = lifetimes.take(~lifetimes.masked)
    else:
        lifetimes = replace(lifetimes, group=np.where(lifetimes.masked, CENSORED, lifetimes.group))
    if not lifetimes.units:
        raise InputError("Every unit is masked, so none is left. Use a model of masking.")
    rest: StepOptions = {key: value for key, value in options.items() if key != "masked"}  # type: ignore[assignment]
    return fit_incidence(lifetimes, **rest)

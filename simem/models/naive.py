"""The shortcuts that analysts take with masked failures and intervals, for studies to compare
against."""

from dataclasses import replace
from typing import Any, Literal, Required, Unpack

import numpy as np
from typing_extensions import TypedDict

from simem.data.lifetimes import CENSORED, UNRESOLVED
from simem.data.reader import Data
from simem.errors import InputError
from simem.models.inputs import read_model
from simem.models.nonparametric.fit import StepOptions, fit_incidence
from simem.models.parametric import ParametricOptions, fit_parametric
from simem.options import checked
from simem.results.fit import Fit


class NaiveOptions(StepOptions, TypedDict, total=False):
    masked: Required[Literal["drop", "censor"]]


@checked
def naive_incidence(data: Data, **options: Unpack[NaiveOptions]) -> Fit:
    """Aalen-Johansen, after dropping the unresolved failures or treating them as censored."""
    lifetimes = read_model(data, options, partial=True)
    if options["masked"] == "drop":
        lifetimes = lifetimes.take(~lifetimes.masked)
    else:
        lifetimes = replace(lifetimes, group=np.where(lifetimes.masked, CENSORED, lifetimes.group))
    if not lifetimes.units:
        raise InputError("Every unit is masked, so none is left. Use a model of masking.")
    rest: StepOptions = {key: value for key, value in options.items() if key != "masked"}  # type: ignore[assignment]
    return fit_incidence(lifetimes, **rest)


class ShortcutOptions(ParametricOptions, TypedDict, total=False):
    shortcut: Required[Literal["drop", "midpoint"]]


@checked
def naive_parametric(data: Data, **options: Unpack[ShortcutOptions]) -> Fit:
    """`parametric`, without the unresolved failures or with each interval's midpoint as its
    time."""
    lifetimes = read_model(data, options, causes=None, partial=True)
    if options["shortcut"] == "drop":
        lifetimes = lifetimes.take(~lifetimes.masked)
        lifetimes = replace(
            lifetimes, group=lifetimes.finding, stage2=np.full_like(lifetimes.stage2, UNRESOLVED)
        )
        lifetimes = lifetimes.narrowed(keep_causes=True)
    else:
        lifetimes = replace(lifetimes, time=lifetimes.middle, upper=None)
    rest: Any = {key: value for key, value in options.items() if key != "shortcut"}
    return fit_parametric(lifetimes, **rest)

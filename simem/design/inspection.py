"""A study's estimator that acts out stage two: choose units, learn their causes, then fit."""

import math
from dataclasses import replace
from typing import Literal, Required, Unpack

import numpy as np
from typing_extensions import TypedDict

from simem.data.lifetimes import UNRESOLVED
from simem.data.reader import Data, read_lifetimes
from simem.design import planning
from simem.design.information import Information
from simem.errors import InputError
from simem.likelihood.counts.layout import tally
from simem.models.piecewise.fit import PiecewiseOptions, choose_layout, fit_piecewise
from simem.options import Probability, checked
from simem.results.fit import Fit


class InspectionOptions(PiecewiseOptions, TypedDict, total=False):
    """`budget` is a share of the masked units, and `pilot` the share of it spent first, evenly."""

    budget: Required[Probability]
    selection: Literal["planned", "random"]
    aim: str
    pilot: Probability


@checked
def inspect_and_fit(data: Data, **options: Unpack[InspectionOptions]) -> Fit:
    """The data must give every masked unit's cause. Only the chosen ones are ever looked at."""
    full = read_lifetimes(data, options)
    if full.masked.any() or (full.count != 1).any():
        raise InputError(
            "This estimator needs a row a unit, all resolved. Generate with stage2: 1."
        )
    rng, groups = np.random.default_rng(options.get("seed", 0)), len(full.groups) - len(full.causes)
    seen = replace(full, stage2=np.full(len(full.time), UNRESOLVED))
    layout, budget = (
        choose_layout(seen, options)[0],
        math.ceil(options["budget"] * seen.masked.sum() - 1e-9),
    )
    pilot = math.ceil(options.get("pilot", 0) * budget)
    for is_pilot, size in ((True, pilot), (False, budget - pilot)):
        if not size:
            continue
        stratum, costs = planning.strata(seen, layout), np.ones(groups * len(layout.edges))
        if options.get("selection") == "random":
            stratum, chosen = np.minimum(stratum, 0), np.array([size])
        elif is_pilot:
            available = np.bincount(stratum + 1, minlength=len(costs) + 1)[1:]
            chosen = planning.evenly(available, costs, size, groups)
        else:
            found = Information(layout, *tally(seen, layout.edges), options.get("aim", "hazards"))
            *_, chosen = found.greedy(costs, size)
        picked = planning.draw(stratum, seen.count, chosen, rng) > 0
        seen = replace(seen, stage2=np.where(picked, full.stage2, seen.stage2))
    own = ("budget", "selection", "aim", "pilot")
    rest: PiecewiseOptions = {key: value for key, value in options.items() if key not in own}  # type: ignore[assignment]
    return fit_piecewise(seen, **rest)

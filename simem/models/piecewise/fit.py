"""Fit piecewise-constant hazards to competing risks with masked causes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Unpack

import numpy as np
from pydantic import BeforeValidator, Field
from typing_extensions import TypedDict

from simem.arrays import Floats
from simem.data.lifetimes import Lifetimes
from simem.data.reader import Data, read_lifetimes
from simem.errors import InputError, listing
from simem.inference.estimates import Options
from simem.inference.landscape import Landscape
from simem.inference.uncertainty import Uncertainty
from simem.likelihood.counts.layout import (
    PAST,
    CutsByCause,
    Layout,
    Masking,
    PiecewiseProblem,
    cuts_by_cause,
    layout_for,
    search_each,
    tally,
)
from simem.likelihood.counts.structure import MAX_ITERATIONS, TOLERANCE, plain_em
from simem.likelihood.incidence import step_incidence
from simem.models.masked import MaskedResult
from simem.models.piecewise import cuts as choose
from simem.models.piecewise.ratio_tests import Test, ratio_test
from simem.optimise.problem import Point
from simem.optimise.quantities import NON_NEGATIVE
from simem.options import Cuts, Positive, Probabilities, Times, as_list, checked
from simem.results.fit import Fit, likelihood_fit
from simem.results.plotting import Panel
from simem.text import number_label


class ModelOptions(TypedDict, total=False):
    """What defines a piecewise model. See docs/piecewise.md."""

    cuts: Cuts | Mapping[str, Cuts] | Literal["aic", "bic"]
    candidates: Cuts
    masking: Masking
    proportional: bool


class PiecewiseOptions(ModelOptions, Options, TypedDict, total=False):
    solver: Literal["global", "em"]
    start: Literal["flat"] | Probabilities
    iterations: Annotated[int, Field(ge=0, le=10**12)]
    tolerance: Positive
    test: Annotated[Sequence[Test], BeforeValidator(as_list)]
    at: Times


class PiecewiseResult(MaskedResult):
    layout: Layout

    def _interval(self, times: Floats) -> Floats:
        return np.searchsorted(PAST * self.layout.edges[1:], times)

    def cumhaz(self, theta: Floats, times: Floats) -> Floats:
        return step_incidence(self.layout.edges, self.layout.hazards(theta), times)[0]

    def incidence(self, theta: Floats, times: Floats) -> Floats:
        return step_incidence(self.layout.edges, self.layout.hazards(theta), times)[1]

    def weights(self, theta: Floats, times: Floats, group: int) -> Floats:
        return self.layout.rates(theta)[self._interval(times), group].T

    def typical_times(self) -> Floats:
        return np.append(self.layout.edges[1:], self.data.time.max())

    def plot_times(self) -> Floats:
        cuts = self.layout.edges[1:]
        return np.unique([*super().plot_times(), *cuts, *cuts * (1 + 1e-9)])

    def panels(self) -> list[Panel]:
        times = self.plot_times()
        found = self.uncertainty.derived(
            lambda theta: self.layout.hazards(theta)[:, self._interval(times)].ravel(), NON_NEGATIVE
        )
        lines = self._lines(found, times, range(len(self.data.causes)))
        return [*super().panels(), Panel("Each cause's hazard", "Time", "Hazard", lines)]


def choose_layout(data: Lifetimes, options: Mapping[str, Any]) -> tuple[Layout, list[str]]:
    """The model that the options describe, with a note on any cuts chosen from the data."""
    data.require_failures()
    given, masking = options.get("cuts"), options.get("masking", "free")
    proportional = options.get("proportional", False)

    def build(cuts: CutsByCause) -> Layout:
        return layout_for(data.causes, data.groups, cuts, masking, proportional)

    def score(cuts: CutsByCause) -> tuple[float, int]:
        layout = build(cuts)
        return Landscape(layout.problem(*tally(data, layout.edges))).estimate.loglik, layout.free

    if given is None:
        cuts, how = cuts_by_cause(choose.default_cuts(data), data.causes), "from the failure times"
    elif isinstance(given, str):
        separate = not proportional and masking != "by-interval"
        cuts = choose.select_cuts(data, given, options.get("candidates"), separate, score)
        how = f"by {given.upper()}, which the standard errors do not allow for"
    else:
        return build(cuts_by_cause(given, data.causes)), []
    texts = [",".join(map(number_label, own)) or "none" for own in cuts]
    if len(set(cuts)) > 1:
        texts = [" --cuts ".join(f"{cause}={text}" for cause, text in zip(data.causes, texts))]
    return build(cuts), [f"The cuts were chosen {how}. To fix them, give --cuts {texts[0]}"]


def solve(problems: Sequence[PiecewiseProblem], options: Mapping[str, Any]) -> list[Landscape]:
    """Estimates for problems that share a layout."""
    start = options.get("start", "flat")
    masked = None if start == "flat" else start
    if options.get("solver", "global") == "global":
        if unused := {"iterations", "tolerance"} & set(options):
            raise InputError(f"{listing(sorted(unused))}: only --solver em uses this. Remove it.")
        for problem in problems if "start" in options else ():
            problem.extra_starts.append(problem.start(masked))
        return [Landscape(p, climbs=found) for p, found in zip(problems, search_each(problems))]
    limits = options.get("tolerance", TOLERANCE), options.get("iterations", MAX_ITERATIONS)
    points: list[Point] = plain_em(problems, [p.start(masked) for p in problems], *limits)
    return [Landscape(problem, point) for problem, point in zip(problems, points)]


def _assemble(
    data: Lifetimes,
    layout: Layout,
    landscape: Landscape,
    notes: list[str],
    options: Mapping[str, Any],
) -> Fit:
    def refit(sample: Lifetimes) -> Landscape:
        return solve([layout.problem(*tally(sample, layout.edges))], options)[0]

    result = PiecewiseResult(Uncertainty(landscape, data, refit, options), data)
    result.layout = layout
    shared = len(set(layout.cuts)) == 1
    details: dict[str, Any] = {
        "cuts": list(layout.cuts[0]) if shared else dict(zip(data.causes, map(list, layout.cuts))),
        "masking": layout.masking,
    }
    if options.get("test"):
        data.require_whole("A test's bootstrap")
        counts = tally(data, layout.edges)
        details["tests"] = [ratio_test(layout, *counts, test, options) for test in options["test"]]
    extra = result.at(options.get("at", ()))
    return likelihood_fit("piecewise", result, (*data.notes, *notes), extra, details)


def fit_batch(
    samples: Sequence[Data], options: Mapping[str, Any], seeds: Sequence[Mapping[str, int]]
) -> list[Fit | InputError]:
    """Fit many samples with checked options, so that plain EM runs them side by side."""
    fits: list[Any] = [None] * len(samples)
    groups = defaultdict(list)
    for place, sample in enumerate(samples):
        try:
            data = read_lifetimes(sample, options).occupied()
            layout, notes = choose_layout(data, options)
            problem = layout.problem(*tally(data, layout.edges))
            groups[layout].append((place, data, notes, problem))
        except InputError as error:
            fits[place] = error
    for layout, members in groups.items():
        landscapes = solve([problem for *_, problem in members], options)
        for (place, data, notes, _), landscape in zip(members, landscapes):
            fits[place] = _assemble(data, layout, landscape, notes, {**options, **seeds[place]})
    return fits


@checked
def fit_piecewise(data: Data, **options: Unpack[PiecewiseOptions]) -> Fit:
    """Competing risks with masked causes and piecewise-constant hazards (Michaud 2005, 5.4)."""
    (fit,) = fit_batch([data], options, [{}])
    if isinstance(fit, InputError):
        raise fit
    return fit


fit_piecewise.batch = fit_batch  # type: ignore[attr-defined]

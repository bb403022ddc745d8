"""Masked competing risks with a parametric family for each cause (thesis 5.3)."""

import functools
from collections.abc import Sequence
from typing import Literal, Unpack

import numpy as np
from typing_extensions import TypedDict

from simem.arrays import Floats
from simem.data.lifetimes import Lifetimes
from simem.data.reader import Data, read_lifetimes
from simem.errors import InputError
from simem.families.catalogue import Families, one_each
from simem.inference.estimates import Options
from simem.inference.landscape import Landscape
from simem.inference.uncertainty import Uncertainty
from simem.likelihood.incidence import smooth_incidence
from simem.likelihood.rows.causes import ParametricProblem
from simem.models.masked import MaskedResult
from simem.options import Times, checked
from simem.results.fit import Fit, likelihood_fit


class ParametricOptions(Options, TypedDict, total=False):
    """See docs/masked-models.md."""

    family: Families
    masking: Literal["free", "symmetric"]
    at: Times


def _solve(data: Lifetimes, families: Sequence[str], symmetric: bool) -> Landscape:
    landscape = Landscape(problem := ParametricProblem(data, families, symmetric))
    for j in np.flatnonzero(problem.collapsed(landscape.estimate.theta)).tolist():
        raise InputError(
            f"No finite {families[j].replace('w', 'W')} estimate exists"
            + (f" for cause {data.causes[j]}" if len(families) > 1 else "")
            + ": its failures lie only at the largest time, so the likelihood grows without limit "
            "as the spread shrinks. Fit the exponential family there, or gather more failures."
        )
    return landscape


class ParametricResult(MaskedResult):
    @property
    def problem(self) -> ParametricProblem:
        assert isinstance(self.landscape.problem, ParametricProblem)
        return self.landscape.problem

    def cumhaz(self, theta: Floats, times: Floats) -> Floats:
        return -self.problem.curves(theta, times)[0] * (times > 0)

    def incidence(self, theta: Floats, times: Floats) -> Floats:
        return smooth_incidence(self.problem.families, theta, times)

    def weights(self, theta: Floats, times: Floats, group: int) -> Floats:
        chances = self.problem.masks.table(theta)[0, group][:, None]
        hazards = np.where(chances > 0, self.problem.curves(theta, times)[1], -1e300)
        return chances * np.exp(hazards - hazards.max(axis=0))

    def typical_times(self) -> Floats:
        return np.quantile(self.data.time[self.data.failed], [0.25, 0.5, 0.75])


@checked
def fit_parametric(data: Data, **options: Unpack[ParametricOptions]) -> Fit:
    """Masked competing risks with exponential, Weibull or lognormal causes (Michaud 2005, 5.3)."""
    lifetimes = read_lifetimes(data, options, causes=None).occupied()
    families = one_each(options.get("family", ["weibull"]), len(lifetimes.causes), "causes")
    masking = options.get("masking", "free")
    refit = functools.partial(_solve, families=families, symmetric=masking == "symmetric")
    result = ParametricResult(Uncertainty(refit(lifetimes), lifetimes, refit, options), lifetimes)
    details = {"family": dict(zip(lifetimes.causes, families)), "masking": masking}
    extra = result.at(options.get("at", ()))
    return likelihood_fit("parametric", result, lifetimes.notes, extra, details)
